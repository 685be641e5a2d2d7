"""Douanla Lontsi (2017), Tables 7.2 and 7.23: RL_k with SBDF_k has order k in tissue.

python pipelines/studies/lontsi_tissue.py

The thesis does not give its stimulus, so only the orders can be compared. The one here is a
square pulse whose edges fall between steps, which is harder than the thesis's smooth one.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import heartorso

ORDERS = {"rl1": 1, "rl2": 2, "rl3": 3, "rl4": 4, "eab2": 2, "eab3": 3, "eab4": 4}
STEPS = (0.0125, 0.00625, 0.003125)

CABLE = heartorso.Case(
    geometry={"box_mm": [10]},
    mesh={"spacing_mm": 0.25},
    tissue={
        "model": "monodomain",
        "cell": "beeler-reuter",
        "sigma_i_s_per_m": [2 * 0.1741] * 2,
        "sigma_e_s_per_m": [2 * 0.1741] * 2,
        "surface_to_volume_per_mm": 200,
    },
    stimulus=[{"box_mm": [[0], [2]], "start_ms": 0.31}],
    solver={"mass": "consistent"},
    output={"fields_every_ms": 1},
)


def frames(scheme: str, step: float, duration: float) -> np.ndarray:
    time = {"scheme": scheme, "step_ms": step, "duration_ms": duration}
    return np.array(list(heartorso.run(CABLE.updated({"time": time})).fields))


def error(found: np.ndarray, reference: np.ndarray) -> float:
    """The thesis's measure: the largest L2 error through time, over the largest L2 norm."""
    return float(
        np.linalg.norm(found - reference, axis=1).max() / np.linalg.norm(reference, axis=1).max()
    )


def main() -> None:
    reference = frames("rl4", STEPS[-1] / 4, 10)
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    print(f"| Scheme | {' | '.join(f'{s} ms' for s in STEPS)} | Order: thesis / ours |")
    print("|---|---|---|---|---|")
    for scheme, order in ORDERS.items():
        errors = [error(frames(scheme, step, 10), reference) for step in STEPS]
        cells = " | ".join(f"{e:.2e}" for e in errors)
        print(
            f"| {scheme} | {cells} | {order} / {np.log2(errors[-2] / errors[-1]):.2f} |", flush=True
        )
        axes.loglog(STEPS, errors, "o-", label=scheme)
    axes.set(xlabel="Step (ms)", ylabel="Relative error", title="Beeler-Reuter cells on a cable")
    axes.legend()
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/lontsi_tissue.png")


if __name__ == "__main__":
    main()

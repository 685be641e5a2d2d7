"""Ethier and Bourgault (2008), Tables 4.1 and 4.2: critical steps and wave speeds on a cable.

python pipelines/studies/ethier_cable.py

The paper states σ_i = σ_e = 1, but its reference speed and its limit for forward Euler need 2.
"""

from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import heartorso

REFERENCE_SPEED = 2.577444

CRITICAL_STEPS = {
    "forward-euler": (0.003206, 0.000813),
    "fbe": (0.1395, 0.1422),
    "cn": (0.1299, 0.1044),
    "imex-gear": (0.1594, 0.1594),
    "cnab": (0.06772, 0.04951),
    "mcnab": (0.07538, 0.075),
    "sbdf2": (0.09375, 0.09404),
    "sbdf3": (0.06834, 0.07026),
}
STABLE_AT = {"backward-euler": 0.2, "gear": 0.25}
SPACINGS = (0.14, 0.07)

STEPS = (0.04, 0.02, 0.01, 0.005)
SPEED_ERRORS = {
    "fbe": ((-11.12, -5.808, -3.005, -1.490), (-10.96, -5.969, -3.159, -1.690)),
    "cn": ((-8.454, -4.146, -2.131, -0.9911), (-8.620, -4.491, -2.283, -1.241)),
    "imex-gear": ((-15.13, -8.454, -4.520, -2.229), (-15.54, -8.620, -4.678, -2.430)),
    "cnab": ((-1.041, -0.02937, 0.07294, 0.1242), (-1.591, -0.1765, -0.07387, -0.02250)),
    "mcnab": ((-1.440, -0.02937, 0.07294, 0.1242), (-1.866, -0.3810, -0.07387, -0.02250)),
    "sbdf2": ((-3.005, -0.6389, -0.02937, 0.1242), (-3.544, -0.7876, -0.1765, -0.07387)),
    "sbdf3": ((1.003, 0.3812, 0.1755, 0.1755), (0.1617, 0.02890, 0.02890, -0.02250)),
}
"""In percent, for each spacing and step."""

CABLE = heartorso.Case(
    geometry={"box_mm": [70]},
    tissue={
        "cell": "fitzhugh-nagumo-ethier",
        "sigma_i_s_per_m": [2, 2],
        "sigma_e_s_per_m": [2, 2],
        "surface_to_volume_per_mm": 100,
    },
    initial=[{"box_mm": [[0], [3.5]], "state": {"u": 2}}],
    solver={"mass": "consistent", "coupling_ms": 0},
)


@cache
def millivolts_of_one() -> float:
    """The paper follows the level u = 1."""
    level = {"initial": [{"box_mm": [[0], [70]], "state": {"u": 1}}], "output.fields_every_ms": 1}
    brief = {"mesh.spacing_mm": 0.14, "time.duration_ms": 0.01, "time.scheme": "fbe"}
    return float(heartorso.run(CABLE.updated(level | brief)).fields[0][0])


def run(scheme: str, spacing: float, step: float, duration: float) -> heartorso.Result:
    settings = {
        "mesh.spacing_mm": spacing,
        "time": {"scheme": scheme, "step_ms": step, "duration_ms": step * round(duration / step)},
        "output.activation_mv": millivolts_of_one(),
    }
    return heartorso.run(CABLE.updated(settings))


def speed_error(scheme: str, spacing: float, step: float) -> float:
    times = run(scheme, spacing, step, 24).isochrones
    start, end = np.interp([25, 50], times.mesh.points[:, 0], times.activation_ms)
    return 100 * (25 / (end - start) / REFERENCE_SPEED - 1)


def is_bounded(scheme: str, spacing: float, step: float) -> bool:
    try:
        run(scheme, spacing, step, min(30, 5000 * step))
    except heartorso.ComputationError:
        return False
    return True


def critical_step(scheme: str, spacing: float) -> float:
    low, high = 1e-4, 0.4
    while high > 1.004 * low:
        middle = np.sqrt(low * high)
        low, high = (middle, high) if is_bounded(scheme, spacing, middle) else (low, middle)
    return float(low)


def main() -> None:
    print("Table 4.1, the critical step: paper / ours\n\n| Scheme | h = 0.14 | h = 0.07 |")
    print("|---|---|---|")
    for scheme, published in CRITICAL_STEPS.items():
        pairs = zip(published, SPACINGS, strict=True)
        cells = [f"{paper} / {critical_step(scheme, h):.4g}" for paper, h in pairs]
        print(f"| {scheme} | {' | '.join(cells)} |", flush=True)
    for scheme, step in STABLE_AT.items():
        found = ["yes" if is_bounded(scheme, h, step) else "no" for h in SPACINGS]
        print(f"| {scheme} | {' | '.join(f'above {step} / {word}' for word in found)} |")

    figure = Figure(figsize=(10, 4), layout="constrained")
    for k, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        print(f"\nTable 4.2, h = {SPACINGS[k]}, the speed's error in percent: paper / ours\n")
        print(f"| Scheme | {' | '.join(map(str, STEPS))} |\n|---|---|---|---|---|")
        for scheme, published in SPEED_ERRORS.items():
            ours = [speed_error(scheme, SPACINGS[k], step) for step in STEPS]
            cells = [f"{a:.2f} / {b:.2f}" for a, b in zip(published[k], ours, strict=True)]
            print(f"| {scheme} | {' | '.join(cells)} |", flush=True)
            (line,) = axes.plot(STEPS, ours, label=scheme)
            axes.plot(STEPS, published[k], "o", color=line.get_color())
        axes.set(xlabel="Step", title=f"h = {SPACINGS[k]}: ours (lines) and the paper's (dots)")
    figure.axes[0].set_ylabel("Error of the speed (%)")
    figure.axes[0].legend()
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/ethier_cable.png")


if __name__ == "__main__":
    main()

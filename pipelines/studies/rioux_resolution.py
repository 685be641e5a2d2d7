"""Rioux (2011), Tables 3.1 to 3.5: what the grid and the step do to a wave on a cable.

python pipelines/studies/rioux_resolution.py [TABLE]...

The spacings and steps are the thesis's. Its finite differences are the lumped mass.
The Mitchell-Schaeffer cable is shorter, which that wave does not feel.
"""

import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import heartorso

MS, FHN = "mitchell-schaeffer", "fitzhugh-nagumo"
PARAMETERS = {
    MS: {"tau_in_ms": 0.315, "tau_out_ms": 5.5556, "tau_open_ms": 94.942, "tau_close_ms": 168.5},
    FHN: {},
}
DIFFUSION = {MS: 0.3, FHN: 1.0}
THESIS_DOMAIN = {MS: (600, 1000), FHN: (200, 500)}
OUR_DOMAIN = {MS: (48, 350), FHN: (200, 500)}
"""A length and a duration."""

EXCITED = {MS: 4, FHN: 10}
AVERAGED = {MS: (20, 28), FHN: (14, 144)}
"""Where the phases are averaged. The FitzHugh-Nagumo wave's back settles slowly: its plateau falls
from over 100 to 59.0 along the cable. The thesis's figure is a mean, and the decimals of its
Tables 3.1 and 3.2 show that it is over 130 or 131 units; the last to end in time is at 144."""

CONVERGED = {FHN: (29.9, 69.5, 0.320), MS: (8.1, 261.2, 0.562)}
"""Table 3.5: upstroke, plateau and speed."""

TABLES = {
    "3.1": (FHN, "forward-euler"),
    "3.2": (FHN, "gear"),
    "3.3": (MS, "forward-euler"),
    "3.4": (MS, "gear"),
}
ROWS = {
    "3.1": {
        (200, 1200): (28.533, 68.391, 0.3179),
        (200, 10000): (28.635, 68.027, 0.3228),
        (400, 4200): (29.214, 68.972, 0.3183),
        (800, 16200): (29.580, 69.278, 0.3193),
    },
    "3.2": {
        (200, 100): (30.000, 64.872, 0.3127),
        (200, 500): (28.703, 67.969, 0.3237),
        (400, 1000): (29.262, 68.848, 0.3189),
        (800, 5000): (29.588, 69.252, 0.3198),
        (1600, 5000): (29.771, 69.424, 0.3219),
    },
    "3.3": {
        (1000, 2800): (8.032, 260.119, 0.5003),
        (1000, 8000): (7.933, 260.361, 0.5324),
        (1000, 32000): (7.928, 260.412, 0.5502),
        (2000, 7800): (7.995, 260.875, 0.5402),
        (4000, 28000): (8.065, 261.116, 0.5563),
    },
    "3.4": {
        (1000, 600): (6.657, 262.059, 0.6565),
        (1000, 1000): (6.636, 261.888, 0.5846),
        (1000, 2000): (7.824, 260.552, 0.5585),
        (1000, 8000): (7.913, 260.446, 0.5502),
        (2000, 4000): (7.948, 260.975, 0.5587),
        (4000, 4000): (7.997, 261.196, 0.5617),
        (8000, 1000): (6.667, 262.192, 0.5918),
        (8000, 8000): (8.105, 261.225, 0.5620),
    },
}
"""By the numbers of nodes and of steps: a choice of the rows, from the longest steps down."""


@cache
def wave(
    cell: str, nodes: int, steps: int = 0, scheme: str = "auto", mass: str = "corrected"
) -> Any:
    """Upstroke, plateau and speed; NaN if the run fails. Without steps, the default method."""
    (length, duration), (thesis_length, thesis_duration) = OUR_DOMAIN[cell], THESIS_DOMAIN[cell]
    sigma = [2 * DIFFUSION[cell]] * 2
    step_ms = thesis_duration / steps if steps else "auto"
    early = {"every_ms": 0.25, "until_ms": 60} if cell == MS else None
    case = heartorso.Case(
        geometry={"box_mm": [length]},
        mesh={"spacing_mm": thesis_length / nodes},
        tissue={
            "model": "monodomain",
            "cell": cell,
            "cell_parameters": PARAMETERS[cell],
            "sigma_i_s_per_m": sigma,
            "sigma_e_s_per_m": sigma,
            "surface_to_volume_per_mm": 100,
        },
        initial=[{"box_mm": [[0], [EXCITED[cell]]], "state": {"u": 0.8}}],
        time={"duration_ms": duration, "scheme": scheme, "step_ms": step_ms},
        solver={"mass": mass, "precision": "double"},
        output={"fields_every_ms": 2.5, "early_fields": early},
    )
    try:
        result = heartorso.run(case)
    except heartorso.ComputationError:
        return np.full(3, np.nan)
    x, arrival = result.isochrones.mesh.points[:, 0], result.isochrones.activation_ms
    edges, frames = np.linspace(*AVERAGED[cell], 27), np.array(list(result.fields))
    phases = [
        heartorso.measure_phases(result.fields.time_ms, frames[:, node], cell, PARAMETERS[cell])
        for node in np.abs(x[:, None] - (edges[:-1] + edges[1:]) / 2).argmin(axis=0)
    ]
    upstroke, plateau = np.ma.masked_invalid(phases).mean(axis=0).filled(np.nan)[1:3]
    middle = np.abs(x / length - 0.5) < 0.2
    speed = 1 / np.polyfit(x[middle], arrival[middle], 1)[0]
    return np.array([upstroke, plateau, speed])


def shown(values: Sequence[float]) -> str:
    return "{:.2f} / {:.1f} / {:.4f}".format(*values) if np.isfinite(values[-1]) else "fails"


def print_converged() -> None:
    print("Table 3.5: upstroke / plateau / speed\n\n| Cell | Thesis | Ours |\n|---|---|---|")
    for cell, nodes in [(FHN, 1600), (MS, 8000)]:
        print(f"| {cell} | {shown(CONVERGED[cell])} | {shown(wave(cell, nodes))} |", flush=True)


def print_table(table: str, column: Sequence[Any]) -> None:
    cell, scheme = TABLES[table]
    print(f"\nTable {table}, {cell} with {scheme}: upstroke / plateau / speed\n")
    print("| Nodes | Steps | Thesis | Lumped mass | Consistent mass | Default method and step |")
    print("|---|---|---|---|---|---|")
    found = []
    for (nodes, steps), published in ROWS[table].items():
        ours = [wave(cell, nodes, steps, scheme, mass) for mass in ("lumped", "consistent")]
        found.append([published, *ours, wave(cell, nodes)])
        print(f"| {nodes} | {steps} | {' | '.join(map(shown, found[-1]))} |", flush=True)
    errors = 100 * (np.array(found) / CONVERGED[cell] - 1)
    rows = [f"{nodes}\n{steps}" for nodes, steps in ROWS[table]]
    for axes, error in zip(column, errors.T, strict=True):
        for values, marker in zip(error, "ox+.", strict=True):
            axes.plot(rows, values, marker, fillstyle="none" if marker == "o" else "full")
        axes.axhline(0, color="0.8", zorder=0)
        axes.tick_params(labelsize=7)
    column[0].set_title(f"{table}: {cell}, {scheme}", fontsize=9)
    column[-1].set_xlabel("Nodes and steps")


def main(tables: Sequence[str]) -> None:
    print_converged()
    figure = Figure(figsize=(3.6 * len(tables) + 1, 7), layout="constrained")
    grid = figure.subplots(3, len(tables), squeeze=False, sharex="col")
    for table, column in zip(tables, grid.T, strict=True):
        print_table(table, column)
    for axes, name in zip(grid[:, 0], ("Upstroke", "Plateau", "Speed"), strict=True):
        axes.set_ylabel(f"{name}, % from Table 3.5")
    names = ["thesis", "lumped", "consistent", "default"]
    figure.legend(grid[0, 0].lines[:4], names, loc="outside upper center", ncols=4)
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/rioux_resolution.png")


if __name__ == "__main__":
    main(sys.argv[1:] or list(TABLES))

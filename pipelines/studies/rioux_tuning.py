"""Rioux (2011), Tables 2.4 to 2.6: three requests, and how nearly each is met.

python pipelines/studies/rioux_tuning.py
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import heartorso

FEATURES = ("upstroke", "plateau", "downstroke", "recovery", "speed")
OWNERS = ("tau_in_ms", "tau_close_ms", "tau_out_ms", "tau_open_ms", "diffusion")
"""The parameter that mainly sets each feature."""

TABLES = {
    "2.4, ventricle": {
        "asked": (8, 250, 30, 260, 0.5),
        "u_gate": 0.13,
        "parameters": (0.3150, 168.50, 5.5556, 94.942, 0.18508),
        "achieved": (7.9750, 260.93, 31.196, 257.41, 0.4368),
    },
    "2.5, Purkinje fibre": {
        "asked": (8, 380, 65, 320, 1.8),
        "u_gate": 0.13,
        "parameters": (0.3590, 178.73, 12.037, 111.55, 2.4),
        "achieved": (8.77, 401.12, 61.54, 305.29, 1.65),
    },
    "2.6, steep upstroke": {
        "asked": (1, 380, 65, 320, 1.8),
        "u_gate": 0.005,
        "parameters": (0.02, 71.026, 16.852, 106.989, 0.16175),
        "achieved": (0.9554, 407.68, 58.940, 360.05, 1.7975),
    },
}
"""The diffusion, in mm²/ms, is the thesis's N with lengths in metres."""

METHODS = ("Thesis", "Closed forms alone", "Corrected")


def misses(found: Sequence[float], asked: Sequence[float]) -> np.ndarray:
    return 100 * (np.divide(found, asked) - 1)


def main() -> None:
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    panels = figure.subplots(1, len(TABLES), sharey=True)
    for axes, (title, table) in zip(panels, TABLES.items(), strict=True):
        asked = table["asked"]
        tuned = heartorso.tune(*asked, u_gate=table["u_gate"])
        values = tuned.parameters | {"diffusion": tuned.diffusion_mm2_per_ms}
        errors = [misses(f, asked) for f in (table["achieved"], tuned.history[0], tuned.achieved)]
        print(f"\nTable {title}, with the misses in percent\n")
        print(f"| Feature | Asked | Parameter | Thesis's | Ours | {' | '.join(METHODS)} |")
        print("|---" * 8 + "|")
        for k, (feature, owner) in enumerate(zip(FEATURES, OWNERS, strict=True)):
            cells = [feature, asked[k], owner, table["parameters"][k], f"{values[owner]:.5g}"]
            cells += [f"{error[k]:+z.2f}" for error in errors]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
        for error, method, marker in zip(errors, METHODS, "ox.", strict=True):
            axes.plot(FEATURES, error, marker, label=method, markersize=9)
        axes.axhspan(-1, 1, color="0.9", zorder=0)
        axes.set_title(f"Table {title}")
    panels[0].set_ylabel("Miss (%); the band is 1 %")
    panels[0].legend()
    Path("out-studies").mkdir(exist_ok=True)
    figure.savefig("out-studies/rioux_tuning.png")


if __name__ == "__main__":
    main()

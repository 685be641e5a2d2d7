"""The order of the whole solver on the exact solutions of Pathmanathan and Gray (2014).

python pipelines/studies/pathmanathan.py
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from heartorso.verification import pathmanathan_gray

SPACINGS = {1: (0.05, 0.025, 0.0125), 2: (0.1, 0.05, 0.025), 3: (0.1, 0.0625, 0.04)}
PLACINGS = {
    "On the grid": {},
    "Shifted": {"cut": True},
    "Turned by 25°": {"cut": True, "turn_deg": 25},
    "Turned, fitted": {"cut": True, "turn_deg": 25, "settings": ("mesh.kind=fitted",)},
}


def convergence(
    model: str, dim: int, spacings: Sequence[float], **placing: Any
) -> tuple[float, np.ndarray]:
    """The error of V on the finest mesh, and the orders of V and of the potential outside."""
    errors = [pathmanathan_gray(model, dim, h, **placing) for h in spacings]
    known = np.array([[e for e in pair if e is not None] for pair in errors])
    return errors[-1].vm, np.polyfit(np.log(spacings), np.log(known), 1)[0]


if __name__ == "__main__":
    print("| Problem |", " | ".join(PLACINGS), "|\n" + "|---" * (len(PLACINGS) + 1) + "|")
    for dim, spacings in SPACINGS.items():
        for model in ("monodomain", "bidomain", "bath"):
            cells = []
            for name, placing in PLACINGS.items():
                if (dim == 1 and "Turned" in name) or (dim == 3 and "fitted" in name):
                    cells.append("")
                    continue
                error, orders = convergence(model, dim, spacings, **placing)
                cells.append(" / ".join(f"{order:.2f}" for order in orders) + f" ({error:.1e})")
            print(f"| {model.title()}, {dim}D |", " | ".join(cells), "|", flush=True)

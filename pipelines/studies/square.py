"""The order of each mesh, cut rule and degree on the square of Rioux (2011, section 4.2.4).

python pipelines/studies/square.py
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from heartorso.verification import rioux_square

SIDES = (13, 25, 49, 97, 193)
"""Elements along a side. On each of these grids the interface cuts a quarter off its cells."""

RULES = ("element", "level-set", "fraction", "laminate")
MESHES = {
    "Fitted": {"kind": "fitted"},
    **{f"Grid, {rule}": {"cut_rule": rule} for rule in RULES},
    **{f"Triangles, {rule}": {"cut_rule": rule, "element": "simplex"} for rule in RULES},
}


def convergence(sides: Sequence[int], boundary: str, **mesh: Any) -> tuple[float, float]:
    """The error on the finest mesh, and the order of a fit through all of them."""
    errors = [rioux_square(n, boundary, **mesh) for n in sides]
    return errors[-1], float(-np.polyfit(np.log(sides), np.log(errors), 1)[0])


if __name__ == "__main__":
    columns = list(product((1, 2), ("neumann", "dirichlet")))
    print("| Mesh |", " | ".join(f"Degree {p}, {b.title()}" for p, b in columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for name, mesh in MESHES.items():
        found = [convergence(SIDES, b, degree=p, **mesh) for p, b in columns]
        print(f"| {name} |", " | ".join(f"{n:.2f} ({e:.1e})" for e, n in found), "|", flush=True)

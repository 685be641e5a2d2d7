"""How far a plane front's speed on the grid is from the speed that was asked for.

python pipelines/studies/front_speed.py [SPACING_MM]
python pipelines/studies/front_speed.py fitted
"""

import sys
from collections.abc import Sequence
from itertools import product

import numpy as np

import heartorso

SPEEDS = [(0.6, 0.27), (0.7, 0.25), (0.5, 0.35), (0.25, 0.25), (0.7, 0.7)]
COURSES = {
    "along": [((1, 0, 0), (1, 0, 0)), ((1, 1, 0), (1, 1, 0)), ((3, 2, 1), (3, 2, 1))],
    "across": [((1, 0, 0), (0, 1, 0)), ((1, 1, 0), (1, -1, 0)), ((3, 2, 1), (-1, 1, 1))],
    "askew": [((1, 0, 0), (1, 1, 0)), ((1, 1, 0), (1, 0, 0)), ((3, 2, 1), (1, 0, 2))],
}
"""Pairs of a fibre and a direction of travel, on the grid's axes and off them."""


def speed_error(
    speeds: tuple[float, float],
    fibre: Sequence[float],
    direction: Sequence[float],
    settings: dict[str, object],
    half_side_mm: float = 24.0,
) -> float:
    """The relative error in the middle of a box, which the walls' shadows do not reach."""
    normal = np.array(direction) / np.linalg.norm(direction)
    cosine = normal @ fibre / np.linalg.norm(fibre)
    asked = np.hypot(speeds[0] * cosine, speeds[1] * np.sqrt(max(1 - cosine**2, 0)))
    run_up_mm, reach_mm, far_mm = half_side_mm * asked, 4.0, 1e5
    middle = np.full(len(normal), half_side_mm)
    # So large a ball is a half space.
    behind = {"centre_mm": list(middle - (far_mm + run_up_mm) * normal), "radius_mm": far_mm}
    case = heartorso.Case(
        geometry={"box_mm": list(2 * middle)},
        tissue={"speed_m_per_s": speeds, "fibres": list(fibre)},
        initial=[{**behind, "state": {"u": 0.9}}],
        time={"duration_ms": 1.6 * (run_up_mm + reach_mm) / asked},
    )
    times = heartorso.run(case.updated(settings)).isochrones
    offset = times.mesh.points[:, : len(normal)] - middle
    near = np.linalg.norm(offset, axis=1) <= reach_mm
    slowness = np.polyfit(offset[near] @ normal, times.activation_ms[near], 1)[0]
    return float(1 / slowness / asked - 1)


def main(spacing_mm: float) -> None:
    print("| Model | Mass | Along | Across | Askew | Mean bias |\n|---|---|---|---|---|---|")
    for model, mass in [
        ("monodomain", "lumped"),
        *product(("monodomain", "bidomain"), ["corrected"]),
    ]:
        settings = {"mesh.spacing_mm": spacing_mm, "tissue.model": model, "solver.mass": mass}
        errors = [
            [100 * speed_error(s, *course, settings) for s, course in product(SPEEDS, courses)]
            for courses in COURSES.values()
        ]
        ranges = " | ".join(f"{min(e):+.1f} to {max(e):+.1f} %" for e in errors)
        print(f"| {model} | {mass} | {ranges} | {np.mean(errors):+.1f} % |", flush=True)


def fitted() -> None:
    """In a smaller cube and at the default speeds alone, since each run makes a mesh."""
    print("| Mesh | Mass | Least | Greatest | Mean bias |\n|---|---|---|---|---|")
    for kind, mass in product(("unfitted", "fitted"), ("lumped", "corrected")):
        settings = {"mesh.kind": kind, "tissue.model": "monodomain", "solver.mass": mass}
        courses = [course for courses in COURSES.values() for course in courses]
        errors = [100 * speed_error((0.6, 0.3), *course, settings, 14.0) for course in courses]
        figures = " | ".join(f"{f(errors):+.1f} %" for f in (min, max, np.mean))
        print(f"| {kind} | {mass} | {figures} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["fitted"]:
        fitted()
    else:
        main(float(sys.argv[1]) if sys.argv[1:] else 1.0)

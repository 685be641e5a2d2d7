"""How far a plane front's speed on the grid is from the speed that was asked for.

python pipelines/studies/front_speed.py [SPACING_MM]
python pipelines/studies/front_speed.py fitted
python pipelines/studies/front_speed.py sheets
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

ORTHOTROPIC_SPEEDS = [(0.6, 0.4, 0.2), (0.67, 0.3, 0.17)]
"""The second triple is that of pig ventricles (Caldwell et al. 2009)."""

FRAMES = [
    ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    ((1, 1, 0), (0, 0, 1), (1, -1, 0)),
    ((1, 0, 0), (0, 1, 1), (0, -1, 1)),
    ((1, -1, 0), (1, 1, -2), (1, 1, 1)),
    ((3, 2, 1), (-1, 1, 1), (1, -4, 5)),
]
"""Fibre, sheet and normal, on the grid's axes and off them."""


def speed_error(
    speeds: Sequence[float],
    fibre: Sequence[float],
    direction: Sequence[float],
    settings: dict[str, object],
    half_side_mm: float = 24.0,
    run_up_mm: float | None = None,
) -> float:
    """The relative error in the middle of a box, which the walls' shadows do not reach."""
    normal = np.array(direction) / np.linalg.norm(direction)
    sheet = settings.get("tissue.sheets")
    along_fibre = normal @ fibre / np.linalg.norm(fibre)
    along_sheet = normal @ sheet / np.linalg.norm(sheet) if sheet else 0.0
    squares = along_fibre**2, along_sheet**2, 1 - along_fibre**2 - along_sheet**2
    asked = np.sqrt(np.square([speeds[0], speeds[1], speeds[-1]]) @ squares)
    run_up_mm, reach_mm, far_mm = run_up_mm or half_side_mm * asked, 4.0, 1e5
    middle = np.full(len(normal), half_side_mm)
    # So large a ball is a half space.
    behind = {"centre_mm": list(middle - (far_mm + run_up_mm) * normal), "radius_mm": far_mm}
    start = {"initial": [{**behind, "state": {"u": 0.9}}]}
    if settings.get("tissue.model") == "eikonal":
        start = {"stimulus": [behind]}
    case = heartorso.Case(
        geometry={"box_mm": list(2 * middle)},
        mesh={"spacing_mm": 1},
        tissue={"speed_m_per_s": speeds, "fibres": list(fibre)},
        **start,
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


def axis_errors(
    speeds: Sequence[float],
    frame: Sequence[Sequence[float]],
    settings: dict[str, object],
    half_side_mm: float = 14.0,
) -> list[float]:
    """The relative errors of three waves: along the fibre, the sheet and its normal.

    Along an axis the rays cross the front at right angles, so the walls cast no shadow on the
    middle, and even a slow wave can have a long run-up.
    """
    settings = settings | {"tissue.sheets": frame[1]}
    sizes_mm = half_side_mm, 0.75 * half_side_mm
    return [speed_error(speeds, frame[0], axis, settings, *sizes_mm) for axis in frame]


def sheets() -> None:
    print("| Model | Speeds, m/s | Fibre | Sheet | Normal |\n|---|---|---|---|---|")
    for model, speeds in product(("monodomain", "bidomain", "eikonal"), ORTHOTROPIC_SPEEDS):
        errors = 100 * np.array([axis_errors(speeds, f, {"tissue.model": model}) for f in FRAMES])
        ranges = " | ".join(f"{min(e):+.1f} to {max(e):+.1f} %" for e in errors.T)
        print(f"| {model} | {speeds} | {ranges} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["fitted"]:
        fitted()
    elif sys.argv[1:] == ["sheets"]:
        sheets()
    else:
        main(float(sys.argv[1]) if sys.argv[1:] else 1.0)

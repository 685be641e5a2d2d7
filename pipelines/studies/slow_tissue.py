"""The error of a plane front's speed in lesions and in depressed cells, at the automatic spacing.

python pipelines/studies/slow_tissue.py
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from thin_fronts import SPEEDS, TEN_TUSSCHER

import heartorso

COURSES = [((1, 0), (1, 0)), ((1, 0), (0, 1)), ((2, 1), (-1, 2)), ((1, 1), (1, 0))]
"""Pairs of a fibre and a direction of travel: along, across on and off the grid, and oblique."""

FAR_MM = 1e5

STIMULUS_MM, RUN_UP_MM, REACH_MM = 12.0, 5.0, 2.5
"""The distances from the middle of the box to the stimulus, to the lesion's edge, and to the last
node that is timed."""

LESIONS = {
    **{f"border, {x}": ({"kind": "scar", "speed_share": x}, x) for x in (0.6, 0.27, 0.11)},
    "ischaemia, 1.6": ({"kind": "ischaemia", "severity": 1.6}, 0.7**1.6),
}
"""Each lesion, with the share of the speed that it leaves."""

DEPRESSED = {
    "K_o 7.5": {"cell_parameters": {"K_o": 7.5}},
    "K_o 8.7": {"cell_parameters": {"K_o": 8.7}},
    "K_o 10": {"cell_parameters": {"K_o": 10}},
    "INa 65 %": {"block": {"INa": 0.65}},
}


def half_space(middle: np.ndarray, normal: np.ndarray, from_mm: float, side: int) -> dict[str, Any]:
    """So large a ball is all that lies ahead of (1) or behind (-1) a plane."""
    return {"centre_mm": list(middle + (from_mm + side * FAR_MM) * normal), "radius_mm": FAR_MM}


def resolved_share(tissue: dict[str, Any]) -> float:
    """The share of the stated speed that some cells keep, on a cable that resolves their front."""
    case = heartorso.Case(
        geometry={"box_mm": [10]},
        mesh={"spacing_mm": 0.04},
        tissue={"model": "monodomain", "speed_m_per_s": [SPEEDS[1]] * 2} | tissue,
        stimulus=[{"box_mm": [[0], [2]]}],
        time={"duration_ms": 110},
    )
    times = heartorso.run(case).isochrones
    early, late = np.interp([5, 8], times.mesh.points[:, 0], times.activation_ms)
    return float(3 / (late - early) / SPEEDS[1])


def plane_error(
    fibre: Sequence[float],
    direction: Sequence[float],
    tissue: dict[str, Any],
    lesion: dict[str, Any] | None,
    share: float,
) -> float:
    """The relative error of a wave that starts outside any lesion, in the middle of a box."""
    normal = np.array(direction) / np.linalg.norm(direction)
    along = (normal @ fibre / np.linalg.norm(fibre)) ** 2
    exact = share * np.sqrt(np.square(SPEEDS) @ [along, 1 - along])
    # The walls cast shadows on a wave that is oblique to them or to the fibres.
    is_plain = tuple(fibre) == (1, 0) and 0 in direction
    middle = np.full(len(normal), 14.0 if is_plain else 24.0)
    lesions, slow_mm = [], STIMULUS_MM
    if lesion:
        border_mm = (RUN_UP_MM + middle[0] - 2) * (lesion["kind"] == "scar")
        place = half_space(middle, normal, border_mm - RUN_UP_MM, 1)
        lesions = [lesion | place | {"border_mm": border_mm}]
        slow_mm = RUN_UP_MM + share * (STIMULUS_MM - RUN_UP_MM)
    case = heartorso.Case(
        geometry={"box_mm": list(2 * middle)},
        tissue={"model": "monodomain", "speed_m_per_s": SPEEDS, "fibres": list(fibre)} | tissue,
        lesion=lesions,
        stimulus=[half_space(middle, normal, -STIMULUS_MM, -1)],
        time={"duration_ms": 25 + 1.1 * (slow_mm + REACH_MM) / exact},
    )
    times = heartorso.run(case).isochrones
    offset = times.mesh.points[:, : len(normal)] - middle
    near = np.linalg.norm(offset, axis=1) <= REACH_MM
    return float(1 / np.polyfit(offset[near] @ normal, times.activation_ms[near], 1)[0] / exact - 1)


def row(name: str, tissue: dict[str, Any], lesion: dict[str, Any] | None, share: float) -> None:
    courses = COURSES + [((3, 2, 1), (-1, 1, 1))] * (tissue["cell"] == "four-current")
    errors = " | ".join(f"{100 * plane_error(*c, tissue, lesion, share):+.1f}" for c in courses)
    print(f"| {tissue['cell']} | {name} | {share:.2f} | {errors} |", flush=True)


if __name__ == "__main__":
    for cell in "four-current", TEN_TUSSCHER, "tor-ord":
        for name, (lesion, share) in LESIONS.items():
            row(name, {"cell": cell}, lesion, share)
        for name, changes in DEPRESSED.items() if cell != "four-current" else ():
            tissue = {"cell": cell} | changes
            if np.isfinite(share := resolved_share(tissue)):
                row(name, tissue, None, share)
            else:
                print(f"| {cell} | {name} | blocked on the cable |")

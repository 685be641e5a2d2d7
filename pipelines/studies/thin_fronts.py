"""Ionic fronts on a grid of 0.5 mm, which is too coarse for them unless they are thickened.

python pipelines/studies/thin_fronts.py [planes] [premature] [curved] [spiral]
"""

import sys
from collections.abc import Sequence
from itertools import product

import numpy as np
from front_speed import COURSES

import heartorso

TEN_TUSSCHER, SPEEDS, COARSE_MM, FINE_MM = "ten-tusscher-2006-epi", (0.65, 0.29), 0.5, 0.125

FLAT_COURSES = {
    "along": [((1, 0), (1, 0)), ((2, 1), (2, 1))],
    "across": [((1, 0), (0, 1)), ((1, 1), (1, -1)), ((2, 1), (-1, 2))],
    "askew": [((1, 0), (1, 2)), ((1, 1), (1, 0)), ((2, 1), (0, 1))],
}
"""Pairs of a fibre and a direction of travel in a sheet."""

SHORT_ACTION_POTENTIAL = {"g_Ks": 1.6, "g_Kr": 0.6, "g_CaL": 2e-5}
"""With an APD of 130 ms a spiral fits in a small sheet, and its front counts for more."""


def tissue(sides_mm: Sequence[float], spacing_mm: float, **keys: object) -> heartorso.Case:
    return heartorso.Case(
        geometry={"box_mm": list(sides_mm)},
        mesh={"spacing_mm": spacing_mm},
        tissue={"model": "monodomain", "cell": TEN_TUSSCHER, "speed_m_per_s": SPEEDS} | keys,
    )


def plane_error(fibre: Sequence[float], direction: Sequence[float], **keys: object) -> float:
    """A plane wave's relative error of speed, against that of these cells in a continuum."""
    normal, (half_mm, run_up_mm, reach_mm) = np.array(direction, float), (14.0, 6.0, 2.5)
    normal /= np.linalg.norm(normal)
    along = (normal @ fibre / np.linalg.norm(fibre)) ** 2
    middle, far_mm = np.full(len(normal), half_mm), 1e5
    behind = {"centre_mm": list(middle - (far_mm + run_up_mm) * normal), "radius_mm": far_mm}
    duration_ms = 4 + 1.3 * (run_up_mm + reach_mm) / np.sqrt(np.square(SPEEDS) @ [along, 1 - along])
    case = tissue(2 * middle, COARSE_MM, fibres=list(fibre), **keys)
    result = heartorso.run(case.updated({"stimulus": [behind], "time.duration_ms": duration_ms}))
    exact = np.sqrt(np.square(result.summary["tissue"]["speed_m_per_s"]) @ [along, 1 - along])
    offset = result.isochrones.mesh.points[:, : len(normal)] - middle
    near = np.linalg.norm(offset, axis=1) <= reach_mm
    slowness = np.polyfit(offset[near] @ normal, result.isochrones.activation_ms[near], 1)[0]
    return float(1 / slowness / exact - 1)


def premature_speed(spacing_mm: float, coupling_ms: float) -> float:
    """The speed of a second wave along a slow cable, in m/s, which is NaN if it is blocked."""
    stimuli = [{"box_mm": [[0], [3]], "start_ms": ms} for ms in (0, coupling_ms)]
    case = tissue([12], spacing_mm, speed_m_per_s=[SPEEDS[1]] * 2)
    case = case.updated({"stimulus": stimuli, "time.duration_ms": coupling_ms + 80})
    times = heartorso.run(case).isochrones
    if times.beats < 2:
        return np.nan
    early, late = np.interp([6, 10], times.mesh.points[:, 0], times.beat(2).activation_ms)
    return float(4 / (late - early))


def point_source_ms(spacing_mm: float, radius_mm: float) -> float:
    """When the wave from a small disc reaches the far corner of a sheet of 8 by 4 mm."""
    disc = {"centre_mm": [0, 0], "radius_mm": radius_mm}
    case = tissue([8, 4], spacing_mm).updated({"stimulus": [disc], "time.duration_ms": 28})
    return float(heartorso.run(case).isochrones.activation_ms[-1])


def spiral_period_ms(spacing_mm: float, side_mm: float = 36.0) -> float:
    """The mean period of a spiral's second to fourth turns, in slow and isotropic tissue."""
    keys = {"speed_m_per_s": [0.3, 0.3], "cell_parameters": SHORT_ACTION_POTENTIAL}
    stimuli = [
        {"box_mm": [[0, 0], [side_mm, 2]]},
        {"box_mm": [[0, 0], [side_mm / 2, 0.6 * side_mm]], "start_ms": 186},
    ]
    case = tissue([side_mm] * 2, spacing_mm, **keys)
    times = heartorso.run(case.updated({"stimulus": stimuli, "time.duration_ms": 920})).isochrones
    beats_ms = np.sort([times.beat(k + 1).activation_ms for k in range(times.beats)], axis=0)
    return float(np.nanmedian(np.diff(beats_ms, axis=0)[1:4], axis=1).mean())


def planes() -> None:
    print("| Cells | INa blocked | Along | Across | Oblique |\n|---|---|---|---|---|")
    for cell, share in product((TEN_TUSSCHER, "tor-ord"), (0.0, 0.3)):
        keys, ranges = {"cell": cell, "block": {"INa": share}}, []
        for name, flat in FLAT_COURSES.items():
            errors = [100 * plane_error(*course, **keys) for course in (*flat, COURSES[name][-1])]
            ranges.append(f"{min(errors):+.1f} to {max(errors):+.1f} %")
        print(f"| {cell} | {share:.0%} | {' | '.join(ranges)} |", flush=True)


def premature() -> None:
    for coupling_ms in (300, 310, 320, 340, 400):
        speeds = (f"{premature_speed(h, coupling_ms):.3f}" for h in (COARSE_MM, FINE_MM / 2))
        print(f"A second wave after {coupling_ms} ms: {' against '.join(speeds)} m/s.")


def curved() -> None:
    for radius_mm in (0.5, 1, 2):
        times = (f"{point_source_ms(h, radius_mm):.1f}" for h in (COARSE_MM, FINE_MM))
        print(f"From a disc of {radius_mm} mm: {' against '.join(times)} ms.")


def spiral() -> None:
    periods = (f"{spiral_period_ms(h):.1f}" for h in (COARSE_MM, FINE_MM))
    print(f"A spiral's period: {' against '.join(periods)} ms.")


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (planes, premature, curved, spiral)}
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()

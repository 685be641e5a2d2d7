"""Whether a grid can carry a front, and what spacing it needs if not.

One measure serves every model: the share of its diffusion that a chain of cells delivers when the
front takes h / c from node to node (`cells.front`).
"""

from math import floor, log10

import numpy as np

from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.fem.front_speed import MOST_GAINED
from heartorso.fem.muscle import Muscle

LEAST_ACCURATE_CORRECTED = 0.65
LEAST_ACCURATE_PLAIN = 0.93**2
"""Below these shares, with and without the correction, some speed is off by over 7 %."""

LEAST_CARRIED = 0.25
"""Below this share the nodes fire one by one, at a pace that the grid sets and not the tissue."""


def check_spacing(case: Case) -> None:
    """Refuse a scan's grid before it is segmented. Other geometries cost nothing to wait for."""
    if (case.geometry.image or case.geometry.labels) and not case.region:
        refuse_coarse_grid(Muscle.of(case.tissue), case.mesh.spacing_mm, 2, case.solver.mass)


def refuse_coarse_grid(muscle: Muscle, spacing_mm: float, dim: int, mass: str) -> None:
    if not muscle.front or spacing_mm <= (limit_mm := _coarsest_mm(muscle, dim, mass)):
        return
    raise InputError(
        f"A grid of {spacing_mm:.3g} mm is too coarse to carry a front of {muscle.cell.name} cells "
        f"at {_slowest(muscle, dim):.2g} m/s. {_cure(muscle, dim, mass)} Up to "
        f"{_rounded_down(limit_mm):g} mm the front travels, but at the wrong speed. A cell model "
        "with a slower upstroke allows a coarser grid."
    )


def resolution_warnings(
    muscles: list[Muscle], spacing_mm: float, dim: int, mass: str
) -> tuple[str, ...]:
    """Say so if the grid is too coarse for the thinnest front, and what spacing would do."""
    excitable = [muscle for muscle in muscles if muscle.front]
    worst = min(excitable, key=lambda muscle: _accurate_mm(muscle, dim, mass), default=None)
    if worst is None or spacing_mm <= _accurate_mm(worst, dim, mass):
        return ()
    return (
        f"A grid of {spacing_mm:.3g} mm is too coarse for a front at {_slowest(worst, dim):.2g} "
        f"m/s: {_harm(worst, spacing_mm, dim, mass)}. {_cure(worst, dim, mass)}",
    )


def _harm(muscle: Muscle, spacing_mm: float, dim: int, mass: str) -> str:
    if spacing_mm > _coarsest_mm(muscle, dim, mass):
        return "it may stop"
    assert muscle.front
    wanted_ms = spacing_mm / _slowest(muscle, dim)
    ideal_ms = wanted_ms / np.sqrt(_gain(mass))
    lost = 1 - wanted_ms / np.interp(ideal_ms, muscle.front.ideal_delay_ms, muscle.front.delay_ms)
    if lost < 0.1:
        return "its speed may be off by more than 7 %"
    if mass == "consistent":
        return f"it may be too fast, or as much as {100 * lost:.0f} % too slow"
    return f"along the grid it will be about {100 * lost:.0f} % too slow"


def _cure(muscle: Muscle, dim: int, mass: str) -> str:
    enough_mm = _rounded_down(_accurate_mm(muscle, dim, mass))
    return f"Lower mesh.spacing_mm to {enough_mm:g} or less."


def _accurate_mm(muscle: Muscle, dim: int, mass: str) -> float:
    assert muscle.front
    least = LEAST_ACCURATE_CORRECTED if mass == "corrected" else LEAST_ACCURATE_PLAIN
    accurate_mm = _slowest(muscle, dim) * muscle.front.delay_at(least)
    return min(accurate_mm, _coarsest_mm(muscle, dim, mass))


def _coarsest_mm(muscle: Muscle, dim: int, mass: str) -> float:
    """Some models' fronts stop altogether before their share has fallen to the least."""
    assert muscle.front
    stopping_ms = np.sqrt(_gain(mass)) * muscle.front.ideal_delay_ms[-1]
    return _slowest(muscle, dim) * min(muscle.front.delay_at(LEAST_CARRIED), stopping_ms)


def _gain(mass: str) -> float:
    """A consistent mass carries a front at least as far as the correction does."""
    return 1.0 if mass == "lumped" else MOST_GAINED


def _slowest(muscle: Muscle, dim: int) -> float:
    return float(muscle.speed_m_per_s[:dim].min())


def _rounded_down(spacing_mm: float) -> float:
    """To two digits, with room for a box that stretches its spacing to fit its sides."""
    unit = 10.0 ** (floor(log10(spacing_mm)) - 1)
    return floor(0.95 * spacing_mm / unit) * unit

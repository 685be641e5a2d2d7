"""The fronts of many variants of one cell model, at little more than the cost of a few.

The curve of `cells.analysis.front` takes 42 cables. Two cells that are about equally excitable have
the same curve on different scales of time, and one short cable for each tells both how excitable it
is and its scale. So only one cell of each excitability is measured in full. An ionic cell's sodium
gates have a time scale of their own, so such cells share a curve only if their scales are close.
"""

from functools import lru_cache

import numpy as np

from heartorso.cells.analysis.front import FrontProperties, estimate_tau_foot_ms, measure_front
from heartorso.cells.model import CellModel

EXCITABILITY_TOLERANCE = 0.05
"""Cells are equally excitable if their `tau_foot_ms` over `time_scale_ms` agree to this fraction.
"""

IONIC_SCALE_TOLERANCE = 0.1
"""Ionic cells must also agree to this fraction in `tau_foot_ms` itself."""


@lru_cache(maxsize=8)
def measure_fronts(cells: tuple[CellModel, ...]) -> dict[CellModel, FrontProperties | None]:
    """Return each cell's front, or None if no wave propagates. The first is measured in full."""
    if len(cells) == 1:
        return {cells[0]: measure_front(cells[0])}
    tau_foot_ms = estimate_tau_foot_ms(cells)
    sluggishness = np.log(tau_foot_ms / [cell.time_scale_ms for cell in cells])
    scale = np.log(tau_foot_ms) * (not cells[0].normalised)
    traits = np.c_[sluggishness / EXCITABILITY_TOLERANCE, scale / IONIC_SCALE_TOLERANCE]
    fronts: dict[CellModel, FrontProperties | None] = dict.fromkeys(cells)
    measured: list[tuple[int, FrontProperties]] = []
    for number in np.flatnonzero(np.isfinite(tau_foot_ms)).tolist():
        gaps = [np.abs(traits[other] - traits[number]).max() for other, _ in measured]
        if min(gaps, default=np.inf) < 1:
            other, front = measured[int(np.argmin(gaps))]
            fronts[cells[number]] = _slowed(front, float(tau_foot_ms[number] / tau_foot_ms[other]))
        elif own := measure_front(cells[number]):
            fronts[cells[number]] = own
            measured.append((number, own))
    return fronts


def _slowed(front: FrontProperties, factor: float) -> FrontProperties:
    """Return the front of a cell in which everything takes `factor` times as long."""
    speed = front.cv_per_sqrt_diffusion / factor**0.5
    return FrontProperties(speed, factor * front.delay_ms, front.diffusion_fraction)

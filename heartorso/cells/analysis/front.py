"""The conduction velocity of a cell model, in continuous tissue and on a grid.

On a discrete cable, y_j' = rates + w (u_{j-1} - 2 u_j + u_{j+1}), neighbours activate a delay τ(w)
apart. That curve depends on the cell model alone, and holds all that a mesh needs to know: a grid
of diffusivity D and spacing h is the cable with w = D / h², and conducts at h / τ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from heartorso.cells.analysis.cable import neighbour_delays
from heartorso.cells.model import CACHED_CELLS, CellModel
from heartorso.runtime.arrays import Array

RELATIVE_SPACINGS = np.r_[0.35 * 1.25 ** np.arange(6), 1.3 * 1.08 ** np.arange(36)]
"""The spacings of the cables in front thicknesses (D / c), from well resolved to blocked."""

RELATIVE_LENGTH, MIN_CELLS = 45, 8
"""The length of a cable in front thicknesses, and its least number of cells."""

STEPS_PER_TAU_FOOT = 16

TIMEOUT_FACTOR = 60
"""A wave is blocked if it takes this many times `tau_foot_ms` to reach the next cell."""

PLATEAU_RANGE = 1.5
"""Within this factor of their defaults, the plateau's parameters change the velocity by under 3 %.
"""


@dataclass(frozen=True, eq=False)
class FrontProperties:
    """The velocity c of a cell model's plane wave, and how much of it a discrete cable loses."""

    cv_per_sqrt_diffusion: float
    """The ratio c / √D in continuous tissue of diffusivity D, in 1/√ms."""
    delay_ms: Array
    """The delays between neighbours, from zero up to the longest that a cable sustained."""
    diffusion_fraction: Array
    """The fraction of its diffusion that a cable delivers at each delay: (c_cable / c)²."""

    @property
    def tau_foot_ms(self) -> float:
        """The time constant of the action potential's foot, D / c², which is the same for any D."""
        return self.cv_per_sqrt_diffusion**-2

    @property
    def continuum_delay_ms(self) -> Array:
        """The time that the continuous wave takes over one spacing, for each of `delay_ms`."""
        return np.maximum.accumulate(self.delay_ms * np.sqrt(self.diffusion_fraction))

    def thickened(self, factor: float) -> "FrontProperties":
        """Return the front that is this many times as thick, at the same velocity."""
        return replace(self, delay_ms=factor * self.delay_ms)

    def delay_at(self, diffusion_fraction: float) -> float:
        """Return the longest delay at which a cable still delivers this fraction of diffusion."""
        worse = self.diffusion_fraction < diffusion_fraction
        if not worse.any():
            return float(self.delay_ms[-1])
        pair = [int(worse.argmax()), int(worse.argmax()) - 1]
        return float(
            np.interp(diffusion_fraction, self.diffusion_fraction[pair], self.delay_ms[pair])
        )


def measure_front(cell: CellModel) -> FrontProperties | None:
    """Measure a model's wave on cables of many spacings. Return None if no wave propagates.

    Cells that differ only moderately in their `plateau_parameters` share one measurement.
    """
    usual = {name: cell.parameters._field_defaults[name] for name in cell.plateau_parameters}
    ratios = np.array([getattr(cell.parameters, name) / value for name, value in usual.items()])
    if usual and 1 / PLATEAU_RANGE <= ratios.min() <= ratios.max() <= PLATEAU_RANGE:
        cell = replace(cell, parameters=cell.parameters._replace(**usual))
    return _measured_front(cell)


@lru_cache(maxsize=CACHED_CELLS)
def _measured_front(cell: CellModel) -> FrontProperties | None:
    if np.isnan(estimate_ms := estimate_tau_foot_ms([cell])[0]):
        return None
    # A front that barely moves is thinner than the estimate suggests.
    tau_foot_ms = min(float(estimate_ms), 3 * cell.time_scale_ms)
    coupling = 1 / (tau_foot_ms * RELATIVE_SPACINGS**2)
    cells = np.maximum(RELATIVE_LENGTH / RELATIVE_SPACINGS, MIN_CELLS).astype(int)
    # On a coarse cable most time goes into charging the next cell, which needs no short steps.
    step_ms = tau_foot_ms / STEPS_PER_TAU_FOOT * np.maximum(RELATIVE_SPACINGS, 1) ** 0.5
    step_ms = np.minimum(step_ms, cell.time_scale_ms / 3)
    models = [cell] * len(cells)
    delay = neighbour_delays(models, coupling, cells, step_ms, TIMEOUT_FACTOR * tau_foot_ms)

    conducts = np.cumprod(np.diff(delay, prepend=0) > 0).astype(bool)
    if conducts.sum() < 4:
        return None
    delay, squared = delay[conducts], 1 / (coupling * delay**2)[conducts]
    continuous = np.polyfit(delay[:4] ** 2, squared[:4], 2)[-1]
    # The loss is smooth in τ², so a spline in τ² fills in between the cables.
    curve = PchipInterpolator(np.r_[0, delay**2], np.r_[1, squared / continuous])
    delays = np.linspace(0, delay[-1], 256)
    return FrontProperties(float(np.sqrt(continuous)), delays, curve(delays**2))


def estimate_tau_foot_ms(models: Sequence[CellModel]) -> Array:
    """Estimate `tau_foot_ms` from one short cable for each variant of a model; NaN for no wave."""
    scale, cells = np.array([m.time_scale_ms for m in models]), np.full(len(models), 25)
    delay = neighbour_delays(models, 1 / scale, cells, scale / 5, TIMEOUT_FACTOR * scale)
    return delay**2 / scale

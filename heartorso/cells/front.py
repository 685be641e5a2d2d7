"""How fast a cell model's front travels: in continuous tissue, and from node to node.

In a chain of cells, y_j' = rates + w (u_{j-1} - 2 u_j + u_{j+1}), neighbours fire a delay τ(w)
apart. That one curve belongs to the cell model alone, and holds all that a mesh needs to know:
a cable of diffusion D and spacing h is the chain with w = D / h², and its speed is h / τ.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from heartorso.arrays import Array
from heartorso.cells.model import CellModel

COUPLINGS = 3.0 * 0.6 ** np.arange(14)
"""w, times the model's fastest time constant: from a well-resolved front to conduction block."""

CELLS = 72
MOST_STEPS = 40_000


@dataclass(frozen=True, eq=False)
class Front:
    speed_factor: float
    """In continuous tissue the speed is this times the square root of the diffusion."""
    delay_ms: Array
    """Delays between neighbours, from zero up to the longest that a chain sustained."""
    efficiency: Array
    """At each delay, the square of the chain's speed over the continuous one."""

    def delay_at(self, efficiency: float) -> float:
        """The longest delay between neighbours that leaves a chain this efficient."""
        worse = self.efficiency < efficiency
        if not worse.any():
            return float(self.delay_ms[-1])
        pair = [int(worse.argmax()), int(worse.argmax()) - 1]
        return float(np.interp(efficiency, self.efficiency[pair], self.delay_ms[pair]))


@lru_cache(maxsize=32)
def measure_front(cell: CellModel) -> Front | None:
    """None if no wave travels through these cells."""
    coupling = COUPLINGS / cell.time_scale_ms
    with np.errstate(all="ignore"):
        delay = _chain_delays(cell, coupling)
    carried = np.cumprod(np.isfinite(delay)).astype(bool)
    if carried.sum() < 3:
        return None
    delay, squared = delay[carried], 1 / (coupling * delay**2)[carried]
    continuous = np.polyfit(delay[:3] ** 2, squared[:3], 2)[-1]
    # The loss is smooth in τ², so a spline in τ² fills in between the chains.
    curve = PchipInterpolator(np.r_[0, delay**2], np.r_[1, squared / continuous])
    delays = np.linspace(0, delay[-1], 256)
    return Front(float(np.sqrt(continuous)), delays, curve(delays**2))


def _chain_delays(cell: CellModel, coupling: Array) -> Array:
    """Send a wave down one chain for each coupling, all at once; NaN where it is blocked."""
    step = np.minimum(cell.time_scale_ms / 2, 0.4 / coupling)[:, None]
    y = np.tile(np.array(cell.rest)[:, None, None], (1, len(coupling), CELLS))
    y[0, :, : CELLS // 8] = cell.peak
    level = (cell.rest[0] + cell.peak) / 2
    fired = np.full(y.shape[1:], np.nan)

    def slope(y: Array) -> Array:
        a, b = cell.rates(0.0, tuple(y), cell.parameters)
        change = np.array([a[k] * y[k] + b[k] for k in range(len(y))])
        flux = coupling[:, None] * np.diff(y[0])
        change[0, :, :-1] += flux
        change[0, :, 1:] -= flux
        return change

    first, last = CELLS // 2, CELLS * 5 // 6
    latest = np.zeros(len(coupling))
    for n in range(MOST_STEPS):
        k1 = slope(y)
        k2 = slope(y + step / 2 * k1)
        k3 = slope(y + step / 2 * k2)
        new = y + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + step * k3))
        chain, at = np.nonzero((y[0] < level) & (new[0] >= level) & np.isnan(fired))
        share = (level - y[0, chain, at]) / (new[0] - y[0])[chain, at]
        fired[chain, at] = latest[chain] = (n + share) * step[chain, 0]
        y = new
        stalled = n * step[:, 0] - latest > 60 * cell.time_scale_ms
        if np.all(np.isfinite(fired[:, last]) | stalled):
            break
    return (fired[:, last] - fired[:, first]) / (last - first)

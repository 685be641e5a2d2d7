"""The limits that a cell model's reaction sets on the time step."""

from functools import lru_cache

import numpy as np

from heartorso.cells import CellModel
from heartorso.cells.maths import exprel
from heartorso.cells.measurement import states_after_upstroke
from heartorso.cells.model import CACHED_CELLS
from heartorso.numerics.schemes import Scheme
from heartorso.runtime.arrays import Array

UNDERSHOOT_FRACTION = 0.04
"""Gates are examined from this many amplitudes below rest, where a sodium gate is fastest."""

MULTIRATE_STEPS_MS = (0.4, 0.3, 0.2, 0.15, 0.1, 0.05)
"""The candidates for the long step of the multirate scheme, longest first."""
MAX_SPECTRAL_RADIUS, MAX_GROWTH, MAX_SAMPLED_STATES = 0.8, 1.2, 100


def reaction_limit_ms(cell: CellModel, scheme: Scheme | None) -> float:
    """Return the longest step at which a scheme is known to be stable on the cell's reaction.

    The step times the fastest explicit rate must stay within the scheme's stability interval on the
    negative axis. That is taken as 1 for the default scheme, None. A fully implicit scheme has the
    energy bound of Rioux (2011, section 3.1): 1 / (4 C), where C is the fastest relative growth of
    the potential away from rest.
    """
    if scheme is None:
        return cell.time_scale_ms
    from_rest = np.linspace(-UNDERSHOOT_FRACTION, 1, 200) * cell.amplitude
    y = (cell.rest[0] + from_rest, *(np.full(len(from_rest), value) for value in cell.rest[1:]))
    with np.errstate(all="ignore"):
        a, b = cell.rates(0.0, y, cell.parameters)
    if np.isinf(scheme.reaction_limit):
        growth = float(np.nanmax(((a[0] * y[0] + b[0]) / from_rest)[from_rest > 0]))
        return 1 / (4 * growth) if growth > 0 else np.inf
    gates = [] if scheme.stiff_gates else [float(np.nanmax(np.abs(slope))) for slope in a]
    return scheme.reaction_limit / max([1 / cell.time_scale_ms, *gates])


@lru_cache(maxsize=CACHED_CELLS)
def multirate_limit_ms(cell: CellModel, bulk: CellModel | None = None) -> float:
    """Return the longest stable reaction step at rest and after the upstroke, or 0 if none is.

    The exponential step integrates `a` exactly and damps its row. The rest of the Jacobian is
    explicit, so its spectral radius over a step must stay below `MAX_SPECTRAL_RADIUS`. A mode that
    truly grows, as calcium release does for a moment, is no instability and is allowed
    `MAX_GROWTH`. A region's cell is examined at the states that the `bulk` tissue's takes.
    """
    y = np.c_[cell.rest, _sampled_states(bulk or cell)]
    delta = 1e-6 * np.abs(y).max(axis=1) + 1e-12
    with np.errstate(all="ignore"):
        perturbed = y[:, :, None] + np.diag(delta)[:, None]
        jacobian = (cell.rhs(0.0, perturbed) - cell.rhs(0.0, y)[..., None]) / delta
        gates = cell.rates(0.0, tuple(y), cell.parameters)[0][1:]
        a = np.transpose(np.broadcast_arrays(0 * y[0], *gates))[..., None]
        explicit = jacobian.swapaxes(0, 1) - a * np.eye(len(y))
        for step_ms in MULTIRATE_STEPS_MS:
            gain = step_ms * exprel(step_ms * a) * explicit
            modes = np.linalg.eigvals(gain) if np.isfinite(gain).all() else np.array([np.inf])
            grows = modes.real > np.abs(modes.imag)
            if (np.abs(modes) < np.where(grows, MAX_GROWTH, MAX_SPECTRAL_RADIUS)).all():
                return min(step_ms, cell.max_step_ms)
    return 0.0


@lru_cache(maxsize=32)
def _sampled_states(cell: CellModel) -> Array:
    path = states_after_upstroke(cell.rhs, cell.rest, cell.amplitude)
    return path[:, :: path.shape[1] // MAX_SAMPLED_STATES + 1]


def stability_warning(key: str, step_ms: float, limit_ms: float) -> str:
    """Return the warning for a step, set by `key`, that exceeds the limit of stability."""
    return (
        f"{key} = {step_ms:g} is beyond the known limit of stability, {limit_ms:.2g} ms, so the "
        "result may oscillate."
    )

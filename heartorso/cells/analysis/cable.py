"""Timing a wave on discrete cables, y_j' = rates + w (u_{j-1} - 2 u_j + u_{j+1})."""

from collections.abc import Callable, Sequence
from functools import cache
from io import BytesIO
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from heartorso.cells.model import CellModel, parameters_by_node
from heartorso.numerics.schemes import SCHEMES
from heartorso.runtime.arrays import Array
from heartorso.runtime.state import SavedState, get_state, set_state

MAX_STEPS = 20_000

ATTEMPTS = ("rl3", 1), ("eab2", 2), ("eab2", 4), ("eab2", 8)
"""The time schemes, each with the parts into which it divides a step. A stiff Markov chain makes
the first blow up, which must not pass for a blocked wave."""

EXCITED_FRACTION, TIMING_START, TIMING_END = 0.2, 0.55, 0.85
"""The end of the excited part, and the two timing points, as fractions of a cable's length. The
wave is timed after its initial transient, and before it feels the far end."""


class CableSystem:
    """Several uncoupled cables as one `ReactionDiffusion` system.

    Time is counted in steps, so that each cable has its own step in milliseconds. The arguments
    hold one value for each cable: its variant of the cell model, the coupling w in 1/ms, the number
    of cells, and that step.
    """

    diffuses = True

    def __init__(
        self, models: Sequence[CellModel], coupling: Array, cells: Array, step_ms: Array
    ) -> None:
        cable = np.repeat(np.arange(len(cells)), cells)
        self.cell, self.step_ms = models[0], step_ms[cable]
        self.parameters = parameters_by_node(models, cable)
        links = np.repeat(coupling * step_ms, cells)
        links[np.cumsum(cells) - 1] = 0
        differences = sparse.eye_array(len(links)) - sparse.eye_array(len(links), k=1)
        self.stiffness = (differences.T @ sparse.diags_array(links) @ differences).tocsc()
        self._solver = cache(self._factorise)
        # A pacemaker would fire before the wave came, so its cells are held at rest.
        self.holding = -np.array([m.rhs(0.0, np.array(m.rest, float))[0] for m in models])[cable]

    def reaction(self, t: float, y: Array) -> tuple[Array, Array]:
        """Return `a` and `b` per step, with the stiff concentrations frozen."""
        a, b = split = np.empty((2, *y.shape))
        slopes, sources = self.cell.rates(0.0, tuple(y), self.parameters)
        for row in range(len(y)):
            a[row], b[row] = slopes[row], sources[row]
        b[0] += self.holding
        # These would need far shorter steps, and the front has passed before they matter.
        split[:, list(self.cell.stiff_rows)] = 0
        return a * self.step_ms, b * self.step_ms

    def diffusion(self, v: Array) -> Array:
        """Return the coupling term per step."""
        return -(self.stiffness @ v)

    def solve_diffusion(self, c: float, right: Array, guess: Array) -> Array:
        """Solve c v - diffusion(v) = right, with one factorisation for each c."""
        return self._solver(c)(right)

    def _factorise(self, c: float) -> Callable[[Array], Array]:
        identity = sparse.eye_array(self.stiffness.shape[0], format="csc")
        return splu(c * identity + self.stiffness, permc_spec="NATURAL").solve


def neighbour_delays(
    models: Sequence[CellModel],
    coupling: Array,
    cells: Array,
    step_ms: Array,
    timeout_ms: Array | float,
) -> Array:
    """Return each cable's delay between the activations of neighbouring cells, in milliseconds.

    The delay is NaN where the wave is blocked, or takes longer than `timeout_ms` from cell to cell.
    `CableSystem` describes the other arguments.
    """
    starts = np.cumsum(cells) - cells
    cable = np.repeat(np.arange(len(cells)), cells)
    first, last = (starts + (x * (cells - 1)).astype(int) for x in (TIMING_START, TIMING_END))
    excited = np.arange(len(cable)) - starts[cable] < EXCITED_FRACTION * cells[cable]
    rest, peak = np.array([(m.rest, m.peak_state) for m in models], float)[cable].transpose(1, 2, 0)
    y = np.ascontiguousarray(np.where(excited, peak, rest))

    level, fired = (rest[0] + peak[0]) / 2, np.empty(len(cable))
    for name, parts in ATTEMPTS:
        fired[:], latest, before = np.where(excited, 0.0, np.nan), np.zeros(len(cells)), y[0]
        # The fine cables have most of the cells and are timed first, after which they are dropped.
        start, times = 0, np.arange(parts * MAX_STEPS)
        arrays = coupling, cells, step_ms / parts
        steps = SCHEMES[name].steps(CableSystem(models, *arrays), times, y)
        with np.errstate(all="ignore"):
            for n in range(len(times) - 1):
                now, half = next(steps).y[0], level[start:]
                blown_up = not np.abs(now - half).max() < models[0].blow_up_distance
                at = np.flatnonzero((now >= half) & np.isnan(fired[start:]))
                crossed = n + (half[at] - before[at]) / (now[at] - before[at])
                fired[start + at] = latest[cable[start + at]] = crossed / parts
                is_timed = np.isfinite(fired[last])
                if blown_up or np.all(is_timed | ((n / parts - latest) * step_ms > timeout_ms)):
                    break
                dropped = starts[first_left := is_timed.argmin()] - start
                if 2 * dropped > len(now):
                    start, now, state = start + dropped, now[dropped:], get_state(steps, [])
                    left = CableSystem(models[first_left:], *(a[first_left:] for a in arrays))
                    steps = SCHEMES[name].steps(left, times, y[:, start:])
                    set_state(steps, _without_first(dropped, state), lambda _: BytesIO())
                before = now
        if not blown_up:
            break
    delay_ms = step_ms * (fired[last] - fired[first]) / (last - first)
    return np.where((delay_ms > 0) & (delay_ms < timeout_ms), delay_ms, np.nan)


def _without_first(cells: int, state: Any) -> Any:
    """Drop some cells from the state of a scheme, whose arrays have them along their last axis."""
    if isinstance(state, SavedState):
        return SavedState({key: _without_first(cells, x) for key, x in state.values.items()})
    return state[..., cells:].copy() if isinstance(state, np.ndarray) else state

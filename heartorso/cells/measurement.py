"""Measurements on a single (0D) cell: resting state, upstroke, duration and excitability.

They integrate the model's right-hand side with LSODA, which needs neither a time step nor compiled
code. That suits a model of which nothing is known yet: the solvers choose their steps from these
results. Potentials and amplitudes are in the model's unit.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import LSODA

from heartorso.runtime.arrays import Array

Rhs = Callable[[float, Array], Array]

VOLTAGE_STEPS = (0.36, 0.6, 1.0, 1.7)
"""The voltage steps that are tried until the cell fires, in nominal amplitudes."""

MIN_FIRING_GAIN = 1.3
"""A cell has fired if its potential goes on rising to this many times the voltage step."""

UPSTROKE_MS = 3.0
"""The time after a voltage step by which the upstroke is taken to be over."""
TIMEOUT_MS = 500.0
MAX_APD_MS = 10_000.0
MAX_STEPS = 5000

SETTLING_MS = 3000.0
"""A sodium current's slow inactivation takes this long to follow a raised resting potential."""

FEW_STATES = 4
"""With more states than this, one call of the rates on arrays is the quicker way to a Jacobian."""


class Upstroke(NamedTuple):
    """The peak and the time scale of an upstroke, and whether the cell fired at all."""

    peak: float
    min_tau_ms: float
    """The shortest time constant of the potential, with all other variables held."""
    fired: bool
    peak_state: tuple[float, ...]


def measure_upstroke(rhs: Rhs, rest: tuple[float, ...], nominal_amplitude: float) -> Upstroke:
    """Fire the cell by the smallest of `VOLTAGE_STEPS` that works, and measure its upstroke.

    A cell that cannot fire is given the nominal amplitude.
    """
    for jump in nominal_amplitude * np.array(VOLTAGE_STEPS):
        path = _upstroke_states(rhs, rest, jump)
        if fired := path[0].max() > rest[0] + MIN_FIRING_GAIN * jump:
            break
    else:
        path = _upstroke_states(rhs, rest, nominal_amplitude)
    perturbed = path.copy()
    perturbed[0] += 1e-6 * nominal_amplitude
    with np.errstate(all="ignore"):
        stiffness = np.abs(rhs(0.0, perturbed)[0] - rhs(0.0, path)[0]) / (1e-6 * nominal_amplitude)
    peak = path[0].max() if fired else rest[0] + nominal_amplitude
    max_rate = float(np.nanmax(stiffness, initial=1 / TIMEOUT_MS))
    peak_state = tuple(path[:, path[0].argmax()].tolist())
    return Upstroke(float(peak), 1 / max_rate, bool(fired), peak_state)


def measure_apd(rhs: Rhs, rest: tuple[float, ...], amplitude: float) -> float:
    """Return the APD90 in milliseconds after a voltage step, or NaN if the cell stays excited."""
    start, level = _depolarised(rest, amplitude / 2), rest[0] + amplitude / 10
    for (before_ms, before), (after_ms, after) in pairwise(_trajectory(rhs, start, MAX_APD_MS)):
        if after[0] < level:
            return float(np.interp(level, [after[0], before[0]], [after_ms, before_ms]))
    return np.nan


def states_after_upstroke(rhs: Rhs, rest: tuple[float, ...], amplitude: float) -> Array:
    """Return the states of the plateau and repolarisation, with shape (states, times)."""
    start, states = _depolarised(rest, amplitude / 2), []
    for time_ms, y in _trajectory(rhs, start, MAX_APD_MS):
        if time_ms > UPSTROKE_MS:
            states.append(y)
        if y[0] < rest[0] + amplitude / 50:
            break
    return np.reshape(states, (-1, len(rest))).T


def record_beat(
    rhs: Rhs, rest: tuple[float, ...], amplitude: float, end_ms: float
) -> tuple[Array, Array]:
    """Return the times, and the states as columns, after the voltage step of `measure_apd`."""
    times, states = zip(*_trajectory(rhs, _depolarised(rest, amplitude / 2), end_ms), strict=True)
    return np.array(times), np.array(states).T


def pulse_captures(
    rhs: Rhs, rest: tuple[float, ...], amplitude: float, i_stim: float, duration_ms: float
) -> bool:
    """Tell whether a pulse that adds `i_stim` to V' takes the cell to 2/3 of its amplitude."""
    current = i_stim * np.eye(len(rest))[0]
    pulse = _trajectory(lambda t, y: (rhs(t, y).T + current).T, np.array(rest), duration_ms)
    *_, (_, stimulated) = pulse
    highest = _upstroke_states(rhs, (rest[0], *stimulated[1:]), stimulated[0] - rest[0])[0].max()
    return bool(highest > rest[0] + 2 / 3 * amplitude)


def fires_spontaneously(
    rhs: Rhs, rest: tuple[float, ...], amplitude: float, within_ms: float
) -> bool:
    """Tell whether the unstimulated cell fires within the given time, as a pacemaker does."""
    trajectory = _trajectory(rhs, np.array(rest, float), within_ms)
    return any(y[0] > rest[0] + 2 / 3 * amplitude for _, y in trajectory)


def find_rest(rhs: Rhs, start: tuple[float, ...], drift: float) -> tuple[float, ...] | None:
    """Return the steady state of the unstimulated cell.

    The result is None if the cell does not settle, or settles within `drift` of its first
    potential.
    """
    times, states = zip(*_trajectory(rhs, np.array(start, float)), strict=True)
    potential = np.array(states)[:, 0]
    late = potential[np.searchsorted(times, TIMEOUT_MS / 2) - 1 :]
    settled = times[-1] == TIMEOUT_MS and np.ptp(late) < drift
    if settled and abs(potential[-1] - start[0]) > drift:
        *_, (_, rest) = _trajectory(rhs, states[-1], SETTLING_MS)
        return tuple((rest if abs(rest[0] - potential[-1]) < drift else states[-1]).tolist())
    return None


def _depolarised(rest: tuple[float, ...], jump: float) -> Array:
    return np.array([rest[0] + jump, *rest[1:]], float)


def _upstroke_states(rhs: Rhs, rest: tuple[float, ...], jump: float) -> Array:
    """Return the states after a voltage step, as columns, until the potential is
    clearly falling."""
    states, highest = [], jump
    for _, y in _trajectory(rhs, _depolarised(rest, jump)):
        states.append(y)
        highest = max(highest, y[0] - rest[0])
        if y[0] - rest[0] < 0.8 * highest:
            break
    return np.array(states).T


def _jacobian(rhs: Rhs, tolerance: Array, t: float, y: Array) -> Array:
    delta = 1e-7 * np.abs(y) + 1e-2 * tolerance
    rates = rhs(t, np.c_[y, y[:, None] + np.diag(delta)])
    return (rates[:, 1:] - rates[:, :1]) / delta


def _trajectory(
    rhs: Rhs, start: Array, end_ms: float = TIMEOUT_MS
) -> Iterator[tuple[float, Array]]:
    """Yield the time and the state at each step, until the end or until the integration fails."""
    tolerance = 1e-6 * np.where(start == 0, 1, np.minimum(np.abs(start), 1))
    jacobian = partial(_jacobian, rhs, tolerance) if len(start) > FEW_STATES else None
    solver = LSODA(
        rhs, 0.0, start, end_ms, rtol=1e-5, atol=tolerance, first_step=1e-4, jac=jacobian
    )
    for _ in range(MAX_STEPS):
        yield solver.t, solver.y.copy()
        if solver.status != "running":
            return
        with np.errstate(all="ignore"):
            solver.step()
        if not np.isfinite(solver.y).all():
            return

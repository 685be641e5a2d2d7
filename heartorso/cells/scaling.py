"""Scaling the amplitude, the upstroke and the duration of any cell model's action potential.

The scaled potential lies `amplitude` times as far from rest as the model's own. In the front, which
is the foot and the upstroke, the whole cell runs `cv_scale` times as fast, so a wave is an exact
copy of the healthy one at another speed. After it the cell runs on a clock of its own, so that the
action potential lasts `duration` times as long. One description of a lesion or of a gradient thus
serves simple, ionic and imported cells.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from heartorso.cells.apd import MAX_STRETCH
from heartorso.cells.codegen.source import rates_of
from heartorso.cells.codegen.tracing import trace
from heartorso.cells.maths import maximum, minimum
from heartorso.cells.measurement import measure_apd, record_beat
from heartorso.cells.model import CellModel, SplitRates
from heartorso.cells.parameters import ParameterTuple

RESTING_FRACTION = 0.05
"""A cell keeps the common clock up to this fraction of its amplitude above rest, and has its own
from twice as much. So its threshold and its recovery stay as they are."""

UPSTROKE_PER_MS = 0.02
"""A potential that rises by well over this fraction of its amplitude in a millisecond is in its
upstroke."""

FOOT_FRACTIONS, FIRED_FRACTIONS = (0.4, 0.5), (0.5, 0.9)
"""In the foot a cell's own currents are outward, as in the downstroke. A cell is in its foot until
its potential crosses the first range, as fractions of its amplitude, or its recovery variable
crosses the second, as fractions of how far that is from rest in the downstroke."""

RECOVERED_APDS, MIN_RECOVERY = 1.5, 0.1
"""By this multiple of the APD, a recovery variable has come back by this share of its swing."""


class Phases(NamedTuple):
    """What tells the parts of one model's action potential apart."""

    upstroke_ratio: float = 0.0
    """The time for which the potential rises, over the rest of the APD."""
    row: int = 0
    """The recovery variable, or 0 if there is none. It stays far from rest through the lower half
    of the downstroke and then returns soonest, as a sodium current's inactivation does."""
    distance: float = 0.0
    """Its least distance from rest in that part of the downstroke, with its sign."""

    def after_front(self, cv_scale: Any, duration: Any) -> Any:
        """Return the factor on the time after the front, which makes up for a slower upstroke."""
        return maximum(duration - self.upstroke_ratio * (1 / cv_scale - 1), 1 / MAX_STRETCH)


@lru_cache(maxsize=32)
def measure_phases(cell: CellModel) -> Phases:
    """Measure one action potential of a single cell."""
    if not (apd_ms := measure_apd(cell.rhs, cell.rest, cell.amplitude)) > 0:
        return Phases()
    times, states = record_beat(cell.rhs, cell.rest, cell.amplitude, RECOVERED_APDS * apd_ms)
    away, during = states - np.c_[list(cell.rest)], times <= apd_ms
    calm = _calm(cell.rhs(0.0, states[:, during])[0] / cell.amplitude)
    rising_ms = float(np.diff(times[during]) @ (1 - (calm[1:] + calm[:-1]) / 2))
    ratio = rising_ms / (apd_ms - rising_ms)
    tail = away[:, during & (times > times[away[0].argmax()]) & (away[0] < cell.amplitude / 2)]
    if not tail.size:
        return Phases(ratio)
    sign = np.sign(tail[:, -1])
    least = (sign[:, None] * tail).min(axis=1)
    recovery = (least - np.abs(away[:, -1])) / np.abs(away).max(axis=1).clip(1e-300)
    row = int(np.r_[MIN_RECOVERY, recovery[1:]].argmax())
    return Phases(ratio, row, float(sign[row] * least[row]))


def scaled_parameters(
    parameters: Any, amplitude: Any = 1.0, cv_scale: Any = 1.0, duration: Any = 1.0
) -> ParameterTuple:
    """Append the three factors to a model's parameters, for the rates of `scaled_model`."""
    factors = {"_amplitude": amplitude, "_cv_scale": cv_scale, "_duration": duration}
    return ParameterTuple.of(parameters._asdict() | factors)


def scaled_model(cell: CellModel) -> CellModel:
    """Return the model with the three factors as further parameters, which change nothing at 1."""
    rest, height = cell.rest[0], cell.amplitude
    _, row, distance = phases = measure_phases(cell)

    def rates(t: Any, y: Any, p: Any) -> SplitRates:
        *own, amplitude, cv_scale, duration = p
        offset = (1 - amplitude) * rest
        potential = (y[0] - offset) / amplitude
        a, b = cell.rates(t, (potential, *y[1:]), cell.parameters._make(own))
        slope = a[0] * potential + b[0]
        excitation = (potential - rest) / height
        excited = _ramp(excitation, RESTING_FRACTION, 2 * RESTING_FRACTION)
        fired = _ramp((y[row] - cell.rest[row]) / distance, *FIRED_FRACTIONS) if row else 1.0
        past_front = excited * maximum(fired, _ramp(excitation, *FOOT_FRACTIONS))
        lead = past_front * (1 / phases.after_front(cv_scale, duration) - cv_scale)
        clock = cv_scale + _calm(slope / height) * (lead + (1 - excited) * (1 - cv_scale))
        falling = lead * minimum(slope, 0.0)
        source = cv_scale * (amplitude * b[0] - a[0] * offset) + amplitude * falling
        return (
            (cv_scale * a[0], *(clock * x for x in a[1:])),
            (source, *(clock * x for x in b[1:])),
        )

    scaled = replace(cell, rates=rates, parameters=scaled_parameters(cell.parameters))
    return replace(scaled, rates=rates_of(*trace(scaled))) if cell.compiles else scaled


def _calm(amplitudes_per_ms: Any) -> Any:
    """Fall from 1 to 0 as the potential's rate of rise passes `UPSTROKE_PER_MS`."""
    rising = maximum(amplitudes_per_ms, 0.0) / UPSTROKE_PER_MS
    return 1 / (1 + rising * rising)


def _ramp(x: Any, start: float, end: float) -> Any:
    """Rise linearly from 0 at `start` to 1 at `end`."""
    return minimum(maximum((x - start) / (end - start), 0.0), 1.0)

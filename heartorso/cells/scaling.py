"""Scaling the amplitude, the upstroke and the duration of any cell model's action potential.

The scaled potential lies `amplitude` times as far from rest as the model's own, and rises
`cv_scale` times as fast. After the upstroke the whole cell runs on a clock of its own, so it passes
through the same states in `duration` times the time. One description of a lesion or of a gradient
thus serves simple, ionic and imported cells.
"""

from dataclasses import replace
from operator import mul
from typing import Any

from heartorso.cells.codegen.source import rates_of
from heartorso.cells.codegen.tracing import trace
from heartorso.cells.maths import maximum, minimum
from heartorso.cells.model import CellModel, SplitRates
from heartorso.cells.parameters import ParameterTuple

RESTING_FRACTION = 0.05
"""A cell keeps the common clock up to this fraction of its amplitude above rest, and has its own
from twice as much. So its threshold and its recovery stay as they are."""

UPSTROKE_PER_MS = 0.02
"""A potential that rises by well over this fraction of its amplitude in a millisecond is in its
upstroke, during which the slow gates keep the common clock."""

SLOW_GATE_MS = 30.0
"""A gate with under half of this time constant shapes the upstroke, and is slowed with it. On the
common clock it would move too early, and the velocity would not scale with `cv_scale`."""


def scaled_parameters(
    parameters: Any, amplitude: Any = 1.0, cv_scale: Any = 1.0, duration: Any = 1.0
) -> ParameterTuple:
    """Append the three factors to a model's parameters, for the rates of `scaled_model`."""
    factors = {"_amplitude": amplitude, "_cv_scale": cv_scale, "_duration": duration}
    return ParameterTuple.of(parameters._asdict() | factors)


def scaled_model(cell: CellModel) -> CellModel:
    """Return the model with the three factors as further parameters, which change nothing at 1."""
    rest, height = cell.rest[0], cell.amplitude

    def rates(t: Any, y: Any, p: Any) -> SplitRates:
        *own, amplitude, cv_scale, duration = p
        offset = (1 - amplitude) * rest
        potential = (y[0] - offset) / amplitude
        a, b = cell.rates(t, (potential, *y[1:]), cell.parameters._make(own))
        slope = a[0] * potential + b[0]
        excited = minimum(maximum((potential - rest) / (RESTING_FRACTION * height) - 1, 0.0), 1.0)
        rising = maximum(slope, 0.0) / (UPSTROKE_PER_MS * height)
        calm = 1 / (1 + rising * rising)
        clock, slowing = 1 + (1 / duration - 1) * excited * calm, (cv_scale - 1) * (1 - calm)
        fast = (minimum(maximum(-SLOW_GATE_MS * x - 1, 0.0), 1.0) for x in a[1:])
        clocks = [clock + slowing * share for share in fast]
        falling = (1 / duration - cv_scale) * excited * minimum(slope, 0.0)
        source = cv_scale * (amplitude * b[0] - a[0] * offset) + amplitude * falling
        return (
            (cv_scale * a[0], *map(mul, clocks, a[1:])),
            (source, *map(mul, clocks, b[1:])),
        )

    scaled = replace(cell, rates=rates, parameters=scaled_parameters(cell.parameters))
    return replace(scaled, rates=rates_of(*trace(scaled))) if cell.compiles else scaled

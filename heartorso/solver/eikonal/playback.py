"""A few stored curves, each played at many nodes, from each node's own start."""

from dataclasses import dataclass
from functools import cached_property
from math import floor

import numpy as np

from heartorso.arrays import Array
from heartorso.jit import compiled


@dataclass(frozen=True, eq=False)
class Playback:
    curves: Array
    """One a row. Each starts from 0, is linear between samples, and keeps its last."""
    per_ms: int
    nodes: Array
    curve: Array
    start_ms: Array
    gain: Array

    @cached_property
    def span_ms(self) -> tuple[float, float]:
        return self.start_ms.min(), self.start_ms.max() + self.curves.shape[1] / self.per_ms

    def add_to(self, values: Array, time_ms: float) -> None:
        _play(*self._arguments, float(time_ms), values)

    def weighted(self, weights: Array, count: int) -> Array:
        """Rows of weights times the values at all nodes, at 0, 1 ... count - 1 ms.

        That is a convolution of each curve with the weights' histogram over the starts.
        """
        sums = np.zeros((len(weights), count))
        for row, out in zip(weights, sums, strict=True):
            _convolve(*self._arguments, np.asarray(row, float), out)
        return sums

    @cached_property
    def _arguments(self) -> tuple[object, ...]:
        curves = np.ascontiguousarray(self.curves, float)
        return curves, self.per_ms, self.nodes, self.curve, self.start_ms, self.gain


@compiled()
def _play(
    curves: Array,
    per_ms: int,
    nodes: Array,
    curve: Array,
    start: Array,
    gain: Array,
    time: float,
    out: Array,
) -> None:
    last = curves.shape[1] - 1
    for k in range(len(nodes)):
        at = min(max((time - start[k]) * per_ms, 0.0), last)
        before = min(int(at), last - 1)
        early, late = curves[curve[k], before], curves[curve[k], before + 1]
        out[nodes[k]] += gain[k] * (early + (at - before) * (late - early))


@compiled()
def _convolve(
    curves: Array,
    per_ms: int,
    nodes: Array,
    curve: Array,
    start: Array,
    gain: Array,
    weights: Array,
    out: Array,
) -> None:
    earliest = latest = start[0]
    for time in start:
        earliest, latest = min(earliest, time), max(latest, time)
    first, last = floor(earliest * per_ms), curves.shape[1] - 1
    histogram = np.zeros((len(curves), floor(latest * per_ms) - first + 2))
    for k in range(len(nodes)):
        before, weight = floor(start[k] * per_ms), gain[k] * weights[nodes[k]]
        late = weight * (start[k] * per_ms - before)
        histogram[curve[k], before - first] += weight - late
        histogram[curve[k], before - first + 1] += late
    kept = np.zeros(len(out) + 1)
    for row in range(len(curves)):
        for column in range(histogram.shape[1]):
            weight, begins = histogram[row, column], first + column
            if weight:
                end = min(max((begins + last) // per_ms + 1, 0), len(out))
                for ms in range(max(begins // per_ms + 1, 0), end):
                    out[ms] += weight * curves[row, ms * per_ms - begins]
                kept[end] += weight * curves[row, last]
    for ms in range(len(out)):
        out[ms] += kept[ms]
        kept[ms + 1] += kept[ms]

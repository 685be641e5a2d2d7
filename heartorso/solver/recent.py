"""The last few potentials, and the polynomial in time through them."""

from collections import deque

import numpy as np

from heartorso.arrays import Array
from heartorso.solver.membrane import Membrane

ROOT_ITERATIONS = 6


class Recent:
    """A `Tissue` that reads between steps with an error of order `points` in the step."""

    def __init__(self, membrane: Membrane, points: int) -> None:
        self.membrane = membrane
        self.frames = deque([(0.0, membrane.initial[0])], maxlen=points)
        self.rise, self.fall = membrane.crossings_at_start()

    def add(self, time_ms: float, potential: Array) -> None:
        old = self.frames[-1][1]
        self.frames.append((time_ms, potential))
        level = np.broadcast_to(self.membrane.activation_level, old.shape)
        nodes = np.flatnonzero((old < level) & (potential >= level) & np.isinf(self.rise))
        self.rise[nodes] = self._when(level[nodes], nodes)
        level = np.broadcast_to(self.membrane.repolarisation_level, old.shape)
        nodes = np.flatnonzero((old > level) & (potential <= level) & np.isinf(self.fall))
        nodes = nodes[np.isfinite(self.rise[nodes])]
        self.fall[nodes] = self._when(level[nodes], nodes)

    def break_off(self) -> None:
        """Forget what lies before a jump in the stimulus, where the potential has a kink."""
        while len(self.frames) > 1:
            self.frames.popleft()

    def potential(self, nodes: Array | slice = slice(None), share: float = 1.0) -> Array:
        if share == 1:
            return self.frames[-1][1][nodes]
        return self._at(share * self.frames[-1][0] + (1 - share) * self.frames[-2][0], nodes)

    def crossings(self) -> tuple[Array, Array]:
        return self.rise, self.fall

    def _at(self, time_ms: Array | float, nodes: Array | slice) -> Array:
        """Neville's scheme."""
        times = [t for t, _ in self.frames]
        values = [potential[nodes] for _, potential in self.frames]
        for gap in range(1, len(times)):
            values = [
                low + (high - low) * (time_ms - start) / (end - start)
                for low, high, start, end in zip(
                    values, values[1:], times, times[gap:], strict=False
                )
            ]
        return values[0]

    def _when(self, level: Array, nodes: Array) -> Array:
        if not len(nodes):
            return np.zeros(0)
        (start, old), (end, new) = self.frames[-2], self.frames[-1]
        time_ms, slope = np.full(len(nodes), start), (new[nodes] - old[nodes]) / (end - start)
        for _ in range(ROOT_ITERATIONS if len(self.frames) > 2 else 1):
            time_ms = np.clip(time_ms + (level - self._at(time_ms, nodes)) / slope, start, end)
        return time_ms

"""The potential outside the cells, in heart and torso, for one frame after another."""

from collections import deque

import numpy as np

from heartorso.arrays import Array
from heartorso.fem import Conductor
from heartorso.solver import Membrane

REMEMBERED = 4


class Outside:
    """Each solve starts from the best blend of the last few (Fischer 1998)."""

    def __init__(self, conductor: Conductor, membrane: Membrane, tolerance: float) -> None:
        self.conductor, self.membrane, self.tolerance = conductor, membrane, tolerance
        self.recent: deque[Array] = deque(maxlen=REMEMBERED)
        self.solves = 0

    def __call__(self, potential: Array) -> Array:
        """In millivolts from the diastolic baseline, up to a constant."""
        change = potential.astype(float) - self.membrane.resting
        return self.solve(-(self.conductor.source @ (self.membrane.cell.mv_per_unit * change)))

    def solve(self, current: Array) -> Array:
        if not current.any():
            return np.zeros(self.conductor.size)
        self.recent.append(self.conductor.solve(current, self.tolerance, self._guess(current)))
        self.solves += 1
        return self.recent[-1]

    def _guess(self, current: Array) -> Array | None:
        if not self.recent or self.conductor.is_direct:
            return None
        known = np.array(self.recent)
        energy = known @ (self.conductor.grounded @ known.T)
        return np.linalg.lstsq(energy, known @ current, rcond=1e-12)[0] @ known

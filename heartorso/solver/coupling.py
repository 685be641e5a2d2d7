"""The bidomain model as the monodomain one plus a remainder, which is refreshed now and then.

    r = A_m V - A_i (V + u),    where the conductor gives u from V.

Between two solves r is constant, at the value that it is expected to have midway. That is of
second order, like following its slope, but overshoots half as far at the interval's end: it is
stable where the true operator is up to 3/2 of A_m, against 4/3. Beyond that, the growing error
shortens the interval until it is stable again.
"""

from typing import Literal

import numpy as np

from heartorso.arrays import Array
from heartorso.fem import Conductor, Operators
from heartorso.solver.membrane import Membrane
from heartorso.solver.stepper import Stepper, inverse_mass

MOVED = 0.6
"""Solve again once any potential has changed by this share of the action potential's height."""

MISSED = 0.05
"""The largest error of the remainder over one interval, as a share of that height."""

LONGEST_MS = 20.0

TOLERANCE = 1e-3
TOLERANCE_EVERY_STEP = 1e-7


class Coupling:
    def __init__(
        self,
        operators: Operators,
        conductor: Conductor,
        membrane: Membrane,
        step_ms: float,
        interval_ms: float | Literal["auto"],
    ) -> None:
        self.operators, self.conductor, self.step_ms = operators, conductor, step_ms
        self.rest = membrane.cell.rest[0]
        self.height = membrane.cell.peak - self.rest
        self.inverse_mass = inverse_mass(operators)
        self.adaptive = interval_ms == "auto"
        self.look_every = max(round(membrane.time_scale_ms / step_ms), 1)
        self.steps = (
            max(int(LONGEST_MS / step_ms), 1)
            if interval_ms == "auto"
            else max(round(interval_ms / step_ms), 1)
        )
        self.tolerance = TOLERANCE if self.steps > 1 else TOLERANCE_EVERY_STEP
        self.solves, self.last_step = 0, 0
        self.outside = np.zeros(conductor.size)
        self.potential = self.remainder = self.slope = np.zeros(len(operators.lumped))

    def refresh(self, step: int, stepper: Stepper) -> None:
        """Solve the torso if it is due before this step."""
        elapsed = step - self.last_step
        if step and elapsed < self.steps and not self._front_has_moved(elapsed, stepper):
            return
        self.potential = stepper.potential().astype(float)
        remainder = self._remainder(self.potential - self.rest)
        if step:
            surprise = remainder - self.remainder - self.slope * elapsed
            self.slope = (remainder - self.remainder) / elapsed
            if self.adaptive:
                self.steps = self._next_interval(elapsed, surprise)
        self.remainder, self.last_step = remainder, step
        stepper.hold(remainder + self.slope * min(self.steps, elapsed) / 2)

    def _front_has_moved(self, elapsed: int, stepper: Stepper) -> bool:
        if not self.adaptive or elapsed % self.look_every:
            return False
        return bool(np.abs(stepper.potential() - self.potential).max() > MOVED * self.height)

    def _next_interval(self, elapsed: int, surprise: Array) -> int:
        missed = np.abs(surprise).max() * elapsed * self.step_ms / 2 / self.height
        factor = np.clip(np.sqrt(MISSED / (missed + 1e-12)), 0.5, 2)
        return max(round(min(elapsed * factor, LONGEST_MS / self.step_ms)), 1)

    def _remainder(self, v: Array) -> Array:
        operators, heart = self.operators, self.conductor.heart
        current = np.zeros(self.conductor.size)
        current[heart] = -(operators.intracellular @ v)
        self.outside = self.conductor.solve(current, self.tolerance, self.outside)
        self.solves += 1
        inflow = current[heart] - operators.intracellular @ self.outside[heart]
        return self.inverse_mass(operators.monodomain @ v + inflow)

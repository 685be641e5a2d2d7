"""The solve for the extracellular potential φ_e in the bidomain model, and its effect on V.

In the notation of `fem.operators`, the bidomain model is the monodomain one plus a remainder:

    V' = f - C⁻¹ A_m V + r,    r = C⁻¹ ((A_m - A_i) V - Sᵀ φ_e),    K φ_e = -S V

The elliptic equation covers heart and torso and is costly, so `BidomainCoupling` solves it only
every few steps. An implicit scheme may instead solve for V and φ_e together: see `implicit.system`.

Between two solves r is constant, at its value extrapolated to the middle of the interval. That is
second order, like following its slope, but overshoots half as far at the interval's end: it is
stable where the true operator is up to 3/2 of A_m, against 4/3. Beyond that, the growing error
shortens the interval until it is stable again.

In a moving heart, the cells stay coupled as they were at rest, and see φ_e where they now are. V is
then interpolated to the fixed grid and back, like φ_e. That blurs both alike, so the terms of r
still cancel across a wavefront, and the conduction velocity is kept.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from heartorso.fem.moving import MovingConductor
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.fem.warm_start import ProjectedGuess
from heartorso.numerics.linalg.block_csr import Product
from heartorso.runtime.arrays import Array
from heartorso.runtime.jit.compile import compiled
from heartorso.runtime.state import StateFields
from heartorso.solver.interfaces import TissueState
from heartorso.solver.problem import DiscreteProblem

Interval = float | Literal["auto"]


class Schedule(NamedTuple):
    """The rules by which an automatic interval ends."""

    change_fraction: float
    """φ_e is solved again once V has changed anywhere by this fraction of its amplitude."""
    check_time_scales: int
    """That change is looked for at this multiple of the cell's fastest time constant."""
    error_fraction: float
    """The target for the error that extrapolating r makes in V, over an interval's change in V."""


FACTORISED, ITERATIVE = Schedule(0.6, 1, 0.025), Schedule(0.85, 3, 0.05)
"""A factorised conductor is cheap, and so is solved about twice as often as a large one."""

WARNING_ERROR_FRACTION = 0.05
"""A fixed interval earns a warning if that relative error, over the whole run, exceeds this."""

MIN_CHANGE_FRACTION = 1e-3
"""This fraction of the amplitude is added to each change in V, so that rest needs no precision."""

MAX_INTERVAL_MS = 16.0

TOLERANCE = 5e-3
TOLERANCE_EVERY_STEP = 1e-7
"""The tolerance of the elliptic solver if the interval is 0. `TOLERANCE` holds otherwise."""


class BidomainCoupling:
    """Solves for the extracellular potential φ_e at intervals, and feeds it back to the membrane.

    An interval of "auto" adapts to the error of the extrapolation, and 0 means every step.
    """

    state_fields: StateFields = (
        *("interval_steps", "solves", "last_step", "error", "change", "guesses"),
        *("phi_e", "potential", "remainder", "slope"),
    )

    def __init__(
        self, problem: DiscreteProblem, conductor: VolumeConductor, interval_ms: Interval
    ) -> None:
        operators, ionic, step_ms = problem.operators, problem.ionic, problem.step_ms
        self.operators, self.conductor, self.interval_ms = operators, conductor, interval_ms
        self.step_ms, self.rest = step_ms, ionic.cell.rest[0]
        self.amplitude = ionic.cell.amplitude
        # Single precision rounds far less than an iterative solve at intervals errs.
        dtype = float if conductor.is_direct or interval_ms == 0 else np.float32
        self.difference = Product(operators.monodomain - conductor.intracellular_stiffness, dtype)
        self.source = Product(conductor.source, dtype)
        self.source_transposed = Product(conductor.source.T.tocsr(), dtype)
        self.schedule = FACTORISED if conductor.is_direct else ITERATIVE
        thickening = 1.0 if operators.thickening is None else float(operators.thickening.min())
        check_ms = self.schedule.check_time_scales * thickening * ionic.time_scale_ms
        self.check_every = max(round(check_ms / step_ms), 1)
        first_ms = ionic.time_scale_ms if interval_ms == "auto" else interval_ms
        self.interval_steps = max(round(first_ms / step_ms), 1)
        self.tolerance = TOLERANCE_EVERY_STEP if interval_ms == 0 else TOLERANCE
        self.solves = self.last_step = 0
        self.error = self.change = 0.0
        self.phi_e = np.zeros(conductor.size)
        """The extracellular potential of the last solve. In a moving heart, it is the weighted
        potentials of the configurations in effect, joined end to end."""
        self.guesses: defaultdict[int, ProjectedGuess] = defaultdict(ProjectedGuess)
        """The solver's initial guess for each configuration in effect. A still heart has only 0."""
        self.potential = self.remainder = self.slope = np.zeros(len(operators.lumped))

    def update(
        self, step: int, tissue: TissueState, hold: Callable[[Array], None], time_ms: float
    ) -> None:
        """Solve for φ_e if that is due before this step, and pass the new remainder to `hold`."""
        elapsed = step - self.last_step
        if step and elapsed < self.interval_steps and not self._front_has_moved(elapsed, tissue):
            return
        potential = tissue.potential().astype(float)
        remainder = self._remainder(potential - self.rest, time_ms)
        if step:
            defect = remainder - self.remainder - self.slope * elapsed
            self._adapt_interval(elapsed, defect, potential - self.potential)
            self.slope = (remainder - self.remainder) / elapsed
        self.potential, self.remainder, self.last_step = potential, remainder, step
        hold(remainder + self.slope * min(self.interval_steps, elapsed) / 2)

    @property
    def warnings(self) -> list[str]:
        """A warning if the case's fixed interval proved too long."""
        if self.interval_ms == "auto" or self.error <= WARNING_ERROR_FRACTION * self.change:
            return []
        return [
            f"solver.coupling_ms = {self.interval_ms:g} is too long for the torso to follow the "
            'heart, so the result may be several percent off. Lower it, or set it to "auto".'
        ]

    def _front_has_moved(self, elapsed: int, tissue: TissueState) -> bool:
        if self.interval_ms != "auto" or elapsed % self.check_every:
            return False
        threshold = self.schedule.change_fraction * self.amplitude
        return bool(_count_changed(tissue.potential(), self.potential, threshold))

    def _adapt_interval(self, elapsed: int, defect: Array, increment: Array) -> None:
        """Compare the extrapolation's error with the change in V, and choose the next interval."""
        error = self._rms(defect) * elapsed * self.step_ms / 2
        change = self._rms(increment) + MIN_CHANGE_FRACTION * self.amplitude
        self.error, self.change = self.error + error, self.change + change
        if self.interval_ms == "auto":
            allowed = self.schedule.error_fraction * change
            factor = np.clip(np.sqrt(allowed / (error + 1e-30)), 0.5, 2)
            steps = min(elapsed * factor, MAX_INTERVAL_MS / self.step_ms)
            self.interval_steps = max(round(steps), 1)

    def _rms(self, values: Array) -> float:
        return float(np.sqrt(np.average(values**2, weights=self.operators.lumped)))

    def _remainder(self, v: Array, time_ms: float) -> Array:
        """Solve for φ_e and return r, given the transmembrane potential above rest."""
        if moving := self.operators.moving_conductor:
            v, phi_e = self._solve_moving(moving, v, time_ms)
        else:
            phi_e = self.phi_e = self._solve_phi_e(0, self.conductor, -(self.source @ v))
        return self.operators.inverse_mass(self.difference @ v - self.source_transposed @ phi_e)

    def _solve_phi_e(self, number: int, conductor: VolumeConductor, current: Array) -> Array:
        """Solve K φ_e = current, starting from the earlier solutions of that configuration."""
        self.solves += 1
        return self.guesses[number].solve(conductor, current, self.tolerance)

    def _solve_moving(
        self, moving: MovingConductor, v: Array, time_ms: float
    ) -> tuple[Array, Array]:
        """Solve for φ_e in a moving heart. Return V and φ_e, interpolated from the fixed grid."""
        v_tissue, phi_e_tissue, parts = np.zeros(len(v)), np.zeros(self.conductor.size), []
        weights = dict(moving.at(time_ms))
        for number in self.guesses.keys() - weights.keys():
            del self.guesses[number]
        for number, weight in weights.items():
            configuration = moving[number]
            phi_e = self._solve_phi_e(number, configuration.conductor, configuration.current(v))
            v_tissue += weight * (configuration.to_tissue @ (configuration.to_grid @ v))
            on_tissue = configuration.to_tissue @ phi_e[configuration.conductor.heart]
            phi_e_tissue[self.conductor.heart] += weight * on_tissue
            parts.append(weight * phi_e)
        self.phi_e = np.concatenate(parts)
        return v_tissue, phi_e_tissue


@compiled()
def _count_changed(now: Array, before: Array, threshold: float) -> int:
    count = 0
    for node in range(len(now)):
        count += abs(now[node] - before[node]) > threshold
    return count

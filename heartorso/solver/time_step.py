"""The choice of the time step, and the messages for a step that proves too long."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from heartorso.errors import ComputationError, InputError
from heartorso.fem.operators import Operators
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.numerics.schemes import Scheme
from heartorso.runtime.arrays import Array
from heartorso.solver.ionic_field import IonicField
from heartorso.solver.problem import DiscreteProblem, Problem
from heartorso.solver.settings import TimeStepping
from heartorso.solver.stability import reaction_limit_ms, stability_warning

STEPS_PER_TIME_SCALE = 3
"""Explicit steps in the cell's fastest time constant. Conduction velocity is then within 1 %."""

TAU_FOOT_FRACTION = 3 / 8
"""This fraction of the time constant of the action potential's foot also counts as a time constant.
It is the shorter one in models whose sodium gate, and not the potential, limits the upstroke."""

STEPS_BY_ORDER = {1: 20, 2: 4, 3: 3}
"""Steps in that time constant for a named scheme, by order. Velocity is then within about 0.5 %."""

MAX_STIMULUS_FRACTION = 0.1
"""No source adds more than this fraction of the action potential's amplitude in one step."""

SAFETY_FACTOR = 0.9
"""An automatic step is at most this fraction of the limit of stability."""

MAX_STEPS = 1e9

BLOW_UP_FACTOR = 10.0
"""A gate or concentration has diverged at this multiple of its resting value, or of 1 if larger."""


@dataclass(frozen=True)
class TimeStep:
    """The time step of a run, with the limit of stability and the step that "auto" gives."""

    ms: float
    stable_ms: float
    advised_ms: float
    coasting_ms: float = 0.0
    """The longest time over which calm tissue may keep its currents, and stay stable."""

    @property
    def is_stable(self) -> bool:
        """Whether the step is within the known limit of stability."""
        return self.ms <= self.stable_ms

    @property
    def warnings(self) -> list[str]:
        """A warning if the step is beyond the limit of stability."""
        if self.is_stable:
            return []
        return [f"{stability_warning('time.step_ms', self.ms, self.stable_ms)} {self.cure}"]

    def failure(self, fault: str) -> ComputationError:
        """Make the error for a failed run: the fault, the limit if it is exceeded, and the cure."""
        limit = "" if self.is_stable else f" The limit of stability is {self.stable_ms:.2g} ms."
        return ComputationError(f"{fault}{limit} {self.cure}")

    @property
    def cure(self) -> str:
        """The advice on what to change."""
        if self.ms > self.advised_ms:
            return f'Set time.step_ms to {self.advised_ms:.2g} or less, or to "auto".'
        return (
            f"Set time.step_ms below {self.ms:.2g}, weaken the stimuli and initial states, "
            'lower solver.coupling_ms, or choose a time.scheme for stiff cells, such as "rl2".'
        )


def choose_step(problem: Problem) -> TimeStep:
    """Take the stated time step, or else the longest that is both stable and accurate."""
    stepping, duration_ms = problem.stepping, problem.protocol.duration_ms
    reaction, diffusion = _fastest_rates(stepping, problem.operators, problem.ionic)
    factors = np.ones(1) if problem.operators.thickening is None else problem.operators.thickening
    fastest = reaction + float(factors.max()) * diffusion
    stable = 1 / fastest if fastest else np.inf
    accurate = accurate_step_ms(problem.ionic, stepping.scheme, float(factors.min()))
    limits = [SAFETY_FACTOR * stable, accurate]
    rates = [source.max_rate_per_ms for source in problem.sources]
    limits += [MAX_STIMULUS_FRACTION / rate for rate in rates if rate]
    # A whole number of steps to the millisecond puts the ECG's samples on steps.
    advised = 1 / float(np.ceil(1 / min(limits) - 1e-9))
    step_ms = advised if stepping.step_ms == "auto" else stepping.step_ms
    if duration_ms / step_ms > MAX_STEPS:
        raise InputError(
            f"{duration_ms:g} ms in steps of {step_ms:.2g} ms would never finish. Lower "
            "time.duration_ms, or allow a longer step: check time.step_ms, mesh.spacing_mm and the "
            "units of the speeds, time constants and stimuli."
        )
    # Coasting is a step of Euler's method, which is stable for twice as long. The reaction sets no
    # limit, since a cell whose rate changes quickly is not calm.
    coasting_ms = 2 * SAFETY_FACTOR / diffusion if diffusion else np.inf
    return TimeStep(step_ms, stable, advised, coasting_ms)


def accurate_step_ms(
    ionic: IonicField, scheme: Scheme | None = None, thickening: float = 1
) -> float:
    """Return the longest step at which a scheme resolves the cells' upstroke."""
    steps = STEPS_BY_ORDER[min(scheme.order, 3)] if scheme else STEPS_PER_TIME_SCALE
    fastest_ms = min(ionic.time_scale_ms, TAU_FOOT_FRACTION * ionic.tau_foot_ms)
    return min(thickening * fastest_ms / steps, ionic.max_step_ms)


def describe_blow_up(problem: DiscreteProblem, state: Array, time_ms: float) -> str:
    """Say where the potential blew up, and which other variables diverged there."""
    cell, mesh = problem.ionic.cell, problem.operators.mesh
    distance = np.abs(state[0] - cell.rest[0])
    points = mesh.points[:, : mesh.dim]
    worst = np.flatnonzero(~(distance < np.nanmax(distance, initial=0)))
    node = worst[np.linalg.norm(points[worst] - points[worst].mean(axis=0), axis=1).argmin()]
    diverged = ~(np.abs(state[:, node]) < BLOW_UP_FACTOR * np.maximum(np.abs(cell.rest), 1))
    others = ", ".join(name for name, bad in zip(cell.states[1:], diverged[1:], strict=True) if bad)
    return (
        f"The membrane potential {cell.states[0]}{f' (and with it {others})' * bool(others)} "
        f"blew up at {time_ms:.4g} ms, at ({', '.join(f'{x:.1f}' for x in points[node])}) mm, "
        f"with a step of {problem.step_ms:.3g} ms."
    )


def _fastest_rates(
    stepping: TimeStepping, operators: Operators, ionic: IonicField
) -> tuple[float, float]:
    """Return the inverse of the stable step, for the stiffest cell alone and for the diffusion."""
    scheme = stepping.scheme
    rate = 1 / min(reaction_limit_ms(kind, scheme) for kind in ionic.cell_types)
    diffusion_limit = scheme.diffusion_limit if scheme else 1.0
    if np.isinf(diffusion_limit):
        return rate, 0.0
    conductor = None if stepping.coupling_ms is None else operators.conductor
    find = partial(_largest_eigenvalue, operators, conductor)
    key = conductor and conductor.memo.key
    return rate, operators.memo.cached("fastest diffusion", key, find) / diffusion_limit


def _largest_eigenvalue(operators: Operators, conductor: VolumeConductor | None) -> float:
    """Estimate the largest eigenvalue of the stiffness over the mass, erring a little high."""
    # The bidomain's true operator lies between the monodomain's and the intracellular one.
    stiffness = (
        operators.corrected_intracellular(conductor) if conductor else operators.corrected_stiffness
    )
    mass, size = operators.mass, len(operators.lumped)
    inverse = LinearOperator((size, size), operators.inverse_mass, dtype=float)
    start = np.random.default_rng(0).standard_normal(size)
    largest = eigsh(stiffness, 1, mass, Minv=inverse, v0=start, tol=0.02, return_eigenvectors=False)
    return 1.02 * float(largest[0])

"""The time loop of the reaction-diffusion models: take a step, check it, and sample it."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from heartorso.errors import ComputationError
from heartorso.runtime.context import RunContext
from heartorso.solver.adaptive.integrator import AdaptiveIntegrator
from heartorso.solver.forecast import forecast_s, with_forecast
from heartorso.solver.integrator import TimeIntegrator, make_integrator
from heartorso.solver.problem import DiscreteProblem, Problem, Solution
from heartorso.solver.run_length import RunLength
from heartorso.solver.sampling import Probe, ProblemSignature, Sampler
from heartorso.solver.time_step import choose_step, describe_blow_up

STAGE = "Solving the beat"

STEPS_PER_REPORT = 10


def integrate(problem: Problem, probes: Sequence[Probe], context: RunContext) -> Solution:
    """Integrate a problem from time zero to the end of its protocol, while the probes watch."""
    context.progress(STAGE, 0)
    with context.stage("stepper"):
        loop = TimeLoop(problem, probes)
    integrator, adaptive, checkpointer = loop.integrator, loop.adaptive, context.checkpointer
    # An adaptive run does not defer signals to the next step: the mesher may run for long, and
    # would report a signal as its own failure.
    with closing(adaptive) if adaptive else checkpointer.stepping():
        checkpointer.attach("loop", loop)
        loop.run(context)
        checkpointer.detach("loop")
    context.progress(loop.stage, 1)
    for probe in probes:
        probe.finish(integrator.tissue)
    of_sources = [text for source in integrator.sources for text in source.warnings(loop.end_ms)]
    return Solution(
        scheme=problem.stepping.scheme_name,
        warnings=(*loop.step.warnings, *integrator.warnings, *of_sources, *loop.length.warnings),
        variables=integrator.variables(),
        duration_ms=loop.length.duration_ms,
        ended_at_rest=loop.length.at_rest,
        steps=loop.steps,
        step_ms=loop.step.ms,
        time_error_mv=integrator.time_error_mv,
        torso_solves=integrator.torso_solves,
        kernel=integrator.kernel,
        precision=integrator.precision,
        adaptation=vars(adaptive.adaptation) if adaptive else {"remeshes": 0},
    )


class TimeLoop:
    """A time integrator with its probes: all that a checkpoint must hold of a run under way."""

    state_fields = (
        *("signature", "steps", "end_ms", "length"),
        *("integrator", "mesh_span_ms", "sampler"),
    )

    def __init__(self, problem: Problem, probes: Sequence[Probe]) -> None:
        operators, ionic = problem.operators, problem.ionic
        self.step, duration_ms = choose_step(problem), problem.protocol.duration_ms
        self.discrete = DiscreteProblem(
            problem.stepping, operators, ionic, self.step.ms, self.step.coasting_ms
        )
        """The problem on the mesh on which the steps are now taken."""
        adapts = problem.discretisation.mesh.adapts
        self.adaptive = AdaptiveIntegrator(problem, self.discrete) if adapts else None
        self.integrator: TimeIntegrator = self.adaptive or make_integrator(
            self.discrete, problem.sources, (0.0, duration_ms)
        )
        self.signature = ProblemSignature(operators, ionic, self.step.ms)
        self.sampler, self.steps, self.end_ms = Sampler(probes, duration_ms), 0, 0.0
        self.length = RunLength(problem.protocol, ionic, [self.integrator, self.sampler])
        self.stage = with_forecast(STAGE, forecast_s(self.discrete, duration_ms))
        self.span_ms: tuple[float, float] | None = None

    @property
    def mesh_span_ms(self) -> tuple[float, float] | None:
        """The interval in which the present adapted mesh began. Setting it informs the probes."""
        return self.span_ms

    @mesh_span_ms.setter
    def mesh_span_ms(self, span_ms: tuple[float, float] | None) -> None:
        if self.adaptive and span_ms:
            self.discrete, self.span_ms = self.adaptive.discrete, span_ms
            for probe in self.sampler.probes:
                probe.on_remesh(span_ms, self.discrete.operators, self.discrete.ionic)

    def run(self, context: RunContext) -> None:
        """Take the remaining steps, and add the cure to a failure that the step may have caused."""
        try:
            with np.errstate(all="ignore"):
                blow_up = self._advance(context)
        except ComputationError as error:
            if self.step.is_stable:
                raise
            raise self.step.failure(str(error)) from error
        if blow_up:
            raise self.step.failure(blow_up)

    def _advance(self, context: RunContext) -> str | None:
        """Step to the end and return None, or stop at a blow-up and return its description."""
        integrator, adaptive = self.integrator, self.adaptive
        for start_ms, end_ms in integrator:
            if adaptive and adaptive.discrete is not self.discrete:
                self.mesh_span_ms = adaptive.span_ms
            on_mesh = adaptive.interval if adaptive else integrator
            if integrator.blown_up():
                return describe_blow_up(self.discrete, on_mesh.variables(), end_ms)
            if self.steps % STEPS_PER_REPORT == 0:
                context.progress(self.stage, min(end_ms / self.length.duration_ms, 1))
            self._sample(on_mesh, start_ms, end_ms)
            self.steps, self.end_ms = self.steps + 1, end_ms
            is_last = end_ms > self.length.duration_ms - 1e-6 * self.step.ms
            context.checkpointer.maybe_save(end_ms, is_last)
        return None

    def _sample(self, on_mesh: TimeIntegrator, start_ms: float, end_ms: float) -> None:
        """Extend the run if it must be, and give each probe its samples within the last step."""
        sampler, coupling = self.sampler, self.integrator.coupling
        while (part := (self.length.next_ms - start_ms) / (end_ms - start_ms)) <= 1 + 1e-6:
            self.length.check(self.integrator.tissue.potential(fraction=min(np.round(part, 9), 1)))
        if coupling and coupling.last_step == self.steps:
            for probe in sampler.probes:
                probe.on_torso_solve(start_ms, coupling.phi_e)
        for k, probe in enumerate(sampler.probes):
            tissue = (on_mesh if probe.on_adapted_mesh else self.integrator).tissue
            while (part := (sampler.next_ms(k) - start_ms) / (end_ms - start_ms)) <= 1 + 1e-6:
                sampler.sample(k, tissue.potential(fraction=min(np.round(part, 9), 1)))

"""The default time integrator: explicit steps of equal length."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from math import ceil

import numpy as np

from heartorso.runtime.arrays import Array
from heartorso.runtime.state import StateFields
from heartorso.solver.coupling import BidomainCoupling
from heartorso.solver.explicit.compiled import CompiledStepper
from heartorso.solver.explicit.reference import SparseStepper, Stepper
from heartorso.solver.interfaces import Source, SourceSchedule
from heartorso.solver.problem import DiscreteProblem

MIN_SINGLE_STEP_MS = 0.02
"""The shortest step in single precision. Below it, rounding swamps the change of a slow gate."""

MIN_MIXED_STEP_MS = 0.004
"""The shortest such step for biophysical models, of which only V is kept in single precision."""


class ExplicitIntegrator:
    """A `TimeIntegrator` for the explicit scheme that `explicit.reference` describes.

    Its stepper solves the monodomain equation. In the bidomain model, `BidomainCoupling` adds the
    effect of the extracellular potential.
    """

    time_error_mv = None
    state_fields: StateFields = ("steps", "tissue", "coupling", "sources")

    def __init__(
        self, problem: DiscreteProblem, sources: Sequence[Source], span_ms: tuple[float, float]
    ) -> None:
        stepping, operators, ionic = problem.stepping, problem.operators, problem.ionic
        self.sources, self.step_ms, self.start_ms = sources, problem.step_ms, span_ms[0]
        self.schedule, self.steps = SourceSchedule(sources), 0
        self.extend_to(span_ms[1])
        self.kernel = stepping.kernel if ionic.cell.compiles else "scipy"
        self.precision = _precision(problem, self.kernel)
        dtype = np.float32 if self.precision == "single" else np.float64
        self.tissue: Stepper = (
            SparseStepper(operators, ionic, self.step_ms, dtype)
            if self.kernel == "scipy"
            else CompiledStepper(operators, ionic, self.step_ms, dtype, *_long_steps_ms(problem))
        )
        self.coupling = None
        if stepping.coupling_ms is not None and operators.conductor:
            self.coupling = BidomainCoupling(problem, operators.conductor, stepping.coupling_ms)

    @property
    def torso_solves(self) -> int:
        """The number of solves for the extracellular potential so far."""
        return self.coupling.solves if self.coupling else 0

    @property
    def warnings(self) -> list[str]:
        """The coupling's warnings."""
        return self.coupling.warnings if self.coupling else []

    def extend_to(self, end_ms: float) -> None:
        """Take as many steps as reach this time."""
        self.total_steps = ceil((end_ms - self.start_ms) / self.step_ms - 1e-6)

    def blown_up(self) -> bool:
        """Tell whether the potential left its plausible range in the last step."""
        return self.tissue.blown_up()

    def variables(self) -> Array:
        """Return all state variables, with shape (variables, nodes)."""
        return self.tissue.variables()

    def __iter__(self) -> Iterator[tuple[float, float]]:
        with closing(self.tissue) as stepper:
            while (n := self.steps) < self.total_steps:
                start_ms, end_ms = (self.start_ms + k * self.step_ms for k in (n, n + 1))
                if self.coupling:
                    self.coupling.update(n, stepper, stepper.hold, start_ms)
                sources = self.schedule.during(start_ms, end_ms)
                for source in sources:
                    source.observe(start_ms, stepper)
                currents = [source.current(start_ms, end_ms, stepper) for source in sources]
                stepper.step(start_ms, [current for current in currents if current])
                self.steps += 1
                yield start_ms, end_ms


def _precision(problem: DiscreteProblem, kernel: str) -> str:
    """Resolve "auto": single precision where the kernel, the cell model and the step allow it."""
    if problem.stepping.precision != "auto":
        return problem.stepping.precision
    cell = problem.ionic.cell
    if not problem.ionic.is_biophysical:
        suffices = problem.step_ms >= MIN_SINGLE_STEP_MS
    else:
        suffices = cell.single_precision and problem.step_ms >= MIN_MIXED_STEP_MS
    return "single" if suffices and kernel == "compiled" else "double"


def _long_steps_ms(problem: DiscreteProblem) -> tuple[float, float]:
    """Return the longest reaction step of slowly changing cells, and how long tissue may coast.

    Both are 0 if the case states its step or double precision. Only biophysical models take long
    reaction steps.
    """
    stepping, ionic = problem.stepping, problem.ionic
    if stepping.step_ms != "auto" or stepping.precision == "double":
        return 0.0, 0.0
    return ionic.multirate_limit_ms if ionic.is_biophysical else 0.0, problem.coasting_ms

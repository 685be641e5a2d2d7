"""The problem that the equations are given, and the solution that they return."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from heartorso.fem.adapt.gradient_recovery import GradientRecovery
from heartorso.fem.operators import Operators
from heartorso.fem.settings import Discretisation
from heartorso.physiology.heart import Heart
from heartorso.physiology.protocol import PacingProtocol
from heartorso.runtime.arrays import Array
from heartorso.solver.interfaces import Source
from heartorso.solver.ionic_field import IonicField
from heartorso.solver.settings import TimeStepping


@dataclass(frozen=True, eq=False)
class Problem:
    """An initial-value problem: a discretised heart, its cells, and the currents that excite it."""

    heart: Heart
    discretisation: Discretisation
    operators: Operators
    ionic: IonicField
    protocol: PacingProtocol
    sources: Sequence[Source]
    """The protocol's currents on this mesh. They have state, and so serve one run."""
    stepping: TimeStepping


@dataclass(frozen=True, eq=False)
class DiscreteProblem:
    """The equations on one mesh with one time step, as a time integrator takes them."""

    stepping: TimeStepping
    operators: Operators
    ionic: IonicField
    step_ms: float
    coasting_ms: float = 0.0
    """The longest time over which calm tissue may keep its currents, and stay stable."""

    @cached_property
    def gradient_recovery(self) -> GradientRecovery:
        """The gradient recovery on this mesh's viable tissue, which only adaptation needs."""
        return GradientRecovery(self.operators)

    def starting_from(self, state: Array) -> Self:
        """Return the problem with exactly this initial state, shaped (variables, nodes)."""
        return replace(self, ionic=replace(self.ionic, base_state=state, overrides=()))


@dataclass(frozen=True)
class Solution:
    """What the solver did, and the state in which it ended. The probes hold all else."""

    scheme: str
    warnings: tuple[str, ...]
    variables: Array = field(repr=False)
    """The state variables at the end, with shape (variables, nodes)."""
    duration_ms: float
    ended_at_rest: bool
    """Whether the run waited for the tissue to rest, and it did."""
    steps: int = 0
    step_ms: float = 0.0
    time_error_mv: float | None = None
    torso_solves: int = 0
    kernel: str = "compiled"
    precision: str = "double"
    adaptation: dict[str, Any] = field(default_factory=lambda: {"remeshes": 0})
    """The summary's entries on adapted meshes."""

    @property
    def summary(self) -> dict[str, Any]:
        """The solver's entries in summary.json."""
        other = "variables", "adaptation", "warnings"
        entries = {key: value for key, value in vars(self).items() if key not in other}
        return entries | self.adaptation

"""The two ways through time: the default scheme, and any scheme that a case names."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Protocol

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.errors import InputError, suggestion
from heartorso.fem import Operators
from heartorso.fem.linear import is_direct
from heartorso.schemes import SCHEMES, Scheme, stretches
from heartorso.solver.compiled import CompiledStepper
from heartorso.solver.coupling import Coupling
from heartorso.solver.limits import calm_limit_ms
from heartorso.solver.membrane import Membrane
from heartorso.solver.recent import Recent
from heartorso.solver.sources import Source
from heartorso.solver.stepper import SparseStepper, Stepper, Tissue
from heartorso.solver.system import HeartSystem

SHORTEST_SINGLE_MS = 0.02
"""With shorter steps, the change of a slow gate drowns in the rounding of single precision."""

SHORTEST_IONIC_SINGLE_MS = 0.004
"""The same for the potential, since an ionic model keeps all else in double precision."""

INSTANT_MS = 1e-9

IMPLICIT = "rl3"
"""At the default scheme's step it is at least as accurate, and as stable on stiff gates."""


def scheme_name(case: Case) -> str:
    """Simplices may be small and quadratic elements are stiff, so their diffusion is implicit."""
    name = case.time.scheme.lower()
    return IMPLICIT if name == "auto" and not case.mesh.is_plain_grid else name


def named_scheme(case: Case) -> Scheme | None:
    """The scheme of a case, or None for the default one."""
    name = scheme_name(case)
    if name == "auto":
        return None
    usable = ["auto", *(known for known, scheme in SCHEMES.items() if scheme.in_tissue)]
    if name not in usable:
        problem = "is for single cells only" if name in SCHEMES else "is no scheme"
        raise InputError(f"time.scheme: {name!r} {problem}. {suggestion(name, usable)}")
    for key, value in (("kernel", "compiled"), ("precision", "single")):
        if getattr(case.solver, key) == value:
            raise InputError(
                f'solver.{key} = "{value}" serves only time.scheme = "auto" on the grid\'s linear '
                f"boxes. This case runs {name} in SciPy, in double precision. Remove the key."
            )
    if case.mesh.adapts and np.isfinite(SCHEMES[name].diffusion_limit):
        raise InputError(
            f"time.scheme: {name!r} is explicit in the diffusion, which the thin elements of an "
            'adaptive mesh do not allow. Use "auto", or an implicit scheme such as "sbdf2".'
        )
    return SCHEMES[name]


class March(Protocol):
    kernel: str
    precision: str
    coupling: Coupling | None
    sources: Sequence[Source]

    @property
    def warnings(self) -> list[str]: ...

    @property
    def tissue(self) -> Tissue: ...

    @property
    def torso_solves(self) -> int: ...

    @property
    def time_error_mv(self) -> float | None:
        """The scheme's own estimate of its largest error in the potential, if it has one."""

    def blown_up(self) -> bool:
        """Whether the potential escaped in the last step."""

    def variables(self) -> Array:
        """Every one, at every node."""

    def __iter__(self) -> Iterator[tuple[float, float]]:
        """Take one step after another, and give the start and the end of each."""


class DefaultMarch:
    """Equal explicit steps, with the torso solved now and then."""

    time_error_mv = None

    def __init__(
        self,
        case: Case,
        operators: Operators,
        membrane: Membrane,
        sources: Sequence[Source],
        step_ms: float,
        span_ms: tuple[float, float],
    ) -> None:
        self.sources, self.step_ms, self.start_ms = sources, step_ms, span_ms[0]
        self.steps = ceil((span_ms[1] - span_ms[0]) / step_ms - 1e-6)
        self.kernel = _kernel(case, membrane)
        self.precision = _precision(case, membrane, step_ms, self.kernel)
        longest_ms = _longest_ms(case, membrane, self.kernel)
        self.tissue = make_stepper(
            operators, membrane, step_ms, self.kernel, self.precision, longest_ms
        )
        self.coupling = None
        if case.tissue.model == "bidomain" and operators.conductor:
            interval = case.solver.coupling_ms
            self.coupling = Coupling(operators, operators.conductor, membrane, step_ms, interval)

    @property
    def torso_solves(self) -> int:
        return self.coupling.solves if self.coupling else 0

    @property
    def warnings(self) -> list[str]:
        return self.coupling.warnings if self.coupling else []

    def blown_up(self) -> bool:
        return self.tissue.blown_up()

    def variables(self) -> Array:
        return self.tissue.variables()

    def __iter__(self) -> Iterator[tuple[float, float]]:
        with closing(self.tissue) as stepper:
            for n in range(self.steps):
                start_ms, end_ms = (self.start_ms + k * self.step_ms for k in (n, n + 1))
                if self.coupling:
                    self.coupling.refresh(n, stepper, stepper.hold, start_ms)
                for source in self.sources:
                    source.observe(start_ms, stepper)
                drives = [source.drive(start_ms, end_ms, stepper) for source in self.sources]
                stepper.step(start_ms, [drive for drive in drives if drive])
                yield start_ms, end_ms


class SchemeMarch:
    """A named scheme, started anew at each edge of a stimulus so that it keeps its order."""

    kernel, precision = "scipy", "double"

    def __init__(
        self,
        case: Case,
        operators: Operators,
        membrane: Membrane,
        sources: Sequence[Source],
        step_ms: float,
        span_ms: tuple[float, float],
        scheme: Scheme,
    ) -> None:
        self.membrane, self.sources, self.step_ms, self.scheme = membrane, sources, step_ms, scheme
        self.start_ms, self.end_ms = span_ms
        self.tissue = Recent(membrane, scheme.order + 1, self.start_ms)
        self.state = membrane.initial
        self.held = np.zeros(len(operators.lumped))
        self.time_error_mv: float | None = None

        conductor = operators.conductor if case.tissue.model == "bidomain" else None
        interval, self.coupling = case.solver.coupling_ms, None
        # A scheme that was asked for by name is to show its order.
        if conductor and interval == "auto" and case.time.scheme.lower() != "auto":
            cheap = is_direct(conductor.size + len(self.held), conductor.dim)
            interval = 0 if cheap else interval
        if conductor and (interval or operators.poses):
            self.coupling = Coupling(operators, conductor, membrane, step_ms, interval)
        inside = None if self.coupling else conductor
        self.system = HeartSystem(operators, inside, membrane, self._forcing)

    @property
    def torso_solves(self) -> int:
        return self.coupling.solves if self.coupling else self.system.solves

    @property
    def warnings(self) -> list[str]:
        return self.coupling.warnings if self.coupling else []

    def blown_up(self) -> bool:
        return self.membrane.has_escaped(self.state[0])

    def variables(self) -> Array:
        return self.state

    def __iter__(self) -> Iterator[tuple[float, float]]:
        y, taken, carried_mv = self.membrane.initial, 0, 0.0
        edges_ms = [edge for source in self.sources for edge in source.edges_ms]
        for times in stretches(edges_ms, self.end_ms, self.step_ms, self.start_ms):
            self.stretch_ms, gap_mv = (times[0], times[-1]), 0.0
            self.tissue.break_off()
            states = self.scheme.steps(self.system, times, y)
            for start_ms, end_ms in pairwise(times.tolist()):
                if self.coupling:
                    self.coupling.refresh(taken, self.tissue, self._hold, start_ms)
                for source in self.sources:
                    source.observe(start_ms, self.tissue)
                y, error = next(states)
                self.state = y
                self.tissue.add(end_ms, y[0])
                taken += 1
                if error is not None:
                    gap_mv = self.membrane.cell.mv_per_unit * float(np.abs(error[0]).max())
                    self.time_error_mv = max(self.time_error_mv or 0, carried_mv + gap_mv)
                yield start_ms, end_ms
            # A restart forgets the gap, but not the error that it stood for.
            carried_mv += gap_mv

    def _hold(self, rate: Array) -> None:
        self.held = rate

    def _forcing(self, time_ms: float, potential: Array) -> Array:
        """The sources' mean over an instant of this stretch, so an edge is seen from within."""
        first, last = self.stretch_ms
        start_ms = min(max(time_ms - INSTANT_MS / 2, first + INSTANT_MS), last - 2 * INSTANT_MS)
        rate, trial = self.held.copy(), Trial(potential, self.tissue)
        for source in self.sources:
            if drive := source.drive(start_ms, start_ms + INSTANT_MS, trial):
                rate[drive[0]] += drive[1]
        return rate


@dataclass(frozen=True, eq=False)
class Trial:
    """The tissue at a potential that a scheme is trying out."""

    values: Array
    accepted: Tissue

    def potential(self, nodes: Array | slice = slice(None), share: float = 1.0) -> Array:
        return self.values[nodes]

    def crossings(self) -> tuple[Array, Array]:
        return self.accepted.crossings()


def make_march(
    case: Case,
    operators: Operators,
    membrane: Membrane,
    sources: Sequence[Source],
    step_ms: float,
    span_ms: tuple[float, float],
) -> March:
    problem = case, operators, membrane, sources, step_ms, span_ms
    return (
        SchemeMarch(*problem, scheme) if (scheme := named_scheme(case)) else DefaultMarch(*problem)
    )


def make_stepper(
    operators: Operators,
    membrane: Membrane,
    step_ms: float,
    kernel: str,
    precision: str,
    longest_ms: float = 0.0,
) -> Stepper:
    dtype = np.float32 if precision == "single" else np.float64
    if kernel == "scipy":
        return SparseStepper(operators, membrane, step_ms, dtype)
    return CompiledStepper(operators, membrane, step_ms, dtype, longest_ms)


def _kernel(case: Case, membrane: Membrane) -> str:
    if not membrane.cell.compiles:
        return "scipy"
    if case.solver.kernel != "auto":
        return case.solver.kernel
    return "scipy" if case.solver.mass == "consistent" else "compiled"


def _precision(case: Case, membrane: Membrane, step_ms: float, kernel: str) -> str:
    if case.solver.precision != "auto":
        return case.solver.precision
    cell = membrane.cell
    if cell.normalised:
        enough = step_ms >= SHORTEST_SINGLE_MS
    else:
        enough = cell.single_precision and step_ms >= SHORTEST_IONIC_SINGLE_MS
    return "single" if enough and kernel == "compiled" else "double"


def _longest_ms(case: Case, membrane: Membrane, kernel: str) -> float:
    """The step of calm ionic cells. A case that names its step, or double precision, has none."""
    exact = case.time.step_ms != "auto" or case.solver.precision == "double"
    if exact or kernel == "scipy" or membrane.cell.normalised:
        return 0.0
    return min(map(calm_limit_ms, membrane.kinds))

"""The time loop: sources excite the tissue, the torso answers, and probes watch."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from math import ceil
from typing import Protocol

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.fem import Operators
from heartorso.progress import Progress, silent
from heartorso.solver.compiled import CompiledStepper
from heartorso.solver.coupling import Coupling
from heartorso.solver.membrane import Membrane
from heartorso.solver.sources import Source
from heartorso.solver.stability import choose_step, refuse_blow_up
from heartorso.solver.stepper import SparseStepper, Stepper, Tissue

STAGE = "Solving the beat"

CHECK_EVERY = 10
"""Steps between two looks for a blow-up."""

SHORTEST_SINGLE_MS = 0.02
"""With shorter steps, the change of a slow gate drowns in the rounding of single precision."""


class Probe(Protocol):
    """The fifth seam: it sees the tissue as time passes, and keeps only what it needs."""

    @property
    def times_ms(self) -> Array:
        """When it wants to look, in rising order."""

    def sample(self, time_ms: float, potential: Array) -> None: ...

    def finish(self, tissue: Tissue) -> None: ...


@dataclass(frozen=True)
class Outcome:
    steps: int
    step_ms: float
    torso_solves: int
    kernel: str
    precision: str
    warnings: tuple[str, ...]


def integrate(
    case: Case,
    operators: Operators,
    membrane: Membrane,
    sources: Sequence[Source],
    probes: Sequence[Probe],
    progress: Progress = silent,
) -> Outcome:
    progress(STAGE, 0)
    step = choose_step(case, operators, membrane, sources)
    dt, steps = step.ms, ceil(case.time.duration_ms / step.ms - 1e-6)
    kernel, precision = _kernel(case), _precision(case, dt)
    coupling = None
    if case.tissue.model == "bidomain" and operators.conductor:
        coupling = Coupling(operators, operators.conductor, membrane, dt, case.solver.coupling_ms)
    seen = [0] * len(probes)

    stepper = make_stepper(operators, membrane, dt, kernel, precision)
    with closing(stepper), np.errstate(all="ignore"):
        for n in range(steps):
            start_ms, end_ms = n * dt, (n + 1) * dt
            if coupling:
                coupling.refresh(n, stepper)
            drives = [source.drive(start_ms, end_ms, stepper) for source in sources]
            stepper.step(start_ms, [drive for drive in drives if drive])
            if n % CHECK_EVERY == 0 or n == steps - 1 or dt > step.stable_ms:
                refuse_blow_up(stepper.potential(), end_ms, operators, membrane, step)
                progress(STAGE, (n + 1) / steps)
            for k, probe in enumerate(probes):
                while (
                    seen[k] < len(probe.times_ms) and probe.times_ms[seen[k]] < end_ms + 1e-6 * dt
                ):
                    time_ms = float(probe.times_ms[seen[k]])
                    probe.sample(time_ms, stepper.potential(share=round(time_ms / dt - n, 6)))
                    seen[k] += 1
        for probe in probes:
            probe.finish(stepper)
        failures = [w for source in sources for w in source.warnings(stepper, steps * dt)]
    solves = coupling.solves if coupling else 0
    failures += coupling.warnings if coupling else []
    return Outcome(steps, dt, solves, kernel, precision, (*step.warnings, *failures))


def make_stepper(
    operators: Operators, membrane: Membrane, step_ms: float, kernel: str, precision: str
) -> Stepper:
    dtype = np.float32 if precision == "single" else np.float64
    stepper = SparseStepper if kernel == "scipy" else CompiledStepper
    return stepper(operators, membrane, step_ms, dtype)


def _kernel(case: Case) -> str:
    if case.solver.kernel != "auto":
        return case.solver.kernel
    return "scipy" if case.solver.mass == "consistent" else "compiled"


def _precision(case: Case, step_ms: float) -> str:
    if case.solver.precision != "auto":
        return case.solver.precision
    return "single" if step_ms >= SHORTEST_SINGLE_MS and _kernel(case) == "compiled" else "double"

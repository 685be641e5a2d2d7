"""The beats before the recording starts, which bring the cells to the heart rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.fem import Operators
from heartorso.progress import Progress, silent
from heartorso.solver.junctions import Junctions
from heartorso.solver.loop import REPORT_EVERY
from heartorso.solver.march import make_march, named_scheme
from heartorso.solver.membrane import Membrane
from heartorso.solver.sources import Source
from heartorso.solver.stability import blow_up, choose_step
from heartorso.solver.stepper import Drive, Tissue

STAGE = "Reaching the heart rate"


@dataclass(frozen=True)
class Earlier:
    """The conduction system, before time zero."""

    source: Junctions
    by_ms: float
    fastest_per_ms: float = Junctions.fastest_per_ms
    edges_ms: tuple[float, ...] = ()

    def observe(self, time_ms: float, tissue: Tissue) -> None:
        self.source.observe(time_ms - self.by_ms, tissue)

    def drive(self, start_ms: float, end_ms: float, tissue: Tissue) -> Drive | None:
        return self.source.drive(start_ms - self.by_ms, end_ms - self.by_ms, tissue)

    def warnings(self, tissue: Tissue, end_ms: float) -> list[str]:
        return []


def run_in(
    case: Case,
    operators: Operators,
    membrane: Membrane,
    sources: Sequence[Source],
    progress: Progress = silent,
) -> Membrane:
    """The cells as they are at time zero. Stimuli and initial states come only then."""
    for source in sources:
        if isinstance(source, Junctions) and min(source.beats_ms, default=0) < 0:
            earlier, cells = (
                Earlier(source, ceil(1 - source.beats_ms[0])),
                replace(membrane, given=()),
            )
            return replace(membrane, settled=_after(earlier, case, operators, cells, progress))
    return membrane


def _after(
    beats: Earlier, case: Case, operators: Operators, membrane: Membrane, progress: Progress
) -> Array:
    # The torso hardly changes how cells recover, and would take most of the time.
    span_ms, sources = beats.by_ms, [beats]
    case = case.updated({"tissue.model": "monodomain", "time.duration_ms": span_ms})
    step = choose_step(case, operators, membrane, sources, named_scheme(case))
    march = make_march(case, operators, membrane, sources, step.ms)
    with np.errstate(all="ignore"), step.taking_blame():
        for steps, (_, end_ms) in enumerate(march):
            if march.blown_up():
                raise blow_up(march.variables(), end_ms - span_ms, operators, membrane, step)
            if steps % REPORT_EVERY == 0:
                progress(STAGE, min(end_ms / span_ms, 1))
    progress(STAGE, 1)
    return march.variables().astype(float)

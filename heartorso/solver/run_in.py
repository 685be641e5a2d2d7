"""What a heart did before the recording starts: ischaemia settles, and beats set the rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.fem import Operators
from heartorso.progress import Progress, silent
from heartorso.solver.junctions import EXCITED, Junctions
from heartorso.solver.loop import REPORT_EVERY
from heartorso.solver.march import make_march, named_scheme
from heartorso.solver.membrane import Membrane
from heartorso.solver.sources import Source
from heartorso.solver.stability import blow_up, choose_step
from heartorso.solver.stepper import Drive, Tissue

SETTLING_MS = 60.0
"""Several time constants of a resting membrane."""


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
    cells = replace(membrane, given=())
    if any(lesion.kind == "ischaemia" for lesion in case.lesion):
        state = _after(SETTLING_MS, case, operators, cells, [], "Settling the ischaemia", progress)
        if (cells.excitation(state[0]) > EXCITED).any():
            raise InputError(
                "The current of injury fires the muscle at the edge of the ischaemia, so the heart "
                "has no diastole to measure from. Raise lesion.border_mm, or lower lesion.severity."
            )
        peak = cells.resting + cells.height
        cells = replace(cells, settled=state, resting=state[0], height=peak - state[0])
    for source in sources:
        if isinstance(source, Junctions) and min(source.beats_ms, default=0) < 0:
            span_ms = ceil(1 - source.beats_ms[0])
            # The torso hardly changes how cells recover, and would take most of the time.
            alone = case.updated({"tissue.model": "monodomain"})
            beats = [Earlier(source, span_ms)]
            state = _after(span_ms, alone, operators, cells, beats, "Reaching the rate", progress)
            cells = replace(cells, settled=state)
    return replace(cells, given=membrane.given)


def _after(
    span_ms: float,
    case: Case,
    operators: Operators,
    membrane: Membrane,
    sources: Sequence[Source],
    stage: str,
    progress: Progress,
) -> Array:
    case = case.model_copy(update={"time": case.time.model_copy(update={"duration_ms": span_ms})})
    step = choose_step(case, operators, membrane, sources, named_scheme(case))
    march = make_march(case, operators, membrane, sources, step.ms)
    with np.errstate(all="ignore"), step.taking_blame():
        for steps, (_, end_ms) in enumerate(march):
            if march.blown_up():
                raise blow_up(march.variables(), end_ms - span_ms, operators, membrane, step)
            if steps % REPORT_EVERY == 0:
                progress(stage, min(end_ms / span_ms, 1))
    progress(stage, 1)
    return march.variables().astype(float)

"""One run from start to end: segment, build and solve."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from threadpoolctl import ThreadpoolController

from heartorso.case import Case
from heartorso.geometry import Anatomy
from heartorso.imaging import build_anatomy
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.pipeline.ahead import beside_assembly, beside_segmenting
from heartorso.pipeline.build import build
from heartorso.pipeline.ensemble import adding_error_bars
from heartorso.pipeline.fast import FastLeads
from heartorso.pipeline.settings import check_settings, electrode_table, geometry_of, keeps_frame
from heartorso.pipeline.solve import solve
from heartorso.probes.user import UserProbe
from heartorso.results.result import Result
from heartorso.runtime.cache.memo import Memo, logging_reuse
from heartorso.runtime.context import Progress, RunContext, silent
from heartorso.runtime.scratch import clear_abandoned
from heartorso.runtime.state import Checkpointer
from heartorso.runtime.threads import meanwhile

Input: TypeAlias = Case | str | os.PathLike[str]

_LIBRARIES = ThreadpoolController()


def run(source: Input, progress: Progress = silent, *, probes: Sequence[UserProbe] = ()) -> Result:
    """Simulate a scan or a case, and return its ECG and its maps in memory.

    Args:
        source: The path of a scan or of a case file, or a `Case`.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
        probes: Your own observers. Each has `times_ms`, at which its method
            `sample(time_ms, vm_mv, mesh)` is called with the transmembrane potential.
    """
    case = read_case(source)
    check_settings(case)
    return run_with_checkpoints(case, progress, Checkpointer(), probes)


def run_with_checkpoints(
    case: Case,
    progress: Progress,
    checkpointer: Checkpointer,
    probes: Sequence[UserProbe] = (),
    is_sweep: bool = False,
) -> Result:
    """Run a case from the state that a checkpointer holds, and let it save more on the way."""
    with running(progress, checkpointer) as context:
        with context.stage("anatomy"), meanwhile(beside_segmenting(case)):
            anatomy = segment(case, progress)
        return _solved(case, Ventricles(anatomy), probes, context, is_sweep)


def segment(source: Input, progress: Progress = silent) -> Anatomy:
    """Find the level sets of the organs, which is the first stage of a run.

    Args:
        source: The path of a scan or of a case file, or a `Case`.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
    """
    return anatomy_of(read_case(source), Memo(), progress)


def anatomy_of(case: Case, files: Memo, progress: Progress) -> Anatomy:
    """Build a case's anatomy. Its table of electrodes is read unless `files` holds it already."""
    clear_abandoned()
    with running(progress):
        table = electrode_table(case.output, 1, files)
        return build_anatomy(geometry_of(case), case.torso, progress, keeps_frame(case), table)


def simulate(
    case: Case, anatomy: Anatomy, progress: Progress = silent, *, probes: Sequence[UserProbe] = ()
) -> Result:
    """Simulate a case on an anatomy that is already known. For many runs, see `prepare`.

    Args:
        case: The settings. Its geometry is not read.
        anatomy: What `segment` or `load_anatomy` returned.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
        probes: Your own observers, as for `run`.
    """
    with running(progress) as context:
        return _solved(case, Ventricles(anatomy), probes, context, is_sweep=False)


def simulate_on(
    case: Case, ventricles: Ventricles, progress: Progress, probes: Sequence[UserProbe] = ()
) -> Result:
    """Simulate a case on some ventricles, and reuse the stages that their memo holds."""
    with running(progress) as context:
        return _solved(case, ventricles, probes, context, is_sweep=True)


def _solved(
    case: Case,
    ventricles: Ventricles,
    probes: Sequence[UserProbe],
    context: RunContext,
    is_sweep: bool,
) -> Result:
    with context.stage("physiology"):
        jobs = [] if is_sweep else beside_assembly(case, ventricles)
    with meanwhile(jobs):
        setup = build(case, ventricles, Memo(), context)
    with adding_error_bars(case, FastLeads(setup), context.progress, is_sweep) as add_bars:
        return add_bars(solve(setup, ventricles.anatomy, probes, context))


def read_case(source: Input) -> Case:
    """Return the case that a source stands for, and refuse it if a file of it is missing."""
    case = source if isinstance(source, Case) else Case.read(source)
    case.require_files()
    return case


@contextmanager
def running(progress: Progress, checkpointer: Checkpointer | None = None) -> Iterator[RunContext]:
    """Open the context of a run. BLAS gets one thread, since more would only spin idly."""
    with _LIBRARIES.limit(limits=1), logging_reuse() as reused:
        yield RunContext(progress, checkpointer or Checkpointer(), reused)

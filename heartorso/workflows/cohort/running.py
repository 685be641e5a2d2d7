"""A cohort from start to end: plan, run what is missing, and write the table and the pictures."""

import os
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from heartorso.errors import InputError
from heartorso.imaging import write_phantom
from heartorso.results.contents import is_unfinished, result_files, was_interrupted
from heartorso.results.edits import CHECKSUMS
from heartorso.results.folder import Writer, remove_output, write_folder
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.environment import memory_bytes
from heartorso.runtime.lock import locked
from heartorso.workflows.cohort.dataset.batch import forget_model
from heartorso.workflows.cohort.dataset.collection import collect_records
from heartorso.workflows.cohort.dataset.plan import DatasetPlan
from heartorso.workflows.cohort.design.draws import Draws
from heartorso.workflows.cohort.design.file import MAX_MEMBERS, Design
from heartorso.workflows.cohort.design.members import list_members
from heartorso.workflows.cohort.manifest import MANIFEST, Manifest
from heartorso.workflows.cohort.output import record
from heartorso.workflows.cohort.output.contact_sheet import (
    TILE,
    ScanTile,
    page_names,
    write_contact_sheet,
)
from heartorso.workflows.cohort.output.overview import OVERVIEW, write_overview
from heartorso.workflows.cohort.output.record import ECGS, TABLE, Cohort, CohortTable, Collection
from heartorso.workflows.cohort.output.sensitivity import SENSITIVITY, write_sensitivity
from heartorso.workflows.cohort.privacy import without_paths
from heartorso.workflows.cohort.scheduling import cluster, jobs
from heartorso.workflows.cohort.scheduling.dispatch import Dispatcher
from heartorso.workflows.cohort.scheduling.plan import OUTDATED, CohortPlan, ScanGroup
from heartorso.workflows.cohort.scheduling.queue import JobQueue

FILES = (*page_names(MAX_MEMBERS), OVERVIEW, SENSITIVITY, ECGS, CHECKSUMS, TABLE)
"""The files of a cohort's own folder. The last one marks the cohort as complete."""

PHANTOM = "phantom.nii.gz"


def run_cohort(
    file: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    scheduler: Any = None,
    workers: int | None = None,
    light: bool | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Cohort:
    """Run the members of a cohort that its folder still lacks, and write its table and pictures.

    A member that fails raises nothing, and is listed in the `failures` of the returned cohort.

    Args:
        file: The cohort file, in TOML.
        folder: The cohort's folder. Members that are complete there are not run again.
        scheduler: The address of a dask scheduler, or a dask cluster or client. Without it, a
            cluster starts on this machine.
        workers: The largest number of local workers, each with one core. By default there are as
            many as fit. With 0, the members run in this process, without dask.
        light: Whether members skip their pictures and large files. None leaves it to the file.
        overwrite: Whether to delete results of other settings, instead of moving them to the
            subfolder outdated.
        progress: A function that is called with the name of a stage and the fraction done.

    Raises:
        InputError: The cohort file is not valid, no member can run, or the folder is in other use.
        ComputationError: The cluster has failed, or the disk is full.
    """
    if workers is not None and (scheduler is not None or workers < 0):
        raise InputError(
            "Give either a scheduler, which has its own workers, or 0 or more workers."
        )
    if workers != 0:
        cluster.require_dask()
    home = Path(folder).expanduser().absolute()
    design = Design.read(file, home)
    with locked(home):
        _check_folder(home)
        manifest = Manifest.read(home)
        if design.dataset:
            design = design if design.names_a_scan else replace(design, inputs=[_phantom(home)])
            members = list_members(replace(design, draws=Draws.read({}, home)), manifest, True)
        else:
            members = list_members(design, manifest, design.light if light is None else light)
        if not any(member.case for member in members):
            raise InputError(f"{file}: no member can run. {members[0].id}: {members[0].refusal}")
        planner = partial(DatasetPlan, design) if design.dataset else CohortPlan
        plan = planner(members, home, manifest, progress)
        manifest.write(home)
        remove_output(home, FILES, progress)
        warnings = list({member.warning for member in members if member.warning})
        warnings += _clear_outdated(plan, overwrite)
        queue = JobQueue(plan.missing(), progress)
        if queue.remaining:
            warnings += _run_jobs(queue, home, scheduler, workers, progress)
        return _record(plan, design.draws, warnings, progress)


def _phantom(home: Path) -> Path:
    """Write the phantom's CT into the folder of a data set that names no scan, if need be."""
    if not (home / PHANTOM).exists():
        write_phantom(home / f".{PHANTOM}")
        (home / f".{PHANTOM}").replace(home / PHANTOM)
    return home / PHANTOM


def _check_folder(home: Path) -> None:
    if is_unfinished(home):
        raise InputError(f"{home} holds an unfinished run. Choose another folder.")
    present = result_files(home, FILES)
    if not was_interrupted(home, FILES) and present and not (home / MANIFEST).exists():
        raise InputError(
            f"{home} is not a cohort, and its {present[0]} would be lost. Choose another folder."
        )


def _clear_outdated(plan: CohortPlan, overwrite: bool) -> list[str]:
    if not (count := plan.clear_outdated(overwrite)) or overwrite:
        return []
    kind = "batches" if isinstance(plan, DatasetPlan) else "members"
    return [
        f"Settings or files have changed for {count:,} of the {kind}. Their earlier results are "
        f"in {plan.folder / OUTDATED}; with --overwrite none is kept."
    ]


def _run_jobs(
    queue: JobQueue, home: Path, scheduler: Any, asked: int | None, progress: Progress
) -> list[str]:
    """Run the queue in this process, on a local cluster or on a given one. Return any warnings."""
    if asked == 0:
        try:
            queue.run_serially()
        finally:
            forget_model()
        return []
    warnings, memory = [], None
    if scheduler is None:
        memory = memory_bytes()
        workers, threads = cluster.size_of_cluster(asked, queue.remaining - 1)
        if asked and workers < min(asked, queue.remaining - 1):
            warnings.append(f"The cores and the memory allowed {workers} of the {asked} workers.")
        progress(f"starting {workers} worker{'s' * (workers > 1)}", 0)
        opened = cluster.local_client(workers, threads)
    else:
        progress("joining the scheduler", 0)
        opened = cluster.joined_client(scheduler)
    with opened as client:
        worker_check = partial(jobs.check_worker, home, version("heartorso"))
        dispatcher = Dispatcher(client, queue, worker_check, memory)
        dispatcher.run(progress)
    return warnings + [f"Workers were left out. {why}" for why in set(dispatcher.rejected.values())]


def _record(plan: CohortPlan, draws: Draws, warnings: list[str], progress: Progress) -> Cohort:
    """Write the cohort's table, array and pictures from the folders of its members."""
    found = collect_records(plan) if isinstance(plan, DatasetPlan) else _collect_members(plan)
    writers: list[Writer] = [
        partial(record.write_table, found.rows),
        partial(write_contact_sheet, [_entry(plan, scan) for scan in plan.scans]),
        *found.writers,
    ]
    if draws.sampling.design != "independent":
        writers.append(partial(write_sensitivity, found.rows, found.subjects, draws))
    write_folder(plan.folder, writers, progress, FILES)
    return Cohort(plan.folder, found.rows, found.failures, found.computed, found.light, warnings)


def _collect_members(plan: CohortPlan) -> Collection:
    home, table = plan.folder, CohortTable()
    scans = {member: scan.name for scan in plan.scans for member in scan.members}
    for member in plan.members:
        table.add(member, scans.get(member), plan.error(member), home)
    rows, time_ms, leads = table.rows(), table.time_ms(), list(table.leads)
    samples_of = partial(record.member_ecg_mv, home, time_ms, leads)
    varied = [*table.parameters, *{"pattern"} & set(rows[0])]
    writers: list[Writer] = [
        partial(record.write_ecgs, rows, {"ecg_mv": samples_of}, time_ms, leads),
        partial(write_overview, rows, varied, samples_of, time_ms, leads),
    ]
    failures = {member.id: error for member in plan.members if (error := plan.error(member))}
    done = [member for member in plan.members if member.id not in failures]
    computed, light = sum(m in plan.jobs for m in done), sum(m.light for m in done)
    subjects = [member.subject for member in plan.members]
    return Collection(rows, subjects, failures, computed, light, writers)


def _entry(plan: CohortPlan, scan: ScanGroup) -> ScanTile:
    tile, paths = scan.output.path / TILE, (*next(iter(scan.members)).paths, plan.folder)
    if error := plan.error(scan):
        return ScanTile(scan.name, tile, None, without_paths(error, paths))
    anatomy = scan.output.marker["anatomy"]
    warnings = [without_paths(text, paths) for text in anatomy["warnings"]]
    return ScanTile(scan.name, tile, anatomy | {"warnings": warnings})

"""What each member's and each scan's folder should hold, and the jobs that are still needed."""

import os
from collections import Counter
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.pipeline.settings import anatomy_inputs, assembly_inputs
from heartorso.results.contents import FILES, result_files, was_interrupted
from heartorso.runtime.context import Progress
from heartorso.workflows.cohort.design.keys import map_paths
from heartorso.workflows.cohort.design.members import Member, folder_name
from heartorso.workflows.cohort.manifest import Manifest, json_digest
from heartorso.workflows.cohort.output.contact_sheet import TILE
from heartorso.workflows.cohort.scheduling import jobs
from heartorso.workflows.cohort.scheduling.markers import MARKER, JobFolder
from heartorso.workflows.cohort.scheduling.queue import Job

SCANS, RECORDS, OUTDATED = "scans", "records", "outdated"


@dataclass(eq=False)
class ScanGroup:
    """One anatomy and its folder, with the case and the folder of each member that runs on it."""

    name: str
    output: JobFolder
    members: dict[Member, tuple[Case, JobFolder]]


class CohortPlan:
    """The members of a cohort grouped by anatomy, with their folders and their jobs."""

    def __init__(
        self, members: list[Member], folder: Path, manifest: Manifest, progress: Progress
    ) -> None:
        self.members, self.folder = members, folder
        _protect_inputs(members, folder)
        cases = {member: member.case for member in members if member.case}
        paths = {path for case in cases.values() for path in case.files.values()}
        paths |= {path for member in cases if member.target for path in member.target.files}
        self._contents, self._version = manifest.contents(paths, progress), version("heartorso")
        groups: dict[str, dict[Member, tuple[Case, JobFolder]]] = {}
        for member, case in cases.items():
            settings = case.as_dict()
            if target := member.target:
                settings["fit"] = {"files": target.files, "leads": target.leads}
            output = JobFolder(folder / member.folder, self._digest(settings), member.light)
            groups.setdefault(json_digest(anatomy_inputs(case)), {})[member] = case, output
        seen: Counter[str] = Counter()
        self.scans = [self._scan(group, seen) for group in groups.values()]
        self.jobs: dict[Member | ScanGroup, Job] = {}

    def clear_outdated(self, overwrite: bool) -> int:
        """Clear the folders that hold outdated results, and return how many were members'.

        With `overwrite`, members and scans that the cohort no longer has are outdated too.
        """
        if overwrite:
            self._remove_dropped()
        store = None if overwrite else self.folder / OUTDATED
        outputs: list[JobFolder] = []
        for scan in self.scans:
            scan.output.clear_outdated(store and store / SCANS, jobs.SCAN_FILES)
            outputs += [output for _, output in scan.members.values()]
        return sum(output.clear_outdated(store, FILES) for output in outputs)

    def missing(self) -> list[Job]:
        """Create the jobs for the folders that are not done. Each scan's first job segments it."""
        found = []
        for scan in self.scans:
            first = next(iter(scan.members.values()))[0]
            needed = self.member_jobs(scan)
            if not scan.output.is_done():
                self.jobs[scan] = Job(partial(jobs.write_scan, first, scan.output), scan.name)
                needed.insert(0, self.jobs[scan])
            if needed:
                found += [Job(partial(jobs.segment, first), scan.name), *needed]
        return found

    def member_jobs(self, scan: ScanGroup) -> list[Job]:
        """Create the jobs for those of a scan's members that are not done."""
        needed = {}
        for member, (case, output) in scan.members.items():
            if not output.is_done():
                work = partial(jobs.run_member, case, output, scan.output, member.target)
                setup = json_digest([assembly_inputs(case), case.output.as_dict()])
                needed[member] = Job(work, scan.name, setup, partial(jobs.memory_of, case))
        _choose_warm_up(needed)
        self.jobs.update(needed.items())
        return list(needed.values())

    def error(self, of: Member | ScanGroup) -> str | None:
        """Return the reason why a member or a scan has failed, or None."""
        if isinstance(of, Member) and not of.case:
            return of.refusal
        job = self.jobs.get(of)
        return job.outcome.error if job and job.outcome else None

    def _remove_dropped(self) -> None:
        listed = {self.folder / member.folder for member in self.members}
        listed |= {scan.output.path for scan in self.scans}
        for parent, names in (self.folder, FILES), (self.folder / SCANS, jobs.SCAN_FILES):
            for path in {marker.parent for marker in parent.glob(f"*/{MARKER}")} - listed:
                dropped = JobFolder(path, digest="", light=False)
                if dropped.marker and not path.is_symlink() and not self._reads_from(path):
                    dropped.clear_outdated(None, names)

    def _reads_from(self, folder: Path) -> bool:
        return any(path.resolve().is_relative_to(folder.resolve()) for path in self._contents)

    def _scan(self, members: dict[Member, tuple[Case, JobFolder]], seen: Counter[str]) -> ScanGroup:
        member, (case, _) = next(iter(members.items()))
        seen[member.subject] += 1
        again = f".{seen[member.subject]}" * (seen[member.subject] > 1)
        folder = self.folder / SCANS / (folder_name(member.subject) + again)
        output = JobFolder(
            folder, self._digest(anatomy_inputs(case)), all(each.light for each in members)
        )
        present = result_files(folder, jobs.SCAN_FILES)
        is_ours = was_interrupted(folder, jobs.SCAN_FILES) or output.marker or TILE in present
        if present and not is_ours:
            raise InputError(f"{folder}: its {present[0]} would be lost. Choose another folder.")
        return ScanGroup(folder.name, output, members)

    def _digest(self, settings: Any) -> str:
        """Return a digest of settings in which files count by content, so that inputs may move.

        A file that cannot be read counts by its path, and will fail its member.
        """
        return json_digest(
            [self._version, map_paths(settings, lambda p: self._contents[p] or str(p))]
        )


def _choose_warm_up(runs: dict[Member, Job]) -> None:
    """Let one member fill the cache first, if all share their matrices and lead fields.

    This is done only for a light eikonal beat of templates, which takes far less time than those.
    """
    if len(runs) > 1 and len({job.setup for job in runs.values()}) == 1:
        member, job = next(iter(runs.items()))
        if member.light and not member.target and member.case and member.case.uses_templates:
            # An empty setup makes its worker draw the scan's pictures next.
            job.warms_cache, job.setup = True, ""


def _protect_inputs(members: list[Member], folder: Path) -> None:
    """Refuse a cohort that would write inside one of its inputs, or over one."""
    ours = {SCANS, RECORDS, *(member.folder for member in members)}
    home = Path(os.path.realpath(folder))
    for path in {path for member in members for path in member.paths if os.path.lexists(path)}:
        real = Path(os.path.realpath(path))
        if home.is_relative_to(real) or (
            real.is_relative_to(home) and real.relative_to(home).parts[0] in ours
        ):
            raise InputError(
                f"{path} is an input, but the cohort would write there. Copy it elsewhere, or "
                "choose another folder."
            )

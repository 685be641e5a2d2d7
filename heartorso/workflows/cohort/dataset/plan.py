"""The batches of a data set, with their folders and the jobs that are still needed."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from heartorso.case.person.draws import person_settings
from heartorso.errors import InputError
from heartorso.runtime.chance import uniform
from heartorso.runtime.context import Progress
from heartorso.workflows.cohort.dataset.batch import Batch, coarse_case, run_batch
from heartorso.workflows.cohort.dataset.conditions import CONDITIONS, LESIONS, Patient, drawn_lesion
from heartorso.workflows.cohort.design.file import Design
from heartorso.workflows.cohort.design.members import Member
from heartorso.workflows.cohort.manifest import Manifest, json_digest
from heartorso.workflows.cohort.scheduling import jobs
from heartorso.workflows.cohort.scheduling.markers import MARKER, JobFolder
from heartorso.workflows.cohort.scheduling.plan import (
    OUTDATED,
    RECORDS,
    SCANS,
    CohortPlan,
    ScanGroup,
)
from heartorso.workflows.cohort.scheduling.queue import Job

BATCH_RECORDS = {"beats": 250, "strips": 50}
"""The records of one job, which then takes some ten seconds."""

LESION_RECORDS = 20
"""The people who share one drawn lesion. Its matrices take longer than all their ECGs."""


class DatasetPlan(CohortPlan):
    """A cohort in which each input, at each point of the sweep, becomes batches of records."""

    def __init__(
        self,
        design: Design,
        members: list[Member],
        folder: Path,
        manifest: Manifest,
        progress: Progress,
    ) -> None:
        check_sweep(design)
        super().__init__(members, folder, manifest, progress)
        self.design = design
        self.batches = {
            member: [
                (batch, self._folder_of(batch, whole.digest)) for batch in _batches(design, member)
            ]
            for scan in self.scans
            for member, (_, whole) in scan.members.items()
        }
        self.batch_jobs: dict[Batch, Job] = {}

    def clear_outdated(self, overwrite: bool) -> int:
        """Clear the batches of other settings, and those that the data set no longer has."""
        store = None if overwrite else self.folder / OUTDATED
        for scan in self.scans:
            scan.output.clear_outdated(store and store / SCANS, jobs.SCAN_FILES)
        listed = {output.path: output for each in self.batches.values() for _, output in each}
        found = (marker.parent for marker in (self.folder / RECORDS).glob(f"*/{MARKER}"))
        outputs = [listed.get(path) or JobFolder(path, "", True) for path in sorted(found)]
        return sum(out.clear_outdated(store, list(out.marker.get("files", ()))) for out in outputs)

    def member_jobs(self, scan: ScanGroup) -> list[Job]:
        """Create the jobs for the batches of a scan's members that are not done."""
        found = []
        for member, (case, whole) in scan.members.items():
            memory = partial(jobs.memory_of, coarse_case(case))
            for batch, output in self.batches[member]:
                if not output.is_done():
                    anatomy = json_digest([whole.digest, batch.shape])
                    job = Job(
                        partial(run_batch, batch, output, anatomy), scan.name, anatomy, memory
                    )
                    found.append(self.batch_jobs.setdefault(batch, job))
        return found

    def _folder_of(self, batch: Batch, of_member: str) -> JobFolder:
        draws, dataset = batch.draws, batch.dataset.model_dump(exclude={"classes"})
        # Only a Latin hypercube's draws change with their number.
        sampling = draws.sampling.as_dict()
        sampling["count"] *= draws.sampling.design == "latin-hypercube"
        laws = {key: law.as_dict() for key, law in draws.distributions.items()}
        digest = json_digest([of_member, dataset, repr(batch.numbers), laws and [sampling, laws]])
        return JobFolder(self.folder / RECORDS / batch.name_of(batch.numbers[0]), digest, True)


def check_sweep(design: Design) -> None:
    """Refuse to sweep a key that a class draws, since its records would repeat at each point."""
    assert design.dataset
    patient = Patient("", {}, design.dataset.signal == "strips")
    for kind in design.classes:
        for key in design.sweep.keys() & CONDITIONS[kind](patient).keys():
            raise InputError(
                f"The class {kind} draws {key}, so [sweep] would repeat its records. Remove the "
                "class or the key."
            )


def _batches(design: Design, member: Member) -> Iterator[Batch]:
    """Yield a member's batches. A record's shape and lesion follow from its number alone."""
    dataset, case, subject = design.dataset, member.case, member.subject
    assert dataset and case
    drawn = person_settings(0)
    held = {key: x for key, x in (design.common | member.parameters).items() if key in drawn}
    plain = Batch(member.folder, subject, case, held, "", range(0), {}, {}, dataset, design.draws)
    shapes, own_lesions = dataset.shapes or 1, [lesion.as_dict() for lesion in case.lesion]
    for kind, count in design.classes.items():
        span = shapes * (LESION_RECORDS if kind in LESIONS else BATCH_RECORDS[dataset.signal])
        for start in range(0, count, span):
            for first in range(start, min(start + shapes, count)):
                batch = replace(
                    plain, kind=kind, numbers=range(first, min(start + span, count), shapes)
                )
                if dataset.shapes:
                    seed = int(2**48 * uniform(repr((dataset.seed, subject)), first % shapes))
                    batch = replace(batch, shape={"person.shape_seed": seed})
                if kind in LESIONS:
                    lesion = drawn_lesion(kind, repr((dataset.seed, subject, kind, first)))
                    batch = replace(batch, lesion={f"lesion.{len(own_lesions)}": lesion})
                yield batch

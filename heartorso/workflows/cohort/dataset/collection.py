"""The table, the array and the pictures of a data set, from the folders of its batches."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from heartorso.formats.wfdb import read_own_wfdb
from heartorso.results.folder import Writer
from heartorso.runtime.arrays import Array
from heartorso.workflows.cohort.dataset.batch import CLEAN, LABELS
from heartorso.workflows.cohort.dataset.plan import DatasetPlan
from heartorso.workflows.cohort.design.dataset import BEAT_WINDOW_MS
from heartorso.workflows.cohort.output import record
from heartorso.workflows.cohort.output.overview import write_overview
from heartorso.workflows.cohort.output.record import Collection, Row, setting_cells
from heartorso.workflows.cohort.privacy import without_paths

FIRST_COLUMNS = "id", "status", "reason", "record", "scan", "class"


def collect_records(plan: DatasetPlan) -> Collection:
    """Gather the labels of a data set's records, and say how to write its array and overview."""
    dataset, home, failures = plan.design.dataset, plan.folder, dict[str, str]()
    assert dataset
    rows, subjects = [], []
    for subject, row in _rows(plan, failures):
        rows.append(row)
        subjects.append(subject)
    columns = [*dict.fromkeys(FIRST_COLUMNS) | {key: None for row in rows for key in row}]
    for number, row in enumerate(rows):
        rows[number] = {key: row.get(key) for key in columns}

    first = next((row["record"] for row in rows if row["record"]), None)
    leads, samples = read_own_wfdb(home / first) if first else ([], np.zeros((0, 0)))
    time_ms = dataset.window_ms[0] + np.arange(len(samples)) * 1000 / dataset.sampling_hz
    arrays = {"ecg_mv": partial(_samples_mv, home, "", leads, len(time_ms))}
    if dataset.recorder:
        arrays["clean_mv"] = partial(_samples_mv, home, CLEAN, leads, len(time_ms))
    beat_ms = np.arange(*BEAT_WINDOW_MS, 2.0)
    beat_of = partial(_one_beat_mv, arrays["ecg_mv"], time_ms, beat_ms)
    varied = [key for key in columns if key.startswith(tuple(plan.design.varied_keys))]
    writers: list[Writer] = [
        partial(record.write_ecgs, rows, arrays, time_ms, leads),
        partial(write_overview, rows, ["class", *varied], beat_of, beat_ms, leads),
    ]
    ran = (batch for batch, job in plan.batch_jobs.items() if job.outcome and not job.outcome.error)
    computed = sum(batch.name_of(n) not in failures for batch in ran for n in batch.numbers)
    return Collection(rows, subjects, failures, computed, 0, writers)


def _rows(plan: DatasetPlan, failures: dict[str, str]) -> Iterator[tuple[str, Row]]:
    """Yield the subject and the row of each record, and note the reason of each that has failed."""
    scans = {member: scan.name for scan in plan.scans for member in scan.members}
    for member in plan.members:
        common = {"scan": scans.get(member), **dict(setting_cells(member.parameters))}
        parts: list[list[Row]] = [[_failed(member.id, None, member.refusal)]] * (not member.case)
        for batch, output in plan.batches.get(member, ()):
            job, folder = plan.batch_jobs.get(batch), output.path.relative_to(plan.folder)
            if error := job and job.outcome and job.outcome.error:
                parts.append([_failed(batch.name_of(n), batch.kind, error) for n in batch.numbers])
                continue
            parts.append(json.loads((output.path / LABELS).read_text("utf-8")))
            for row in (row for row in parts[-1] if row["status"] == "ok"):
                row["record"] = f"{folder.as_posix()}/{row['id']}"
        for row in (row for part in parts for row in part):
            if row["status"] != "ok":
                failures[row["id"]] = row["reason"]
                row["reason"] = without_paths(row["reason"], (*member.paths, plan.folder))
            yield member.subject, common | row


def _failed(name: str, kind: str | None, reason: str) -> Row:
    return {"id": name, "status": "failed", "reason": reason, "class": kind}


def _samples_mv(home: Path, suffix: str, leads: list[str], count: int, row: Row) -> Array:
    """Read a record as (times, leads), with NaN for what it lacks."""
    found = np.full((count, len(leads)), np.nan, "<f4")
    if row["record"]:
        names, samples = read_own_wfdb(home / (row["record"] + suffix))
        for name in set(names) & set(leads):
            found[:, leads.index(name)] = samples[:, names.index(name)]
    return found


def _one_beat_mv(samples_of: record.Samples, time_ms: Array, beat_ms: Array, row: Row) -> Array:
    at_ms = beat_ms + (row.get("onset_ms") or 0)
    return np.transpose([np.interp(at_ms, time_ms, mv, np.nan, np.nan) for mv in samples_of(row).T])

"""The results of a cohort: its table, and all its ECGs in one array."""

import csv
import json
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from heartorso.case.values import leaves
from heartorso.formats.tables import escape_formula
from heartorso.results.folder import Writer
from heartorso.results.summary import SIZE_KEYS, read_summary
from heartorso.results.writers.ecg import read_ecg
from heartorso.runtime.arrays import Array
from heartorso.workflows.cohort.design.members import Member
from heartorso.workflows.cohort.privacy import without_paths

TABLE, ECGS = "cohort.csv", "ecgs.npz"
FIRST_COLUMNS = ("id", "status", "reason", "warnings", "folder", "scan")

Row: TypeAlias = dict[str, Any]

Samples: TypeAlias = Callable[[Row], Array]
"""A function that reads the ECG of a row, with shape (times, leads)."""


class Collection(NamedTuple):
    """What the folders of a cohort's members or records hold, and the writers of their signals."""

    rows: list[Row]
    subjects: list[str]
    """The scan or the patient of each row."""
    failures: dict[str, str]
    computed: int
    light: int
    writers: list[Writer]


@dataclass(frozen=True, eq=False)
class Cohort:
    """A cohort that has run, as `run_cohort` returns it.

    Each member's own files are in `folder / row["folder"]`, and a data set's WFDB records are
    `folder / row["record"]`.
    """

    folder: Path
    """The cohort's folder, as an absolute path."""
    rows: list[Row]
    """The rows of cohort.csv, one for each member, with None for an empty cell."""
    failures: dict[str, str]
    """The reason for each failure, by the member's id. Unlike the table's, these name the files."""
    computed: int
    """The number of members that this call ran. The others were already finished, or have
    failed."""
    light: int
    """The number of successful members that are light, without pictures and large files."""
    warnings: list[str]
    """The warnings about the cohort as a whole. The members' own are in `rows`."""

    def __repr__(self) -> str:
        return f"<Cohort, {len(self.rows):,} members; failed: {len(self.failures):,}>"

    def ecgs(self) -> dict[str, Array]:
        """Load ecgs.npz: `ecg_mv` of shape (members, times, leads), `ids`, `time_ms`, `leads`.

        NaN stands for a failed member, a shorter run or a missing lead. A data set with a recorder
        also has `clean_mv`.
        """
        with np.load(self.folder / ECGS) as arrays:
            return dict(arrays)


class CohortTable:
    """A collector of the members' rows, and of the leads and parameters that any of them has."""

    def __init__(self) -> None:
        self._rows: list[Row] = []
        self.leads: dict[str, None] = {}
        self.parameters: dict[str, None] = {}
        self._span_ms: list[float] = []

    def add(self, member: Member, scan: str | None, error: str | None, home: Path) -> None:
        """Add the row of a member, from its saved summary or from its error."""
        settings = dict(setting_cells(member.parameters))
        self.parameters |= dict.fromkeys(settings)
        row: Row = {"id": member.id, "status": "failed" if error else "ok", "scan": scan}
        paths = (*member.paths, home, home / member.folder)
        if error or not member.case:
            self._rows.append(row | {"reason": without_paths(error or "", paths)} | settings)
            return
        summary = read_summary(home / member.folder)
        warnings = " | ".join(without_paths(text, paths) for text in summary["warnings"])
        row |= {"warnings": warnings or None, "folder": member.folder}
        self._rows.append(row | settings | _fit(summary) | _measurements(summary))
        self.leads |= dict.fromkeys(summary["leads"])
        if summary["leads"]:
            own_ms = summary.get("start_ms", 0), summary.get("duration_ms", member.case.planned_ms)
            self._span_ms = [extreme(*own_ms, *self._span_ms) for extreme in (min, max)]

    def rows(self) -> list[Row]:
        """Return the rows, all with the same columns in the same order."""
        named = {key: None for row in self._rows for key in row}
        columns = [*dict.fromkeys(FIRST_COLUMNS) | self.parameters | named]
        for number, row in enumerate(self._rows):
            self._rows[number] = {key: row.get(key) for key in columns}
        return self._rows

    def time_ms(self) -> Array:
        """Return each millisecond that any member's ECG has, which is none if no member has one."""
        first_ms, last_ms = self._span_ms or (0, -1)
        return np.arange(first_ms, last_ms + 1e-6)


def setting_cells(parameters: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the columns of some settings. A list of numbers gets one each, as in `helix_deg.0`."""
    for key, value in parameters.items():
        if isinstance(value, list) and value and all(type(x) in (int, float) for x in value):
            yield from ((f"{key}.{k}", number) for (k,), number in leaves(value))
        elif key != "geometry.mesh" and not key.startswith(
            ("geometry.image", "geometry.labels", "geometry.levelsets", "geometry.mesh.")
        ):
            plain = isinstance(value, int | float | str)
            yield key, value if plain else json.dumps(value, ensure_ascii=False, default=str)


def _fit(summary: Mapping[str, Any]) -> Row:
    return {key: each for key, each in (summary.get("fit") or {}).items() if key != "pattern_title"}


def _measurements(summary: Mapping[str, Any]) -> Row:
    ecg, times, anatomy = summary["ecg"] or {}, summary["isochrones"], summary["anatomy"]
    found = {key: value for key, value in ecg.items() if key not in ("leads", "beats")}
    found["activated_share"] = times["activated_share"]
    for kind in ("activation", "repolarisation", "apd"):
        low, high = times[f"{kind}_ms"] or (None, None)
        found |= {f"{kind}_min_ms": low, f"{kind}_max_ms": high}
    sizes = SIZE_KEYS[anatomy["dim"]]
    found |= {f"{name}_{sizes.partition('_')[2]}": size for name, size in anatomy[sizes].items()}
    found |= {"estimated": anatomy["estimated"], "heart_nodes": summary["heart_nodes"]}
    found["dim"] = anatomy["dim"]
    for lead, waves in ecg.get("leads", {}).items():
        found |= {f"{lead}_{wave}": mv for wave, mv in waves.items()}
    return found


def write_table(rows: Sequence[Row], folder: Path) -> None:
    """Write the rows as cohort.csv."""
    with (folder / TABLE).open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(escape_formula, rows[0]))
        writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return escape_formula(" ".join(value.split()))
    return str(value).lower() if isinstance(value, bool) else value


def member_ecg_mv(home: Path, time_ms: Array, leads: Sequence[str], row: Row) -> Array:
    """Read a member's ECG at the given times, as (times, leads), with NaN for what it lacks.

    A run that ended because its heart had come to rest keeps its last sample from then on. One
    that starts later, for want of a P wave or with a shorter PR, has its first sample until then.
    """
    found = np.full((len(time_ms), len(leads)), np.nan, "<f4")
    if row["folder"] and os.path.lexists(path := home / row["folder"] / "ecg.csv"):
        ecg = read_ecg(path)
        after = None if read_summary(path.parent).get("ended_at_rest") else np.nan
        for k, name in enumerate(leads):
            if name in ecg:
                found[:, k] = np.interp(time_ms, ecg.time_ms, ecg[name], right=after)
    return found


def write_ecgs(
    rows: Sequence[Row],
    arrays: Mapping[str, Samples],
    time_ms: Array,
    leads: Sequence[str],
    folder: Path,
) -> None:
    """Write ecgs.npz member by member, so that the whole array need not fit in memory."""
    ids = [row["id"] for row in rows]
    np.savez(folder / ECGS, ids=ids, time_ms=time_ms, leads=np.array(leads, str))
    head = {"descr": "<f4", "fortran_order": False, "shape": (len(rows), len(time_ms), len(leads))}
    with zipfile.ZipFile(folder / ECGS, "a") as archive:
        for name, samples_of in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(file, head)
                for row in rows:
                    file.write(samples_of(row).tobytes())

"""The cohort file: whom to simulate, and with which settings."""

import glob
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field

from heartorso.case.messages import SettingError, shown
from heartorso.case.schema import Schema
from heartorso.case.toml import read_table
from heartorso.case.values import Table, absolute
from heartorso.errors import InputError
from heartorso.migrations.case import check_version
from heartorso.workflows.cohort.design.dataset import Dataset
from heartorso.workflows.cohort.design.draws import Draws
from heartorso.workflows.cohort.design.keys import Settings, case_key, overlap, resolve_paths
from heartorso.workflows.cohort.design.patients import read_patients

MAX_MEMBERS = 100_000
"""The largest cohort. Each member takes a folder, and a few kilobytes of the command's memory."""

MAX_RECORDS = 1_000_000
"""The largest data set. The labels of each record take a few kilobytes of the command's memory."""


class CohortFile(Table):
    """The top-level keys of a cohort file, as they were typed."""

    format_version: int | None = None
    """The case format in which this file and its table of patients give their case keys."""
    inputs: str | tuple[str, ...] = ()
    members: str | None = None
    ecg: str | None = None
    """The recording to which every member is fitted, unless its row of the table names another."""
    leads: tuple[str, ...] = ()
    """The leads that a fit may see. By default it sees all that have no fault."""
    ids: Literal["numbers", "names"] = "numbers"
    """How the inputs are named. They are numbered by default, since a file's name may be a
    patient's."""
    light: bool | Literal["auto"] = "auto"
    set: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)
    random: dict[str, Any] = Field(default_factory=dict)
    dataset: Dataset | None = None


@dataclass(frozen=True)
class Design:
    """A validated cohort file.

    Each combination of an input, a patient, a point of the sweep and a random draw is a member.
    """

    home: Path
    """The folder of the cohort file, from which its paths start."""
    inputs: list[Path]
    patients: dict[str, Settings]
    common: Settings
    """The settings of `[set]`, which apply to every member."""
    sweep: dict[str, list[Any]]
    draws: Draws
    named: bool
    """Whether the members' ids come from the inputs' paths instead of numbers."""
    light: bool | Literal["auto"]
    format_version: int | None
    recording: Path | None
    leads: tuple[str, ...]
    dataset: Dataset | None

    @classmethod
    def read(cls, path: str | os.PathLike[str], output: Path) -> Self:
        """Read a cohort file. Its patterns never match itself, or anything in `output`."""
        file = absolute(path)
        table = read_table(file, Schema())
        try:
            check_version(table.get("format_version", 1))
            if "geometry" in table:
                raise InputError(
                    f'this is a case. Write a cohort file with inputs = ["{file.name}"].'
                )
            design = cls._of(CohortFile(**table), file, output)
            design._check()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return design

    @classmethod
    def _of(cls, given: CohortFile, file: Path, output: Path) -> Self:
        home, excluded = file.parent, [file, output]
        patterns = [given.inputs] if isinstance(given.inputs, str) else given.inputs
        inputs = dict.fromkeys(path for each in patterns for path in _matches(each, home, excluded))
        return cls(
            home,
            list(inputs),
            read_patients(absolute(given.members, home)) if given.members else {},
            {key: resolve_paths(key, value, home) for key, value in _dotted(given.set)},
            {key: _values(key, values, home) for key, values in _dotted(given.sweep)},
            Draws.read(_random_table(given), home),
            given.ids == "names",
            given.light,
            given.format_version,
            absolute(given.ecg, home) if given.ecg else None,
            given.leads,
            given.dataset,
        )

    def __len__(self) -> int:
        factors = [self.inputs, self.patients, *self.sweep.values()]
        count = sum(self.classes.values()) if self.dataset else len(self.draws)
        return prod(len(factor) or 1 for factor in factors) * count

    @property
    def classes(self) -> Mapping[str, int]:
        """The number of records in each class, for one input and one point of the sweep."""
        stated: Any = self.dataset and self.dataset.classes
        return stated or {"normal": len(self.draws)}

    @property
    def varied_keys(self) -> list[str]:
        """The keys that the members' table, the sweep and the draws set."""
        columns = {key: None for settings in self.patients.values() for key in settings}
        return [*columns, *self.sweep, *self.draws.distributions]

    @property
    def names_a_scan(self) -> bool:
        """Whether the file says where its anatomies come from."""
        sources = "image", "labels", "mesh", "levelsets", "box_mm"
        starts = "motion", *(f"geometry.{source}" for source in sources)
        keys = [*self.common, *self.varied_keys]
        return bool(self.inputs) or any(
            k in ("input", "geometry") or k.startswith(starts) for k in keys
        )

    def _check(self) -> None:
        """Refuse a design that names no scan, sets a key twice, or has too many members."""
        columns = {key: None for settings in self.patients.values() for key in settings}
        if not (self.names_a_scan or self.dataset):
            raise InputError(
                'names no scan. Give inputs = ["scans/*"], or members = "patients.csv" with a '
                "column named input."
            )
        if self.inputs and "input" in columns:
            raise InputError("has both inputs and a column named input. Remove one of the two.")
        if self.leads and not (self.recording or "ecg" in columns):
            raise InputError("has leads to fit, but no recording. Add a key or a column named ecg.")
        if self.dataset and (self.recording or "ecg" in columns):
            raise InputError("has both a recording to fit and a [dataset]. Remove one of the two.")
        if self.dataset:
            self.dataset.check_beside([*self.common, *self.varied_keys])
        tables: dict[str, Mapping[str, Any]] = {
            "the members' table": columns,
            "[sweep]": self.sweep,
            "[random]": self.draws.distributions,
        }
        earlier: dict[str, str] = {}
        for table, names in tables.items():
            for key, other in ((key, other) for key in names for other in earlier):
                if overlap(key, other):
                    raise InputError(f"{table} and {earlier[other]} both set {key}. Remove one.")
            earlier |= dict.fromkeys(names, table)
        if (count := self.__len__()) > (limit := MAX_RECORDS if self.dataset else MAX_MEMBERS):
            raise InputError(
                f"makes {count:,} members, and the limit is {limit:,}. Every value of a "
                "sweep meets every other: use [random] for many keys, or split the cohort."
            )


def _random_table(given: CohortFile) -> dict[str, Any]:
    """Return `[random]`. In a data set with classes, it has a draw for each record of a class."""
    dataset, random = given.dataset, given.random
    if dataset is None:
        return random
    if not (dataset.classes or random):
        raise SettingError(("dataset", "classes"), " is missing. Give { normal = 1000 } or more.")
    if random.get("design", "independent") != "independent" and (dataset.classes or dataset.shapes):
        raise SettingError(("random", "design"), " needs a data set without classes and shapes.")
    if dataset.classes and "count" in random:
        raise SettingError(("random", "count"), " has no effect beside dataset.classes. Remove it.")
    counted = {"count": max(dataset.classes.values())} if dataset.classes else {}
    return {"seed": dataset.seed} | counted | random if random else random


def _matches(pattern: str, home: Path, excluded: list[Path]) -> list[Path]:
    """Return the paths that match a pattern. A missing plain path is kept, and fails as a
    member."""
    if not pattern.strip() or "\0" in pattern:
        raise InputError(f"inputs has {shown(pattern)}, which is no path.")
    if os.path.lexists(path := absolute(pattern, home)) or glob.escape(pattern) == pattern:
        return [path]
    typed = os.path.expanduser(pattern).replace("\\", "/")  # noqa: PTH111 (never raises)
    names = glob.glob(typed, root_dir=home, recursive=True)  # noqa: PTH207 (takes absolute ones)
    matched = (absolute(name, home) for name in sorted(names))
    found = [
        p for p in matched if not any(_real(p).is_relative_to(_real(mine)) for mine in excluded)
    ]
    if not found:
        raise InputError(f"inputs: nothing matches {pattern}. Paths start from the file's folder.")
    return found


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _dotted(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Flatten nested tables to dotted case keys, since TOML nests a dotted key that has no
    quotes."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _dotted({f"{name}.{key}": inner for key, inner in value.items()})
        else:
            yield case_key(name), value


def _values(key: str, values: Any, home: Path) -> list[Any]:
    if not isinstance(values, list) or not values:
        raise SettingError(
            ("sweep", key), f" is {shown(values)}, but must be a list of values, such as [1, 2]."
        )
    if len(set(map(repr, values))) < len(values):
        raise SettingError(("sweep", key), " has a value twice. Remove one of them.")
    return [resolve_paths(key, value, home) for value in values]

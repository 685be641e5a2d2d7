"""The members of a cohort: the id, the folder and the case of each."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal, NamedTuple

from heartorso.case import Case
from heartorso.case.case import read_source
from heartorso.case.overrides import assign_all
from heartorso.case.schema import schema_of
from heartorso.errors import InputError
from heartorso.migrations.case import FORMAT_VERSION, upgrade, upgrade_sites, upgrade_speeds
from heartorso.recordings import recording_files
from heartorso.workflows.cohort.design.file import Design
from heartorso.workflows.cohort.design.keys import Settings, map_paths
from heartorso.workflows.cohort.design.patients import FILES
from heartorso.workflows.cohort.manifest import Manifest, json_digest

MAX_FULL_MEMBERS = 20
"""The largest cohort that writes full results by default. A full result takes longer to write than
an eikonal beat takes to run, and nobody opens hundreds."""

MAX_NAME_LENGTH = 48
RESERVED_NAMES = r"(?i)scans|outdated|incomplete|con|prn|aux|nul|(com|lpt)\d"
"""The pattern of names that no member's folder may have: the cohort's own, and Windows' devices."""


class FitTarget(NamedTuple):
    """The recording to which a member is fitted."""

    path: Path
    files: list[Path]
    """The files that reading it opens, such as a header and its samples."""
    leads: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Member:
    """One run of a cohort."""

    id: str
    subject: str
    """The name of the scan or the patient of which this member is a variation."""
    parameters: Settings
    """The settings that differ between members, with numbered names in place of paths."""
    light: bool
    case: Case | None
    refusal: str = ""
    """The reason why the member has no valid case."""
    paths: Sequence[Path] = ()
    """Every path that a message about the member could name."""
    warning: str | None = None
    """A warning from the conversion of the member's case from an older format."""
    target: FitTarget | None = None
    """What the member is fitted to. Without it, its case is run as it stands."""

    @property
    def folder(self) -> str:
        """The name of the member's folder within the cohort's."""
        return folder_name(self.id)


def folder_name(name: str) -> str:
    """Return a name that every file system accepts: the name, or its safe letters and a digest."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:MAX_NAME_LENGTH]
    if safe == name and not re.fullmatch(RESERVED_NAMES, name):
        return name
    return f"{safe or 'member'}-{json_digest(name)[:8]}"


def list_members(design: Design, manifest: Manifest, mode: bool | Literal["auto"]) -> list[Member]:
    """List the members of a design. One whose settings are not valid has a refusal and no case.

    `mode` says whether the members are light. "auto" makes those of a large cohort light, unless
    they ask for fields or extras.
    """
    points = [dict(zip(design.sweep, p, strict=True)) for p in product(*design.sweep.values())]
    light = len(design) > MAX_FULL_MEMBERS if mode == "auto" else mode
    members = []
    for subject, source, row in _subjects(design, manifest):
        personal = {key: value for key, value in row.items() if key not in FILES}
        recording = row.get("ecg", design.recording)
        target = recording and FitTarget(recording, recording_files(recording), design.leads)
        draws = [design.draws.of(subject, number) for number in range(len(design.draws))]
        for point, (number, drawn) in product(points, enumerate(draws)):
            name, varied = subject, personal | point | drawn
            if point or drawn:
                name += f"_{manifest.number('variations', [_relative(point, design), number]):04}"
            shown = map_paths(varied, lambda path: _file_name(path, design, manifest))
            paths = [source] if source else []
            paths += [target.path, *target.files] if target else []
            map_paths(design.common | varied, paths.append)
            case, refusal, warning, is_light = None, "", None, light
            try:
                stated = read_source(source) if source else {}
                map_paths(stated, paths.append)
                case, warning = _case(stated, design, varied)
                paths += case.files.values()
                if mode == "auto" and (case.output.fields_every_ms or case.output.extras):
                    is_light = False
            except InputError as error:
                refusal = str(error)
            members.append(
                Member(name, subject, shown, is_light, case, refusal, paths, warning, target)
            )
    folders = Counter(member.folder.lower() for member in members)
    if twice := [member.id for member in members if folders[member.folder.lower()] > 1]:
        raise InputError(
            f'Two members would be called {twice[0]}. Use ids = "numbers", or name them in a '
            "members' table."
        )
    return members


def _subjects(design: Design, manifest: Manifest) -> Iterator[tuple[str, Path | None, Settings]]:
    """Yield the name, the input and the table's row of each scan or patient."""
    sources: list[Path | None] = [*design.inputs] or [None]
    names = _names(design.inputs) if design.named else {}
    for source, (patient, row) in product(sources, (design.patients or {"": {}}).items()):
        parts = [patient] if patient else []
        if not patient or len(sources) > 1:
            number = manifest.number("inputs", _relative(source, design))
            parts.insert(0, names.get(source) or f"scan-{number:03}")
        yield "_".join(parts), row.get("input", source), row


def _names(paths: list[Path]) -> dict[Path | None, str]:
    """Name paths by the parts in which they differ: `a/dicom` and `b/dicom` give a and b."""
    endings = r"(?i)(\.[a-z][a-z0-9]{1,3})?(\.gz)?$"
    parts = [[*path.parts[:-1], re.sub(endings, "", path.name, count=1)] for path in paths]
    common = set.intersection(*map(set, parts)) if parts else set()
    return {
        path: "-".join(part for part in each if part not in common) or each[-1]
        for path, each in zip(paths, parts, strict=True)
    }


def _case(table: Settings, design: Design, varied: Settings) -> tuple[Case, str | None]:
    """Apply the cohort's settings to the tables of an input. Return the case and any warning.

    The keys of a cohort file in an older format are converted together with those of its input,
    since the older format read them together. Cell parameters that a file without a version sets
    have the present meaning, whatever the input's format.
    """
    early = None
    if design.format_version == FORMAT_VERSION:
        table, early = upgrade(table)
    elif design.format_version:
        table.setdefault("format_version", design.format_version)
    else:
        table, early = upgrade_speeds(table)
    assign_all(table, [*design.common.items(), *varied.items()], schema_of(Case))
    table, late = upgrade(table) if design.format_version else upgrade_sites(table)
    case = Case(**table)
    case.require_files()
    return case, early or late


def _file_name(path: Path, design: Design, manifest: Manifest) -> str:
    return f"file-{manifest.number('files', _relative(path, design)):03}"


def _relative(value: Any, design: Design) -> Any:
    """Make the paths in a value relative to the cohort file, so that both may move together."""
    home = os.path.normpath(design.home) + os.sep
    return map_paths(value, lambda path: os.path.normpath(path).removeprefix(home))

"""What a folder keeps of a run that has begun: its case, and digests that show a changed input."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from heartorso.cache import file_digest
from heartorso.cache.keys import content_key, digest
from heartorso.case import Case
from heartorso.case.messages import dotted
from heartorso.case.values import leaves
from heartorso.errors import InputError
from heartorso.export.folder import UNFINISHED

HEADING = "# This run is unfinished. `heartorso resume` continues it.\n"
CREDIT = "# Credit: "
IN_PYTHON = "# Its case holds Python objects, and so cannot be written here.\n"


def write_unfinished(folder: Path, case: Case, credit: str | None) -> None:
    head = HEADING + (f"{CREDIT}{json.dumps(credit)}\n" if credit else "")
    in_files = all(_is_text(value) for _, value in leaves(case.as_dict()))
    with (folder / UNFINISHED).open("w", encoding="utf-8") as file:
        file.write(head + (case.to_toml(folder) if in_files else IN_PYTHON))
        file.flush()
        os.fsync(file.fileno())


def read_unfinished(folder: Path) -> Case:
    if IN_PYTHON in _lines(folder):
        raise InputError(
            f"{folder}: this run's case holds Python objects, which no file keeps. Continue it "
            "from Python, with heartorso.resume(folder, case=case)."
        )
    try:
        case = Case.read(folder / UNFINISHED, need_files=False)
    except InputError as error:
        raise InputError(
            f"{folder}: its {UNFINISHED} is missing or damaged, so the run cannot be resumed. "
            f"Run it again with --overwrite. ({error})"
        ) from None
    case.require_files()
    return case


def read_credit(folder: Path) -> str | None:
    with suppress(StopIteration, ValueError):
        line = next(line for line in _lines(folder) if line.startswith(CREDIT))
        return str(json.loads(line.removeprefix(CREDIT)))
    return None


def input_digests(case: Case, behind: dict[Path, list[Path]]) -> dict[str, str]:
    """By dotted key. A path counts by the content of the files `behind` it, wherever they lie.

    Defaults are left out, so that a key which a later version adds changes nothing.
    """
    stated = dict(leaves(json.loads(case.model_dump_json(exclude_defaults=True, fallback=_name))))
    digests: dict[str, str] = {}
    for key, value in leaves(case.as_dict()):
        if key in stated or not _is_text(value):
            name = dotted(key)
            if isinstance(value, Path):
                value = list(map(file_digest, behind[value]))
            digests[name] = (content_key(value) or digest(_name(value).encode()))[:16]
    return digests


def _name(value: Any) -> str:
    return str(getattr(value, "name", type(value).__name__))


def _is_text(value: Any) -> bool:
    return isinstance(value, str | int | float | Path)


def _lines(folder: Path) -> list[str]:
    with suppress(OSError):
        return (folder / UNFINISHED).read_text("utf-8", "replace").splitlines(keepends=True)
    return []

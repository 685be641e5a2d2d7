"""The inputs of an unfinished run: its case, and the digests that reveal a changed input."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from heartorso.case import Case
from heartorso.case.messages import Key, dotted
from heartorso.case.values import leaves
from heartorso.errors import InputError
from heartorso.results.contents import DRAFT, UNFINISHED, UNFINISHED_HEADER
from heartorso.runtime.cache.keys import content_key, file_digest
from heartorso.runtime.files import atomic_write

CREDIT = "# Credit: "
IN_PYTHON = "# Its case holds Python objects, and so cannot be written here.\n"


def write_unfinished(folder: Path, case: Case, credit: str | None) -> None:
    """Write the case of a run that is starting, with any credit for its scan, to its folder."""
    head = UNFINISHED_HEADER + (f"{CREDIT}{json.dumps(credit)}\n" if credit else "")
    is_plain = all(
        isinstance(value, str | int | float | Path) for _, value in leaves(case.as_dict())
    )
    with atomic_write(folder / UNFINISHED, DRAFT) as file:
        file.write((head + (case.to_toml(folder) if is_plain else IN_PYTHON)).encode())


def read_unfinished(folder: Path) -> Case:
    """Read the case of an unfinished run, and refuse it if a file that it names is missing."""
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
    """Read the credit for an unfinished run's scan, if it has one."""
    with suppress(StopIteration, ValueError):
        line = next(line for line in _lines(folder) if line.startswith(CREDIT))
        return str(json.loads(line.removeprefix(CREDIT)))
    return None


def input_digests(case: Case, files: dict[Path, list[Path]]) -> dict[str, str]:
    """Return a digest of each setting of a case, by its dotted key.

    A path counts by the content of the files that `files` lists for it, wherever they lie.
    """
    digests: dict[str, str] = {}
    for key, value in leaves(case.as_dict()):
        content = list(map(file_digest, files[value])) if isinstance(value, Path) else value
        # A function has no digest, so a change to it goes unnoticed here.
        digests[dotted(key)] = (content_key(content) or "")[:16]
    return digests


def changed_keys(case: Case, now: dict[str, str], before: dict[str, str]) -> list[str]:
    """List the keys whose digests differ.

    A key that a later version has added, and that has its default, does not count.
    """
    stated = set(map(dotted, _keys(case.model_dump(exclude_defaults=True))))
    differing = {key for key, _ in now.items() ^ before.items()}
    return sorted(differing & (stated | before.keys()))


def _keys(value: Any, key: Key = ()) -> Iterator[Key]:
    """Yield the key of a value and of everything that is nested in it."""
    yield key
    if isinstance(value, dict | tuple):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _keys(inner, (*key, part))


def _lines(folder: Path) -> list[str]:
    with suppress(OSError):
        return (folder / UNFINISHED).read_text("utf-8", "replace").splitlines(keepends=True)
    return []

"""The checks that a folder can take an output without the loss of any file of the user's."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.results.contents import (
    CHECKPOINT,
    FILES,
    UNFINISHED,
    is_unfinished,
    result_files,
    resume_hint,
    was_interrupted,
)
from heartorso.results.exports import EXPORT_FILES, exports_in
from heartorso.results.summary import SUMMARY, read_summary
from heartorso.runtime.lock import locked


@contextmanager
def claim_folder(
    folder: Path, case: Case, overwrite: bool = False, inputs: Sequence[Path] = ()
) -> Iterator[None]:
    """Lock a folder and check that it can take a result. Enter before computing, to fail early.

    `inputs` are any files that are read besides the case's own.
    """
    with locked(folder):
        _check_content(folder, [*case.files.values(), *inputs], overwrite)
        yield


def _check_content(folder: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse a folder in which a user's file, an input, or unasked a result would be lost."""
    present, is_cut_off = result_files(folder), was_interrupted(folder)
    if (kept := result_files(folder, (UNFINISHED, CHECKPOINT))) and not is_unfinished(folder):
        raise InputError(f"{folder}: its {kept[0]} would be lost. Choose another folder.")
    if CHECKPOINT in kept and not overwrite:
        raise InputError(
            f"{folder} holds an unfinished run. {resume_hint(folder)}, or discard it with "
            "--overwrite (in Python, overwrite=True)."
        )
    if present and not (is_cut_off or _holds_result(folder)):
        raise InputError(
            f"{folder} is not a result, and its {present[0]} would be lost. Choose another folder."
        )
    _check_inputs(folder, inputs)
    if (folder / SUMMARY).exists() and not overwrite:
        raise InputError(
            f"{folder} already holds a result. Choose another folder, or replace it with "
            "--overwrite (in Python, overwrite=True)."
        )


def _check_inputs(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse an input that is a file of the folder's result or exports, or a subfolder of them."""
    exported = [each / name for each in exports_in(folder) for name in EXPORT_FILES]
    files = [file for file in [*(folder / name for name in FILES), *exported] if file.exists()]
    replaced = {*files, *(file.parent for file in files)} - {folder}
    for path in inputs:
        real = Path(os.path.realpath(path))
        if os.path.exists(real) and any(map(real.samefile, replaced)):  # noqa: PTH110 (never raises)
            raise InputError(
                f"{path} is an input, and the new result would replace it. Choose another folder."
            )


def check_export_folder(folder: Path, names: Sequence[str], what: str, overwrite: bool) -> None:
    """Refuse a folder in which any file but those of an earlier export of `what` would be lost."""
    present, exported = result_files(folder, names), (folder / names[-1]).exists()
    if present and (folder / SUMMARY).exists() and not exported:
        raise InputError(
            f"{folder} holds a result, whose own {present[0]} would be lost. Choose another "
            f"folder, such as {folder / what}."
        )
    if not was_interrupted(folder, names) and present and not exported:
        raise InputError(
            f"{folder} is not an export of {what}, and its {present[0]} would be lost. "
            "Choose another folder."
        )
    if exported and not overwrite:
        raise InputError(
            f"{folder} already holds {what}. Choose another folder, or replace them with "
            "--overwrite (in Python, overwrite=True)."
        )


def check_own_folder(folder: Path, names: Sequence[str], noun: str, overwrite: bool) -> None:
    """Refuse a folder in which any file would be lost, but for an output that is to be replaced.

    The last of the `names` marks the output as complete. `noun` names it, and takes "an".
    """
    present = result_files(folder, names)
    if names[-1] in present and not overwrite:
        raise InputError(
            f"{folder} already holds an {noun}. Choose another folder, or replace it with "
            "--overwrite (in Python, overwrite=True)."
        )
    if not was_interrupted(folder, names) and present and names[-1] not in present:
        raise InputError(
            f"{folder} holds no {noun}, and its {present[0]} would be lost. Choose another folder."
        )


def check_writable(folder: Path) -> None:
    """Raise an `OSError` unless files can be made in a folder, or in its nearest ancestor."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    with suppress(FileNotFoundError):
        folder.stat()
    with tempfile.TemporaryFile(dir=nearest):
        pass


def _holds_result(folder: Path) -> bool:
    try:
        read_summary(folder)
    except InputError:
        return False
    return True

"""Runs that save to a folder, keep checkpoints there, and can be resumed from them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heartorso import pipeline
from heartorso.case import Case
from heartorso.errors import ComputationError, InputError
from heartorso.imaging.readers.sources import files_behind
from heartorso.results.checkpoint.file import Checkpoint
from heartorso.results.checkpoint.inputs import (
    changed_keys,
    input_digests,
    read_credit,
    read_unfinished,
    write_unfinished,
)
from heartorso.results.checkpoint.policy import FolderCheckpointer
from heartorso.results.claims import claim_folder
from heartorso.results.contents import CHECKPOINT, UNFINISHED, UNFINISHED_FILES, is_unfinished
from heartorso.results.folder import remove_files
from heartorso.results.result import Result
from heartorso.results.summary import SUMMARY
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.lock import locked
from heartorso.runtime.state import CheckpointMismatchError

Folder = str | os.PathLike[str]


def run_into(
    source: pipeline.Input, folder: Folder, overwrite: bool = False, progress: Progress = silent
) -> Result:
    """Simulate and save to a folder, as `heartorso run` does. `resume` continues it if stopped.

    Args:
        source: The path of a scan or of a case file, or a `Case`.
        folder: The folder for the checkpoints, and then for the result.
        overwrite: Whether to replace a result or an unfinished run that is already there.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
    """
    return begin(pipeline.read_case(source), Path(folder).expanduser(), overwrite, progress)


def begin(
    case: Case, folder: Path, overwrite: bool, progress: Progress, credit: str | None = None
) -> Result:
    """Run a case from its start into a folder. `credit` names the source of its scan."""
    with claim_folder(folder, case, overwrite):
        pipeline.check_settings(case)
        remove_files(folder, UNFINISHED_FILES)
        with _removing_unless_resumable(folder):
            write_unfinished(folder, case, credit)
            checkpointer = FolderCheckpointer(folder, _digests(case, folder), progress)
            result = pipeline.run_with_checkpoints(case, progress, checkpointer)
        return _save(result, folder, progress)


def resume(folder: Folder, progress: Progress = silent, *, case: Case | None = None) -> Result:
    """Continue the unfinished run in a folder, and save its result there.

    Args:
        folder: The folder of a run that was stopped.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
        case: The run's case, if that holds Python arrays, functions or models, which no file keeps.
    """
    folder = Path(folder).expanduser()
    _check_unfinished(folder)
    with locked(folder):
        _check_unfinished(folder)
        case = pipeline.read_case(case or read_unfinished(folder))
        pipeline.check_settings(case)
        with claim_folder(folder, case, overwrite=True):
            return _save(_continue(case, folder, progress), folder, progress)


def _continue(case: Case, folder: Path, progress: Progress) -> Result:
    """Continue from the folder's checkpoint, or start again with a warning if it is unusable."""
    inputs, fault = _digests(case, folder), "was missing"
    if (folder / CHECKPOINT).exists():
        try:
            return _from_checkpoint(case, Checkpoint.read(folder), inputs, progress)
        except CheckpointMismatchError as error:
            fault = str(error)
    progress(f"Starting again, since {CHECKPOINT} {fault}", 1)
    checkpointer = FolderCheckpointer(folder, inputs, progress)
    result = pipeline.run_with_checkpoints(case, progress, checkpointer)
    warning = f"The run was resumed from its start, since {CHECKPOINT} {fault}."
    warnings = [*result.run_summary["warnings"], warning]
    return result.with_summary(resumed_from_ms=0.0, warnings=warnings)


def _from_checkpoint(
    case: Case, checkpoint: Checkpoint, inputs: dict[str, str], progress: Progress
) -> Result:
    """Continue from a checkpoint, unless the inputs have changed since it was written."""
    if keys := changed_keys(case, inputs, checkpoint.inputs):
        raise InputError(
            f"{', '.join(keys)}: changed since the run was stopped, in the setting or in the files "
            f"that it names. Put that back, or delete {checkpoint.path} to start again from time 0."
        )
    progress(f"Resuming from {checkpoint.time_ms:g} ms", 1)
    checkpointer = FolderCheckpointer(checkpoint.path.parent, inputs, progress, checkpoint)
    result = pipeline.run_with_checkpoints(case, progress, checkpointer)
    return result.with_summary(resumed_from_ms=checkpoint.time_ms)


def _save(result: Result, folder: Path, progress: Progress) -> Result:
    if credit := read_credit(folder):
        result = result.with_summary(credit=credit)
    result.save(folder, overwrite=True, progress=progress)
    return result


def _digests(case: Case, folder: Path) -> dict[str, str]:
    """Digest a case's inputs, leaving out the result's folder if a folder of slices holds it."""
    output = folder.resolve()

    def files(path: Path) -> list[Path]:
        nested = output.is_relative_to(path.resolve())
        return [f for f in files_behind(path) if not (nested and output in f.resolve().parents)]

    return input_digests(case, {path: files(path) for path in case.files.values()})


def _check_unfinished(folder: Path) -> None:
    if is_unfinished(folder):
        return
    if (folder / SUMMARY).exists():
        raise InputError(f"{folder} holds a finished result, so there is nothing to resume.")
    raise InputError(
        f"{folder} holds no unfinished run: it has no {UNFINISHED}. Give the folder of a "
        "`heartorso run` that was stopped, or start that run again."
    )


@contextmanager
def _removing_unless_resumable(folder: Path) -> Iterator[None]:
    """Remove the files of a failed run, unless resuming it could help.

    A run that was refused or blew up would only do so again. One that met an `OSError`, or that
    has a checkpoint, may yet finish.
    """
    try:
        yield
    except Exception as error:
        would_recur = isinstance(error, InputError | ComputationError)
        if would_recur or not (isinstance(error, OSError) or (folder / CHECKPOINT).exists()):
            remove_files(folder, UNFINISHED_FILES)
        raise

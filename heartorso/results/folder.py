"""Writing a result folder, so that it is complete or visibly not, and no user's file is lost.

Files are written into a subfolder named INCOMPLETE and then moved up. summary.json leaves first
and arrives last, so a folder that has it holds one whole result.
"""

import shutil
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias

from heartorso.results import edits
from heartorso.results.contents import (
    FILES,
    STAGING,
    STAGING_MARK,
    UNFINISHED_FILES,
    result_files,
    was_interrupted,
)
from heartorso.results.exports import EXPORT_FILES, exports_in
from heartorso.results.summary import SUMMARY
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.lock import locked
from heartorso.runtime.threads import parallel_map

Writer: TypeAlias = Callable[[Path], object]
"""A function that writes some of the files into the folder that it is given."""

Step: TypeAlias = Writer | list[Writer]
"""A writer, or a list of writers that run in parallel.

Only the first in a list may draw, since Matplotlib is not safe on two threads.
"""

STAGE = "writing the files"


def write_folder(
    folder: Path,
    steps: Sequence[Step],
    progress: Progress,
    names: Sequence[str] = FILES,
    current_exports: Collection[Path] = (),
) -> None:
    """Replace the result in a folder, or leave the folder as it was if a writer fails.

    The steps run in order. `names` are all files that they may write, and the last of them marks
    a folder as complete. `current_exports` show the new result, and so stay.
    """
    with locked(folder):
        staging, is_result = _stage(folder, steps, progress, names), names is FILES
        if edits.CHECKSUMS in names:
            edits.write_checksums(staging, names)
        if is_result and edits.edited_case_is_current(folder, staging):
            names = [name for name in names if name != edits.CASE]
        remove_output(folder, names, progress, current_exports)
        for name in result_files(staging, names):
            (folder / name).parent.mkdir(exist_ok=True)
            (staging / name).replace(folder / name)
        if is_result:
            remove_files(folder, UNFINISHED_FILES)
        shutil.rmtree(staging)
    progress(STAGE, 1)


def _stage(folder: Path, steps: Sequence[Step], progress: Progress, names: Sequence[str]) -> Path:
    """Run the steps into a new staging folder, and return it."""
    staging = folder / STAGING
    if was_interrupted(folder, names):
        shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        (staging / STAGING_MARK).touch()
        with warnings.catch_warnings():
            # A letter that the font lacks shows as a box, which is warning enough.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            for done, step in enumerate(steps):
                progress(STAGE, done / len(steps))
                writers = step if isinstance(step, list) else [step]
                parallel_map([partial(write, staging) for write in writers])
    except BaseException:
        # Beside the remains of a killed move, the staging folder stays to mark them as ours.
        if (folder / names[-1]).exists() or not result_files(folder, names):
            shutil.rmtree(staging, ignore_errors=True)
        raise
    return staging


def remove_output(
    folder: Path,
    names: Sequence[str] = FILES,
    progress: Progress = silent,
    current_exports: Collection[Path] = (),
) -> None:
    """Delete an output, and the exports inside a result. A file that was edited is set aside."""
    for export in exports_in(folder) if SUMMARY in names else ():
        if export not in current_exports:
            remove_output(export, EXPORT_FILES, progress)
            with suppress(OSError):
                export.rmdir()
    for name in edits.edited_files(folder, names):
        progress(f"Kept the earlier {name} as {edits.set_aside(folder, name)}", 1)
    remove_files(folder, names)
    for inner in {(folder / name).parent for name in names} - {folder}:
        with suppress(OSError):
            inner.rmdir()


def remove_files(folder: Path, names: Sequence[str]) -> None:
    """Delete the named files from a folder, starting with the one that marks it as complete."""
    for name in reversed(result_files(folder, names)):
        (folder / name).unlink()

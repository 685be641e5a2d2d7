"""Writing a result folder, so that it is complete or visibly not, and no user's file is lost.

Files are written into a subfolder named INCOMPLETE and then moved up. summary.json leaves first
and arrives last, so a folder that has it holds one whole result.
"""

import os
import shlex
import shutil
import subprocess
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias

from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.geometry import LEVELSET_NAMES, ORGANS
from heartorso.results import edits
from heartorso.results.exports import EXPORT_FILES, exports_in
from heartorso.results.summary import SUMMARY, read_summary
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
STAGING, STAGING_MARK = "INCOMPLETE", ".heartorso"
CHECKPOINT_HEAD = "head.json"
UNFINISHED_HEADER = "# This run is unfinished. `heartorso resume` continues it.\n"
"""This line and CHECKPOINT_HEAD tell an unfinished run's files from others of the same names."""

FILES = (
    "ecg.csv",
    "ecg_low.csv",
    "ecg_high.csv",
    "ecg.png",
    "ecg.pdf",
    "ecg.hea",
    "ecg.dat",
    "ecg.atr",
    "annotations.json",
    "potentials.png",
    "vcg.csv",
    "vcg.png",
    "electrodes.csv",
    "electrodes.png",
    "electrograms.csv",
    "electrograms.png",
    "skin.png",
    "skin.xdmf",
    "skin.h5",
    "overview.png",
    "isochrones.png",
    "isochrones.vtu",
    "atrial_isochrones.png",
    "atrial_maps.vtu",
    "atrial_activation.nii.gz",
    "purkinje.png",
    "purkinje.vtu",
    "activation.nii.gz",
    "repolarisation.nii.gz",
    "fit.json",
    "fit.png",
    "recorded.csv",
    "activation_sd.nii.gz",
    "activation_sd.png",
    "heart.vtu",
    "beats.h5",
    "fields.xdmf",
    "fields.h5",
    "torso.xdmf",
    "torso.h5",
    "lead_fields.vtu",
    "coordinates.vtu",
    "atrial_coordinates.vtu",
    "conductivity.vtu",
    "meshes.vtu",
    "beat.gif",
    "segmentation.png",
    "labels.nii.gz",
    "backdrop.nii.gz",
    *(f"levelsets/{name}.nii.gz" for name in LEVELSET_NAMES),
    "levelsets/seen_skin.nii.gz",
    "levelsets/fibres.npy",
    *(f"surfaces/{name}.{kind}" for name in ORGANS for kind in ("ply", "vtu")),
    "report.html",
    edits.CASE,
    edits.CHECKSUMS,
    SUMMARY,
)
"""All files that a result may hold. Only these, exports and an unfinished run's are replaced."""

UNFINISHED_FILES = UNFINISHED, CHECKPOINT, DRAFT = (
    "unfinished.toml",
    "checkpoint.npz",
    ".draft.part",
)
"""The files that a run keeps from its start until its result is complete."""


def is_unfinished(folder: Path) -> bool:
    """Tell whether a folder holds an unfinished run, by its files' content and not their names."""
    with suppress(OSError):
        if UNFINISHED_HEADER in (folder / UNFINISHED).read_text("utf-8", "replace"):
            return True
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(folder / CHECKPOINT) as archive:
        return CHECKPOINT_HEAD in archive.namelist()
    return False


def resume_hint(folder: Path) -> str:
    """Return the advice to resume a folder's run, with the path quoted for the shell."""
    quoted = subprocess.list2cmdline([folder]) if os.name == "nt" else shlex.quote(str(folder))
    return f"Continue it with `heartorso resume {quoted}`"


def result_files(folder: Path, names: Sequence[str] = FILES) -> list[str]:
    """List those of the `names` that exist in a folder."""
    return [name for name in names if os.path.lexists(folder / name)]


def visible_files(folder: Path, names: Sequence[str] = FILES) -> list[str]:
    """List those of the `names` that exist in a folder, and are of use to its reader."""
    return [name for name in result_files(folder, names) if name != edits.CHECKSUMS]


def was_interrupted(folder: Path, names: Sequence[str] = FILES) -> bool:
    """Tell whether an interrupted save left its staging folder here.

    A file or folder of that name that belongs to the user raises an `InputError`.
    """
    if not os.path.lexists(staging := folder / STAGING):
        return False
    if (staging / STAGING_MARK).exists():
        return True
    held = {path.relative_to(staging).as_posix() for path in staging.rglob("*") if path.is_file()}
    if not staging.is_dir() or held - set(names):
        raise InputError(f"{folder}: its {STAGING} would be lost. Choose another folder.")
    return True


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

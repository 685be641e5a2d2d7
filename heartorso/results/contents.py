"""The files that a result folder may hold, and what their presence tells of its run."""

import os
import shlex
import subprocess
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from heartorso.errors import InputError
from heartorso.geometry import LEVELSET_NAMES, ORGANS
from heartorso.results import edits
from heartorso.results.summary import SUMMARY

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

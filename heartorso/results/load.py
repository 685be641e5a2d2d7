"""Loading a saved result, or its anatomy alone."""

import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.geometry import Anatomy
from heartorso.results import summary
from heartorso.results.contents import is_unfinished, resume_hint
from heartorso.results.data import SavedFigures
from heartorso.results.result import Result
from heartorso.results.writers import maps
from heartorso.results.writers.anatomy import read_anatomy
from heartorso.results.writers.ecg import read_ecg_files
from heartorso.results.writers.fit import read_fit
from heartorso.results.writers.recordings import read_error_bars, read_recordings

READ_ERRORS = (OSError, EOFError, LookupError, ValueError, zlib.error)
"""The errors that libraries raise for a file that is missing, truncated or edited."""


def load(folder: str | os.PathLike[str]) -> Result:
    """Load the result that `Result.save` or a command wrote to a folder.

    The anatomy's scan is a reduced copy. Fields and later beats are read from the folder when they
    are used, so it must stay in place. A folder with no whole result raises an `InputError`.
    """
    folder, facts = _open(folder)
    if "isochrones" not in facts:
        raise InputError(
            f"{folder} holds only a segmentation. Use `heartorso run` for a result, or in Python "
            "heartorso.load_anatomy for its anatomy."
        )
    with _reporting_damage(folder):
        case = Case.read(folder / "case.toml", need_files=False)
        anatomy = read_anatomy(folder, case, facts)
        isochrones, directions, lacking = maps.read_maps(folder)
        facts["warnings"] = [*facts.get("warnings", ()), *lacking]
        ecg = read_ecg_files(folder) if facts["leads"] else None
        recorded = read_recordings(folder, isochrones.mesh)
        recorded["atria"] = maps.read_atria(folder)
        recorded["fit"] = read_fit(folder) if facts.get("fit") else None
        recorded["error_bars"] = (bars := facts.get("error_bars")) and read_error_bars(folder, bars)
    fibres, sheets = directions["fibres"], directions.get("sheets")
    result = Result(
        case, anatomy, isochrones, fibres, ecg, run_summary=facts, sheets=sheets, **recorded
    )
    return replace(result, origin=folder.resolve(), saved_figures=_read_figures(folder, result))


def load_anatomy(folder: str | os.PathLike[str]) -> Anatomy:
    """Load the anatomy in the folder of a run or of `heartorso segment`, ready for `simulate`."""
    folder, facts = _open(folder)
    with _reporting_damage(folder):
        if "isochrones" not in facts:
            return read_anatomy(folder, Case.for_scan(folder), facts)
        return read_anatomy(folder, Case.read(folder / "case.toml", need_files=False), facts)


def older_result_warning(folder: Path) -> str:
    """Return the warning for a folder that holds both a result and an unfinished run."""
    return (
        f"{folder} holds an earlier result, and an unfinished run that is to replace it. "
        f"{resume_hint(folder)}."
    )


def _open(folder: str | os.PathLike[str]) -> tuple[Path, dict[str, Any]]:
    """Return a folder's path and summary, refusing an unfinished, newer or light result."""
    folder = Path(folder).expanduser()
    if is_unfinished(folder):
        if not (folder / summary.SUMMARY).exists():
            raise InputError(f"{folder} holds an unfinished run. {resume_hint(folder)}.")
        warnings.warn(older_result_warning(folder), stacklevel=3)
    facts = summary.read_summary(folder)
    if facts["format_version"] > summary.FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer heartorso. Upgrade to read it.")
    if facts.get("light"):
        raise InputError(
            f"{folder} is a light member of a cohort, with no mesh and no anatomy. Read its "
            f"ecg.csv and maps, or get the whole result by running {folder / 'case.toml'}."
        )
    return folder, facts


def _read_figures(folder: Path, result: Result) -> SavedFigures:
    """Read the figures that need the whole scan. A missing or damaged one will be drawn again."""
    from PIL import Image

    files = {}
    for name in ["segmentation.png"] + ["overview.png"] * (result.anatomy.scan is None):
        with suppress(OSError, SyntaxError):  # Pillow raises the second for a bad checksum.
            content = (folder / name).read_bytes()
            Image.open(BytesIO(content), formats=["PNG"]).verify()
            files[name] = content
    return SavedFigures(files, result.figure_sources)


@contextmanager
def _reporting_damage(folder: Path) -> Iterator[None]:
    """Turn the errors of reading a damaged file into an `InputError`."""
    from meshio import ReadError
    from nibabel.filebasedimages import ImageFileError

    try:
        yield
    except (*READ_ERRORS, ReadError, ImageFileError) as error:
        raise InputError(
            f"{folder}: a file is missing or damaged ({error}). Run it again."
        ) from error

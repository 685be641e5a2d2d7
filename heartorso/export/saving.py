"""From a Result to its folder."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from heartorso.case import Case, Shape
from heartorso.cells import cell_model
from heartorso.export import ecg_files, maps, segmentation, summary
from heartorso.export.drawing import write_pictures
from heartorso.export.folder import Writer, claimed, write_folder
from heartorso.export.recordings import write_recordings
from heartorso.export.report import write_report
from heartorso.export.surfaces import write_surfaces
from heartorso.export.together import together
from heartorso.progress import Progress, Stopwatch

if TYPE_CHECKING:
    from heartorso.export.result import Result


def save_result(result: Result, folder: Path, overwrite: bool, progress: Progress) -> None:
    clock = Stopwatch()
    anatomy, case = result.anatomy, _self_contained(result)
    case_text = _repeatable(case, result.summary, folder).to_toml(folder)
    times = maps.time_map(result.isochrones)
    writers: list[Writer] = [
        together(
            partial(write_pictures, result, times),
            *segmentation.anatomy_writers(anatomy, case),
            partial(maps.write_maps, result.isochrones, result.fibres, anatomy),
            partial(maps.write_contours, times, anatomy),
            partial(write_surfaces, anatomy),
            partial(write_recordings, result),
            partial(ecg_files.write_ecg_files, result.ecg),
        ),
        lambda into: (into / "case.toml").write_text(case_text, encoding="utf-8"),
        partial(write_report, result),
        partial(_write_summary, result.summary, clock),
    ]
    with claimed(folder, case, overwrite):
        write_folder(folder, writers, progress)


def _write_summary(facts: dict[str, Any], clock: Stopwatch, folder: Path) -> None:
    """It comes last, so it can say how long the rest took."""
    clock.lap("write")
    facts["seconds"] = facts.get("seconds", {}) | clock.seconds
    summary.write_summary(facts, folder)


def _self_contained(result: Result) -> Case:
    """Level sets that the case has from the result's own folder are no inputs: they move."""
    own = {
        f"geometry.levelsets.{name}": result.anatomy.levelsets[name]
        for name, path in (result.case.geometry.levelsets or {}).items()
        if result.origin and isinstance(path, Path)
        if path.resolve() == segmentation.levelset_path(result.origin, name)
    }
    return result.case.updated(own) if own else result.case


def _repeatable(case: Case, facts: dict[str, Any], folder: Path) -> Case:
    """The case with the cell's defaults spelt out, and files for what lived in memory."""
    tissue = case.tissue
    # A user's model may be gone or edited by now, so the summary comes first.
    parameters = facts.get("tissue", {}).get("cell_parameters")
    if parameters is None:
        parameters = cell_model(tissue.cell, tissue.cell_parameters).parameters._asdict()
    changes: dict[str, Any] = {"tissue.cell_parameters": parameters}
    if segmentation.levelsets_are_in_memory(case):
        saved = {
            name: given if isinstance(given, Shape) else segmentation.levelset_path(folder, name)
            for name, given in (case.geometry.levelsets or {}).items()
        }
        changes["geometry"] = {"levelsets": saved, "bounds_mm": None, "pixel_mm": None}
    return case.updated(changes)

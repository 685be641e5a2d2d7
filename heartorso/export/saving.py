"""From a Result to its folder."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from heartorso.case import Case, Shape
from heartorso.cells import cell_model
from heartorso.export import ecg_files, maps, segmentation, summary
from heartorso.export.figures.picture import write_png
from heartorso.export.folder import Writer, claimed, write_folder
from heartorso.export.recordings import write_recordings
from heartorso.export.report import write_report
from heartorso.export.side_by_side import side_by_side
from heartorso.export.surfaces import write_surfaces
from heartorso.progress import Progress, Stopwatch

if TYPE_CHECKING:
    from heartorso.export.result import Result


def save_result(result: Result, folder: Path, overwrite: bool, progress: Progress) -> None:
    clock = Stopwatch()
    anatomy, case = result.anatomy, _self_contained(result)
    case_text = _repeatable(case, result.summary, folder).to_toml(folder)
    writers: list[Writer] = [
        _beside(
            partial(maps.write_maps, result.isochrones, result.fibres, anatomy),
            partial(segmentation.write_labels, anatomy, case),
        ),
        _beside(partial(write_recordings, result), partial(write_surfaces, anatomy)),
        _beside(partial(_draw, result), partial(segmentation.write_levelsets, anatomy, case)),
        partial(ecg_files.write_ecg_files, result.ecg, case, anatomy),
        lambda into: (into / "case.toml").write_text(case_text, encoding="utf-8"),
        partial(write_report, result),
        partial(_write_summary, result.summary, clock),
    ]
    with claimed(folder, case, overwrite):
        write_folder(folder, writers, progress)


def _beside(drawing: Writer, compressing: Writer) -> Writer:
    return lambda into: side_by_side([partial(drawing, into), partial(compressing, into)])


def _draw(result: Result, folder: Path) -> None:
    plots: dict[str, Callable[[], Figure]] = {"segmentation.png": result.plot_segmentation}
    if result.ecg and result.anatomy.dim > 1:
        plots["overview.png"] = result.overview
    originals = result._originals.of(result) if result._originals else {}
    for name, plot in plots.items():
        if name in originals:
            (folder / name).write_bytes(originals[name])
        else:
            write_png(plot(), folder / name)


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

"""Saving a result to its folder, in full or as a light member of a cohort."""

from collections.abc import Collection, Sequence
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any

# Imported here, rather than on several of the writers' threads at once.
import meshio  # noqa: F401
import nibabel  # noqa: F401

from heartorso.case import Case, Shape
from heartorso.cells import cell_model
from heartorso.geometry import Anatomy
from heartorso.results import summary
from heartorso.results.claims import claim_folder
from heartorso.results.data import ResultData
from heartorso.results.exports import exports_in
from heartorso.results.folder import Step, Writer, write_folder
from heartorso.results.report.panels import PanelledFigure
from heartorso.results.report.result import write_report
from heartorso.results.report.scene import build_scene
from heartorso.results.writers import anatomy as segmentation
from heartorso.results.writers import ecg as ecg_files
from heartorso.results.writers import maps
from heartorso.results.writers.figures import draw_views, write_figures
from heartorso.results.writers.fit import write_fit
from heartorso.results.writers.recordings import write_recordings, write_tables
from heartorso.results.writers.surfaces import write_surfaces
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.fork import forked


def save_result(
    result: ResultData,
    folder: Path,
    overwrite: bool,
    progress: Progress,
    anatomy_files: Sequence[Writer] | None = None,
) -> dict[str, Any]:
    """Write all files of a result, and return the summary as it was saved, with the time taken.

    `anatomy_files` replace the writers of the anatomy, whose files may already exist elsewhere.
    """
    anatomy, case = result.anatomy, _self_contained(result)
    times, scene = maps.time_map(result.isochrones), cache(partial(build_scene, result))
    panelled: dict[str, PanelledFigure] = {}
    concurrent: list[Writer] = [
        lambda into: panelled.update(write_figures(result, times, views, into)),
        *(anatomy_files or geometry_writers(anatomy, case)),
        partial(maps.write_maps, result),
        partial(maps.write_atria, result),
        partial(maps.write_contours, times, anatomy),
        partial(write_recordings, result),
        partial(write_fit, result),
        partial(ecg_files.write_ecg_files, result.ecg, clinical=result.anatomy.has_ecg),
        lambda _: scene(),
    ]
    steps: list[Step] = [concurrent, lambda into: write_report(result, into, scene(), panelled)]
    with claim_folder(folder, case, overwrite), forked(partial(draw_views, result, times)) as views:
        exports = exports_in(folder) if result.origin == folder.resolve() else result.exported_to
        return _write(result.summary, case, folder, steps, progress, exports)


def save_light(result: ResultData, folder: Path) -> None:
    """Write only the ECG, the tables and two maps, in place of any result that the folder holds."""
    steps: list[Step] = [
        partial(ecg_files.write_ecg_files, result.ecg, clinical=result.anatomy.has_ecg),
        partial(write_tables, result),
        partial(write_fit, result),
        partial(maps.write_images, result.isochrones, result.anatomy),
    ]
    with claim_folder(folder, result.case, overwrite=True):
        _write(result.summary | {"light": True}, result.case, folder, steps, silent)


def geometry_writers(anatomy: Anatomy, case: Case) -> list[Writer]:
    """List the writers of an anatomy's images and surface meshes."""
    return [*segmentation.anatomy_writers(anatomy, case), partial(write_surfaces, anatomy)]


def _write(
    facts: dict[str, Any],
    case: Case,
    folder: Path,
    steps: list[Step],
    progress: Progress,
    current_exports: Collection[Path] = (),
) -> dict[str, Any]:
    """Run the steps, write case.toml and summary.json, and return the summary as it was saved."""
    case_text = _repeatable(case, facts, folder).to_toml(folder)
    saved, start_s = dict(facts), perf_counter()

    def finish(into: Path) -> None:
        (into / "case.toml").write_text(case_text, encoding="utf-8")
        saved["seconds"] = facts.get("seconds", {}) | {"write": round(perf_counter() - start_s, 4)}
        summary.write_summary(saved, into)

    write_folder(folder, [*steps, finish], progress, current_exports=current_exports)
    return saved


def _self_contained(result: ResultData) -> Case:
    """Return the case with the level sets that it names in the result's own folder put in memory.

    Those files move with the result, so they must not count as inputs.
    """
    moving = {
        f"geometry.levelsets.{name}": result.anatomy.levelsets[name]
        for name, path in (result.case.geometry.levelsets or {}).items()
        if result.origin and isinstance(path, Path)
        if path.resolve() == segmentation.levelset_path(result.origin, name)
    }
    return result.case.updated(moving) if moving else result.case


def _repeatable(case: Case, facts: dict[str, Any], folder: Path) -> Case:
    """Spell out the cell model's defaults, and name saved files for level sets in memory."""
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

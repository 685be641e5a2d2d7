"""The jobs of a cohort: segment a scan, write the files that its members share, run a member."""

import gc
import os
import shutil
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartorso import pipeline
from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.fem.mesh.active import memory_needed
from heartorso.geometry import Grid
from heartorso.pipeline.settings import check_settings
from heartorso.plots.anatomy.segmentation import plot_segmentation
from heartorso.plots.style.picture import write_png
from heartorso.results.contents import FILES, result_files
from heartorso.results.edits import CHECKSUMS
from heartorso.results.folder import Writer, write_folder
from heartorso.results.result import Result
from heartorso.results.save import geometry_writers, save_light, save_result
from heartorso.results.summary import summarise_anatomy
from heartorso.results.writers.anatomy import write_labels
from heartorso.runtime.context import silent
from heartorso.runtime.lock import locked
from heartorso.runtime.state import Checkpointer
from heartorso.workflows.cohort.design.members import FitTarget
from heartorso.workflows.cohort.manifest import MANIFEST
from heartorso.workflows.cohort.output.contact_sheet import TILE, write_tile
from heartorso.workflows.cohort.scheduling.markers import JobFolder
from heartorso.workflows.fitting.fit import fit
from heartorso.workflows.fitting.reading import read_for_fit

LABELS = "labels.nii.gz"
LINKED_FILES = [
    name for name in FILES if name.startswith((LABELS, "backdrop", "levelsets/", "surfaces/"))
]
"""The files of a result that depend only on the anatomy, which members share with their scan."""
SCAN_FILES = [*LINKED_FILES, "segmentation.png", CHECKSUMS, TILE]
VOLUME_SAMPLES = 50
"""The number of samples along the heart's longest side, for a rough estimate of its volume."""


class HeartSize(NamedTuple):
    """The dimension of a heart, and the volume of its myocardium in mm to that power."""

    dim: int
    volume: float


def check_worker(folder: Path, expected: str) -> None:
    """Check that this worker has the expected version of heartorso, and sees the cohort's folder.

    Unpickling this function also imports the libraries, so all workers do that at the same time.
    """
    if (found := version("heartorso")) != expected:
        raise InputError(f"A worker has heartorso {found}. Install {expected} on every machine.")
    if not (folder / MANIFEST).exists():
        raise InputError(f"A worker does not see {folder}. Choose a folder on shared storage.")


def segment(case: Case) -> HeartSize:
    """Segment a case's scan, which leaves its anatomy in the cache, and return the heart's size."""
    wall = pipeline.segment(case).myocardium
    step = np.ptp(wall.bounds, axis=0)[: wall.dim].max() / VOLUME_SAMPLES
    inside = wall.on(Grid.covering(wall.bounds, step, wall.dim)) <= 0
    return HeartSize(wall.dim, float(inside.sum() * step**wall.dim))


def memory_of(case: Case, heart: HeartSize) -> float:
    """Estimate the bytes that a run of a case needs on a heart of this size."""
    try:
        mesh = pipeline.mesh_of(case)
    except InputError:  # The member will fail by itself, and say why.
        return 0.0
    with np.errstate(all="ignore"):
        boxes = heart.volume / np.float64(mesh.spacing_mm) ** heart.dim
        return float(memory_needed(2 * boxes, heart.dim, mesh))


def write_scan(case: Case, output: JobFolder) -> None:
    """Write a scan's folder: its labels and pictures, and unless it is light its shapes too."""
    anatomy = pipeline.segment(case)

    def draw(into: Path) -> None:
        write_png(plot_segmentation(anatomy), into / "segmentation.png")
        write_tile(anatomy, into / TILE)

    writers: list[Writer] = [partial(write_labels, anatomy, case)]
    if not output.light:
        writers = geometry_writers(anatomy, case)
    with locked(output.path, wait=True):
        output.begin()
        write_folder(output.path, [[draw, *writers]], silent, SCAN_FILES)
        output.finish(SCAN_FILES, anatomy=summarise_anatomy(anatomy), mm=case.mesh.nominal_mm)


def run_member(
    case: Case, output: JobFolder, scan: JobFolder, target: FitTarget | None = None
) -> None:
    """Run or fit one member and save it in its folder, unless that is already complete."""
    # A worker of an interrupted command may still be running this member.
    with locked(output.path, wait=True):
        if output.is_done():
            return
        result = _fitted(case, target) if target else _simulated(case, output.light)
        output.begin()
        if output.light:
            save_light(result, output.path)
        else:
            is_shared = scan.marker.get("mm") == case.mesh.nominal_mm and scan.is_done()
            shared = [partial(_link, scan.path)] if is_shared else None
            save_result(result, output.path, True, silent, shared)
        output.finish(result_files(output.path))
    # Figures and probes hold their arrays in cycles, which a long-lived worker would pile up.
    del result
    gc.collect()


def _simulated(case: Case, is_light: bool) -> Result:
    case.require_files()
    check_settings(case)
    return pipeline.run_with_checkpoints(case, silent, Checkpointer(), is_sweep=is_light)


def _fitted(case: Case, target: FitTarget) -> Result:
    recorded = read_for_fit(target.path, target.leads)
    return fit(pipeline.prepare(case), recorded, target.leads).result


def _link(scan: Path, folder: Path) -> None:
    """Hard-link a scan's files into a member's folder. Copy the labels, since people edit them."""
    for name in result_files(scan, LINKED_FILES):
        (folder / name).parent.mkdir(exist_ok=True)
        try:
            (shutil.copyfile if name == LABELS else os.link)(scan / name, folder / name)
        except OSError:
            shutil.copyfile(scan / name, folder / name)

"""An anatomy in a result folder: its labels, its level sets and their picture."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.export.figures import plot_segmentation
from heartorso.export.folder import Writer, check_destination, write_folder
from heartorso.export.summary import summarise_anatomy, write_summary
from heartorso.geometry import Anatomy, Field, Grid, LevelSet
from heartorso.geometry.landmarks import ESTIMATED_MARK, describe_axis
from heartorso.geometry.nifti import read_grid, read_nifti, write_nifti
from heartorso.progress import Progress, silent

MOST_SAMPLES = 8_000_000
"""For a shape that has no grid of its own: about 1.5 mm over a whole chest."""

SLAB_VOXELS = 2_000_000
"""Labels are made this many at a time, which bounds the memory on a large scan."""


def save_segmentation(
    anatomy: Anatomy,
    case: Case,
    folder: str | os.PathLike[str],
    overwrite: bool = False,
    progress: Progress = silent,
) -> None:
    """Write the labels, level sets, picture and summary of an anatomy alone."""
    folder = Path(folder).expanduser()
    check_destination(folder, case, overwrite)
    summary = {"warnings": anatomy.warnings, "anatomy": summarise_anatomy(anatomy)}
    writers: list[Writer] = [
        partial(write_labels, anatomy, case),
        partial(write_levelsets, anatomy, case),
        lambda into: plot_segmentation(anatomy).savefig(into / "segmentation.png"),
        partial(write_summary, summary),
    ]
    write_folder(folder, writers, progress)


def levelset_path(folder: Path, name: str) -> Path:
    return folder / "levelsets" / f"{name}.nii.gz"


def levelsets_are_in_memory(case: Case) -> bool:
    """Whether the case holds arrays or functions, for which the saved files must stand in."""
    return not all(isinstance(given, Path) for given in (case.geometry.levelsets or {}).values())


def write_levelsets(anatomy: Anatomy, case: Case, folder: Path) -> None:
    exact = levelsets_are_in_memory(case)
    (folder / "levelsets").mkdir()
    for name, levelset in anatomy.levelsets.items():
        field = _sampled(levelset, case.mesh.spacing_mm / (2 if exact else 1))
        if not exact:
            # Eleven significant bits move no surface, and the file compresses to a third.
            rounded = np.clip(field.values, -1e4, 1e4).astype(np.float16).astype(np.float32)
            field = Field(field.grid, rounded)
        write_nifti(field, levelset_path(folder, name))


def read_anatomy(folder: Path, case: Case, summary: Mapping[str, Any]) -> Anatomy:
    """The anatomy as it was saved, without the scan."""
    found, box = summary["anatomy"], case.geometry.box_mm
    if box:
        levelsets = {"myocardium": LevelSet.box(0, box, len(box))}
    else:
        fields = {name: read_nifti(levelset_path(folder, name)) for name in found["levelsets"]}
        levelsets = {name: LevelSet.sampled(field) for name, field in fields.items()}
    apex, mitral = (np.array(found[k]) if found[k] else None for k in ("apex_mm", "mitral_mm"))
    grid = read_grid(folder / "labels.nii.gz")
    return Anatomy(
        levelsets,
        apex,
        mitral,
        found["estimated"],
        bool(box),
        image_grid=grid,
        torso_completed=found.get("torso_completed", False),
    )


def _sampled(levelset: LevelSet, spacing_mm: float) -> Field:
    """A level set on its own grid, or else on one that reaches a little beyond it."""
    if isinstance(levelset.distance, Field):
        return Field(levelset.distance.grid, levelset.on(levelset.distance.grid))
    spacing_mm = _affordable(spacing_mm, levelset.bounds, levelset.dim)
    margin = np.outer([-2, 2], np.arange(3) < levelset.dim) * spacing_mm
    grid = Grid.covering(levelset.bounds + margin, spacing_mm, levelset.dim)
    return Field(grid, levelset.on(grid))


def write_labels(anatomy: Anatomy, case: Case, folder: Path) -> None:
    """On the scan's own voxels, or else on cells of the mesh's size."""
    grid = anatomy.image_grid
    if grid is None:
        spacing_mm = _affordable(case.mesh.spacing_mm, anatomy.bounds, anatomy.dim)
        inset = np.outer([0.5, -0.5], np.arange(3) < anatomy.dim) * spacing_mm
        grid = Grid.covering(anatomy.bounds + inset, spacing_mm, anatomy.dim)
    labels = np.empty(grid.shape, np.uint8)
    rows = max(SLAB_VOXELS // (grid.shape[1] * grid.shape[2]), 1)
    for start in range(0, grid.shape[0], rows):
        slab = labels[start : start + rows]
        origin = grid.position(np.array([start, 0, 0]))
        slab[:] = anatomy.labels(Grid(origin, grid.spacing_mm, slab.shape)).values
    write_nifti(
        Field(grid, labels),
        folder / "labels.nii.gz",
        describe_axis(anatomy.apex_mm, anatomy.mitral_mm) + ESTIMATED_MARK * anatomy.estimated,
    )


def _affordable(spacing_mm: float, bounds: Array, dim: int) -> float:
    volume = np.ptp(bounds, axis=0)[:dim].prod()
    return max(spacing_mm, float(volume / MOST_SAMPLES) ** (1 / dim))

"""An anatomy in a result folder: its labels, its level sets and their picture."""

import os
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from heartorso.case import Case
from heartorso.export.folder import SUMMARY, check_destination, staged
from heartorso.export.nifti import read_grid, read_nifti, write_nifti
from heartorso.export.summary import summarise_anatomy, write_summary
from heartorso.geometry import LEVELSET_NAMES, Anatomy, Field, Grid, LevelSet

MOST_SAMPLES = 8_000_000
"""For a shape that has no grid of its own: about 1.5 mm over a whole chest."""

SLAB_VOXELS = 2_000_000
"""Labels are made this many at a time, which bounds the memory on a large scan."""


def save_segmentation(
    anatomy: Anatomy, case: Case, folder: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Write the labels, level sets, picture and summary of an anatomy alone."""
    folder = Path(folder).expanduser()
    check_destination(folder, case, overwrite)
    summary = {
        "version": version("heartorso"),
        "warnings": anatomy.warnings,
        "anatomy": summarise_anatomy(anatomy),
    }
    with staged(folder) as staging:
        write_anatomy(anatomy, case.mesh.spacing_mm, staging)
        write_summary(summary, staging / SUMMARY)


def write_anatomy(anatomy: Anatomy, spacing_mm: float, folder: Path) -> None:
    write_nifti(_labels(anatomy, spacing_mm), folder / "labels.nii.gz")
    (folder / "levelsets").mkdir()
    for name, levelset in anatomy.levelsets.items():
        field = sampled(levelset, spacing_mm)
        # Eleven significant bits move no surface, and the file compresses to a third.
        rounded = np.clip(field.values, -1e4, 1e4).astype(np.float16).astype(np.float32)
        write_nifti(Field(field.grid, rounded), folder / "levelsets" / f"{name}.nii.gz")


def read_anatomy(folder: Path, case: Case, summary: Mapping[str, Any]) -> Anatomy:
    """The anatomy as it was saved, without the scan."""
    found, box = summary["anatomy"], case.geometry.box_mm
    if box:
        levelsets = {"myocardium": LevelSet.box(0, box, len(box))}
    else:
        paths = {name: folder / "levelsets" / f"{name}.nii.gz" for name in LEVELSET_NAMES}
        levelsets = {name: LevelSet.sampled(read_nifti(paths[name])) for name in found["levelsets"]}
    apex, mitral = (np.array(found[k]) if found[k] else None for k in ("apex_mm", "mitral_mm"))
    grid = read_grid(folder / "labels.nii.gz")
    return Anatomy(levelsets, apex, mitral, found["estimated"], bool(box), image_grid=grid)


def sampled(levelset: LevelSet, spacing_mm: float) -> Field:
    """A level set on its own grid, or else on one that reaches a little beyond it."""
    if isinstance(levelset.distance, Field):
        return Field(levelset.distance.grid, levelset.on(levelset.distance.grid))
    spacing_mm = _affordable(spacing_mm, levelset.bounds, levelset.dim)
    margin = np.outer([-2, 2], np.arange(3) < levelset.dim) * spacing_mm
    grid = Grid.covering(levelset.bounds + margin, spacing_mm, levelset.dim)
    return Field(grid, levelset.on(grid))


def _labels(anatomy: Anatomy, spacing_mm: float) -> Field:
    grid = anatomy.image_grid
    if grid is None:
        spacing_mm = _affordable(spacing_mm, anatomy.bounds, anatomy.dim)
        inset = np.outer([0.5, -0.5], np.arange(3) < anatomy.dim) * spacing_mm
        grid = Grid.covering(anatomy.bounds + inset, spacing_mm, anatomy.dim)
    labels = np.empty(grid.shape, np.uint8)
    rows = max(SLAB_VOXELS // (grid.shape[1] * grid.shape[2]), 1)
    for start in range(0, grid.shape[0], rows):
        slab = labels[start : start + rows]
        origin = grid.position(np.array([start, 0, 0]))
        slab[:] = anatomy.labels(Grid(origin, grid.spacing_mm, slab.shape)).values
    return Field(grid, labels)


def _affordable(spacing_mm: float, bounds: Any, dim: int) -> float:
    volume = np.ptp(bounds, axis=0)[:dim].prod()
    return max(spacing_mm, float(volume / MOST_SAMPLES) ** (1 / dim))

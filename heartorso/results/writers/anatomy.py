"""An anatomy in a result folder: its labels, its level sets and their picture."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from heartorso.case import Case
from heartorso.formats.nifti import read_grid, read_nifti, read_registration, write_nifti
from heartorso.formats.nifti_description import format_description
from heartorso.geometry import (
    ATRIA,
    SCAR_LABEL,
    Anatomy,
    Fibres,
    Field,
    Grid,
    Label,
    LevelSet,
    RibCage,
    bounds_of,
    padded,
)
from heartorso.migrations.result import upgrade_anatomy
from heartorso.results.claims import claim_folder
from heartorso.results.folder import Writer, write_folder
from heartorso.results.summary import summarise_anatomy, write_summary
from heartorso.results.writers.scan_preview import read_scan_preview, write_scan_preview
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import Progress, silent

OWN_FIBRES = "levelsets/fibres.npy"
SEEN_SKIN = "seen_skin"

MAX_SAMPLES = 8_000_000
"""The size of the largest grid for a shape that has none: about 1.5 mm over a whole chest."""


@dataclass(frozen=True, eq=False)
class SavedGrid(Grid):
    """The grid of a labels.nii.gz that was read, with the file itself to be saved again.

    The saved level sets were rounded, so they would give other labels at a few voxels. The file
    holds for as long as the anatomy has these `levelsets` and this header `description`.
    """

    content: bytes
    description: str
    levelsets: Mapping[str, LevelSet]


def save_segmentation(
    anatomy: Anatomy,
    case: Case,
    folder: str | os.PathLike[str],
    overwrite: bool = False,
    progress: Progress = silent,
) -> None:
    """Write the labels, level sets, picture and summary of an anatomy alone."""
    from heartorso.plots.anatomy.segmentation import plot_segmentation
    from heartorso.plots.style.picture import write_png

    folder = Path(folder).expanduser()
    summary = {"warnings": anatomy.warnings, "anatomy": summarise_anatomy(anatomy)}
    writers: list[Writer] = [
        lambda into: write_png(plot_segmentation(anatomy), into / "segmentation.png"),
        *anatomy_writers(anatomy, case),
    ]
    with claim_folder(folder, case, overwrite):
        write_folder(folder, [writers, partial(write_summary, summary)], progress)


def anatomy_writers(anatomy: Anatomy, case: Case) -> list[Writer]:
    """List the writers of the labels, the scan preview and the level sets. None of them draws."""
    return [
        partial(write_labels, anatomy, case),
        partial(write_scan_preview, anatomy),
        *(partial(_write_levelset, anatomy, case, name) for name in anatomy.levelsets),
        partial(_write_seen_skin, anatomy),
        partial(_write_fibres, anatomy),
    ]


def levelset_path(folder: Path, name: str) -> Path:
    """Return the path of a level set's image in a result folder."""
    return folder / "levelsets" / f"{name}.nii.gz"


def levelsets_are_in_memory(case: Case) -> bool:
    """Tell whether a case has level sets that are not files, for which saved ones must stand in."""
    return not all(isinstance(given, Path) for given in (case.geometry.levelsets or {}).values())


def _write_levelset(anatomy: Anatomy, case: Case, name: str, folder: Path) -> None:
    """Write a level set: finer and unrounded if the saved case will name it as an input.

    The myocardium's header holds the long axis and the rib cage.
    """
    exact = levelsets_are_in_memory(case)
    field = _sampled(anatomy.levelsets[name], case.mesh.nominal_mm / (2 if exact else 1))
    if not exact and not _saved_grid(anatomy):
        field = Field(field.grid, _rounded(field.values))
    notes = (_description(anatomy), _rib_cage_comment(anatomy)) if name == "myocardium" else ()
    _write_among_levelsets(field, anatomy, levelset_path(folder, name), *notes)


def _rib_cage_comment(anatomy: Anatomy) -> str:
    return json.dumps({"rib_cage": anatomy.rib_cage.as_dict()}) if anatomy.rib_cage else ""


def _description(anatomy: Anatomy) -> str:
    return format_description(
        anatomy.apex_mm, anatomy.mitral_mm, anatomy.estimated, anatomy.estimated_parts
    )


def _write_seen_skin(anatomy: Anatomy, folder: Path) -> None:
    """Write the mask of the skin that the scan showed, if the anatomy has one."""
    if (seen := anatomy.seen_skin) is not None:
        mask = Field(seen.grid, seen.values.astype(np.uint8))
        _write_among_levelsets(mask, anatomy, levelset_path(folder, SEEN_SKIN))


def _write_fibres(anatomy: Anatomy, folder: Path) -> None:
    """Write the fibres that came with a mesh, as a point, a fibre and a sheet for each."""
    if own := anatomy.fibres:
        (path := folder / OWN_FIBRES).parent.mkdir(exist_ok=True)
        np.save(path, np.hstack([own.points_mm[:, None], own.directions]).astype(np.float32))


def _read_fibres(path: Path) -> Fibres | None:
    if not path.exists():
        return None
    rows = np.load(path)
    return Fibres(rows[:, 0], rows[:, 1:])


def _write_among_levelsets(
    field: Field, anatomy: Anatomy, path: Path, description: str = "", comment: str = ""
) -> None:
    path.parent.mkdir(exist_ok=True)
    write_nifti(field, path, description, anatomy.registration, comment)


def _rounded(values: Array) -> Array:
    """Round to eleven significant bits, which moves no surface and compresses to a third."""
    bits = np.clip(values, -1e4, 1e4).astype(np.float32, copy=False).view(np.uint32)
    bits += 1 << 12
    bits &= 0xFFFFE000
    return bits.view(np.float32)


def _saved_grid(anatomy: Anatomy) -> SavedGrid | None:
    """Return the grid of a loaded anatomy, unless its level sets have been replaced."""
    grid = anatomy.image_grid
    return grid if isinstance(grid, SavedGrid) and grid.levelsets is anatomy.levelsets else None


def read_anatomy(folder: Path, case: Case, summary: Mapping[str, Any]) -> Anatomy:
    """Read a saved anatomy, with the scan preview in place of its scan."""
    found, box = upgrade_anatomy(summary["anatomy"]), case.geometry.box_mm
    if box:
        levelsets = {"myocardium": LevelSet.box(0, box, len(box))}
    else:
        fields = {name: read_nifti(levelset_path(folder, name)) for name in found["levelsets"]}
        levelsets = {name: LevelSet.sampled(field) for name, field in fields.items()}
    apex, mitral = (np.array(found[k]) if found[k] else None for k in ("apex_mm", "mitral_mm"))
    voxels, content = read_grid(folder / "labels.nii.gz"), (folder / "labels.nii.gz").read_bytes()
    description = format_description(apex, mitral, found["estimated"], found["estimated_parts"])
    grid = SavedGrid(
        voxels.origin_mm, voxels.spacing_mm, voxels.shape, content, description, levelsets
    )
    return Anatomy(
        levelsets,
        apex,
        mitral,
        found["estimated"],
        bool(box),
        scan=read_scan_preview(folder),
        image_grid=grid,
        warnings=tuple(found["warnings"]),
        torso_completed=found["torso_completed"],
        fibres=_read_fibres(folder / OWN_FIBRES),
        seen_skin=_read_seen_skin(levelset_path(folder, SEEN_SKIN)),
        rib_cage=found["rib_cage"] and RibCage.from_dict(found["rib_cage"]),
        registration=read_registration(folder / "labels.nii.gz"),
        estimated_parts=tuple(found["estimated_parts"]),
    )


def _read_seen_skin(path: Path) -> Field | None:
    if not path.exists():
        return None
    mask = read_nifti(path)
    return Field(mask.grid, mask.values > 0)


def _sampled(levelset: LevelSet, spacing_mm: float) -> Field:
    """Sample a level set on its own grid, or else on one that reaches a little beyond it."""
    if isinstance(levelset.distance, Field):
        if np.array_equal(levelset.bounds, levelset.distance.grid.bounds):
            return Field(levelset.distance.grid, np.asarray(levelset.distance.values, np.float32))
        return Field(levelset.distance.grid, levelset.on(levelset.distance.grid))
    spacing_mm = _bounded_spacing(spacing_mm, levelset.bounds, levelset.dim)
    bounds = padded(levelset.bounds, 2 * spacing_mm, levelset.dim)
    grid = Grid.covering(bounds, spacing_mm, levelset.dim)
    return Field(grid, levelset.on(grid))


def write_labels(anatomy: Anatomy, case: Case, folder: Path) -> None:
    """Write labels.nii.gz, with the long axis and the rib cage in its header."""
    saved, path = _saved_grid(anatomy), folder / "labels.nii.gz"
    description = _description(anatomy)
    if saved and saved.description == description:
        path.write_bytes(saved.content)
    else:
        comment = _rib_cage_comment(anatomy)
        write_nifti(_labels(anatomy, case), path, description, anatomy.registration, comment)


def _labels(anatomy: Anatomy, case: Case) -> Field:
    """Label the scan's voxels, or without a scan cells of the mesh's size."""
    grid = anatomy.image_grid
    if grid is None:
        bare = [name for name in ATRIA if name in anatomy.levelsets and not anatomy.has_torso]
        bounds = bounds_of(
            np.vstack([anatomy.bounds, *(anatomy.levelsets[n].bounds for n in bare)])
        )
        spacing_mm = _bounded_spacing(case.mesh.nominal_mm, bounds, anatomy.dim)
        centres = padded(bounds, -spacing_mm / 2, anatomy.dim)
        grid = Grid.covering(centres, spacing_mm, anatomy.dim)
    labels = anatomy.labels(grid)
    if scar := anatomy.levelsets.get("scar"):
        lookup = np.arange(len(Label), dtype=np.uint8)
        lookup[[Label.LV_WALL, Label.RV_WALL]] = SCAR_LABEL
        scar.paint(grid, labels.values, lookup)
    return labels


def _bounded_spacing(spacing_mm: float, bounds: Array, dim: int) -> float:
    """Coarsen a spacing until the bounds hold no more than about MAX_SAMPLES points."""
    volume = np.ptp(bounds, axis=0)[:dim].prod()
    return max(spacing_mm, float(volume / MAX_SAMPLES) ** (1 / dim))

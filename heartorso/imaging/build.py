"""Whatever the [geometry] table names becomes an Anatomy."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Geometry, Torso
from heartorso.errors import InputError
from heartorso.geometry import Anatomy, Field, Grid, LevelSet, triple
from heartorso.geometry.landmarks import described_axis, find_long_axis
from heartorso.imaging.axial_slice import segment_slice
from heartorso.imaging.chest import segment_chest
from heartorso.imaging.formats import nifti_description
from heartorso.imaging.label_maps import from_labels, holds_labels
from heartorso.imaging.levelsets import from_levelsets
from heartorso.imaging.organs import find_organs
from heartorso.imaging.reading import Scan, read_image, read_labels
from heartorso.imaging.torso import complete_torso
from heartorso.progress import Progress, silent

FIELD_OF_VIEW_MM = (100.0, 1000.0)
"""A scan narrower than this cannot hold a heart, and no scanner is wider."""
SAME_AXIS_MM = 6.0
"""An axis that is found from labels differs from the fitted one by about half of this."""
TWO_DIMENSIONS = (
    "This is a 2D model, in which every shape goes on for ever above and below the slice. "
    "Its millivolts are not those of a patient."
)


def build_anatomy(geometry: Geometry, torso: Torso, progress: Progress = silent) -> Anatomy:
    if geometry.box_mm is not None:
        box = LevelSet.box(np.zeros(3), geometry.box_mm, len(geometry.box_mm))
        return Anatomy({"myocardium": box}, is_box=True)
    progress("Reading the geometry", 0.0)
    if geometry.levelsets is not None:
        anatomy = from_levelsets(geometry)
    else:
        anatomy = _from_images(geometry, progress)
    anatomy = _with_long_axis(anatomy, geometry)
    if anatomy.dim == 2 and anatomy.has_torso:
        return replace(anatomy, warnings=(TWO_DIMENSIONS, *anatomy.warnings))
    return complete_torso(anatomy) if torso.extend else anatomy


def _from_images(geometry: Geometry, progress: Progress) -> Anatomy:
    path = geometry.image
    if path is None:
        return _from_label_file(geometry)
    scan = read_image(path, geometry.pixel_mm, geometry.window_hu, geometry.series)
    if geometry.labels is not None:
        anatomy = _over_scan(_from_label_file(geometry), scan, path)
    elif holds_labels(scan.values):
        return from_labels(path, read_labels(path, geometry.pixel_mm), geometry.label_scheme)
    else:
        anatomy = _segmented(path, scan, geometry, progress)
    _check_gaps(path, scan, anatomy.myocardium)
    warnings = scan.warnings + anatomy.warnings
    return replace(anatomy, scan=scan, image_grid=scan.grid, warnings=warnings)


def _from_label_file(geometry: Geometry) -> Anatomy:
    assert geometry.labels is not None
    labels = read_labels(geometry.labels, geometry.pixel_mm)
    return from_labels(geometry.labels, labels, geometry.label_scheme)


def _segmented(path: Path, scan: Field, geometry: Geometry, progress: Progress) -> Anatomy:
    _check_scale(path, scan.grid)
    apex, mitral = _given_axis(geometry, scan.grid.origin_mm[2], scan.grid.dim)
    segment = segment_chest if scan.grid.dim == 3 else segment_slice
    try:
        return segment(scan, apex, mitral, progress)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _over_scan(anatomy: Anatomy, scan: Field, path: Path) -> Anatomy:
    """Labels that show only the heart take the rest of the chest from the scan."""
    dim = scan.grid.dim
    middle, (low, high) = anatomy.myocardium.bounds.mean(axis=0)[:dim], scan.grid.bounds[:, :dim]
    if anatomy.dim != dim or np.any((middle < low) | (middle > high)):
        raise InputError(
            f"{path}: the labels do not lie over this image. Check that they were made from it, "
            "and saved with its header."
        )
    if anatomy.has_torso:
        return anatomy
    try:
        return replace(anatomy, levelsets={**find_organs(scan), **anatomy.levelsets})
    except InputError as error:
        warning = f"No torso was found in the image, so the heart is bare: {error}"
        return replace(anatomy, warnings=(*anatomy.warnings, warning))


def _with_long_axis(anatomy: Anatomy, geometry: Geometry) -> Anatomy:
    apex, mitral = _given_axis(geometry, anatomy.myocardium.bounds[0, 2], anatomy.dim)
    if apex is None and anatomy.apex_mm is not None:
        return anatomy
    if apex is None:
        apex, mitral = _found_axis(anatomy, geometry.labels or geometry.image)
    return replace(anatomy, apex_mm=apex, mitral_mm=mitral)


def _found_axis(anatomy: Anatomy, labels: Path | None) -> tuple[Array, Array] | tuple[None, None]:
    """Our own labels name their axis. It holds unless an edit has moved the ventricle's ends."""
    found = find_long_axis(anatomy.levelsets)
    named = described_axis(nifti_description(labels)) if labels else None
    if named is None or found[0] is None:
        return found
    if np.linalg.norm(named - np.array(found), axis=1).max() > SAME_AXIS_MM:
        return found
    return named[0], named[1]


def _given_axis(geometry: Geometry, z: float, dim: int) -> tuple[Array, Array] | tuple[None, None]:
    """The case's apex and mitral centre; for a slice, moved into its plane at `z`."""
    if geometry.apex_mm is None or geometry.mitral_mm is None:
        return None, None
    if min(len(geometry.apex_mm), len(geometry.mitral_mm)) < dim:
        raise InputError(f"geometry.apex_mm and mitral_mm need {dim} numbers each, in {dim}D.")
    apex, mitral = triple(geometry.apex_mm[:dim], z), triple(geometry.mitral_mm[:dim], z)
    if np.array_equal(apex, mitral):
        raise InputError("geometry.apex_mm and mitral_mm meet in the slice. Give two points in it.")
    return apex, mitral


def _check_scale(path: Path, grid: Grid) -> None:
    width = np.ptp(grid.bounds, axis=0)[:2].max()
    if not FIELD_OF_VIEW_MM[0] <= width <= FIELD_OF_VIEW_MM[1]:
        raise InputError(
            f"{path}: is {width:.3g} mm across, but a chest is about 350. Its spacing may be lost, "
            "or in centimetres or metres: correct the header, or for a picture geometry.pixel_mm."
        )


def _check_gaps(path: Path, scan: Scan, myocardium: LevelSet) -> None:
    for low, high in scan.gaps_mm:
        grid = Grid.covering(myocardium.bounds, 2.0)
        levels = grid.axes[2][(myocardium.on(grid) < 0).any(axis=(0, 1))]
        if np.any((levels > low) & (levels < high)):
            raise InputError(
                f"{path}: slices are missing from z = {low:.0f} to {high:.0f} mm, which runs "
                "through the heart. Copy the whole series again."
            )

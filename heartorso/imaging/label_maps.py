"""A label map in the scheme of labels.nii.gz, as level sets."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from heartorso.arrays import Array, Mask
from heartorso.errors import InputError
from heartorso.geometry import Anatomy, Field, Grid, Label, LevelSet, mask_distance, signed_distance
from heartorso.imaging import morphology
from heartorso.imaging.chan_vese import blurred

TORSO = {
    "body": tuple(label for label in Label if label != Label.AIR),
    "fat": (Label.FAT,),
    "lungs": (Label.LUNG,),
    "bone": (Label.BONE,),
    "vessels": (Label.VESSELS,),
}
VENTRICLES = {
    "rv_blood": (Label.RV_BLOOD,),
    "lv_blood": (Label.LV_BLOOD,),
    "myocardium": (Label.LV_WALL, Label.RV_WALL),
    "lv_wall": (Label.LV_WALL,),
}
MARGIN_MM = 15.0
MOST_TORSO_VOXELS, MOST_HEART_VOXELS = 4e6, 12e6
"""Larger maps are coarsened: to about 2 mm in a chest, and to about 0.6 mm in a heart."""
SCHEME = (
    "0 air, 1 torso, 2 lung, 3 bone, 4 fat, 5 LV wall, 6 RV wall, 7 LV blood, 8 RV blood, "
    "9 atria and great vessels"
)


def holds_labels(values: Array) -> bool:
    """Whether every value is a `Label`, and some are not air."""
    in_range = values.min() >= 0 and 0 < values.max() <= max(Label)
    return bool(in_range and (values.dtype.kind != "f" or np.all(values == np.rint(values))))


def from_labels(path: Path, image: Field, scheme: str) -> Anatomy:
    labels, warnings = _in_our_scheme(path, image.values, scheme)
    masks = {name: _among(labels, members) for name, members in VENTRICLES.items()}
    if not masks["myocardium"].any():
        raise InputError(f"{path}: has no myocardium. Number the labels {SCHEME}.")
    # One window for all, since the distance to each cavity is wanted throughout the wall.
    margin = max(MARGIN_MM, 2 * image.grid.spacing_mm.max())
    window = morphology.extent(image.grid, np.logical_or.reduce(list(masks.values())), margin)
    levelsets = {
        name: _levelset(image.grid, mask, window, MOST_HEART_VOXELS)
        for name, mask in masks.items()
        if mask.any()
    }
    has_body = _among(labels, (Label.TORSO, Label.FAT)).any()
    for name, members in TORSO.items():
        mask = _among(labels, members)
        if mask.any() and (has_body or name != "body"):
            window = morphology.extent(image.grid, mask, margin)
            levelsets[name] = _levelset(image.grid, mask, window, MOST_TORSO_VOXELS)
    return Anatomy(levelsets, image_grid=image.grid, warnings=warnings)


def _in_our_scheme(path: Path, values: Array, scheme: str) -> tuple[Array, tuple[str, ...]]:
    highest = values.max()
    if not values.any():
        raise InputError(f"{path}: is empty: every voxel is 0. Check that the labels were saved.")
    is_mask = np.all((values == 0) | (values == highest))
    if scheme == "auto" and is_mask and highest not in VENTRICLES["myocardium"]:
        warning = "The label map has a single label, which was taken for the myocardium."
        return (values != 0) * np.uint8(Label.LV_WALL), (warning,)
    if not holds_labels(values):
        raise InputError(
            f"{path}: has values from {values.min():g} to {highest:g}, which are not all labels "
            f"of heartorso's scheme. Renumber them: {SCHEME}."
        )
    labels = values.astype(np.uint8)
    if scheme == "auto" and _numbers_chambers(labels):
        raise InputError(
            f"{path}: seems to number the heart's chambers in another scheme. Renumber them: "
            f'{SCHEME}. If they are so numbered, set geometry.label_scheme = "heartorso".'
        )
    return labels, ()


def _numbers_chambers(labels: Array) -> bool:
    """Other schemes count the chambers from 1, so their label 5 lies open to the air."""
    if not all((labels == label).any() for label in range(Label.TORSO, Label.LV_WALL + 1)):
        return False
    (box,) = ndimage.find_objects((labels == Label.LV_WALL).view(np.uint8))
    near = labels[box]
    wall = near == Label.LV_WALL
    return bool(np.mean(near[ndimage.binary_dilation(wall) & ~wall] == Label.AIR) > 0.3)


def _among(labels: Array, members: tuple[Label, ...]) -> Mask:
    return np.isin(np.arange(len(Label)), members)[labels]


def _levelset(grid: Grid, mask: Mask, bounds: Array, most_voxels: float) -> LevelSet:
    near = morphology.cropped(Field(grid, mask), bounds)
    if near.values.size <= most_voxels:
        return LevelSet.sampled(mask_distance(near.grid, near.values))
    bounds, dim = near.grid.bounds, near.grid.dim
    spacing = (np.ptp(bounds, axis=0)[:dim].prod() / most_voxels) ** (1 / dim)
    share = morphology.resampled(near, Grid.covering(bounds, spacing, dim))
    rounded = blurred(share.grid, share.values, 0.6 * spacing)
    return LevelSet(signed_distance(Field(share.grid, 0.5 - rounded)), bounds, dim)

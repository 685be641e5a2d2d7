"""The places that stimuli, initial states and regions name, as level sets."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from heartorso.case import Place
from heartorso.errors import InputError
from heartorso.geometry import Field, Grid, LevelSet, mask_distance
from heartorso.physiology.ventricles import Ventricles

DEFAULT_RADIUS_MM = 4.0
"""A ball this large captures with any of the cell models, and on a grid of 2 mm."""


def locate(place: Place, ventricles: Ventricles, attachments: Mapping[Path, Field]) -> LevelSet:
    """The level set of a box, a mask, or a ball at a point or a named site."""
    dim = ventricles.anatomy.dim
    if place.box_mm is not None:
        return LevelSet.box(*place.box_mm, dim)
    if place.mask is not None:
        return _from_mask(attachments[place.mask], place.mask.name, dim)
    if place.centre_mm is None:
        raise NotImplementedError
    return LevelSet.ball(place.centre_mm, place.radius_mm or DEFAULT_RADIUS_MM, dim)


def _from_mask(image: Field, name: str, dim: int) -> LevelSet:
    if image.values.ndim != 3:
        raise InputError(f"{name}: holds vectors. A mask has one number a voxel, 0 outside.")
    if image.grid.dim < dim:
        raise InputError(f"{name}: is {image.grid.dim}D. Give a {dim}D mask, like the geometry.")
    inside = np.nan_to_num(image.values) != 0
    if not inside.any():
        raise InputError(f"{name}: the mask is empty. Mark the place with any number but 0.")
    # Only the mask's surroundings are measured, so a small mask on a whole scan is quick.
    marked = np.argwhere(inside)
    low = np.maximum(marked.min(axis=0) - 3, 0)
    part = inside[tuple(map(slice, low, marked.max(axis=0) + 4))]
    grid = Grid(image.grid.position(low), image.grid.spacing_mm, part.shape)
    return LevelSet.sampled(mask_distance(grid, part))

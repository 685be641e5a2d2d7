"""The long axis of a left ventricle, from its shape alone."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError
from skimage.segmentation import watershed

from heartorso.arrays import Array, Mask, Points
from heartorso.geometry.grid import Grid
from heartorso.geometry.levelset import LevelSet

SAMPLES = {2: 250, 3: 80}
"""Along the longest side of the myocardium, by dimension."""
LEAST_LINING = 0.5
"""A ventricle is a cup: its wall lines more than half of its cavity."""
LEAST_OPENING = 0.03
"""The share of a cavity's surface below which a gap in its wall is a flaw, not a valve."""
LEAST_ELONGATION = 1.2
"""A closed cavity that is rounder than this has no long axis."""
TOWARDS_APEX = np.array([1.0, -1.0, -0.5])
"""Left, forwards and down: it tells apart the two ends of a closed cavity."""


def find_long_axis(levelsets: Mapping[str, LevelSet]) -> tuple[Array, Array] | tuple[None, None]:
    """The epicardial apex and the mitral centre, or None twice if the shape is no ventricle.

    The mitral centre is the middle of the cavity's opening, and the apex lies on the line from
    there through the cavity's far end. Without `lv_blood`, the cavity is a hollow in the wall.
    """
    myocardium = levelsets["myocardium"]
    dim = myocardium.dim
    if dim == 1:
        return None, None
    step = float(np.ptp(myocardium.bounds, axis=0).max()) / SAMPLES[dim]
    padding = np.outer([-2, 2], step * (np.arange(3) < dim))
    grid = Grid.covering(myocardium.bounds + padding, step, dim)
    wall = myocardium.on(grid)
    cavity = _left_cavity(levelsets, grid, wall)
    surface = cavity & ~ndimage.binary_erosion(cavity, _neighbours(dim))
    unlined = surface & (wall > 2 * step)
    if not cavity.any() or unlined.sum() > (1 - LEAST_LINING) * surface.sum():
        return None, None

    blood = grid.position(np.argwhere(cavity))
    opening = _largest_piece(unlined)
    if opening.sum() > LEAST_OPENING * surface.sum():
        mitral = grid.position(np.argwhere(opening)).mean(axis=0)
    elif (mitral := _basal_end(blood, dim)) is None:
        return None, None
    reach = np.linalg.norm(blood - mitral, axis=1)
    tip = blood[reach > 0.9 * reach.max()].mean(axis=0)
    return _through_wall(myocardium, mitral, tip), mitral


def _left_cavity(levelsets: Mapping[str, LevelSet], grid: Grid, wall: Array) -> Mask:
    left = np.maximum(wall, levelsets["lv_wall"].on(grid)) if "lv_wall" in levelsets else wall
    hull = _hull_distance(grid, left < 0)
    if "lv_blood" in levelsets:
        return _largest_piece((levelsets["lv_blood"].on(grid) < 0) & (wall > 0) & (hull < 0))

    depth = np.minimum(wall, -hull)
    if depth.max() < 2 * grid.spacing_mm[0]:
        return np.zeros(grid.shape, bool)
    cores, count = ndimage.label(depth > 0.35 * depth.max())
    hollows = watershed(-depth, cores, mask=depth > 0)
    # The left ventricle is the hollow with the thickest wall around it.
    nearest = ndimage.distance_transform_edt(hollows == 0, None, False, True)
    owner = np.where(wall < 0, hollows[tuple(nearest)], 0)
    return hollows == 1 + np.argmax(ndimage.sum_labels(wall**2, owner, range(1, count + 1)))


def _hull_distance(grid: Grid, mask: Mask) -> Array:
    """Negative inside the convex hull of a mask."""
    rim = mask & ~ndimage.binary_erosion(mask, _neighbours(grid.dim))
    try:
        facets = ConvexHull(grid.position(np.argwhere(rim))[:, : grid.dim]).equations
    except (QhullError, ValueError):
        return np.ones(grid.shape)
    axes = np.ix_(*grid.axes)[: grid.dim]
    distance = np.full(grid.shape, -np.inf)
    for *normal, offset in np.unique(facets.round(6), axis=0):
        beyond = sum((n * x for n, x in zip(normal, axes, strict=True)), offset)
        np.maximum(distance, beyond, out=distance)
    return distance


def _basal_end(blood: Points, dim: int) -> Array | None:
    variances, directions = np.linalg.eigh(np.cov(blood[:, :dim].T, bias=True))
    if variances[-1] <= LEAST_ELONGATION**2 * variances[-2]:
        return None
    axis = np.pad(directions[:, -1], (0, 3 - dim))
    axis *= np.copysign(1, axis @ TOWARDS_APEX)
    centre = blood.mean(axis=0)
    return centre + ((blood - centre) @ axis).min() * axis


def _through_wall(myocardium: LevelSet, mitral: Array, tip: Array) -> Array:
    """Where the line from the mitral centre through the cavity's tip leaves the wall."""
    line = mitral + np.outer(np.linspace(1, 3, 2000), tip - mitral)
    inside = myocardium(line) < 0
    leaving = np.flatnonzero(inside[:-1] & ~inside[1:])
    return line[leaving[0]] if leaving.size else tip


def _largest_piece(mask: Mask) -> Mask:
    pieces, count = ndimage.label(mask, np.ones((3, 3, 3)))
    return pieces == 1 + np.bincount(pieces[mask] - 1).argmax() if count else mask


def _neighbours(dim: int) -> Mask:
    return ndimage.generate_binary_structure(dim, 1).reshape((3, 3, 3 if dim == 3 else 1))

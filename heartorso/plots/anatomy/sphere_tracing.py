"""Rendering of a level set by sphere tracing (Hart 1996): each ray steps by its signed distance."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from heartorso.geometry import Anatomy, LevelSet, unit
from heartorso.geometry.cavities import CAVITIES
from heartorso.plots.views import View, corners
from heartorso.runtime.arrays import Array, Points

LIGHT_DIRECTION = np.array([-0.35, 0.5, 0.79])
"""The direction to the light in the view's axes, above the viewer's left shoulder."""
AMBIENT_LIGHT = 0.6
"""The brightness of a surface that faces away from the light."""
SMOOTHING_PIXELS = 4
"""Normals are taken over this distance, so that the voxels do not show as facets."""


class RayHits(NamedTuple):
    """The result of sphere tracing, with one entry for each pixel."""

    points: Points
    """The point at which each ray meets the surface, or else comes closest to it."""
    gap_mm: Array
    """The distance by which each ray misses the surface, negative where it hits."""
    light: Array


def blood_pool(anatomy: Anatomy) -> LevelSet:
    """Return the union of the ventricular cavities, whose surface is the endocardium."""
    pools = [anatomy.levelsets[name] for name in CAVITIES if name in anatomy.levelsets]
    bounds = anatomy.myocardium.bounds
    return LevelSet(lambda at: reduce(np.minimum, (pool(at) for pool in pools)), bounds)


def sphere_trace(shape: LevelSet, view: View) -> RayHits:
    """Cast a parallel ray through each pixel of the view onto a shape."""
    far, near = np.sort(corners(shape.bounds) @ view.normal)[[0, -1]]
    base, pixel = view.points() - view.origin, view.pixel_mm
    height = np.full(len(base), near + pixel)
    gap, seen_at = np.full(len(base), np.inf), height.copy()
    active, normal = np.arange(len(base)), view.normal
    while active.size:
        distance = shape(base.take(active, axis=0) + np.outer(height, normal))
        closer = np.flatnonzero(distance < gap[active])
        gap[active[closer]] = distance[closer]
        seen_at[active[closer]] = (height - np.minimum(distance, 0))[closer]
        height -= np.maximum(distance, pixel)
        goes_on = (distance >= 0) & (height > far)
        active, height = active[goes_on], height[goes_on]
    points = base + np.outer(seen_at, view.normal)
    light, lit = np.ones(len(points)), gap < 3 * pixel
    light[lit] = _shade(shape, view, points[lit])
    # Rays at the outline go on through the shape, which places the outline within a pixel.
    hits = view.image(gap < 0)
    grazing = (hits & ~ndimage.binary_erosion(hits)).ravel()
    onward = points[grazing, None] - np.outer(2 * pixel * np.arange(12), view.normal)
    deepest = shape(onward.reshape(-1, 3)).reshape(-1, 12).min(axis=1)
    gap[grazing], gap[hits.ravel() & ~grazing] = np.minimum(gap[grazing], deepest), -pixel
    return RayHits(points, np.maximum(gap, -pixel), light)


def _shade(shape: LevelSet, view: View, points: Points) -> Array:
    """Return the brightness by Lambert's law, with ambient occlusion in hollows."""
    reach = SMOOTHING_PIXELS * view.pixel_mm
    frame = np.array([view.right, view.up, view.normal])
    normals = unit(np.stack([shape(points + d) - shape(points - d) for d in reach * frame], 1))
    openness = np.clip(shape(points + 4 * reach * normals @ frame) / (4 * reach), 0, 1)
    diffuse = (1 - AMBIENT_LIGHT) * np.maximum(normals @ LIGHT_DIRECTION, 0)
    return (AMBIENT_LIGHT + diffuse) * (0.6 + 0.4 * openness)

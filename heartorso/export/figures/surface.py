"""A level set seen from outside, by sphere tracing (Hart 1996): each ray steps by its distance."""

from typing import NamedTuple

import numpy as np

from heartorso.arrays import Array, Points
from heartorso.export.figures.views import View, corners
from heartorso.geometry import LevelSet

LAMP = np.array([-0.35, 0.5, 0.79])
"""In the view's own axes: above the viewer's left shoulder."""
AMBIENT = 0.45
SMOOTHING_PIXELS = 6
"""Normals are taken over this distance, so that the voxels do not show as facets."""


class Surface(NamedTuple):
    points: Points
    """Where each pixel's ray meets the surface, or else comes closest to it."""
    gap_mm: Array
    """How far the ray passes from the surface; negative where it hits."""
    light: Array


def trace(shape: LevelSet, view: View) -> Surface:
    far, near = np.sort(corners(shape.bounds) @ view.normal)[[0, -1]]
    base, pixel = view.points() - view.origin, view.pixel_mm
    height = np.full(len(base), near + pixel)
    gap, seen_at = np.full(len(base), np.inf), height.copy()
    flying = np.arange(len(base))
    while flying.size:
        distance = shape(base[flying] + np.outer(height[flying], view.normal))
        closer = distance < gap[flying]
        gap[flying[closer]] = distance[closer]
        seen_at[flying[closer]] = (height[flying] - np.minimum(distance, 0))[closer]
        height[flying] -= np.maximum(distance, pixel)
        flying = flying[(distance >= 0) & (height[flying] > far)]
    points = base + np.outer(seen_at, view.normal)
    light, lit = np.ones(len(points)), gap < 3 * pixel
    light[lit] = _light(shape, view, points[lit])
    return Surface(points, np.where(gap < 0, -pixel / 2, gap), light)


def _light(shape: LevelSet, view: View, points: Points) -> Array:
    """Lambert's law, dimmed in hollows."""
    reach = SMOOTHING_PIXELS * view.pixel_mm
    frame = np.array([view.right, view.up, view.normal])
    normals = np.stack([shape(points + d) - shape(points - d) for d in reach * frame], axis=1)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)
    openness = np.clip(shape(points + 4 * reach * normals @ frame) / (4 * reach), 0, 1)
    return (AMBIENT + (1 - AMBIENT) * np.maximum(normals @ LAMP, 0)) * (0.6 + 0.4 * openness)

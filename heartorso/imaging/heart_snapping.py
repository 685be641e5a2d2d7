"""Bend a smooth closed surface onto the edges that lie near it.

Edges in a scan have gaps, where the heart touches the liver, and strays, such as a coronary
artery. A thin-plate spline bridges the first and outvotes the second, and cannot tear the surface.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator

from heartorso.arrays import Array, Mask, Points
from heartorso.geometry import Field, Grid, signed_distance

SAMPLES = 500
RAY_STEP_MM = 0.5
SPLINE_SPACING_MM = 5.0
STRAY_MM = 2.0
"""An edge this far from where its neighbours put the surface counts half."""
UNSEEN_WEIGHT = 0.03
"""How firmly the surface stays put where there is no edge, beside 1 for an edge."""


@dataclass(frozen=True, eq=False)
class Edge:
    """Where `implicit` turns positive on the way out of a surface, `inset_mm` short of it."""

    implicit: Field
    inset_mm: float = 0.0
    where: Mask | None = None
    """The part of the surface that it speaks for."""


def snap(
    surface: Field, movable: Mask, edges: list[Edge], reach_mm: float, stiffness: float
) -> Field:
    """A signed distance, moved within `movable` to the edges that lie within `reach_mm` of it.

    Where several edges are found, the first in the list counts.
    """
    points, normals = _samples(surface, movable)
    shift = np.full(len(points), np.nan)
    for edge in edges:
        wanted = np.isnan(shift)
        if edge.where is not None:
            wanted &= Field(surface.grid, edge.where).nearest(points)
        starts = (points - edge.inset_mm * normals)[wanted]
        shift[wanted] = _nearest_crossing(edge.implicit, starts, normals[wanted], reach_mm)
    if np.isfinite(shift).sum() < SAMPLES / 20:
        return surface
    outward = _smooth_shift(surface, points, shift, stiffness).clip(-reach_mm, reach_mm)
    return signed_distance(Field(surface.grid, surface.values - outward))


def _samples(surface: Field, movable: Mask) -> tuple[Points, Array]:
    """Points spread over the surface, and its normals there."""
    grid = surface.grid
    nodes = np.argwhere(movable & (np.abs(surface.values) < grid.spacing_mm[0] / 2))
    near = grid.position(np.random.default_rng(0).permutation(nodes)[:SAMPLES])
    slope = np.stack([surface(near + step) - surface(near - step) for step in 2 * np.eye(3)], -1)
    normals = _unit(slope)
    return near - surface(near)[:, None] * normals, normals


def _nearest_crossing(implicit: Field, starts: Points, normals: Array, reach_mm: float) -> Array:
    """How far along each normal the field rises through zero; NaN where it does not."""
    along = np.arange(-reach_mm, reach_mm + RAY_STEP_MM, RAY_STEP_MM)
    rays = starts[:, None] + along[:, None] * normals[:, None]
    values = implicit(rays.reshape(-1, 3)).reshape(rays.shape[:2])
    before, after = values[:, :-1], values[:, 1:]
    rises = (before < 0) & (after >= 0)
    at = along[:-1] + RAY_STEP_MM * before / np.where(rises, before - after, 1)
    nearest = np.where(rises, np.abs(at), np.inf).argmin(axis=1)
    return np.where(rises.any(axis=1), at[np.arange(len(at)), nearest], np.nan)


def _smooth_shift(surface: Field, points: Points, shift: Array, stiffness: float) -> Array:
    """A robust spline through the shifts, over the directions from the solid's middle."""
    grid, seen = surface.grid, np.isfinite(shift)
    centre = grid.position(np.argwhere(surface.values < 0.8 * surface.values.min()).mean(axis=0))
    directions, shift = _unit(points - centre), np.nan_to_num(shift)
    weight = np.where(seen, 1.0, UNSEEN_WEIGHT)
    for softening in (10, 3, 1):
        spline = RBFInterpolator(directions, shift, smoothing=softening * stiffness / weight)
        miss = (spline(directions) - shift) / STRAY_MM
        weight = np.where(seen, 1 / (1 + miss**2), UNSEEN_WEIGHT)
    coarse = Grid.covering(grid.bounds, SPLINE_SPACING_MM)
    return Field(coarse, spline(_unit(coarse.points() - centre)).reshape(coarse.shape)).on(grid)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)

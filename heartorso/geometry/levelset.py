"""Shapes as signed distances in millimetres, negative inside (Rioux 2011, section 1.3.2)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import ndtri

from heartorso.arrays import Array, Mask, Points
from heartorso.geometry.grid import Field, Grid, triple
from heartorso.geometry.nearest import nearest_marked


@dataclass(frozen=True, eq=False)
class LevelSet:
    """The part of the box `bounds` in which `distance` is negative."""

    distance: Callable[[Points], Array]
    bounds: Array
    dim: int = 3

    @classmethod
    def sampled(cls, field: Field) -> LevelSet:
        """Signed distances that are known on a grid, used as they are."""
        return cls(field, field.grid.bounds, field.grid.dim)

    @classmethod
    def ball(cls, centre_mm: ArrayLike, radius_mm: float, dim: int = 3) -> LevelSet:
        centre = triple(centre_mm)
        reach = np.where(np.arange(3) < dim, radius_mm, 0)

        def distance(points: Points) -> Array:
            return np.linalg.norm((points - centre)[:, :dim], axis=1) - radius_mm

        return cls(distance, np.array([centre - reach, centre + reach]), dim)

    @classmethod
    def box(cls, corner_mm: ArrayLike, opposite_mm: ArrayLike, dim: int = 3) -> LevelSet:
        bounds = np.sort([triple(corner_mm), triple(opposite_mm)], axis=0)
        return cls(lambda points: np.full(len(points), -np.inf), bounds, dim)

    def __call__(self, points: Points) -> Array:
        return reduce(np.maximum, self._beyond_bounds(list(points.T)), self.distance(points))

    def on(self, grid: Grid) -> Array:
        """The values at a grid's nodes."""
        if not isinstance(self.distance, Field):
            return self(grid.points()).reshape(grid.shape).astype(np.float32)
        values = self.distance.on(grid)
        for beyond in self._beyond_bounds(list(np.ix_(*grid.axes))):
            np.maximum(values, beyond.astype(np.float32), out=values)
        return values

    def _beyond_bounds(self, coordinates: list[Array]) -> list[Array]:
        low, high = self.bounds
        return [np.maximum(low[a] - x, x - high[a]) for a, x in enumerate(coordinates[: self.dim])]


def signed_distance(implicit: Field) -> Field:
    """The distance to the surface where a smooth field is zero, with that field's sign.

    The surface stays where it is, to a small part of a voxel: each node beside it is projected
    onto it, and every other node measures to the projection of the nearest of those.
    """
    grid, dim = implicit.grid, implicit.grid.dim
    values = implicit.values.reshape(grid.shape[:dim]).astype(np.float32)
    spacing = grid.spacing_mm[:dim].astype(np.float32)
    inside = values < 0
    beside = _beside_a_change(inside)
    sign = np.where(inside, np.float32(-1), np.float32(1))
    if not beside.any():
        return Field(grid, (sign * float(np.ptp(grid.bounds, axis=0).max())).reshape(grid.shape))

    slope = np.stack([np.gradient(values, spacing[a], axis=a)[beside] for a in range(dim)])
    steepness = np.maximum(np.linalg.norm(slope, axis=0), 1e-12)
    near = np.minimum(np.abs(values[beside]) / steepness, spacing.max())
    feet = np.array(np.nonzero(beside)) * spacing[:, None] - sign[beside] * near * slope / steepness

    which = nearest_marked(beside, spacing)
    squared = np.zeros_like(values)
    for axis, index in enumerate(np.indices(values.shape, np.float32, sparse=True)):
        squared += (feet[axis].astype(np.float32)[which] - index * spacing[axis]) ** 2
    distance = np.sqrt(squared)
    distance[beside] = near
    return Field(grid, (sign * distance).reshape(grid.shape))


def _beside_a_change(inside: Mask) -> Mask:
    beside = np.zeros_like(inside)
    for axis in range(inside.ndim):
        rows, marks = np.moveaxis(inside, axis, 0), np.moveaxis(beside, axis, 0)
        changes = rows[1:] != rows[:-1]
        marks[1:] |= changes
        marks[:-1] |= changes
    return beside


def mask_distance(grid: Grid, mask: Mask, smoothing_voxels: float = 0.6) -> Field:
    """The signed distance of a mask, with its staircase rounded off but no voxel moved across."""
    width = [smoothing_voxels if n > 1 else 0 for n in grid.shape]
    outside = 1 - ndimage.gaussian_filter(mask.astype(np.float32), width, mode="nearest")
    kept = np.where(mask, np.clip(outside, 1e-3, 0.48), np.clip(outside, 0.52, 1 - 1e-3))
    # A blurred edge is an error function of the distance, and its inverse is linear again.
    return signed_distance(Field(grid, ndtri(kept)))

"""Shapes as signed distances in millimetres, negative inside (Rioux 2011, section 1.3.2)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.special import ndtri

from heartorso.errors import InputError
from heartorso.geometry.grid import Field, Grid, triple
from heartorso.geometry.interpolation import clip_to_box, paint_negative
from heartorso.geometry.points import bounds_of
from heartorso.geometry.voxels.nearest import feature_transform
from heartorso.runtime.arrays import Array, Mask, Points
from heartorso.runtime.jit.compile import compiled


@dataclass(frozen=True, eq=False)
class LevelSet:
    """A shape given by a signed distance function, in millimetres and negative inside.

    `distance` takes points of shape (n, 3). The shape is cut off at the box `bounds`, whose rows
    are its lowest and highest corners, shape (2, 3). Only the first `dim` axes of the box count.
    """

    distance: Callable[[Points], Array]
    bounds: Array
    dim: int = 3

    @classmethod
    def sampled(cls, field: Field) -> LevelSet:
        """Make a level set from signed distances on a grid. They are not reinitialised."""
        return cls(field, field.grid.bounds, field.grid.dim)

    @classmethod
    def ball(cls, centre_mm: ArrayLike, radius_mm: float, dim: int = 3) -> LevelSet:
        """Make a ball, which is a disc in 2D and an interval in 1D."""
        centre = triple(centre_mm)
        reach = np.where(np.arange(3) < dim, radius_mm, 0)
        distance = partial(_distance_to_ball, centre, radius_mm, dim)
        return cls(distance, np.array([centre - reach, centre + reach]), dim)

    @classmethod
    def box(cls, corner_mm: ArrayLike, opposite_mm: ArrayLike, dim: int = 3) -> LevelSet:
        """Make an axis-aligned box from two opposite corners."""
        bounds = np.sort([triple(corner_mm), triple(opposite_mm)], axis=0)
        return cls(_inside_everywhere, bounds, dim)

    def __call__(self, points: Points) -> Array:
        """Evaluate the level set at points of shape (n, 3). It is positive beyond `bounds`."""
        values = np.array(np.broadcast_to(self.distance(points), len(points)), float)
        bounds = np.array(self.bounds, float)
        clip_to_box(values, bounds, self.dim, np.ascontiguousarray(points, float))
        return values

    def on(self, grid: Grid) -> Array:
        """Evaluate the level set at a grid's nodes, in single precision."""
        if not isinstance(self.distance, Field):
            return self(grid.points()).reshape(grid.shape).astype(np.float32)
        values = self.distance.on(grid)
        for beyond in self._beyond_bounds(list(np.ix_(*grid.axes))):
            np.maximum(values, beyond.astype(np.float32), out=values)
        return values

    def paint(self, grid: Grid, image: Array, lookup: Array) -> None:
        """Replace each label n inside the shape by `lookup[n]`, in a Fortran-ordered image."""
        inside = [np.ones(count, bool) for count in grid.shape]
        inside[: self.dim] = [beyond < 0 for beyond in self._beyond_bounds(grid.axes)]
        if not all(along.any() for along in inside):
            return
        if isinstance(field := self.distance, Field):
            stencils = [field.grid.stencil(a, grid.axes[a][inside[a]]) for a in range(3)]
            window = tuple(stencil.span for stencil in stencils)
            values = np.require(field.values[window], np.float32, ["C", "W"])
            start = np.array([along.argmax() for along in inside])
            paint_negative(values, *(s.in_span() for s in stencils), image.T, start, lookup)
            return
        for levels, slab in grid.slabs():
            part, within = image[..., levels], self.on(slab) < 0
            part[within] = lookup[part[within]]

    def _beyond_bounds(self, coordinates: list[Array]) -> list[Array]:
        """Return the signed distance of coordinates from the bounds, for each axis in use."""
        low, high = self.bounds
        return [np.maximum(low[a] - x, x - high[a]) for a, x in enumerate(coordinates[: self.dim])]


def _distance_to_ball(centre: Array, radius_mm: float, dim: int, points: Points) -> Array:
    return np.sqrt(sum((points[:, axis] - centre[axis]) ** 2 for axis in range(dim))) - radius_mm


def _inside_everywhere(points: Points) -> Array:
    return np.full(len(points), -np.inf)


def signed_distance(implicit: Field) -> Field:
    """Reinitialise a smooth implicit function to the signed distance from its zero level.

    The surface moves by only a small fraction of a voxel: each node beside it is projected onto it,
    and every other node takes its distance from the projection of the nearest such node.
    """
    grid, dim = implicit.grid, implicit.grid.dim
    values = np.ascontiguousarray(implicit.values.reshape(grid.shape[:dim]), np.float32)
    spacing = grid.spacing_mm[:dim].astype(np.float32)
    inside = values < 0
    beside = _interface_nodes(inside)
    if not beside.any():
        far = np.float32(np.ptp(grid.bounds, axis=0).max())
        return Field(grid, np.where(inside, -far, far).reshape(grid.shape))

    nodes = np.flatnonzero(beside)
    index, level = np.array(np.unravel_index(nodes, values.shape)), values.ravel()[nodes]
    slope = _gradient_at(values, spacing, nodes, index)
    steepness = np.maximum(np.linalg.norm(slope, axis=0), 1e-12)
    near = np.minimum(np.abs(level) / steepness, spacing.max())
    near[level < 0] *= -1
    feet = np.zeros((len(nodes), 3), np.float32)
    feet.T[:dim] = index * spacing[:, None] - near * slope / steepness
    del index, slope

    which = feature_transform(beside, spacing).reshape(grid.shape)
    distance, steps = np.empty(grid.shape, np.float32), grid.spacing_mm.astype(np.float32)
    _foot_distance(feet, which, inside.reshape(grid.shape), steps, distance)
    distance.ravel()[nodes] = near
    return Field(grid, distance)


def _gradient_at(values: Array, spacing: Array, nodes: Array, index: Array) -> Array:
    """Evaluate `np.gradient` at only some nodes, shape (axes, nodes)."""
    slope, flat = np.empty(index.shape, np.float32), values.ravel()
    for axis, (at, count) in enumerate(zip(index, values.shape, strict=True)):
        stride, behind, ahead = int(np.prod(values.shape[axis + 1 :])), at > 0, at < count - 1
        rise = flat[nodes + stride * ahead] - flat[nodes - stride * behind]
        slope[axis] = rise / np.where(behind & ahead, 2 * spacing[axis], spacing[axis])
    return slope


@compiled()
def _foot_distance(
    feet: Array, which: Array, inside: Mask, spacing: Array, distance: Array
) -> None:
    """Fill `distance` with each node's signed distance from its foot point, `feet[which]`."""
    for i in range(which.shape[0]):
        for j in range(which.shape[1]):
            for k in range(which.shape[2]):
                foot = which[i, j, k]
                x = feet[foot, 0] - np.float32(i) * spacing[0]
                y = feet[foot, 1] - np.float32(j) * spacing[1]
                z = feet[foot, 2] - np.float32(k) * spacing[2]
                length = np.sqrt(x * x + y * y + z * z)
                distance[i, j, k] = -length if inside[i, j, k] else length


def _interface_nodes(inside: Mask) -> Mask:
    """Mark the nodes that have a face neighbour on the other side of the surface."""
    beside = np.zeros_like(inside)
    for axis in range(inside.ndim):
        rows, marks = np.moveaxis(inside, axis, 0), np.moveaxis(beside, axis, 0)
        changes = rows[1:] != rows[:-1]
        marks[1:] |= changes
        marks[:-1] |= changes
    return beside


def mask_distance(grid: Grid, mask: Mask, smoothing_voxels: float = 0.6) -> Field:
    """Return a mask's signed distance, with the staircase smoothed but no voxel changing sides."""
    width = [smoothing_voxels if n > 1 else 0 for n in grid.shape]
    outside = 1 - ndimage.gaussian_filter(mask.astype(np.float32), width, mode="nearest")
    kept = np.where(mask, np.clip(outside, 1e-3, 0.48), np.clip(outside, 0.52, 1 - 1e-3))
    # A blurred edge is an error function of the distance, and its inverse is linear again.
    return signed_distance(Field(grid, ndtri(kept)))


def points_inside(shape: LevelSet, spacing_mm: float = 3.0) -> Points:
    """Return the nodes of a regular grid that lie inside a shape."""
    grid = Grid.covering(shape.bounds, spacing_mm, shape.dim)
    return grid.points(shape.on(grid) < 0)


def occupied_bounds(shape: LevelSet, samples: int = 64) -> Array:
    """Return an approximate bounding box of a shape that may fill little of its `bounds`."""
    spacing = np.ptp(shape.bounds, axis=0).max() / samples
    grid = Grid.covering(shape.bounds, spacing, shape.dim)
    # No part of the shape is further than one spacing from a node, so even a thin wall is seen.
    near = np.argwhere(shape.on(grid) < spacing)
    if not len(near):
        raise InputError("A level set is empty: it must be negative inside the shape.")
    return grid.position(bounds_of(near))


def shape_gradient(shape: LevelSet, points: Points, step_mm: float) -> Array:
    """Return a level set's gradient by central differences, shape (n, 3); zero on unused axes."""
    gradient = np.zeros((len(points), 3))
    for axis, step in enumerate(step_mm * np.eye(3)[: shape.dim]):
        gradient[:, axis] = (shape(points + step) - shape(points - step)) / (2 * step_mm)
    return gradient

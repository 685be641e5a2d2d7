"""Regular grids in the patient frame, and values sampled on them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from heartorso.geometry.interpolation import Stencil, interpolate_separably, trilinear
from heartorso.runtime.arrays import Array, Mask, Points

NATIVE_DTYPES = (np.float32, np.float64, np.int16)
"""The types that are interpolated without conversion. Each one costs a compilation."""

SLAB_NODES = 2**20


def triple(numbers: ArrayLike, fill: float = 0.0) -> Array:
    """Pad one to three numbers with `fill` to a vector of three."""
    given = np.atleast_1d(np.asarray(numbers, float))
    return np.concatenate([given, np.full(3 - len(given), fill)])


@dataclass(frozen=True, eq=False)
class Grid:
    """A regular grid along the patient's axes: x to the left, y to the back, z to the head.

    There are always three axes. A slice has one node in z, and a cable one in y and z.
    """

    origin_mm: Array
    spacing_mm: Array
    shape: tuple[int, ...]

    @classmethod
    def covering(cls, bounds: Array, spacing_mm: float, dim: int = 3) -> Grid:
        """Return the grid that starts at `bounds[0]` and reaches at least to `bounds[1]`."""
        steps = np.ceil((bounds[1] - bounds[0]) / spacing_mm - 1e-9).astype(int)
        shape = tuple(int(n) + 1 if axis < dim else 1 for axis, n in enumerate(steps))
        return cls(np.array(bounds[0], float), np.full(3, float(spacing_mm)), shape)

    @classmethod
    def through(cls, point: Array, bounds: Array, spacing_mm: float, dim: int = 3) -> Grid:
        """Return a grid that covers a box, on the lattice that has a node at a point.

        Such a grid moves with that point, and its nodes stay put when the box changes a little.
        """
        low = np.array(bounds[0], float)
        low[:dim] -= (low - point)[:dim] % spacing_mm
        return cls.covering(np.array([low, bounds[1]]), spacing_mm, dim)

    @property
    def dim(self) -> int:
        """The number of space dimensions: 1 for a cable, 2 for a slice and 3 for a volume."""
        return max((axis + 1 for axis, n in enumerate(self.shape) if n > 1), default=1)

    @property
    def axes(self) -> list[Array]:
        """The nodes' coordinates along x, y and z."""
        return [self.origin_mm[a] + self.spacing_mm[a] * np.arange(self.shape[a]) for a in range(3)]

    @property
    def bounds(self) -> Array:
        """The lowest and highest corners, shape (2, 3), of the voxels around the nodes."""
        half = np.where(np.arange(3) < self.dim, self.spacing_mm / 2, 0)
        return np.array([self.origin_mm - half, self.position(np.array(self.shape) - 1) + half])

    def divided(self, parts: int) -> Grid:
        """Return the finer grid in which each step is divided into `parts` steps."""
        shape = tuple(parts * (n - 1) + 1 for n in self.shape)
        return Grid(self.origin_mm, self.spacing_mm / parts, shape)

    def slabs(self) -> Iterator[tuple[slice, Grid]]:
        """Yield a few z levels at a time, as a slice and a grid, to bound the memory in use."""
        columns, rows, levels = self.shape
        thickness = max(SLAB_NODES // (columns * rows), 1)
        for first in range(0, levels, thickness):
            shape = columns, rows, min(thickness, levels - first)
            origin = self.position(np.array([0, 0, first]))
            yield slice(first, first + thickness), Grid(origin, self.spacing_mm, shape)

    def stencil(self, axis: int, places_mm: Array) -> Stencil:
        """Return the stencil that interpolates at ascending coordinates along one axis."""
        index = (places_mm - self.origin_mm[axis]) / self.spacing_mm[axis]
        return Stencil.at(index, self.shape[axis])

    def position(self, index: Array) -> Points:
        """Convert indices, which may be fractional, to points in millimetres."""
        return self.origin_mm + self.spacing_mm * index

    def index(self, points: Points) -> Array:
        """Convert points in millimetres to fractional indices."""
        return (points - self.origin_mm) / self.spacing_mm

    def points(self, where: Mask | None = None) -> Points:
        """Return the nodes' positions in the order of `values.ravel()`, or of `values[where]`."""
        if where is not None:
            return self.position(np.argwhere(where))
        axes = np.meshgrid(*self.axes, indexing="ij", copy=False)
        return np.stack(axes, axis=-1).reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Field:
    """Values at a grid's nodes, indexed [x, y, z]; a vector's components are a fourth axis."""

    grid: Grid
    values: Array

    def __call__(self, points: Points) -> Array:
        """Interpolate linearly at points of shape (n, 3). Beyond the grid, edge values repeat."""
        if self.values.ndim == 4:
            parts = np.moveaxis(self.values, -1, 0)
            return np.stack([Field(self.grid, part)(points) for part in parts], axis=-1)
        values = self.values.reshape(self.grid.shape)
        if values.dtype not in NATIVE_DTYPES:
            values = values.astype(float)
        if np.shape(points)[1:] != (3,):
            raise ValueError(f"Points have the shape (n, 3), not {np.shape(points)}.")
        origin, spacing = (np.array(a, float) for a in (self.grid.origin_mm, self.grid.spacing_mm))
        return trilinear(values, origin, spacing, np.ascontiguousarray(points, float))

    def nearest(self, points: Points) -> Array:
        """Return the value at the node nearest to each point."""
        index = np.rint(self.grid.index(points)).astype(int)
        return self.values[tuple(np.clip(index, 0, np.array(self.grid.shape) - 1).T)]

    def gradient(self) -> Array:
        """Return the gradient at each node, shape (*grid.shape, 3); zero along unused axes."""
        gradient = np.zeros((*self.grid.shape, 3), np.float32)
        for axis in range(self.grid.dim):
            gradient[..., axis] = np.gradient(self.values, self.grid.spacing_mm[axis], axis=axis)
        return gradient

    def on(self, grid: Grid) -> Array:
        """Interpolate onto another grid, one axis at a time, in single precision."""
        order, axes = np.argsort(np.divide(grid.shape, self.grid.shape)).tolist(), grid.axes
        return interpolate_separably(self.values, {a: self.grid.stencil(a, axes[a]) for a in order})

"""Regular grids in the patient frame, and values sampled on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from heartorso.arrays import Array, Points


def triple(numbers: ArrayLike, fill: float = 0.0) -> Array:
    """One to three numbers as three."""
    given = np.atleast_1d(np.asarray(numbers, float))
    return np.concatenate([given, np.full(3 - len(given), fill)])


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes along the patient's axes: x to the left, y to the back, z to the head.

    There are always three axes. A slice has one node in z, and a cable one in y and z.
    """

    origin_mm: Array
    spacing_mm: Array
    shape: tuple[int, ...]

    @classmethod
    def covering(cls, bounds: Array, spacing_mm: float, dim: int = 3) -> Grid:
        """The grid that starts at `bounds[0]` and reaches at least to `bounds[1]`."""
        steps = np.ceil((bounds[1] - bounds[0]) / spacing_mm - 1e-9).astype(int)
        shape = tuple(int(n) + 1 if axis < dim else 1 for axis, n in enumerate(steps))
        return cls(np.array(bounds[0], float), np.full(3, float(spacing_mm)), shape)

    @property
    def dim(self) -> int:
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
        """The grid with so many steps in place of each."""
        shape = tuple(parts * (n - 1) + 1 for n in self.shape)
        return Grid(self.origin_mm, self.spacing_mm / parts, shape)

    def position(self, index: Array) -> Points:
        return self.origin_mm + self.spacing_mm * index

    def index(self, points: Points) -> Array:
        """Fractional indices of points."""
        return (points - self.origin_mm) / self.spacing_mm

    def points(self) -> Points:
        """Every node, in the order of `values.ravel()`."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class Field:
    """Values at a grid's nodes, indexed [x, y, z]; a vector's components are a fourth axis."""

    grid: Grid
    values: Array

    def __call__(self, points: Points) -> Array:
        """Interpolate linearly. Beyond the grid, the value at its edge holds."""
        if self.values.ndim == 4:
            parts = np.moveaxis(self.values, -1, 0)
            return np.stack([Field(self.grid, part)(points) for part in parts], axis=-1)
        dim = self.grid.dim
        index = self.grid.index(points)[:, :dim].T
        values = self.values.reshape(self.grid.shape[:dim])
        return ndimage.map_coordinates(values, index, float, order=1, mode="nearest")

    def nearest(self, points: Points) -> Array:
        """The value at the node nearest to each point."""
        index = np.rint(self.grid.index(points)).astype(int)
        return self.values[tuple(np.clip(index, 0, np.array(self.grid.shape) - 1).T)]

    def on(self, grid: Grid) -> Array:
        """Interpolate onto another grid, one axis at a time, in single precision."""
        values = self.values
        for axis in np.argsort(np.divide(grid.shape, self.grid.shape)):
            last = self.grid.shape[axis] - 1
            at = (grid.axes[axis] - self.grid.origin_mm[axis]) / self.grid.spacing_mm[axis]
            at = np.clip(at, 0, last)
            below = at.astype(int)
            weight = (at - below).astype(np.float32)
            low = values.take(below, axis).astype(np.float32, copy=False)
            values = values.take(np.minimum(below + 1, last), axis).astype(np.float32, copy=False)
            values -= low
            values *= weight.reshape([-1 if a == axis else 1 for a in range(values.ndim)])
            values += low
        return values

"""Regular grids in the patient frame, and values sampled on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from heartorso.arrays import Array, Points
from heartorso.jit import compiled

READ_AS_THEY_ARE = (np.float32, np.float64, np.int16)
"""Each kind of number costs a compilation, so the rare ones are converted."""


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
        values = self.values.reshape(self.grid.shape)
        if values.dtype not in READ_AS_THEY_ARE:
            values = values.astype(float)
        if np.shape(points)[1:] != (3,):
            raise ValueError(f"Points have the shape (n, 3), not {np.shape(points)}.")
        where = (np.asarray(a, float) for a in (self.grid.origin_mm, self.grid.spacing_mm))
        return _trilinear(values, *where, np.ascontiguousarray(points, float))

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


@compiled(inline="always")
def _between(at: float, count: int) -> tuple[int, int, float]:
    """The nodes on either side along one axis, and the weight of the second."""
    at = min(at, count - 1.0) if at > 0 else 0.0
    below = int(at)
    return below, min(below + 1, count - 1), at - below


@compiled()
def _trilinear(values: Array, origin: Array, spacing: Array, points: Points) -> Array:
    found = np.empty(len(points))
    for n in range(len(points)):
        x0, x1, x = _between((points[n, 0] - origin[0]) / spacing[0], values.shape[0])
        y0, y1, y = _between((points[n, 1] - origin[1]) / spacing[1], values.shape[1])
        z0, z1, z = _between((points[n, 2] - origin[2]) / spacing[2], values.shape[2])
        total = 0.0
        for i, wi in ((x0, 1 - x), (x1, x)):
            for j, wj in ((y0, 1 - y), (y1, y)):
                total += wi * wj * ((1 - z) * values[i, j, z0] + z * values[i, j, z1])
        found[n] = total
    return found

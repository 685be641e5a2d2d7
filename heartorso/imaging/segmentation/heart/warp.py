"""Smooth deformations of the template: a pose, a uniform strain, and a Gaussian process.

A Gaussian process is written in its leading modes, scaled so that each coefficient's prior is a
unit normal (Lüthi et al. 2016).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from heartorso.geometry import Field, Grid
from heartorso.imaging.segmentation.heart.boundaries import thinned
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.threads import parallel_map

Kernel = Sequence[tuple[float, float]]
"""A sum of Gaussian covariances, each a standard deviation and a length, in millimetres."""

INVERSE_SPACING_MM, INVERSE_STEPS = 3.0, 12


@dataclass(frozen=True, eq=False)
class Modes:
    """The leading modes of a scalar Gaussian process, as sums of its kernel about some centres."""

    kernel: Kernel
    centres: Points
    weights: Array
    """The weight of each centre, in rows, in each mode."""

    @classmethod
    def over(cls, points: Points, kernel: Kernel, count: int) -> "Modes":
        """Find up to `count` modes around a set of points, by Nyström's method."""
        centres = thinned(points, min(length for _, length in kernel))
        variances, vectors = np.linalg.eigh(_covariance(kernel, centres, centres))
        return cls(kernel, centres, (vectors / np.sqrt(variances.clip(1e-6)))[:, -count:])

    def at(self, points: Points) -> Array:
        """Return each mode, in columns, at each point."""
        return _covariance(self.kernel, points, self.centres) @ self.weights

    def on(self, grid: Grid, coefficients: Array) -> Array:
        """Return a sum of the modes on a grid, along whose axes a Gaussian factorises."""
        total = np.zeros(grid.shape, np.float32)
        for deviation, length in self.kernel:
            x, y, z = (
                np.exp(-0.5 * ((nodes[:, None] - centres) / length) ** 2)
                for nodes, centres in zip(grid.axes, self.centres.T, strict=True)
            )
            plane = (x[:, None] * y).reshape(-1, len(self.centres))
            total += (plane @ (deviation**2 * self.weights @ coefficients * z).T).reshape(
                grid.shape
            )
        return total


def _covariance(kernel: Kernel, points: Points, centres: Points) -> Array:
    squares = cdist(points, centres, "sqeuclidean")
    return np.sum([sd**2 * np.exp(squares / (-2 * length**2)) for sd, length in kernel], axis=0)


@dataclass(frozen=True, eq=False)
class Warp:
    """The map from the template's frame to the patient's: X to origin + (X S + d(X)) axes."""

    origin_mm: Array
    axes: Array
    """The directions of u, v and w, one in each row."""
    stretch: Array
    """The symmetric matrix S."""
    modes: Modes
    coefficients: Array
    """The displacement d: a row for each mode, and a column for each of u, v and w."""

    def __call__(self, points: Points, modes_there: Array | None = None) -> Points:
        """Map points to the patient frame. The modes at those points may be given, for speed."""
        modes = self.modes.at(points) if modes_there is None else modes_there
        return self.origin_mm + (points @ self.stretch + modes @ self.coefficients) @ self.axes

    def of_nodes(self, grid: Grid) -> Points:
        """Map the nodes of a grid in the template's frame."""
        local = grid.points() @ self.stretch + self._displacement(grid).values.reshape(-1, 3)
        return self.origin_mm + local @ self.axes

    def inverse(self, grid: Grid, domain: Array) -> Points:
        """Return the template's point for each node of a grid. `domain` is the template's box."""
        shrink = np.linalg.inv(self.stretch)
        coarse = Grid.through(self.origin_mm, grid.bounds, INVERSE_SPACING_MM)
        displacement = self._displacement(Grid.covering(domain, INVERSE_SPACING_MM / 2))
        local = (coarse.points() - self.origin_mm) @ self.axes.T
        points = local @ shrink
        for _ in range(INVERSE_STEPS):
            # Damping keeps the iteration convergent where the warp more than doubles a length.
            points += 0.6 * ((local - displacement(points)) @ shrink - points)
        parts = (Field(coarse, x.reshape(coarse.shape)).on(grid).ravel() for x in points.T)
        return np.column_stack(list(parts)).astype(float)

    def _displacement(self, grid: Grid) -> Field:
        jobs = [partial(self.modes.on, grid, column) for column in self.coefficients.T]
        return Field(grid, np.moveaxis(np.array(parallel_map(jobs)), 0, -1))

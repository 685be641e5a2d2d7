"""The mesh of the myocardium on which a result's maps and fields are given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from heartorso.geometry.elements import Elements, corner_weights, corners, renumbered, weighted_rows
from heartorso.geometry.grid import Field, Grid
from heartorso.runtime.arrays import Array, Mask, Points

NODE_TOLERANCE = 0.02
"""The largest offset of a point on a node, in steps. A stored grid has single precision."""


@dataclass(frozen=True, eq=False)
class HeartMesh(Elements):
    """The linear elements that hold some myocardium.

    Unless the mesh is fitted, the elements at the wall's surface reach beyond it. A quadratic
    element is represented by the linear elements that its nodes form.
    """

    grid: Grid
    """The grid onto which the maps are resampled."""
    index: Array
    """Each node's index in the grid, shape (nodes, 3). They are integers if `is_grid`."""
    cells: Array

    @classmethod
    def of(cls, grid: Grid, points: Points, cells: Array) -> HeartMesh:
        """Make a mesh from points in millimetres. Boxes on the grid's nodes get integer indices."""
        index = grid.index(points)
        boxes = cells.shape[1] == 2**grid.dim
        on_grid = boxes and np.abs(index - np.rint(index)).max() < NODE_TOLERANCE
        return cls(grid, np.rint(index).astype(int) if on_grid else index, cells)

    def __getitem__(self, which: Mask | Array | slice) -> HeartMesh:
        used, cells = renumbered(self.cells[which])
        return HeartMesh(self.grid, self.index[used], cells)

    @property
    def dim(self) -> int:
        """The number of space dimensions."""
        return self.grid.dim

    @property
    def points(self) -> Points:
        """The nodes' positions in millimetres, shape (nodes, 3)."""
        return self.grid.position(self.index)

    @property
    def is_grid(self) -> bool:
        """Whether the elements are boxes whose corners are nodes of the grid."""
        return self.index.dtype.kind == "i"

    def interpolation(self, points: Points) -> sparse.csr_array:
        """Return the matrix that takes nodal values to values at `points`, shape (n, 3).

        A point outside the mesh gets a value from the mesh's surface nearby.
        """
        element, local = self.locate(points)
        weights = corner_weights(local, self.is_simplex)
        weights[weights <= 1e-9] = 0
        matrix = weighted_rows(self.cells[element], weights, len(self.index))
        # A node of zero weight must not propagate its NaN.
        matrix.eliminate_zeros()
        return matrix

    def largest_around(self, of_elements: Array) -> Array:
        """Give each node the largest value of its elements."""
        largest = np.full(len(self.index), -np.inf)
        for nodes in self.cells.T:
            np.maximum.at(largest, nodes, of_elements)
        return largest

    def image(self, values: Array) -> Field:
        """Resample nodal values onto the whole grid, with NaN where there is no tissue."""
        image = np.full(self.grid.shape, np.nan, np.float32)
        if self.is_grid:
            image[tuple(self.index.T)] = values
        else:
            index, reading = self._resampling
            image[tuple(index.T)] = reading @ values
        return Field(self.grid, image)

    def boxes_holding(self, elements: Mask | slice = slice(None)) -> Mask:
        """Mark each box of the grid that holds part of some elements, at its lowest corner."""
        part, held = self[elements], np.zeros(self.grid.shape, bool)
        unit = corners(self.dim, self.is_simplex)
        last = np.maximum(np.array(self.grid.shape) - 2, 0)
        middle = unit.mean(axis=0)
        for inner in [middle] if self.is_grid else [middle, *(0.9 * unit + 0.1 * middle)]:
            index = self.grid.index(part.at(inner[None]))
            held[tuple(np.clip(index.astype(int), 0, last).T)] = True
        return held

    @cached_property
    def _resampling(self) -> tuple[Array, sparse.csr_array]:
        """The grid nodes around the tissue, and the matrix that interpolates at them."""
        lowest, reached = np.argwhere(self.boxes_holding()), np.zeros(self.grid.shape, bool)
        for corner in np.pad(corners(self.dim), ((0, 0), (0, 3 - self.dim))):
            reached[tuple((lowest + corner).T)] = True
        index = np.argwhere(reached)
        return index, self.interpolation(self.grid.position(index))

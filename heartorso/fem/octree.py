"""Boxes on a lattice that double in size away from the heart, and the nodes that hang on them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from heartorso.arrays import Array, Mask, Points
from heartorso.fem.forms import corners, shape_functions
from heartorso.geometry import Grid

MARGINS = (1, 2, 4)
"""How many boxes of each size, the last repeating, surround the smaller ones.

One is enough to keep neighbours within a factor of two, and the heart's nodes from hanging.
The wider outer layers resolve the chest wall between the heart and the nearest electrodes.
"""

BATCH = 100_000


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes that do not overlap, measured in steps of the lattice."""

    lattice: Grid
    corner: Array
    """Shape (boxes, dim): the lowest corner."""
    size: Array
    """A power of two."""

    @classmethod
    def tiling(cls, lattice: Grid, low: Array, high: Array, size: int) -> Boxes:
        """The boxes of one size that cover the lattice indices from `low` to `high`."""
        axes = [np.arange(a // size * size, b, size) for a, b in zip(low, high, strict=True)]
        corner = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        return cls(lattice, corner, np.full(len(corner), size))

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, which: Mask | Array | slice) -> Boxes:
        return Boxes(self.lattice, self.corner[which], self.size[which])

    @property
    def dim(self) -> int:
        return int(self.corner.shape[1])

    @property
    def sides_mm(self) -> Array:
        return self.size[:, None] * self.lattice.spacing_mm[: self.dim]

    @property
    def cells(self) -> Array:
        """The nodes at each box's corners."""
        return self._numbering[1]

    @property
    def nodes(self) -> Array:
        """The lattice index of each node, in lexical order."""
        return np.column_stack(np.unravel_index(self._numbering[0], self.lattice.shape))

    def points(self, local: Array) -> Points:
        """The same points of the unit box in every box, box after box."""
        index = np.zeros((len(self), len(local), 3))
        index[..., : self.dim] = self.corner[:, None] + self.size[:, None, None] * local
        return self.lattice.position(index.reshape(-1, 3))

    @property
    def centres(self) -> Points:
        return self.points(np.full((1, self.dim), 0.5))

    def batches(self) -> Iterator[Boxes]:
        """A few at a time, to bound the memory of work that is done box by box."""
        return (self[start : start + BATCH] for start in range(0, len(self), BATCH))

    def halved(self) -> Boxes:
        half = self.size // 2
        corner = self.corner[:, None] + half[:, None, None] * corners(self.dim)
        return Boxes(self.lattice, corner.reshape(-1, self.dim), half.repeat(2**self.dim))

    def sorted(self) -> Boxes:
        return self[np.argsort(_keys(self.lattice, self.corner))]

    def interpolation(self, points: Points) -> sparse.csr_array:
        """From nodal values to values at points, each taken in the box nearest to it."""
        index = self.lattice.index(points)[:, : self.dim]
        half = self.size[:, None] / 2
        middle = self.corner + half
        found = [(np.abs(middle - at) - half).max(axis=1).argmin() for at in index]
        local = np.clip((index - self.corner[found]) / self.size[found, None], 0, 1)
        starts = np.arange(len(points) + 1) * 2**self.dim
        return sparse.csr_array(
            (shape_functions(local).ravel(), self.cells[found].ravel(), starts),
            shape=(len(points), len(self._numbering[0])),
        )

    def prolongation(self) -> tuple[sparse.csr_array, Array]:
        """The matrix from the free nodes' values to all nodes', and which nodes are free.

        A node in the middle of a larger box's edge or face hangs: that box gives its value.
        """
        keys, large = self._numbering[0], self.size > 1
        corner, size, cells = self.corner[large], self.size[large, None], self.cells[large]
        hangs = np.zeros(len(keys), bool)
        rows, columns, weights = [], [], []
        for middle in np.array(list(product((0, 1, 2), repeat=self.dim))):
            weight = shape_functions(middle[None] / 2)[0]
            wanted = _keys(self.lattice, corner + size * middle // 2)
            node = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            new = (keys[node] == wanted) & ~hangs[node] & (weight.max() < 1)
            node, first = np.unique(node[new], return_index=True)
            hangs[node] = True
            for master in np.flatnonzero(weight):
                rows.append(node)
                columns.append(cells[new][first, master])
                weights.append(np.full(len(node), weight[master]))
        free = np.flatnonzero(~hangs)
        unknown = np.cumsum(~hangs) - 1
        at = np.concatenate([free, *rows]), unknown[np.concatenate([free, *columns])]
        values = np.concatenate([np.ones(len(free)), *weights])
        matrix = sparse.csr_array(
            (values, tuple(part.astype(np.int32) for part in at)), shape=(len(keys), len(free))
        )
        return matrix, free

    @cached_property
    def _numbering(self) -> tuple[Array, Array]:
        steps = _keys(self.lattice, corners(self.dim))
        keys = _keys(self.lattice, self.corner)[:, None] + self.size[:, None] * steps
        unique, cells = np.unique(keys, return_inverse=True)
        return unique, cells.reshape(keys.shape).astype(np.int32)


def surround(heart: Boxes, largest: int) -> Boxes:
    """The heart's boxes, followed by ever larger ones that fill the rest of the lattice."""
    lattice, dim = heart.lattice, heart.dim
    end = np.array(lattice.shape[:dim]) - 1
    layers, taken, size = [heart], heart, 1
    while size <= largest:
        if size < largest:
            margin = MARGINS[min(len(layers), len(MARGINS)) - 1]
            parents = _parents_near(taken, margin)
            layer = parents.halved()
        else:
            layer = parents = Boxes.tiling(lattice, 0 * end, end, size)
        layers.append(layer[~np.isin(_keys(lattice, layer.corner), _keys(lattice, taken.corner))])
        taken, size = parents, 2 * size
    corner = np.concatenate([layer.corner for layer in layers])
    return Boxes(lattice, corner, np.concatenate([layer.size for layer in layers]))


def _parents_near(boxes: Boxes, margin: int) -> Boxes:
    """The boxes of twice the size that hold these boxes and `margin` more on every side."""
    lattice, corner, size = boxes.lattice, boxes.corner, int(boxes.size[0])
    shape = lattice.shape[: boxes.dim]
    for axis, nodes in enumerate(shape):
        shifts = size * np.arange(-margin, margin + 1)[:, None]
        moved = np.clip(corner[:, axis] + shifts, 0, nodes - 2) // (2 * size) * (2 * size)
        corner = np.tile(corner, (len(shifts), 1))
        corner[:, axis] = moved.ravel()
        corner = np.column_stack(np.unravel_index(np.unique(_keys(lattice, corner)), shape))
    return Boxes(lattice, corner, np.full(len(corner), 2 * size))


def _keys(lattice: Grid, index: Array) -> Array:
    """One number for each lattice index, in lexical order."""
    _, ny, nz = lattice.shape
    return index @ np.array([ny * nz, nz, 1])[: index.shape[1]]

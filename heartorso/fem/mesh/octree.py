"""A graded octree of boxes that double in size away from the heart, and its hanging nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from heartorso.case import SizedMesh
from heartorso.fem.forms import reference_element
from heartorso.fem.space import FunctionSpace, HangingNodes
from heartorso.geometry import Elements, Grid
from heartorso.geometry.elements import corners
from heartorso.runtime.arrays import Array, Mask, Points
from heartorso.runtime.jit.compile import compiled

BUFFER_LAYERS = (1, 2, 4)
"""The number of layers of each size of box around the smaller ones. The last number repeats.

One layer is enough to keep neighbours within a factor of two, and the heart's nodes from hanging.
The wider outer layers resolve the chest wall between the heart and the nearest electrodes.
"""


@dataclass(frozen=True, eq=False)
class Hexahedra(Elements):
    """Axis-aligned boxes on a lattice: hexahedra, or rectangles in 2D and segments in 1D."""

    lattice: Grid
    corner: Array
    """The lattice index of each box's lowest corner, shape (boxes, dim)."""
    size: Array
    """The side of each box in steps of the lattice, which is a power of two."""

    @classmethod
    def tiling(cls, lattice: Grid, low: Array, high: Array, size: int) -> Hexahedra:
        """Return the boxes of one size that cover the lattice indices from `low` to `high`."""
        axes = [np.arange(a // size * size, b, size) for a, b in zip(low, high, strict=True)]
        corner = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        return cls(lattice, corner, np.full(len(corner), size))

    def __len__(self) -> int:
        return len(self.size)

    def __getitem__(self, which: Mask | Array | slice) -> Hexahedra:
        return Hexahedra(self.lattice, self.corner[which], self.size[which])

    @property
    def dim(self) -> int:
        """The number of space dimensions."""
        return int(self.corner.shape[1])

    @cached_property
    def edges(self) -> Array:
        """The image of each reference axis, shape (boxes, dim, dim)."""
        return self.size[:, None, None] * np.diag(self.lattice.spacing_mm[: self.dim])

    @property
    def is_simplex(self) -> bool:
        """False, which is known without numbering the vertices."""
        return False

    @property
    def cells(self) -> Array:  # type: ignore[override]
        """The connectivity, shape (boxes, corners)."""
        return self._numbering[1]

    @property
    def nodes(self) -> Array:
        """The lattice index of each vertex, in lexical order."""
        return np.column_stack(np.unravel_index(self._numbering[0], self.lattice.shape))

    @cached_property
    def points(self) -> Points:
        """The vertices' positions in millimetres."""
        return self.lattice.position(self.nodes)

    @cached_property
    def centres(self) -> Points:
        """The boxes' centres, which are computed once."""
        return super().centres

    def at(self, local: Array) -> Points:
        """Map reference points into every box. This is compiled, and numbers no vertices, for
        speed."""
        lattice, points = self.lattice, np.empty((len(self), len(local), 3))
        given = lattice.origin_mm, lattice.spacing_mm, self.corner, self.size, local
        _map_points(*(np.array(part, float, order="C") for part in given), points)
        return points.reshape(-1, 3)

    def children(self) -> Hexahedra:
        """Divide each box into its 2 ** dim children."""
        half = self.size // 2
        corner = self.corner[:, None] + half[:, None, None] * corners(self.dim)
        return Hexahedra(self.lattice, corner.reshape(-1, self.dim), half.repeat(2**self.dim))

    def space(self, degree: int) -> FunctionSpace:
        """Build the Lagrange space of a degree, with its hanging-node constraints.

        A node hangs if it lies on a larger box without being one of that box's nodes. The larger
        box's shape functions then give its value.
        """
        reference, large = reference_element(self.dim, False, degree), self.size > 1
        lattice = self.lattice.divided(degree)
        keys, cells = self._numbering if degree == 1 else self._number(degree)
        points = lattice.position(np.column_stack(np.unravel_index(keys, lattice.shape)))
        if not large.any():
            return FunctionSpace(self, reference, cells, points)
        corner, size, parents = degree * self.corner[large], self.size[large, None], cells[large]
        halves = np.array(list(product(range(2 * degree + 1), repeat=self.dim)))
        halves = halves[(halves % 2).any(axis=1) & (halves % (2 * degree) == 0).any(axis=1)]
        hangs = np.zeros(len(keys), bool)
        rows, columns, weights = [], [], []
        functions = reference.shape_functions(halves / (2 * degree))
        for half, weight in zip(halves, functions, strict=True):
            wanted = lattice_keys(lattice, corner + size * half // 2)
            node = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            new = (keys[node] == wanted) & ~hangs[node]
            node, first = np.unique(node[new], return_index=True)
            hangs[node] = True
            for parent in np.flatnonzero(abs(weight) > 1e-12):
                rows.append(node)
                columns.append(parents[new][first, parent])
                weights.append(np.full(len(node), weight[parent]))
        free = np.flatnonzero(~hangs)
        unknown = np.cumsum(~hangs) - 1
        at = np.concatenate([free, *rows]), unknown[np.concatenate([free, *columns])]
        values = np.concatenate([np.ones(len(free)), *weights])
        entries = values, tuple(index.astype(np.int32) for index in at)
        prolongation = sparse.csr_array(entries, shape=(len(keys), len(free)))
        return FunctionSpace(self, reference, cells, points, HangingNodes(prolongation, free))

    @cached_property
    def _numbering(self) -> tuple[Array, Array]:
        return self._number(1)

    def _number(self, degree: int) -> tuple[Array, Array]:
        """Return the nodes' keys on a lattice `degree` times as fine, and each box's nodes."""
        lattice = self.lattice.divided(degree)
        steps = lattice_keys(lattice, np.array(list(product(range(degree + 1), repeat=self.dim))))
        keys = lattice_keys(lattice, degree * self.corner) + self.size * steps[:, None]
        # The keys come in long sorted runs, which a stable sort only has to merge.
        order = np.argsort(keys, axis=None, kind="stable")
        ranked, cells = keys.ravel()[order], np.empty(keys.shape, np.int32)
        new = np.diff(ranked, prepend=-1) > 0
        cells.ravel()[order] = np.cumsum(new, dtype=np.int32) - 1
        return ranked[new], np.ascontiguousarray(cells.T)


@compiled()
def _map_points(
    origin: Array, spacing: Array, corner: Array, size: Array, local: Array, points: Array
) -> None:
    for box in range(len(size)):
        for k in range(len(local)):
            for a in range(3):
                index = corner[box, a] + size[box] * local[k, a] if a < local.shape[1] else 0.0
                points[box, k, a] = origin[a] + spacing[a] * index


def max_box_size(mesh: SizedMesh) -> int:
    """Return the side of the torso's largest boxes, in steps of the lattice."""
    return 2 ** max(int(np.log2(mesh.coarsest_mm / mesh.spacing_mm) + 0.25), 0)


def graded_octree(heart: Hexahedra, largest: int) -> Hexahedra:
    """Return the heart's boxes, followed by ever larger ones that fill the rest of the lattice."""
    lattice, dim = heart.lattice, heart.dim
    end = np.array(lattice.shape[:dim]) - 1
    layers, taken, size = [heart], heart, 1
    while size <= largest:
        if size < largest:
            margin = BUFFER_LAYERS[min(len(layers), len(BUFFER_LAYERS)) - 1]
            parents = _parents_near(taken, margin)
            layer = parents.children()
        else:
            layer = parents = Hexahedra.tiling(lattice, 0 * end, end, size)
        covered = np.isin(lattice_keys(lattice, layer.corner), lattice_keys(lattice, taken.corner))
        layers.append(layer[~covered])
        taken, size = parents, 2 * size
    corner = np.concatenate([layer.corner for layer in layers])
    return Hexahedra(lattice, corner, np.concatenate([layer.size for layer in layers]))


def _parents_near(boxes: Hexahedra, margin: int) -> Hexahedra:
    """Return the boxes of twice the size that cover these and `margin` more on every side."""
    lattice, corner, size = boxes.lattice, boxes.corner, int(boxes.size[0])
    shape = lattice.shape[: boxes.dim]
    for axis, nodes in enumerate(shape):
        shifts = size * np.arange(-margin, margin + 1)[:, None]
        moved = np.clip(corner[:, axis] + shifts, 0, nodes - 2) // (2 * size) * (2 * size)
        corner = np.tile(corner, (len(shifts), 1))
        corner[:, axis] = moved.ravel()
        keys = np.sort(lattice_keys(lattice, corner), kind="stable")
        corner = np.column_stack(np.unravel_index(keys[np.diff(keys, prepend=-1) > 0], shape))
    return Hexahedra(lattice, corner, np.full(len(corner), 2 * size))


def lattice_keys(lattice: Grid, index: Array) -> Array:
    """Encode each lattice index as one integer, so that they sort in lexical order."""
    _, ny, nz = lattice.shape
    return index @ np.array([ny * nz, nz, 1])[: index.shape[1]]

"""The memory layout of the kernel's data: blocks of nodes, and their stencil weights."""

from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from heartorso.fem.operators import Operators
from heartorso.geometry import HeartMesh
from heartorso.runtime.arrays import Array
from heartorso.runtime.jit.compile import compiled
from heartorso.runtime.jit.simd import WIDTH

CACHE_LINE_BYTES = 64

MIN_SAVING = 0.05
"""The share of the blocks that another axis must save, to be taken in place of the last."""

MAX_UNQUANTISED_BYTES = 2**22
"""Weights that take no more than this stay in the processor's cache, and are not quantised."""


def aligned(shape: tuple[int, ...], value: float | Array, dtype: DTypeLike) -> Array:
    """Make a filled array that starts on a cache line, so that no block straddles an extra one."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    buffer = np.empty(size + CACHE_LINE_BYTES, np.uint8)
    array = buffer[-buffer.ctypes.data % CACHE_LINE_BYTES :][:size].view(dtype).reshape(shape)
    array[...] = value
    return array


class BlockLayout:
    """A cover of the heart's nodes by blocks of `WIDTH` consecutive grid points along one axis.

    The potential is stored in a flat box of the whole grid, padded by one point on each side. Other
    nodal data are packed block after block. A lane that holds no node is padding.
    """

    def __init__(self, mesh: HeartMesh, axis: int) -> None:
        order = [a for a in range(mesh.dim) if a != axis] + [axis]
        shape = np.array(mesh.grid.shape)[order] + 2
        strides = np.r_[np.cumprod(shape[:0:-1])[::-1], 1]
        self.box_size = int(shape.prod()) + WIDTH
        self.box_index = (mesh.index[:, order] + 1) @ strides
        """The index of each node in the padded box."""
        rows = np.sort([(*o, 0) @ strides for o in product((-1, 0, 1), repeat=mesh.dim - 1)])
        self.rows = rows[rows > 0]
        """The offsets in the box to the neighbouring grid rows ahead. Those behind mirror them."""
        ahead = np.r_[1, np.add.outer(self.rows, (-1, 0, 1)).ravel()]
        self.offsets = np.outer(ahead, (1, -1)).ravel()
        """The offsets in the box to all neighbours of a node, in pairs of opposite sign."""

        indices = np.sort(self.box_index)
        following = np.searchsorted(indices, indices + WIDTH)
        firsts = [0]
        while following[firsts[-1]] < len(indices):
            firsts.append(following[firsts[-1]])
        self.starts = indices[firsts]
        """The index in the box at which each block starts."""
        block = np.searchsorted(self.starts, self.box_index, side="right") - 1
        self.slot = block * WIDTH + self.box_index - self.starts[block]
        """The index of each node in a packed array: `WIDTH` × its block + its lane."""

    @classmethod
    def fewest(cls, mesh: HeartMesh) -> "BlockLayout":
        """Lay the blocks along the axis that needs clearly the fewest, or else along the last.

        The last axis keeps the nodes in their order, which makes them twice as quick to read out.
        """
        *others, last = (cls(mesh, axis) for axis in range(mesh.dim))
        best = min(others, key=len, default=last)
        return best if len(best) < (1 - MIN_SAVING) * len(last) else last

    def __len__(self) -> int:
        return len(self.starts)

    def packed(self, values: Array | float, padding: float, dtype: DTypeLike) -> Array:
        """Pack nodal values block after block, with `padding` in the lanes that hold no node."""
        packed = aligned((len(self) * WIDTH,), padding, dtype)
        packed[self.slot] = values
        return packed

    def weights(self, operators: Operators, dtype: DTypeLike) -> tuple[Array, Array, Array]:
        """Return the stencil weights, the start of each block's pattern, and each node's scale.

        The weights are the off-diagonal entries of -M⁻¹ A, for the lumped mass M and the corrected
        stiffness A, ordered by pattern, offset and lane. They are most of what a step reads, so
        blocks with equal weights use one pattern. In single precision, those of a large grid are
        also quantised to 16-bit multiples of the node's scale.
        """
        matrix = operators.corrected_stiffness
        weights = np.zeros((len(self), len(self.offsets), WIDTH), dtype)
        by_offset = np.full(2 * self.offsets.max() + 1, -1)
        by_offset[self.offsets + self.offsets.max()] = np.arange(len(self.offsets))
        entries = matrix.indptr, matrix.indices, matrix.data
        _scatter(entries, operators.lumped, self.box_index, self.slot, by_offset, weights)
        known: dict[bytes, int] = {}
        pattern = np.array([known.setdefault(block.tobytes(), len(known)) for block in weights])
        weights = weights[np.unique(pattern, return_index=True)[1]]
        scale = np.ones((len(weights), 1, WIDTH), dtype)
        if dtype == np.float32 and weights.nbytes > MAX_UNQUANTISED_BYTES:
            largest = np.abs(weights).max(axis=1, keepdims=True)
            np.divide(largest, np.iinfo(np.int16).max, out=scale, where=largest > 0)
            weights = np.rint(weights / scale).astype(np.int16)
        return (
            aligned((weights.size,), weights.ravel(), weights.dtype),
            pattern * weights[0].size,
            aligned((len(self) * WIDTH,), scale[pattern].ravel(), dtype),
        )


@compiled()
def _scatter(
    matrix: tuple[Array, ...],
    mass: Array,
    box_index: Array,
    slot: Array,
    by_offset: Array,
    out: Array,
) -> None:
    """Write the entries of -M⁻¹ A into `out`, by block, offset and lane."""
    starts, columns, values = matrix
    for node in range(len(mass)):
        for entry in range(starts[node], starts[node + 1]):
            offset = by_offset[box_index[columns[entry]] - box_index[node] + len(by_offset) // 2]
            if offset >= 0:
                out[slot[node] // WIDTH, offset, slot[node] % WIDTH] -= values[entry] / mass[node]

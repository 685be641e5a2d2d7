"""Sparse matrices in CSR form with blocks of 1 × 3 entries, and their product with vectors.

This is hand-written for speed. On a grid, the 27 entries of a row are 9 blocks. Each takes one
index and one SIMD product, so a pass needs a third of the instructions of plain CSR. In any other
matrix, the blocks are filled up with zeros.

An operand has shape (n,), or (n, `ROW_WIDTH`) for several vectors at once.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from heartorso.numerics.linalg.row_partition import MAX_RANGES, RowRange, partition_rows
from heartorso.runtime.arrays import Array, Mask
from heartorso.runtime.jit.compile import compiled
from heartorso.runtime.jit.simd import (
    ROW_WIDTH,
    load_as,
    load_row,
    prefetch,
    store_row,
    sum_three_lanes,
    zeros,
)
from heartorso.runtime.threads import parallel_map

BlockCsr = tuple[Array, Array, Array]
"""Each row's first block, each block's first column, and three values for each block. Unsigned
indices spare numba a test of their sign."""

PADDING = 3
"""The number of finite values that must follow an operand, since a block is loaded as 4 lanes."""

PREFETCH_BLOCKS = 256
"""The distance, in blocks, at which the matrix is prefetched."""

compiled_loop = compiled(fastmath={"contract"}, _nrt=False)
"""The decorator for loops over rows: they may fuse multiply and add, and cannot allocate."""


def to_block_csr(matrix: sparse.csr_array, dtype: DTypeLike, kept: Mask | None = None) -> BlockCsr:
    """Pack a matrix into blocks, or only its entries that are `kept`. Sorted rows pack best."""
    pattern = matrix.indptr, matrix.indices, np.ones(matrix.nnz, bool) if kept is None else kept
    starts = _count_blocks(*pattern)
    columns = np.empty(starts[-1], np.uint32)
    values = np.zeros(3 * len(columns) + 4, dtype)
    _pack(*pattern, matrix.data, columns, values)
    return starts, columns, values


def padded(vector: Array, dtype: DTypeLike = float) -> Array:
    """Return a copy of an operand with `PADDING` rows of zeros appended."""
    return np.concatenate([vector, np.zeros((PADDING, *vector.shape[1:]))], dtype=dtype)


class Product:
    """A sparse matrix that is packed once, for many fast and parallel products `matrix @ x`."""

    def __init__(self, matrix: sparse.csr_array, dtype: DTypeLike = float) -> None:
        self.blocks, self.ranges = to_block_csr(matrix, dtype), partition_rows(matrix)
        self.size = matrix.shape[0]

    def __matmul__(self, vector: Array) -> Array:
        return self.times_padded(padded(vector, self.blocks[2].dtype))

    def times_padded(self, x: Array) -> Array:
        """Multiply an operand that is already padded, and so need not be copied."""
        y = np.empty((self.size, *x.shape[1:]))
        parallel_map([partial(_multiply, s, self.blocks, x, y) for s in self.ranges], MAX_RANGES)
        return y


@compiled(fastmath={"contract"}, _nrt=False, forceinline=True)
def row_times(matrix: BlockCsr, row: int, x: Array, direction: int) -> Any:
    """Multiply one row by a padded operand, in the matrix's precision.

    `direction` is 1 or -1, and tells which rows to prefetch. The loops are unrolled for the rows of
    a grid's matrix, with 9 blocks, and for those of its triangular parts, with 4.
    """
    starts, columns, values = matrix
    start, end = np.int64(load_row(starts, row)), np.int64(load_row(starts, row + 1))
    ahead = start + direction * PREFETCH_BLOCKS
    prefetch((columns,), ahead)
    prefetch((values,), 3 * ahead)
    if x.ndim == 1:
        total = zeros(values, 4)
        if end - start == 4:
            for k in range(4):
                block = load_as(values, 3 * (start + k), total)
                total += block * load_as(x, load_row(columns, start + k), total)
        elif end - start == 9:
            for k in range(1, 4):
                prefetch((values,), 3 * ahead + 8 * k)
            for k in range(9):
                block = load_as(values, 3 * (start + k), total)
                total += block * load_as(x, load_row(columns, start + k), total)
        else:
            for k in range(start, end):
                total += load_as(values, 3 * k, total) * load_as(x, load_row(columns, k), total)
        return sum_three_lanes(total)
    a = b = c = zeros(values, ROW_WIDTH)
    for k in range(start, end):
        at = ROW_WIDTH * np.int64(load_row(columns, k))
        a += load_row(values, 3 * k) * load_as(x, at, a)
        b += load_row(values, 3 * k + 1) * load_as(x, at + ROW_WIDTH, b)
        c += load_row(values, 3 * k + 2) * load_as(x, at + 2 * ROW_WIDTH, c)
    return a + b + c


@compiled_loop
def _multiply(rows: RowRange, matrix: BlockCsr, x: Array, y: Array) -> None:
    for row in range(rows[1], rows[2]):
        store_row(y, row, row_times(matrix, row, x, 1))


@compiled()
def _count_blocks(indptr: Array, indices: Array, kept: Mask) -> Array:
    starts, count = np.zeros(len(indptr), np.uint32), 0
    for row in range(len(indptr) - 1):
        first = -3
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            if kept[entry] and not 0 <= indices[entry] - first < 3:
                first, count = indices[entry], count + 1
        starts[row + 1] = count
    return starts


@compiled()
def _pack(
    indptr: Array, indices: Array, kept: Mask, data: Array, columns: Array, values: Array
) -> None:
    last = -1
    for row in range(len(indptr) - 1):
        first = -3
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            if kept[entry]:
                if not 0 <= indices[entry] - first < 3:
                    first, last = indices[entry], last + 1
                    store_row(columns, last, first)
                store_row(values, 3 * last + indices[entry] - first, data[entry])

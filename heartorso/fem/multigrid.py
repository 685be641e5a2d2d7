"""One V-cycle on pyamg's smoothed-aggregation hierarchy, as a preconditioner.

The cycle is compiled, and works in single precision on the two triangles of each matrix. A
forward Gauss-Seidel sweep from zero reads only the lower one, and its residual only the upper
one, so a cycle moves a third of the bytes of pyamg's own.
"""

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import splu

from heartorso.arrays import Array
from heartorso.jit import compiled

Rows = tuple[Array, Array, Array]
"""A sparse matrix by rows: where each starts, the columns and the values."""

COARSEST = 1000


class Multigrid:
    def __init__(self, matrix: sparse.csr_array) -> None:
        # Weighting by rows needs no spectral radius, which pyamg estimates from random vectors.
        *levels, last = pyamg.smoothed_aggregation_solver(
            matrix,
            strength=("symmetric", {"theta": 0.02}),
            smooth=("jacobi", {"weighting": "local"}),
            improve_candidates=None,
            max_coarse=COARSEST,
        ).levels
        self.levels = [Level(level.A.tocsr(), level.P.tocsr()) for level in levels]
        self.solve_coarsest = splu(last.A.tocsc()).solve

    def __call__(self, residual: Array) -> Array:
        scale = np.abs(residual).max() or 1.0
        return scale * self._cycle((residual / scale).astype(np.float32), 0).astype(float)

    def _cycle(self, right: Array, depth: int) -> Array:
        if depth == len(self.levels):
            return self.solve_coarsest(right.astype(float)).astype(np.float32)
        level = self.levels[depth]
        x, residual = _sweep_down(level.lower, level.upper, level.inverse_diagonal, right)
        x += level.prolongation @ self._cycle(level.restriction @ residual, depth + 1)
        _sweep_up(level.lower, level.upper, level.inverse_diagonal, right, x)
        return x


class Level:
    def __init__(self, matrix: sparse.csr_array, prolongation: sparse.csr_array) -> None:
        single = matrix.astype(np.float32)
        self.lower = _rows(sparse.tril(single, -1, "csr"))
        self.upper = _rows(sparse.triu(single, 1, "csr"))
        self.inverse_diagonal = 1 / single.diagonal()
        self.prolongation = prolongation.astype(np.float32)
        self.restriction = self.prolongation.T.tocsr()


def _rows(matrix: sparse.csr_array) -> Rows:
    # Unsigned indices spare numba a test for negative ones at every entry.
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data


@compiled(inline="always")
def _row_times(rows: Rows, row: int, x: Array) -> np.float32:
    starts, columns, values = rows
    total = np.float32(0)
    for k in range(starts[row], starts[row + 1]):
        total += values[k] * x[columns[k]]
    return total


@compiled()
def _sweep_down(lower: Rows, upper: Rows, inverse: Array, right: Array) -> tuple[Array, Array]:
    x, residual = np.empty_like(right), np.empty_like(right)
    for row in range(len(x)):
        x[row] = inverse[row] * (right[row] - _row_times(lower, row, x))
    for row in range(len(x)):
        residual[row] = -_row_times(upper, row, x)
    return x, residual


@compiled()
def _sweep_up(lower: Rows, upper: Rows, inverse: Array, right: Array, x: Array) -> None:
    remaining = np.empty_like(right)
    for row in range(len(x)):
        remaining[row] = right[row] - _row_times(lower, row, x)
    for row in range(len(x) - 1, -1, -1):
        x[row] = inverse[row] * (remaining[row] - _row_times(upper, row, x))

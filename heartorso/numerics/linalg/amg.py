"""Conjugate gradients, preconditioned by a V-cycle of smoothed-aggregation algebraic multigrid.

This is hand-written for speed, since a beat takes about a hundred solves of the torso. The tests
compare it with pyamg, and `pipelines/benchmarks/linalg.py` times the two.

The cycle works in single precision. The iteration around it and its test of the residual are in
double precision, so rounding in the cycle may cost an iteration, but no accuracy. Only a loose
solve also takes its products from the cycle, which leaves little to add (Eisenstat 1981).
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from heartorso.numerics.linalg.block_csr import PADDING, Product, compiled_loop, padded
from heartorso.numerics.linalg.coarsening import PARENTS_PER_ROW, aggregate, coarsen
from heartorso.numerics.linalg.row_partition import MAX_RANGES, RowRange
from heartorso.numerics.linalg.smoother import partition_banded, split, subtract, sweep
from heartorso.numerics.linalg.spd import MAX_ITERATIONS, not_converged
from heartorso.runtime.arrays import Array
from heartorso.runtime.jit.simd import load_row, store_row, zero_row
from heartorso.runtime.threads import parallel_map

MAX_COARSE_UNKNOWNS = 1000
"""A level with no more unknowns than this is the coarsest, and is solved by a sparse LU."""

DENORMAL_OFFSET = 1e-20
"""This is added to a right-hand side of size 1. Without it, a sweep from a point source would fade
into denormal numbers, which are slow."""

OVERCORRECTION = 1.2
"""The factor on the coarse correction, which makes up for aggregates being too stiff (Braess
1995)."""

LOOSE_TOLERANCE = 5e-3
"""From this tolerance on, products in single precision serve. Their rounding is about 1e-6 of the
right-hand side in a torso, and 5e-4 where the conductivities differ a thousandfold."""


class MultigridLevel:
    """The smoother's parts of one level's matrix, and the transfers to and from the next level."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        prolongation: tuple[Array, Array],
        restriction: sparse.csr_array,
    ) -> None:
        self.ranges = partition_banded(matrix)
        self.lower, self.inverse_diagonal, self.upper = split(matrix, self.ranges)
        self.prolongation = prolongation[0].ravel(), OVERCORRECTION * prolongation[1].ravel()
        self.restriction = Product(restriction, np.float32)


class Multigrid:
    """An algebraic multigrid solver and preconditioner for a symmetric positive definite matrix.

    It draws no random number and keeps nothing of a solve, so equal calls give equal bits.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = Product(matrix)
        self.levels: list[MultigridLevel] = []
        while matrix.shape[0] > MAX_COARSE_UNKNOWNS and (labels := aggregate(matrix)).max() >= 0:
            prolongation, restriction, coarse = coarsen(matrix, labels)
            self.levels.append(MultigridLevel(matrix, prolongation, restriction))
            matrix = coarse
        self.solve_coarsest = splu(matrix.tocsc()).solve

    def __call__(self, residual: Array) -> Array:
        """Apply one V-cycle to a residual, as the preconditioner of another iteration."""
        size = np.abs(residual).max() or 1.0
        correction = self._cycle(np.ascontiguousarray(residual), np.array([1 / size]))[0]
        return size * correction[:-PADDING].astype(float)

    def solve(
        self, right: Array, tolerance: float, guess: Array | None = None
    ) -> tuple[Array, Array]:
        """Solve A x = right to a relative residual of `tolerance`, and return x and the residual.

        `right` has shape (n,), or (n, `ROW_WIDTH`) for several systems at once. Each column then
        stops when it has converged, so its solution does not depend on the others.
        """
        ranges, r = self.matrix.ranges, np.array(right, float, order="C")
        x, p, q = (np.zeros(r.shape) for _ in range(3))
        goal = tolerance * (norm := _norm(r))
        if guess is not None and goal.all():
            x += guess
            r -= self.matrix @ x
            norm = _norm(r)
        sums, last_rho = np.zeros((len(ranges), *r.shape[1:])), np.zeros_like(norm)
        for _ in range(MAX_ITERATIONS):
            if not np.isfinite(norm).all():
                break
            if not (active := norm > goal).any():
                return x, r
            # The iterates do not depend on the scale of z, but its fit to single precision does.
            z, swept = self._cycle(r, _ratio(1, norm, active))
            image = self._product(z, swept, tolerance)
            parallel_map([partial(_dot, s, r, z, sums) for s in ranges], MAX_RANGES)
            rho = sums.sum(axis=0, keepdims=True)
            beta, last_rho = _ratio(rho, last_rho, active & (last_rho != 0)), rho
            jobs = [partial(_update_direction, s, z, image, beta, p, q, sums) for s in ranges]
            parallel_map(jobs, MAX_RANGES)
            alpha = _ratio(rho, sums.sum(axis=0), active)
            jobs = [partial(_update_solution, s, alpha, p, q, x, r, sums) for s in ranges]
            parallel_map(jobs, MAX_RANGES)
            norm = np.sqrt(sums.sum(axis=0, keepdims=True))
        raise not_converged()

    def _product(self, z: Array, swept: Array, tolerance: float) -> Array:
        """Return A z for the result of a cycle, whose last sweep gave (D + U) z = `swept`."""
        if tolerance < LOOSE_TOLERANCE or not self.levels:
            return self.matrix.times_padded(z)
        level, negative = self.levels[0], -swept
        jobs = [partial(subtract, s, level.lower, z, negative) for s in level.ranges]
        parallel_map(jobs, MAX_RANGES)
        return np.negative(negative, dtype=float)

    def _cycle(self, right: Array, scale: Array, depth: int = 0) -> tuple[Array, Array]:
        """Approximate the solution for scale × right by one V-cycle.

        Return it padded, and the right-hand side of its last sweep.
        """
        if depth == len(self.levels):
            x = padded(self.solve_coarsest(b := scale * right))
            return x.astype(np.float32, order="C"), b
        level, shape = self.levels[depth], (len(right) + PADDING, *right.shape[1:])
        ranges, lower, upper = level.ranges, level.lower, level.upper
        inverse, colours = level.inverse_diagonal, (ranges[::2], ranges[1::2])
        x, residual = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        b = np.empty(shape, np.float32)
        parallel_map([partial(_to_single, s, right, scale, b) for s in ranges], MAX_RANGES)
        for colour in colours:
            parallel_map([partial(sweep, s, lower, inverse, b, x) for s in colour], MAX_RANGES)
        parallel_map([partial(subtract, s, upper, x, residual) for s in ranges], MAX_RANGES)
        coarse = level.restriction.times_padded(residual)
        error = self._cycle(coarse, np.ones_like(scale), depth + 1)[0]
        jobs = [partial(_correct, s, *level.prolongation, error, x) for s in ranges]
        parallel_map(jobs, MAX_RANGES)
        parallel_map([partial(subtract, s, lower, x, b) for s in ranges], MAX_RANGES)
        for colour in reversed(colours):
            parallel_map([partial(sweep, s, upper, inverse, b, x) for s in colour], MAX_RANGES)
        return x, b


def _norm(vector: Array) -> Array:
    return np.sqrt(np.einsum("i...,i...->...", vector, vector))[None]


def _ratio(numerator: Array | float, denominator: Array, active: Array) -> Array:
    """Divide in the columns that are active, and give zero in the others."""
    return np.divide(numerator, denominator, out=np.zeros(active.shape), where=active)


@compiled_loop
def _to_single(rows: RowRange, right: Array, scale: Array, b: Array) -> None:
    """Round scale × right to single precision, into b."""
    factor = load_row(scale, 0)
    for row in range(rows[1], rows[2]):
        store_row(b, row, factor * load_row(right, row) + DENORMAL_OFFSET)


@compiled_loop
def _correct(rows: RowRange, parents: Array, weights: Array, error: Array, x: Array) -> None:
    """Add the prolongation of the coarse level's error to x."""
    for row in range(rows[1], rows[2]):
        value = load_row(x, row)
        for k in range(PARENTS_PER_ROW):
            at = PARENTS_PER_ROW * row + k
            value += load_row(weights, at) * load_row(error, load_row(parents, at))
        store_row(x, row, value)


@compiled_loop
def _dot(rows: RowRange, r: Array, z: Array, sums: Array) -> None:
    """Put this range's part of r · z in `sums`."""
    total = zero_row(r)
    for row in range(rows[1], rows[2]):
        total += load_row(r, row) * load_row(z, row)
    store_row(sums, rows[0], total)


@compiled_loop
def _update_direction(
    rows: RowRange, z: Array, a_z: Array, beta: Array, p: Array, q: Array, sums: Array
) -> None:
    """Set p = z + β p and q = A p, and put this range's part of p · q in `sums`."""
    total, factor = zero_row(p), load_row(beta, 0)
    for row in range(rows[1], rows[2]):
        direction = load_row(z, row) + factor * load_row(p, row)
        image = load_row(a_z, row) + factor * load_row(q, row)
        store_row(p, row, direction)
        store_row(q, row, image)
        total += direction * image
    store_row(sums, rows[0], total)


@compiled_loop
def _update_solution(
    rows: RowRange, alpha: Array, p: Array, q: Array, x: Array, r: Array, sums: Array
) -> None:
    """Add α p to x and -α q to its residual r, and put this range's part of r · r in `sums`."""
    total, step = zero_row(r), load_row(alpha, 0)
    for row in range(rows[1], rows[2]):
        residual = load_row(r, row) - step * load_row(q, row)
        store_row(x, row, load_row(x, row) + step * load_row(p, row))
        store_row(r, row, residual)
        total += residual * residual
    store_row(sums, rows[0], total)

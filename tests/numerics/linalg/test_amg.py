import numpy as np
import pyamg
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from heartorso.errors import ComputationError
from heartorso.numerics.linalg import amg, row_partition
from heartorso.numerics.linalg.amg import Multigrid
from heartorso.numerics.linalg.block_csr import Product
from heartorso.numerics.linalg.coarsening import aggregate, coarsen
from heartorso.runtime.jit.simd import ROW_WIDTH

RANDOM = np.random.default_rng


def layered(contrast=1.0, shape=(40, 16, 16)):
    """Make a 27-point Laplacian, with a middle third that conducts `contrast` times as well."""
    grid = sparse.csr_array(pyamg.gallery.stencil_grid(np.ones((3, 3, 3)), shape))
    sigma = np.where(np.arange(grid.shape[0]) * 3 // grid.shape[0] == 1, contrast, 1.0)
    links = sparse.triu(grid, 1).tocoo()
    links.data = np.minimum(sigma[links.row], sigma[links.col])
    links = links + links.T
    earth = np.arange(grid.shape[0]) == 0
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1) + earth) - links)


def currents(matrix, *count):
    right = RANDOM(0).normal(size=(matrix.shape[0], *count))
    return right - right.mean(axis=0)


@pytest.fixture(autouse=True)
def small_ranges(monkeypatch):
    monkeypatch.setattr(row_partition, "MIN_RANGE_ENTRIES", 10_000)
    monkeypatch.setattr(amg, "MAX_COARSE_UNKNOWNS", 50)


@pytest.mark.parametrize("density", [0, 0.02, 0.9])
def test_blocks_multiply_as_the_matrix_does_whatever_its_pattern(density):
    matrix = sparse.random_array((300, 200), density=density, format="csr", random_state=1)
    unsorted = matrix[:, RANDOM(2).permutation(200)]
    vector = RANDOM(3).normal(size=200)
    for each in matrix, unsorted:
        assert_allclose(Product(each) @ vector, each @ vector, atol=1e-12)


def test_the_coarse_matrix_is_galerkins_and_keeps_a_level_potential():
    matrix = layered()
    _, restriction, coarse = coarsen(matrix, aggregate(matrix))
    assert coarse.shape[0] < matrix.shape[0] / 10
    assert abs(coarse - restriction @ matrix @ restriction.T).max() < 1e-10
    assert_allclose(restriction.sum(axis=0)[1:], 1, atol=1e-6)


def test_the_cycle_is_symmetric():
    cycle = Multigrid(matrix := layered())
    a, b = currents(matrix, 2).T
    assert len(cycle.levels) > 1 and len(cycle.levels[0].ranges) == 8
    assert a @ cycle(b) == pytest.approx(b @ cycle(a), abs=1e-5 * (a @ cycle(a)))


@pytest.mark.parametrize("size", [1e-100, 1, 1e100])
@pytest.mark.parametrize("contrast", [1e-4, 1, 1e4])
def test_the_true_residual_meets_a_tolerance_beyond_single_precision(contrast, size, monkeypatch):
    monkeypatch.setattr(amg, "MAX_ITERATIONS", 30)
    right = size * currents(matrix := layered(contrast))
    found, residual = Multigrid(matrix).solve(right, 1e-9)
    assert np.linalg.norm(right - matrix @ found) < 1.1e-9 * np.linalg.norm(right)
    assert_allclose(residual, right - matrix @ found, atol=1e-9 * size)


@pytest.mark.parametrize("contrast", [1e-2, 1, 1e2])
def test_the_solution_is_pyamgs_and_takes_at_most_half_as_many_iterations_again(
    contrast, monkeypatch
):
    right, residuals = currents(matrix := layered(contrast)), []
    # Our cycle has one sweep before the coarse correction and one after. pyamg's default has two.
    before, after = (("gauss_seidel", {"sweep": way}) for way in ("forward", "backward"))
    reference = pyamg.smoothed_aggregation_solver(
        matrix, presmoother=before, postsmoother=after, max_coarse=50
    )
    expected = reference.solve(right, tol=1e-10, accel="cg", residuals=residuals)
    # Both counts include the initial residual.
    monkeypatch.setattr(amg, "MAX_ITERATIONS", int(1.5 * len(residuals)))
    found = Multigrid(matrix).solve(right, 1e-10)[0]
    assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("contrast", [1e-3, 1, 1e3])
@pytest.mark.parametrize("count", [(), (ROW_WIDTH,)])
def test_a_loose_solve_knows_its_true_residual_from_the_cycles_own_products(contrast, count):
    right = currents(matrix := layered(contrast), *count)
    found, residual = Multigrid(matrix).solve(right, amg.LOOSE_TOLERANCE)
    goal = amg.LOOSE_TOLERANCE * np.linalg.norm(right)
    assert np.linalg.norm(residual) <= goal
    assert np.linalg.norm(right - matrix @ found - residual) < goal / 5


def test_a_matrix_with_no_band_is_swept_as_one_range():
    order = RANDOM(0).permutation((matrix := layered()).shape[0])
    matrix = matrix[order][:, order]
    solver, right = Multigrid(matrix), currents(matrix)
    assert len(solver.levels[0].ranges) == 1
    assert_allclose(matrix @ solver.solve(right, 1e-10)[0], right, atol=1e-8)


def test_each_of_several_right_hand_sides_is_solved_as_if_it_were_alone():
    solver, right = Multigrid(matrix := layered()), currents(matrix, ROW_WIDTH)
    right[:, 1] = matrix @ np.arange(len(right))
    right[:, 2] *= 1e-30
    together = solver.solve(right, 1e-6)[0]
    missed = np.linalg.norm(matrix @ together - right, axis=0)
    assert (missed < 1e-6 * np.linalg.norm(right, axis=0)).all()
    alone = solver.solve(right * (np.arange(ROW_WIDTH) == 2), 1e-6)[0]
    assert_array_equal(alone, together * (np.arange(ROW_WIDTH) == 2))


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    matrix, found = layered(), []
    for threads in 1, 2, 5:
        monkeypatch.setattr("heartorso.runtime.threads.thread_count", lambda n=threads: n)
        found.append(Multigrid(matrix).solve(currents(matrix), 1e-8)[0])
    assert_array_equal(found[1:], found[:-1])


def test_no_current_gives_no_potential_whatever_the_guess():
    right = currents(matrix := layered())
    assert not Multigrid(matrix).solve(0 * right, 1e-3, right)[0].any()


def test_a_solve_that_cannot_converge_says_so():
    right = currents(matrix := layered())
    with pytest.raises(ComputationError, match="did not converge"):
        Multigrid(matrix).solve(np.nan * right, 1e-3)

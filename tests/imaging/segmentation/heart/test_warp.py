import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from heartorso.geometry import Grid, padded, unit
from heartorso.imaging.segmentation.heart.warp import Modes, Warp

BOX = np.array([[-40.0] * 3, [40.0] * 3])
KERNEL = ((3.0, 40.0), (1.5, 20.0))
POINTS = Grid.covering(BOX, 10.0).points() * [1.0, 0.98, 1.03]
"""On a cube, modes have equal variances, and rounding would decide which of them are kept."""


@pytest.fixture(scope="module")
def modes():
    return Modes.over(POINTS, KERNEL, 100)


@pytest.fixture(scope="module")
def warp(modes):
    axes = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
    # Noise that is projected onto the modes gives the same warp, whatever their signs.
    columns = unit(modes.at(POINTS).T)
    coefficients = columns @ np.random.default_rng(0).normal(size=(len(POINTS), 3))
    return Warp(np.array([20.0, -5, 300]), axes, np.diag([0.9, 1.0, 1.2]), modes, coefficients)


def test_unit_normal_coefficients_give_the_kernels_variance(modes):
    variance = (modes.at(Grid.covering(BOX / 2, 10.0).points()) ** 2).sum(axis=1)
    assert variance == pytest.approx(sum(deviation**2 for deviation, _ in KERNEL), rel=0.03)


def test_the_nodes_of_a_grid_move_as_any_other_points(warp):
    grid = Grid.covering(BOX, 16.0)
    assert warp.of_nodes(grid) == pytest.approx(warp(grid.points()), abs=1e-3)


def test_the_inverse_undoes_the_warp_within_a_tenth_of_a_millimetre(warp):
    grid = Grid.covering(warp.origin_mm + BOX / 2, 2.3)
    back = warp.inverse(grid, padded(BOX, 20.0))
    assert np.linalg.norm(warp(back) - grid.points(), axis=1).max() < 0.1

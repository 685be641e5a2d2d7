import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from heartorso.geometry import LevelSet
from heartorso.geometry.landmarks import find_long_axis

MITRAL = np.array([20.0, -10.0, 5.0])


def ventricle(direction, dim=3, closed=False):
    """Half an ellipsoid, 80 mm long, whose blood goes on into an atrium."""

    def inside(radius, length):
        def distance(points):
            along = (points - MITRAL) @ direction
            across = np.linalg.norm(points - MITRAL - np.outer(along, direction), axis=1)
            return radius * (np.hypot(across / radius, along / length) - 1)

        return distance

    def wall(points):
        shell = np.maximum(inside(32, 80)(points), -inside(22, 70)(points))
        return shell if closed else np.maximum(shell, (MITRAL - points) @ direction)

    bounds = MITRAL + np.outer([-85, 85], np.arange(3) < dim)
    shapes = {"myocardium": wall, "lv_blood": inside(22, 70)}
    return {name: LevelSet(distance, bounds, dim) for name, distance in shapes.items()}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("names", [("myocardium", "lv_blood"), ("myocardium",)])
def test_the_axis_runs_from_the_opening_to_the_tip_in_any_pose(seed, names):
    direction = Rotation.random(random_state=seed).apply([0, 0, 1])
    shapes = ventricle(direction)
    apex, mitral = find_long_axis({name: shapes[name] for name in names})
    assert np.linalg.norm(apex - MITRAL - 80 * direction) < 2
    assert np.linalg.norm(mitral - MITRAL) < 5


def test_a_closed_long_ring_points_left_and_forwards():
    direction = np.array([0.6, -0.8, 0])
    apex, mitral = find_long_axis(ventricle(direction, dim=2, closed=True))
    assert apex == pytest.approx(MITRAL + 80 * direction, abs=1)
    assert mitral == pytest.approx(MITRAL - 70 * direction, abs=1)


@pytest.mark.parametrize(
    "shape",
    [
        LevelSet.ball([0, 0, 0], 20),
        LevelSet.box([0, 0, 0], [20, 7, 3]),
        LevelSet.box([0], [20], 1),
        LevelSet(
            lambda p: np.abs(np.linalg.norm(p, axis=1) - 20) - 4, np.outer([-25, 25], [1] * 3)
        ),
        LevelSet(lambda p: np.abs(np.hypot(*p.T[:2]) - 20) - 4, np.outer([-25, 25], [1, 1, 2])),
    ],
    ids=["ball", "slab", "cable", "round shell", "tube"],
)
def test_a_shape_that_is_no_ventricle_has_no_axis(shape):
    assert find_long_axis({"myocardium": shape}) == (None, None)

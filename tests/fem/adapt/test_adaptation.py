import numpy as np
import pytest
from numpy.testing import assert_allclose

import heartorso
from heartorso import Case
from heartorso.fem.adapt.gradient_recovery import GradientRecovery, Transfer
from heartorso.fem.adapt.metric import absolute, intersection, layered
from heartorso.fem.mesh.fitted import octree_simplices
from heartorso.fem.mesh.mmg import Mesher, MesherError


def test_an_intersection_is_the_finer_metric_along_each_shared_axis():
    rng = np.random.default_rng(0)
    basis, (one, other) = rng.normal(size=(50, 3, 3)), rng.uniform(0.1, 10, (2, 50, 1, 3))

    def metric(values):
        return (basis * values) @ basis.swapaxes(1, 2)

    both = intersection(metric(one), metric(other))
    assert_allclose(both, metric(np.maximum(one, other)), atol=1e-6)


def test_a_saddle_is_refined_like_a_bowl_and_no_element_is_stretched_without_end():
    hessians = np.array([np.diag(values) for values in ([4.0, -9.0], [1e9, 0.0])])
    found = absolute(hessians, 1e-3, np.array([100.0, 144.0]))
    assert_allclose(found, [np.diag([4, 9]), np.diag([144, 1])])


@pytest.fixture(scope="module")
def sheet(operators_of):
    return GradientRecovery(
        operators_of(Case(geometry={"box_mm": [12, 8]}, mesh={"spacing_mm": 0.5}))[0]
    )


def test_the_recovered_hessian_of_a_quadratic_is_exact(sheet):
    x, y, _ = sheet.mesh.points.T
    inner = (abs(x - 6) < 5.2) & (abs(y - 4) < 3.2)
    assert_allclose(
        sheet.hessians(x**2 + 3 * x * y - 2 * y**2)[inner] - [[2, 3], [3, -4]], 0, 0, 1e-9
    )


def test_a_transfer_keeps_a_front_sharper_than_linear_interpolation_and_never_overshoots(sheet):
    def front(points):
        return np.tanh(points @ [0.8, 0.6, 0] - 7)

    points = np.random.default_rng(0).uniform([1, 1, 0], [11, 7, 0], (2000, 3))
    carry, known = Transfer(sheet, points), front(sheet.mesh.points)
    ours, linear = (np.abs(v - front(points)).mean() for v in (carry(known), carry.linear @ known))
    assert ours < linear / 3
    assert np.abs(carry(np.sign(known))).max() == 1


def test_the_mesher_obeys_a_slanted_metric_and_works_again_after_a_crash():
    case = Case(geometry={"box_mm": [6, 6]})
    start = octree_simplices(heartorso.segment(case), case.mesh.sized(1), torso=False)[0]
    count, labels = len(start.points), np.ones(len(start), int)
    metric = layered(np.tile([0.6, 0.8], (count, 1)), np.full(count, 0.2), np.ones(count))
    with Mesher() as mesher:
        mesher.remesh(start, labels, metric)
        mesher.process.kill()
        with pytest.raises(MesherError, match="crashed"):
            mesher.remesh(start, labels, metric)
        made = mesher.remesh(start, labels, metric)[0]
    edges = np.diff(made.points[made.unique_edges[0]], axis=1)[:, 0, :2]
    lengths = np.sqrt(((edges @ metric[0]) * edges).sum(axis=1))
    assert 0.6 < np.percentile(lengths, 5) < np.percentile(lengths, 95) < 1.5
    assert made.volumes.sum() == pytest.approx(36)

import numpy as np
import pytest

from heartorso.case import Activation, Tissue
from heartorso.physiology.apd_gradient import GRADIENTS, apd_offset_ms
from heartorso.physiology.conduction.arrival_estimate import wall_network
from heartorso.physiology.conduction.system import conduction_system

FLAT = dict.fromkeys([*GRADIENTS, "apd_compensation"], 0)


def offset(ventricles, points, **settings):
    return apd_offset_ms(ventricles, Activation(**FLAT | settings), Tissue(), points)


def test_endocardium_is_longer_than_epicardium_by_the_setting(cup, around):
    across = offset(cup, around([20, 25, 30], 0, 20), apd_transmural_ms=30)
    assert across == pytest.approx([30, 15, 0], abs=0.5)


def test_base_is_longer_than_apex_by_the_setting(cup):
    points = np.array([[0, 0, -30], [25, 0, 10], [25, 0, 50]])
    assert offset(cup, points, apd_apicobasal_ms=40) == pytest.approx([0, 20, 40])


def test_slice_has_both_gradients_across_its_wall(ring, around):
    across = offset(ring, around([20, 30], 0, 0), apd_transmural_ms=10, apd_apicobasal_ms=20)
    assert across == pytest.approx([30, 0], abs=0.5)


def test_full_compensation_makes_the_whole_wall_recover_at_the_mean_time(heart):
    wall = wall_network(heart, Tissue())
    arrival = conduction_system(heart, Activation()).arrival_ms(wall)
    recovery = arrival + offset(heart, wall.points, apd_compensation=1)
    assert recovery == pytest.approx(arrival.mean())


def test_block_leaves_the_durations_of_sinus_rhythm_at_every_node(heart, nodes):
    points = nodes(heart)
    sinus, blocked = (
        offset(heart, points, apd_compensation=0.5, rhythm=rhythm) for rhythm in ("sinus", "lbbb")
    )
    assert np.isfinite(sinus).all()
    assert np.array_equal(sinus, blocked)


def test_rhythm_none_is_uniform_and_needs_no_ventricle(slab):
    assert not offset(slab, np.zeros((4, 3)), rhythm="none", apd_transmural_ms=30).any()


def test_the_right_ventricle_is_its_free_wall_and_not_the_septum(heart):
    faces, coordinates = heart.faces, heart.coordinates(heart.faces.rv.points)
    free_wall = faces.rv.points[~coordinates.septal & (faces.lv_depth(faces.rv.points) > 22)]
    assert len(free_wall)
    assert offset(heart, free_wall, apd_interventricular_ms=30) == pytest.approx(30, abs=1.5)
    assert offset(heart, faces.lv.points, apd_interventricular_ms=30) == pytest.approx(0, abs=0.1)
    assert (
        offset(heart, faces.rv.points[coordinates.septal], apd_interventricular_ms=30).mean() < 15
    )

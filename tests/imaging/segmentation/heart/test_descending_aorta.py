from dataclasses import replace

import numpy as np
import pytest

from heartorso.geometry import Field, Grid
from heartorso.imaging.segmentation.body.organs import OrganMasks
from heartorso.imaging.segmentation.heart.descending_aorta import find_descending_aorta
from heartorso.imaging.segmentation.heart.surroundings import PURE_FAT_HU, Surroundings

GRID = Grid.covering(np.array([[-90.0, -70, -70], [90, 130, 70]]), 2.0)
MITRAL = np.zeros(3)
RADIUS_MM = 13.0


def course(z):
    return 18 + 0.25 * z, 52 + 0 * z


def chest(blood_hu=45.0, aorta=True):
    """An atrium and a vertebra, both round, with a slanting aorta that touches both."""
    x, y, z = np.ix_(*GRID.axes)
    lungs = np.broadcast_to(np.abs(x) > 60, GRID.shape)
    hu = np.where(lungs, -800.0, -100.0)
    hu[np.sqrt((x - 10) ** 2 + y**2 + z**2) < 42] = blood_hu
    hu[np.hypot(x + 2, y - 76) + 0 * z < 18] = 250
    if aorta:
        hu[np.hypot(x - course(z)[0], y - course(z)[1]) < RADIUS_MM] = blood_hu
    hu += np.random.default_rng(0).normal(0, 15, GRID.shape)
    none = np.zeros(GRID.shape, bool)
    return Surroundings(OrganMasks(Field(GRID, hu), ~none, lungs, hu > 180, none))


def test_a_slanting_aorta_is_followed_and_cleared_but_the_atrium_is_kept():
    surroundings, z = chest(), np.linspace(-25, 45, 8)
    aorta, centres = find_descending_aorta(surroundings, MITRAL), np.column_stack([*course(z), z])
    for side in ([1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]):
        assert np.abs(aorta(centres + RADIUS_MM * np.array(side))).max() < 3.5
    cleared = replace(surroundings, aorta=aorta).cleared(surroundings.masks.image)
    assert cleared(centres) == pytest.approx(PURE_FAT_HU)
    assert cleared(np.array([[15.0, 30, 0]])) > 0


def test_neither_an_atrium_nor_a_vertebra_passes_for_the_aorta():
    assert find_descending_aorta(chest(aorta=False), MITRAL) is None


def test_an_aorta_with_contrast_is_left_alone():
    assert find_descending_aorta(chest(blood_hu=300), MITRAL) is None

import numpy as np
import pytest
from scipy import ndimage

from heartorso.geometry import Anatomy, Grid, Label
from heartorso.imaging.segmentation.heart import template
from heartorso.imaging.segmentation.heart.chambers import RV_WALL_MM
from heartorso.imaging.segmentation.heart.model import HeartModel

MODEL = HeartModel(mitral_mm=np.array([20.0, 5, 10]), apex_mm=np.array([78.0, -52, -25]))
ACROSS = {
    "mitral": (Label.LV_BLOOD, Label.LA_BLOOD),
    "aortic": (Label.LV_BLOOD, Label.VESSELS),
    "tricuspid": (Label.RV_BLOOD, Label.RA_BLOOD),
    "pulmonary": (Label.RV_BLOOD, Label.VESSELS),
}


@pytest.fixture(scope="module")
def labels():
    grid = Grid.covering(template.placed_bounds(MODEL), 2.0)
    heart = Anatomy(template.placed(MODEL, grid).levelsets())
    return heart.labels(Grid.covering(grid.bounds, 1.0))


def labels_along(labels, opening, reach_mm):
    """Return the labels met on the axis of one of the template's openings, each once."""
    along = opening.centre_mm + np.arange(-reach_mm, reach_mm, 0.5)[:, None] * opening.normal
    points = MODEL.position(template.stretch(MODEL) * along)
    return tuple(dict.fromkeys(labels.nearest(points)))


@pytest.mark.parametrize("valve", ACROSS)
def test_no_muscle_is_roofed_over_a_valve(labels, valve):
    assert labels_along(labels, template.VALVES[valve], 8) == ACROSS[valve]


@pytest.mark.parametrize("vein", template.VEINS)
def test_each_vein_opens_into_its_atrium(labels, vein):
    atrium = Label.RA_BLOOD if "cava" in vein else Label.LA_BLOOD
    met = labels_along(labels, template.VEINS[vein], 12)
    assert met == (atrium, Label.VESSELS)


def test_the_left_and_the_right_blood_never_touch(labels):
    left = np.isin(labels.values, [Label.LV_BLOOD, Label.LA_BLOOD])
    right = np.isin(labels.values, [Label.RV_BLOOD, Label.RA_BLOOD])
    assert not (ndimage.binary_dilation(left) & right).any()


def test_walls_are_as_thick_as_the_model_says(labels):
    u = np.arange(-50, 90, 0.05)
    line = MODEL.position(np.column_stack([u, 0 * u, 0.4 * MODEL.length_mm + 0 * u]))
    inside = np.isin(labels.nearest(line), [Label.LV_WALL, Label.RV_WALL])
    walls = np.diff(u[1:][np.diff(inside)])[::2]
    assert walls == pytest.approx([MODEL.wall_mm, MODEL.wall_mm, RV_WALL_MM], abs=1)


def test_the_template_has_an_adults_volumes(labels):
    ml = np.bincount(labels.values.ravel()) / 1000
    assert 100 < ml[Label.LV_BLOOD] < 170
    assert 1.0 < ml[Label.RV_BLOOD] / ml[Label.LV_BLOOD] < 1.3
    assert 90 < ml[Label.LV_WALL] < 150
    assert 50 < ml[Label.LA_BLOOD] < ml[Label.RA_BLOOD] < 100

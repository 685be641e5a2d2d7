"""Other shapes from one anatomy, against the volumes that scaling must give."""

import numpy as np
import pytest

import heartorso
from heartorso import Case, InputError
from heartorso.case import Geometry
from heartorso.geometry import Grid, padded
from heartorso.imaging.reshaping import reshaped


def volume(anatomy, name, spacing_mm=1.0):
    shape = anatomy.levelsets[name]
    values = shape.on(Grid.covering(padded(shape.bounds, 4, 3), spacing_mm))
    return np.clip(0.5 - values / spacing_mm, 0, 1).sum() * spacing_mm**3


def test_the_heart_and_the_chest_are_scaled_apart(phantom):
    before = phantom[1]
    after = reshaped(before, Geometry(image="a.nii", heart_size=0.9, chest_size=(1.1, 1.2)))
    assert volume(after, "lv_blood") / volume(before, "lv_blood") == pytest.approx(0.729, rel=0.02)
    assert volume(after, "lungs", 3) / volume(before, "lungs", 3) == pytest.approx(1.32, rel=0.02)
    assert np.allclose(after.apex_mm - after.mitral_mm, 0.9 * (before.apex_mm - before.mitral_mm))


def test_a_thinner_wall_gives_its_inner_half_to_the_blood(phantom):
    before = phantom[1]
    thin, thick = (reshaped(before, Geometry(image="a.nii", wall_mm=mm)) for mm in (-1, 1))
    lost, gained = (volume(each, "lv_wall") - volume(before, "lv_wall") for each in (thin, thick))
    assert gained == pytest.approx(-lost, rel=0.1)
    assert 0.07 < gained / volume(before, "lv_wall") < 0.16
    assert 0.25 < (volume(thin, "lv_blood") - volume(before, "lv_blood")) / gained < 0.6


def test_a_shape_seed_gives_ordinary_keys_and_needs_a_whole_heart(ring_case):
    plain = Case.for_scan("unread.nii")
    drawn = plain.updated({"person.shape_seed": 2, "person.seed": 1})
    assert drawn.geometry.heart_size and drawn.torso.is_posed
    assert drawn.updated({"person.shape_seed": None}) == plain.updated({"person.seed": 1})
    with pytest.raises(InputError, match="reshape a whole heart"):
        heartorso.segment(ring_case.updated({"geometry.heart_size": 1.1}))

"""The phantom's ECG in each rhythm, against the textbook. A coarse grid keeps the shapes."""

import numpy as np
import pytest

import heartorso
from heartorso.case import Case
from heartorso.imaging.torso import complete_torso

QRS, ST, T = slice(0, 110), slice(125, 165), slice(200, None)


@pytest.fixture(scope="module")
def beat(phantom):
    anatomy = complete_torso(phantom[1])

    def simulate(rhythm):
        case = Case(
            geometry={"image": "phantom.nii.gz"},
            mesh={"spacing_mm": 2, "coarsest_mm": 16},
            tissue={"model": "monodomain"},
            activation={"rhythm": rhythm},
        )
        return heartorso.simulate(case, anatomy)

    return simulate


@pytest.fixture(scope="module")
def sinus(beat):
    return beat("sinus")


def peak(wave):
    return wave[np.abs(wave).argmax()]


def test_sinus_beat_activates_the_whole_wall_within_a_normal_qrs(sinus):
    assert 60 < sinus.isochrones.activation_ms.max() < 115


def test_qrs_points_left_and_down_and_turns_from_v1_to_v6(sinus):
    qrs = {name: lead[QRS] for name, lead in sinus.ecg.items()}
    assert all(peak(qrs[name]) > 0.3 for name in ("I", "II", "aVF", "V5", "V6"))
    assert all(peak(qrs[name]) < -0.3 for name in ("aVR", "V1", "V2"))
    assert qrs["V1"].argmax() < qrs["V1"].argmin()


def test_st_is_level_t_is_upright_and_the_trace_returns_to_zero(sinus):
    ecg = sinus.ecg
    assert all(peak(ecg[name][T]) > 0.1 for name in ("I", "II", "V3", "V4", "V5", "V6"))
    assert max(np.abs(lead[ST]).max() for lead in ecg.values()) < 0.15
    assert max(abs(lead[-1]) for lead in ecg.values()) < 0.001


@pytest.mark.parametrize(("rhythm", "late_in_v1"), [("lbbb", -1), ("rbbb", 1)])
def test_block_is_wide_and_ends_towards_its_own_side_with_an_opposite_t(beat, rhythm, late_in_v1):
    result = beat(rhythm)
    late = slice(70, 120)
    assert 120 < result.isochrones.activation_ms.max() < 200
    assert np.sign(result.ecg["V1"][late].mean()) == late_in_v1
    assert np.sign(result.ecg["V6"][late].mean()) == -late_in_v1
    assert np.sign(peak(result.ecg["V1"][T])) == -late_in_v1

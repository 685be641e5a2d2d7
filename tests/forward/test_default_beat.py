"""The default heart's order of activation, and its response to rate and to drugs."""

import numpy as np
import pytest

import heartorso
from heartorso.physiology.conduction.system import conduction_system


def measured(model, settings):
    return heartorso.measure_ecg(model.ecg(settings))


def test_the_sites_fire_in_durrers_order(phantom_model):
    system = conduction_system(phantom_model.heart.ventricles, phantom_model.case.activation)
    times_ms = system.his_ms + system.tree_ms()[system.tree.site_vertices]
    at = dict(zip(system.tree.site_names, times_ms, strict=True))
    assert min(at, key=at.get).startswith("lv")
    assert 3 < min(ms for name, ms in at.items() if name.startswith("rv")) < 15
    assert at["rv_outflow"] > at["rv_apex"] + 10
    assert at["lv_inferolateral_basal"] > np.median(times_ms)


def test_half_of_ikr_lengthens_qt_and_flattens_the_t_wave(phantom_model):
    healthy, drugged = (measured(phantom_model, {"tissue.block.IKr": x}) for x in (0, 0.5))
    assert drugged["qt_ms"] > healthy["qt_ms"] + 40
    assert 0 < drugged["leads"]["II"]["t_mv"] < 0.9 * healthy["leads"]["II"]["t_mv"]


def test_half_of_ina_widens_the_qrs_complex(phantom_model):
    healthy, drugged = (measured(phantom_model, {"tissue.block.INa": x}) for x in (0, 0.5))
    assert drugged["qrs_ms"] > 1.1 * healthy["qrs_ms"]


def test_qt_follows_the_cube_root_of_the_cycle_as_in_people(phantom_model):
    slow, fast = (
        measured(phantom_model, {"activation.heart_rate_bpm": bpm})["qt_ms"] for bpm in (50, 100)
    )
    assert np.log2(slow / fast) == pytest.approx(1 / 3, abs=0.06)


@pytest.mark.parametrize("bpm", [120, 145])
def test_the_next_p_wave_is_not_counted_into_qt(phantom_model, bpm):
    fast = {"activation.heart_rate_bpm": bpm, "time.duration_ms": 1000}
    found, true = (measured(phantom_model, fast | {"activation.atria": x}) for x in (True, False))
    is_hidden = bpm > 130 and found["qt_ms"] is None
    assert is_hidden or found["qt_ms"] == pytest.approx(true["qt_ms"], abs=15)

"""`Model.ecg` against the models that it stands for, and its derivatives against differences."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import ThreadpoolController

from heartorso import InputError
from heartorso.pipeline.fast import FastLeads

PACED = {"activation.rhythm": "paced", "stimulus": [{"site": "lv-lateral", "start_ms": 20}]}


@pytest.fixture
def model(phantom_model):
    return phantom_model


def difference(found, expected):
    return np.linalg.norm(found.samples - expected.samples) / np.linalg.norm(expected.samples)


@pytest.mark.parametrize(
    "settings",
    [
        {"activation.rhythm": "lbbb", "tissue.speed_m_per_s": [0.7, 0.35], "time.duration_ms": 550},
        {"activation.heart_rate_bpm": 100, "time.duration_ms": 1300},
        {"tissue.block.IKr": 0.5, "time.duration_ms": 650},
        pytest.param(
            {"lesion": [{"kind": "scar", "territory": "rca"}], "time.duration_ms": 550},
            marks=pytest.mark.slow,
        ),
        {"lesion": [{"kind": "ischaemia", "territory": "lad"}], "time.duration_ms": 550},
        PACED | {"time.duration_ms": 650},
    ],
    ids=["block", "rate", "drug", "scar", "ischaemia", "paced"],
)
def test_the_leads_follow_those_of_the_eikonal_model_on_its_own_mesh(model, settings):
    fast, full = model.ecg(settings), model.simulate(settings).ecg
    assert_array_equal(fast.time_ms, full.time_ms)
    assert list(fast) == list(full)
    assert difference(fast, full) < 0.25
    unchanged = model.ecg({"time.duration_ms": full.time_ms[-1]}).at(full.time_ms)
    assert difference(unchanged, full) > 1.5 * difference(fast, full)


def test_the_leads_go_on_until_the_heart_rests_as_a_runs_do(model):
    fast, full = (ecg.time_ms[-1] for ecg in (model.ecg(PACED), model.simulate(PACED).ecg))
    assert fast > 550 and fast == pytest.approx(full, abs=25)
    assert np.abs(model.ecg(PACED).samples[-1]).max() < 1e-3


def test_beats_that_differ_are_solved_by_the_eikonal_model_itself(model):
    train = {"site": "rv-apex", "period_ms": 600, "count": 2}
    settings = {"activation.rhythm": "paced", "stimulus": [train]}
    assert_array_equal(model.ecg(settings).samples, model.simulate(settings).ecg.samples)


def test_the_leads_depend_on_the_settings_alone_and_not_on_earlier_calls(model):
    settings = {"activation.sites.lv_septal.delay_ms": 11, "activation.apd_transmural_ms": 5}
    first = model.ecg(settings)
    model.ecg(PACED | {"tissue.speed_m_per_s": [0.5, 0.3]})
    assert_array_equal(model.ecg(settings).samples, first.samples)
    again = pickle.loads(pickle.dumps(model)).updated(settings).ecg()
    assert_allclose(again.samples, first.samples, atol=1e-5)


def test_blas_has_one_thread_for_the_leads_and_gets_its_others_back(model, monkeypatch):
    """More threads would only spin, and double the CPU time."""
    blas, leads, counts = ThreadpoolController().select(user_api="blas"), FastLeads.leads, set()

    def counting(*arguments):
        counts.update(library["num_threads"] for library in blas.info())
        return leads(*arguments)

    monkeypatch.setattr(FastLeads, "leads", counting)
    with blas.limit(limits=2):
        model.derivatives(["activation.apd_transmural_ms"])
        model.ecg()
        assert counts == {1}
        assert {library["num_threads"] for library in blas.info()} == {2}


def test_a_later_start_only_shifts_the_leads(model):
    early, late = (model.ecg({"activation.start_ms": ms}) for ms in (10, 47))
    assert late.time_ms[0] == early.time_ms[0] + 37
    assert_allclose(late.samples[:600], early.samples[:600], atol=1e-5)


@pytest.mark.parametrize("rhythm", ["sinus", "rbbb"])
def test_the_exact_derivatives_are_the_slopes_of_the_leads(model, rhythm):
    values = {
        "activation.sites.lv_septal.delay_ms": 0.5,
        "activation.sites.lv_posterior.delay_ms": 2.0,
        "activation.branches.left_anterior.delay_ms": 1.0,
        "activation.apd_transmural_ms": 30.0,
        "activation.apd_regions_ms.rv_outflow": 10.0,
    }
    settings = values | {"activation.rhythm": rhythm, "activation.apd_compensation": 0}
    settings["time.duration_ms"] = 500
    for key, slope in model.derivatives(list(values), settings).items():
        below, above = (model.ecg(settings | {key: values[key] + ms}) for ms in (-0.2, 0.2))
        expected = (above.samples - below.samples) / 0.4
        assert np.linalg.norm(slope.samples - expected) < 0.12 * np.linalg.norm(expected), key


def test_any_other_number_has_a_derivative_that_predicts_a_small_change(model):
    along, across = model.case.tissue.speed_m_per_s
    slope = model.derivatives(["tissue.speed_m_per_s[1]"])["tissue.speed_m_per_s[1]"]
    change = model.ecg({"tissue.speed_m_per_s": [along, across + 0.004]}).samples
    change -= model.ecg().samples
    assert np.linalg.norm(change - 0.004 * slope.samples) < 0.1 * np.linalg.norm(change)
    with pytest.raises(InputError, match="holds no number"):
        model.derivatives(["activation.rhythm"])

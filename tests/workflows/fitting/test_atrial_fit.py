import numpy as np
import pytest

from heartorso import analyse_ecg
from heartorso.workflows.fitting.atria import fit_atria

LEADS = "I", "II", "V1", "V2", "V3", "V4", "V5", "V6"


def fitted_case(model, ecg):
    group = analyse_ecg(ecg).typical
    return fit_atria(model, model.case, group, LEADS).case_with(model.case, -group.times_ms[0])


def test_the_hidden_atria_of_a_simulated_beat_are_found(phantom_model):
    hidden = {"speed_m_per_s": [1.0, 0.68], "sinus_site": 0.55, "sigma_i_s_per_m": [0.06, 0.048]}
    case = fitted_case(phantom_model, phantom_model.ecg({"atria": hidden, "activation.pr_ms": 205}))
    assert case.activation.pr_ms == pytest.approx(205, abs=5)
    assert case.atria.sinus_site == pytest.approx(0.55, abs=0.08)
    assert case.atria.speed_m_per_s[0] == pytest.approx(1.0, rel=0.07)
    assert case.atria.sigma_i_s_per_m[0] == pytest.approx(0.06, rel=0.15)


def test_a_drawn_p_wave_is_matched_in_its_onset_and_its_length(phantom_model, recorder):
    drawn = recorder.ecg(np.arange(-300.0, 600))
    case = fitted_case(phantom_model, drawn)
    found, wanted = (
        analyse_ecg(e).typical.p_wave_ms for e in (phantom_model.fast.ecg(case), drawn)
    )
    assert found == pytest.approx(wanted, abs=12)


def test_a_beat_without_a_p_wave_is_fitted_without_atria(phantom_model):
    alone = phantom_model.ecg({"activation.atria": False, "activation.start_ms": 200})
    assert not fitted_case(phantom_model, alone).activation.atria

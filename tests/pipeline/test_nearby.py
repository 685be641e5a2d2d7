"""The leads of drawn people, against those from simulated cells and from new lead fields."""

import numpy as np
import pytest

from heartorso import InputError, run
from heartorso.pipeline.nearby import NearbyLeads


def error(found, true):
    one, other = (ecg.between(0, 480).samples for ecg in (found, true))
    return np.linalg.norm(one - other) / np.linalg.norm(other)


def test_an_interpolated_cell_gives_the_leads_of_a_simulated_one(phantom_model):
    cell = phantom_model.heart.properties.cell.parameters
    settings = {
        "tissue.cell_parameters": {
            "g_Kr": 1.15 * cell.g_Kr,
            "tau_close_ms": 0.9 * cell.tau_close_ms,
        },
        "activation.heart_rate_bpm": 75,
        "activation.run_in_ms": 0,
    }
    found = NearbyLeads(phantom_model.fast).ecg(phantom_model.case.updated(settings))
    true = phantom_model.ecg(settings)
    assert 0 < error(found, true) < 0.1 * error(phantom_model.ecg(), true)


def test_interpolated_atria_give_the_p_wave_of_solved_ones(phantom_model):
    settings = {"atria.sinus_site": 0.55, "atria.links.bachmann": 0.75, "atria.apd_ms": 200}
    found, true, usual = (
        ecg.between(-170, 0).samples
        for ecg in (
            NearbyLeads(phantom_model.fast).ecg(phantom_model.case.updated(settings)),
            phantom_model.ecg(settings),
            phantom_model.ecg(),
        )
    )
    assert 0 < np.linalg.norm(found - true) < 0.3 * np.linalg.norm(usual - true)


@pytest.mark.parametrize("rate_bpm", [80, 90, 99, 110])
def test_one_beat_is_annotated_even_if_the_next_p_wave_begins_within_it(phantom_model, rate_bpm):
    settings = {"activation.heart_rate_bpm": rate_bpm, "activation.run_in_ms": 0}
    case = phantom_model.case.updated(settings | {"time.duration_ms": 600})
    found = phantom_model.nearby.ecg(case, is_annotated=True).annotations
    (beat,) = (beat for beat in found.beats if beat.onset_ms < 100)
    assert found.p_waves[0].onset_ms == pytest.approx(beat.onset_ms - beat.pr_ms, abs=0.2)


def test_a_drug_is_not_interpolated_and_a_lesion_is_not_served(phantom_model):
    nearby, case = NearbyLeads(phantom_model.fast), phantom_model.case
    drug = {"tissue.block": {"IKr": 0.4}}
    assert error(nearby.ecg(case.updated(drug)), phantom_model.ecg(drug)) == 0
    assert nearby.ecg(case.updated({"lesion": [{"kind": "scar", "territory": "lad"}]})) is None


@pytest.mark.slow
def test_a_drawn_person_has_the_leads_that_new_lead_fields_give(phantom_model):
    nearby, case = phantom_model.nearby, phantom_model.case
    true = phantom_model.updated({"person.seed": 1}).ecg()
    assert 0 < error(phantom_model.ecg({"person.seed": 1}), true) < 0.15
    assert nearby.ecg(case.updated({"torso.sigma_s_per_m.fat": 0.1})) is None
    assert nearby.ecg(case.updated({"torso.sigma_s_per_m.lung": 5.0})) is None


def test_a_person_needs_a_whole_heart(ring_case):
    with pytest.raises(InputError, match=r"person\.seed needs a whole heart"):
        run(ring_case.updated({"person.seed": 1}))

"""The fit, on beats of the eikonal model at the mesh's spacing and on real beats."""

from types import SimpleNamespace

import numpy as np
import pytest

from heartorso import Ecg, InputError, analyse_ecg
from heartorso.case.person.distribution import healthy
from heartorso.case.person.draws import Centre, unknowns_of
from heartorso.case.person.unknowns import Unknown, settings_of
from heartorso.workflows.fitting.fit import fit
from heartorso.workflows.fitting.observation import Observation
from heartorso.workflows.fitting.patterns import CONDUCTED, PACED, clinical_signs
from heartorso.workflows.fitting.posterior import Posterior

LEADS = "I", "II", "V1", "V2", "V3", "V4", "V5", "V6"


def test_unknowns_of_one_key_add_up_and_no_site_gets_a_negative_delay():
    unknowns = [
        Unknown("", "torso.heart_shift_mm", (1, 0, 0), 4, direction=(1, 0, 0)),
        Unknown("", "torso.heart_shift_mm", (1, 0, 0), 4, direction=(0, 0, 1)),
        Unknown("", "tissue.speed_m_per_s", (0.6, 0.2), 0.2, is_factor=True),
        Unknown("", "activation.sites.a.delay_ms", 2, 9),
        Unknown("", "activation.sites.b.delay_ms", 10, 9),
    ]
    values = list(settings_of(unknowns, np.array([2, -3, np.log(2), -5, 0])).values())
    assert values == [[3, 0, -3], [1.2, 0.4], 0, 13]


def test_the_clinical_signs_alone_favour_the_diagnosis_of_most_unseen_beats(shared, study):
    is_right, read = [], study("real_beats")["read_beats"]
    for kind in ("normal", "lbbb", "rbbb", "lafb"):
        for beat in read(shared / "data" / "beats", kind, kept_out=True)[0][:7]:
            group = analyse_ecg(study("fit_real_beats")["as_ecg"](beat)).typical
            signs = clinical_signs(Observation.of(group.median, LEADS, group.qrs_end_ms, 400, 0))
            best = min((*CONDUCTED, PACED), key=lambda pattern: pattern.prior_cost(signs))
            is_right.append(kind.replace("normal", "sinus") in best.name)
    assert np.mean(is_right) > 0.75


def test_too_few_leads_and_unknown_ones_are_refused_with_the_cause(phantom_model):
    beat = phantom_model.ecg({"activation.start_ms": 100})
    with pytest.raises(InputError, match="3 sound and independent leads, and has 2"):
        fit(phantom_model, beat, ["I", "II", "aVF"])
    with pytest.raises(InputError, match="V11 is not both recorded and simulated"):
        fit(phantom_model, beat, ["V1", "V2", "V11"])


@pytest.mark.slow
def test_the_response_of_the_lead_fields_foresees_what_new_solves_give(phantom_model):
    fast, response = phantom_model.fast, phantom_model.nearby.conductor.posed
    changes = np.array([u.sd for u in response.unknowns]) * np.resize(
        [1, -1, 0.5], len(response.unknowns)
    )
    before, true = phantom_model.ecg(), phantom_model.ecg(settings_of(response.unknowns, changes))
    potentials = fast.potentials(
        fast.solve(phantom_model.case), true.time_ms, response.weights(changes)
    )
    left = np.linalg.norm(fast.leads(true.time_ms, potentials).samples - true.samples)
    assert left < 0.4 * np.linalg.norm(before.samples - true.samples)


@pytest.mark.slow
def test_a_block_in_another_tissue_is_named_and_its_activation_found(phantom_model):
    hidden = {
        "activation.rhythm": "lbbb",
        "activation.start_ms": 100,
        "activation.sites.rv_free_wall.delay_ms": 15,
        "activation.apd_apicobasal_ms": 0,
        "tissue.helix_deg": [70, -45],
        "tissue.speed_m_per_s": [0.55, 0.19],
        "output.electrode_shift_mm.chest": [0, 0, -12],
    }
    truth = phantom_model.simulate(hidden)
    noise = np.random.default_rng(0).normal(0, 0.01, (len(LEADS), len(truth.ecg.time_ms)))
    leads = {name: truth.ecg[name] + row for name, row in zip(LEADS, noise, strict=True)}
    model = phantom_model.updated({"output.error_bars": True})
    found = fit(model, Ecg(truth.ecg.time_ms, leads))
    bars = found.result.error_bars
    assert bars.source == "fit" and 0 < np.mean(bars.high.samples - bars.low.samples) < 0.15
    assert (found.pattern, found.explained) == ("lbbb", True)
    assert found.match["error"] < 0.2
    error_ms = found.result.isochrones.activation_ms - (truth.isochrones.activation_ms - 100)
    assert np.sqrt(np.mean(error_ms**2)) < 8
    assert np.mean(np.abs(error_ms) < 1.645 * found.activation_sd_ms) > 0.7


def test_the_prior_is_the_spread_of_drawn_people_and_moves_an_electrode_with_its_neighbours():
    unknowns = unknowns_of(Centre())
    prior = Posterior(SimpleNamespace(prediction=SimpleNamespace(unknowns=unknowns))).covariance
    scores = np.random.default_rng(0).normal(size=(4000, len(unknowns)))
    people, sd = healthy().of(unknowns).changes(scores), np.sqrt(np.diag(prior))[:-1]
    assert np.abs((people.T @ people / 4000 - prior[:-1, :-1]) / np.outer(sd, sd)).max() < 0.12

    labels = [unknown.label for unknown in unknowns]
    hidden, *seen = (labels.index(f"Shift of {name}, upwards") for name in ("V3", "V2", "V4"))
    assert 5 < prior[hidden, seen] @ np.linalg.solve(prior[np.ix_(seen, seen)], [10, 10]) < 13

"""Data sets: their file, their classes, their recorder, and whole ones on the phantom."""

import json
from typing import get_args

import numpy as np
import pytest
import wfdb

import heartorso
from heartorso import Case, InputError
from heartorso.case.person.draws import person_settings
from heartorso.case.tables.rhythm import Pathway
from heartorso.ecg.leads import lead_weights
from heartorso.workflows.cohort.dataset.batch import Batch, applied_person
from heartorso.workflows.cohort.dataset.conditions import CONDITIONS, LESIONS, Patient, drawn_lesion
from heartorso.workflows.cohort.dataset.plan import check_sweep
from heartorso.workflows.cohort.dataset.recorder import recorded
from heartorso.workflows.cohort.design.dataset import BeatClass, Dataset, Recorder, StripClass
from heartorso.workflows.cohort.design.draws import Draws
from heartorso.workflows.cohort.design.file import Design

ELECTRODES = "RA", "LA", "LL", "V1", "V2", "V3", "V4", "V5", "V6"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[dataset]", "dataset.classes is missing"),
        ("[dataset]\nclasses = { lbb = 3 }", "lbb"),
        ("[dataset]\nclasses = { normal = 0 }", "dataset.classes.normal"),
        ("[dataset]\nclasses = { af = 3 }\nsignal = 'beats'", 'needs signal = "strips"'),
        ("[dataset]\nclasses = { normal = 2000000 }", "the limit is 1,000,000"),
        ("ecg = 'a.csv'\n[dataset]\nclasses = { normal = 1 }", "a recording to fit"),
        ("[dataset]\nclasses = { normal = 1 }\n[random]\ncount = 2", "beside dataset.classes"),
        ("[dataset]\nclasses = { normal = 1 }\nrecorder = { band_hz = [40, 1] }", "must rise"),
        ("[dataset]\nclasses = { normal = 1 }\n[sweep]\nperson.seed = [1, 2]", "people = false"),
        ("[dataset]\nclasses = { normal = 1 }\n[set]\nactivation.rhythm = 'lbbb'", "as a class"),
    ],
)
def test_a_fault_in_the_table_is_refused_before_any_work(cohort_file, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        Design.read(cohort_file(text), tmp_path / "out")


def test_a_sweep_that_would_repeat_the_records_of_a_class_is_refused(cohort_file, tmp_path):
    text = "[sweep]\nactivation.pr_ms = [140, 180]\n[dataset]\nclasses = {{ {} = 1 }}"
    check_sweep(Design.read(cohort_file(text.format("normal")), tmp_path / "out"))
    with pytest.raises(InputError, match=r"avb1 draws activation\.pr_ms"):
        check_sweep(Design.read(cohort_file(text.format("avb1")), tmp_path / "out"))


def test_the_truth_lists_only_those_values_of_a_person_that_apply():
    case = Case.for_scan("unread.nii").updated({"person.seed": 7})
    assert applied_person(case, {}) == person_settings(7)
    paced = case.updated({"activation.rhythm": "paced", "stimulus": [{"site": "rv-apex"}]})
    left_out = person_settings(7).keys() - applied_person(paced, {}).keys()
    assert left_out == {"activation.heart_rate_bpm", "activation.run_in_ms"}


def test_a_drawn_pathway_has_about_the_usual_delay_of_its_side():
    for number in range(20):
        (drawn,) = CONDITIONS["wpw"](Patient(str(number), {}, False))["activation.pathways"]
        usual = Pathway(site=drawn["site"])
        assert abs(drawn["delay_ms"] - usual.transit_ms) <= 15


@pytest.mark.parametrize("signal", ["beats", "strips"])
def test_every_class_draws_valid_cases_that_differ(signal, tmp_path):
    kinds = get_args(BeatClass) + get_args(StripClass) * (signal == "strips")
    assert signal == "beats" or set(kinds) == set(CONDITIONS)
    case, common = Case.for_scan("unread.nii"), (Dataset(signal=signal), Draws.read({}, tmp_path))
    for kind in kinds:
        batch, cases = Batch("a", "a", case, {}, kind, range(3), {}, {}, *common), []
        for number in batch.numbers:
            shown, rest = batch.settings_of(number)
            lesion = {"lesion.0": drawn_lesion(kind, str(number))} if kind in LESIONS else {}
            cases.append(case.updated(rest | shown | lesion))
        assert cases[0] != cases[1] != cases[2]


def test_a_recorder_adds_the_stated_noise_and_keeps_einthovens_law(recorder):
    clean = recorder.ecg(np.arange(10_000.0), normal_ms=range(300, 9500, 900))
    quiet = Recorder(noise_uv=0, wander_uv=0, mains_uv=0)
    leads = lead_weights(ELECTRODES)
    filtered, noisy = (recorded(clean, leads, each, 1) for each in (quiet, Recorder()))
    assert np.abs(np.diff(filtered["V5"] - clean["V5"])).max() < 0.003
    noise = {name: noisy[name] - filtered[name] for name in clean}
    assert np.allclose(noise["I"] + noise["III"], noise["II"]) and noise["II"].std() > 0.01
    hum = recorded(clean, leads, Recorder(noise_uv=0, wander_uv=0, mains_hz=60), 1)
    spectrum = np.abs(np.fft.rfft(hum["V1"] - filtered["V1"]))
    assert np.fft.rfftfreq(10_000, 0.001)[spectrum.argmax()] == 60


STRIPS = """
[dataset]
classes = {{ normal = 3, lbbb = {blocks}, af = 1, pvc = 1 }}
duration_ms = 6000
recorder = {{}}
"""


@pytest.mark.slow
def test_strips_of_the_phantom_are_labelled_resumed_and_the_same_on_a_cluster(
    cohort_file, tmp_path
):
    from distributed import Client

    file, home = cohort_file(STRIPS.format(blocks=1)), tmp_path / "out"
    first = heartorso.run_cohort(file, home, workers=0)
    before, rows = first.ecgs(), {row["class"]: row for row in first.rows}
    assert not first.failures and before["ecg_mv"].shape == (6, 3000, 12)
    assert rows["lbbb"]["qrs_ms"] > rows["normal"]["qrs_ms"] + 20
    assert 0.005 < np.std(before["ecg_mv"] - before["clean_mv"]) < 0.5

    record = wfdb.rdrecord(str(home / rows["pvc"]["record"]))
    assert record.fs == 500 and np.allclose(record.p_signal, before["ecg_mv"][-1], atol=1e-6)
    truth = json.loads((home / rows["pvc"]["record"]).with_name("truth.jsonl").read_text())
    assert {beat["symbol"] for beat in truth["beats"]} >= {"N", "V"} and len(
        truth["origin_mm"]
    ) == 3
    speed = np.linalg.norm(np.diff(before["clean_mv"][-1], axis=0), axis=1)
    fastest_ms = before["time_ms"][speed.argmax()]
    assert any(b["onset_ms"] <= fastest_ms <= (b["offset_ms"] or 6000) for b in truth["beats"])

    (home / f"{rows['af']['record']}.dat").unlink()
    file = cohort_file(STRIPS.format(blocks=2))
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        second = heartorso.run_cohort(file, home, scheduler=client)
    assert second.computed == 3
    assert np.array_equal(np.delete(second.ecgs()["ecg_mv"], 4, axis=0), before["ecg_mv"])

"""A technical fault is named with the leads that it spoils, and a sound recording has none."""

import csv

import numpy as np
import pytest

from heartorso import Ecg, analyse_ecg

BEAT = np.arange(-250.0, 550)
ALL = "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6"
NOISE = np.random.default_rng(0).normal(0, 0.05, len(BEAT))


def scaled(ecg, gains):
    return {name: gain * lead for (name, lead), gain in zip(ecg.items(), gains, strict=False)}


def with_limbs(ecg, one, two):
    limbs = one, two, two - one, -(one + two) / 2, one - two / 2, two - one / 2
    return dict(zip(ecg, limbs, strict=False))


@pytest.mark.parametrize(
    ("change", "kind", "leads"),
    [
        (lambda e: scaled(e, [1000] * 12), "gain", ALL),
        (lambda e: scaled(e, [0.001] * 12), "gain", ALL),
        (lambda e: scaled(e, [-1] * 12), "gain", ALL),
        (lambda e: scaled(e, [2.5] * 12), "gain", ""),
        (lambda e: scaled(e, [1.8] * 12), "gain", ""),
        (lambda e: {"V3": 10 * e["V3"]}, "lead-gain", "V3"),
        (lambda e: {"V4": -e["V4"]}, "lead-gain", "V4"),
        (lambda e: {"V2": -e["V2"], "V5": -e["V5"]}, "lead-gain", "V2 V5"),
        (lambda e: {"II": 2 * e["II"]}, "lead-gain", "II"),
        (lambda e: scaled(e, [1, 2, 3, 1.5, 2, 0.7]), "lead-scaling", ALL),
        (lambda e: {name: lead / np.ptp(lead) for name, lead in e.items()}, "lead-scaling", ALL),
        (lambda e: {"V4": 0 * BEAT}, "dead-lead", "V4"),
        (lambda e: {"V6": np.nan * BEAT}, "dead-lead", "V6"),
        (lambda e: {"V1": NOISE}, "dead-lead", "V1"),
        (lambda e: {"I": 0 * BEAT}, "dead-lead", "I"),
        (lambda e: with_limbs(e, 0 * BEAT, e["II"]), "dead-lead", "I III aVR aVL aVF"),
        (lambda e: with_limbs(e, -e["I"], e["III"]), "swapped-leads", "I II III aVR aVL"),
        (lambda e: with_limbs(e, -e["III"], -e["II"]), "swapped-leads", "I II III aVR aVF"),
    ],
)
def test_a_fault_is_named_with_the_leads_that_it_spoils(recorder, change, kind, leads):
    ecg = recorder.ecg(BEAT)
    found = analyse_ecg(Ecg(BEAT, {**ecg, **change(ecg)}))
    assert [(fault.kind, " ".join(fault.leads)) for fault in found.faults] == [(kind, leads)]
    assert found.trusted_leads == [name for name in ecg if name not in leads.split()]


@pytest.mark.parametrize(("shift_ms", "words"), [(50, "50 ms after"), (-30, "30 ms before")])
def test_a_lead_that_is_out_of_step_is_named_and_widens_no_wave(recorder, shift_ms, words):
    time, onsets = np.arange(0, 3600, 2.0), [500, 1300, 2100, 2900]
    ecg, shifted = recorder.ecg(time, onsets), recorder.ecg(time - shift_ms, onsets)
    found = analyse_ecg(Ecg(time, {**ecg, "V4": shifted["V4"]}))
    assert [(fault.kind, fault.leads) for fault in found.faults] == [("lead-timing", ("V4",))]
    assert words in found.faults[0].message
    assert found.typical.qrs_end_ms == pytest.approx(analyse_ecg(ecg).typical.qrs_end_ms, abs=4)


def test_a_ventricular_beat_may_point_away_from_lead_i(recorder):
    ecg = recorder.ecg(BEAT, (), [0])
    assert not analyse_ecg(Ecg(BEAT, {**ecg, **with_limbs(ecg, -ecg["I"], ecg["III"])})).faults


def test_a_calibration_pulse_shows_a_gain_that_a_heart_could_hide(recorder):
    time = np.arange(0, 3000, 2.0)
    ecg = recorder.ecg(time, [800, 1600, 2400], added=((time > 100) & (time < 300))[:, None])
    (fault,) = analyse_ecg(Ecg(time, scaled(ecg, [1.5] * 12))).faults
    assert (fault.kind, len(fault.leads)) == ("gain", 12)
    assert "reads 1.5 mV" in fault.message


@pytest.mark.slow
def test_real_normal_beats_have_no_fault_and_their_sources_limits(shared):
    rows = list(csv.DictReader((shared / "data/beats/index.csv").read_text().splitlines()))
    beats = np.load(shared / "data/beats/beats.npz")["microvolts"] / 1000
    names, errors = ["I", "II", *ALL.split()[6:]], []
    for row, beat in zip(rows, beats, strict=True):
        if row["class"] == "normal":
            found = analyse_ecg(Ecg(BEAT + 250, dict(zip(names, beat, strict=True))))
            assert not found.faults, row["id"]
            group = found.typical
            ours = group.times_ms[0] + np.array([0, group.qrs_end_ms, group.t_end_ms])
            errors.append(ours - [float(row[k] or "nan") for k in ("qrs_on", "qrs_off", "t_off")])
    assert (np.nanquantile(np.abs(errors), 0.9, axis=0) < [12, 12, 30]).all()

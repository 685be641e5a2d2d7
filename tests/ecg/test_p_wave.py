import numpy as np
import pytest

from heartorso import analyse_ecg, measure_ecg
from heartorso.workflows.recording import measure_group

TIME_MS, ONSETS_MS = np.arange(6000.0), np.arange(400, 5600, 850)


def without_p(recorder, monkeypatch):
    monkeypatch.setattr(recorder, "normal", recorder.normal[1:])
    return recorder


def test_a_drawn_p_wave_is_measured_in_each_beat_and_in_a_noisy_strips_median(recorder):
    noise = np.random.default_rng(0).normal(0, 0.02, (len(TIME_MS), 12))
    found = analyse_ecg(recorder.ecg(TIME_MS, ONSETS_MS, added=noise))
    beats = measure_ecg(recorder.ecg(TIME_MS, ONSETS_MS))["beats"]
    for beat in (*beats, measure_group(found, found.typical)):
        assert beat["pr_ms"] == pytest.approx(160, abs=12)
        assert beat["p_ms"] == pytest.approx(100, abs=14)
        assert beat["p_axis_deg"] == pytest.approx(np.degrees(np.arctan2(0.1, 0.08)), abs=10)


def test_a_long_pr_interval_widens_the_median_beat(recorder, monkeypatch):
    monkeypatch.setattr(recorder, "normal", ((-290, -190, (0.08, 0.1, 0)), *recorder.normal[1:]))
    group = analyse_ecg(recorder.ecg(TIME_MS, ONSETS_MS)).typical
    assert group.median.time_ms[0] < group.p_wave_ms[0] == pytest.approx(-290, abs=12)


@pytest.mark.parametrize("pr_ms", [130, 200])
def test_both_humps_of_a_bifid_p_wave_belong_to_it(recorder, monkeypatch, pr_ms):
    humps = (-pr_ms, 65 - pr_ms, (0.05, 0.08, 0)), (60 - pr_ms, 130 - pr_ms, (0.1, 0.08, 0.03))
    monkeypatch.setattr(recorder, "normal", (*humps, *recorder.normal[1:]))
    found = measure_ecg(recorder.ecg(np.arange(-400.0, 600)))
    assert found["pr_ms"] == pytest.approx(pr_ms, abs=12)
    assert found["p_ms"] == pytest.approx(130, abs=15)


@pytest.mark.parametrize("cycle_ms", [None, 143, 170, 212.5], ids=["still", "fast", "slow", "4:1"])
def test_atria_that_stand_still_or_never_rest_give_no_p_wave(recorder, monkeypatch, cycle_ms):
    turns = 2 * np.pi * TIME_MS / (cycle_ms or np.inf)
    loop = 0.07 * np.column_stack([0.5 * np.cos(turns), np.sin(turns), np.cos(turns)])
    ecg = without_p(recorder, monkeypatch).ecg(TIME_MS, ONSETS_MS, added=loop @ recorder.views.T)
    assert analyse_ecg(ecg).typical.p_wave_ms is None
    assert [beat["pr_ms"] for beat in measure_ecg(ecg)["beats"]] == [None] * len(ONSETS_MS)


def test_pr_and_p_are_near_the_cardiologists_marks_and_rare_in_fibrillation(shared, study):
    marks = study("p_wave_marks")
    rows = marks["measured"](shared / "data", lambda row: row["p_on"] or row["rhythm"] == "af")
    assert (np.median(np.abs(marks["errors_ms"](rows)), axis=0) < 8).all()
    assert np.mean([bool(row["pr_ms"]) for row in rows if row["p_on"]]) > 0.9
    assert np.mean([bool(row["pr_ms"]) for row in rows if row["rhythm"] == "af"]) < 0.05

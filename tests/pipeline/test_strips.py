"""Rhythm strips of the phantom, against its single beats, the textbook and wfdb's detector."""

import tracemalloc
import weakref
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import wfdb

import heartorso
from heartorso.results.writers.ecg import read_ecg_files, write_ecg_files

ROOT = Path(__file__).resolve().parents[2]
CASES = sorted((ROOT / "pipelines" / "gallery" / "rhythms").glob("*.toml"))


@pytest.fixture(scope="module")
def strip(phantom_model, study):
    return cache(lambda name: phantom_model.ecg(study("rhythms")["settings_of"](name)))


def symbols(ecg):
    return "".join(beat.symbol for beat in ecg.annotations.beats)


def qt_ms(ecg, beat):
    """As the samples alone show it."""
    part = ecg.between(beat.onset_ms - 40, beat.t_end_ms + 90)
    return heartorso.measure_ecg(heartorso.Ecg(part.time_ms, part.leads))["qt_ms"]


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_each_rhythm_is_in_the_manual_and_an_outside_detector_finds_its_beats(path, strip, study):
    picture = f"images/gallery/rhythms/{path.stem}.png"
    assert (ROOT / picture).is_file() and picture in (ROOT / "docs" / "rhythm.md").read_text()
    beats, missed, invented = study("rhythms")["detection"](strip(path.stem))
    assert beats >= 5 and (missed, invented) == (0, 0)


def test_a_long_regular_strip_repeats_the_beat_of_a_short_one(phantom_model):
    rate = {"activation.heart_rate_bpm": 70}
    short, long = (phantom_model.ecg(rate | {"time.duration_ms": ms}) for ms in (2000, 8000))
    assert short.annotations is None and symbols(long) == "N" * 10
    assert np.abs(long.between(0, 2000).samples - short.between(0, 2000).samples).max() < 0.002
    beat, measured = long.annotations.beats[2], heartorso.measure_ecg(short)
    assert beat.offset_ms - beat.onset_ms == pytest.approx(measured["qrs_ms"], abs=12)
    assert beat.t_end_ms - beat.onset_ms == pytest.approx(measured["qt_ms"], abs=20)


def test_a_strip_that_starts_after_its_first_p_wave_still_has_a_pr_interval(phantom_model):
    rhythm = {"pr_ms": 225, "intervals_ms": [1000, 700]}
    ecg = phantom_model.ecg({"activation": rhythm, "time.duration_ms": 4000})
    for beat in ecg.annotations.beats[:2]:
        part = ecg.between(beat.onset_ms - 100, beat.onset_ms + 1600)
        assert heartorso.measure_ecg(part)["pr_ms"] == pytest.approx(225, abs=5)


def test_the_beats_have_their_classes(strip):
    assert symbols(strip("ventricular_premature")).startswith("NNNVNNNV")
    assert symbols(strip("atrial_premature")).startswith("NNNNANNNNA")
    assert [set(symbols(strip(name))) for name in ("avb3", "avb2_ii", "ddd")] == [
        {"j"},
        {"R"},
        {"/"},
    ]
    assert [wave.conducted for wave in strip("avb2_ii").annotations.p_waves[:4]] == [1, 1, 1, 0]


def test_an_atrial_beat_from_below_has_an_inverted_p_wave(strip):
    ecg, areas = strip("atrial_premature"), {}
    for wave in ecg.annotations.p_waves:
        lead = ecg.between(wave.onset_ms, wave.offset_ms)["aVF"]
        areas[wave.origin] = np.sum(lead - lead[0])
    assert areas["premature[0]"] < 0 < areas["sinus-node"]


def test_qt_follows_a_new_rate_with_a_lag_and_ends_at_that_rates_own(phantom_model):
    alone = {"activation.atria": False}
    step = {
        "activation": {"heart_rate_bpm": 60, "intervals_ms": [600]},
        "time.duration_ms": 240_000,
    }
    ecg = phantom_model.ecg(step | alone)
    before, soon, late = (qt_ms(ecg, ecg.annotations.beats[k]) for k in (0, 2, -2))
    steady = heartorso.measure_ecg(phantom_model.ecg(alone | {"activation.heart_rate_bpm": 100}))[
        "qt_ms"
    ]
    assert 0.2 < (before - soon) / (before - late) < 0.55
    assert late == pytest.approx(steady, abs=20)


@pytest.mark.parametrize(("site", "sign"), [("left-lateral", 1), ("right-lateral", -1)])
def test_a_pathway_shortens_pr_and_its_side_sets_the_delta_wave_in_v1(
    phantom_model, study, site, sign
):
    found = study("rhythms")["pre_excitation"](phantom_model, site)
    assert found["PR"] < 120 and sign * found["delta in V1"] > 0.02
    assert (
        heartorso.measure_ecg(phantom_model.ecg({"activation.pathways.site": site}))["pr_ms"] < 120
    )
    assert found["QRS"] > heartorso.measure_ecg(phantom_model.ecg())["qrs_ms"] + 15


@pytest.mark.parametrize(("name", "rate_hz"), [("flutter", 5.0), ("af", 6.25)])
def test_reentrant_atria_leave_waves_at_their_own_rate(phantom_model, strip, study, name, rate_hz):
    alone = phantom_model.ecg(study("rhythms")["settings_of"](name) | {"activation.atria": False})
    waves = strip(name).between(0, 9999)["V1"] - alone.between(0, 9999)["V1"]
    power, hertz = np.abs(np.fft.rfft(waves - waves.mean())), np.fft.rfftfreq(len(waves), 1e-3)
    band = (hertz > 3) & (hertz < 9)
    assert np.average(hertz[band], weights=power[band] ** 2) == pytest.approx(rate_hz, abs=1.2)
    assert (power[band] ** 2).sum() > 0.3 * (power**2).sum()
    assert 0.005 < waves.std() < 0.12 and not strip(name).annotations.p_waves


def test_a_result_has_the_same_strip_and_measures_the_qrs_beneath_the_f_waves(phantom_model, strip):
    result, sinus = phantom_model.simulate({"activation.rhythm": "af"}), phantom_model.simulate()
    assert np.allclose(result.ecg.samples, strip("af").samples, atol=1e-5)
    assert result.ecg.annotations == strip("af").annotations
    measured, beats = result.summary["ecg"], result.ecg.annotations.beats
    assert measured["qrs_ms"] == pytest.approx(sinus.summary["ecg"]["qrs_ms"], abs=10)
    assert len(measured["beats"]) == result.summary["rhythm"]["beats"] == len(beats)
    third, rested = result.isochrones.beat(3), sinus.isochrones
    assert np.nanmean(np.abs(third.activation_ms - beats[2].onset_ms - rested.activation_ms)) < 5
    shortening = (beats[2].t_end_ms - beats[2].onset_ms) / sinus.summary["ecg"]["qt_ms"]
    assert np.nanmean(third.apd_ms / rested.apd_ms) == pytest.approx(shortening, abs=0.1)


def test_biventricular_pacing_resynchronises_a_left_bundle_branch_block(phantom_model):
    block = {"activation.rhythm": "lbbb", "activation.variability_ms": 1, "time.duration_ms": 900}
    before, after = (
        phantom_model.simulate(block | more).summary["dyssynchrony"]
        for more in ({}, {"activation.pacemaker.mode": "biventricular"})
    )
    assert before["lv_minus_rv_ms"] > 30 > abs(after["lv_minus_rv_ms"])
    assert after["lv_sd_ms"] < before["lv_sd_ms"]


def test_wfdb_reads_the_annotations_and_the_paper_marks_the_spikes(strip, tmp_path):
    from heartorso.plots.ecg.paper import plot_ecg

    ecg = strip("vvi")
    write_ecg_files(ecg, tmp_path)
    marks, beats = wfdb.rdann(str(tmp_path / "ecg"), "atr"), ecg.annotations.beats
    assert "".join(marks.symbol) == symbols(ecg) and {"/", "N"} <= set(marks.symbol)
    for time_ms, beat in zip(ecg.time_ms[marks.sample], beats, strict=True):
        assert beat.onset_ms <= time_ms <= (beat.offset_ms or np.inf) + 1
    assert read_ecg_files(tmp_path).annotations == ecg.annotations

    def lines(shown):
        return sum(len(drawn.get_paths()) for drawn in plot_ecg(shown).axes[0].collections)

    # Each spike shows in the three rows of leads, and in the rhythm lead.
    plain = heartorso.Ecg(ecg.time_ms[:10_001], {name: ecg[name][:10_001] for name in ecg})
    shown = ecg.between(-np.inf, plain.time_ms[-1])
    assert lines(shown) - lines(plain) == 4 * len(shown.annotations.spikes) > 0


@pytest.mark.slow
def test_memory_grows_with_the_samples_alone(phantom_model):
    def peak_bytes(seconds):
        tracemalloc.start()
        phantom_model.simulate({"activation.rhythm": "af", "time.duration_ms": 1000 * seconds})
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(6)  # The first strip sets the model up.
    # One beat's maps take over a megabyte, and one copy of a second's leads a tenth of that.
    assert peak_bytes(90) - peak_bytes(30) < 60 * 500_000


@pytest.mark.slow
def test_a_long_strip_frees_the_conductors_solver_which_the_next_solve_rebuilds(phantom_model):
    conductor = phantom_model.operators.conductor
    current = np.zeros(conductor.size)
    current[[0, -1]] = 1, -1
    before, solver = conductor.multigrid.solve(current, 1e-6)[0], weakref.ref(conductor.multigrid)
    phantom_model.simulate({"activation.rhythm": "avb3", "time.duration_ms": 125_000})
    assert solver() is None
    assert np.allclose(conductor.multigrid.solve(current, 1e-6)[0], before)


@pytest.mark.slow
def test_solved_tissue_follows_the_same_events_as_the_played_strip(phantom_model, tmp_path):
    focus = {"after": [1], "coupling_ms": 480}
    rhythm = {"heart_rate_bpm": 80, "run_in_ms": 0, "premature": [focus]}
    settings = {"activation": rhythm, "time.duration_ms": 2100}
    solved = phantom_model.simulate(settings | {"tissue.model": "monodomain"})
    played = phantom_model.simulate(settings)
    assert symbols(solved.ecg) == symbols(played.ecg) == "NVN"
    for ours, theirs in zip(
        solved.ecg.annotations.beats, played.ecg.annotations.beats, strict=True
    ):
        assert ours.onset_ms == pytest.approx(theirs.onset_ms, abs=8)
    assert np.corrcoef(solved.ecg.samples.ravel(), played.ecg.samples.ravel())[0, 1] > 0.85
    played.save(tmp_path)
    loaded = heartorso.load(tmp_path)
    assert loaded.ecg.annotations == played.ecg.annotations and loaded.summary == played.summary
    assert loaded.case.updated({"tissue.cell_parameters": None}) == played.case
    assert np.array_equal(*(each.isochrones.beat(2).apd_ms for each in (loaded, played)), True)

"""The beats of a recording are found, grouped and freed of what the heart did not make."""

import numpy as np
import pytest

from heartorso import Ecg, InputError, analyse_ecg, difference

TIME = np.arange(0, 6000, 2.0)
ONSETS = np.arange(400, 5500, 800)
BEAT = np.arange(-250.0, 550)


def error_mv(group, truth):
    """Return the largest error of a median beat, given the true ECG around its first beat."""
    median = group.median.between(0, group.t_end_ms)
    return np.abs(median.samples - truth(median.time_ms + group.times_ms[0]).samples).max()


def test_a_single_beat_keeps_its_values_and_has_no_rate(recorder):
    ecg = recorder.ecg(BEAT, added=0.3 + np.random.default_rng(0).normal(0, 0.005, (800, 12)))
    found = analyse_ecg(ecg)
    (beat,) = found.groups
    kept = ecg.between(*(beat.median.time_ms[[0, -1]] + beat.times_ms[0]))
    assert np.array_equal(beat.median.samples, kept.samples)
    assert found.heart_rate_bpm is None
    limits = beat.times_ms[0] + np.array([0, beat.qrs_end_ms, beat.t_end_ms])
    assert (np.abs(limits - [0, 90, 400]) <= [6, 8, 20]).all()
    assert beat.noise_mv == pytest.approx(0.005, rel=0.3)


def test_a_simulated_beat_that_starts_at_once_has_its_onset_at_zero(recorder):
    beat = analyse_ecg(recorder.ecg(np.arange(500.0), (), [0])).typical
    assert 0 <= beat.times_ms[0] < 10


@pytest.mark.parametrize("hum_hz", [50, 60.1])
def test_drift_and_hum_go_and_the_st_level_stays(recorder, hum_hz):
    seconds = TIME[:, None] / 1000
    drift = 2 + 0.5 * np.sin(2 * np.pi * 0.15 * seconds + np.arange(12))
    # At 75 beats a minute, hum of 50 Hz has one phase in every beat, and so survives a median.
    hum = 0.1 * np.sin(2 * np.pi * hum_hz * seconds)
    found = analyse_ecg(recorder.ecg(TIME, ONSETS, added=drift + hum))
    (group,) = found.groups
    assert group.times_ms == pytest.approx(ONSETS, abs=6)
    assert found.heart_rate_bpm == pytest.approx(75, abs=0.2)
    assert error_mv(group, lambda time: recorder.ecg(time, ONSETS)) < 0.02


def test_the_stated_noise_is_the_error_of_the_median(recorder):
    noise = np.random.default_rng(1).normal(0, 0.02, (6000, 12))
    group = analyse_ecg(recorder.ecg(np.arange(6000.0), ONSETS, added=noise)).typical
    median = group.median.between(0, group.t_end_ms)
    truth = recorder.ecg(median.time_ms + group.times_ms[0], ONSETS)
    assert group.noise_mv == pytest.approx((median.samples - truth.samples).std(), rel=0.3)


def test_a_premature_beat_is_freed_of_the_t_wave_under_it(recorder):
    normal, early = np.delete(ONSETS, 3), ONSETS[2] + 330
    typical, ectopic = analyse_ecg(recorder.ecg(TIME, normal, [early])).groups
    assert (typical.count, typical.premature, ectopic.count, ectopic.premature) == (6, 0, 1, 1)
    assert ectopic.times_ms == pytest.approx([early], abs=12)
    assert error_mv(ectopic, lambda time: recorder.ecg(time, (), [early])) < 0.03


def test_the_typical_beat_of_bigeminy_is_the_one_that_is_not_premature(recorder):
    found = analyse_ecg(recorder.ecg(TIME, [1300, 2800, 4300], [300, 1800, 3300, 4800]))
    assert [(group.count, group.premature) for group in found.groups] == [(4, True), (3, False)]
    assert found.typical.qrs_end_ms < 100


@pytest.mark.parametrize(("delay_ms", "paced"), [(4, True), (180, False)])
def test_only_a_spike_just_before_the_complex_paces_it(recorder, delay_ms, paced):
    spikes = 3.0 * np.isin(TIME, ONSETS - delay_ms)[:, None] * recorder.views[:, 1]
    (group,) = analyse_ecg(recorder.ecg(TIME, (), ONSETS, spikes)).groups
    assert (group.count, group.paced) == (len(ONSETS), paced)
    assert error_mv(group, lambda time: recorder.ecg(time, (), ONSETS)) < 0.04


def test_artefacts_and_calibration_pulses_are_no_beats(recorder):
    added = np.zeros((len(TIME), 12))
    added[(TIME > 5700) & (TIME <= 5900)] = 1
    added[TIME == 950] = 4
    added[(TIME > 1700) & (TIME < 1760), 8] = 5
    found = analyse_ecg(recorder.ecg(TIME, ONSETS, added=added))
    assert [group.count for group in found.groups] == [len(ONSETS)]
    assert not found.faults


def test_a_gap_in_one_lead_leaves_its_median_as_it_was(recorder):
    gap = np.where(TIME[:, None] < 2500, [0] * 11 + [np.nan], 0)
    found = analyse_ecg(recorder.ecg(TIME, ONSETS, added=gap))
    assert error_mv(found.typical, lambda time: recorder.ecg(time, ONSETS)) < 0.02


@pytest.mark.parametrize("noise_mv", [0, 0.1, np.nan])
def test_a_recording_without_beats_is_refused(noise_mv):
    noise = noise_mv * np.random.default_rng(2).normal(size=(2, len(TIME)))
    with pytest.raises(InputError, match="No heartbeat"):
        analyse_ecg(Ecg(TIME, {"I": noise[0], "II": noise[1]}))


def test_a_strip_differs_from_its_beat_only_by_the_gain(recorder):
    strip = recorder.ecg(TIME, ONSETS)
    larger = Ecg(BEAT + 77, {name: 1.2 * lead for name, lead in recorder.ecg(BEAT).items()})
    assert difference(larger, strip)["ecg_relative_error"] == pytest.approx(0.2, abs=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_a_short_noisy_baseline_is_not_taken_for_a_slow_onset(seed):
    times_ms = np.arange(560.0)
    centres_ms, widths_ms = np.array([[108, 132, 380], [15, 12, 40]])[..., None]
    waves = np.exp(-0.5 * ((times_ms - centres_ms) / widths_ms) ** 2)
    random = np.random.default_rng(seed)
    mv = random.normal([0.6, -0.6, 0.3], 0.3, (6, 3)) @ waves + random.normal(0, 0.01, (6, 560))
    beat = Ecg(times_ms, {f"V{k + 1}": lead for k, lead in enumerate(mv)})
    assert 55 < analyse_ecg(beat).typical.times_ms[0] < 85

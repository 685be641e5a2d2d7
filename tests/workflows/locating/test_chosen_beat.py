"""Which beat of a recording is located, and in which leads."""

import numpy as np
import pytest

from heartorso import Ecg, InputError
from heartorso.recordings import read_recording
from heartorso.workflows.locating.beats import ChosenBeat

TIME = np.arange(0, 6000, 2.0)
NORMAL_MS = [300, 1100, 2700, 3500, 5100]


def test_a_strips_ectopic_beat_is_chosen_and_a_dead_lead_left_out(recorder):
    beat = ChosenBeat.of(recorder.ecg(TIME, NORMAL_MS, [1600], added=[0] * 11 + [np.nan]))
    assert beat.group.times_ms == pytest.approx([1600], abs=20)
    assert beat.leads_among(recorder.leads) == ["I", "II", "III", "V1", "V2", "V3", "V4", "V5"]
    assert "V6" in beat.warnings[0]
    with pytest.raises(InputError, match="the model has X, Y, I"):
        beat.leads_among(["X", "Y", "I"])


def test_a_strip_of_normal_beats_is_refused_unless_a_group_is_named(recorder):
    strip = recorder.ecg(TIME, range(300, 5500, 800))
    with pytest.raises(InputError, match=r"no ectopic or paced beat.*--group"):
        ChosenBeat.of(strip)
    with pytest.raises(InputError, match="no group 2"):
        ChosenBeat.of(strip, 2)
    assert ChosenBeat.of(strip, 1).group.count == 7


def test_two_shapes_are_told_apart_and_either_can_be_chosen(recorder):
    one, other = recorder.ecg(TIME, NORMAL_MS, [1600]), recorder.ecg(TIME, [], [4000])
    strip = Ecg(TIME, {name: one[name] - other[name] for name in one})
    assert "2 shapes" in ChosenBeat.of(strip).warnings[0]
    onsets_ms = sorted(ChosenBeat.of(strip, number).group.times_ms[0] for number in (2, 3))
    assert onsets_ms == pytest.approx([1600, 4000], abs=20)


def test_a_wide_rhythm_is_located_with_a_doubt_and_a_single_beat_without(recorder):
    rhythm = ChosenBeat.of(recorder.ecg(TIME, [], range(300, 5500, 800)))
    assert "bundle branch block" in rhythm.warnings[0]
    assert ChosenBeat.of(recorder.ecg(TIME[:400], [250])).warnings == []


def test_a_single_beats_pacing_spike_is_not_matched(recorder):
    times_ms = np.arange(800.0)
    spike = np.outer(abs(times_ms - 245) < 2, recorder.views[:, 0]) * 3
    beat = ChosenBeat.of(recorder.ecg(times_ms, [], [250], added=spike))
    assert abs(beat.ecg.between(-60, 5).samples).max() < 0.2


@pytest.mark.parametrize(("name", "kind"), [("00170", "premature"), ("00144", "paced")])
def test_real_ectopic_and_paced_beats_are_found(shared, name, kind):
    beat = ChosenBeat.of(read_recording(shared / f"data/recordings/wfdb/{name}_hr.hea"))
    assert getattr(beat.group, kind)
    assert beat.group.qrs_end_ms > 115


def test_a_downward_complex_without_its_t_wave_is_not_taken_for_a_negative_gain(recorder):
    upright = recorder.ecg(np.arange(320.0), [200])
    assert len(ChosenBeat.of(Ecg(upright.time_ms, {n: -upright[n] for n in upright})).ecg) == 12


def test_inverted_chest_leads_are_named_and_the_limb_leads_alone_do_not_suffice(recorder):
    ecg = recorder.ecg(np.arange(800.0), [], [250])
    signs = {"V2": -1, "V4": -1, "V6": -1}
    with pytest.raises(InputError, match=r"and 2 can be used.*V6 may be upside down"):
        ChosenBeat.of(Ecg(ecg.time_ms, {name: signs.get(name, 1) * ecg[name] for name in ecg}))

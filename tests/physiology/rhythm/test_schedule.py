"""The events of each rhythm, against closed formulas and the textbook."""

import numpy as np
import pytest
from scipy.optimize import brentq

from heartorso import Case, InputError
from heartorso.case import Activation, Stimulus
from heartorso.physiology.rhythm.av_node import HV_MS
from heartorso.physiology.rhythm.schedule import schedule


def timeline(end_ms=12_000, stimuli=(), **keys):
    return schedule(Activation(**keys), [Stimulus(**each) for each in stimuli], end_ms)


def beats(found):
    return [beat for beat in found.beats if beat.onset_ms >= 0]


def rr_ms(found):
    return np.diff([beat.onset_ms for beat in beats(found)])


def pr_ms(found):
    return np.array([beat.onset_ms - beat.cause.onset_ms for beat in beats(found)])


def origins(found):
    return [beat.starts[0].origin for beat in beats(found)]


def paced_atria(period_ms, **keys):
    return timeline(30_000, [{"site": "right-atrium", "period_ms": period_ms}], **keys)


@pytest.mark.parametrize("bpm", [30, 75, 240])
def test_a_regular_rhythm_has_the_beats_of_the_closed_formula(bpm):
    activation = Activation(heart_rate_bpm=bpm, pr_ms=130, start_ms=100)
    found = schedule(activation, [], 9990)
    expected = [ms for ms in activation.beats_ms(9990) if ms >= 0]
    assert [beat.onset_ms for beat in beats(found)] == pytest.approx(expected, abs=1e-3)
    assert pr_ms(found) == pytest.approx(130, abs=1e-3)


def test_listed_intervals_are_the_intervals_of_the_ventricles():
    listed = [800, 450, 1300, 600]
    assert rr_ms(timeline(intervals_ms=listed))[:8] == pytest.approx(listed * 2, abs=1e-3)


def test_variability_has_the_stated_size_a_breathing_peak_and_a_seed():
    intervals = rr_ms(timeline(600_000, heart_rate_bpm=60, variability_ms=40))
    assert (intervals.mean(), intervals.std()) == pytest.approx((1000, 40), abs=10)
    power = np.abs(np.fft.rfft(intervals - intervals.mean())) ** 2
    breathing = np.abs(np.fft.rfftfreq(len(intervals)) - 0.25) < 0.05
    assert 0.3 < power[breathing].sum() / power.sum() < 0.6
    same, other = (rr_ms(timeline(variability_ms=40, heart_rate_bpm=60, seed=k)) for k in (0, 1))
    assert same == pytest.approx(intervals[: len(same)]) and same[:5] != pytest.approx(other[:5])


def test_paced_atria_settle_at_the_fixed_point_of_the_recovery_curve():
    node = {"refractory_ms": 120, "slowing_ms": 100, "recovery_ms": 150}
    found = pr_ms(paced_atria(420, av_node=node))
    nodal_ms = found[0] - 45
    extra_ms = brentq(lambda x: 100 * np.exp(-(420 - nodal_ms - x + HV_MS - 120) / 150) - x, 0, 99)
    assert found[-1] - found[0] == pytest.approx(extra_ms, abs=0.01)


def test_time_zero_is_the_first_qrs_complex_when_only_the_atria_are_paced():
    atrial = {"site": "right-atrium", "period_ms": 800, "start_ms": 30}
    found = timeline(1700, [atrial])
    assert [beat.onset_ms for beat in found.beats] == pytest.approx([30, 830, 1630], abs=3)
    assert found.beats[0].onset_ms == 30 and found.waves[0].onset_ms == pytest.approx(-130)
    # Beside a sinus rate or a ventricular stimulus, it keeps its stated time.
    both = timeline(700, [atrial, {"site": "rv-apex", "start_ms": 130}])
    assert (both.waves[0].onset_ms, both.beats[0].onset_ms) == (30, 130)
    early = timeline(900, [{"site": "right-atrium", "start_ms": 450}], heart_rate_bpm=60)
    assert [wave.onset_ms for wave in early.waves[-2:]] == [-160, 450]


@pytest.mark.parametrize("rhythm", ["sinus", "avb2-ii", "avb3", "flutter"])
def test_the_action_potential_starts_adapted_to_the_beats_that_an_atrial_lead_gives(rhythm):
    found = timeline(60_000, rhythm=rhythm, pacemaker={"mode": "aai", "rate_bpm": 100})
    mean_ms = np.mean([beat.adapted_cycle_ms for beat in beats(found)[1:13]])
    assert mean_ms == pytest.approx(rr_ms(found).mean(), rel=0.05)


def test_faster_atrial_pacing_lengthens_pr_until_beats_are_dropped():
    slow, fast, faster = map(paced_atria, (700, 420, 340))
    assert pr_ms(slow)[-1] + 30 < pr_ms(fast)[-1]
    assert rr_ms(fast).max() < 500 < rr_ms(faster).max()


@pytest.mark.parametrize("bpm", [50, 70, 110])
def test_wenckebach_periods_have_their_classical_shape(bpm):
    found, cycle_ms = timeline(30_000, rhythm="avb2-i", heart_rate_bpm=bpm), 60_000 / bpm
    first, second = np.flatnonzero(rr_ms(found) > 1.5 * cycle_ms)[:2]
    growth_ms = np.diff(pr_ms(found)[first + 1 : second + 1])
    assert len(growth_ms) >= 2 and (growth_ms > 0).all() and (np.diff(growth_ms) < 0).all()
    assert rr_ms(found)[first] < 2 * cycle_ms


def test_mobitz_ii_drops_beats_without_warning():
    found = timeline(rhythm="avb2-ii", heart_rate_bpm=75, dropped_every=3)
    assert rr_ms(found)[:6] == pytest.approx([800, 1600] * 3)
    assert pr_ms(found) == pytest.approx(160)


def test_complete_block_leaves_two_rhythms_that_ignore_each_other():
    found = timeline(rhythm="avb3", heart_rate_bpm=80, escape={"site": "rv-apex", "rate_bpm": 32})
    assert rr_ms(found) == pytest.approx(1875) and set(origins(found)) == {"escape"}
    assert np.diff([wave.onset_ms for wave in found.waves]) == pytest.approx(750)
    assert not found.conducted


def test_a_ventricular_premature_beat_has_a_full_pause_and_an_atrial_one_less():
    def around(site):
        focus = {"site": site, "after": [2], "coupling_ms": 520}
        return rr_ms(timeline(heart_rate_bpm=75, premature=[focus]))[1:3]

    assert around("rvot")[0] == 520 and around("rvot").sum() == pytest.approx(1600, abs=3)
    assert around("coronary-sinus")[1] > 800 and around("coronary-sinus").sum() < 1500


def test_an_early_ventricular_beat_resets_a_slow_sinus_node_or_else_is_interpolated():
    slow = {"heart_rate_bpm": 50, "premature": [{"after": [2], "coupling_ms": 450}]}
    retrograde, concealed = timeline(**slow), timeline(**slow, av_node={"retrograde": False})
    [echo] = [wave for wave in retrograde.waves if wave.origin == "av-node"]
    assert 100 < echo.onset_ms - beats(retrograde)[2].onset_ms < 250
    assert 1500 < rr_ms(retrograde)[1:3].sum() < 2200
    # The wave that died in the node delays the next beat.
    assert 1205 < rr_ms(concealed)[1:3].sum() < 1260


@pytest.mark.parametrize("bpm", [55, 95, 140])
def test_fibrillation_is_irregularly_irregular_at_the_stated_rate(bpm):
    intervals = rr_ms(timeline(400_000, rhythm="af", heart_rate_bpm=bpm, seed=5))
    assert 60_000 / intervals.mean() == pytest.approx(bpm, rel=0.07)
    assert 0.15 < intervals.std() / intervals.mean() < 0.35
    assert abs(np.corrcoef(intervals[1:], intervals[:-1])[0, 1]) < 0.2


@pytest.mark.parametrize(("bpm", "waves"), [(150, 2), (100, 3), (75, 4)])
def test_flutter_is_conducted_in_whole_ratios(bpm, waves):
    assert rr_ms(timeline(rhythm="flutter", heart_rate_bpm=bpm)) == pytest.approx(
        200 * waves, abs=1
    )


def test_an_atrial_beat_that_blocks_in_a_pathway_starts_an_orthodromic_tachycardia():
    def after(coupling_ms, conducts):
        focus = {"site": "left-appendage", "after": [2], "coupling_ms": coupling_ms}
        return timeline(premature=[focus], pathways=[{"conducts": conducts}])

    found = after(280, "both")
    assert origins(found)[:2] == ["pathways[0]"] * 2 and set(origins(found)[2:]) == {"his"}
    assert 280 < rr_ms(found)[-1] < 430 and found.waves[-1].origin == "pathways[0]"
    assert rr_ms(after(280, "retrograde"))[-1] == pytest.approx(rr_ms(found)[-1])
    for quiet in (after(500, "both"), after(280, "anterograde")):
        assert rr_ms(quiet)[-1] == pytest.approx(60_000 / 70)


def test_a_demand_pacemaker_fires_only_in_pauses():
    device = {"mode": "vvi", "rate_bpm": 60}
    found = timeline(60_000, rhythm="af", heart_rate_bpm=60, pacemaker=device)
    is_paced = np.array(origins(found)[1:]) == "lead"
    assert 0.2 < is_paced.mean() < 0.8 and (rr_ms(found)[is_paced] >= 1000 - 1e-3).all()
    assert rr_ms(found).max() < 1030
    assert not [s for s in timeline(heart_rate_bpm=75, pacemaker=device).spikes if s.time_ms > 0]


def test_a_dual_chamber_pacemaker_follows_the_atria_between_its_two_rates():
    def paced(bpm, rhythm="avb3"):
        device = {"mode": "ddd", "av_delay_ms": 200, "pvarp_ms": 200}
        found = timeline(rhythm=rhythm, heart_rate_bpm=bpm, pacemaker=device)
        return found, {spike.chamber for spike in found.spikes if spike.time_ms >= 0}

    (slow, both), (tracked, one), (fast, _) = map(paced, (45, 100, 145))
    assert rr_ms(slow) == pytest.approx(1000) and pr_ms(slow) == pytest.approx(200)
    assert (both, one) == ({"atrium", "ventricle"}, {"ventricle"})
    assert rr_ms(tracked) == pytest.approx(600)
    assert rr_ms(fast).min() == pytest.approx(60_000 / 130) and rr_ms(fast).max() > 700
    conducted, chambers = paced(45, "sinus")
    assert chambers == {"atrium"} and rr_ms(conducted) == pytest.approx(1000, abs=0.1)


def test_a_short_pvarp_lets_a_retrograde_p_wave_start_an_endless_loop():
    def last_rr_ms(pvarp_ms):
        device = {"mode": "ddd", "pvarp_ms": pvarp_ms}
        focus = {"after": [2], "coupling_ms": 450}
        keys = {"pacemaker": device, "premature": [focus], "av_node": {"retrograde": True}}
        return rr_ms(timeline(rhythm="avb3", **keys))[-1]

    assert last_rr_ms(120) == pytest.approx(60_000 / 130)
    assert last_rr_ms(300) > 800


def test_the_action_potential_adapts_at_once_in_part_and_wholly_in_minutes():
    found = beats(timeline(400_000, heart_rate_bpm=60, intervals_ms=[600]))
    share = (1000 - np.array([beat.adapted_cycle_ms for beat in found])) / 400
    assert abs(share[0]) < 0.01 and 0.25 < share[1] < 0.45 and share[-1] > 0.99
    assert 60_000 < found[np.argmax(share > 0.9)].onset_ms < 180_000


@pytest.mark.parametrize("seed", range(25))
def test_any_mixture_of_rhythms_keeps_the_order_and_the_refractoriness_of_a_heart(seed):
    random = np.random.default_rng(seed)
    rhythm = str(random.choice(["sinus", "wpw", "af", "flutter", "avb2-i", "avb2-ii", "avb3"]))
    keys = {"rhythm": rhythm, "seed": seed, "heart_rate_bpm": random.uniform(25, 200)}
    keys["start_ms"] = random.uniform(0, 2000)
    keys["premature"] = [
        {"site": site, "share": random.random() / 2, "coupling_ms": random.uniform(200, 900)}
        for site in ("rvot", "left-appendage")
    ]
    if seed % 2:
        keys["pacemaker"] = {"mode": str(random.choice(["vvi", "aai", "ddd", "biventricular"]))}
    found = timeline(30_000, **keys)
    onsets_ms = np.array([beat.onset_ms for beat in found.beats])
    assert np.abs(onsets_ms - keys["start_ms"]).min() < 1e-3 and onsets_ms.max() < 30_000
    assert np.diff(onsets_ms).min() > 130
    assert all(beat.cause.onset_ms < beat.onset_ms for beat in found.beats if beat.cause)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rhythm": "af", "variability_ms": 30}, "has no effect in the rhythm"),
        ({"rhythm": "none", "pacemaker": {"mode": "vvi"}}, "has no effect in the rhythm"),
        ({"intervals_ms": [0.8, 0.9]}, "intervals_ms"),
        ({"pr_ms": 600, "heart_rate_bpm": 150}, "outlasts the sinus cycle of 400 ms"),
        ({"rhythm": "avb1", "intervals_ms": [250]}, "PR interval of 260 ms outlasts"),
        ({"premature": [{"every": 2, "share": 0.1}]}, "has no effect beside every"),
        ({"pathways": [{"site": {"chamber": "la", "rotational": 0.5}}]}, "is in an atrium"),
        ({"pathways": [{"site": "left"}]}, "left-lateral"),
        ({"pacemaker": {"mode": "ddd", "rate_bpm": 150}}, "is below rate_bpm"),
    ],
)
def test_a_rhythm_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Case.for_scan("ct.nii").updated({"activation": keys})


def test_a_rhythm_survives_its_case_file_and_lasts_ten_seconds(tmp_path):
    settings = [
        "activation.premature.site={apicobasal=0.5, angle_deg=90}",
        "activation.pathways.site={chamber='rv', rotational=0.2}",
        "activation.pacemaker.mode=DDD",
        "activation.intervals_ms=[800, 900]",
        "induction.sites=['rvot', [1, 2, 3], {apicobasal=0.5, angle_deg=90}]",
    ]
    (tmp_path / "ct.nii").touch()
    case = Case.read(tmp_path / "ct.nii", settings)
    (tmp_path / "case.toml").write_text(case.to_toml(tmp_path))
    assert Case.read(tmp_path / "case.toml") == case and case.planned_ms == 10_000

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from heartorso import Ecg, InputError
from heartorso.ecg.vcg import KORS, vectorcardiogram
from heartorso.results.measuring import measure_ecg
from heartorso.results.writers.ecg import read_ecg

LIMBS = {"I": 0, "II": 60, "III": 120, "aVR": -150, "aVL": -30, "aVF": 90}
CHEST = {"V1": 115, "V2": 94, "V3": 70, "V4": 45, "V5": 22, "V6": 0}
"""Degrees from the left: towards the feet, and towards the front."""


def frontal(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


VIEWS = {name: frontal(a) * (0.75**0.5 if "a" in name else 1) for name, a in LIMBS.items()}
VIEWS |= {name: frontal(a)[[0, 2, 1]] * (1, 0, -1) for name, a in CHEST.items()}
FRONT = np.array([0, 0, -1.0])


def beat(t, qrs=90, qt=380, axis=50, t_axis=30, st=0.0, shape="normal"):
    """The heart's vector: straight strokes for the QRS, then half a sine wave for the T."""
    main, level = 1.5 * frontal(axis), st * FRONT
    corners = {
        "normal": {0.2: 0.3 * FRONT, 0.45: main, 0.75: -0.9 * FRONT},
        "slurred": {0.25: 0.2 * main, 0.6: main - FRONT, 0.85: main - 0.8 * FRONT},
        "lull": {0.2: main - FRONT, 0.35: 0.8 * main, 0.6: 0.8 * main, 0.8: main - FRONT},
    }[shape]
    width = min(180, qt - qrs - 40)
    times = [0, *(qrs * share for share in corners), qrs, qt - width / 2, qt]
    points = np.array([np.zeros(3), *corners.values(), level, level, np.zeros(3)])
    strokes = np.column_stack([np.interp(t, times, part) for part in points.T])
    wave = np.sin(np.pi * np.clip((qt - t) / width, 0, 1)) ** 1.5
    return strokes + 0.4 * np.outer(wave, frontal(t_axis))


def record(*beats, duration=700, step=1.0):
    """Beats as pairs of a start and their settings."""
    t = np.arange(0, duration, step)
    vector = sum(beat(t - start, **settings) for start, settings in beats)
    return Ecg(t, {name: vector @ view for name, view in VIEWS.items()})


def changed(ecg, change):
    return Ecg(ecg.time_ms, {name: change(lead) for name, lead in ecg.items()})


def each(measured, key):
    return [one[key] for one in measured["beats"]]


NORMAL = record((0, {}))
WIDE = {"qrs": 170, "qt": 450, "axis": -80, "t_axis": 100, "shape": "slurred"}


@pytest.mark.parametrize("start", [0, 120])
@pytest.mark.parametrize(
    ("shape", "qrs", "qt"),
    [
        ("normal", 60, 300),
        ("normal", 100, 560),
        ("slurred", 150, 440),
        ("slurred", 220, 520),
        ("lull", 140, 420),
        ("lull", 220, 520),
    ],
)
def test_boundaries_lie_where_the_waves_were_drawn(shape, qrs, qt, start):
    measured = measure_ecg(record((start, {"shape": shape, "qrs": qrs, "qt": qt}), duration=800))
    assert len(measured["beats"]) == 1
    assert_allclose([measured["onset_ms"], measured["offset_ms"]], [start, start + qrs], atol=6)
    assert measured["t_end_ms"] == pytest.approx(start + qt, abs=8)


@pytest.mark.parametrize("start", [0, 120])
@pytest.mark.parametrize("slow_ms", [30, 80])
def test_a_slow_start_belongs_to_the_complex(start, slow_ms):
    times = start + np.array([0, *(slow_ms + np.array([0, 30, 60, 120, 200, 290, 380]))])
    lead = np.interp(NORMAL.time_ms, times, [0, 0.002 * slow_ms, 3, 1, 0, 0, -0.8, 0])
    measured = measure_ecg(Ecg(NORMAL.time_ms, {"V2": lead}))
    assert measured["onset_ms"] == pytest.approx(start, abs=4)
    assert measured["leads"]["V2"]["r_mv"] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("pr_ms", [120, 160])
def test_a_p_wave_on_a_silent_baseline_is_no_slow_start(pr_ms):
    ecg = record((250, {}))
    p_wave = 0.15 * np.sin(np.pi * np.clip((ecg.time_ms - 250 + pr_ms) / 100, 0, 1)) ** 2
    measured = measure_ecg(changed(ecg, lambda lead: lead + p_wave))
    assert measured["onset_ms"] == pytest.approx(250, abs=6)


def test_the_turn_of_a_biphasic_t_wave_at_the_end_of_a_trace_is_not_its_end():
    times, levels = [0, 40, 90, 200, 290, 380, 410, 460], [0, 2, 0, 0, -0.8, 0.14, 0.14, 0]
    ecg = Ecg(NORMAL.time_ms, {"V2": np.interp(NORMAL.time_ms, times, levels)})
    assert measure_ecg(ecg.between(0, 408))["qt_ms"] is None


@pytest.mark.parametrize("st", [-0.8, -0.1, 0.1, 0.4, 0.8])
def test_a_shifted_st_segment_is_read_and_moves_no_boundary(st):
    measured = measure_ecg(record((0, {"st": st})))
    assert measured["qrs_ms"] == pytest.approx(90, abs=6)
    assert measured["qt_ms"] == pytest.approx(380, abs=8)
    assert measured["leads"]["V2"]["st_mv"] == pytest.approx(st * VIEWS["V2"] @ FRONT, abs=0.002)


@pytest.mark.parametrize(("axis", "t_axis"), [(50, 30), (-60, 120), (170, -100)])
def test_axes_are_the_directions_in_which_the_vector_was_drawn(axis, t_axis):
    measured = measure_ecg(record((0, {"axis": axis, "t_axis": t_axis})))
    assert_allclose([measured["qrs_axis_deg"], measured["t_axis_deg"]], [axis, t_axis], atol=0.2)


@pytest.mark.parametrize(
    ("corners", "st", "expected"),
    [
        ((-0.2, 1.2, -0.5), 0, (0.2, 1.2, 0.5)),
        ((0.1, -1.0, 0.7), 0, (0, 0.7, 1.0)),
        ((-0.6, -0.3, 0.08), 0, (0.6, 0.08, 0)),
        ((-0.5, -1.1, -0.4), 0.3, (1.1, 0, 1.1)),
        ((0.4, 1.0, 0.3), -0.2, (0, 1.0, 0)),
    ],
    ids=["qRs", "rSR", "Qr", "QS with a raised ST", "R with a lowered ST"],
)
def test_waves_are_named_as_a_cardiologist_names_them(corners, st, expected):
    times, levels = [0, 20, 40, 65, 90, 200, 290, 380], [0, *corners, st, st, -0.35, 0]
    lead = 0.5 + np.interp(NORMAL.time_ms - 50, times, levels)
    waves = measure_ecg(Ecg(NORMAL.time_ms, {"chest": lead}))["leads"]["chest"]
    assert waves.pop("p_mv") is None
    assert_allclose(list(waves.values()), [*expected, st, -0.35], atol=1e-3)


def test_gain_offset_and_time_shift_change_no_interval():
    ecg = record((40, {}))
    moved = changed(Ecg(ecg.time_ms - 1234.5, ecg.leads), lambda lead: 0.05 * lead + 3)
    before, after = measure_ecg(ecg), measure_ecg(moved)
    for key in ("qrs_ms", "qt_ms", "qrs_axis_deg", "t_axis_deg", "qrs_t_angle_deg"):
        assert after[key] == before[key]
    assert after["onset_ms"] == before["onset_ms"] - 1234.5
    assert after["leads"]["II"]["r_mv"] == pytest.approx(before["leads"]["II"]["r_mv"] / 20, 1e-2)


@pytest.mark.parametrize("step", [0.1, 1000 / 360, 4, 8])
def test_any_sampling_step_gives_the_same_intervals(step):
    coarse, fine = measure_ecg(record((40, {}), step=step)), measure_ecg(record((40, {})))
    assert len(coarse["beats"]) == 1
    for key in ("onset_ms", "offset_ms", "t_end_ms"):
        assert coarse[key] == pytest.approx(fine[key], abs=max(step, 1))


@pytest.mark.parametrize("names", [CHEST, ["V5"]])
def test_without_limb_leads_there_are_intervals_and_no_axes(names):
    measured = measure_ecg(Ecg(NORMAL.time_ms, {f"e{name}": NORMAL[name] for name in names}))
    assert_allclose([measured["qrs_ms"], measured["qt_ms"]], [90, 380], atol=8)
    assert measured["qrs_axis_deg"] is measured["t_axis_deg"] is measured["qrs_t_angle_deg"] is None


@pytest.mark.parametrize(("rr", "qt"), [(1200, 420), (600, 340), (333, 260)])
def test_every_beat_is_found_and_qt_is_corrected_for_their_rate(rr, qt):
    measured = measure_ecg(record(*[(k * rr, {"qt": qt}) for k in range(5)], duration=5 * rr), 777)
    assert measured["heart_rate_bpm"] == pytest.approx(60_000 / rr, rel=0.01)
    assert_allclose(each(measured, "rr_ms"), [rr] * 5, atol=5)
    assert_allclose(each(measured, "qt_ms"), [qt] * 5, atol=12)
    seconds = measured["rr_ms"] / 1000
    assert measured["qtc_ms"] == pytest.approx(measured["qt_ms"] / np.cbrt(seconds), abs=0.1)
    assert measured["qtc_bazett_ms"] == pytest.approx(measured["qt_ms"] / seconds**0.5, abs=0.1)


def test_a_trace_that_cuts_into_its_first_qrs_still_gives_the_true_interval():
    whole = record(*[(k * 600, {}) for k in range(3)], duration=1800)
    cut = whole.between(measure_ecg(whole)["onset_ms"] + 3, 1800)
    assert each(measure_ecg(cut), "rr_ms") == [600] * 3


def test_a_lone_beat_takes_the_given_interval_or_else_that_of_rest():
    rested, given = measure_ecg(NORMAL), measure_ecg(NORMAL, rr_ms=512)
    assert (rested["rr_ms"], rested["heart_rate_bpm"]) == (1000, None)
    assert rested["qtc_ms"] == rested["qt_ms"]
    assert given["qtc_ms"] == pytest.approx(given["qt_ms"] / 0.8, abs=0.1)


@pytest.mark.parametrize("coupling", [350, 370, 480])
def test_a_wide_premature_beat_is_found_even_on_the_tail_of_the_t_wave(coupling):
    measured = measure_ecg(record((0, {}), (coupling, WIDE), duration=1100))
    first, premature = measured["beats"]
    assert premature["onset_ms"] == pytest.approx(coupling, abs=25)
    assert premature["offset_ms"] == pytest.approx(coupling + 170, abs=6)
    assert premature["t_end_ms"] == pytest.approx(coupling + 450, abs=8)
    assert premature["qrs_axis_deg"] == pytest.approx(-80, abs=3)
    assert (first["qt_ms"] is None) == (coupling < 380)
    assert first["rr_ms"] == 1000


@pytest.mark.parametrize("seed", range(3))
def test_noise_p_waves_hum_and_wander_leave_the_beats_measurable(seed):
    ecg = record(*[(300 + 800 * k, {}) for k in range(4)], duration=3400, step=2)
    t, random = ecg.time_ms, np.random.default_rng(seed)
    p_waves = 0.15 * np.exp(-(((t % 800 - 180) / 25) ** 2))
    rest = p_waves + 0.005 * np.sin(2 * np.pi * t / 20) + 0.05 * np.sin(t / 700 + seed)
    measured = measure_ecg(changed(ecg, lambda lead: lead + rest + random.normal(0, 0.01, len(t))))
    assert_allclose(each(measured, "qrs_ms"), [90] * 4, atol=15)
    assert np.median(each(measured, "qrs_ms")) == pytest.approx(90, abs=8)
    assert_allclose(each(measured, "qt_ms"), [380] * 4, atol=15)


@pytest.mark.parametrize("end", [150, 250, 300, 350, 370])
def test_a_t_wave_that_is_cut_off_has_no_end(end):
    measured = measure_ecg(NORMAL.between(0, end))
    assert measured["qrs_ms"] == measure_ecg(NORMAL)["qrs_ms"]
    assert measured["qt_ms"] is measured["qtc_ms"] is measured["t_axis_deg"] is None
    assert measured["leads"]["II"]["t_mv"] is None
    assert len(measured["beats"]) == 1


def test_complexes_that_are_cut_off_have_no_width_and_the_whole_one_leads():
    measured = measure_ecg(record((-35, {}), (600, {}), (1200, {}), duration=1255))
    assert [width is None for width in each(measured, "qrs_ms")] == [True, False, True]
    assert measured["onset_ms"] == pytest.approx(600, abs=6)


def test_a_fast_record_that_starts_within_a_beat_is_measured_from_the_next():
    measured = measure_ecg(record(*[(400 * k - 35, {"qt": 300}) for k in range(4)], duration=1550))
    assert_allclose(each(measured, "qt_ms")[1:], [300] * 3, atol=10)


def test_a_tachycardia_without_a_baseline_has_a_rate_and_no_qt_or_late_amplitudes():
    measured = measure_ecg(record(*[(400 * k, WIDE) for k in range(8)], duration=3100))
    assert len(measured["beats"]) == 8
    assert measured["heart_rate_bpm"] == pytest.approx(150, rel=0.03)
    assert set(each(measured, "qt_ms")) == {None}
    assert set(measured["beats"][-2]["leads"]["II"].values()) == {None}


T = np.arange(2000.0)


@pytest.mark.parametrize(
    "leads",
    [
        {"I": 0 * T, "II": 0 * T + 1},
        {"I": T * np.nan},
        {"I": T / 1000},
        {"I": np.random.default_rng(0).normal(0, 0.05, len(T))},
        {"I": np.sin(T / 45), "II": np.cos(T / 45)},
        {"I": np.sin(T / 45)},
        {"I": np.ones(1)},
        {},
    ],
    ids=["flat", "gaps", "drift", "noise", "flutter", "flutter in a lead", "a sample", "no lead"],
)
def test_a_trace_without_complexes_gives_no_number(leads):
    samples = max(map(len, leads.values()), default=1)
    measured = measure_ecg(Ecg(T[:samples], leads))
    assert set(measured) == set(measure_ecg(NORMAL))
    assert measured["qrs_ms"] is measured["qt_ms"] is measured["qrs_axis_deg"] is None
    assert all(mv is None for waves in measured["leads"].values() for mv in waves.values())
    json.dumps(measured, allow_nan=False)


def test_real_beats_agree_with_their_cardiologists(shared):
    errors = []
    for line in (shared / "data/ecg/intervals.txt").read_text().splitlines()[1:]:
        name, qrs, qt, _ = line.split()
        (measured,) = measure_ecg(shared / f"data/ecg/{name}.csv")["beats"]
        errors.append([measured["qrs_ms"] - float(qrs), measured["qt_ms"] - float(qt)])
    assert (np.median(np.abs(errors), axis=0) <= [6, 12.5]).all()
    assert (np.abs(errors) <= [24, 50]).all()


def test_left_bundle_branch_block_points_backwards_with_a_discordant_t_wave(shared):
    for path in (shared / "data/ecg").glob("lbbb-*.csv"):
        z = vectorcardiogram(read_ecg(path))["Z"]
        assert z.max() > -2 * z.min()
        assert measure_ecg(path)["qrs_t_angle_deg"] > 120


@pytest.mark.parametrize("axis", range(3))
def test_the_vectorcardiogram_points_the_way_of_the_hearts_vector(axis):
    ecg = Ecg(np.zeros(1), {name: VIEWS[name][[axis]] for name in KORS})
    (vector,) = vectorcardiogram(ecg).samples
    assert vector[axis] > 0.9 * np.linalg.norm(vector)


def test_a_t_wave_that_mirrors_the_qrs_is_at_180_degrees():
    lead = np.interp(T, [0, 40, 90, 200, 290, 380], [0, 1, 0, 0, -0.3, 0])
    ecg = Ecg(T, {name: lead * view.sum() for name, view in VIEWS.items()})
    assert measure_ecg(ecg)["qrs_t_angle_deg"] == pytest.approx(180, abs=0.1)


def test_a_slice_has_no_vectorcardiogram():
    with pytest.raises(InputError, match="lacks I, II"):
        vectorcardiogram(NORMAL.only(CHEST))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no such file"),
        ("", "no line starts with time_ms"),
        ("time_ms,I\n", "rows of 2 numbers"),
        ("time_ms,I\n0,1\n1\n", "line 3 has 1 values.* rows of 2 numbers"),
        ("Beat 1\r\n\r\ntime_ms;I;II\r\n0;1;1\r\n\r\n1;;1\r\n", "line 6 has nothing under I,"),
        ("time_ms,I,I\n0,1,1\n", "a name of its own"),
        ("time_ms,I\n0,one\n", "line 2 has 'one' under I"),
        ("time_ms,I\n1,0\n0,0\n", "line 3 .* must rise"),
        ("time_ms,I\n0,0\n0.002,0\n", "in milliseconds"),
        ("time_ms,I\n0,0\n1e12,0\n", "in milliseconds"),
    ],
)
def test_a_file_that_is_no_ecg_is_refused_with_the_cause(tmp_path, text, cause):
    if text is not None:
        (tmp_path / "beat.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        measure_ecg(tmp_path / "beat.csv")


def test_a_file_from_a_spreadsheet_with_decimal_commas_is_measured(tmp_path):
    rows = [f"{t};{mv}".replace(".", ",") for t, mv in zip(T, NORMAL["II"], strict=False)]
    (tmp_path / "beat.csv").write_text(
        "\r\n".join(["Beat 1", "Time (ms);ii;", *rows, ""]), "utf-8-sig"
    )
    assert measure_ecg(str(tmp_path / "beat.csv")) == measure_ecg(NORMAL.only(["II"]))


@pytest.mark.parametrize("rr_ms", [0, -800, np.nan])
def test_an_impossible_interval_is_refused(rr_ms):
    with pytest.raises(InputError, match="rr_ms"):
        measure_ecg(NORMAL, rr_ms)

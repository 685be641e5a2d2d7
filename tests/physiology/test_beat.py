"""The phantom's ECG in health and disease, against the textbook. A coarse grid keeps the shapes."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import heartorso
from heartorso.case import Case
from heartorso.imaging.segmentation.body.torso import complete_torso

GALLERY = Path(__file__).resolve().parents[2] / "pipelines" / "gallery"
COARSE = {
    "mesh.spacing_mm": 2.4,
    "mesh.coarsest_mm": 20,
    "tissue.model": "monodomain",
    "output.skin": False,
}
QRS, ST, T = (0, 110), (125, 165), (200, np.inf)


@pytest.fixture(scope="module")
def gallery(phantom):
    anatomy = complete_torso(phantom[1])

    @cache
    def simulate(name, duration_ms=None):
        changes = {"time.duration_ms": duration_ms} if duration_ms else {}
        case = Case.read(GALLERY / f"{name}.toml").updated(COARSE | changes)
        return heartorso.simulate(case, anatomy)

    return simulate


@pytest.fixture(scope="module")
def sinus(gallery):
    return gallery("sinus")


def peak(wave):
    return wave[np.abs(wave).argmax()]


def of_leads(result, key):
    return {name: lead[key] for name, lead in result.summary["ecg"]["leads"].items()}


@pytest.mark.parametrize("path", sorted(GALLERY.glob("*.toml")), ids=lambda path: path.stem)
def test_each_condition_has_a_case_and_a_picture_in_the_manual(path):
    Case.read(path).require_files()
    root, picture = GALLERY.parents[1], f"images/gallery/{path.stem}.png"
    assert (root / picture).is_file()
    assert picture in (root / "docs" / "disease.md").read_text()


def test_sinus_beat_activates_the_whole_wall_within_a_normal_qrs(sinus):
    assert 60 < sinus.isochrones.activation_ms.max() < 115


def test_qrs_points_left_and_down_and_turns_from_v1_to_v6(sinus):
    qrs = sinus.ecg.between(*QRS)
    assert all(peak(qrs[name]) > 0.3 for name in ("I", "II", "aVF", "V5", "V6"))
    assert all(peak(qrs[name]) < -0.3 for name in ("aVR", "V1", "V2"))
    assert qrs["V1"].argmax() < qrs["V1"].argmin()


def test_st_is_level_t_is_upright_and_the_trace_returns_to_zero(sinus):
    ecg = sinus.ecg
    assert all(peak(ecg.between(*T)[name]) > 0.1 for name in ("I", "II", "V3", "V4", "V5", "V6"))
    assert np.abs(ecg.between(*ST).samples).max() < 0.15
    assert max(abs(lead[-1]) for lead in ecg.values()) < 0.001


@pytest.mark.parametrize(("rhythm", "late_in_v1"), [("lbbb", -1), ("rbbb", 1)])
def test_block_is_wide_and_ends_towards_its_own_side_with_an_opposite_t(
    gallery, rhythm, late_in_v1
):
    result = gallery(rhythm)
    late = result.ecg.between(70, 120)
    assert 120 < result.isochrones.activation_ms.max() < 200
    assert np.sign(late["V1"].mean()) == late_in_v1
    assert np.sign(late["V6"].mean()) == -late_in_v1
    assert np.sign(peak(result.ecg.between(*T)["V1"])) == -late_in_v1


@pytest.fixture(scope="module")
def block_axes_deg(gallery):
    return {name: gallery(name, 220).summary["ecg"]["qrs_axis_deg"] for name in ("lafb", "lpfb")}


def test_fascicular_blocks_turn_the_axis_in_opposite_ways(block_axes_deg, sinus):
    normal = sinus.summary["ecg"]["qrs_axis_deg"]
    assert block_axes_deg["lafb"] < min(normal - 30, 0)
    assert block_axes_deg["lpfb"] > normal + 10


def test_an_anterior_fascicular_block_meets_the_clinical_definition(block_axes_deg):
    assert block_axes_deg["lafb"] <= -45


def test_lad_ischaemia_lifts_st_from_v2_to_v4_above_a_level_diastole(gallery, sinus):
    result = gallery("ischaemia_lad")
    st, normal = of_leads(result, "st_mv"), of_leads(sinus, "st_mv")
    assert all(st[name] - max(normal[name], 0) >= 0.1 for name in ("V2", "V3", "V4"))
    assert np.abs(result.ecg.samples[[0, -1]]).max() < 0.001


def test_rca_ischaemia_lifts_the_inferior_leads_and_depresses_avl(gallery):
    st = of_leads(gallery("ischaemia_rca", 220), "st_mv")
    assert all(st[name] >= 0.1 for name in ("II", "III", "aVF"))
    assert st["aVL"] <= -0.05


def test_anterior_scar_lowers_the_r_wave_and_inverts_the_t_wave_from_v2_to_v4(gallery, sinus):
    scarred, names = gallery("scar_anterior"), ("V2", "V3", "V4")
    assert all(of_leads(scarred, "r_mv")[n] < 0.7 * of_leads(sinus, "r_mv")[n] for n in names)
    t_mv = of_leads(scarred, "t_mv")
    assert all(t_mv[n] < 0 < 0.1 < of_leads(sinus, "t_mv")[n] for n in names)
    assert max(t_mv[n] for n in names) < -0.1


@pytest.mark.xfail(strict=True, reason="a small r wave is left, where patients have a QS complex")
def test_anterior_scar_takes_the_r_wave_from_v2_and_v3(gallery, sinus):
    r, normal = of_leads(gallery("scar_anterior"), "r_mv"), of_leads(sinus, "r_mv")
    assert all(r[name] < 0.05 < 0.15 < normal[name] for name in ("V2", "V3"))


def test_rv_apical_pacing_is_wide_and_superior(gallery):
    measured = gallery("rv_apex_pacing", 300).summary["ecg"]
    assert 140 < measured["qrs_ms"] < 220
    assert -120 < measured["qrs_axis_deg"] < -30


def test_biventricular_pacing_narrows_a_left_block(gallery):
    block, paced = gallery("lbbb"), gallery("biventricular_pacing")
    assert paced.summary["ecg"]["qrs_ms"] < block.summary["ecg"]["qrs_ms"] - 20


@pytest.mark.slow
def test_faster_rate_shortens_qt_and_keeps_qtc(gallery, sinus):
    fast, rested = gallery("tachycardia", 500).summary["ecg"], sinus.summary["ecg"]
    assert fast["qt_ms"] < rested["qt_ms"] - 30
    assert fast["qtc_ms"] == pytest.approx(rested["qtc_ms"], rel=0.1)


@pytest.mark.slow
def test_premature_beat_starts_reentry_around_the_scars(gallery):
    times = gallery("reentry", 2200).isochrones
    assert times.beats >= 4
    last_stimulus_ms = 490
    assert np.nanmax(times.beat(-1).activation_ms) > last_stimulus_ms + 1000

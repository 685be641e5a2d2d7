"""Whole beats of the 3D phantom, against the textbook. A front keeps its speed on a coarse grid."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import heartorso
from heartorso import Case, InputError
from heartorso.imaging.segmentation.body.torso import complete_torso

GALLERY = Path(__file__).parents[3] / "pipelines" / "gallery"
COARSE = {"mesh.spacing_mm": 2.4, "mesh.coarsest_mm": 20, "tissue.model": "eikonal"}


@pytest.fixture(scope="module")
def gallery(phantom):
    anatomy = complete_torso(phantom[1])

    @cache
    def simulate(name, *changes):
        case = Case.read(GALLERY / f"{name}.toml").updated(COARSE | dict(changes))
        return heartorso.simulate(case, anatomy)

    return simulate


@pytest.mark.parametrize(
    "cell", ["mitchell-schaeffer", pytest.param("ten-tusscher-2006", marks=pytest.mark.slow)]
)
def test_a_sinus_beat_is_normal_with_simple_and_with_ionic_cells(gallery, cell):
    result = gallery("sinus", ("tissue.cell", cell))
    ecg, measured = result.ecg.between(0, np.inf), result.summary["ecg"]
    assert np.isfinite(result.isochrones.apd_ms).all()
    assert 70 <= measured["qrs_ms"] <= 110 and 320 <= measured["qt_ms"] <= 440
    assert -30 <= measured["qrs_axis_deg"] <= 90
    assert -ecg["V1"][:110].min() > ecg["V1"][:110].max()
    assert all(ecg[lead][200:].max() > -ecg[lead][200:].min() for lead in ("I", "II", "V5"))
    assert np.abs(ecg.samples[-1]).max() < 0.01


@pytest.mark.slow
def test_cells_that_cannot_fire_take_the_ecg_no_further_from_the_monodomain_one():
    image = GALLERY.parents[1] / "images" / "phantom_slice.nii.gz"
    model = heartorso.prepare(Case(geometry={"image": image}, time={"duration_ms": 150}))
    passive = {"site": "lv-lateral", "radius_mm": 20, "cell_parameters": {"tau_in_ms": 5}}

    def error(regions):
        eikonal, full = (
            model.simulate({"region": regions, "tissue.model": name}).ecg.samples
            for name in ("eikonal", "monodomain")
        )
        return np.linalg.norm(eikonal - full) / np.linalg.norm(full)

    assert error([passive]) < 1.1 * error([])


def test_a_left_block_is_wide_with_an_opposite_t_and_needs_no_new_lead_fields(gallery):
    gallery("sinus")
    block = gallery("lbbb")
    assert block.summary["ecg"]["qrs_ms"] >= 120
    qrs, t_wave = block.ecg.between(0, 150), block.ecg.between(250, 900)
    assert qrs["V6"].sum() > 0
    assert all(qrs[lead].sum() < 0 < t_wave[lead].sum() for lead in ("V1", "V2", "V3"))
    assert {"operators", "lead_fields"} <= set(block.summary["reused"])


@pytest.mark.xfail(strict=True, reason="in the upright phantom, that T wave only becomes flat")
def test_a_left_block_inverts_the_t_wave_in_v6(gallery):
    assert gallery("lbbb").ecg.between(250, 900)["V6"].min() < -0.1


def test_ischaemia_lifts_st_over_its_own_territory(gallery):
    lad, rca = (gallery(f"ischaemia_{artery}").ecg.at(145) for artery in ("lad", "rca"))
    assert lad["V3"] > 0.2 and rca["III"] > 0.1 > lad["III"]


def test_a_fast_heart_repeats_one_beat(gallery):
    ecg = gallery("tachycardia", ("time.duration_ms", 1000)).ecg.samples
    assert np.linalg.norm(ecg[500:1000] - ecg[:500]) < 0.1 * np.linalg.norm(ecg[:500])


def test_the_premature_beat_that_starts_reentry_is_refused(gallery):
    with pytest.raises(InputError, match=r"At 490 ms, stimulus\[0\].*re-entry.*monodomain"):
        gallery("reentry")

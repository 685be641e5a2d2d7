import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import heartorso

PIPELINES = Path(__file__).resolve().parents[2] / "pipelines"
COSTLY_CASES = {
    "adaptive_slice": {"mesh.tolerance": 0.3, "mesh.remesh_ms": 90, "time.duration_ms": 90}
    | {"tissue.model": "monodomain", "output.electrodes": "none", "time.step_ms": 0.25},
    "contraction": {"time.duration_ms": 110, "activation.run_in_ms": 0, "output.extras": []},
    "disc": {"mesh.spacing_mm": 1.5},
    "niederer": {"mesh.spacing_mm": 0.5, "time.duration_ms": 75},
    "rioux_plain": {"mesh.spacing_mm": 0.8, "time.duration_ms": 130},
}
"""These run coarse, and only until all the tissue has fired."""
SLOW_CASES = {"adaptive_slice", "disc", "niederer", "rioux_plain"}
CHEST_LEADS = ["V1", "V2", "V3", "V4", "V5", "V6"]


def example(path):
    marks = [pytest.mark.slow] if path.stem in SLOW_CASES else []
    return pytest.param(path, id=path.stem, marks=marks)


def score(shared, tool, *arguments):
    command = [sys.executable, shared / "tools" / tool, *arguments]
    output = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return json.loads(output.splitlines()[-1])


@pytest.mark.parametrize(
    ("scan", "settings"),
    [("lidc-0001/dicom", []), ("lidc-0005/ct.nii.gz", ["output.skin=false"])],
)
@pytest.mark.slow
def test_a_real_scan_gives_the_right_heart_and_a_normal_ecg(scan, settings, shared, tmp_path):
    path = shared / "data" / "ct" / scan
    result = heartorso.run(heartorso.Case.read(path, settings))
    result.save(tmp_path)
    assert result.summary["kernel"] == "compiled"
    assert np.isfinite(result.isochrones.repolarisation_ms).all()
    assert score(shared, "score_anatomy.py", tmp_path, path.parent)["missed"] == []
    assert score(shared, "score_ecg.py", tmp_path / "ecg.csv")["met"] >= 11
    if not settings:
        quick = heartorso.run(result.case.updated({"tissue.model": "eikonal"})).ecg
        assert np.corrcoef(quick.samples.ravel(), result.ecg.samples.ravel())[0, 1] > 0.97


def test_a_real_slice_gives_the_chest_leads(shared):
    result = heartorso.run(shared / "data" / "slices" / "lidc-0001.dcm")
    assert list(result.ecg) == CHEST_LEADS
    assert np.isfinite(result.isochrones.activation_ms).all()
    assert -result.ecg["V1"].min() > result.ecg["V1"][:100].max()


@pytest.mark.slow
def test_the_script_of_the_stages_shows_that_a_block_delays_the_beat(tmp_path):
    runpy.run_path(str(PIPELINES / "image_to_ecg.py"))["main"](folder=tmp_path)
    sinus, block = (heartorso.load(tmp_path / rhythm) for rhythm in ("sinus", "lbbb"))
    assert list(sinus.ecg) == CHEST_LEADS
    assert block.isochrones.activation_ms.max() > sinus.isochrones.activation_ms.max() + 30
    assert max(abs(lead[[0, -1]]).max() for lead in sinus.ecg.values()) < 1e-3


HEALTHY_CASES = [path for path in sorted(PIPELINES.glob("cases/*.toml")) if path.stem != "scar_vt"]


def test_the_example_of_a_scarred_heart_has_its_files():
    heartorso.Case.read(PIPELINES / "cases" / "scar_vt.toml").require_files()


@pytest.mark.parametrize("case", list(map(example, HEALTHY_CASES)))
def test_in_every_healthy_example_case_all_the_tissue_fires_and_recovers(case):
    if quick := COSTLY_CASES.get(case.stem):
        times = heartorso.run(heartorso.Case.read(case).updated(quick)).isochrones
        assert np.isfinite(times.activation_ms).all()
    else:
        assert np.isfinite(heartorso.run(case).isochrones.apd_ms).all()


def test_every_public_name_can_be_imported():
    assert all(callable(getattr(heartorso, name)) for name in heartorso.__all__)
    with pytest.raises(AttributeError):
        _ = heartorso.discretise


@pytest.mark.parametrize(
    "changes",
    [{"time.step_ms": 1e-9}, {"output.fields_every_ms": 1e-9}, {"time.duration_ms": 1e12}],
)
def test_a_run_that_could_never_finish_is_refused(changes):
    with pytest.raises(heartorso.InputError, match=r"time\.duration_ms"):
        heartorso.run(heartorso.Case(geometry={"box_mm": [5]}).updated(changes))

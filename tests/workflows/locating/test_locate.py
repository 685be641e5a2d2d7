"""`locate` finds the site of a beat that another model made, names it, and owns up to a failure."""

import json
import re

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import heartorso
from heartorso import Case, Ecg, InputError
from heartorso.case import Stimulus
from heartorso.cli.commands import app
from heartorso.imaging.segmentation.body.torso import complete_torso
from heartorso.physiology.regions import locate as place_of
from heartorso.results.writers.ecg import write_ecg
from heartorso.workflows.fitting.observation import Observation
from heartorso.workflows.fitting.origins import CLOCK_MS, match
from heartorso.workflows.locating.likelihood import centre_and_radius
from heartorso.workflows.locating.site_names import site_name


@pytest.fixture(scope="module")
def model(phantom):
    settings = {"mesh.spacing_mm": 2.4, "mesh.coarsest_mm": 20, "output.skin": False}
    case = Case.for_scan("unread.nii").updated(settings | {"tissue.model": "eikonal"})
    return heartorso.prepare(case, complete_torso(phantom[1]))


def test_a_match_recovers_the_delay_and_the_stretch_whatever_the_gain(recorder):
    beat, times_ms = recorder.ecg(CLOCK_MS, [], [0]), np.arange(-50.0, 400)
    slower = Ecg(
        times_ms, {n: 1.4 * np.interp((times_ms + 10) / 1.16, CLOCK_MS, beat[n]) for n in beat}
    )
    found = match(beat.samples.T, Observation.of(slower, list(beat), 160, 170, 0.01))
    assert (found.stretch, found.shift_ms) == pytest.approx((1.16, -10), abs=0.01)
    assert found.correlation == pytest.approx(1, abs=1e-3)


def test_the_radius_of_a_normal_likelihood_is_that_of_its_ninetieth_centile():
    sites = np.mgrid[-30:31:3, -30:31:3, -30:31:3].reshape(3, -1).T
    centre, radius_mm = centre_and_radius(sites, np.exp(-np.sum((sites - 3) ** 2, 1) / (2 * 6**2)))
    assert sites[centre].tolist() == [3, 3, 3]
    assert radius_mm == pytest.approx(2.5 * 6, rel=0.04)


def test_a_model_without_an_ecg_is_refused(recorder):
    cable = heartorso.prepare(Case(geometry={"box_mm": [6]}, stimulus=[{"box_mm": [[0], [2]]}]))
    with pytest.raises(InputError, match="this model has no ECG"):
        heartorso.locate(cable, recorder.ecg(np.arange(800.0), [], [250]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "name"),
    [
        ("rv-apex", "RV apex"),
        ("rvot", "RV outflow tract"),
        ("lvot", "LV outflow tract"),
        ("lv-lateral", "lateral .*epicardial"),
    ],
)
def test_a_pacing_site_is_called_by_its_own_name(model, site, name):
    ventricles = model.heart.ventricles
    point_mm = place_of(Stimulus(site=site), ventricles, {}).bounds.mean(axis=0)
    assert re.search(name, site_name(ventricles, point_mm))


@pytest.mark.slow
def test_the_command_finds_a_beat_of_another_heart(model, tmp_path, monkeypatch):
    point_mm = model.coordinates.locate([0, 0.1, 0.2, 0.55])
    other = {"tissue.helix_deg": [45, -75], "tissue.speed_m_per_s": [0.55, 0.3]}
    other |= {"activation.rhythm": "paced", "output.electrode_shift_mm.chest": [0, 0, 12]}
    stimulus = {"centre_mm": point_mm.tolist(), "radius_mm": 4, "start_ms": 60}
    ecg = model.simulate(other | {"stimulus": [stimulus], "time.duration_ms": 320}).ecg
    write_ecg(Ecg(ecg.time_ms, {**ecg, "V4": 0 * ecg["V4"]}), source := tmp_path / "Quixote.csv")
    source.write_text("Patient: Quixote\n" + source.read_text())
    (scan := tmp_path / "scan.nii").touch()
    monkeypatch.setattr("heartorso.cli.locating.prepare", lambda case, progress: model)

    command = ["locate", str(scan), "--ecg", str(source), "-o", str(out := tmp_path / "out")]
    done = CliRunner().invoke(app, command)
    assert done.exit_code == 0, done.output
    found = json.loads((out / "origin.json").read_text())
    assert np.linalg.norm(found["point_mm"] - point_mm) < min(found["radius_mm"], 8)
    assert found["radius_mm"] < 15
    assert "infer" in found["site"]
    assert "V4" not in found["leads"]
    assert not found["is_poor_match"]
    mapped = meshio.read(out / "match.vtu")
    assert np.linalg.norm(mapped.points[mapped.point_data["match"].argmax()] - point_mm) < 10
    assert mapped.point_data["match"].min() < 0.5
    assert not any(b"Quixote" in file.read_bytes() for file in out.iterdir())
    assert "--overwrite" in CliRunner().invoke(app, command).output


@pytest.mark.slow
def test_a_beat_that_no_heart_could_give_is_said_first_to_match_poorly(model, recorder):
    """Its chest leads point against its limb leads, which no check of a wide beat can fault."""
    ecg = recorder.ecg(np.arange(800.0), [], [250])
    jumbled = Ecg(ecg.time_ms, {name: (-1 if name[0] == "V" else 1) * ecg[name] for name in ecg})
    origin = heartorso.locate(model, jumbled)
    assert origin.summary["warnings"][0].startswith("No site explains")
    assert repr(origin).startswith("<Origin: No site explains")

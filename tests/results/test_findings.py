import json
import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import heartorso
from heartorso import Ecg, Fit
from heartorso.results import save
from heartorso.results.contents import result_files
from heartorso.results.report.fitted_values import value_groups
from heartorso.results.report.result import write_report


def test_the_recorded_beat_keeps_the_models_leads_at_whole_milliseconds(fitted, findings_of):
    time_ms = np.arange(-20, 400) + 0.25
    recorded = Ecg(time_ms, {"Quixote": time_ms, "V1": time_ms / 100, "I": 0 * time_ms})
    beat = Fit.of(fitted.result, findings_of(fitted.result, recorded=recorded)).recorded
    assert list(beat) == ["I", "V1"] and beat.time_ms.tolist() == list(range(-19, 400))
    assert beat["V1"] == pytest.approx(beat.time_ms / 100)


def test_the_file_of_a_fit_tells_fitted_derived_and_hidden_leads_apart(fit_folder):
    saved = json.loads((fit_folder / "fit.json").read_text("utf-8"))
    roles = {name: lead["role"] for name, lead in saved["leads"].items()}
    assert [roles[name] for name in ("II", "aVF", "V3")] == ["fitted", "derived", "hidden"]
    assert "V6" not in roles and saved["pattern"] == "lbbb"
    assert saved["hidden_error"] == pytest.approx(1 - 1 / 1.25, abs=0.002)


def test_the_image_of_the_uncertainty_lies_on_that_of_the_activation(fitted, fit_folder):
    sd, times = (nibabel.load(fit_folder / f"activation{end}.nii.gz") for end in ("_sd", ""))
    assert np.array_equal(sd.affine, times.affine)
    assert np.array_equal(np.isnan(sd.get_fdata()), np.isnan(times.get_fdata()))
    assert np.nanmax(sd.get_fdata()) == pytest.approx(np.nanmax(fitted.activation_sd_ms))


def test_a_loaded_fit_is_saved_over_itself_and_loses_nothing(
    fitted, fit_folder, tmp_path, monkeypatch
):
    folder = shutil.copytree(fit_folder, tmp_path / "fit")
    loaded = heartorso.load(folder)
    assert (loaded.fit.values, loaded.fit.patterns) == (fitted.values, fitted.patterns)
    assert loaded.summary["warnings"] == ["V3 is flat."]
    np.testing.assert_allclose(loaded.fit.activation_sd_ms, fitted.activation_sd_ms, rtol=1e-6)
    (folder / "fit.json").write_text("my own notes")
    monkeypatch.setattr(save, "write_figures", lambda *_: {})
    loaded.save(folder, overwrite=True)
    assert (folder / "fit.kept.json").read_text() == "my own notes"
    for name in ("fit.json", "recorded.csv", "activation_sd.nii.gz"):
        assert (folder / name).read_bytes() == (fit_folder / name).read_bytes()


def test_a_run_that_replaces_a_fit_leaves_none_of_its_files(box_result, fit_folder, tmp_path):
    folder = shutil.copytree(fit_folder, tmp_path / "fit")
    names = ["fit.json", "fit.png", "recorded.csv", "activation_sd.nii.gz", "activation_sd.png"]
    assert result_files(folder, names) == names
    box_result([4]).save(folder, overwrite=True)
    assert not result_files(folder, names) and heartorso.load(folder).fit is None


def test_values_are_grouped_by_branch_and_placed_against_their_normal_ranges(fitted):
    speed, site = value_groups(fitted.values, fitted.case)
    assert (speed.title, speed.unusual, speed.rows[0].value) == ("Conduction", 1, "1.50 ± 0.10 ×")
    assert (site.title, site.unusual) == ("Sites of the left septal fascicle", 0)
    assert (site.rows[0].at, site.rows[0].spread, speed.rows[0].at) == (50, (45, 55), 95)


def test_an_unexplained_recording_is_the_title_of_the_report_and_of_the_paper(fitted, tmp_path):
    fit = Fit.of(fitted.result, replace(fitted.result.fit, explained=False))
    write_report(fit.result, tmp_path)
    assert "<h1>The model does not explain" in (tmp_path / "report.html").read_text("utf-8")
    texts = [text.get_text() for text in fit.plot_ecg().axes[0].texts]
    assert any(text.startswith("NOT EXPLAINED") and "(V3 hidden)" in text for text in texts)

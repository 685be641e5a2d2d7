"""Replacing a result loses nothing of the user's, and leaves nothing of the old result."""

import os
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import heartorso
from heartorso import Case, InputError
from heartorso.cli.commands import app
from heartorso.results import edits, save
from heartorso.results.claims import claim_folder
from heartorso.results.edits import CHECKSUMS
from heartorso.results.exports import EXPORT_FILES
from heartorso.results.folder import write_folder
from heartorso.results.writers import isochrone_export
from heartorso.runtime.context import silent

CABLE = """
geometry.box_mm = [10]
mesh.spacing_mm = 0.25
time.duration_ms = 25
solver.kernel = "scipy"
stimulus = [{ box_mm = [[0], [1.5]] }]
"""
CASE, NOTE = Path("out/case.toml"), "# The speed is from Table 2.\n"


def command(*words):
    outcome = CliRunner().invoke(app, words, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.stderr
    return outcome


def overwrite(source, *settings):
    return command("run", str(source), *settings, "-o", "out", "--overwrite")


def kept():
    return {path.name: path.read_bytes() for path in Path("out").rglob("*.kept*")}


def export(folder):
    def write(into):
        for name in "activation.nii.gz", "isochrones.svg", "isochrones.json":
            (into / name).write_text("old")

    write_folder(Path(folder), [write], silent, EXPORT_FILES)


@pytest.fixture(autouse=True)
def result(tmp_path, monkeypatch):
    """Without its pictures, which take longer than all the rest."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(save, "write_figures", lambda *_: {})
    monkeypatch.setattr(save, "write_report", lambda _, into, *__: (into / "report.html").touch())
    monkeypatch.setattr(isochrone_export, "_write_figure", lambda *_: None)
    Path("cable.toml").write_text(CABLE)
    command("run", "cable.toml", "-o", "out")


def test_an_edited_case_stays_in_place_until_other_settings_replace_it():
    edited = NOTE + CASE.read_text().replace("duration_ms = 25", "duration_ms = 20")
    CASE.write_text(edited)
    for _ in range(2):
        overwrite(CASE)
        assert CASE.read_text() == edited and not kept()
    assert heartorso.load("out").case.time.duration_ms == 20
    assert "case.kept.toml" in overwrite(CASE, "--set", "time.duration_ms=15").stderr
    assert heartorso.load("out").case.time.duration_ms == 15
    overwrite("cable.toml")
    assert kept() == {"case.kept.toml": edited.encode()}


def test_every_edit_is_kept_even_if_it_cannot_be_read_and_in_a_copied_folder():
    CASE.write_bytes(b"first \xff")
    Path("out/labels.nii.gz").write_bytes(b"corrected")
    shutil.copytree(Path("out").rename("original"), "out", copy_function=shutil.copyfile)
    overwrite("cable.toml")
    CASE.write_text("second")
    command("segment", "cable.toml", "-o", "out", "--overwrite")
    expected = {"case.kept.toml": b"first \xff", "case.kept2.toml": b"second"}
    assert kept() == expected | {"labels.kept.nii.gz": b"corrected"}


def test_any_edited_or_added_file_is_kept_whatever_its_kind_and_size(monkeypatch):
    monkeypatch.setattr(edits, "MAX_DIGESTED_BYTES", 2000)
    shutil.rmtree("out")
    overwrite("cable.toml")
    mine = {"heart.vtu": b"arrays" * 999, "beat.gif": b"mine", "levelsets/myocardium.nii.gz": b"."}
    for name, content in mine.items():
        Path("out", name).write_bytes(content)
    overwrite("cable.toml")
    names = "heart.kept.vtu", "beat.kept.gif", "levelsets-myocardium.kept.nii.gz"
    assert kept() == dict(zip(names, mine.values(), strict=True))


def test_a_result_without_checksums_keeps_its_case_and_what_is_newer_than_its_summary():
    Path("out", CHECKSUMS).unlink()
    before, labels = CASE.read_bytes(), Path("out/labels.nii.gz")
    labels.write_bytes(b"corrected")
    os.utime(labels, (0, labels.stat().st_mtime + 60))
    overwrite(CASE, "--set", "time.duration_ms=15")
    assert kept() == {"case.kept.toml": before, "labels.kept.nii.gz": b"corrected"}


def test_exports_go_with_their_result_but_the_users_files_in_them_stay():
    command("isochrones", "out")
    export("out/paper")
    Path("out/paper/caption.txt").write_text("mine")
    Path("out/paper/isochrones.svg").write_text("annotated")
    command("run", "cable.toml", "-o", "out/inner")
    export("out/inner/maps")
    overwrite("cable.toml", "--set", "tissue.speed_m_per_s=[0.5,0.3]")
    assert not Path("out/isochrones-activation").exists()
    assert {p.name for p in Path("out/paper").iterdir()} == {"caption.txt", "isochrones.kept.svg"}
    assert Path("out/inner/maps/isochrones.json").exists()


def test_a_result_that_is_saved_keeps_its_own_exports():
    export("out/old")
    heartorso.load("out").save("out", overwrite=True)
    assert Path("out/old").exists()
    result = heartorso.run("cable.toml")
    result.export_isochrones("out/new")
    result.save("out", overwrite=True)
    assert Path("out/new/isochrones.json").exists() and not Path("out/old").exists()


@pytest.mark.parametrize("name", ["levelsets", "maps/activation.nii.gz", "../link"])
def test_an_input_that_would_be_replaced_is_refused(name):
    export("out/maps")
    Path("link").symlink_to("out/labels.nii.gz")
    case = Case(geometry={"labels": Path("out", name)})
    with pytest.raises(InputError, match="is an input"), claim_folder(Path("out"), case, True):
        pass

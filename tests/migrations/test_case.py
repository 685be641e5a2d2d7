import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from heartorso import Case, InputError, run, run_cohort
from heartorso.case import Activation
from heartorso.cli.commands import app
from heartorso.migrations.case import OTHER_SITES
from heartorso.physiology.tissue_properties import TissueProperties

STORED = Path(__file__).parents[1] / "stored"
CABLE = """geometry.box_mm = [6]
time.duration_ms = 3
stimulus = [{ box_mm = [[0], [2]] }]
"""
FIVE = [f"activation.sites.{name}.delay_ms = 1" for name in OTHER_SITES]
FORMER, DEFAULT = Activation(tree="direct").sites.lv_lateral, Activation().sites.lv_lateral


def written(path, version, *lines):
    path.write_text("\n".join([f"format_version = {version}" * bool(version), *lines]))
    return path


def lateral(case):
    return case.activation.sites.lv_lateral


@pytest.mark.parametrize(
    ("version", "listed", "site", "warns"),
    [
        (None, FIVE, False, True),
        (1, FIVE, False, False),
        (2, FIVE, DEFAULT, False),
        (None, FIVE[:4], DEFAULT, False),
        (None, [*FIVE, "activation.sites.lv_lateral.delay_ms = 15"], FORMER, True),
        (1, [], FORMER, False),
        (None, [], DEFAULT, False),
        (2, ["activation.sites.lv_lateral = false"], False, False),
    ],
)
def test_five_sites_remove_the_sixth_only_in_format_1(tmp_path, version, listed, site, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        case = Case.read(written(tmp_path / "a.toml", version, CABLE, *listed))
    assert lateral(case) == site == lateral(case.updated({"mesh.spacing_mm": 2}))
    assert ["write format_version = 2" in str(each.message) for each in caught] == [True] * warns
    assert Case.read(written(tmp_path / "b.toml", None, case.to_toml(tmp_path))) == case


def test_settings_and_dictionaries_have_the_present_meaning(tmp_path):
    assert lateral(Case.read(written(tmp_path / "a.toml", 1, CABLE), FIVE)) == FORMER
    tables = tomllib.loads("\n".join([CABLE, *FIVE]))
    assert lateral(Case(format_version=1, **tables)) is False
    assert lateral(Case(**tables)) == DEFAULT


def test_a_stored_sinus_beat_gives_the_leads_that_it_gave():
    """Release 0.2.0 gave these leads, on a grid so fine that its own error hardly counts."""
    stored = np.loadtxt(STORED / "sinus-1" / "ecg.csv", delimiter=",", skiprows=1)[:, 1:]
    again = run(STORED / "sinus-1" / "case.toml").ecg.samples
    assert np.linalg.norm(again - stored) < 0.01 * np.linalg.norm(stored)


def test_a_stored_case_can_be_given_the_present_tree():
    case = Case.read(STORED / "result-1" / "case.toml", ["activation.tree=grown"], need_files=False)
    assert case.activation.sites == Activation().sites
    assert case.activation.branches == Activation().branches


def test_a_key_of_the_removed_site_brings_it_back(tmp_path):
    file = written(tmp_path / "a.toml", 1, CABLE, *FIVE)
    assert lateral(Case.read(file, ["activation.sites.lv_lateral.delay_ms=15"])) == FORMER


@pytest.mark.parametrize(
    ("setting", "message"),
    [("=true", " is true, but must be a table or false"), (".apicobasal=2", ".apicobasal is 2")],
)
def test_a_bad_lateral_site_is_named(tmp_path, setting, message):
    with pytest.raises(InputError, match=f"^activation.sites.lv_lateral{message}"):
        Case.read(written(tmp_path / "a.toml", 2, CABLE), [f"activation.sites.lv_lateral{setting}"])


@pytest.mark.parametrize(
    ("file", "site"),
    [
        ("result-1-early/case.toml", False),
        ("result-1/case.toml", FORMER),
        ("case-2/case.toml", False),
    ],
)
def test_stored_cases_keep_their_sites(file, site):
    assert lateral(Case.read(STORED / file, need_files=False)) == site


def test_the_command_says_how_to_state_what_is_meant(tmp_path):
    file = written(tmp_path / "a.toml", None, CABLE, *FIVE)
    said = CliRunner().invoke(app, ["segment", str(file), "-o", str(tmp_path / "out")]).stderr
    assert f"Warning: {file}: activation.sites lists the sites of format 1" in said


@pytest.mark.parametrize(
    ("case_version", "cohort_version", "in_case", "site", "warns"),
    [
        (None, None, 0, False, True),
        (None, None, 3, False, True),
        (None, 1, 0, False, False),
        (None, 2, 3, DEFAULT, False),
        (None, 2, 5, False, True),
        (2, None, 5, DEFAULT, False),
    ],
)
def test_a_cohort_reads_its_own_keys_and_its_cases_each_in_their_format(
    tmp_path, monkeypatch, case_version, cohort_version, in_case, site, warns
):
    for picture in ("write_overview", "write_contact_sheet"):
        monkeypatch.setattr(f"heartorso.workflows.cohort.running.{picture}", lambda *_: None)
    written(tmp_path / "a.toml", case_version, CABLE, *FIVE[:in_case])
    lines = 'inputs = "a.toml"', "[set]", *FIVE[in_case:]
    file = written(tmp_path / "cohort.toml", cohort_version, *lines)
    cohort = run_cohort(file, tmp_path / "out", workers=0, light=True)
    assert lateral(Case.read(cohort.folder / "scan-001" / "case.toml")) == site
    assert ["activation.sites" in text for text in cohort.warnings] == [True] * warns


SLOW = "tissue.cell_parameters.tau_in_ms = 0.5"
TUNED = "tissue.cell_parameters = { tau_in_ms = 0.5, tau_out_ms = 6, tau_open_ms = 120, \
tau_close_ms = 150, u_gate = 0.13 }"
TUNED_CABLE = """initial = [{ box_mm = [[0], [2]], state = { u = 0.9 } }]
output = { fields_every_ms = 1, early_fields = { every_ms = 0.5, until_ms = 2 } }"""


def speed(case):
    return TissueProperties.of(case.tissue).speed_m_per_s[0]


@pytest.mark.parametrize(
    ("version", "lines", "is_kept", "warns"),
    [
        (1, [SLOW], True, True),
        (1, [TUNED], True, False),
        (1, ["tissue.cell_parameters.tau_close_ms = 100"], True, False),
        (None, [TUNED, TUNED_CABLE], True, False),
        (None, [SLOW], False, False),
        (None, [TUNED], False, True),
        (2, [TUNED, TUNED_CABLE], False, False),
    ],
)
def test_what_was_stored_keeps_its_speed_and_what_was_typed_slows(
    tmp_path, version, lines, is_kept, warns
):
    with warnings.catch_warnings(record=True, action="always") as caught:
        case = Case.read(written(tmp_path / "a.toml", version, CABLE, *lines))
    assert speed(case) == (pytest.approx(0.6) if is_kept else pytest.approx(0.4, abs=0.02))
    assert ["reference_parameters" in str(each.message) for each in caught] == [True] * warns
    assert Case.read(written(tmp_path / "b.toml", None, case.to_toml(tmp_path))) == case


@pytest.mark.parametrize("folder", ["result-1-early", "result-1"])
def test_a_stored_result_keeps_its_speed_until_its_cells_are_changed(folder):
    case = Case.read(STORED / folder / "case.toml", need_files=False)
    assert speed(case) == pytest.approx(0.6)
    assert speed(case.updated({"tissue.cell_parameters.tau_in_ms": 0.5})) < 0.42


def test_a_stored_region_keeps_its_speed(tmp_path):
    region = "[[region]]\nbox_mm = [[3], [6]]\nspeed_m_per_s = [0.4, 0.2]"
    file = written(tmp_path / "a.toml", 1, CABLE, SLOW, region, "cell_parameters.tau_out_ms = 9")
    with pytest.warns(match="do not change the conduction velocity"):
        case = Case.read(file)
    inside = TissueProperties.of(case.tissue).changed_by(case.region[0], "region")
    assert inside.speed_m_per_s == pytest.approx([0.4, 0.2, 0.2])


def test_a_cohort_without_a_version_slows_the_cells_of_a_stored_case(tmp_path, monkeypatch):
    for picture in ("write_overview", "write_contact_sheet"):
        monkeypatch.setattr(f"heartorso.workflows.cohort.running.{picture}", lambda *_: None)
    written(tmp_path / "a.toml", 1, CABLE)
    file = written(tmp_path / "cohort.toml", None, 'inputs = "a.toml"', "[set]", SLOW)
    cohort = run_cohort(file, tmp_path / "out", workers=0, light=True)
    assert speed(Case.read(cohort.folder / "scan-001" / "case.toml")) < 0.42

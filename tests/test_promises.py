"""What earlier versions offered still works, and what they wrote still opens."""

import inspect
import json
import re
import runpy
import shutil
import tomllib
from functools import cached_property
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import heartorso
from heartorso import Case, InputError, verification
from heartorso.cli.commands import app
from heartorso.migrations import case as cases
from heartorso.results import save, summary
from heartorso.results.checkpoint.file import CHECKPOINT_VERSION

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"
RESULTS = sorted(STORED.glob("result-*"))
PYTHON = tomllib.loads((STORED / "python.toml").read_text("utf-8"))
CABLE = Case(geometry={"box_mm": [6]}, stimulus=[{"box_mm": [[0], [2]]}], time={"duration_ms": 10})


def small_cohort(folder):
    (folder / "cable.toml").write_text(CABLE.to_toml(folder))
    (folder / "cohort.toml").write_text('inputs = "cable.toml"')
    return heartorso.run_cohort(folder / "cohort.toml", folder / "out", workers=0, light=True)


OBJECTS = [
    ("heartorso", lambda _: heartorso),
    ("result", lambda _: heartorso.run(STORED / "result-1" / "typed.toml")),
    ("result", lambda _: heartorso.load(STORED / "result-1")),
    ("beat", lambda _: heartorso.run(CABLE).isochrones.beat(-1)),
    ("model", lambda _: heartorso.prepare(CABLE)),
    ("cohort", small_cohort),
    ("comparison", lambda _: heartorso.compare(CABLE)),
    ("tune", lambda _: heartorso.tune(8, 250, 30, 260, 0.5)),
    ("single_cell", lambda _: heartorso.single_cell(duration_ms=5)),
    (
        "deferred_correction",
        lambda _: heartorso.deferred_correction(lambda t, u: -u, [1], range(9)),
    ),
    ("nerve_fibre", lambda _: verification.nerve_fibre("fd3", 21, duration=2)),
    ("pathmanathan_gray", lambda _: verification.pathmanathan_gray("monodomain", 1, 0.1)),
]


def assert_takes(function, listed):
    """Every call that the listed arguments allow must still be valid, by place and by name."""
    by_place, _, by_name = (re.findall(r"\w+=?", part) for part in listed.partition("*"))
    signature = inspect.signature(function)
    places = [name.rstrip("=") for name in by_place]
    assert list(signature.bind_partial(*places).arguments) == places
    needed = [name for name in by_place + by_name if not name.endswith("=")]
    signature.bind(**dict.fromkeys(needed))
    signature.bind(**dict.fromkeys(name.rstrip("=") for name in by_place + by_name))


@pytest.mark.parametrize(("name", "make"), OBJECTS, ids=[name for name, _ in OBJECTS])
def test_what_the_manual_shows_of_an_object_is_still_there(name, make, tmp_path):
    root = make(tmp_path)
    for promise in PYTHON[name]:
        path, is_call, arguments = promise.partition("(")
        if is_call:
            assert_takes(attrgetter(path)(root), arguments)
        elif not isinstance(getattr(type(root), path, None), property | cached_property):
            attrgetter(path)(root)


def test_every_exported_name_is_listed_and_every_list_is_checked():
    listed = {promise.partition("(")[0] for promise in PYTHON["heartorso"]}
    exported = {*heartorso.__all__, *(f"verification.{name}" for name in verification.__all__)}
    assert exported <= listed
    assert set(PYTHON) == {name for name, _ in OBJECTS}


def test_the_commands_flags_keys_and_words_are_those_that_were_promised():
    today = set(runpy.run_path(str(STORED / "surface.py"))["facts"]())
    promised = set((STORED / "surface.txt").read_text("utf-8").splitlines())
    assert promised - today == set()
    assert today - promised == set(), "run tests/stored/surface.py to promise these too"


def test_the_page_of_the_interface_names_all_of_it():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    commands = [command.callback.__name__ for command in app.registered_commands]
    names = [*heartorso.__all__, *verification.__all__, *commands]
    assert [name for name in names if f"`{name}`" not in page and f"`{name}(" not in page] == []


def test_each_format_has_an_example_of_its_present_version():
    result = STORED / f"result-{summary.FORMAT_VERSION}"
    assert summary.read_summary(result)["format_version"] == summary.FORMAT_VERSION
    stated = [tomllib.loads(path.read_text("utf-8")) for path in STORED.glob("*/*.toml")]
    assert {table.get("format_version") for table in stated} >= {None, cases.FORMAT_VERSION}


@pytest.mark.parametrize("folder", RESULTS, ids=lambda path: path.name)
def test_a_stored_result_opens_whole(folder):
    result = heartorso.load(folder)
    table = np.genfromtxt(folder / "ecg.csv", delimiter=",", names=True)
    assert list(result.ecg) == ["A", "B", "C"] == list(result.electrodes.names)
    assert all(np.array_equal(result.ecg[lead], table[lead]) for lead in result.ecg)
    facts = json.loads((folder / "summary.json").read_text("utf-8"))
    activation_ms = result.isochrones.activation_ms
    assert [activation_ms.min(), activation_ms.max()] == pytest.approx(
        facts["isochrones"]["activation_ms"], abs=0.01
    )
    assert np.isfinite(result.isochrones.repolarisation_ms).all()
    assert result.fields.time_ms.tolist() == [0, 60, 120]
    assert result.fields[1].shape == (facts["heart_nodes"],)
    assert result.anatomy.myocardium(np.array([[8.0, 0, 0]])) < 0


@pytest.mark.parametrize("folder", RESULTS, ids=lambda path: path.name)
def test_stored_cases_mean_what_they_did(folder):
    written, typed = Case.read(folder / "case.toml"), Case.read(folder / "typed.toml")
    assert typed.stimulus == written.stimulus and typed.files == written.files
    assert heartorso.difference(heartorso.run(written), heartorso.load(folder))[
        "activation_rms_ms"
    ] == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("stated", "message"), [(3, "newer heartorso"), ('"1"', "whole number")])
def test_a_case_of_another_version_is_refused_before_its_keys(tmp_path, stated, message):
    (tmp_path / "case.toml").write_text(f"format_version = {stated}\nnew_table.key = 1")
    with pytest.raises(InputError, match=f"^format_version is .*{message}"):
        Case.read(tmp_path / "case.toml")


@pytest.mark.parametrize("version", range(1, CHECKPOINT_VERSION + 1))
def test_a_stored_checkpoint_is_resumed(tmp_path, monkeypatch, version):
    """One of the present format goes on from where it stopped, and an older one from time 0."""
    monkeypatch.setattr(save, "write_figures", lambda *_: {})
    monkeypatch.setattr(save, "write_report", lambda *_: None)
    folder = shutil.copytree(STORED / f"checkpoint-{version}", tmp_path / "out")
    # A finished run's case spells out the defaults of its own version, whatever today's are.
    spelt_out = STORED / "result-1" / "case.toml"
    whole = heartorso.run(spelt_out if version == 1 else folder / "unfinished.toml")
    resumed = heartorso.resume(folder)
    assert ((resumed.summary["resumed_from_ms"] or 0) > 10) == (version == CHECKPOINT_VERSION)
    assert heartorso.difference(resumed, whole)["ecg_relative_error"] < 1e-3
    assert np.array_equal(heartorso.load(folder).ecg.time_ms, whole.ecg.time_ms)

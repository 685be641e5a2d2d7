"""What a report says and weighs. These need no browser."""

import re
from base64 import b64decode
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from heartorso import Case, Ecg
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.probes.body_surface import BodySurfacePotentials
from heartorso.results.report import facts, volume
from heartorso.results.report.paper import SvgPaper
from heartorso.results.report.result import notebook_html, write_report
from heartorso.results.report.scene import principal_maps
from heartorso.results.report.settings import list_settings
from heartorso.results.report.walls import latest_site


def report_of(result, folder):
    write_report(result, folder)
    return (folder / "report.html").read_text(encoding="utf-8")


def test_warnings_come_first_and_no_input_is_named(heart, tmp_path):
    case = heart.case.updated({"region": [{"mask": "Jane Doe/scar.nii"}]})
    summary = heart.summary | {"warnings": ["Mind the gap."]}
    text = report_of(replace(heart, case=case, run_summary=summary), tmp_path)
    marks = ("Mind the gap.", 'id="ecg"', 'id="anatomy"', 'id="beat"', 'id="settings"')
    assert sorted(marks, key=text.index) == list(marks)
    assert not re.search(r"Jane Doe|chest\.nii|scar\.nii", text)
    assert text.count("not a medical device") == 1
    assert "default-src 'none'" in text


def test_only_settings_that_differ_from_their_defaults_stand_out():
    case = Case(
        geometry={"box_mm": [20]},
        mesh={"spacing_mm": 0.5, "degree": 1},
        tissue={"cell_parameters": {"tau_in_ms": 0.3, "tau_out_ms": 5}},
        stimulus=[{"box_mm": [[0], [1]], "start_ms": 3}],
    )
    settings = list_settings(case, {"tau_in_ms": 0.3, "tau_out_ms": 6}, {})
    assert {tuple(row) for row in settings if row.default is not None} == {
        ("geometry.box_mm", "[20]", "–"),
        ("mesh.spacing_mm", "0.5", "auto"),
        ("tissue.cell_parameters.tau_out_ms", "5", "6"),
        ("stimulus[0].box_mm", "[[0], [1]]", "–"),
        ("stimulus[0].start_ms", "3", "0"),
    }


@pytest.mark.parametrize("defaults", [{"a": 1, "b": 2}, {}], ids=["built in", "the user's"])
def test_all_settings_include_the_cell_parameters_that_the_case_leaves_alone(defaults):
    case = Case(geometry={"box_mm": [20]}, tissue={"cell_parameters": {"b": 5}})
    rows = {key: rest for key, *rest in list_settings(case, defaults, {"a": 1, "b": 5})}
    assert rows["tissue.cell_parameters.a"] == ["1", None]
    assert rows["tissue.cell_parameters.b"] == ["5", "2" if defaults else "–"]


def test_a_title_follows_the_result_and_not_the_name_of_its_input(heart, tmp_path):
    def title(**changes):
        return re.search("<title>(.*)</title>", report_of(replace(heart, **changes), tmp_path))[1]

    louder = Ecg(heart.ecg.time_ms, {name: 1.01 * lead for name, lead in heart.ecg.items()})
    renamed = heart.case.updated({"geometry.image": "John Roe/ct.nii.gz"})
    assert title(ecg=louder) != title() == title(case=renamed)


def test_the_key_explains_the_heart_on_the_skin(heart, tmp_path):
    points = heart.isochrones.mesh.points[:3]
    skin = BodySurfacePotentials(points, np.array([[0, 1, 2]]), np.arange(3.0), np.eye(3))
    assert "Outline of the heart" in report_of(replace(heart, skin=skin), tmp_path)


def test_no_site_is_called_the_latest_while_the_front_still_travels(heart):
    times, ventricles = heart.isochrones, Ventricles(heart.anatomy)
    assert latest_site(times, ventricles)["time_ms"] == np.nanmax(times.activation_ms)
    assert latest_site(replace(times, cut_short=np.isnan(times.activation_ms)), ventricles) is None


def test_every_rhythm_has_a_title():
    rhythms = Case.model_json_schema()["$defs"]["Activation"]["properties"]["rhythm"]["enum"]
    assert set(rhythms) - set(facts.RHYTHMS) == {"none"}


@pytest.mark.parametrize("box_mm", [[6], [6, 3], [4, 3, 2]])
def test_a_box_in_which_nothing_fired_says_so(box_result, box_mm, tmp_path):
    result = box_result(box_mm, lambda points: np.full(len(points), np.nan))
    text = report_of(result, tmp_path)
    assert facts.tiles(result.summary) == [("Tissue that fired", "0", "%")]
    assert "Never fired" in text
    assert 'id="ecg"' not in text
    assert "Tissue that fired" in notebook_html(result)


def test_a_long_trace_is_thinned_but_keeps_a_spike_of_one_sample():
    time_ms, lead = np.arange(60_001.0), np.zeros(60_001)
    lead[[12_345, 12_346]] = 1.5, -0.7
    pairs = SvgPaper.of({"": Ecg(time_ms, {"V1": lead})}).leads[0].traces[0].split()
    assert {"0,0", "12345,-1500", "12346,700", "60000,0"} <= set(pairs)
    assert len(pairs) < len(time_ms) / 10


@pytest.mark.parametrize("strength", [1, 0])
def test_a_few_maps_give_back_the_field_of_a_moving_dipole(strength):
    angle, time = np.linspace(0, 2 * np.pi, 400), np.linspace(0, 20, 300)[:, None]
    frames = strength * (1 / (np.exp(1j * angle) - 0.6 * np.exp(1j * time))).real
    weights, maps = principal_maps(frames)
    assert len(maps) < 50
    assert np.abs(weights @ maps - frames).max() < 1e-3


@pytest.mark.parametrize("most", [0, 50, 3000])
def test_a_thinned_grid_keeps_to_its_budget_and_beside_the_tissue(most):
    tissue = np.zeros((40, 40, 40), bool)
    tissue[:, :, 7:10] = True
    stride, held = volume._subsample(tissue, most)
    assert 0 < held.sum() <= max(most, 8)
    assert np.abs(stride * np.argwhere(held)[:, 2] - 8).max() <= 1 + stride / 2


def test_ten_seconds_of_a_vest_stay_small(heart, tmp_path):
    noise, time_ms = np.random.default_rng(0).normal, np.arange(10_001.0)
    points = heart.isochrones.mesh.points[:4000]
    skin = BodySurfacePotentials(
        points, np.array([[0, 1, 2]]), time_ms[::10], noise(size=(1001, len(points)))
    )
    result = replace(heart, skin=skin)
    vest = Ecg(time_ms, dict.fromkeys(map(str, range(300)), noise(size=len(time_ms))))
    object.__setattr__(result, "ecg", vest)  # Measuring noise would only take time.
    text = report_of(result, tmp_path)
    assert len(text) < 5e6
    assert "of 300 leads" in text


def test_a_notebook_gets_a_light_fragment_that_cannot_restyle_it(heart):
    text = notebook_html(heart.with_summary(warnings=["<script>"]))
    assert not re.search("<(style|script|link|html)", text)
    assert "&lt;script&gt;" in text
    assert len(text) < 100_000
    paper = ElementTree.fromstring(b64decode(re.search('base64,([^"]+)', text)[1]))
    assert [label.text for label in paper.findall("{*}text")] == list(heart.ecg)

"""A flat model's traces reach programs whole, and no output presents them as a clinical ECG."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import heartorso
from heartorso.cli.closing import print_closing
from heartorso.ecg.signal import Ecg
from heartorso.results.contents import result_files
from heartorso.results.save import save_light
from heartorso.workflows.cohort.output import overview

TITLE = "Skin potentials of a 2D model"
CLINICAL = re.compile(r"\b(ECG|QRS|QTc?|ST|J point|[PT] (wave|peak|end|axis)|mm/s|mm/mV)\b")
PAPER_COLOUR = "#eeb2ac"
FOR_CLINICIANS = {"ecg.png", "ecg.pdf", "ecg.hea", "ecg.dat", "vcg.csv", "vcg.png"}


@pytest.fixture(scope="module")
def ring(ring_case):
    quick = {"tissue.model": "eikonal", "mesh.spacing_mm": 2, "time.duration_ms": 450}
    return heartorso.run(ring_case.updated(quick | {"output.skin": True}))


def words(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def visible(page):
    return html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page))


def test_the_traces_are_kept_and_not_measured(ring, tmp_path):
    assert heartorso.measure_ecg(ring.ecg)["qt_ms"] > 200
    assert ring.summary["ecg"] is None and ring.summary["leads"] == list(ring.ecg)
    save_light(ring, tmp_path)
    assert "ecg.csv" in result_files(tmp_path) and not FOR_CLINICIANS & {*result_files(tmp_path)}
    page = ring._repr_html_()
    assert TITLE in page and not CLINICAL.search(visible(page))


def test_the_plot_has_each_trace_in_millivolts_on_one_scale(ring):
    axes = Figure().add_subplot()
    assert TITLE in words(ring.plot_ecg(axes)) and not CLINICAL.search(words(axes.figure))
    for name, panel in zip(ring.ecg, axes.child_axes, strict=True):
        assert panel.get_title("left") == name
        assert np.array_equal(panel.lines[-1].get_ydata(), ring.ecg[name])
        low, high = panel.get_ylim()
        assert low < ring.ecg.samples.min() and ring.ecg.samples.max() < high


def test_an_overlay_does_not_put_them_on_paper(ring, heart):
    assert "25 mm/s" in words(heart.plot_ecg())
    shown = words(heart.plot_ecg(overlay=ring))
    assert "Run 2" in shown and not CLINICAL.search(shown)


def test_a_vest_says_how_many_electrodes_are_left_out(ring):
    vest = Ecg(ring.ecg.time_ms, {f"B{k}": ring.ecg["E0"] for k in range(30)})
    assert "12 of 30 electrodes" in words(replace(ring, ecg=vest).plot_ecg())


def test_a_stored_result_keeps_its_intervals_and_does_not_show_them():
    folder = Path(__file__).parents[1] / "stored" / "result-1"
    stored, result = json.loads((folder / "summary.json").read_bytes()), heartorso.load(folder)
    assert stored["ecg"]["beats"] and result.summary["ecg"] == stored["ecg"]
    longer = result.with_summary(ecg=stored["ecg"] | {"qrs_ms": 80, "qt_ms": 380})
    assert not CLINICAL.search(visible(longer._repr_html_()))


@pytest.mark.parametrize(("dims", "drawn"), [((2, 2), {0, 1}), ((2, 3, 3), {1, 2})])
def test_a_cohort_never_draws_them_among_ecgs(monkeypatch, tmp_path, dims, drawn):
    rows, figures = [{"status": "ok", "scan": "", "dim": d, "n": n} for n, d in enumerate(dims)], []
    monkeypatch.setattr(overview, "write_png", lambda figure, _: figures.append(figure))
    overview.write_overview(
        rows, [], lambda row: np.full((2, 1), row["n"]), np.arange(2), ["V1"], tmp_path
    )
    assert {line[0, 1] for line in figures[0].axes[0].collections[0].get_segments()} == drawn
    assert (TITLE in words(figures[0])) == (3 not in dims)


@pytest.mark.slow
def test_no_file_picture_or_line_of_a_run_is_clinical(ring, tmp_path, capsys):
    ring.save(tmp_path)
    files = set(result_files(tmp_path))
    assert {"ecg.csv", "potentials.png"} <= files and not FOR_CLINICIANS & files
    assert np.allclose(heartorso.load(tmp_path).ecg.samples, ring.ecg.samples, atol=1e-4)
    print_closing(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in (capsys.readouterr().out, visible(page), words(ring.overview())):
        assert TITLE in text and not CLINICAL.search(text)
    assert PAPER_COLOUR not in page and not CLINICAL.search(words(ring.plot_skin()))

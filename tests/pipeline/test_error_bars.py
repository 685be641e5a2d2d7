"""Error bars: their statistics on known ensembles, and those of a run on the phantom."""

import sys

import numpy as np
import pytest

import heartorso
from heartorso import Ecg
from heartorso.ecg.error_bars import ErrorBars
from heartorso.pipeline import ensemble
from heartorso.results import save
from heartorso.runtime import fork


def scaled(ecg, gain=1.0, stretch=1.0):
    leads = {n: gain * np.interp(ecg.time_ms / stretch, ecg.time_ms, mv) for n, mv in ecg.items()}
    return Ecg(ecg.time_ms, leads)


def test_a_band_holds_nine_in_ten_and_is_carried_over_to_another_ecg(drawn_beat):
    members = [scaled(drawn_beat, gain) for gain in np.linspace(0.5, 1.5, 21)[1:-1]]
    ecg = scaled(drawn_beat, 2)
    bars = ErrorBars.around(ecg, drawn_beat, members, {"a": 1, "b": 3}, "population")
    assert np.allclose(bars.high["II"], 2.45 * drawn_beat["II"])
    assert np.allclose(bars.low["V1"], 2.45 * drawn_beat["V1"])
    assert bars.intervals["leads"]["II"]["r_mv"] == pytest.approx(
        [1.55 * 1.2, 2.45 * 1.2], abs=0.02
    )
    assert np.ptp(bars.intervals["qrs_ms"]) <= 2 and next(iter(bars.shares.items())) == ("b", 0.75)


def test_an_interval_follows_the_members_own_measurements(drawn_beat):
    members = [scaled(drawn_beat, stretch=x) for x in np.linspace(0.9, 1.1, 21)[1:-1]]
    bars = ErrorBars.around(drawn_beat, drawn_beat, members, {}, "fit")
    qt_ms = heartorso.measure_ecg(drawn_beat)["qt_ms"]
    assert bars.intervals["qt_ms"] == pytest.approx([0.91 * qt_ms, 1.09 * qt_ms], abs=4)


@pytest.fixture(scope="module")
def result(phantom_model):
    return phantom_model.simulate({"output.error_bars": True})


def test_a_run_keeps_its_ecg_and_its_band_holds_most_of_other_people(phantom_model, result):
    bars, plain = result.error_bars, phantom_model.simulate()
    assert plain.error_bars is None and np.array_equal(plain.ecg.samples, result.ecg.samples)
    assert (bars.low.samples <= plain.ecg.samples).all()
    assert (plain.ecg.samples <= bars.high.samples).all()
    assert bars.shares.keys() == {"physiology", "electrodes", "conductivities", "model"}
    low, high = (edge.between(0, 400).samples for edge in (bars.low, bars.high))
    people = (phantom_model.ecg({"person.seed": seed}) for seed in range(30))
    others = np.array([ecg.between(0, 400).samples for ecg in people])
    assert 0.75 < np.mean((low - 0.005 <= others) & (others <= high + 0.005)) < 0.98


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
def test_forks_give_the_same_error_bars_and_pictures(phantom_model, result, tmp_path, monkeypatch):
    result.save(tmp_path / "here")
    monkeypatch.setattr(fork, "thread_count", lambda: 2)
    monkeypatch.setattr(fork, "LEAST_MEMORY_BYTES", 0)
    # A job that ran in this process would be noted here.
    noted = []
    for module, name in (ensemble, "_ensemble"), (save, "draw_views"):
        job = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, job=job: noted.append(job) or job(*given))
    with fork.allowing_forks():
        heartorso.simulate(result.case, phantom_model.anatomy).save(tmp_path / "forked")
    assert not noted
    for name in ("ecg_low.csv", "ecg.png", "segmentation.png", "isochrones.png"):
        assert (tmp_path / "here" / name).read_bytes() == (tmp_path / "forked" / name).read_bytes()


@pytest.mark.slow
def test_the_band_of_fibrillation_shows_no_beats_but_the_strips_own(phantom_model):
    settings = {"activation.rhythm": "af", "time.duration_ms": 1600, "output.error_bars": True}
    result = phantom_model.simulate(settings)
    low, high = result.error_bars.low, result.error_bars.high
    since_ms = np.subtract.outer(low.time_ms, [b.onset_ms for b in result.ecg.annotations.beats])
    in_qrs, width_mv = (abs(since_ms - 60) < 70).any(axis=1), high["II"] - low["II"]
    assert width_mv[~in_qrs].max() < 0.5 * width_mv[in_qrs].max()


@pytest.mark.slow
def test_the_error_bars_are_saved_loaded_and_reported(result, tmp_path):
    result.save(tmp_path)
    again, page = heartorso.load(tmp_path).error_bars, (tmp_path / "report.html").read_text("utf-8")
    assert again.intervals == result.error_bars.intervals
    assert np.allclose(again.high.samples, result.error_bars.high.samples, atol=1e-4)
    assert page.count("<polygon") >= 12 and "What matters most is" in page


@pytest.mark.slow
def test_a_run_has_them_by_default_and_a_paced_one_too(phantom_model, monkeypatch):
    monkeypatch.delenv("HEARTORSO_ERROR_BARS")
    paced = {"activation.rhythm": "paced", "stimulus": [{"site": "rv-apex"}]}
    found = heartorso.simulate(phantom_model.case.updated(paced), phantom_model.anatomy)
    low_ms, high_ms = found.summary["error_bars"]["intervals"]["qrs_ms"]
    assert 100 < low_ms < found.summary["ecg"]["qrs_ms"] < high_ms
    assert phantom_model.simulate(paced).error_bars is None

"""The atria of the phantom: their wave, their signal, and their place in a run."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import heartorso
from heartorso.atria.beat import PlayedTemplate
from heartorso.atria.muscle import LEAD_MS
from heartorso.case import ChamberSite
from heartorso.geometry import LevelSet
from heartorso.physiology.atrial_bundles import LEFT, LINKS, RIGHT

ALONE = {"activation.atria": False}


@pytest.fixture(scope="module")
def model(phantom_model):
    return phantom_model


@pytest.fixture(scope="module")
def sinus(model):
    return model.simulate({"output.skin": True})


def changed(model, **settings):
    return model.atria.with_settings(model.case.updated({"atria": settings}).atria)


def test_the_wave_spreads_from_the_right_atrium_and_ends_in_the_left(model):
    beat, side = model.atria.beat(), model.atria.wall.side
    right, left = (beat.activation_ms[side == atrium] for atrium in (RIGHT, LEFT))
    assert right.min() < 3 and 20 < left.min() < 55
    assert right.max() < left.max() and 85 < left.max() < 125
    assert 30 < beat.av_node_ms < 70
    lateral = ChamberSite(chamber="la", rotational=0.5, apicobasal=1)
    assert beat.arrival_ms(lateral) > beat.arrival_ms("bachmann-left") + 20


def test_nothing_but_the_links_joins_the_two_atria(model):
    times_ms = changed(model, links=dict.fromkeys(LINKS, 0)).activation_ms()
    assert_array_equal(np.isfinite(times_ms), model.atria.wall.side == RIGHT)


def test_no_wave_is_faster_than_a_bundle_and_half_the_speed_takes_twice_the_time(model):
    atria, settings = model.atria, model.case.atria
    times_ms, away_mm = atria.activation_ms(), atria.wall.away_mm(atria.locate("sinus-node"))
    fastest = settings.bundle_speed_ratio * settings.speed_m_per_s[0]
    assert (times_ms > (away_mm - 4) / fastest).all()
    slow_ms = changed(model, speed_m_per_s=[c / 2 for c in settings.speed_m_per_s]).activation_ms()
    assert np.abs(slow_ms - 2 * times_ms).max() < 5


def test_a_blocked_node_is_never_reached_and_delays_those_behind_it(model):
    atria = model.atria
    blocked = atria.wall.away_mm(atria.locate("crista-terminalis")) < 12
    free, around = atria.activation_ms("av-node"), atria.activation_ms("av-node", blocked=blocked)
    assert np.isinf(around[blocked]).all()
    assert (around - free)[~blocked].mean() > 0


def test_a_played_template_gives_the_sums_of_its_own_frames():
    random = np.random.default_rng(0)
    template, times_ms = (
        np.r_[0, random.random(30), 0].astype("f"),
        np.r_[9 * random.random(6), np.inf],
    )
    played = PlayedTemplate(template, times_ms)
    since_ms = np.arange(played.samples) - times_ms[:, None] + LEAD_MS
    frames = np.interp(since_ms, np.arange(len(template)), template)
    on_nodes, on_times = random.random((7, 2)), random.random((played.samples, 3))
    assert_allclose(played.sums(on_nodes), on_nodes.T @ frames, atol=1e-5)
    assert_allclose(played.combined(on_times), frames @ on_times, atol=1e-5)


def test_atria_that_fire_all_at_once_give_no_signal(model):
    beat = model.atria.beat_from(np.full(len(model.atria.wall.side), 5.0))
    assert np.abs(beat.potentials).max() < 1e-3 * np.abs(model.atria.beat().potentials).max()


def test_solving_the_conductor_for_the_atria_gives_what_the_lead_fields_give(model):
    atria, beat = model.atria, model.atria.beat()
    fields, courses = atria.sources.modes(beat.vm, atria.settings.sigma_i_s_per_m)
    solved = model.lead_fields.system.interpolation @ fields @ courses
    error = np.linalg.norm(solved - solved[0] - beat.potentials)
    assert error < 0.05 * np.linalg.norm(beat.potentials)


def test_the_default_p_wave_is_normal(sinus):
    found = sinus.summary["ecg"]
    assert sinus.ecg.time_ms[0] == sinus.summary["start_ms"] == -200
    assert found["pr_ms"] == pytest.approx(160, abs=8)
    assert 80 <= found["p_ms"] <= 120 and 0 <= found["p_axis_deg"] <= 75
    assert 0.05 < found["leads"]["II"]["p_mv"] < 0.25 and found["leads"]["aVR"]["p_mv"] < 0
    v1 = sinus.ecg.between(found["p_onset_ms"], found["p_offset_ms"])["V1"]
    assert v1.argmax() < v1.argmin()
    # The two atria overlap, so that II dips little between its first and its last high point.
    two = sinus.ecg.between(found["p_onset_ms"], found["p_offset_ms"])["II"]
    envelope = np.minimum(np.maximum.accumulate(two), np.maximum.accumulate(two[::-1])[::-1])
    assert (envelope - two).max() < 0.25 * two.max()


def test_without_atria_the_maps_are_the_same_and_the_ecg_lacks_only_their_signal(model, sinus):
    alone = model.simulate(ALONE)
    assert alone.atria is None and alone.ecg.time_ms[0] == 0
    assert alone.summary["ecg"]["pr_ms"] is None
    assert_array_equal(alone.isochrones.activation_ms, sinus.isochrones.activation_ms)
    assert_array_equal(alone.isochrones.repolarisation_ms, sinus.isochrones.repolarisation_ms)
    own = model.lead_fields.system.leads.combine(model.atria.beat().potentials)
    for name, lead in sinus.ecg.between(0, np.inf).items():
        atrial = np.interp(alone.ecg.time_ms + 160, np.arange(len(own[name])), own[name])
        assert_allclose(lead - alone.ecg[name], atrial, atol=1e-6)


def test_the_fast_leads_have_the_same_p_wave_as_a_run(model, sinus):
    assert_allclose(model.ecg().between(-200, -10).samples, sinus.ecg.between(-200, -10).samples)


@pytest.mark.parametrize("pr_ms", [100, 120, 200, 320])
def test_the_measured_pr_interval_is_the_stated_one(model, pr_ms):
    found = heartorso.measure_ecg(model.ecg({"activation.pr_ms": pr_ms}))
    assert found["pr_ms"] == pytest.approx(pr_ms, abs=10)


def test_the_p_wave_answers_to_the_sinus_site_to_bachmanns_bundle_and_to_a_drug(model):
    def measured(settings):
        return heartorso.measure_ecg(model.ecg(settings | {"activation.pr_ms": 220}))

    usual = measured({})
    assert measured({"atria.sinus_site": 0.95})["p_axis_deg"] < usual["p_axis_deg"] - 30
    assert measured({"atria.links.bachmann": 0})["p_ms"] > usual["p_ms"] + 10
    assert measured({"tissue.block.INa": 0.4})["p_ms"] > usual["p_ms"] + 10


def test_paced_atria_beat_before_time_zero_as_the_sinus_node_does(model):
    ecg = model.ecg({"stimulus.site": "right-atrium"})
    found = heartorso.measure_ecg(heartorso.Ecg(ecg.time_ms, ecg.leads))
    assert found["onset_ms"] == pytest.approx(0, abs=8) and -190 < found["p_onset_ms"] < -120


def test_a_stated_apd_is_met_and_a_fast_rate_shortens_it(model):
    atria = changed(model, apd_ms=180)
    rested, fast = (
        b.repolarisation_ms - b.activation_ms for b in (atria.beat(), atria.beat(cycle_ms=300))
    )
    assert_allclose(rested, 180, atol=0.5)
    assert (fast < 150).all()


def test_a_regular_rhythm_is_periodic_before_time_zero_too(model):
    ecg = model.ecg({"activation.heart_rate_bpm": 125, "time.duration_ms": 1000})
    assert_allclose(ecg.between(-200, 0).samples, ecg.between(280, 480).samples, atol=0.01)


def test_the_skin_shows_the_p_wave_that_its_electrodes_record(sinus):
    on_v4 = sinus.electrodes.points_mm[sinus.electrodes.names.index("V4")]
    nearest = np.linalg.norm(sinus.skin.points_mm - on_v4, axis=1).argmin()
    times_ms = np.arange(-170.0, -20, 10)
    on_skin = [sinus.skin.at(ms)[nearest] for ms in times_ms]
    assert np.corrcoef(on_skin, sinus.ecg.at(times_ms)["V4"])[0, 1] > 0.95


def test_a_paced_heart_has_no_atrial_maps_to_show(model):
    paced = {"activation.rhythm": "paced", "stimulus.site": "rv-apex", "time.duration_ms": 20}
    with pytest.raises(heartorso.InputError, match="no beat of the atria"):
        model.simulate(paced).plot_isochrones(atria=True)


def test_a_fault_in_the_atrial_cells_names_the_atrias_key(model):
    with pytest.raises(
        heartorso.InputError, match=r"atria\.cell_parameters: conduction is blocked"
    ):
        model.ecg({"atria.cell_parameters.u_gate": 0.9})


@pytest.mark.slow
def test_a_saved_result_keeps_its_p_wave_and_exports_the_atrias_isochrones(sinus, tmp_path):
    sinus.save(tmp_path / "run")
    loaded = heartorso.load(tmp_path / "run")
    assert_array_equal(loaded.ecg.time_ms, sinus.ecg.time_ms)
    assert_array_equal(loaded.atria.activation_ms, sinus.atria.activation_ms)
    assert 'id="atria"' in (tmp_path / "run" / "report.html").read_text("utf-8")
    loaded.export_isochrones(tmp_path / "atria", atria=True)
    table = np.loadtxt(tmp_path / "atria" / "isochrones.csv", delimiter=",", skiprows=1)
    assert_allclose(table[:, 3], sinus.atria.activation_ms, atol=1e-4)


@pytest.mark.slow
def test_the_eikonal_p_wave_is_that_of_reaction_diffusion(model, study):
    assert study("p_wave")["correlation"](model) > 0.95


@pytest.mark.slow
def test_a_heart_whose_right_atrium_has_no_wall_runs_without_a_p_wave(phantom_model):
    shapes = phantom_model.anatomy.levelsets
    wall, left, right = (shapes[name] for name in ("atrial_wall", "la_blood", "ra_blood"))
    bare = LevelSet(lambda p: np.maximum(wall(p), left(p) - right(p) + 6), wall.bounds)
    anatomy = replace(phantom_model.anatomy, levelsets={**shapes, "atrial_wall": bare})
    result = heartorso.simulate(phantom_model.case, anatomy)
    assert result.ecg.time_ms[0] == 0
    assert any("no P wave" in warning for warning in result.summary["warnings"])


@pytest.mark.slow
def test_reaction_diffusion_gives_the_eikonal_p_wave_on_a_grid_that_keeps_its_speed(model):
    solved = model.updated({"atria.model": "monodomain"}).atria
    assert solved.mesh.grid.spacing_mm[0] < 1
    ours, theirs = solved.beat(), model.atria.beat()
    assert ours.last_ms == pytest.approx(theirs.last_ms, rel=0.15)
    waves = [beat.potentials[:, : round(theirs.last_ms)] for beat in (ours, theirs)]
    assert np.corrcoef(*((mv - mv.mean(axis=0)).ravel() for mv in waves))[0, 1] > 0.9

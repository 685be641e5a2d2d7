"""The skin, the torso's fields, many electrodes and electrograms: four views of one potential."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import heartorso
from heartorso import Case, InputError
from heartorso.ecg import lead_fields
from heartorso.geometry import HeartMesh
from heartorso.numerics.linalg import spd
from heartorso.probes import body_surface
from heartorso.solver.ionic_field import IonicField

PACED, FAR, BLOOD = [17.3, -4.2], [6.3, 7.8], [6.3, -4.2]
SLAB = Case(
    geometry={"box_mm": [20, 4]},
    mesh={"spacing_mm": 0.5},
    stimulus=[{"box_mm": [[0, 0], [1.5, 4]]}],
    time={"duration_ms": 45},
    output={"electrograms": [[0, 2], [10, 2]]},
)


@pytest.fixture(scope="module")
def run(ring_case):
    case = ring_case.updated({"time.duration_ms": 60})
    anatomy = heartorso.segment(case)
    return lambda changes, **more: heartorso.simulate(case.updated(changes), anatomy, **more)


def table(ecg):
    return np.array(list(ecg.values()))


def on_skin_at_electrodes(result):
    """The ring's torso is a circle, so the skin is read by the angle."""
    points, wanted = result.skin.points_mm, result.electrodes.points_mm
    angles, at = (np.arctan2(p[:, 1], p[:, 0]) for p in (points, wanted))
    frames = result.skin.potential_mv
    return np.array([np.interp(at, angles, frame, period=2 * np.pi) for frame in frames]).T


def leads_at_skin_frames(result):
    return np.array(
        [np.interp(result.skin.time_ms, result.ecg.time_ms, v) for v in table(result.ecg)]
    )


@pytest.mark.parametrize(
    "changes", [{}, {"tissue.model": "monodomain"}, {"time.scheme": "rl2", "time.duration_ms": 12}]
)
def test_the_skin_shows_at_each_electrode_what_its_lead_does(run, changes):
    result = run(changes)
    assert result.skin.time_ms[[0, -1]].tolist() == [0, result.ecg.time_ms[-1]]
    assert np.diff(result.skin.time_ms).max() < 5
    assert np.linalg.norm(result.skin.points_mm, axis=1) == pytest.approx(40, abs=0.01)
    expected = leads_at_skin_frames(result)
    assert_allclose(on_skin_at_electrodes(result), expected, atol=0.02 * abs(expected).max())


def test_the_skin_of_a_bidomain_run_takes_one_solve_of_its_own(run, monkeypatch):
    probes, finish = [], body_surface.BodySurfaceProbe.finish
    monkeypatch.setattr(
        body_surface.BodySurfaceProbe,
        "finish",
        lambda *given: [probes.append(given[0]), finish(*given)],
    )
    assert len(run({"solver.coupling_ms": 1}).skin.time_ms) > 30
    assert probes[0].phi_e.solves == 1


def test_a_long_run_has_no_more_frames_of_the_skin_than_the_limit(run, monkeypatch):
    monkeypatch.setattr(body_surface, "MAX_FRAMES", 10)
    assert 8 <= len(run({"solver.coupling_ms": 0}).skin.time_ms) <= 12


def test_everything_is_measured_from_a_diastole_that_is_not_uniform(run, monkeypatch):
    def injured(points, *others, at=IonicField.at, **keys):
        cells = at(points, *others, **keys)
        return replace(cells, resting=cells.resting + 0.1 * (points[:, 1] > 0))

    changes = {"output.fields_every_ms": 30, "output.electrograms": [FAR], "stimulus": []}
    monkeypatch.setattr(IonicField, "at", injured)
    result = run(changes | {"time.duration_ms": 30})
    expected = leads_at_skin_frames(result)
    assert abs(expected).max() > 0.1
    assert_allclose(on_skin_at_electrodes(result), expected, atol=0.02 * abs(expected).max())
    reading = result.torso_fields.mesh.interpolation(np.array([[*FAR, 0]]))
    assert reading @ result.torso_fields[1] == pytest.approx(result.electrograms["P1"][30], 1e-4)


@pytest.mark.parametrize("mesh", [{}, {"element": "simplex"}, {"degree": 2}])
def test_the_torso_opens_after_a_move_with_the_ecg_at_the_electrodes(run, tmp_path, mesh):
    result = run({"mesh": mesh, "time.duration_ms": 6, "output.fields_every_ms": 3})
    (tmp_path / "first").mkdir()
    result.torso_fields.write(tmp_path / "first" / "torso.xdmf")
    with meshio.xdmf.TimeSeriesReader(
        (tmp_path / "first").rename(tmp_path / "p.01 é") / "torso.xdmf"
    ) as reader:
        points, (cells,) = reader.read_points_cells()
        time_ms, at_nodes, _ = reader.read_data(2)
    corners = cells.data[:, [0, 3, 1, 2]] if cells.type == "quad" else cells.data
    torso = HeartMesh.of(result.isochrones.mesh.grid, points, corners)
    found = torso.interpolation(result.electrodes.points_mm) @ at_nodes["potential_mv"]
    expected = table(result.ecg)[:, 6]
    assert time_ms == 6
    # The file has a quadratic element as linear ones.
    assert_allclose(
        found, expected, atol=(1e-2 if "degree" in mesh else 1e-5) * abs(expected).max()
    )
    assert torso.volumes.sum() == pytest.approx(np.pi * 40**2, rel=0.25)
    near = np.linalg.norm(points, axis=1) < 39
    assert_allclose(at_nodes["body_mm"][near], np.linalg.norm(points[near], axis=1) - 40, atol=1e-4)


def test_the_torso_can_be_left_out_of_the_fields(run):
    changes = {"fields_every_ms": 5, "torso_fields": False}
    result = run({"output": changes, "time.duration_ms": 5})
    assert (len(result.fields), result.torso_fields) == (2, None)


def test_a_vest_reads_the_same_by_electrode_and_by_frame(run, monkeypatch):
    stages = []

    def vest(duration_ms):
        changes = {"output.vest": 40, "time.duration_ms": duration_ms}
        return run(changes, progress=lambda stage, done: stages.append(stage))

    long, short = vest(50), vest(20)
    assert long.summary["lead_solves"] == {"for_each": "electrode", "solves": 45}
    assert short.summary["lead_solves"] == {"for_each": "frame", "solves": 20}
    assert_allclose(table(short.ecg), table(long.ecg)[:, :21], atol=1e-5 * table(long.ecg).max())
    assert any("45 solves" in stage for stage in stages)
    assert any("a solve each millisecond" in stage for stage in stages)
    monkeypatch.setattr(lead_fields, "MAX_BYTES", 1000)
    assert vest(50).summary["lead_solves"]["for_each"] == "frame"


def test_warm_started_frames_equal_lead_fields_where_the_solver_iterates(monkeypatch):
    monkeypatch.setattr(spd, "LARGEST_DIRECT_3D", 0)
    points = [[x, 1, 1] for x in range(8)]
    case = Case(
        geometry={"box_mm": [8, 3, 3]},
        mesh={"spacing_mm": 0.5},
        tissue={"model": "monodomain"},
        stimulus=[{"centre_mm": [0, 0, 0], "radius_mm": 2}],
        output={"electrograms": points},
    )
    short, long = (heartorso.run(case.updated({"time.duration_ms": ms})) for ms in (7, 10))
    assert [r.summary["lead_solves"]["for_each"] for r in (short, long)] == ["frame", "electrode"]
    assert_allclose(table(short.electrograms), table(long.electrograms)[:, :8], atol=1e-3)


def downstroke_ms(trace):
    return np.diff(trace).argmin() + 0.5


def test_an_electrogram_is_qs_where_the_wave_starts_and_falls_as_it_passes(run):
    # On a flat plateau, no T wave begins before the last muscle has fired.
    flat = {"tissue.cell": "mitchell-schaeffer", "tissue.speed_m_per_s": [0.6, 0.3]}
    result = run(flat | {"output.electrograms": {"paced": PACED, "far": FAR, "blood": BLOOD}})
    found, times = result.electrograms, result.isochrones
    assert list(found) == ["paced", "far", "blood"] and "far" not in result.ecg
    assert result.summary["electrograms_mm"]["far"] == [*FAR, 0]
    assert (found["paced"][1:20] < 0).all()
    assert found["paced"].max() < 0.02 * -found["paced"].min()
    assert found["far"].max() > 0.2 * -found["far"].min() > 0
    local_ms = times.mesh.interpolation(np.array([[*FAR, 0]])) @ times.activation_ms
    assert downstroke_ms(found["far"]) == pytest.approx(local_ms, abs=1)
    assert_allclose(table(result.ecg), table(run(flat).ecg), atol=1e-9)


@pytest.mark.parametrize("model", ["bidomain", "monodomain"])
def test_on_bare_tissue_a_plane_wave_has_the_electrogram_of_the_cable_equation(model):
    result = heartorso.run(SLAB.updated({"tissue.model": model, "output.fields_every_ms": 15}))
    inside, outside = (result.summary["tissue"][f"sigma_{side}_s_per_m"][0] for side in "ie")
    along = result.isochrones.mesh.image(result.fields[1]).values[:, 4, 0]
    exact = -inside / (inside + outside) * (along[[0, 20]] - np.trapezoid(along) / 40)
    assert result.ecg is result.skin is result.torso_fields is None
    assert table(result.electrograms)[:, 15] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"electrograms": [[21, 2]]}, "P1: .* outside the tissue"),
        ({"electrograms": {"a": [5]}}, "needs 2 numbers"),
        ({"electrograms": "rvot"}, "no such site"),
        ({"electrograms": {"time_ms": [1, 1]}}, "cannot head a column"),
        ({"extras": "lead-fields"}, "needs a torso and electrodes"),
        ({"extras": "coordinates"}, "encloses a ventricle"),
        ({"vest": 10}, "output.vest: the geometry has no body"),
        ({"vest": 10, "electrodes": "none"}, "vest has no effect"),
    ],
)
def test_what_cannot_be_recorded_is_refused(output, message):
    with pytest.raises(InputError, match=message):
        heartorso.run(SLAB.updated({"output.electrograms": None}).updated({"output": output}))


def test_an_electrogram_in_the_air_is_refused(run):
    with pytest.raises(InputError, match="outside the body"):
        run({"output.electrograms": [41, 0]})

"""Every kind of mesh, from the case to the result's files."""

import meshio
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import heartorso
from heartorso import Case, ComputationError, InputError
from heartorso.fem.mesh import mmg
from heartorso.fem.mesh.build import make_mesh
from heartorso.geometry import Anatomy, Field, Grid, LevelSet
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.cache.memo import ROOT, Memo

MESHES = {
    "fitted": {"kind": "fitted"},
    "fitted, quadratic": {"kind": "fitted", "degree": 2},
    "simplex": {"element": "simplex"},
    "simplex, quadratic, by level set": {
        "element": "simplex",
        "degree": 2,
        "cut_rule": "level-set",
    },
    "quadratic": {"degree": 2},
    "by level set": {"cut_rule": "level-set"},
}


def mesh_of(case, anatomy, root=None):
    return make_mesh(
        anatomy, case.mesh.sized(case.mesh.nominal_mm), True, Ventricles(anatomy, root).memo
    )


def ball(centre, radius):
    return {"centre_mm": centre, "radius_mm": radius}


def nested(dim):
    """A heart beside a lung and a pool of blood, which it overlaps, in a round body."""
    shapes = {
        "myocardium": ball([0.3, 0.2, -0.1][:dim], 6.1),
        "lv_blood": ball([-7.0, 0, 0][:dim], 4),
        "lungs": ball([9.5, 3, 1][:dim], 4.5),
        "body": ball([1, 0, 0][:dim], 17),
    }
    return Case(
        geometry={"levelsets": shapes},
        mesh={"coarsest_mm": 2},
        tissue={"fibres": [2, 1, 1]},
        torso={"extend": False},
        activation={"rhythm": "none"},
        stimulus=[ball([-4, 0, 0], 4)],
        time={"duration_ms": 35},
        output={"electrodes": "none", "fields_every_ms": 35},
    )


@pytest.fixture(scope="module")
def fine_ring(ring_case):
    """Its fronts are fast enough for every kind of mesh to resolve them at 1 mm."""
    keys = {"mesh.spacing_mm": 0.25, "time.duration_ms": 110, "tissue.speed_m_per_s": [0.6, 0.3]}
    return heartorso.run(ring_case.updated(keys))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_fitted_mesh_has_its_nodes_on_each_surface_and_each_organs_volume(dim):
    case = nested(dim).updated({"mesh.kind": "fitted"})
    anatomy = heartorso.segment(case)
    mesh = mesh_of(case, anatomy)
    all_elements, volume = mesh.all_elements(), {1: 2, 2: np.pi, 3: 4 * np.pi / 3}[dim]
    surface = mesh.active.points[mesh.on_surface]
    assert np.quantile(abs(anatomy.myocardium(surface)), 0.99) < 1e-6
    assert mesh.active.volumes.sum() == pytest.approx(volume * 6.1**dim, rel=0.025)
    assert all_elements.volumes.sum() == pytest.approx(volume * 17**dim, rel=0.025)
    for name in ("myocardium", "lv_blood", "lungs"):
        assert anatomy.levelsets[name](all_elements.centres[mesh.fitted[name]]).max() < 0.2
    assert mesh.active.quality.min() > 0.1


@pytest.mark.parametrize("sides", [[30, 30], [11, 11, 11]])
def test_a_fitted_box_keeps_its_corners_and_has_about_the_grids_nodes(sides):
    case = Case(geometry={"box_mm": sides}, mesh={"kind": "fitted"})
    active = mesh_of(case, heartorso.segment(case)).active
    assert active.volumes.sum() == pytest.approx(np.prod(sides))
    assert len(active.points) == pytest.approx(np.prod(np.add(sides, 1)), rel=0.2)


@pytest.mark.parametrize("name", MESHES)
def test_every_mesh_gives_the_times_and_leads_of_a_fine_grid(name, fine_ring):
    mesh = {"spacing_mm": 1, **MESHES[name]}
    result = heartorso.run(fine_ring.case.updated({"mesh": mesh}))
    times, fine = result.isochrones, fine_ring.isochrones
    inside = result.anatomy.myocardium(times.mesh.points) < 1e-6
    exact = fine.mesh.interpolation(times.mesh.points[inside]) @ fine.activation_ms
    assert abs(times.activation_ms[inside] - exact).max() < 0.04 * exact.max()
    ours, theirs = (np.array(list(run.ecg.values())) for run in (result, fine_ring))
    assert np.linalg.norm(ours - theirs) < 0.12 * np.linalg.norm(theirs)
    assert result.summary["scheme"] == ("auto" if name == "by level set" else "rl3")


def test_by_element_the_heart_keeps_within_its_level_set(ring_case):
    result = heartorso.run(ring_case.updated({"mesh.cut_rule": "element", "time.duration_ms": 110}))
    assert result.anatomy.myocardium(result.isochrones.mesh.points).max() <= 1e-6
    assert np.isfinite(result.isochrones.activation_ms).all()


@pytest.mark.parametrize(
    ("dim", "name"),
    [
        (1, "fitted"),
        (2, "fitted, quadratic"),
        (2, "quadratic"),
        pytest.param(3, "fitted", marks=pytest.mark.slow),
    ],
)
def test_a_result_on_any_mesh_is_saved_and_loaded_whole(dim, name, tmp_path):
    result = heartorso.run(nested(dim).updated({"mesh": MESHES[name]}))
    result.save(tmp_path)
    loaded, times = heartorso.load(tmp_path), result.isochrones
    assert np.isfinite(times.activation_ms).all()
    assert_array_equal(loaded.isochrones.mesh.cells, times.mesh.cells)
    assert_allclose(loaded.isochrones.mesh.points, times.mesh.points, atol=1e-5)
    assert_array_equal(loaded.isochrones.activation_ms, times.activation_ms)
    assert loaded.case.geometry == result.case.geometry
    assert len(loaded.fibres) == len(times.mesh)
    with meshio.xdmf.TimeSeriesReader(tmp_path / "fields.xdmf") as fields:
        assert len(fields.read_points_cells()[1][0]) == len(times.mesh)

    # The map has a time wherever there is muscle, and the contours lie at their own times.
    image, grid = nibabel.load(tmp_path / "activation.nii.gz").get_fdata(), times.mesh.grid
    assert np.isfinite(image[result.anatomy.myocardium.on(grid) < 0]).all()
    assert np.isnan(image[result.anatomy.myocardium.on(grid) > 2]).all()
    contours = meshio.read(tmp_path / "isochrones.vtu")
    found = times.mesh.interpolation(contours.points) @ times.activation_ms
    assert np.median(abs(found - contours.point_data["time_ms"])) < 0.2


@pytest.mark.parametrize("mesh", [{"kind": "fitted"}, {"degree": 2}])
def test_the_maps_of_a_box_have_the_grids_nodes_on_any_mesh(mesh):
    case = Case(geometry={"box_mm": [9, 4]}, mesh=mesh, time={"duration_ms": 1})
    heart = heartorso.run(case).isochrones.mesh
    x, y = np.mgrid[:10, :5]
    assert heart.image(heart.points @ [1, 2, 0]).values[..., 0] == pytest.approx(
        x + 2 * y, abs=1e-5
    )


@pytest.mark.slow
def test_the_correction_serves_a_fitted_mesh_as_well_as_the_grid(study):
    def worst(settings):
        courses = [((1, 0), (0, 1)), ((1, 1), (1, -1)), ((3, 1), (1, 1))]
        error = study("front_speed")["speed_error"]
        return max(abs(error((0.6, 0.3), *course, settings)) for course in courses)

    fitted = {"mesh.kind": "fitted", "tissue.model": "monodomain"}
    assert worst(fitted) < 0.03 < 0.06 < worst(fitted | {"solver.mass": "lumped"})


@pytest.mark.parametrize("thickness", [1.0, 1.6])
def test_a_fitted_mesh_follows_a_wall_as_thin_as_an_element(thickness):
    ring = {"myocardium": lambda x, y: abs(np.hypot(x, y) - 15) - thickness / 2}
    case = Case(geometry={"levelsets": ring}, mesh={"kind": "fitted"})
    active = mesh_of(case, heartorso.segment(case)).active
    assert active.volumes.sum() == pytest.approx(30 * np.pi * thickness, rel=0.03)
    # Where the wall is pinched to a point, a node is on four of its outline's sides.
    assert np.bincount(active.facets_between(np.zeros(len(active), int))[0].ravel()).max() == 2


@pytest.mark.parametrize("sides", [[0.5], [10, 0.05], [0.4, 0.4, 0.4]])
def test_a_box_thinner_than_an_element_is_fitted_too(sides):
    case = Case(geometry={"box_mm": sides}, mesh={"kind": "fitted"})
    assert mesh_of(case, heartorso.segment(case)).active.volumes.sum() == pytest.approx(
        np.prod(sides)
    )


def test_an_anatomy_is_meshed_once_for_many_runs(monkeypatch):
    case = nested(2).updated({"mesh.kind": "fitted"})
    anatomy, root = heartorso.segment(case), Memo(ROOT)
    first = mesh_of(case, anatomy, root).active
    monkeypatch.setattr(mmg, "WORKER", "absent.py")
    assert_array_equal(
        mesh_of(case.updated({"mesh.degree": 2}), anatomy, root).active.cells, first.cells
    )
    with pytest.raises(ComputationError):
        mesh_of(case.updated({"mesh.spacing_mm": 0.9}), anatomy, root)


@pytest.mark.parametrize("sampled", [False, True])
def test_an_anatomy_that_has_changed_in_place_is_meshed_again(sampled):
    grid = Grid.covering(np.array([[-8, -8, 0], [8, 8, 0]]), 0.25, 2)
    field = Field(grid, LevelSet.ball([0, 0], 8, 2).on(grid) + 4)
    disc = LevelSet(field if sampled else lambda points: field(points), grid.bounds, 2)
    case, anatomy = nested(2).updated({"mesh.kind": "fitted"}), Anatomy({"myocardium": disc})
    for radius in 4, 5:
        area = mesh_of(case, anatomy).active.volumes.sum()
        assert area == pytest.approx(np.pi * radius**2, rel=0.03)
        field.values[...] -= 1


def test_a_fitted_mesh_that_loses_a_thin_wall_says_so():
    def frying_pan(x, y):
        handle = np.maximum(abs(y - 0.2 * x) - 0.12, abs(x - 20) - 20)
        return np.minimum(np.hypot(x, y) - 5, handle)

    case = nested(2).updated({"mesh.kind": "fitted", "time.duration_ms": 1})
    case = Case(**case.as_dict() | {"geometry": {"levelsets": {"myocardium": frying_pan}}})
    assert any("fitted mesh lacks" in text for text in heartorso.run(case).summary["warnings"])


def test_the_compiled_kernel_is_refused_on_other_meshes():
    case = Case(geometry={"box_mm": [9, 4]}, mesh={"kind": "fitted"}, solver={"kernel": "compiled"})
    with pytest.raises(InputError, match=r"solver\.kernel.*linear boxes"):
        heartorso.run(case)


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        ("raise RuntimeError('no room')", "no room"),
        ("import os; os._exit(3)", "status 3"),
        ("import os; os.kill(os.getpid(), 9)", "crashed"),
        ("import time; time.sleep(60)", "had not finished"),
    ],
)
def test_a_mesher_that_fails_in_any_way_is_a_clear_error(program, cause, tmp_path, monkeypatch):
    (tmp_path / "worker.py").write_text(program)
    monkeypatch.setattr(mmg, "WORKER", tmp_path / "worker.py")
    monkeypatch.setattr(mmg, "TIMEOUT_S", 1 if "sleep" in program else 60)
    with pytest.raises(ComputationError, match=f'Mmg, failed: .*{cause}.*"unfitted"'):
        heartorso.run(Case(geometry={"box_mm": [9, 4]}, mesh={"kind": "fitted"}))

"""`heartorso mesh` writes valid meshes, which run again on the grid and as they are."""

import json

import meshio
import numpy as np
import pytest
from typer.testing import CliRunner

import heartorso
from heartorso import Case, InputError
from heartorso.case import Mesh
from heartorso.cli.commands import app
from heartorso.fem.mesh.simplices import Simplices
from heartorso.fem.mesh.tagged import tagged_mesh
from heartorso.formats.mesh_files import read_unstructured
from heartorso.geometry import Anatomy, Electrodes, Label, LevelSet

ON_SKIN = Electrodes(("a",), np.array([[0.0, 0, 30]]))
BALLS = """
mesh = { spacing_mm = 1.5, coarsest_mm = 3 }
torso.extend = false
tissue = { model = "eikonal", fibres = [0, 0.6, 0.8] }
activation.rhythm = "none"
time.duration_ms = 60
stimulus = [{ centre_mm = [0, 0, 8], radius_mm = 3 }]
output = { electrodes = "none", electrograms = { far = [0, 0, 19] } }
[geometry.levelsets]
myocardium = { centre_mm = [0, 0, 0], radius_mm = 10 }
body = { centre_mm = [0, 0, 0], radius_mm = 20 }
"""


def boundary_area(elements):
    a, b, c = elements.points[elements.facets_between(np.zeros(len(elements), int))[0].T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@pytest.fixture(scope="module")
def balls(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("balls")).joinpath("case.toml").write_text(BALLS)
    for name in ("vtu", "opencarp"):
        command = ["mesh", str(folder / "case.toml"), "--format", name, "-o", str(folder / name)]
        assert CliRunner().invoke(app, command).exit_code == 0
    return folder


def test_tetrahedra_fill_each_organ_without_slivers_and_insulate_the_atria():
    shapes = {"myocardium": (0, 10), "atrial_wall": (14, 8), "lungs": (-20, 8), "body": (0, 30)}
    anatomy = Anatomy({name: LevelSet.ball([x, 0, 0], r) for name, (x, r) in shapes.items()})
    mesh = tagged_mesh(anatomy, Mesh(spacing_mm=1.2, coarsest_mm=2.4), ON_SKIN)
    volumes = np.bincount(mesh.tags, mesh.elements.volumes) / (4 / 3 * np.pi)
    assert volumes[Label.LV_WALL] == pytest.approx(10**3, rel=0.02)
    assert volumes[Label.LUNG] == pytest.approx(8**3, rel=0.08)
    assert volumes.sum() == pytest.approx(30**3, rel=0.01)
    # A gap between any two elements would add to the boundary.
    assert boundary_area(mesh.elements) == pytest.approx(4 * np.pi * 30**2, rel=0.01)
    assert mesh.elements.quality.min() > 0.1
    assert not (mesh.touching(Label.LV_WALL) & mesh.touching(Label.ATRIAL_WALL)).any()
    assert (mesh.elements.points == ON_SKIN.points_mm).all(axis=1).any()


def test_the_skin_over_the_fat_is_tagged_though_it_is_thinner_than_the_elements():
    radii = {"myocardium": 6, "fat": 38, "body": 40}
    anatomy = Anatomy({name: LevelSet.ball([0, 0, 0], r) for name, r in radii.items()})
    mesh = tagged_mesh(anatomy, Mesh(spacing_mm=3, coarsest_mm=6), None)
    volumes = np.bincount(mesh.tags, mesh.elements.volumes) / (4 / 3 * np.pi)
    assert volumes[Label.TORSO] == pytest.approx(40**3 - 38**3, rel=0.1)
    assert not mesh.touching(Label.FAT)[np.linalg.norm(mesh.elements.points, axis=1) > 39.5].any()
    assert boundary_area(mesh.elements) == pytest.approx(4 * np.pi * 40**2, rel=0.02)
    assert mesh.elements.quality.min() > 0.05


def test_both_formats_hold_one_mesh_whose_heart_comes_first(balls):
    heart, torso = (meshio.read(balls / f"vtu/{name}.vtu") for name in ("heart", "torso"))
    cells = heart.cells_dict["tetra"]
    assert np.array_equal(torso.cells_dict["tetra"][: len(cells)], cells)
    assert np.array_equal(torso.points[: len(heart.points)], heart.points)
    assert (Simplices(heart.points, cells).quality > 0).all()
    on_surface = np.linalg.norm(heart.points, axis=1) > 9.7
    assert np.mean(on_surface == (heart.point_data["surface"] == Label.TORSO)) > 0.99
    carp, data = read_unstructured(balls / "opencarp/torso.pts"), torso.cell_data
    assert np.allclose(carp.points / 1000, torso.points, atol=1e-4)
    assert np.array_equal(carp.cell_data["tags"], data["tags"][0])
    directions = np.hstack([data["fibres"][0], data["sheets"][0]])
    assert np.allclose(carp.cell_data["fibres"], directions, atol=1e-4)
    assert np.allclose(directions[: len(cells), :3], [0, 0.6, 0.8])
    assert not directions[len(cells) :].any()
    assert (balls / "opencarp/heart.lon").read_text().startswith("1\n0.00000 0.60000 0.80000\n")


def test_an_export_stands_for_its_torso_until_its_heart_is_edited(balls, tmp_path):
    for name in ("", "heart", "heart.pts", "torso.lon"):
        assert Case.read(balls / "opencarp" / name).geometry.mesh == balls / "opencarp/torso.elem"
    for name in ("heart.vtu", "torso.vtu", "mesh.json"):
        (tmp_path / name).write_bytes((balls / "vtu" / name).read_bytes() + b"\n")
    assert Case.read(tmp_path / "heart.vtu").geometry.mesh == tmp_path / "heart.vtu"


def test_no_file_is_lost_to_an_export(balls, tmp_path):
    (tmp_path / "heart.pts").write_text("mine")
    for source, folder, cure in (
        (balls / "case.toml", tmp_path, "would be lost"),
        (balls / "case.toml", balls / "vtu", "--overwrite"),
        (balls / "vtu", balls / "vtu", "is an input"),
    ):
        with pytest.raises(InputError, match=cure):
            heartorso.export_mesh(source, folder)


def test_a_given_mesh_needs_a_volume_mesh(balls):
    with pytest.raises(InputError, match="needs a volume mesh"):
        heartorso.run(Case.read(balls / "case.toml", ["mesh.kind=given"]))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["eikonal", "bidomain"])
@pytest.mark.parametrize("has_own_torso", [True, False])
def test_a_given_mesh_keeps_its_nodes_and_gives_the_grids_potential(balls, has_own_torso, model):
    # The default speed across the fibres gives a front that is too thin for so coarse a mesh.
    speeds = {"eikonal": [0.6, 0.3], "bidomain": [0.8, 0.55]}[model]
    settings = {"tissue.model": model, "tissue.speed_m_per_s": speeds}
    original = Case.read(balls / "case.toml").updated(settings)
    geometry = Case.read(balls / "vtu").geometry.as_dict()
    if not has_own_torso:
        torso = meshio.read(balls / "vtu/torso.vtu")
        body = Simplices(torso.points, torso.cells_dict["tetra"])
        skin = body.facets_between(np.zeros(len(body), int))[0]
        meshio.write(balls / "skin.obj", meshio.Mesh(torso.points, [("triangle", skin)]))
        geometry["mesh"] = {"heart": balls / "vtu/heart.vtu", "body": balls / "skin.obj"}
    tables = original.as_dict() | {"geometry": geometry}
    tables["tissue"]["fibres"] = "rule-based"
    found = heartorso.compare(Case(**tables))
    nodes = json.loads((balls / "vtu/mesh.json").read_text())["nodes"]
    assert found.summary["fitted"]["heart_nodes"] == nodes["heart"]
    assert (found.summary["fitted"]["nodes"] == nodes["torso"]) == has_own_torso
    assert np.allclose(np.abs(found.fitted.fibres), [0, 0.6, 0.8], atol=1e-4)
    exact = heartorso.run(original).electrograms["far"]
    for side in (found.unfitted, found.fitted):
        assert np.linalg.norm(side.electrograms["far"] - exact) < 0.15 * np.linalg.norm(exact)

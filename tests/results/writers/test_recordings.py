"""One run with every output: its files, its way back, and its anatomy's use for more runs."""

import io
import pickle
from dataclasses import replace

import meshio
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import heartorso
from heartorso import InputError
from heartorso.geometry import Field, Grid
from heartorso.plots import animation
from heartorso.results.contents import FILES, result_files
from heartorso.results.load import load_anatomy
from heartorso.results.writers.anatomy import save_segmentation

NAMES = ("<script>&", "=1+1", "p.01 é $x^$")
RECORDED = ("skin", "electro", "torso", "lead_", "coordinates", "conductivity", "beat.")
EXTRAS = ("lead-fields", "coordinates", "conductivity", "animation")


@pytest.fixture(scope="module")
def ring(ring_case, tmp_path_factory):
    table = tmp_path_factory.mktemp("table") / "electrodes.csv"
    rows = [
        f"{name},{point},0" for name, point in zip(NAMES, ("40,0", "0,40", "-40,0"), strict=True)
    ]
    table.write_text("\n".join(["name,x,y,z", *rows]), encoding="utf-8")
    sites = dict(zip(NAMES, ([18, -4], [6, 8], [6, -4]), strict=True))
    output = {"electrodes": table, "electrograms": sites, "fields_every_ms": 20, "extras": EXTRAS}
    case = ring_case.updated({"time.duration_ms": 40, "output": output})
    halves = Field(
        Grid(np.array([-40.0, 0, 0]), np.full(3, 80.0), (2, 1, 1)),
        np.eye(2, 1, dtype=bool)[..., None],
    )
    anatomy = heartorso.segment(case)
    anatomy = replace(anatomy, torso_completed=True, seen_skin=halves, warnings=("Completed.",))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(animation, "FRAMES", 5)
        return heartorso.simulate(case, anatomy)


@pytest.fixture(scope="module")
def folder(ring, tmp_path_factory):
    parent = tmp_path_factory.mktemp("ring")
    ring.save(parent / "first")
    return (parent / "first").rename(parent / "moved é")


def test_every_file_that_was_asked_for_is_written(folder):
    assert {name for name in FILES if name.startswith(RECORDED)} <= set(result_files(folder))


def test_the_skin_opens_as_a_time_series(ring, folder):
    with meshio.xdmf.TimeSeriesReader(folder / "skin.xdmf") as reader:
        points, (cells,) = reader.read_points_cells()
        time_ms, at_points, _ = reader.read_data(9)
    assert_array_equal(points[cells.data], ring.skin.points_mm[ring.skin.cells])
    assert time_ms == ring.skin.time_ms[9]
    assert_allclose(at_points["potential_mv"], ring.skin.at(time_ms), 1e-6)


def test_the_lead_fields_give_the_ecg_and_keep_their_names(ring, folder):
    saved = meshio.read(folder / "lead_fields.vtu").point_data
    for name in NAMES:
        found = saved[f"{name}_weight"] @ (ring.fields[1] - ring.fields[0])
        assert found == pytest.approx(ring.ecg[name][20], abs=1e-5)


def test_a_lead_field_falls_away_from_its_electrode(folder):
    saved = meshio.read(folder / "lead_fields.vtu")
    for name, way in zip(NAMES, ([1, 0, 0], [0, 1, 0], [-1, 0, 0]), strict=True):
        assert np.corrcoef(saved.point_data[f"{name}_ohm"], saved.points @ way)[0, 1] > 0.7


def test_each_element_has_the_conductivity_of_its_tissue(ring, folder):
    saved, sigma = meshio.read(folder / "conductivity.vtu"), ring.case.torso.sigma_s_per_m
    radius = np.linalg.norm(saved.points[saved.cells[0].data].mean(axis=1) - [6.3, -4.2, 0], axis=1)
    bulk, inside = (saved.cell_data[f"{name}_s_per_m"][0] for name in ("bulk", "intracellular"))
    assert_allclose(bulk[radius < 6] - sigma.blood * np.array([1, 1, 0, 0, 0, 0]), 0, atol=1e-6)
    assert_allclose(saved.cell_data["mean_s_per_m"][0][abs(radius - 21) < 3], sigma.torso, 1e-6)
    trace = sum(ring.summary["tissue"]["sigma_i_s_per_m"])
    assert_allclose(inside[abs(radius - 12) < 1.5, :3].sum(axis=1), trace, 1e-5)
    assert not inside[radius > 17].any()


def test_the_transmural_coordinate_runs_across_the_ring(folder):
    saved = meshio.read(folder / "coordinates.vtu")
    depth = (np.linalg.norm(saved.points - [6.3, -4.2, 0], axis=1) - 9) / 6
    assert_allclose(saved.point_data["transmural"], np.clip(depth, 0, 1), atol=0.03)


def test_the_animation_moves(folder):
    with Image.open(io.BytesIO((folder / "beat.gif").read_bytes())) as gif:
        first = np.array(gif.convert("RGB"))
        gif.seek(4)
        assert 0.01 < (first != np.array(gif.convert("RGB"))).any(axis=2).mean() < 0.5


def test_a_slice_has_its_organs_as_outlines(folder):
    points = meshio.read(folder / "surfaces" / "lv_blood.vtu").points
    assert_allclose(np.linalg.norm(points - [6.3, -4.2, 0], axis=1), 9, atol=0.01)


def test_the_surfaces_of_a_hollow_ball_enclose_its_volume(moved, heart):
    saved = meshio.read(moved / "surfaces" / "myocardium.ply")
    corners = saved.points[saved.cells_dict["triangle"]] - saved.points.mean(axis=0)
    volume = np.linalg.det(corners.astype(float)).sum() / 6
    assert volume == pytest.approx(4 / 3 * np.pi * (22**3 - 14**3), rel=0.005)
    assert abs(heart.anatomy.myocardium(saved.points.astype(float))).max() < 0.01
    assert b"SPACE=LPS" in (moved / "surfaces" / "myocardium.ply").read_bytes()[:80]


def test_a_time_for_the_skin_that_is_no_number_is_refused(ring):
    with pytest.raises(InputError, match="time_ms is 'a'"):
        ring.plot_skin("a")


def test_a_loaded_result_saved_over_its_own_folder_loses_nothing(ring, folder):
    before = {name: (folder / name).read_bytes() for name in result_files(folder)}
    (first := heartorso.load(folder)).save(folder, overwrite=True)
    loaded = heartorso.load(folder)
    assert result_files(folder) == list(before)
    for name in before:
        if name.endswith((".csv", ".toml", ".xdmf", ".gif")):
            assert (folder / name).read_bytes() == before[name], name
    points = ring.isochrones.mesh.points
    assert_allclose(loaded.anatomy.myocardium(points), first.anatomy.myocardium(points), atol=1e-5)
    assert_array_equal(loaded.skin.potential_mv, ring.skin.potential_mv)
    assert_allclose(loaded.electrograms["=1+1"], ring.electrograms["=1+1"], 1e-8)
    assert_array_equal(loaded.torso_fields[-1], ring.torso_fields[-1])
    assert_array_equal(loaded.torso_fields.mesh.cells, ring.torso_fields.mesh.cells)
    assert list(loaded.extras["lead-fields"].point_data) == list(
        ring.extras["lead-fields"].point_data
    )


def test_a_saved_anatomy_serves_a_new_run_and_no_run_changes_it(ring, folder, tmp_path):
    case = ring.case.updated({"output.extras": [], "output.fields_every_ms": 0})
    save_segmentation(ring.anatomy, case, tmp_path)
    for anatomy in (load_anatomy(tmp_path), heartorso.load(folder).anatomy):
        before = pickle.dumps(anatomy)
        again = heartorso.simulate(case, anatomy)
        assert pickle.dumps(anatomy) == before
        assert "Completed." in again.summary["warnings"]
        expected = ring.ecg[NAMES[0]]
        assert_allclose(again.ecg[NAMES[0]], expected, atol=0.02 * abs(expected).max())
    assert again.summary["estimated_electrodes"] == ring.summary["estimated_electrodes"]
    assert NAMES[0] in again.summary["estimated_electrodes"]
    assert NAMES[2] not in again.summary["estimated_electrodes"]


def test_a_result_or_an_ecg_can_be_overlaid_and_nothing_else(ring):
    figure = ring.plot_ecg(overlay=[ring, ring.ecg], labels=["one", "two", "three"])
    assert any("three" in text.get_text() for text in figure.findobj(Text))
    with pytest.raises(InputError, match="overlay"):
        ring.plot_ecg(overlay="out")


def test_the_skin_is_drawn_at_the_times_that_are_asked_for(ring):
    titles = [text.get_text() for text in ring.plot_skin([10, 25]).texts]
    assert titles[:2] == ["10 ms", "25 ms"]
    with pytest.raises(InputError, match="from 0 to 40 ms"):
        ring.plot_skin(41)


@pytest.mark.parametrize("method", ["plot_skin", "plot_electrodes", "plot_electrograms"])
def test_a_picture_of_what_was_not_recorded_is_refused(box_result, method):
    with pytest.raises(InputError, match="This result has no"):
        getattr(box_result([5]), method)()

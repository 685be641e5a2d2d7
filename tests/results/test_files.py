"""Each file, read by a library other than the one that wrote it wherever there is one."""

import csv
import gzip
import json
import tomllib

import meshio
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal

from heartorso import Case, load
from heartorso.geometry import Label
from heartorso.plots.maps.contours import band_edges, find_contours
from heartorso.results.contents import FILES, result_files
from heartorso.results.summary import FORMAT_VERSION

BOXES = [[9], [6, 3], [4, 2, 1.5]]


def value_at(path, point):
    image = sitk.ReadImage(path)
    return image[image.TransformPhysicalPointToIndex(list(map(float, point)))]


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_the_folder_holds_every_file_and_nothing_else(moved):
    present = {path.relative_to(moved).as_posix() for path in moved.rglob("*") if path.is_file()}
    assert present == set(result_files(moved))
    unasked = ("vcg", "skin", "electrograms", "torso", "lead_", "coordinates", "conduct", "beat")
    unasked += ("meshes", "potentials", "atrial_")
    unasked += ("purkinje", "fit.", "recorded", "activation_sd")  # It has no tree, and is no fit.
    unasked += ("annotations", "ecg.atr")  # It is no strip.
    unasked += ("ecg_low", "ecg_high")  # It has no error bars.
    assert {name for name in FILES if "/" not in name and not name.startswith(unasked)} <= present


def test_labels_lie_on_the_voxels_of_the_scan(heart, moved):
    image, voxels = sitk.ReadImage(moved / "labels.nii.gz"), heart.anatomy.image_grid
    assert image.GetSize() == voxels.shape
    assert_allclose([image.GetOrigin(), image.GetSpacing()], [voxels.origin_mm, voxels.spacing_mm])
    centre = heart.anatomy.myocardium.bounds.mean(axis=0)
    along = [
        value_at(moved / "labels.nii.gz", centre + np.array([x, 0, 0])) for x in (0, 18, 30, -47)
    ]
    assert along == [Label.LV_BLOOD, Label.LV_WALL, Label.TORSO, Label.AIR]


def test_level_sets_are_millimetres_and_negative_inside(heart, moved):
    centre = heart.anatomy.myocardium.bounds.mean(axis=0)
    assert value_at(moved / "levelsets/lv_blood.nii.gz", centre) == pytest.approx(-14, abs=0.01)
    assert value_at(moved / "levelsets/myocardium.nii.gz", centre) == pytest.approx(14, abs=0.01)


def test_the_map_and_the_mesh_hold_the_same_time_at_the_same_place(moved):
    mesh = meshio.read(moved / "heart.vtu")
    times = mesh.point_data["activation_ms"]
    fired = np.flatnonzero(np.isfinite(times))
    assert 0 < len(fired) < len(times)
    assert_allclose(times[fired], mesh.points[fired] @ [1, 0.5, 0.25] + 40)
    assert_allclose(mesh.point_data["apd_ms"][fired], 250)
    assert_array_equal(mesh.cell_data["fibres"][0][0], [1, 0, 0])
    for node in fired[::997]:
        assert value_at(moved / "activation.nii.gz", mesh.points[node]) == times[node]
        assert value_at(moved / "repolarisation.nii.gz", mesh.points[node]) == times[node] + 250


def test_hexahedra_have_the_corner_order_of_vtk(moved):
    mesh = meshio.read(moved / "heart.vtu")
    corners = mesh.points[mesh.cells_dict["hexahedron"][0]]
    bottom = [[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0]]
    assert_allclose(corners - corners[0], np.vstack([bottom, np.add(bottom, [0, 0, 2])]))


def test_contours_lie_at_their_time_and_only_in_wall_that_fired(heart, moved):
    contours = meshio.read(moved / "isochrones.vtu")
    points = contours.points.astype(float)
    assert_allclose(contours.point_data["time_ms"], points @ [1, 0.5, 0.25] + 40, atol=1e-3)
    assert heart.anatomy.myocardium(points[contours.cells[0].data].mean(axis=1)).max() < 1e-3
    assert points[:, 2].max() < -85


@pytest.mark.parametrize("box_mm", BOXES)
def test_the_isochrones_of_a_point_stimulus_are_ellipses(box_result, ellipse, box_mm):
    result = box_result(box_mm)
    times, levels = result.isochrones, np.array([4.0, 6.0])
    found = find_contours(times.mesh, times.activation_ms, result.anatomy.myocardium, levels)
    assert found.cells.shape[1] == len(box_mm)
    assert set(found.time_ms) == {4, 6}
    assert_allclose(ellipse(found.points), found.time_ms, rtol=0.015)


def test_bands_are_round_and_enclose_every_time():
    assert_array_equal(band_edges(np.array([3, np.nan, 87])), np.arange(0, 91, 10))
    assert_array_equal(band_edges(np.array([3, 47]), every_ms=25), [0, 25, 50])


@pytest.mark.parametrize("box_mm", BOXES)
def test_a_box_starts_at_the_origin_axis_for_axis(box_result, ellipse, tmp_path, box_mm):
    result = box_result(box_mm)
    result.save(tmp_path)
    image, far = (
        sitk.ReadImage(tmp_path / "activation.nii.gz"),
        np.pad(box_mm, (0, 3 - len(box_mm))),
    )
    assert image.GetSize() == tuple(4 * far + 1)
    assert image.GetOrigin() == (0, 0, 0)
    assert_allclose(image.GetDirection(), np.eye(3).ravel())
    assert sitk.GetArrayFromImage(image)[-1, -1, -1] == pytest.approx(ellipse(far[None])[0])
    assert not {"ecg.csv", "ecg.png", "electrodes.csv"} & set(result_files(tmp_path))
    assert_array_equal(load(tmp_path).isochrones.mesh.cells, result.isochrones.mesh.cells)


def test_tissue_that_never_fired_still_gives_a_result(box_result, tmp_path):
    box_result([3, 2], lambda points: np.full(len(points), np.nan)).save(tmp_path)
    assert "no activation" in repr(load(tmp_path))


def test_fields_open_after_the_folder_has_moved(heart, moved):
    with meshio.xdmf.TimeSeriesReader(moved / "fields.xdmf") as reader:
        points, _ = reader.read_points_cells()
        time_ms, at_nodes, _ = reader.read_data(1)
    assert (reader.num_steps, time_ms) == (2, 12.5)
    assert_array_equal(points, heart.isochrones.mesh.points)
    assert_array_equal(at_nodes["vm_mv"] > 0, heart.isochrones.activation_ms < 12.5)


def test_the_ecg_is_unscaled_and_its_names_stay_text(heart, moved):
    header, *numbers = rows(moved / "ecg.csv")
    assert header == ["time_ms", "V1", "'=1+1", "p.01 é", "<b>$x^$"]
    assert_allclose(np.array(numbers, float).T, [heart.ecg.time_ms, *heart.ecg.values()], 1e-8)
    assert rows(moved / "electrodes.csv")[:2] == [
        ["name", "x", "y", "z"],
        ["V1", "75", "-20", "-100"],
    ]


def test_the_summary_is_strict_json_with_the_volumes_of_the_balls(moved):
    summary = json.loads((moved / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["lost"]) == (FORMAT_VERSION, None)
    assert summary["anatomy"]["estimated"] is True
    ball = 4 / 3 * np.pi / 1000
    expected = {"myocardium": ball * (22**3 - 14**3), "lv_blood": ball * 14**3}
    assert summary["anatomy"]["volumes_ml"] == pytest.approx(expected, rel=0.005)


def test_only_the_case_file_holds_the_path_of_the_input(moved):
    for name in result_files(moved):
        content = (moved / name).read_bytes()
        content = gzip.decompress(content) if name.endswith(".gz") else content
        assert (b"Jane Doe" in content) == (name == "case.toml")


def test_the_case_file_spells_out_the_defaults_of_the_cell(moved):
    written = tomllib.loads((moved / "case.toml").read_text())
    assert written["tissue"]["cell_parameters"]["tau_close_ms"] == 150
    assert Case.read(moved / "case.toml", need_files=False).mesh.spacing_mm == 2


def test_load_gives_back_the_whole_result(heart, moved):
    loaded = load(moved)
    assert loaded.summary == heart.summary
    assert repr(loaded) == repr(heart)
    assert list(loaded.ecg) == list(loaded.electrodes.names) == list(heart.ecg)
    assert_allclose(loaded.ecg["=1+1"], heart.ecg["=1+1"], 1e-8)
    assert_array_equal(loaded.isochrones.activation_ms, heart.isochrones.activation_ms)
    assert_array_equal(loaded.isochrones.mesh.points, heart.isochrones.mesh.points)
    assert_array_equal(loaded.fibres, heart.fibres)
    assert_array_equal(loaded.fields[-1], heart.fields[1])
    assert_array_equal(loaded.anatomy.apex_mm, heart.anatomy.apex_mm)
    points = heart.isochrones.mesh.points
    assert_allclose(loaded.anatomy.myocardium(points), heart.anatomy.myocardium(points), atol=0.01)

"""Rule-based sheets, and the whole rule on a real heart. test_fibres.py tests the helix."""

import meshio
import nibabel
import numpy as np
import pytest

from heartorso.case import Tissue
from heartorso.geometry import Anatomy, Field, Grid, LevelSet, mask_distance, unit
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.fibres import tissue_frames


def sheet_deg(frames, points):
    """The angle from the radius about z, which is positive if the sheet rises outwards."""
    outward = unit(points * [1, 1, 0])
    upward = np.cross(outward, frames[..., 0])
    upward *= np.sign(upward[:, 2:])
    sheets = frames[..., 1]
    return np.degrees(np.arctan(np.sum(sheets * upward, 1) / np.sum(sheets * outward, 1)))


def test_sheets_turn_evenly_through_the_free_walls(heart, around):
    points = np.r_[around([20, 25, 30], 180, 20), around([58, 60, 62], 0, 20)]
    frames = tissue_frames(heart, Tissue(), {}, points)
    assert sheet_deg(frames, points) == pytest.approx([-65, -20, 25] * 2, abs=3)


def test_each_face_of_the_septum_has_the_endocardial_angle_from_its_own_cavity(heart, around):
    points = around([20, 30], 10, 20)
    frames = tissue_frames(heart, Tissue(sheet_deg=(-40, 10)), {}, points)
    assert sheet_deg(frames, points) == pytest.approx([-40, 40], abs=3)


def test_fibres_from_an_image_get_the_rules_sheets_whatever_their_sign(cup, around, tmp_path):
    grid, path = Grid.covering(cup.anatomy.myocardium.bounds, 2, 3), tmp_path / "fibres.nii"
    signs = np.random.default_rng(0).choice([-1, 1], (*grid.shape, 1))
    image = Field(grid, signs * np.cross([0, 0, 1], grid.points()).reshape(*grid.shape, 3))
    points = around(25, np.arange(0, 360, 20), 20)
    frames = tissue_frames(cup, Tissue(fibres=path), {path: image}, points)
    assert sheet_deg(frames, points) == pytest.approx(-20, abs=2)


@pytest.mark.parametrize("shape", ["heart", "heart_slice"])
def test_every_node_has_a_frame_whose_sheet_turns_little_over_a_short_step(shape, nodes, request):
    ventricles = request.getfixturevalue(shape)
    points = nodes(ventricles)
    here, there = (
        tissue_frames(ventricles, Tissue(), {}, points + np.array([d, d, 0])) for d in (0, 0.1)
    )
    assert np.linalg.det(here) == pytest.approx(1)
    cosines = np.abs(np.sum(here[..., 1] * there[..., 1], axis=1))
    assert np.mean(cosines < np.cos(np.radians(10))) < 0.01


@pytest.mark.slow
def test_a_whole_heart_has_the_frames_that_its_own_laplace_coordinates_give(shared):
    folder = shared / "data/hearts/rodero-01"
    image = nibabel.as_closest_canonical(nibabel.load(folder / "parts.nii.gz"))
    labels = np.asarray(image.dataobj)[::-1, ::-1]
    corner = image.affine @ [labels.shape[0] - 1, labels.shape[1] - 1, 0, 1]
    grid = Grid(corner[:3] * [-1, -1, 1], np.ones(3), labels.shape)
    parts = {"myocardium": [1, 2, 7], "lv_blood": [11], "rv_blood": [12]}
    shapes = {
        k: LevelSet.sampled(mask_distance(grid, np.isin(labels, v))) for k, v in parts.items()
    }

    mesh = meshio.read(folder / "heart.vtu")
    cells = mesh.cells[0].data[np.isin(mesh.cell_data["_volume-id"][0], [1, 2])][::10]
    values = np.stack([mesh.point_data[k][cells] for k in ("apico-basal", "transmural")], axis=2)
    corners = mesh.points[cells]
    gradients = np.linalg.solve(corners[:, 1:] - corners[:, :1], values[:, 1:] - values[:, :1])
    basal, outward = unit(gradients.transpose(2, 0, 1))
    around, depth = unit(np.cross(basal, outward)), values[..., 1].mean(axis=1, keepdims=True)
    helix, sheet = np.radians(60 - 120 * depth), np.radians(-65 + 90 * depth)
    fibres = np.cos(helix) * around + np.sin(helix) * np.cross(outward, around)
    sheets = np.cos(sheet) * outward + np.sin(sheet) * np.cross(outward, fibres)

    frames = tissue_frames(Ventricles(Anatomy(shapes)), Tissue(), {}, corners.mean(axis=1))
    cosines = np.abs(np.sum(frames[..., :2] * np.stack([fibres, sheets], axis=2), axis=1))
    angles_deg = np.degrees(np.arccos(np.minimum(cosines, 1)))
    tags = mesh.cell_data["_volume-id"][0]
    left = tags[np.isin(tags, [1, 2])][::10] == 1
    assert np.median(angles_deg[left], axis=0).max() < 15
    # The rules differ in the RV, which ours circles about the LV's axis and theirs about its apex.
    # Unrelated directions would differ by 60°.
    assert np.median(angles_deg, axis=0).max() < 20
    # At a valve's rim the two surfaces meet, so the wall has no transmural direction there.
    below_rims = values[..., 0].max(axis=1) < 0.95
    sines = np.abs(np.sum(frames[..., 0] * outward, axis=1))[below_rims]
    assert np.percentile(sines, 90) < np.sin(np.radians(15))

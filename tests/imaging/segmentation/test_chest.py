import json

import numpy as np
import pytest
from incidental_findings import FINDINGS, Canvas
from scipy import ndimage

import heartorso
from heartorso.errors import InputError
from heartorso.geometry import (
    ATRIA,
    LEVELSET_NAMES,
    Field,
    Grid,
    Label,
    LevelSet,
    mask_distance,
    points_inside,
)
from heartorso.geometry.voxels import morphology
from heartorso.imaging import read_image
from heartorso.imaging.phantom.drawing import draw_phantom
from heartorso.imaging.segmentation.body.organs import find_organ_masks
from heartorso.imaging.segmentation.chest import segment_chest
from heartorso.imaging.segmentation.heart import template
from heartorso.imaging.segmentation.heart.checks import pose_warnings, require_whole
from heartorso.imaging.segmentation.heart.model import HeartModel
from heartorso.imaging.segmentation.heart.surroundings import GUIDE_TOLERANCE_MM, Surroundings

WALLS = [Label.LV_WALL, Label.RV_WALL]
LEFT, RIGHT = (Label.LV_BLOOD, Label.LA_BLOOD), (Label.RV_BLOOD, Label.RA_BLOOD)


def around_heart(scan, low_mm=-75, high_mm=85):
    """The field of view of a cardiac scan."""
    return morphology.cropped(scan, np.array([[-80, -115, low_mm], [125, 80, high_mm]]))


def dice(found, truth, name="myocardium"):
    grid = Grid.covering(truth.levelsets[name].bounds, 1.5)
    ours, true = (anatomy.levelsets[name].on(grid) < 0 for anatomy in (found, truth))
    return 2 * np.count_nonzero(ours & true) / (ours.sum() + true.sum())


def assert_sound_ventricles(anatomy, artery_mm2=200):
    """One piece of muscle parts the cavities, each of which is open at its own two valves."""
    grid = Grid.covering(anatomy.myocardium.bounds, 1.0)
    labels = anatomy.labels(grid).values
    assert ndimage.label(np.isin(labels, WALLS), np.ones((3, 3, 3)))[1] == 1
    axis = anatomy.apex_mm - anatomy.mitral_mm
    level = ((grid.points() - anatomy.mitral_mm) @ axis / (axis @ axis)).reshape(grid.shape)
    for cavity, atrium, other in (LEFT + RIGHT[:1], RIGHT + LEFT[:1]):
        lining = ndimage.binary_dilation(labels == cavity) & (labels != cavity)
        assert np.isin(labels[lining & (level > 0.45)], WALLS).all()
        touching = np.bincount(labels[lining], minlength=len(Label))
        assert touching[atrium] > 200 and touching[Label.VESSELS] > artery_mm2
        assert not touching[other]


@pytest.fixture(scope="module")
def segmented(phantom):
    return segment_chest(around_heart(phantom[0]))


def test_the_phantom_is_recovered_without_doubts(phantom, segmented):
    truth = phantom[1]
    assert set(segmented.levelsets) == set(truth.levelsets) == set(LEVELSET_NAMES) - {"scar"}
    assert dice(segmented, truth) > 0.85
    assert np.linalg.norm(segmented.apex_mm - truth.apex_mm) < 4
    assert np.linalg.norm(segmented.mitral_mm - truth.mitral_mm) < 6
    assert not segmented.estimated
    assert not segmented.warnings


@pytest.mark.parametrize("cavity", ["lv_blood", "rv_blood", "la_blood", "ra_blood"])
def test_each_cavity_is_recovered_and_not_called_an_estimate(phantom, segmented, cavity):
    assert dice(segmented, phantom[1], cavity) > 0.9
    assert cavity not in segmented.estimated_parts


@pytest.mark.slow
def test_a_scan_that_is_cropped_and_shifted_gives_the_same_heart(phantom, segmented):
    scan, shift = around_heart(phantom[0]), np.full(3, 0.4)
    values = scan.values[:, 1:, :-1]
    grid = Grid(scan.grid.position(np.array([0, 1, 0])) + shift, scan.grid.spacing_mm, values.shape)
    moved = segment_chest(Field(grid, values))
    nodes = Grid.covering(segmented.myocardium.bounds, 3.0).points()
    near = nodes[np.abs(segmented.myocardium(nodes)) < 1]
    assert np.std(moved.myocardium(near + shift) - segmented.myocardium(near)) < 0.1
    ends = [moved.apex_mm - segmented.apex_mm, moved.mitral_mm - segmented.mitral_mm]
    assert np.abs(ends - shift).max() < 0.2


def test_the_ventricles_are_closed_but_for_the_base(segmented):
    assert_sound_ventricles(segmented)


def test_the_myocardium_is_a_signed_distance(segmented):
    distance = segmented.myocardium.on(Grid.covering(segmented.myocardium.bounds, 1.0))
    slope = np.linalg.norm(np.gradient(distance), axis=0)[(distance > 0.5) & (distance < 4)]
    assert np.median(slope) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_a_heart_of_another_pose_and_shape_is_recovered():
    scan, truth = draw_phantom(seed=3)
    assert dice(segment_chest(around_heart(scan)), truth) > 0.85


def test_without_contrast_the_inside_is_estimated_along_the_given_axis(phantom):
    scan, truth = around_heart(phantom[0]), phantom[1]
    plain = Field(scan.grid, np.minimum(scan.values, 45))
    found = segment_chest(plain, truth.apex_mm, truth.mitral_mm)
    assert found.estimated
    assert {"lv_blood", "rv_blood", *ATRIA} <= set(found.estimated_parts)
    assert any("estimated" in warning for warning in found.warnings)
    assert np.allclose([found.apex_mm, found.mitral_mm], [truth.apex_mm, truth.mitral_mm])
    assert dice(found, truth) > 0.7


@pytest.mark.parametrize(
    ("span_mm", "cause"),
    [
        ((-135, -110), "No lungs"),
        pytest.param((-5, 85), "does not hold the whole heart", marks=pytest.mark.slow),
    ],
)
def test_a_scan_of_the_wrong_part_is_refused(phantom, span_mm, cause):
    with pytest.raises(InputError, match=cause):
        segment_chest(around_heart(phantom[0], *span_mm))


def test_an_apex_beyond_the_edge_is_refused(phantom):
    scan, truth = around_heart(phantom[0]), phantom[1]
    bounds = scan.grid.bounds
    bounds[1, 0] = truth.apex_mm[0] - 8
    with pytest.raises(InputError, match="does not hold the whole heart"):
        segment_chest(morphology.cropped(scan, bounds))


def test_a_small_cut_is_refused_only_if_the_match_is_poor_too(phantom):
    model = HeartModel(phantom[1].mitral_mm, phantom[1].apex_mm)
    heart = template.placed(model, Grid.covering(template.placed_bounds(model), 2.0))
    top_mm = np.quantile(heart.grid.points(heart.ventricles < 0)[:, 2], 0.93)
    masks = find_organ_masks(around_heart(phantom[0], high_mm=top_mm))
    require_whole(masks, model, heart, match=0.8)
    with pytest.raises(InputError, match="does not hold the whole heart"):
        require_whole(masks, model, heart, match=0.5)


@pytest.mark.parametrize(
    ("axis", "words"), list(enumerate(["left to right", "front to back", "head to foot"]))
)
def test_a_mirrored_scan_is_refused_and_the_axis_named(phantom, axis, words):
    scan = around_heart(phantom[0])
    with pytest.raises(InputError, match=rf"mirrored {words}\."):
        segment_chest(Field(scan.grid, np.flip(scan.values, axis)))


def with_findings(phantom, *names):
    scan, random = around_heart(phantom[0]), np.random.default_rng(0)
    for name in names:
        scan = FINDINGS[name](Canvas(scan, phantom[1], random))
    return scan


@pytest.mark.slow
def test_fluid_is_left_out_of_the_wall_and_named(phantom):
    found = segment_chest(with_findings(phantom, "pericardial fluid", "pleural fluid"))
    assert dice(found, phantom[1]) > 0.85
    assert any("Fluid" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_bright_stomach_a_tumour_and_wires_in_a_short_scan_do_not_mislead(phantom):
    scan = with_findings(phantom, "bright stomach", "tumour", "wires", "short scan")
    assert dice(segment_chest(scan), phantom[1]) > 0.85


@pytest.mark.slow
def test_weak_contrast_still_shows_the_wall(phantom):
    found = segment_chest(with_findings(phantom, "weak contrast"))
    assert not found.estimated
    assert dice(found, phantom[1]) > 0.85


@pytest.mark.slow
def test_a_guide_parts_the_heart_from_a_mass_that_hides_its_outline(phantom):
    scan, truth = around_heart(phantom[0]), phantom[1]
    canvas, grid = Canvas(scan, truth, np.random.default_rng(0)), scan.grid
    roots = np.maximum(canvas.organ("vessels"), canvas.ball(truth.mitral_mm, (60, 60, 45)))
    whole = np.min([canvas.heart, *map(canvas.organ, ATRIA), roots], axis=0)
    guide = LevelSet.sampled(mask_distance(grid, whole < 0))
    buried = Field(grid, np.where(canvas.heart < 20, 45, np.minimum(scan.values, 45)))
    found = segment_chest(buried, guide=guide)
    assert np.linalg.norm(found.apex_mm - truth.apex_mm) < 8
    assert guide.on(grid)[found.myocardium.on(grid) < 0].max() < GUIDE_TOLERANCE_MM + 1


def test_a_guide_from_another_scan_is_refused(phantom):
    with pytest.raises(InputError, match="made from this scan"):
        segment_chest(around_heart(phantom[0]), guide=LevelSet.ball([0, 0, 900], 50))


def test_an_axis_that_no_adult_has_is_doubted(phantom):
    truth, surroundings = phantom[1], Surroundings(find_organ_masks(around_heart(phantom[0])))
    assert not list(pose_warnings(surroundings, HeartModel(truth.mitral_mm, truth.apex_mm)))
    upwards = HeartModel(truth.mitral_mm, truth.mitral_mm + np.array([-25, -70, 40]))
    (warning,) = pose_warnings(surroundings, upwards)
    assert all(words in warning for words in ("forward", "down", "left of the middle"))


@pytest.mark.parametrize(
    ("apex", "mitral", "cause"),
    [
        ((80, -64, 900), (23, -5, 10), "apex_mm lies outside the body"),
        ((30, -10, 5), (23, -5, 10), "10 mm apart"),
        ((23, -5, 10), (80, -64, -28), "swapped"),
    ],
)
def test_an_impossible_long_axis_is_refused(phantom, apex, mitral, cause):
    with pytest.raises(InputError, match=cause):
        segment_chest(around_heart(phantom[0]), np.array(apex, float), np.array(mitral, float))


@pytest.mark.parametrize(
    ("path", "contrast"),
    [("lidc-0001/dicom", True), pytest.param("nlst-101287/ct.nrrd", False, marks=pytest.mark.slow)],
)
def test_landmarks_of_a_real_scan_fall_in_the_right_tissue(shared, path, contrast):
    path = shared / "data" / "ct" / path
    marks = json.loads((path.parent / "landmarks.json").read_text())
    found = segment_chest(read_image(path))
    assert found.estimated != contrast
    for end in {"apex", "mitral"} & set(marks):
        assert np.linalg.norm(getattr(found, f"{end}_mm") - marks[end]) < 10
    for name in {"myocardium", "lv_blood", "rv_blood"} & set(marks):
        assert found.levelsets[name](np.array(marks[name])).max() < marks["uncertainty_mm"] / 2
    for name in ("myocardium", "lv_blood", "rv_blood"):
        assert found.levelsets[name](np.array(marks["not_ventricle"])).min() > 0
    # The heart without contrast has four fifths of the usual length, and so smaller valves.
    assert_sound_ventricles(found, 200 if contrast else 150)


@pytest.mark.slow
def test_atria_that_do_not_touch_keep_a_wall_each(shared):
    shapes = heartorso.segment(shared / "data" / "ct" / "coarse" / "ct.nrrd").levelsets
    wall = points_inside(shapes["atrial_wall"], 2.0)
    assert 0.25 < np.mean(shapes["la_blood"](wall) < shapes["ra_blood"](wall)) < 0.75

import numpy as np
import pytest
import SimpleITK as sitk

from heartorso.case import Geometry, Torso
from heartorso.errors import InputError
from heartorso.geometry import LevelSet
from heartorso.imaging import build_anatomy

CENTRE = np.array([14.0, 16.0, 12.0])
NODES = np.moveaxis(np.indices((30, 32, 26)), 0, -1)
NEAR = CENTRE + np.random.default_rng(0).uniform(-9, 9, (200, 3))


def ball(points):
    return np.linalg.norm(points - CENTRE, axis=-1) - 8


def ball_xyz(x, y, z):
    return ball(np.column_stack([x, y, z]))


def built(myocardium=ball, others=None, **settings):
    levelsets = {"myocardium": myocardium} | (others or {})
    return build_anatomy(Geometry(levelsets=levelsets, **settings), Torso())


@pytest.mark.parametrize("lengths", [(20,), (20, 7), (20, 7, 3)])
def test_a_box_is_bare_tissue_from_the_origin(lengths):
    anatomy = build_anatomy(Geometry(box_mm=lengths), Torso())
    assert (anatomy.dim, anatomy.is_box, anatomy.has_torso) == (len(lengths), True, False)
    assert anatomy.bounds.tolist() == [[0, 0, 0], [*lengths, 0, 0][:3]]


@pytest.mark.parametrize("source", [ball, ball_xyz, LevelSet.ball(CENTRE, 8)])
@pytest.mark.parametrize("bounds", [None, [[0, 0, 0], [30, 30, 30]]])
def test_a_function_is_used_exactly(source, bounds):
    anatomy = built(source, bounds_mm=bounds)
    assert anatomy.myocardium(NEAR) == pytest.approx(ball(NEAR))
    assert anatomy.warnings == ()


@pytest.mark.parametrize(("centre", "radius"), [([300, -200, 50], 2), ([0, 0, 0], 400)])
def test_the_extent_of_a_thin_shell_is_found_wherever_it_is(centre, radius):
    def shell(points):
        return np.abs(np.linalg.norm(points - centre, axis=1) - 0.9 * radius) - 0.1 * radius

    reach = (built(shell).bounds - centre) * [[-1], [1]] / radius
    assert np.all((reach >= 1) & (reach < 1.5))


def test_a_function_that_ignores_z_is_2d():
    assert built(lambda x, y: np.hypot(x, y) - 5).dim == 2
    assert built(lambda p: np.hypot(p[:, 0], p[:, 1]) - 5).dim == 2


def test_arrays_and_files_are_placed_alike(tmp_path):
    values = ball(NODES)
    np.save(tmp_path / "a.npy", values)
    sitk.WriteImage(sitk.GetImageFromArray(values.T), tmp_path / "a.nrrd")
    anatomies = [
        built(values, pixel_mm=1),
        built(values, bounds_mm=[[0, 0, 0], [29, 31, 25]]),
        built(tmp_path / "a.npy", pixel_mm=1),
        built(tmp_path / "a.nrrd"),
        built(tmp_path / "a.npy", {"body": tmp_path / "a.nrrd"}),
    ]
    nodes = np.rint(NEAR)
    for anatomy in anatomies:
        assert anatomy.myocardium(nodes) == pytest.approx(ball(nodes), abs=1e-5)


def test_a_level_set_that_is_no_distance_keeps_its_surface_and_becomes_one():
    anatomy = built(lambda p: np.sum((p - CENTRE) ** 2, axis=1) - 64)
    near = NEAR[np.abs(ball(NEAR)) < 1]
    assert anatomy.myocardium(near) == pytest.approx(ball(near), abs=0.1)
    assert "not a distance" in anatomy.warnings[0]


@pytest.mark.parametrize(
    ("myocardium", "others", "message"),
    [
        (ball(NODES), {"lung": ball(NODES)}, "Did you mean lungs"),
        (ball(NODES) < 0, None, "nowhere negative"),
        (lambda p: ball(p) + 20, None, "nowhere negative"),
        (-ball(NODES), None, "flip its sign"),
        (lambda p: -ball(p), None, "flip its sign"),
        (np.where(ball(NODES) > 5, np.nan, ball(NODES)), None, "NaN"),
        (lambda p: ball(p)[:3], None, "function failed"),
        (ball(NODES), {"body": ball(NODES)[:, :, 12]}, "2D but myocardium is 3D"),
        (ball, {"body": LevelSet.ball([200, 0, 0], 50)}, "outside the body"),
    ],
)
def test_a_wrong_level_set_is_refused_with_its_cause(myocardium, others, message):
    with pytest.raises(InputError, match=message):
        built(myocardium, others, pixel_mm=1)


def test_an_array_needs_a_size_and_the_myocardium_is_required():
    with pytest.raises(InputError, match=r"pixel_mm or geometry\.bounds_mm"):
        built(ball(NODES))
    with pytest.raises(InputError, match="no myocardium"):
        build_anatomy(Geometry(levelsets={"body": ball}), Torso())


def test_the_cases_long_axis_overrides_the_shapes():
    anatomy = built(apex_mm=[1, 2, 3], mitral_mm=[4, 5, 6])
    assert [anatomy.apex_mm.tolist(), anatomy.mitral_mm.tolist()] == [[1, 2, 3], [4, 5, 6]]

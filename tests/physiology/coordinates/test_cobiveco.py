from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import spearmanr

import heartorso
from heartorso import Anatomy, Case, Coordinates, InputError
from heartorso.case import Place
from heartorso.geometry import LevelSet
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.electrodes.placement import electrogram_sites
from heartorso.physiology.regions import locate

INNER, OUTER, BASE = 20.0, 27.0, 20.0


def from_axis(points):
    """The distance from the half-line that rises from the origin."""
    return np.hypot(np.hypot(points[:, 0], points[:, 1]), np.minimum(points[:, 2], 0))


def twin_heart(top=BASE, valves=()):
    """A tube on a hemisphere, halved by a flat septum. The LV lies towards +x, and the front to -y.

    With `valves`, it has a roof with a hole of radius 5 mm at each (x, y).
    """

    def blood(points, side):
        ceiling = top - 6 if valves else top
        return np.max(
            [from_axis(points) - INNER, 4 - side * points[:, 0], points[:, 2] - ceiling], 0
        )

    def myocardium(points):
        holes = [np.maximum(np.hypot(*(points[:, :2] - at).T) - 5, -points[:, 2]) for at in valves]
        below = points if valves else np.minimum(points, [np.inf, np.inf, 0])
        hollow = np.min([blood(below, 1), blood(below, -1), *holes], 0)
        return np.max([from_axis(points) - OUTER, points[:, 2] - top, -hollow], 0)

    bounds = np.array([[-30.0, -30, -30], [30, 30, top + 3]])
    shapes = {
        "myocardium": myocardium,
        "lv_blood": lambda points: blood(points, 1),
        "rv_blood": lambda points: blood(points, -1),
    }
    levelsets = {name: LevelSet(shape, bounds) for name, shape in shapes.items()}
    return Anatomy(levelsets, np.array([0, 0, -OUTER]), np.array([0, 0, top]))


def transformed(anatomy, turn, scale, shift=0):
    def moved(shape):
        return lambda points: scale * shape(turn.inv().apply(points - shift) / scale)

    bounds = scale * np.array([[-37.0] * 3, [37.0] * 3])
    levelsets = {name: LevelSet(moved(shape), bounds) for name, shape in anatomy.levelsets.items()}
    return Anatomy(levelsets, *(scale * turn.apply([anatomy.apex_mm, anatomy.mitral_mm]) + shift))


def in_wall(anatomy, count=3000):
    points = np.random.default_rng(0).uniform(*anatomy.myocardium.bounds, (30 * count, 3))
    return points[anatomy.myocardium(points) < 0][:count]


def round_trip_mm(anatomy, coordinates):
    points = in_wall(anatomy)
    return np.linalg.norm(coordinates.locate(coordinates.at(points)) - points, axis=1)


@pytest.fixture(scope="module")
def twin():
    return Coordinates(twin_heart())


@pytest.mark.parametrize("side", [0, 1])
def test_free_wall_has_its_exact_coordinates(twin, side):
    """In the plane of symmetry, a meridian is a quarter circle and then a straight line."""
    radius, way = (part.ravel() for part in np.mgrid[21:26:6j, 0.3:0.98:12j])
    arc = way * (np.pi / 2 * radius + BASE)
    angle = np.minimum(arc / radius, np.pi / 2)
    x, z = radius * np.sin(angle), arc - radius * (angle + np.cos(angle))
    found = twin.at(np.column_stack([(1 - 2 * side) * x, 0 * x, z]))
    assert (found[:, 0] == side).all()
    assert found[:, 1] == pytest.approx((OUTER - radius) / (OUTER - INNER), abs=0.02)
    assert found[:, 2] == pytest.approx(1 / 3, abs=0.005)
    # The apex is the ridge, which leaves the axis at 45° where the septum meets the wall.
    start = radius * np.arcsin((OUTER - radius) / (OUTER - INNER) * 4 / radius)
    missed = found[:, 3] - (arc - start) / (arc / way - start)
    # The first-order scheme averages the meridians' lengths through the wall, so it errs most at
    # the faces, where it must stay within two steps of the 1.5 mm grid.
    assert np.abs(missed).mean() < 0.02
    assert np.abs(missed * arc / way).max() < 3


@pytest.mark.parametrize("side", [0, 1])
def test_rotational_coordinate_is_the_share_of_the_way_from_the_back_to_the_front(twin, side):
    share = np.linspace(0.15, 0.85, 15)
    x, y = 26.5 * np.sin(np.pi * share), 26.5 * np.cos(np.pi * share)
    found = twin.at(np.column_stack([(1 - 2 * side) * x, y, 0 * x + 10]))
    assert found[:, 2] == pytest.approx(2 / 3 * share, abs=0.015)


def test_septum_is_halved_and_runs_from_the_front_to_the_back(twin):
    x = np.array([-3.8, -2, -0.2, 0.2, 2, 3.8])
    found = twin.at(np.column_stack([x, 0 * x, 0 * x + 5]))
    assert (found[:, 0] == (x < 0)).all()
    assert found[:, 1] == pytest.approx(np.abs(x) / 4, abs=0.02)
    y = np.linspace(-15, 15, 7)
    along = twin.at(np.column_stack([0 * y + 0.2, y, 0 * y + 10]))[:, 2]
    assert along == pytest.approx(5 / 6 + y / OUTER / 6, abs=0.015)


def test_a_point_outside_the_wall_has_the_coordinates_of_the_nearest_muscle(twin):
    found = twin.at([[15, 0, 5], [OUTER + 20, 0, 5], [23.5, 0, BASE + 9]])
    assert found[:, 1] == pytest.approx([1, 0, 0.5], abs=0.05)
    assert found[:, 2] == pytest.approx(1 / 3, abs=0.02)
    assert found[2, 3] == 1


def test_a_point_comes_back_from_its_coordinates(twin):
    assert round_trip_mm(twin_heart(), twin).max() < 1


def test_the_apex_is_one_point_and_the_seam_is_closed(twin):
    apex, again = twin.locate([[0, 0, turn, 0] for turn in (0, 0.4)])
    assert apex == pytest.approx(again, abs=0.01)
    # The ridge is found between a cup's own nodes, which may start a whole step from mid-septum.
    assert apex == pytest.approx([0.75, 0, -OUTER], abs=0.8)
    assert twin.locate([1, 0.5, 0, 0.6]) == pytest.approx(twin.locate([1, 0.5, 1, 0.6]), abs=0.01)
    assert twin.locate(np.empty((0, 4))).shape == (0, 3)


@pytest.mark.slow
def test_points_and_fields_move_to_a_turned_and_larger_heart(twin):
    turn, small = Rotation.from_euler("xyz", [40, -65, 20], degrees=True), twin_heart()

    def moved(points):
        return 1.5 * turn.apply(points)

    large, points = transformed(small, turn, 1.5), in_wall(small)
    case = Case(
        geometry={"box_mm": [1, 1, 1]},
        mesh={"spacing_mm": 3},
        tissue={"model": "eikonal"},
        output={"extras": ["coordinates"]},
    )
    model = heartorso.prepare(case, large)
    result = model.simulate()
    missed = np.linalg.norm(twin.transfer(points, model.coordinates) - moved(points), axis=1)
    assert np.median(missed) < 1
    assert np.percentile(missed, 99) < 3

    mesh = result.isochrones.mesh
    field = result.coordinates.transfer_field(mesh.points, mesh, twin, points)
    assert np.median(np.linalg.norm(field - moved(points), axis=1)) < 1
    saved = result.extras["coordinates"].point_data
    columns = np.column_stack([saved[f"cobiveco_{name}"] for name in Coordinates.names])
    assert columns == pytest.approx(model.coordinates.at(mesh.points), abs=1e-6)


@pytest.mark.slow
def test_every_valve_of_four_is_the_base():
    valves = [(x, y) for x in (-11, 11) for y in (-9.5, 9.5)]
    anatomy = twin_heart(30.0, valves)
    coordinates = Coordinates(anatomy)
    rims = [(x + 5 * np.cos(a), y + 5 * np.sin(a), 27) for x, y in valves for a in range(6)]
    assert coordinates.at(rims)[:, 3].min() > 0.95
    assert np.percentile(round_trip_mm(anatomy, coordinates), 99.5) < 1


@pytest.mark.slow
def test_the_slit_between_two_valves_joins_their_centres_however_the_grid_lies():
    anatomy = twin_heart(30.0, [(x, y) for x in (-11, 11) for y in (-9.5, 9.5)])
    turn = Rotation.from_euler("xyz", [20, -10, 35], degrees=True)
    coordinates = Coordinates(transformed(anatomy, turn, 1))
    for x in (-11, 11):
        left, right = (
            coordinates.at(turn.apply([(x + aside, y, 27) for y in (-2, 0, 2)]))
            for aside in (-1.2, 1.2)
        )
        assert min(left[:, 3].min(), right[:, 3].min()) > 0.95
        assert np.abs((left[:, 2] - right[:, 2] + 0.5) % 1 - 0.5).min() > 0.2


def test_a_wall_thinner_than_the_grid_has_its_depth_and_height(twin):
    thick = twin_heart()

    def myocardium(points):
        beyond = np.minimum(from_axis(points) - INNER - 1.4, -points[:, 0] - 4)
        return np.maximum(thick.myocardium(points), beyond)

    shapes = thick.levelsets | {"myocardium": LevelSet(myocardium, thick.myocardium.bounds)}
    thin = Coordinates(replace(thick, levelsets=shapes))
    depth, z = (part.ravel() for part in np.mgrid[0.1:1.3:4j, 0:18:5j])
    points = np.column_stack([-(INNER + depth), 0 * z, z])
    found = thin.at(points)
    assert found[:, 1] == pytest.approx(1 - depth / 1.4, abs=0.15)
    assert found[:, [0, 2, 3]] == pytest.approx(twin.at(points)[:, [0, 2, 3]], abs=0.05)
    assert thin.locate(found) == pytest.approx(points, abs=0.1)


def test_a_lone_lv_has_a_third_of_its_wall_as_septum(cup):
    coordinates, turn = Coordinates(cup), np.linspace(0.02, 0.98, 25)
    points = coordinates.locate([[0, 0.5, part, 0.7] for part in turn])
    off_deg = (cup.axis.angle_deg(points) + 60 + 360 * turn + 180) % 360 - 180
    assert np.abs(off_deg).max() < 4
    assert np.hypot(points[:, 0], points[:, 1]) == pytest.approx(25, abs=0.2)
    assert points[:, 2] == pytest.approx(50 - 0.3 * (50 + 25 * np.pi / 2), abs=1.5)
    assert coordinates.chambers == ("lv",)
    with pytest.raises(InputError, match="has no RV"):
        coordinates.locate([1, 0.5, 0.5, 0.5])


@pytest.mark.slow
def test_a_ventricle_without_an_opening_has_its_base_at_its_top():
    """The top itself is a pole, where every meridian ends, so the last point lies beside it."""
    anatomy = twin_heart(30.0, [(11, 0)])
    heights = Coordinates(anatomy).at([[-23, 0, -5], [-23, 0, 15], [-11, 4, 27]])[:, 3]
    assert heights[0] < heights[1] < 0.9 < heights[2]


@pytest.mark.slow
def test_a_place_follows_a_small_move_of_the_heart_across_the_grid(twin):
    anatomy, shift = twin_heart(), np.array([0.4, 0.2, -0.3])
    points, turn = in_wall(anatomy), Rotation.from_euler("xyz", [1, 2, -1], degrees=True)
    other = Coordinates(transformed(anatomy, turn, 1, shift))
    missed = np.linalg.norm(twin.transfer(points, other) - turn.apply(points) - shift, axis=1)
    assert np.median(missed) < 0.4
    assert np.percentile(missed, 99) < 1.5


@pytest.mark.slow
def test_a_real_heart_agrees_with_its_authors_coordinates(rodero, rodero_mesh):
    """Theirs solve Laplace's equation, so only their order is comparable."""
    coordinates, (mesh, surfaces) = Coordinates(rodero), rodero_mesh
    assert np.percentile(round_trip_mm(rodero, coordinates), 99) < 1
    nodes = np.unique(mesh.cells[0].data[mesh.cell_data["_volume-id"][0] == 1])
    found = coordinates.at(mesh.points[nodes])
    free = (found[:, 0] == 0) & (found[:, 2] > 0.05) & (found[:, 2] < 0.6)
    assert spearmanr(found[free, 3], mesh.point_data["apico-basal"][nodes][free])[0] > 0.95
    assert spearmanr(found[free, 1], mesh.point_data["transmural"][nodes][free])[0] < -0.9
    for valve in ("mitral", "aortic", "tricuspid", "pulmonary"):
        assert np.median(coordinates.at(surfaces[f"{valve}-valve"])[:, 3]) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("ventricle", ["Left", "Right"])
def test_whole_ventricles_have_the_faces_that_their_authors_name(rodero, rodero_mesh, ventricle):
    ventricles, surfaces = Ventricles(rodero), rodero_mesh[1]
    for face, depth in (("endocardium", 0), ("epicardium", 1)):
        found = ventricles.transmural(surfaces[f"{ventricle} ventricle {face}"])
        assert np.percentile(np.abs(found - depth), 95) < 0.1
    mitral = ventricles.axis.apex_mm + ventricles.axis.length_mm * ventricles.axis.direction
    assert mitral == pytest.approx(surfaces["mitral-valve"].mean(axis=0), abs=2)


def test_a_case_names_a_place_by_its_coordinates(twin):
    site = {"chamber": "rv", "transmural": 0.5, "rotational": 1 / 3, "apicobasal": 0.9}
    case = Case(geometry={"box_mm": [1, 1, 1]}, output={"electrograms": {"A": site}})
    ball = locate(Place(site=site), twin._ventricles, {})
    expected = [-23.5, 0, BASE - 0.1 * (BASE + 23.5 * np.pi / 2)]
    assert ball.bounds.mean(axis=0) == pytest.approx(expected, abs=0.7)
    recorded = electrogram_sites(case.output, twin._ventricles).points_mm[0]
    assert recorded == pytest.approx(ball.bounds.mean(axis=0))


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"chamber": "lv", "apicobasal": 0.5}, "site.rotational is missing"),
        ({"rotational": 0.2, "apicobasal": 0.5}, "site.chamber is missing"),
        ({"chamber": "lv", "rotational": 90, "apicobasal": 0.5}, "site.rotational is 90"),
        ({"chamber": "lv", "angle_deg": 90, "apicobasal": 0.5}, "site.angle_deg is an unknown"),
    ],
)
def test_a_site_with_wrong_coordinates_is_refused_by_its_key(site, message):
    with pytest.raises(InputError, match=message):
        Place(site=site)


@pytest.mark.parametrize("name", ["heart_slice", "slab"])
def test_a_slice_or_a_box_is_refused(name, request):
    with pytest.raises(InputError, match="need a 3D heart whose ventricles"):
        Coordinates(request.getfixturevalue(name).anatomy).at([0, 0, 0])


@pytest.mark.parametrize(
    ("method", "given"),
    [
        ("at", [1, 2]),
        ("at", [1, 2, np.nan]),
        ("at", "apex"),
        ("locate", [0, 0.5, 0.5]),
        ("locate", [0.5, 0.5, 0.5, 0.5]),
        ("locate", [0, 0.5, 120, 0.5]),
    ],
)
def test_bad_points_and_coordinates_are_refused(twin, method, given):
    with pytest.raises(InputError, match=r"^(points|coordinates): "):
        getattr(twin, method)(given)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartorso import Case, InputError
from heartorso.fem.conductivity import laminate
from heartorso.fem.cut_cells import CutRule, centroids
from heartorso.fem.forms import reference_element
from heartorso.fem.mesh.octree import Hexahedra
from heartorso.geometry import Anatomy, Grid, LevelSet

LATTICE = Grid(np.zeros(3), np.ones(3), (17, 17, 17))
CUBE = Hexahedra.tiling(LATTICE, np.zeros(3, int), np.full(3, 16), 1)
FRACTION = CutRule("fraction", reference_element(3, False, 1))
ROOM = np.array([[-1e4] * 3, [1e4] * 3])


def layers(fraction, tensor, sigma, normal):
    return bidomain_layers(fraction, 0.4 * tensor, 0.6 * tensor, sigma, normal)[2]


def bidomain_layers(fraction, inside, outside, sigma, normal):
    organ = np.array([1 - fraction])
    organs = organ, organ * sigma, organ / sigma
    mixed = laminate(np.array([fraction]), inside[None], outside[None], organs, np.array([normal]))
    return [tensors[0] for tensors in mixed]


def test_layers_conduct_in_series_across_and_in_parallel_along():
    sigma = layers(0.25, 2 * np.eye(2), 0.1, [0.0, 1.0])
    assert sigma == pytest.approx(np.diag([0.25 * 2 + 0.75 * 0.1, 1 / (0.25 / 2 + 0.75 / 0.1)]))


@given(st.floats(0, 1), st.floats(0.01, 10), st.floats(0, 3.2))
def test_a_laminate_of_anisotropic_muscle_carries_the_exact_mean_current(fraction, sigma, angle):
    muscle, normal = np.array([[0.5, 0.2], [0.2, 0.3]]), np.array([np.cos(angle), np.sin(angle)])
    # Across the interface the tangential field and the normal current are continuous.
    field = np.array([0.7, -0.4])
    beyond = field + normal * (normal @ muscle @ field / sigma - normal @ field)
    mean_field = fraction * field + (1 - fraction) * beyond
    mean_current = fraction * muscle @ field + (1 - fraction) * sigma * beyond
    assert layers(fraction, muscle, sigma, normal) @ mean_field == pytest.approx(mean_current)


def test_air_only_scales_a_conductor():
    none = np.zeros(1)
    unit, normal = np.eye(2)[None], np.array([[0.6, 0.8]])
    mixed = laminate(np.array([0.3]), unit, 2 * unit, (none, none, none), normal)
    assert np.array(mixed) == pytest.approx(0.3 * np.array([unit, unit, 3 * unit]))


@given(st.floats(0, 1), st.floats(0.01, 10), st.floats(0, 3.2))
def test_a_laminate_carries_the_exact_mean_currents_of_a_front_in_the_muscle(
    fraction, sigma, angle
):
    inside, outside = np.array([[0.2, 0.05], [0.05, 0.1]]), np.array([[0.5, -0.1], [-0.1, 0.3]])
    normal, front, field = np.array([np.cos(angle), np.sin(angle)]), [2, 1], np.array([0.7, -0.4])
    cells = inside @ (front + field)
    muscle = cells + outside @ field
    beyond = field + normal * (normal @ muscle / sigma - normal @ field)
    mean_field = fraction * field + (1 - fraction) * beyond
    intracellular, source, bulk = bidomain_layers(fraction, inside, outside, sigma, normal)
    assert intracellular @ front + source.T @ mean_field == pytest.approx(
        fraction * cells, abs=1e-9
    )
    assert source @ front + bulk @ mean_field == pytest.approx(
        fraction * muscle + (1 - fraction) * sigma * beyond, abs=1e-9
    )


@pytest.mark.parametrize(
    ("rule", "width"), [("element", 4), ("level-set", 4.5), ("fraction", 4.3), ("laminate", 4.3)]
)
def test_each_rule_gives_a_slab_the_width_that_it_defines(rule, width):
    slab = LevelSet(lambda p: p[:, 0] - 4.3, ROOM)
    rule = CutRule(rule, reference_element(3, False, 1))
    assert rule.mean(rule.fraction(slab, CUBE)).sum() / 16**2 == pytest.approx(width, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-3, 1, 50])
def test_fractions_do_not_need_a_true_distance(scale):
    ball = LevelSet(lambda p: scale * (((p - 8.1) ** 2).sum(axis=1) - 6.2**2), ROOM)
    assert FRACTION.fraction(ball, CUBE).sum() == pytest.approx(4 / 3 * np.pi * 6.2**3, rel=2e-3)


def test_organs_that_touch_leave_no_gap_and_none_reaches_past_the_skin():
    def slab(low, high):
        return LevelSet(lambda p: np.maximum(low - p[:, 0], p[:, 0] - high), ROOM)

    shapes = {"body": slab(-5, 13.4), "lv_blood": slab(-5, 4.3), "myocardium": slab(4.3, 8.8)}
    fractions = FRACTION.organ_fractions(Anatomy({**shapes, "fat": slab(11.6, 13.4)}), CUBE, {})[0]
    widths = {name: fraction.sum() / 16**2 for name, fraction in fractions.items()}
    expected = {"lv_blood": 4.3, "myocardium": 4.5, "body": 2.8, "fat": 1.8}
    assert widths == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "geometry",
    [{"box_mm": [300, 300, 300]}, {"levelsets": {"myocardium": LevelSet.ball([0, 0, 0], 50)}}],
)
@pytest.mark.parametrize("spacing", [0.02, 1e-9])
def test_a_grid_too_large_for_memory_is_refused_with_a_spacing_that_fits(
    geometry, spacing, operators_of
):
    case = Case(geometry=geometry, mesh={"spacing_mm": spacing})
    with pytest.raises(InputError, match=r"GB of memory.*Raise mesh.spacing_mm to \d"):
        operators_of(case)


def test_a_myocardium_smaller_than_an_element_is_refused(operators_of):
    case = Case(geometry={"levelsets": {"myocardium": LevelSet.ball([1, 1, 1], 0.25)}})
    with pytest.raises(InputError, match="does not fill one element of 1 mm"):
        operators_of(case)


def test_the_centroids_of_cut_elements_give_the_first_moment_of_the_whole_shape():
    wedge = LevelSet(lambda p: (p[:, 0] + p[:, 1] - 5.4) / np.sqrt(2), ROOM)
    fraction = FRACTION.mean(FRACTION.fraction(wedge, CUBE))
    found = np.average(centroids(wedge, CUBE, fraction), axis=0, weights=fraction)
    of_centres = np.average(CUBE.centres, axis=0, weights=fraction)
    assert found == pytest.approx([1.8, 1.8, 8], abs=0.005)
    assert of_centres[0] > 1.82

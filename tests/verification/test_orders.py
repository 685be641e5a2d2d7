import pytest

from heartorso import InputError
from heartorso.verification import pathmanathan_gray, rioux_square

SIDES = (25, 49, 97)
BOTH = pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])


@pytest.fixture(scope="module")
def square_order(study):
    return lambda *problem, **mesh: study("square")["convergence"](*problem, **mesh)[1]


@BOTH
@pytest.mark.parametrize("degree", [1, 2])
def test_on_the_square_a_fitted_mesh_has_the_best_order_of_its_degree(
    degree, boundary, square_order
):
    order = square_order((19, 37, 73), boundary, kind="fitted", degree=degree)
    assert order == pytest.approx(degree + 1, abs=0.15)


@BOTH
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("rule", ["element", "level-set"])
def test_on_the_grid_the_papers_rules_are_of_first_order(rule, degree, boundary, square_order):
    order = square_order((13, 25, 49), boundary, cut_rule=rule, degree=degree)
    assert order == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("rule", ["element", "level-set"])
def test_on_unfitted_triangles_the_papers_rules_are_of_first_order(rule, square_order):
    order = square_order(SIDES, "neumann", cut_rule=rule, element="simplex", degree=2)
    assert order == pytest.approx(1, abs=0.25)


@BOTH
@pytest.mark.parametrize("element", ["box", "simplex"])
def test_the_laminate_has_at_least_order_one_and_a_half(element, boundary, square_order):
    assert square_order(SIDES, boundary, cut_rule="laminate", element=element) >= 1.5


def test_each_rule_is_more_accurate_than_the_one_before():
    rules = ("element", "level-set", "fraction", "laminate")
    errors = [rioux_square(49, cut_rule=rule) for rule in rules]
    assert errors == sorted(errors, reverse=True)


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("model", ["monodomain", "bidomain", "bath"])
@pytest.mark.parametrize(
    ("dim", "spacings"), [(1, (0.05, 0.025)), (2, (0.05, 0.025)), (3, (1 / 8, 1 / 12))]
)
@pytest.mark.slow
def test_the_solver_is_of_second_order_on_exact_solutions(dim, spacings, model, cut, study):
    # With a lumped mass the two parts of the error nearly cancel, which on so coarse a 3D grid
    # hides the order. The next test has that mass, on finer ones.
    full = ("solver.mass=consistent", "time.scheme=sbdf2", "time.step_ms=0.05")
    settings = full if dim == 3 else ()
    convergence = study("pathmanathan")["convergence"]
    _, (vm, *outside) = convergence(model, dim, spacings, cut=cut, settings=settings)
    assert vm > 1.85
    # The potential has a kink at the bath, which a cut element cannot follow.
    assert all(order > (1.5 if cut and model == "bath" else 1.8) for order in outside)


@pytest.mark.parametrize("cut", [False, True])
def test_the_compiled_kernel_is_of_second_order_in_3d(cut, study):
    orders = study("pathmanathan")["convergence"]("monodomain", 3, (1 / 16, 1 / 25), cut=cut)[1]
    assert orders[0] > 1.85


def test_a_fitted_mesh_keeps_second_order_in_a_turned_bath(study):
    placing = study("pathmanathan")["PLACINGS"]["Turned, fitted"]
    orders = study("pathmanathan")["convergence"]("bath", 2, (0.1, 0.05), **placing)[1]
    assert orders == pytest.approx([2, 2], abs=0.2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: rioux_square(20, "robin"),
        lambda: rioux_square(2),
        lambda: rioux_square(20, cut_rule="harmonic"),
        lambda: pathmanathan_gray("tridomain", 2, 0.1),
        lambda: pathmanathan_gray("bath", 4, 0.1),
        lambda: pathmanathan_gray("bath", 2, 0),
    ],
)
def test_a_problem_that_does_not_exist_is_refused(call):
    with pytest.raises(InputError):
        call()

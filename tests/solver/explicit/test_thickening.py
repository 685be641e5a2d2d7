from pathlib import Path

import numpy as np
import pytest

import heartorso

NIEDERER = Path(__file__).parents[3] / "pipelines" / "cases" / "niederer.toml"


@pytest.fixture(scope="module")
def fronts(study):
    return study("thin_fronts")


@pytest.mark.parametrize(
    ("cell", "share"),
    [
        ("ten-tusscher-2006-epi", 0.0),
        ("ten-tusscher-2006-epi", 0.3),
        pytest.param("tor-ord", 0.3, marks=pytest.mark.slow),
    ],
)
def test_a_plane_wave_keeps_its_speed_at_half_a_millimetre(fronts, cell, share):
    for courses in fronts["FLAT_COURSES"].values():
        assert abs(fronts["plane_error"](*courses[0], cell=cell, block={"INa": share})) < 0.04


def test_the_far_corner_of_niederers_slab_is_on_time_at_half_a_millimetre():
    result = heartorso.run(heartorso.Case.read(NIEDERER).updated({"mesh.spacing_mm": 0.5}))
    assert 41 < result.isochrones.activation_ms[-1] < 45
    assert not result.summary["warnings"]


def test_a_premature_wave_slows_and_blocks_as_on_a_fine_grid(fronts):
    coarse, fine = (fronts["premature_speed"](spacing_mm, 340) for spacing_mm in (0.5, 0.1))
    assert fine < 0.85 * fronts["SPEEDS"][1]
    assert coarse == pytest.approx(fine, rel=0.08)
    assert np.isnan(fronts["premature_speed"](0.5, 280))


def test_the_plateau_is_not_thickened(fronts):
    pulse = {"stimulus": [{"box_mm": [[0], [2]]}], "time.duration_ms": 340}
    cables = (fronts["tissue"]([6], h, speed_m_per_s=[0.29] * 2) for h in (0.5, 0.1))
    coarse, fine = (heartorso.run(cable.updated(pulse)).isochrones.apd_ms[-1] for cable in cables)
    assert coarse == pytest.approx(fine, abs=5)


@pytest.mark.slow
def test_a_spiral_turns_as_fast_as_on_a_finer_grid(fronts):
    coarse, fine = map(fronts["spiral_period_ms"], (0.5, 0.25))
    assert coarse == pytest.approx(fine, rel=0.08)


def test_the_kernel_thickens_as_the_scipy_path_does(fronts):
    slow = {"box_mm": [[3, 0], [5, 4]], "speed_m_per_s": [0.5, 0.22]}
    case = fronts["tissue"]([5, 4], 0.5, fibres=[2, 1], model="bidomain").updated(
        {
            "region": [slow],
            "stimulus": [{"centre_mm": [0, 0], "radius_mm": 2}],
            "time": {"duration_ms": 18, "step_ms": 0.05},
            "solver.coupling_ms": 0.5,
        }
    )
    expected = heartorso.run(case.updated({"solver.kernel": "scipy"})).isochrones.activation_ms
    assert np.isfinite(expected).all()
    assert heartorso.run(case).isochrones.activation_ms == pytest.approx(expected, abs=0.01)


def test_a_front_of_another_shape_than_the_built_in_ones_keeps_its_speed():
    """With the thresholds that suit ten Tusscher cells, it is 14 % too fast."""

    def cubic(t, y, p):
        u = (y[0] + 85) / 125
        is_up = u > 0.13
        rate = 125 * (20 * y[1] * u * u * (1 - u) - u)
        return (0 * u, -np.where(is_up, 1 / 150, 1 / 120)), (rate, np.where(is_up, 0, 1 / 120))

    cell = heartorso.CellModel(rates=cubic, states=["V", "h"], rest=[-85, 1])
    case = heartorso.Case(
        geometry={"box_mm": [20]},
        tissue={"model": "monodomain", "cell": cell, "speed_m_per_s": [0.3, 0.3]},
        stimulus=[{"box_mm": [[0], [2]]}],
        time={"duration_ms": 70},
        solver={"kernel": "scipy"},
    )
    times = heartorso.run(case).isochrones
    early, late = np.interp([11, 17], times.mesh.points[:, 0], times.activation_ms)
    assert 6 / (late - early) == pytest.approx(0.3, rel=0.06)

import numpy as np
import pytest

import heartorso
from heartorso.fem.mesh import active
from heartorso.pipeline import mesh_of
from heartorso.solver import forecast

HEART = heartorso.Case.for_scan("unread.nii")
IONIC = {"tissue.cell": "ten-tusscher-2006-epi"}
SLOW = {"box_mm": [[10, 0, 0], [40, 9, 9]], "speed_m_per_s": [0.1, 0.1]}


def cable(**changes):
    return heartorso.Case(
        geometry={"box_mm": [24]},
        tissue={"model": "monodomain", "speed_m_per_s": [0.3, 0.3]},
        stimulus=[{"box_mm": [[0], [2]]}],
        time={"duration_ms": 220},
    ).updated(changes)


def speed_of(result):
    times = result.isochrones
    early, late = np.interp([12, 20], times.mesh.points[:, 0], times.activation_ms)
    return 8 / (late - early)


@pytest.mark.parametrize(
    ("changes", "spacing_mm"),
    [
        ({}, 1),
        (IONIC, 0.5),
        (IONIC | {"tissue.block": {"INa": 0.5}}, 0.5),
        (IONIC | {"tissue.model": "eikonal"}, 1),
        (IONIC | {"mesh.spacing_mm": 0.7}, 0.7),
        ({"region": [SLOW | {"speed_m_per_s": [0.01, 0.01]}]}, 1),
    ],
)
def test_the_spacing_of_a_heart(changes, spacing_mm):
    assert mesh_of(HEART.updated(changes)).spacing_mm == spacing_mm


@pytest.mark.parametrize(
    ("changes", "speed"),
    [
        (IONIC, 0.3),
        (IONIC | {"time.scheme": "rl2", "time.duration_ms": 75}, 0.3),
        ({"tissue.cell": "fenton-karma"}, 0.3),
        ({"region": [SLOW | {"box_mm": [[8], [24]]}]}, 0.1),
        ({"tissue.speed_m_per_s": [0.04, 0.04], "time.duration_ms": 600}, 0.04),
        ({"tissue.cell": "fenton-karma", "mesh.degree": 2, "time.duration_ms": 80}, 0.3),
    ],
)
def test_the_slowest_front_keeps_its_speed(changes, speed):
    result = heartorso.run(cable(**changes))
    assert speed_of(result) == pytest.approx(speed, rel=0.04)
    assert result.case.mesh.spacing_mm == "auto" and result.summary["spacing_mm"] < 1
    assert not result.summary["warnings"]


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_an_uncorrected_mass_gets_the_finer_grid_that_it_needs(mass):
    result = heartorso.run(cable(**{"solver.mass": mass, "time.duration_ms": 90}))
    assert speed_of(result) == pytest.approx(0.3, rel=0.05)
    assert not result.summary["warnings"]


@pytest.mark.parametrize("where", ["tissue", "region"])
def test_depolarised_cells_conduct_as_on_a_fine_grid_and_after_a_wait(where):
    raised = {"K_o": 10}
    region = [{"box_mm": [[8], [24]], "cell_parameters": raised}]
    changes = {"region": region} if where == "region" else {"tissue.cell_parameters": raised}
    case = cable(**IONIC, **changes, **{"time.duration_ms": 260})
    later = {"stimulus": [{"box_mm": [[0], [2]], "start_ms": 300}], "time.duration_ms": 560}
    fine = heartorso.run(case.updated(later | {"mesh.spacing_mm": 0.15}))
    assert speed_of(heartorso.run(case)) == pytest.approx(speed_of(fine), rel=0.04)


def test_ionic_cells_with_a_drug_conduct_in_a_region_as_in_the_whole_tissue():
    block = {"INa": 0.7}
    whole = heartorso.run(cable(**IONIC, **{"tissue.block": block, "time.duration_ms": 1}))
    partly = heartorso.run(cable(**IONIC, region=[{"box_mm": [[8], [24]], "block": block}]))
    assert speed_of(partly) == pytest.approx(whole.summary["tissue"]["speed_m_per_s"][0], rel=0.04)


def test_a_refusal_for_memory_names_the_front_that_caused_it(monkeypatch):
    monkeypatch.setattr(active, "memory_bytes", lambda: 1)
    with pytest.raises(
        heartorso.InputError, match=r"mitchell-schaeffer cells at 0.1 m/s in region"
    ):
        heartorso.run(cable(region=[SLOW | {"box_mm": [[8], [24]]}]))


def test_a_stored_case_of_format_1_keeps_its_spacing(tmp_path):
    (tmp_path / "case.toml").write_text("format_version = 1\ngeometry.box_mm = [10]")
    assert heartorso.Case.read(tmp_path / "case.toml").mesh.spacing_mm == 1


def test_a_long_run_says_how_long_it_will_take_before_its_first_step():
    class StopError(Exception):
        pass

    def stop(stage, done):
        if "for about" in stage:
            raise StopError(stage, done)

    assert forecast.with_forecast("Solving", 20) == "Solving"
    assert forecast.with_forecast("Solving", 430) == "Solving, for about 7 minutes"
    with pytest.raises(StopError) as stopped:
        heartorso.run(cable(time={"duration_ms": 7e4, "step_ms": 0.02}), progress=stop)
    assert stopped.value.args[1] < 1e-6


def test_a_wave_across_oblique_fibres_keeps_its_speed_under_strong_anisotropy():
    normal, middle = np.array([-1, 3]) / np.sqrt(10), np.array([35, 35])
    case = heartorso.Case(
        geometry={"box_mm": [70, 70]},
        tissue={"model": "monodomain", "fibres": [3, 1], "speed_m_per_s": [0.86, 0.215]},
        stimulus=[{"centre_mm": list(middle - (1e5 + 9) * normal), "radius_mm": 1e5}],
        time={"duration_ms": 80},
    )
    times = heartorso.run(case).isochrones
    offset = times.mesh.points[:, :2] - middle
    near = np.linalg.norm(offset, axis=1) <= 3
    ms_per_mm = np.polyfit(offset[near] @ normal, times.activation_ms[near], 1)[0]
    assert 1 / ms_per_mm == pytest.approx(0.215, rel=0.05)

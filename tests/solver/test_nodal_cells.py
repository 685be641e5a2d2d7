"""Regions with cell models of their own."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import heartorso
from heartorso import InputError
from heartorso.cells import MODELS
from heartorso.cells.composition import composite_model, conversion

SIMPLE, IONIC = "mitchell-schaeffer", "beeler-reuter"
SLICE = Path(__file__).resolve().parents[2] / "images" / "phantom_slice.nii.gz"


def cable(first, second=None, length_mm=24, **changes):
    """A cable whose far half has the second model."""
    return heartorso.Case(
        geometry={"box_mm": [length_mm]},
        mesh={"spacing_mm": 0.2},
        tissue={"cell": first, "model": "monodomain"},
        region=[{"box_mm": [[length_mm / 2], [length_mm]], "cell": second}] if second else [],
        stimulus=[{"box_mm": [[0], [2]]}],
        time={"duration_ms": 40},
        solver={"kernel": "scipy"},
    ).updated(changes)


def speeds(result):
    x, times = result.isochrones.mesh.points[:, 0], result.isochrones.activation_ms
    halves = (np.abs(x / x.max() - middle) < 0.09 for middle in (0.29, 0.76))
    return [np.polyfit(times[half], x[half], 1)[0] for half in halves]


@pytest.mark.parametrize("names", [(SIMPLE, IONIC), (IONIC, "fitzhugh-nagumo-ethier")])
def test_a_composite_follows_the_chosen_model_in_millivolts_and_holds_the_other(names):
    first, second = (MODELS[name] for name in names)
    composite, rows = composite_model([first, second]), len(first.states)
    factor, offset = conversion(second, first)
    state = np.array(second.peak_state)
    y = np.r_[factor * state[0] + offset, first.rest[1:], state[1:]]
    assert first.to_mv(y[0]) == pytest.approx(second.to_mv(state[0]))
    a, b = composite.rates(0.0, tuple(y), composite.parameters._replace(_model=1.0))
    found, expected = np.array(a) * y + np.array(b), second.rhs(0.0, state)
    assert found[0] * first.mv_per_unit == pytest.approx(expected[0] * second.mv_per_unit)
    assert found[rows:] == pytest.approx(expected[1:])
    assert not found[1:rows].any()


@pytest.mark.parametrize(
    ("first", "second"), [(SIMPLE, IONIC), pytest.param(IONIC, SIMPLE, marks=pytest.mark.slow)]
)
def test_a_wave_crosses_into_another_model_and_keeps_the_stated_speed(first, second):
    assert speeds(heartorso.run(cable(first, second))) == pytest.approx([0.6, 0.6], rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"solver.kernel": "compiled"},
        {"solver.kernel": "auto", "tissue.model": "eikonal"},
        {"solver.kernel": "auto", "tissue.model": "eikonal", "tissue.action_potential": "computed"},
    ],
    ids=["monodomain", "stored", "computed"],
)
def test_each_region_has_its_own_models_action_potential(changes):
    changes = changes | {"time.duration_ms": 450, "output.fields_every_ms": 50}
    both = heartorso.run(cable(SIMPLE, IONIC, 40, **changes))
    assert speeds(both) == pytest.approx([0.6, 0.6], rel=0.015)
    for name, node in (SIMPLE, 35), (IONIC, 165):
        alone = heartorso.run(cable(name, None, 40, **changes))
        assert both.isochrones.apd_ms[node] == pytest.approx(alone.isochrones.apd_ms[node], abs=2)
        assert both.fields[3][node] == pytest.approx(alone.fields[3][node], abs=1)


@pytest.mark.slow
def test_a_regions_speed_and_parameters_are_those_of_its_own_model():
    changes = {"region.speed_m_per_s": [0.9, 0.45], "region.cell_parameters.tau_fast_ms": 0.25}
    result = heartorso.run(cable(SIMPLE, "fenton-karma", **changes))
    assert speeds(result) == pytest.approx([0.6, 0.9], rel=0.015)
    with pytest.raises(InputError, match=r"region\[0\]\.cell_parameters: fenton-karma has no"):
        heartorso.run(cable(SIMPLE, "fenton-karma", **{"region.cell_parameters.tau_in_ms": 1}))


@pytest.mark.slow
def test_a_drug_reaches_a_region_in_the_currents_that_its_model_has():
    model = heartorso.prepare(cable(IONIC, SIMPLE, **{"tissue.block": {"INa": 0.2, "IKr": 0.5}}))
    assert [kind.block for kind in model.heart.cell_models.values()] == [
        {"INa": 0.2, "IKr": 0.5},
        {"INa": 0.2},
    ]


def test_a_misspelt_model_is_refused_under_the_regions_key():
    with pytest.raises(InputError, match=r"region\[0\]\.cell: there is no model.*beeler-reuter"):
        heartorso.run(cable(SIMPLE, "beeler-reuther"))


def test_a_grid_too_coarse_for_a_regions_model_is_refused():
    with pytest.raises(InputError, match="too coarse to carry a front of beeler-reuter"):
        heartorso.run(cable(SIMPLE, IONIC, **{"mesh.spacing_mm": 2, "solver.mass": "lumped"}))


@pytest.mark.slow
def test_a_prepared_model_follows_a_change_of_a_regions_cell():
    model = pickle.loads(pickle.dumps(heartorso.prepare(cable(SIMPLE, "fenton-karma"))))
    changed, fresh = model.simulate({"region.cell": IONIC}), heartorso.run(cable(SIMPLE, IONIC))
    assert changed.isochrones.activation_ms == pytest.approx(fresh.isochrones.activation_ms)


@pytest.mark.slow
def test_a_region_of_an_eikonal_heart_changes_its_own_recovery_and_no_activation():
    case = heartorso.Case(geometry={"image": SLICE}, tissue={"cell": SIMPLE, "model": "eikonal"})
    model = heartorso.prepare(case)
    plain = model.simulate().isochrones
    centre = plain.mesh.points[np.nanargmax(plain.activation_ms)]
    region = {"centre_mm": centre, "radius_mm": 20, "cell": IONIC, "block": {"IKr": 0.5}}
    mixed = model.simulate({"region": [region]}).isochrones
    distance_mm = np.linalg.norm(plain.mesh.points - centre, axis=1)
    assert mixed.activation_ms == pytest.approx(plain.activation_ms, abs=1.5, nan_ok=True)
    assert np.nanmin((mixed.apd_ms - plain.apd_ms)[distance_mm < 10]) > 40
    assert np.nanmax(np.abs(mixed.apd_ms - plain.apd_ms)[distance_mm > 40]) < 4


@pytest.mark.slow
def test_the_same_cells_in_another_unit_leave_a_bidomain_torsos_potentials_as_they_were(ring_case):
    original = MODELS[SIMPLE]

    def rates(t, y, p):
        (a_u, a_h), (b_u, b_h) = original.rates(t, ((y[0] + 85) / 125, y[1]), p)
        return (a_u, a_h), (125 * b_u + 85 * a_u, b_h)

    in_mv = heartorso.CellModel(
        rates=rates, states=["V", "h"], rest=[-85, 1], height=125, parameters=original.parameters
    )
    ischaemia = {"kind": "ischaemia", "centre_mm": [6.3, 8], "radius_mm": 6}
    case = ring_case.updated(
        {"tissue.cell": SIMPLE, "time.duration_ms": 120, "lesion": [ischaemia]}
    )
    region = {"box_mm": [[-20, -30], [6.3, 20]], "cell": in_mv}
    plain, mixed = (heartorso.run(case.updated({"region": r})).ecg.samples for r in ([], [region]))
    assert mixed == pytest.approx(plain, abs=0.01 * np.ptp(plain))

from dataclasses import replace

import numpy as np
import pytest

import heartorso
from heartorso import InputError
from heartorso.cells import MODELS, cell_model
from heartorso.cells.block import blocked, blocked_parameters

CABLE = heartorso.Case(
    geometry={"box_mm": [30]},
    mesh={"spacing_mm": 0.2},
    tissue={"cell": "mitchell-schaeffer", "model": "monodomain"},
    stimulus=[{"box_mm": [[0], [2]]}],
    time={"duration_ms": 120},
    solver={"kernel": "scipy"},
)


def speed_between(result, start_mm, end_mm):
    x, times = result.isochrones.mesh.points[:, 0], result.isochrones.activation_ms
    inside = (x >= start_mm) & (x <= end_mm)
    return np.polyfit(times[inside], x[inside], 1)[0]


@pytest.mark.parametrize("name", MODELS)
def test_each_named_current_is_linear_in_the_share_that_is_blocked(name):
    cell = MODELS[name]
    state = np.clip(cell.rest, 0.3, 0.7) if cell.normalised else None
    state = np.array(cell.peak_state) if state is None else state
    for current, _ in cell.currents:
        drugs = (blocked_parameters(cell, cell.parameters, {current: x}) for x in (0, 0.4, 0.8))
        none, half, most = (replace(cell, parameters=p).rhs(0.0, state) for p in drugs)
        assert (none != half).any()
        assert none[0] - half[0] == pytest.approx(half[0] - most[0], rel=1e-4, abs=1e-12)


def test_a_block_multiplies_a_conductance_and_divides_a_time_constant():
    ionic = blocked(MODELS["ten-tusscher-2006"], {"i_kr": 0.75}, "block").parameters
    assert ionic.g_Kr == pytest.approx(0.153 / 4)
    simple = blocked(MODELS["mitchell-schaeffer"], {"INa": 0.25}, "block").parameters
    assert simple.tau_in_ms == pytest.approx(0.4)


def test_an_unknown_current_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r"tissue\.block: .* no current 'IKr'.* are INa, IK\."):
        heartorso.run(CABLE.updated({"tissue.block.IKr": 0.5}))


def test_a_share_is_a_fraction_and_not_a_percentage():
    with pytest.raises(InputError, match=r"tissue\.block\.INa.* from 0 to 1"):
        CABLE.updated({"tissue.block.INa": 50})


def test_a_block_that_stops_all_conduction_is_named_as_the_cause():
    with pytest.raises(InputError, match=r"tissue\.block: conduction is blocked"):
        heartorso.run(CABLE.updated({"tissue.block.INa": 1}))


@pytest.mark.slow
def test_sodium_block_slows_the_front_where_it_acts_whatever_speed_is_stated():
    healed = {"box_mm": [[15], [30]], "block": {"INa": 0}}
    result = heartorso.run(CABLE.updated({"tissue.block.INa": 0.3, "region": [healed]}))
    slower = heartorso.run(CABLE.updated({"tissue.cell_parameters.tau_in_ms": 0.3 / 0.7}))
    assert speed_between(result, 6, 12) == pytest.approx(speed_between(slower, 6, 12), rel=0.002)
    assert speed_between(result, 6, 12) < 0.85 * 0.6
    assert speed_between(result, 19, 26) == pytest.approx(0.6, rel=0.02)


@pytest.mark.slow
def test_a_saved_case_repeats_a_block_once(tmp_path):
    first = heartorso.run(CABLE.updated({"tissue.block.INa": 0.3}))
    first.save(tmp_path / "out")
    again = heartorso.run(heartorso.Case.read(tmp_path / "out" / "case.toml"))
    assert again.isochrones.activation_ms == pytest.approx(first.isochrones.activation_ms)


@pytest.mark.slow
def test_potassium_block_lengthens_every_action_potential_of_a_heart_with_gradients(ring_case):
    case = ring_case.updated({"tissue.cell": "beeler-reuter", "tissue.model": "eikonal"})
    model = heartorso.prepare(case)
    healthy, drugged = (model.simulate({"tissue.block.IKr": x}).isochrones for x in (0, 0.5))
    assert np.nanmin(drugged.apd_ms - healthy.apd_ms) > 30
    assert drugged.activation_ms == pytest.approx(healthy.activation_ms, abs=0.5, nan_ok=True)


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("beeler_reuter_model_1977", {"INa": "g_Na", "ICaL": "g_s", "IKr": "G_Kr", "IK1": "G_K1"}),
        ("ToRORd_dynCl_endo", {"INaL": "GNaL_b", "ICaL": "PCa_b", "IKr": "GKr_b", "Ito": "Gto_b"}),
    ],
)
def test_a_cellml_model_names_its_currents(shared, file, expected):
    pytest.importorskip("myokit")
    currents = dict(cell_model(shared / "data" / "cellml" / f"{file}.cellml", {}).currents)
    assert currents.items() >= expected.items()


def test_a_cellml_model_without_annotations_is_known_by_its_constants(shared, tmp_path):
    pytest.importorskip("myokit")
    text = (shared / "data" / "cellml" / "courtemanche_ramirez_nattel_1998.cellml").read_text(
        "utf-8"
    )
    (tmp_path / "bare.cellml").write_text(text.replace("_conductance", "_x"), "utf-8")
    currents = dict(cell_model(tmp_path / "bare.cellml", {}).currents)
    assert currents.items() >= {"INa": "g_Na", "ICaL": "g_Ca_L", "IKr": "g_Kr"}.items()


def test_a_python_model_must_name_parameters_that_it_has():
    def rates(t, y, p):
        return (-p.g,), (0.0,)

    cell = heartorso.CellModel(
        rates=rates, states=["u"], rest=[0], parameters={"g": 1}, currents={"IK": "1/h"}
    )
    with pytest.raises(InputError, match="currents: IK names 'h', which is no parameter"):
        cell_model(cell, {})


@pytest.mark.slow
def test_drugs_change_the_ecg_of_a_tor_ord_heart_as_they_change_a_persons(study):
    healthy, potassium, sodium, *mixed = study("drug_block")["measurements"](2.5).values()
    assert min(healthy["leads"][name]["t_mv"] for name in ("I", "II", "V4", "V5", "V6")) > 0.1
    assert potassium["qt_ms"] > healthy["qt_ms"] + 40
    assert 0 < potassium["leads"]["II"]["t_mv"] < healthy["leads"]["II"]["t_mv"]
    assert potassium["j_tpeak_ms"] > healthy["j_tpeak_ms"]
    assert potassium["tpeak_tend_ms"] > healthy["tpeak_tend_ms"]
    assert sodium["qrs_ms"] >= 1.1 * healthy["qrs_ms"]
    assert all(each["j_tpeak_ms"] < potassium["j_tpeak_ms"] - 10 for each in mixed)


def test_a_refused_current_names_the_models_that_have_it():
    with pytest.raises(InputError, match=r"have it: .*tor-ord"):
        blocked(MODELS["four-current"], {"INaL": 0.5}, "block")

from dataclasses import replace

import numpy as np
import pytest

from heartorso import CellModel
from heartorso.cells import MODELS, cell_model
from heartorso.cells.apd import duration_parameter, fit_apd
from heartorso.cells.measurement import measure_apd
from heartorso.cells.scaling import measure_phases, scaled_model, scaled_parameters


def aliev_panfilov(t, y, p):
    u, v = y
    speed = (0.002 + 0.2 * v / (u + 0.3)) / 12.9
    return (-v / 12.9, -speed), (8 * u * (u - 0.15) * (1 - u) / 12.9, speed * 8 * u * (1.15 - u))


OWN = CellModel(rates=aliev_panfilov, states=["u", "v"], rest=[0, 0])


def apd_ms(cell, amplitude=1.0, cv_scale=1.0, duration=1.0):
    parameters = scaled_parameters(cell.parameters, amplitude, cv_scale, duration)
    scaled = replace(scaled_model(cell), parameters=parameters)
    return measure_apd(scaled.rhs, cell.rest, amplitude * cell.amplitude)


@pytest.mark.parametrize(
    "name", [*(n for n in MODELS if not n.startswith("ten-tusscher-2006-")), OWN]
)
def test_ischaemia_shortens_the_action_potential_of_every_model(name):
    cell = cell_model(name, {})
    assert apd_ms(cell, 0.68, 0.7, 0.85) / apd_ms(cell) == pytest.approx(0.85, abs=0.04)


@pytest.mark.parametrize("name", ["mitchell-schaeffer", "beeler-reuter"])
def test_factors_of_one_change_no_rate(name):
    cell = MODELS[name]
    y = np.array(cell.rest)[:, None].repeat(9, axis=1)
    y[0] = np.linspace(cell.rest[0], cell.peak, 9)
    assert scaled_model(cell).rhs(0, y) == pytest.approx(cell.rhs(0, y), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "expected"), [("four-current", "h"), ("beeler-reuter", "hj"), (OWN, "v")]
)
def test_the_recovery_variable_is_the_one_that_ends_excitation(name, expected):
    cell = cell_model(name, {})
    assert cell.states[measure_phases(cell).row] in expected


def test_a_cell_that_never_repolarises_has_no_recovery_variable():
    def bistable(t, y, p):
        return (0.0,), (y[0] * (y[0] - 0.1) * (1 - y[0]),)

    assert measure_phases(CellModel(rates=bistable, states="u", rest=0, height=1)).row == 0


@pytest.mark.parametrize("name", ["four-current", "mitchell-schaeffer"])
def test_a_slow_upstroke_leaves_the_duration(name):
    assert apd_ms(MODELS[name], cv_scale=0.2) == pytest.approx(apd_ms(MODELS[name]), rel=0.02)


def test_a_model_with_no_parameter_of_duration_follows_a_gradient_by_its_clock():
    cell, extra_ms = cell_model(OWN, {}), np.array([-40.0, 35.0])
    found = fit_apd(cell, duration_parameter(cell), extra_ms, 1.0)
    gained_ms = [apd_ms(cell, duration=stretch) - apd_ms(cell) for stretch in found.stretch]
    assert gained_ms == pytest.approx(extra_ms, abs=3)

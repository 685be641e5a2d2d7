import pytest
from numpy.testing import assert_allclose

import heartorso
from heartorso import Case, InputError

IN_SECONDS_AND_VOLTS = """
time [second]; h = 1; E [volt] = -0.085; u; tau_close = 0.15; x
u == (E + 0.085) / 0.125
x == u / (1 - exp(-u)) * (1 - exp(-u))
dot(h) == (1 - h) / 0.12 if u < 0.13 else -h / tau_close
dot(E) == 0.125 * (h * u**2 * (1 - u) / 0.0003 - x / 0.006) + (25 if time < 0.001 else 0)
"""

CASE = """
geometry.box_mm = [12]
mesh.spacing_mm = 0.25
time.duration_ms = 120
solver.precision = "double"
stimulus = [{ box_mm = [[0], [2]], start_ms = 5 }]
region = [{ box_mm = [[8], [12]], cell_parameters = { tau_close = 0.02 } }]

[tissue]
cell = "model.cellml"
cell_parameters = { tau_close = 0.04 }
speed_m_per_s = [0.5, 0.5]
"""


@pytest.fixture
def case(cellml, tmp_path):
    cellml(IN_SECONDS_AND_VOLTS)
    (tmp_path / "case.toml").write_text(CASE)
    return Case.read(tmp_path / "case.toml")


def test_a_file_runs_at_the_stated_speed_on_both_kernels_and_again_from_its_result(
    case, tmp_path, monkeypatch
):
    result = heartorso.run(case)
    times = result.isochrones
    assert (result.summary["kernel"], result.summary["warnings"]) == ("compiled", [])
    assert times.activation_ms.min() > 5
    assert 3 / (times.activation_ms[30] - times.activation_ms[18]) == pytest.approx(0.5, rel=0.04)
    assert times.apd_ms[-1] < times.apd_ms[0] - 10

    result.save(tmp_path / "result")
    monkeypatch.chdir(tmp_path / "result")
    again = heartorso.run(Case.read("case.toml", ["solver.kernel=scipy"]))
    assert_allclose(again.isochrones.activation_ms, times.activation_ms, atol=1e-6)
    assert_allclose(again.isochrones.apd_ms, times.apd_ms, atol=1e-6)


def test_initial_states_go_by_the_files_names_with_the_potential_in_millivolts(case):
    def start(state):
        initial = [{"box_mm": [[0], [2]], "state": state}]
        return case.updated({"initial": initial, "time.duration_ms": 1})

    activation_ms = heartorso.run(start({"E": 10, "h": 0.9})).isochrones.activation_ms
    assert activation_ms[0] == 0
    with pytest.raises(InputError, match=r"no state variable 'e'\. Did you mean E"):
        heartorso.run(start({"e": 10}))


def test_a_missing_file_is_named(case, tmp_path):
    (tmp_path / "model.cellml").unlink()
    with pytest.raises(InputError, match=r"tissue\.cell: no such file or folder: .*model\.cellml"):
        heartorso.run(case)

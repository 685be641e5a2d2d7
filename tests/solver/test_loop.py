import numpy as np
import pytest
from scipy.integrate import solve_ivp

import heartorso
from heartorso import Case, ComputationError, InputError

CABLE = Case(
    geometry={"box_mm": [20]},
    tissue={"model": "monodomain"},
    stimulus=[{"box_mm": [[0], [3]]}],
    time={"duration_ms": 50},
)


def warnings_of(changes):
    return " ".join(heartorso.run(CABLE.updated(changes)).summary["warnings"])


def test_tissue_that_is_stimulated_everywhere_follows_the_single_cell():
    def cell(t, y):
        u, h = y
        stimulus = 36 / 125 * (1.03 <= t < 3.03)
        gate = (1 - h) / 120 if u < 0.13 else -h / 150
        return [h * u * u * (1 - u) / 0.3 - u / 6 + stimulus, gate]

    events = [lambda t, y: y[0] - 0.5, lambda t, y: y[0] - 0.1]
    rise, fall = solve_ivp(cell, (0, 320), [0, 1], events=events, max_step=0.05, rtol=1e-8).t_events
    everywhere = [{"box_mm": [[0], [20]], "start_ms": 1.03}]
    times = heartorso.run(
        CABLE.updated({"stimulus": everywhere, "time.duration_ms": 320})
    ).isochrones
    assert times.activation_ms == pytest.approx(rise[0], abs=0.02)
    assert times.repolarisation_ms == pytest.approx(fall[-1], abs=0.2)


def test_the_front_converges_at_second_order_in_the_step():
    def arrival(step):
        changes = {"time.step_ms": step, "solver.precision": "double", "time.duration_ms": 40}
        slow_gate = {"tissue.cell_parameters": {"tau_close_ms": 1e6}}
        return heartorso.run(CABLE.updated(changes | slow_gate)).isochrones.activation_ms[8:].mean()

    coarse, middle, fine = (arrival(step) for step in (0.1, 0.05, 0.025))
    assert np.log2((coarse - middle) / (middle - fine)) == pytest.approx(2, abs=0.3)


def test_an_initial_state_starts_a_wave_and_counts_as_activated_at_zero():
    start = {"stimulus": [], "initial": [{"box_mm": [[0], [4]], "state": {"u": 0.8}}]}
    times = heartorso.run(CABLE.updated(start)).isochrones.activation_ms
    assert (times[:5] == 0).all()
    assert (np.diff(times[4:]) > 0).all()


def test_a_second_beat_leaves_the_times_of_the_first():
    one = CABLE.updated({"time.duration_ms": 800})
    two = one.updated({"stimulus": [{"box_mm": [[0], [3]], "start_ms": t} for t in (0, 450)]})
    first, second = heartorso.run(one), heartorso.run(two.updated({"output.fields_every_ms": 550}))
    assert (second.fields[1] > 0).all()
    assert (first.isochrones.apd_ms == second.isochrones.apd_ms).all()


def test_tissue_at_rest_stays_exactly_at_rest():
    result = heartorso.run(CABLE.updated({"stimulus": [], "output.fields_every_ms": 50}))
    assert (result.fields[1] == -85).all()
    assert "No tissue activated" in result.summary["warnings"][0]


@pytest.mark.parametrize("spacing", [0.1, 0.5, 1, 1.5])
def test_the_same_stimulus_captures_on_every_grid(spacing):
    sheet = {"geometry.box_mm": [9, 6], "stimulus": [{"centre_mm": [4.4, 3.1], "radius_mm": 2}]}
    assert not warnings_of({**sheet, "mesh.spacing_mm": spacing, "time.duration_ms": 25})


def test_a_very_strong_stimulus_shortens_the_step_and_does_not_blow_up():
    assert not warnings_of({"stimulus": [{"box_mm": [[0], [3]], "strength_mv_per_ms": 2000}]})


def test_stimuli_that_do_nothing_are_reported():
    weak = {"box_mm": [[0], [3]], "strength_mv_per_ms": 1}
    assert "stimulus[0] did not capture" in warnings_of({"stimulus": [weak]})
    assert "after the run has ended" in warnings_of({"stimulus": [{**weak, "start_ms": 99}]})
    with pytest.raises(InputError, match=r"stimulus\[0\] misses the myocardium"):
        warnings_of({"stimulus": [{"centre_mm": [40], "radius_mm": 2}]})


@pytest.mark.parametrize("kernel", ["compiled", "scipy"])
def test_a_blow_up_names_the_time_the_place_and_the_cure(kernel):
    changes = {"mesh.spacing_mm": 0.1, "time.step_ms": 0.1, "solver.kernel": kernel}
    with pytest.raises(ComputationError, match=r"at [\d.]+ ms, at \([23]\.\d\) mm") as caught:
        warnings_of(changes)
    advised = float(str(caught.value).split("time.step_ms to ")[1].split()[0])
    assert not warnings_of({**changes, "time.step_ms": advised})

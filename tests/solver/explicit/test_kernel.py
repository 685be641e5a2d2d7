import numpy as np
import pytest

import heartorso
from heartorso.geometry import LevelSet
from heartorso.solver.explicit import compiled, layout


def ball_case(dim, cell="mitchell-schaeffer"):
    """Cut elements, askew fibres, cells that differ from node to node, and a torso's feedback."""
    shapes = {
        "myocardium": LevelSet.ball([0.4, -0.3, 0.2], 9.7, dim),
        "body": LevelSet.ball([1, 0, 0], 14, dim),
    }
    return heartorso.Case(
        geometry={"levelsets": shapes},
        tissue={
            "cell": cell,
            "cell_parameters": {"tau_close_ms": 30},
            "fibres": [3, 2, 1],
            "speed_m_per_s": [0.64, 0.3],
        },
        torso={"extend": False},
        activation={"rhythm": "none"},
        stimulus=[{"centre_mm": [-7, 0, 0], "radius_mm": 3, "start_ms": 0.73}],
        region=[{"centre_mm": [5, 0, 0], "radius_mm": 4, "cell_parameters": {"tau_close_ms": 45}}],
        time={"duration_ms": 160},
        solver={"coupling_ms": 4},
        output={"electrodes": "none", "fields_every_ms": 12.34},
    )


@pytest.mark.parametrize(
    ("dim", "cell"), [(1, "four-current"), (2, "mitchell-schaeffer"), (3, "mitchell-schaeffer")]
)
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-5), ("single", 0.02)])
def test_the_kernel_equals_the_scipy_path(dim, cell, precision, tolerance):
    case = ball_case(dim, cell)
    oracle = heartorso.run(case.updated({"solver.kernel": "scipy"}))
    result = heartorso.run(case.updated({"solver.precision": precision}))
    assert (result.summary["kernel"], oracle.summary["kernel"]) == ("compiled", "scipy")
    for kind in ("activation_ms", "repolarisation_ms"):
        expected = getattr(oracle.isochrones, kind)
        assert np.isfinite(expected).all()
        assert getattr(result.isochrones, kind) == pytest.approx(expected, abs=tolerance)
    for frame in range(len(oracle.fields)):
        assert result.fields[frame] == pytest.approx(oracle.fields[frame], abs=10 * tolerance)


def test_the_quantised_weights_of_a_large_grid_keep_the_times(monkeypatch):
    case = ball_case(3).updated({"tissue.model": "monodomain", "tissue.cell_parameters": {}})
    case = case.updated({"region": [], "time.duration_ms": 340})
    expected = heartorso.run(case.updated({"solver.precision": "double"})).isochrones
    monkeypatch.setattr(layout, "MAX_UNQUANTISED_BYTES", 0)
    found = heartorso.run(case).isochrones
    assert np.isfinite(expected.repolarisation_ms).all()
    assert found.activation_ms == pytest.approx(expected.activation_ms, abs=0.02)
    assert found.repolarisation_ms == pytest.approx(expected.repolarisation_ms, abs=0.02)


@pytest.mark.parametrize(
    ("cell", "spacing_mm"), [("mitchell-schaeffer", 1), ("ten-tusscher-2006", 0.25)]
)
def test_calm_tissue_coasts_and_keeps_its_times(monkeypatch, cell, spacing_mm):
    """The second beat starts in tissue that coasts, and depends on how its gates have recovered."""
    case = heartorso.Case(
        geometry={"box_mm": [24 * spacing_mm, 16 * spacing_mm]},
        mesh={"spacing_mm": spacing_mm},
        tissue={"model": "monodomain", "cell": cell, "fibres": [2, 1]},
        stimulus=[{"centre_mm": [0, 0], "radius_mm": 3, "start_ms": 0.73, "period_ms": 400}],
        time={"duration_ms": 520},
    )
    expected, shares, step = heartorso.run(case).isochrones, [], compiled.CompiledStepper.step

    def watched(self, *arguments):
        shares.append(self.calm.mean())
        step(self, *arguments)

    monkeypatch.setattr(compiled, "MIN_BLOCKS_TO_COAST", 1)
    monkeypatch.setattr(compiled.CompiledStepper, "step", watched)
    found = heartorso.run(case).isochrones
    assert np.mean(shares) > 0.6
    assert found.activation_ms == pytest.approx(expected.activation_ms, abs=0.05)
    assert found.repolarisation_ms == pytest.approx(expected.repolarisation_ms, abs=0.7)
    assert found.beat(2).activation_ms == pytest.approx(expected.beat(2).activation_ms, abs=0.1)


def test_a_current_during_the_plateau_does_not_hurry_the_gates_of_calm_tissue(monkeypatch):
    whole = {"box_mm": [[0, 0], [24, 16]]}
    weak = whole | {"start_ms": 50, "duration_ms": 40, "strength_mv_per_ms": 0.01}
    case = heartorso.Case(
        geometry={"box_mm": [24, 16]},
        tissue={"model": "monodomain"},
        stimulus=[whole, weak],
        time={"duration_ms": 400},
    )
    expected = heartorso.run(case).isochrones.repolarisation_ms
    monkeypatch.setattr(compiled, "MIN_BLOCKS_TO_COAST", 1)
    assert np.isfinite(expected).all()
    assert heartorso.run(case).isochrones.repolarisation_ms == pytest.approx(expected, abs=0.3)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    case = ball_case(3).updated({"tissue.model": "monodomain"})
    monkeypatch.setattr(compiled, "MIN_BLOCKS_PER_THREAD", 1)
    monkeypatch.setattr(compiled, "MIN_BLOCKS_TO_COAST", 1)
    times = []
    for threads in (1, 3):
        monkeypatch.setattr(compiled, "thread_count", lambda threads=threads: threads)
        times.append(heartorso.run(case).isochrones.apd_ms)
    assert (times[0] == times[1]).all()

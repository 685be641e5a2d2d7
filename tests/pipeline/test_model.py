"""A prepared model gives what a run gives, and rebuilds only what a change touches."""

import ast
import gc
import pickle
import subprocess
import sys
import weakref
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import heartorso
from heartorso import Case, CellModel, InputError
from heartorso.ecg import lead_fields
from heartorso.fem import discretise, moving
from heartorso.pipeline import model as model_module
from heartorso.runtime.cache import memo

ROOT = Path(__file__).parents[2]
SLICE = Case.for_scan(ROOT / "images" / "phantom_slice.nii.gz").updated(
    {"mesh.spacing_mm": 2, "time.duration_ms": 30}
)
EIKONAL = {"tissue.model": "eikonal"}
CABLE = Case(
    geometry={"box_mm": [10]},
    stimulus=[{"centre_mm": [0], "radius_mm": 2}],
    time={"duration_ms": 20},
)


def bits(result):
    times = result.isochrones
    arrays = [
        times.activation_ms,
        times.repolarisation_ms,
        *([result.ecg.samples] if result.ecg else []),
    ]
    return [array.tobytes() for array in arrays]


@pytest.fixture(params=["0", "1"], ids=["cache off", "cache on"])
def built(request, monkeypatch, uncached, tmp_path):
    """Counts how often each costly stage is computed, starting from an empty cache."""
    monkeypatch.setenv("HEARTORSO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("HEARTORSO_CACHE_GB", request.param)
    counts = Counter()

    def count(stage, module, name):
        function = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, **k: counts.update([stage]) or function(*a, **k)
        )

    count("anatomy", model_module, "anatomy_of")
    count("mesh", discretise, "make_mesh")
    count("heart", discretise, "assemble_heart")
    count("conductor", discretise, "make_conductor")
    count("moved conductor", moving, "make_conductor")
    count("lead fields", lead_fields, "solve_lead_fields")
    yield counts
    memo.forget()


def test_ten_eikonal_beats_with_different_speeds_assemble_once(built):
    model = heartorso.prepare(SLICE.updated(EIKONAL | {"time.duration_ms": 200}))
    speeds = np.linspace(0.5, 0.95, 10)
    beats = [model.simulate({"tissue.speed_m_per_s": [speed, speed / 2]}) for speed in speeds]
    assert built == dict.fromkeys(["anatomy", "mesh", "heart", "conductor", "lead fields"], 1)
    assert (np.diff([beat.isochrones.activation_ms.max() for beat in beats]) < 0).all()


def test_each_change_rebuilds_only_what_depends_on_it_and_gives_what_a_run_does(built, monkeypatch):
    model, results = heartorso.prepare(SLICE), []
    ischaemia = {"kind": "ischaemia", "site": "lv-lateral", "radius_mm": 10}
    changes = [
        ({}, []),
        (
            {
                "activation.rhythm": "lbbb",
                "stimulus": [{"centre_mm": tuple(model.operators.mesh.points[0]), "radius_mm": 5}],
            },
            [],
        ),
        ({"output.electrode_shift_mm": {"V1": [5, 0]}}, ["lead fields"]),
        ({"torso.sigma_s_per_m.lung": 0.1}, ["conductor", "lead fields"]),
        ({"tissue.cell_parameters": {"tau_in_ms": 0.33}}, ["heart"]),
        ({"lesion": [ischaemia]}, ["heart"]),
        ({"tissue.model": "monodomain"}, ["heart"]),
        ({"tissue.helix_deg": [50, -50]}, ["heart", "conductor", "lead fields"]),
        ({"mesh.spacing_mm": 1.8}, ["mesh", "heart", "conductor", "lead fields"]),
    ]
    for settings, rebuilt in changes:
        built.clear()
        results.append(model.simulate(settings))
        model.simulate(settings)
        assert built == dict.fromkeys(rebuilt, 1), settings
    assert model.case == SLICE
    monkeypatch.setenv("HEARTORSO_CACHE_GB", "0")
    for (settings, _), result in zip(changes, results, strict=True):
        assert bits(result) == bits(heartorso.simulate(SLICE.updated(settings), model.anatomy)), (
            settings
        )


def test_models_keep_their_own_matrices_however_many_others_are_made(built, monkeypatch):
    monkeypatch.setattr(memo, "OLDER_BYTES", ())
    first = heartorso.prepare(CABLE)
    second = first.updated({"mesh.spacing_mm": 0.5})
    first.simulate({"mesh.spacing_mm": 0.25})
    built.clear()
    assert len(second.simulate().isochrones.activation_ms) == 21
    assert len(first.simulate().isochrones.activation_ms) == 11
    assert not built


def test_a_changed_geometry_is_segmented_once(built):
    model = heartorso.prepare(CABLE)
    for _ in range(2):
        assert model.simulate({"geometry.box_mm": [14]}).summary["heart_nodes"] == 15
    assert built["anatomy"] == 2


def rates(t, y, p):
    u, h = y
    closing = 1 / (1 + np.exp((0.13 - u) / 0.01))
    a = -1 / 6, -(1 - closing) / 120 - closing / 150
    return a, (h * u**2 * (1 - u) / p.tau_in, (1 - closing) / 120)


def test_level_sets_and_cells_from_python_are_assembled_once(built, ring_case):
    cell = CellModel(
        name="mine", rates=rates, parameters={"tau_in": 0.3}, states=("u", "h"), rest=(0, 1)
    )
    case = ring_case.updated({"tissue.cell": cell, "time.duration_ms": 15, "mesh.spacing_mm": 1.5})
    model = heartorso.prepare(case)
    early, late = (model.simulate({"stimulus.0.start_ms": ms}) for ms in (0, 5))
    assert set(built.values()) == {1}
    onsets_ms = [np.nanmin(result.isochrones.activation_ms) for result in (early, late)]
    assert np.ptp(onsets_ms) == pytest.approx(5, abs=0.1)


def test_a_moving_heart_keeps_its_moved_conductors(built):
    motion = {"kind": "contraction", "start_ms": 0, "peak_ms": 15, "end_ms": 30}
    model = heartorso.prepare(SLICE.updated({"motion": motion}))
    model.simulate()
    assert built["moved conductor"]
    built.clear()
    blocked = model.simulate({"activation.rhythm": "lbbb"})
    assert not built
    assert bits(blocked) == bits(heartorso.run(blocked.case))


@pytest.mark.parametrize(
    "case", [SLICE, SLICE.updated(EIKONAL), CABLE], ids=["bidomain", "eikonal", "box"]
)
def test_a_pickled_model_has_nothing_to_assemble(built, case):
    model = heartorso.prepare(case)
    expected = bits(model.simulate())
    built.clear()
    assert bits(pickle.loads(pickle.dumps(model)).simulate()) == expected
    assert not built


def disc(x, y):
    return np.hypot(x, y) - 6


def test_a_model_with_importable_functions_can_be_pickled(built):
    cell = CellModel(rates=rates, parameters={"tau_in": 0.3}, states=("u", "h"), rest=(0, 1))
    changes = {"geometry": {"box_mm": None, "levelsets": {"myocardium": disc}}, "tissue.cell": cell}
    model = heartorso.prepare(CABLE.updated({"stimulus.0.centre_mm": [0, 0]} | changes))
    expected = bits(model.simulate())
    built.clear()
    assert bits(pickle.loads(pickle.dumps(model)).simulate()) == expected
    assert not built


LOAD = """
import pickle, sys
result = pickle.load(sys.stdin.buffer).simulate({"activation.rhythm": "rbbb"})
pickle.dump((result.ecg.samples, result.summary["reused"]), sys.stdout.buffer)
"""


def test_another_process_needs_none_of_the_files(tmp_path, uncached):
    scan, table = tmp_path / "scan.nii.gz", tmp_path / "electrodes.csv"
    scan.write_bytes(SLICE.geometry.image.read_bytes())
    points = heartorso.prepare(SLICE).lead_fields.system.electrodes.points_mm
    rows = [f"E{k},{x},{y},{z}" for k, (x, y, z) in enumerate(points)]
    table.write_text("\n".join(["name,x,y,z", *rows]))
    model = heartorso.prepare(SLICE.updated({"geometry.image": scan, "output.electrodes": table}))
    scan.unlink(), table.unlink()
    child = subprocess.run(
        [sys.executable, "-c", LOAD], input=pickle.dumps(model), capture_output=True, check=True
    )
    samples, reused = pickle.loads(child.stdout)
    assert np.array_equal(samples, model.simulate({"activation.rhythm": "rbbb"}).ecg.samples)
    assert {"operators", "lead_fields"} <= set(reused)


def test_writing_into_a_result_or_an_anatomy_changes_no_later_beat():
    model = heartorso.prepare(SLICE)
    first, finer = model.simulate(), bits(heartorso.run(SLICE.updated({"mesh.spacing_mm": 1.8})))
    expected = bits(first)
    for array in first.fibres, first.electrodes.points_mm, first.isochrones.mesh.points:
        array[...] = 7
    model.anatomy.myocardium.distance.values[...] -= 2
    wall = first.anatomy.myocardium.distance.values.copy()
    first.anatomy.myocardium.distance.values[...] -= 2
    assert bits(second := model.simulate()) == expected
    assert np.array_equal(second.anatomy.myocardium.distance.values, wall)
    assert bits(model.simulate({"mesh.spacing_mm": 1.8})) == finer


def test_a_given_anatomy_is_never_replaced_and_slips_are_named(tmp_path):
    case = SLICE.updated({"geometry.image": tmp_path / "gone.nii.gz"})
    model = heartorso.prepare(case, heartorso.segment(SLICE))
    with pytest.raises(InputError, match="your own anatomy"):
        model.simulate({"torso.extend": False})
    with pytest.raises(InputError, match="dict of settings"):
        model.simulate(case)
    with pytest.raises(InputError, match="must be an Anatomy"):
        heartorso.prepare(SLICE, "out")
    electrodes = model.simulate().electrodes
    rows = [f"E{k},{x},{y},{z}" for k, (x, y, z) in enumerate(electrodes.points_mm)]
    (tmp_path / "new.csv").write_text("\n".join(["name,x,y,z", *rows]))
    assert len(model.simulate({"output.electrodes": tmp_path / "new.csv"}).ecg) == len(rows)


def test_threads_that_share_a_model_get_the_same_beats():
    model, settings = (
        heartorso.prepare(SLICE),
        [{"activation.rhythm": r} for r in ("lbbb", "rbbb")] * 2,
    )
    with ThreadPoolExecutor(4) as pool:
        together = list(map(bits, pool.map(model.simulate, settings)))
    assert together == [bits(model.simulate(each)) for each in settings]


def test_a_refused_setting_leaves_the_model_usable(tmp_path):
    model = heartorso.prepare(SLICE)
    expected = bits(model.simulate())
    for settings, message in (
        ({"mesh.spacing": 1}, "spacing_mm"),
        ({"mesh.spacing_mm": 9}, "too coarse"),
        ({"output.electrodes": tmp_path / "absent.csv"}, "no such file"),
        ({"stimulus": [{"centre_mm": [900, 0], "radius_mm": 2}]}, "misses the myocardium"),
    ):
        with pytest.raises(InputError, match=message):
            model.simulate(settings)
    assert bits(model.simulate()) == expected


def test_a_models_matrices_go_with_it(uncached):
    model = heartorso.prepare(SLICE)
    model.simulate()
    matrix = weakref.ref(model.operators.conductor.stiffness)
    del model
    gc.collect()
    assert matrix() is None


@pytest.mark.parametrize(
    "layer", ["imaging", "physiology", "fem", "solver", "ecg", "probes", "plots"]
)
def test_no_stage_takes_the_whole_case(layer):
    for path in (ROOT / "heartorso" / layer).rglob("*.py"):
        imported = [
            node.name
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.alias)
        ]
        assert "Case" not in imported, path

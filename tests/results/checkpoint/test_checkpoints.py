"""Every kind of run goes on from a checkpoint as if it had never stopped."""

from collections import deque
from functools import cached_property, partial
from pathlib import Path

import nibabel
import numpy as np
import pytest

from heartorso import Case, pipeline
from heartorso.ecg.leads import LeadSystem
from heartorso.fem import volume_conductor
from heartorso.fem.mesh.mmg import Mesher
from heartorso.fem.moving import MovingConductor
from heartorso.fem.operators import Operators
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.geometry import Anatomy, Grid
from heartorso.physiology.heart import Heart
from heartorso.physiology.lesions import Lesions
from heartorso.physiology.motion.movement import Movement
from heartorso.pipeline.build import Setup
from heartorso.plots.animation import Animation
from heartorso.probes.moving import MovingLeadSystem
from heartorso.results.checkpoint.file import Checkpoint
from heartorso.results.checkpoint.policy import FolderCheckpointer
from heartorso.runtime.cache.memo import Memo
from heartorso.runtime.context import silent
from heartorso.solver import events
from heartorso.solver.explicit.layout import BlockLayout
from heartorso.solver.explicit.workers import WorkerPool
from heartorso.solver.problem import Problem

SLICE = Path(__file__).parents[3] / "images" / "phantom_slice.nii.gz"
CABLE = Case(
    geometry={"box_mm": [10]},
    mesh={"spacing_mm": 0.25},
    tissue={"cell_parameters": {"tau_close_ms": 20, "tau_open_ms": 10}},
    stimulus=[{"box_mm": [[0], [1.5]], "start_ms": 0.33, "period_ms": 100}],
    time={"duration_ms": 60},
    output={"fields_every_ms": 7},
)
BRIEF = {"time.duration_ms": 6}
BRISK = {
    "motion.kind": "contraction",
    "motion.start_ms": 0,
    "motion.peak_ms": 8,
    "motion.end_ms": 16,
}
FIELDS = {"output.fields_every_ms": 4, "output.electrograms": {"A": [-12, 0]}}

SET_UP = (
    *(Setup, Problem, Heart, Lesions, Anatomy, Movement, Grid, Operators, VolumeConductor),
    *(MovingConductor, LeadSystem, MovingLeadSystem, Memo, Mesher, WorkerPool),
)
"""What a run only reads, or uses as work space. Everything else must be restored exactly."""

NOT_STATE = {
    # The kernel's own layout. Its `by_node` is compared, and the result to the last bit.
    *(f"CompiledStepper.{name}" for name in ("potentials", "clock", "states", "history")),
    *("CompiledStepper.currents", "CompiledStepper.trends", "CompiledStepper.factors"),
    "EventDetector._rows",
    "EventDetector.watch",
    # Read only as an integrator starts.
    *("CascadeSetup.known", "IonicField.base_state"),
    # Found again when needed.
    "ReciprocalPotentials.weights",
    "CorrectionLevel.starter",
    "AdaptiveIntegrator.sources",
    "ProblemSignature.problem",
}


def fingerprint(value, path="", found=None, seen=None):
    """Every number that can be reached from a value, whether or not a class declares it."""
    found, seen = ({}, set()) if found is None else (found, seen)
    kind = type(value)
    if isinstance(value, np.ndarray):
        found[path] = value.shape, value.tobytes()
    elif isinstance(value, int | float | str | np.generic | None):
        found[path] = repr(value)
    elif isinstance(value, dict | list | tuple | deque):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            fingerprint(item, f"{path}[{key}]", found, seen)
    elif (
        kind.__module__.startswith("heartorso")
        and id(value) not in seen
        and not isinstance(value, SET_UP)
    ):
        seen.add(id(value))
        own = (k for k in vars(value) if not isinstance(getattr(kind, k, None), cached_property))
        for name in sorted({*own, *getattr(value, "state_fields", ())}):
            if f"{kind.__name__}.{name}" not in NOT_STATE:
                fingerprint(getattr(value, name), f"{path}.{name}", found, seen)
    return found


class Witness(FolderCheckpointer):
    """Saves after each of some times, and notes all that the parts hold then, or once restored."""

    def __init__(self, folder, times_ms=(), waiting=None):
        super().__init__(folder, {}, silent, waiting)
        self.due_ms, self.held, self.root = list(times_ms), {}, folder

    def attach(self, name, part):
        resumes = self.waiting and name in self.waiting.states
        super().attach(name, part)
        if resumes and name in ("loop", "sampler"):
            self.restored = fingerprint(self.parts)

    def maybe_save(self, time_ms, last=False):
        if self.due_ms and time_ms - self.zero_ms >= self.due_ms[0] - 1e-9:
            self.folder = self.root / str(self.due_ms.pop(0))
            self.folder.mkdir()
            self.save(time_ms - self.zero_ms)
            self.held[self.folder] = fingerprint(self.parts)


def outputs(result):
    times = result.isochrones
    kept = [result.ecg, result.electrograms, result.skin, result.animation]
    kept += [list(store or ()) for store in (result.fields, result.torso_fields)]
    kept += [times.beat(k + 1).activation_ms for k in range(times.beats)]
    kept += [times.activation_ms, times.repolarisation_ms, times.peak_ms, times.recovery_ms]
    kept += [(mesh.points, mesh.cell_data) for mesh in result.extras.values()]
    return fingerprint([kept, {**result.summary, "seconds": 0, "reused": 0}])


def differences(one, other):
    return sorted(path for path in {*one, *other} if one.get(path) != other.get(path))


def check(case, folder, *times_ms):
    witness = Witness(folder, times_ms)
    whole = pipeline.run_with_checkpoints(case, silent, witness)
    assert len(witness.held) == len(times_ms)
    assert np.isfinite(whole.isochrones.activation_ms).any()
    for stopped, held in witness.held.items():
        with np.load(stopped / "checkpoint.npz") as archive:
            assert b"heartorso." not in archive["head.json"], "a record has no fixed tag"
        checkpointer = Witness(stopped, waiting=Checkpoint.read(stopped))
        resumed = pipeline.run_with_checkpoints(case, silent, checkpointer)
        assert differences(held, checkpointer.restored) == [], "missing from `state_fields`"
        assert differences(outputs(whole), outputs(resumed)) == []
    return whole


@pytest.fixture(scope="module")
def ring(ring_case, tmp_path_factory):
    x, y = np.meshgrid(*2 * [np.arange(-42, 43.0)], indexing="ij")
    labels = np.select([np.hypot(x, y) < r for r in (9, 15, 40)], [7, 5, 1]).astype(np.uint8)
    affine = np.diag([-1.0, -1, 1, 1])
    affine[:2, 3] = 42
    path = tmp_path_factory.mktemp("ring") / "ring.nii.gz"
    nibabel.save(nibabel.Nifti1Image(labels[..., None], affine), path)
    return Case(
        geometry={"labels": path},
        mesh={"spacing_mm": 1.5},
        activation={"rhythm": "none"},
        stimulus=[{"centre_mm": [11, 0], "radius_mm": 4}],
        time={"duration_ms": 16},
        output={"electrodes": ring_case.output.electrodes},
    ).updated(FIELDS)


@pytest.fixture
def iterative(monkeypatch):
    """A slice then solves its torso as a chest does, from a guess that depends on the past."""
    monkeypatch.setattr(volume_conductor, "is_direct", lambda *_: False)


@pytest.mark.parametrize("kernel", ["compiled", "scipy"])
def test_beats_and_fields_on_a_cable(tmp_path, monkeypatch, kernel):
    monkeypatch.setattr(events, "MAX_BYTES_IN_MEMORY", 1)
    case = CABLE.updated(
        {
            "solver.kernel": kernel,
            "time.duration_ms": 230,
            "mesh.spacing_mm": 0.5,
            "output.fields_every_ms": 55,
        }
    )
    assert check(case, tmp_path, 1, 215, 230).isochrones.beats == 3


@pytest.mark.parametrize("scheme", ["sbdf3", "cnab", "imex-gear", "gear", "rl3", "dc4-bdf2"])
def test_named_schemes_in_their_start_at_an_edge_and_later(tmp_path, scheme):
    check(CABLE.updated(BRIEF | {"time.scheme": scheme}), tmp_path, 0, 0.33, 0.34, 4)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"time.scheme": "sbdf2"}, {"tissue.model": "eikonal"}])
def test_a_run_that_has_been_extended(tmp_path, changes):
    late = {"time.duration_ms": "auto", "stimulus.0.start_ms": 300, "stimulus.0.period_ms": None}
    coarse = {"time.step_ms": 0.25, "mesh.spacing_mm": 1, "tissue.cell_parameters": None}
    check(CABLE.updated(late | coarse | changes), tmp_path, 550)


def test_a_torso_with_its_leads_skin_and_fields(ring, tmp_path, iterative):
    assert check(ring, tmp_path, 0, 7.5).torso_fields


@pytest.mark.parametrize("changes", [{}, {"solver.coupling_ms": 1}, {"mesh.kind": "fitted"}])
def test_a_torso_under_a_named_scheme(ring, tmp_path, iterative, changes):
    check(ring.updated(BRIEF | {"time.scheme": "sbdf2"} | changes), tmp_path, 3)


@pytest.mark.parametrize("changes", [{"time.duration_ms": 10}, {"output.extras": ["lead-fields"]}])
def test_a_moving_heart_and_its_film(ring, tmp_path, iterative, monkeypatch, changes):
    monkeypatch.setattr(Animation, "as_gif", lambda film, *_: [cut.frames for cut in film.cuts])
    check(ring.updated(BRISK | {"output.extras": ["animation"]} | changes), tmp_path, 7)


@pytest.mark.parametrize("action_potential", ["stored", "computed"])
def test_an_eikonal_run(ring, tmp_path, action_potential):
    changes = {"tissue.model": "eikonal", "tissue.action_potential": action_potential}
    check(ring.updated(changes), tmp_path, 8, 16)


def test_the_conduction_system_before_and_after_time_zero(tmp_path):
    changes = {
        "mesh.spacing_mm": 2,
        "tissue.model": "monodomain",
        "activation": {"heart_rate_bpm": 150, "run_in_ms": 400},
        "time.duration_ms": 30,
        "output.electrodes": "none",
    }
    check(Case.for_scan(SLICE).updated(changes), tmp_path, -390, -100, 12)


def test_an_adaptive_cable_within_and_between_its_meshes(tmp_path):
    changes = {"mesh": {"kind": "adaptive", "remesh_ms": 2}, "output.extras": ["meshes"]}
    case = CABLE.updated(
        BRIEF | changes | {"initial": [{"box_mm": [[9], [10]], "state": {"u": 1}}]}
    )
    assert check(case, tmp_path, 1, 2, 3, 6).summary["remeshes"] == 2


@pytest.mark.slow
def test_an_adaptive_slice_in_its_torso(ring, tmp_path):
    check(ring.updated(BRIEF | {"mesh.kind": "adaptive", "mesh.remesh_ms": 3}), tmp_path, 4)


@pytest.mark.slow
def test_calm_ionic_cells_with_their_own_clocks(tmp_path):
    changes = {"tissue": {"cell": "beeler-reuter", "cell_parameters": None}, "mesh.spacing_mm": 0.1}
    check(CABLE.updated(changes), tmp_path, 5, 40)


def test_a_thickened_front_in_tissue_that_coasts(tmp_path, monkeypatch):
    monkeypatch.setattr("heartorso.solver.explicit.compiled.MIN_BLOCKS_TO_COAST", 1)
    tissue = {"cell": "ten-tusscher-2006-epi", "cell_parameters": None, "speed_m_per_s": [0.3, 0.3]}
    changes = {"tissue": tissue, "geometry.box_mm": [20], "mesh.spacing_mm": 0.5}
    check(CABLE.updated(changes), tmp_path, 5.2, 40)


@pytest.mark.slow
def test_a_region_with_its_own_cell_model(tmp_path):
    region = {"box_mm": [[5], [10]], "cell": "beeler-reuter"}
    check(CABLE.updated({"region": [region]}), tmp_path, 5, 40)


def test_a_checkpoint_holds_nothing_of_the_kernels_layout(ring, tmp_path, monkeypatch):
    whole = pipeline.run_with_checkpoints(ring, silent, Witness(tmp_path, [7]))
    monkeypatch.setattr(BlockLayout, "fewest", partial(BlockLayout, axis=0))
    waiting = Checkpoint.read(tmp_path / "7")
    resumed = pipeline.run_with_checkpoints(ring, silent, Witness(tmp_path, waiting=waiting))
    for lead in whole.ecg:
        np.testing.assert_allclose(resumed.ecg[lead], whole.ecg[lead], atol=1e-4)


def test_a_part_that_forgets_to_declare_something_is_caught(ring, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "heartorso.solver.coupling.BidomainCoupling.state_fields", ("interval_steps", "solves")
    )
    with pytest.raises(AssertionError, match="missing from `state_fields`"):
        check(ring, tmp_path, 7)

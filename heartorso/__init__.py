"""Simulate the ECG of a typical heart in the chest of a CT scan, by unfitted finite elements.

The names in `__all__`, here and in `heartorso.verification`, are the public interface. The other
modules may change. `heartorso.pipeline` shows the stages of a run, and `heartorso.solver.equations`
states the equations.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heartorso.errors import ComputationError, InputError

if TYPE_CHECKING:
    from heartorso.case import Case
    from heartorso.cells import CellModel
    from heartorso.cells.analysis.phases import measure_phases
    from heartorso.ecg.beats import analyse_ecg
    from heartorso.ecg.signal import Ecg
    from heartorso.geometry import Anatomy
    from heartorso.numerics.schemes import deferred_correction
    from heartorso.physiology.coordinates.public import Coordinates
    from heartorso.pipeline import Model, prepare, run, segment, simulate
    from heartorso.recordings import read_ecg
    from heartorso.results.load import load, load_anatomy
    from heartorso.results.measuring import measure_ecg
    from heartorso.results.result import Result
    from heartorso.solver.single_cell import single_cell
    from heartorso.workflows.cohort.output.record import Cohort
    from heartorso.workflows.cohort.running import run_cohort
    from heartorso.workflows.comparison import Comparison, compare, difference
    from heartorso.workflows.fitting.fit import fit
    from heartorso.workflows.fitting.record import Fit
    from heartorso.workflows.induction import Inducibility, induce
    from heartorso.workflows.locating import Origin, locate
    from heartorso.workflows.meshing import export_mesh
    from heartorso.workflows.resume import resume, run_into
    from heartorso.workflows.tuning import predict_phases, tune

# Each is imported when first used, so that `heartorso --help` answers at once.
_HOMES = {
    "Anatomy": "geometry",
    "Case": "case",
    "CellModel": "cells",
    "Cohort": "workflows.cohort.output.record",
    "Comparison": "workflows.comparison",
    "Coordinates": "physiology.coordinates.public",
    "Ecg": "ecg.signal",
    "Fit": "workflows.fitting.record",
    "Inducibility": "workflows.induction",
    "Model": "pipeline",
    "Origin": "workflows.locating",
    "Result": "results.result",
    "analyse_ecg": "ecg.beats",
    "compare": "workflows.comparison",
    "deferred_correction": "numerics.schemes",
    "difference": "workflows.comparison",
    "export_mesh": "workflows.meshing",
    "fit": "workflows.fitting.fit",
    "induce": "workflows.induction",
    "load": "results.load",
    "load_anatomy": "results.load",
    "locate": "workflows.locating",
    "measure_ecg": "results.measuring",
    "measure_phases": "cells.analysis.phases",
    "predict_phases": "workflows.tuning",
    "prepare": "pipeline",
    "read_ecg": "recordings",
    "resume": "workflows.resume",
    "run": "pipeline",
    "run_cohort": "workflows.cohort.running",
    "run_into": "workflows.resume",
    "segment": "pipeline",
    "simulate": "pipeline",
    "single_cell": "solver.single_cell",
    "tune": "workflows.tuning",
}

__all__ = ["ComputationError", "InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

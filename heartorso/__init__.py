"""From a chest CT to that person's ECG, with unfitted bidomain finite elements.

The names in `__all__`, here and in `heartorso.verification`, are the public interface. The other
modules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heartorso.errors import ComputationError, InputError

if TYPE_CHECKING:
    from heartorso.case import Case
    from heartorso.cells import CellModel
    from heartorso.cohort.record import Cohort
    from heartorso.cohort.running import run_cohort
    from heartorso.comparison import Comparison, compare, difference
    from heartorso.export import Result, load, load_anatomy
    from heartorso.export.ecg_files import measure_ecg
    from heartorso.geometry import Anatomy
    from heartorso.pipeline import run, segment, simulate
    from heartorso.probes import Ecg, measure_phases
    from heartorso.resuming import resume, run_into
    from heartorso.schemes import deferred_correction
    from heartorso.solver.single_cell import single_cell
    from heartorso.tuning import predict_phases, tune

__all__ = [
    "Anatomy",
    "Case",
    "CellModel",
    "Cohort",
    "Comparison",
    "ComputationError",
    "Ecg",
    "InputError",
    "Result",
    "compare",
    "deferred_correction",
    "difference",
    "load",
    "load_anatomy",
    "measure_ecg",
    "measure_phases",
    "predict_phases",
    "resume",
    "run",
    "run_cohort",
    "run_into",
    "segment",
    "simulate",
    "single_cell",
    "tune",
]

# Each is imported when first used, so that `heartorso --help` answers at once.
_HOMES = {
    "Anatomy": "geometry",
    "Case": "case",
    "CellModel": "cells",
    "Cohort": "cohort.record",
    "Comparison": "comparison",
    "Ecg": "probes",
    "Result": "export",
    "compare": "comparison",
    "deferred_correction": "schemes",
    "difference": "comparison",
    "load": "export",
    "load_anatomy": "export",
    "measure_ecg": "export.ecg_files",
    "measure_phases": "probes",
    "predict_phases": "tuning",
    "resume": "resuming",
    "run": "pipeline",
    "run_cohort": "cohort.running",
    "run_into": "resuming",
    "segment": "pipeline",
    "simulate": "pipeline",
    "single_cell": "solver.single_cell",
    "tune": "tuning",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

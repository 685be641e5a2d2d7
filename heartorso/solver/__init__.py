"""Operators and cells, through time."""

from heartorso.solver.eikonal import Fronts
from heartorso.solver.loop import Outcome, Probe, integrate
from heartorso.solver.march import make_stepper
from heartorso.solver.membrane import Membrane
from heartorso.solver.run_in import run_in
from heartorso.solver.scheme_march import named_scheme
from heartorso.solver.sources import Pulse, Source, make_sources
from heartorso.solver.stepper import Tissue

__all__ = [
    "Fronts",
    "Membrane",
    "Outcome",
    "Probe",
    "Pulse",
    "Source",
    "Tissue",
    "integrate",
    "make_sources",
    "make_stepper",
    "named_scheme",
    "run_in",
]

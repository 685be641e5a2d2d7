"""From an anatomy and its tissue to Operators."""

from heartorso.fem.conductor import Conductor
from heartorso.fem.muscle import Muscle, Myocardium, check_cells, within
from heartorso.fem.operators import Operators
from heartorso.fem.resolution import check_spacing
from heartorso.fem.unfitted import discretise

__all__ = [
    "Conductor",
    "Muscle",
    "Myocardium",
    "Operators",
    "check_cells",
    "check_spacing",
    "discretise",
    "within",
]

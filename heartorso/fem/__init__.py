"""From an anatomy and its tissue to Operators."""

from heartorso.fem.conductor import Conductor
from heartorso.fem.discretisation import assembled_from, discretise
from heartorso.fem.meshing import make_mesh
from heartorso.fem.muscle import Muscle, Myocardium, check_cells, within
from heartorso.fem.operators import Operators
from heartorso.fem.resolution import check_spacing

__all__ = [
    "Conductor",
    "Muscle",
    "Myocardium",
    "Operators",
    "assembled_from",
    "check_cells",
    "check_spacing",
    "discretise",
    "make_mesh",
    "within",
]

"""Every setting, validated."""

from heartorso.case.activation import Activation, Site
from heartorso.case.settings import (
    Case,
    Geometry,
    Mesh,
    Output,
    Place,
    Region,
    Solver,
    Time,
    Tissue,
    Torso,
)

__all__ = [
    "Activation",
    "Case",
    "Geometry",
    "Mesh",
    "Output",
    "Place",
    "Region",
    "Site",
    "Solver",
    "Time",
    "Tissue",
    "Torso",
]

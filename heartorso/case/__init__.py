"""Every setting, validated."""

from heartorso.case.activation import Activation, Site
from heartorso.case.case import Case
from heartorso.case.electrodes import read_electrodes
from heartorso.case.overrides import parse_setting
from heartorso.case.settings import (
    Geometry,
    Initial,
    Mesh,
    Output,
    Place,
    Region,
    Solver,
    Stimulus,
    Time,
    Tissue,
    Torso,
)

__all__ = [
    "Activation",
    "Case",
    "Geometry",
    "Initial",
    "Mesh",
    "Output",
    "Place",
    "Region",
    "Site",
    "Solver",
    "Stimulus",
    "Time",
    "Tissue",
    "Torso",
    "parse_setting",
    "read_electrodes",
]

"""Every setting, validated.

A key's docstring is its meaning in docs/case.md, which pipelines/write_case_reference.py writes.
"""

from heartorso.case.activation import Activation, Site
from heartorso.case.case import Case
from heartorso.case.electrodes import read_electrodes
from heartorso.case.motion import Motion
from heartorso.case.output import Output
from heartorso.case.overrides import parse_setting
from heartorso.case.places import Initial, Lesion, Place, Region, Stimulus, WallSite
from heartorso.case.settings import (
    Geometry,
    Mesh,
    Solver,
    Time,
    Tissue,
    Torso,
)
from heartorso.case.values import Shape

__all__ = [
    "Activation",
    "Case",
    "Geometry",
    "Initial",
    "Lesion",
    "Mesh",
    "Motion",
    "Output",
    "Place",
    "Region",
    "Shape",
    "Site",
    "Solver",
    "Stimulus",
    "Time",
    "Tissue",
    "Torso",
    "WallSite",
    "parse_setting",
    "read_electrodes",
]

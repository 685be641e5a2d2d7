"""The case: every setting of a run, validated.

The docstring of each key is its entry in docs/reference.md, which pipelines/write_case_reference.py
writes.
"""

from heartorso.case.case import Case
from heartorso.case.overrides import parse_setting
from heartorso.case.tables.activation import Activation
from heartorso.case.tables.atria import AtrialTissue
from heartorso.case.tables.geometry import Geometry
from heartorso.case.tables.mesh import Mesh, SizedMesh
from heartorso.case.tables.motion import Motion
from heartorso.case.tables.output import Output
from heartorso.case.tables.person import Person
from heartorso.case.tables.places import (
    ChamberSite,
    Initial,
    Lesion,
    Place,
    Region,
    Stimulus,
    WallSite,
)
from heartorso.case.tables.purkinje import Branch, Site
from heartorso.case.tables.stepping import Solver, Time
from heartorso.case.tables.tissue import Tissue
from heartorso.case.tables.torso import Torso
from heartorso.case.values import Shape

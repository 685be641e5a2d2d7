"""The [atria] table: the atria's muscle, its cells, the sinus node and the interatrial links."""

from typing import Annotated, Literal

from pydantic import Field

from heartorso.case.values import CellSource, Fraction, Positive, Table

Speed = Annotated[float, Field(ge=0.1, le=5)]
Share = Annotated[float, Field(ge=0, le=5)]

USUAL_APD_MS = 240.0
"""The APD to which the default cell is tuned, and around which people are drawn. To measure it
would make reading a case simulate a cell."""


class Links(Table):
    """The `[atria.links]` table: the only paths from one atrium to the other.

    Each value is a factor on the link's usual conduction velocity, and 0 cuts the link.
    """

    bachmann: Share = 1.0
    """The factor on the velocity of Bachmann's bundle. With 0 it is cut, as in advanced interatrial
    block."""
    fossa_ovalis: Share = 1.0
    """The same for the rim of the fossa ovalis."""
    posterior: Share = 1.0
    """The same for the bridges behind the septum, beside the right pulmonary veins."""
    coronary_sinus: Share = 1.0
    """The same for the muscle around the coronary sinus."""


class AtrialTissue(Table):
    """The `[atria]` table: how the atria conduct and recover, if `activation.atria` is true."""

    model: Literal["eikonal", "monodomain"] = "eikonal"
    """The [model of propagation in the atria](atria.md), which need not be that of the ventricles.
    """
    spacing_mm: Annotated[float, Field(gt=0, le=3)] | Literal["auto"] = "auto"
    """The size of the atria's elements. "auto" is 2 for the eikonal model, and for the monodomain
    model at most 1, or less if the cell model's front needs it."""
    cell: CellSource = "four-current-atrial"
    """The atria's cell model, such as "courtemanche". It is given as `tissue.cell` is."""
    cell_parameters: dict[str, float] = Field(default_factory=dict)
    """New values for any of that model's parameters."""
    apd_ms: Annotated[float, Field(ge=100, le=500)] | None = None
    """The duration of the atrial action potential at 60 beats a minute, before any drug. Without it
    the cell has its own, which is 240 for the default one."""
    speed_m_per_s: tuple[Speed, Speed] = (0.87, 0.59)
    """The conduction velocity of the atrial wall along and across its fibres. The P wave's duration
    is inversely proportional to it."""
    bundle_speed_ratio: Annotated[float, Field(ge=1, le=4)] = 2.4
    """How many times faster than other atrial fibres the crista terminalis and Bachmann's bundle
    conduct."""
    sigma_i_s_per_m: tuple[Positive, Positive] = (0.048, 0.038)
    """The intracellular conductivity along and across the atrial fibres. The P wave's size is
    proportional to it."""
    sinus_site: Fraction = 0.33
    """The place at which the sinus beat starts, along the crista terminalis from 0 in front of the
    superior vena cava to 1 beside the inferior one. A lower place turns the P axis to the left."""
    links: Links = Links()

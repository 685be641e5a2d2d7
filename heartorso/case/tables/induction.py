"""The [induction] table: the programmed stimulation of `heartorso induce`."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from heartorso.case.messages import SettingError
from heartorso.case.tables.places import ChamberSite, NamedSite, WallSite, is_atrial, site_table
from heartorso.case.values import Positive, Table, Vector


class Induction(Table):
    """The `[induction]` table: an S1-S2 protocol. Only `heartorso induce` reads it."""

    sites: tuple[NamedSite | WallSite | ChamberSite | Vector, ...] = ()
    """The [pacing sites](rhythm.md#inducing-a-tachycardia), each given as a stimulus's site or as a
    point in millimetres. By default they are the RV's apex and outflow tract, and four points of
    sound muscle around the scar."""
    radius_mm: Positive = 5.0
    """The radius of the muscle that a pulse excites."""
    s1_ms: Annotated[float, Field(ge=250, le=2000)] = 600.0
    """The cycle length of the drive train, S1."""
    s1_count: Annotated[int, Field(ge=1, le=50)] = 2
    """The number of beats in the drive train."""
    step_ms: Annotated[float, Field(ge=1, le=100)] = 15.0
    """The step between the coupling intervals that are tried."""
    couplings: Annotated[int, Field(ge=1, le=100)] = 3
    """How many coupling intervals are tried, from the shortest that captures upwards."""
    extrastimuli: Annotated[int, Field(ge=1, le=3)] = 1
    """The greatest number of premature pulses. Each further one follows the earliest that captured.
    """
    sustained_ms: Annotated[float, Field(ge=1000, le=30_000)] = 2000.0
    """A tachycardia counts as sustained if it lasts this long after the last pulse."""

    @field_validator("sites", mode="before")
    @classmethod
    def _reads_sites(cls, given: Any) -> Any:
        sites = tuple(map(site_table, given)) if isinstance(given, tuple) else given
        if isinstance(sites, tuple) and any(map(is_atrial, sites)):
            raise SettingError((), " has a site in an atrium. Pace the ventricles.")
        return sites

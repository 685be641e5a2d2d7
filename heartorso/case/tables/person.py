"""The [person] table: which of the healthy people is simulated."""

from typing import Annotated

from pydantic import Field

from heartorso.case.values import Table

Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Person(Table):
    """The `[person]` table: one [virtual person](people.md) in place of the typical one."""

    seed: Seed | None = None
    """The number of a healthy person, whose conduction, recovery, atria, heart rate, conductivities
    and electrodes' places become the defaults of those keys. A key that you state keeps its value.
    """
    shape_seed: Seed | None = None
    """The number of [a shape](people.md#other-shapes), which likewise gives the defaults of the
    heart's size, wall and pose, and of the chest's size."""

"""The [torso] table: the organs' conductivities, and the heart's pose among them."""

from typing import Annotated

from pydantic import Field

from heartorso.case.values import (
    Positive,
    Table,
)


class OrganConductivities(Table):
    """The `[torso.sigma_s_per_m]` table: the isotropic conductivity of each organ."""

    torso: Positive = 0.22
    """The conductivity of every part of the body that belongs to no other organ."""
    lung: Positive = 0.05
    """The conductivity of the lungs."""
    blood: Positive = 0.67
    """The conductivity of the blood in the ventricles, the atria and the great vessels."""
    fat: Positive = 0.035
    """The conductivity of fat."""
    bone: Positive = 0.02
    """The conductivity of bone."""


Shift = Annotated[float, Field(ge=-30, le=30)]
Turn = Annotated[float, Field(ge=-45, le=45)]


class Torso(Table):
    """The `[torso]` table: the volume conductor around the heart."""

    sigma_s_per_m: OrganConductivities = OrganConductivities()
    extend: bool = True
    """Whether to [complete a body](inputs.md) that the scan cuts off, and to give a standard body
    to labels that have none."""
    heart_shift_mm: tuple[Shift, Shift, Shift] = (0.0, 0.0, 0.0)
    """How far the heart lies from where the scan shows it, within the chest. The maps stay in the
    scan's frame."""
    heart_turn_deg: tuple[Turn, Turn, Turn] = (0.0, 0.0, 0.0)
    """The turn of the heart about its middle, within the chest, as a rotation vector."""

    @property
    def is_posed(self) -> bool:
        """Whether the heart has another pose than the scan's."""
        return any(self.heart_shift_mm + self.heart_turn_deg)

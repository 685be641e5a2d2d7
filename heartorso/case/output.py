"""The [output] table: what a run records."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.values import File, NotNegative, Positive, Table


class EarlyFields(Table):
    every_ms: Positive
    until_ms: Positive


class Output(Table):
    electrodes: Literal["standard", "none"] | File = "standard"
    """Or a CSV with the columns name, x, y, z."""
    fields_every_ms: NotNegative = 0.0
    """0 writes no fields."""
    early_fields: EarlyFields | None = None
    """More frames at first, to follow an upstroke."""
    activation_mv: float | Literal["auto"] = "auto"
    """Activation is the first rise through this; "auto" is midway from rest to peak."""
    repolarisation_percent: Annotated[float, Field(gt=0, lt=100)] = 90.0
    """Repolarisation is the return by this much of the way from peak to rest."""

    @model_validator(mode="after")
    def _early_fields_are_closer(self) -> Self:
        if self.early_fields and self.early_fields.every_ms > self.fields_every_ms:
            raise SettingError(
                ("early_fields",), " needs a fields_every_ms that is at least its own every_ms."
            )
        return self

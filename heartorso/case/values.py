"""The kinds of value that settings take."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Vector = Annotated[tuple[float, ...], Field(min_length=1, max_length=3)]
AlongAcross = tuple[Positive, Positive]


class Table(BaseModel):
    """One table of a case file: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

"""The [output] table: what a run records."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.tables.places import (
    AtrialLandmark,
    ChamberSite,
    NamedSite,
    WallSite,
    site_table,
)
from heartorso.case.values import File, NonNegative, Positive, Table, Vector, as_tuples

MAX_VEST_ELECTRODES = 2000
"""The largest number of electrodes in a vest."""
MAX_TABLE_ELECTRODES = 10_000
"""The largest number of electrodes in a table."""

RecordingSite = Annotated[
    Vector | NamedSite | AtrialLandmark | WallSite | ChamberSite, BeforeValidator(site_table)
]


class EarlyFields(Table):
    """The `[output.early_fields]` table: closer frames of the fields at the start of a run."""

    every_ms: Positive
    """The time between the early frames. It must not exceed `output.fields_every_ms`."""
    until_ms: Positive
    """The time at which the early frames end."""


class Output(Table):
    """The `[output]` table: what a run records besides the activation and repolarisation maps."""

    electrodes: Literal["standard", "none"] | File = "standard"
    """The electrodes of the ECG. "standard" places those of the 12-lead ECG, "none" records no ECG,
    and a path names your own [electrode table](outputs.md) or 3D Slicer's markups."""
    electrode_shift_mm: dict[str, Vector] | None = None
    """Displacements of single electrodes or of groups of them, by name, such as
    `{ V1 = [0, 0, 20], chest = [10, 0, 0] }`."""
    vest: Annotated[int, Field(ge=0, le=MAX_VEST_ELECTRODES)] = 0
    """The number of additional electrodes, placed in rings around the chest."""
    electrograms: dict[str, RecordingSite] | None = None
    """The points or named sites at which [electrograms](outputs.md) are recorded. Give a list, or a
    table of names such as `{ tip = "rv-apex", mid = [60, -20, -190] }`."""
    skin: bool | Literal["auto"] = "auto"
    """Whether to record the [body-surface potential map](outputs.md). It is free in the bidomain
    model, and costs the other models about 40 solves of the torso a beat. "auto" records it unless
    the model is eikonal."""
    error_bars: bool | Literal["auto"] = "auto"
    """Whether a whole heart's leads and measurements get [error bars](people.md#error-bars). "auto"
    leaves out a cohort's light members, a comparison's runs and a prepared model's eikonal beats.
    """
    fields_every_ms: NonNegative = 0.0
    """The time between two frames of the [potential fields](outputs.md). With 0, no fields are
    written."""
    torso_fields: bool = True
    """Whether the fields include the potential throughout the torso, which costs one solve for each
    frame."""
    early_fields: EarlyFields | None = None
    """Closer frames of the fields at the start of the run, to follow an upstroke."""
    activation_mv: float | Literal["auto"] = "auto"
    """The threshold of activation: a node activates when its transmembrane potential first rises
    through this value. "auto" is midway from rest to peak, or 0 mV in an ionic model."""
    repolarisation_percent: Annotated[float, Field(gt=0, lt=100)] = 90.0
    """The level of repolarisation: a node has repolarised when its potential has returned this
    percentage of the way from peak to rest. 90 gives the APD90."""
    extras: tuple[
        Literal[
            "lead-fields",
            "coordinates",
            "atrial-coordinates",
            "conductivity",
            "animation",
            "meshes",
        ],
        ...,
    ] = ()
    """[Additional files](outputs.md) to write. "meshes" needs an adaptive mesh."""

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if isinstance(keys.get("extras"), str):
            keys["extras"] = (keys["extras"],)
        if isinstance(places := keys.get("electrograms"), str | tuple):
            keys["electrograms"] = _named(places)
        for key in ("electrode_shift_mm", "electrograms"):
            if isinstance(table := keys.get(key), Mapping):
                keys[key] = {name: as_tuples(value) for name, value in table.items()} or None
        return keys

    @model_validator(mode="after")
    def _has_electrodes_to_add_to(self) -> Self:
        for key in ("vest", "electrode_shift_mm"):
            if self.electrodes == "none" and getattr(self, key):
                raise SettingError(
                    (key,), ' has no effect beside electrodes = "none". Remove one of the two.'
                )
        return self

    @model_validator(mode="after")
    def _electrograms_can_head_columns(self) -> Self:
        for name in self.electrograms or ():
            if not name.strip() or not name.isprintable() or name == "time_ms":
                raise SettingError(
                    ("electrograms",), f": {name!r} cannot head a column. Choose another name."
                )
        return self

    @model_validator(mode="after")
    def _early_fields_are_closer(self) -> Self:
        if self.early_fields and self.early_fields.every_ms > self.fields_every_ms:
            raise SettingError(
                ("early_fields",), " needs a fields_every_ms that is at least its own every_ms."
            )
        return self


def _named(places: str | tuple[Any, ...]) -> dict[str, Any]:
    """Return one place or a list of them as a table. Sites keep their names; points are P1,
    P2..."""
    if isinstance(places, str) or (places and isinstance(places[0], Real)):
        places = (places,)
    return {p if isinstance(p, str) else f"P{k}": p for k, p in enumerate(places, 1)}

"""The `[dataset]` table of a cohort file: how many records of each class, and what they hold."""

from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.values import NonNegative, Positive, Table

BeatClass = Literal[
    "normal", "lbbb", "rbbb", "incomplete-rbbb", "lafb", "lpfb", "rbbb-lafb", "avb1", "wpw",
    "pvc", "paced", "ikr-block", "scar", "ischaemia",
]  # fmt: skip
StripClass = Literal["avb2-i", "avb2-ii", "avb3", "af", "flutter", "pac"]
"""The classes that one beat cannot show."""

BEAT_WINDOW_MS = -400, 600
"""The start and the end of a record of one beat, whose ventricles start at 0."""


class Recorder(Table):
    """The noise and the filters of a recorder. Each size is the median over the records."""

    noise_uv: NonNegative = 12.0
    """The standard deviation of each electrode's broadband noise, as from muscle."""
    wander_uv: NonNegative = 50.0
    """That of its baseline's wander, below 0.6 Hz."""
    mains_uv: NonNegative = 4.0
    mains_hz: Positive = 50.0
    band_hz: tuple[Positive, Positive] = (0.05, 150.0)
    """The corners of the high-pass and of the low-pass filter."""

    @model_validator(mode="after")
    def _passes_something(self) -> Self:
        if not self.band_hz[0] < self.band_hz[1] < 500:
            raise SettingError(("band_hz",), " must rise, and stay below 500: [0.05, 150].")
        return self


class Dataset(Table):
    """The keys of `[dataset]`."""

    classes: dict[Literal[BeatClass, StripClass], Annotated[int, Field(ge=1)]] = Field(
        default_factory=dict
    )
    """The number of records of each class, for each input and each point of the sweep."""
    signal: Literal["strips", "beats"] = "strips"
    duration_ms: Annotated[int, Field(ge=2000, le=600_000)] = 10_000
    sampling_hz: Annotated[int, Field(ge=100, le=1000)] = 500
    people: bool = True
    """Whether each record is of a drawn person, and not of the typical one."""
    shapes: Annotated[int, Field(ge=0, le=10_000)] = 0
    """The number of drawn shapes that take each input's place."""
    seed: int = 0
    recorder: Recorder | None = None

    @model_validator(mode="after")
    def _can_show_its_classes(self) -> Self:
        if self.signal == "beats":
            for name in set(self.classes) & set(StripClass.__args__):  # type: ignore[attr-defined]
                raise SettingError(("classes", name), ' needs signal = "strips".')
            if self._changed("duration_ms"):
                raise SettingError(("duration_ms",), " has no effect on beats. Remove it.")
        return self

    def check_beside(self, keys: Collection[str]) -> None:
        """Refuse the cohort's case keys that would be ignored, or would make the labels false."""
        for key, is_taken, own, cure in (
            ("person.seed", self.people, "people", "Give people = false, or use dataset.seed"),
            ("person.shape_seed", self.shapes, "shapes", "Remove one of the two"),
            ("activation.rhythm", self.classes, "classes", "Name the rhythm as a class instead"),
        ):
            if is_taken and key in keys:
                raise SettingError(("dataset", own), f" decides {key} for each record. {cure}.")

    @property
    def window_ms(self) -> tuple[int, int]:
        """The time of a record's first sample, and that at which it ends."""
        return BEAT_WINDOW_MS if self.signal == "beats" else (0, self.duration_ms)

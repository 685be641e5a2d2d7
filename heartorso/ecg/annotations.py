"""The annotations of a simulated strip: what the model did, and not what a detector found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self


class AnnotatedBeat(NamedTuple):
    """One beat of the ventricles."""

    symbol: str
    """WFDB's letter for its class, such as "N", "V" or "/"."""
    origin: str
    """The focus that started it, or "his" for a beat that came down the tree."""
    onset_ms: float
    offset_ms: float | None
    """The end of the activation, or None if the run ended first."""
    t_end_ms: float | None
    """The end of the repolarisation, or None if the run ended first."""
    pr_ms: float | None
    """The time since the P wave that was conducted to it, or that a pacemaker followed."""


class AnnotatedPWave(NamedTuple):
    """One beat of the atria. The waves of flutter and fibrillation are none."""

    origin: str
    onset_ms: float
    offset_ms: float
    conducted: bool


class PacingSpike(NamedTuple):
    """One pulse of a pacemaker, in the "atrium" or the "ventricle"."""

    time_ms: float
    chamber: str


@dataclass(frozen=True)
class Annotations:
    """The beats, P waves and pacing spikes of a simulated ECG, each in the order of time."""

    beats: tuple[AnnotatedBeat, ...]
    """The beats of the ventricles, each with its class, its origin and its limits."""
    p_waves: tuple[AnnotatedPWave, ...] = ()
    """The beats of the atria, each with its origin, its limits and whether it was conducted."""
    spikes: tuple[PacingSpike, ...] = ()
    """The pulses of a pacemaker, each with its time and its chamber."""

    def between(self, start_ms: float, end_ms: float) -> Self:
        """Return those that begin from `start_ms` to `end_ms` inclusive."""
        return type(self)(
            tuple(beat for beat in self.beats if start_ms <= beat.onset_ms <= end_ms),
            tuple(wave for wave in self.p_waves if start_ms <= wave.onset_ms <= end_ms),
            tuple(spike for spike in self.spikes if start_ms <= spike.time_ms <= end_ms),
        )

    def as_dict(self) -> dict[str, list[dict[str, Any]]]:
        """Return the content of annotations.json."""
        return {name: [row._asdict() for row in rows] for name, rows in vars(self).items()}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Take the annotations from what `as_dict` gave."""
        return cls(
            tuple(AnnotatedBeat(**row) for row in table["beats"]),
            tuple(AnnotatedPWave(**row) for row in table["p_waves"]),
            tuple(PacingSpike(**row) for row in table["spikes"]),
        )

"""The record of a rhythm: every activation of the atria and of the ventricles, and every spike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from heartorso.case import Stimulus

SINUS, AV_NODE, HIS = "sinus-node", "av-node", "his"
"""The origins of a normal P wave, of a retrograde one, and of a beat that comes down the tree."""

REENTRY = "re-entry"
"""The origin of a wave that has none, as in flutter and fibrillation."""

ESCAPE, ATRIAL_LEAD, LEAD, LV_LEAD = "escape", "atrial-lead", "lead", "lv-lead"


class AtrialWave(NamedTuple):
    """One activation of the atria."""

    onset_ms: float
    origin: str
    cycle_ms: float
    """The time since the one before, which is infinite for the first."""


class Start(NamedTuple):
    """One of the places from which a beat spreads through the ventricles."""

    origin: str
    after_ms: float
    """The time since the beat's first start."""


class VentricularBeat(NamedTuple):
    """One activation of the ventricles. With several starts, it is their fusion."""

    onset_ms: float
    starts: tuple[Start, ...]
    cause: AtrialWave | None
    """The atrial wave that was conducted to it, or that a pacemaker followed."""
    adapted_cycle_ms: float
    """The steady cycle length at which the action potential would last as long as it does now."""


class Spike(NamedTuple):
    """One pulse of a pacemaker."""

    time_ms: float
    chamber: Literal["atrium", "ventricle"]


@dataclass(frozen=True, eq=False)
class Timeline:
    """The events of a rhythm in the order of time. Those of the run-in have negative times."""

    waves: list[AtrialWave]
    beats: list[VentricularBeat]
    spikes: list[Spike]
    foci: Mapping[str, Stimulus]
    """The place of each ventricular origin, but for those that enter at the bundle of His."""
    conducted: frozenset[AtrialWave]
    """The waves that started a beat, even one after the end."""
    failed: list[str]
    """The stimuli and the premature foci that have fired into refractory muscle."""

    def starts_ms(self, origin: str) -> list[float]:
        """List the times at which an origin excites the ventricles, in beats from time zero on."""
        beats = (beat for beat in self.beats if beat.onset_ms >= 0)
        return [b.onset_ms + s.after_ms for b in beats for s in b.starts if s.origin == origin]

    @property
    def conducted_ms(self) -> list[float]:
        """The times of the beats through the tree, by which all those of the run-in are played."""
        earlier = [beat.onset_ms for beat in self.beats if beat.onset_ms < 0]
        junctional = [] if ESCAPE in self.foci else self.starts_ms(ESCAPE)
        return sorted([*earlier, *self.starts_ms(HIS), *junctional])

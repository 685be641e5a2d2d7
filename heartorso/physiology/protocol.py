"""The pacing protocol: what starts each beat of a run, and when."""

from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import NamedTuple

from heartorso.case import Activation, Initial, Stimulus
from heartorso.case.tables.places import is_atrial
from heartorso.physiology.rhythm.circuit import AtrialDelays
from heartorso.physiology.rhythm.schedule import schedule
from heartorso.physiology.rhythm.timeline import Timeline

SAME_BEAT_MS = 200.0
"""A stimulus this soon after a beat began is part of that beat, as in biventricular pacing."""

EXTENSION_MS, MAX_OVERTIME_MS = 25.0, 2000.0
"""A run that waits for rest grows by steps of this length, and by this much at most."""

LATENCY_MS = 50.0
"""A beat has excited some tissue this long after its stimulus, or it has failed."""


class Train(NamedTuple):
    """The pulses that one stimulus, or one focus of the rhythm, gives the ventricles."""

    name: str
    stimulus: Stimulus
    onsets_ms: list[float]

    def pulse_name(self, beat: int) -> str:
        """Name one of the pulses, counted from 1, as the subject of a message."""
        is_train = self.stimulus.period_ms or len(self.onsets_ms) > 1
        return f"{self.name}, beat {beat}," if is_train else self.name


@dataclass(frozen=True)
class PacingProtocol:
    """The rhythm, the stimuli and the initial states of a run, and how long it lasts."""

    planned_ms: float
    """The time within which beats begin."""
    activation: Activation
    stimuli: tuple[Stimulus, ...] = ()
    initial_states: tuple[Initial, ...] = ()
    until_rest: bool = False
    """Whether the run goes on after `planned_ms`, with no new beat, until the tissue rests."""
    atrial_delays: AtrialDelays | None = field(default=None, compare=False)
    """The conduction times in this heart's atria, if they are known."""

    @property
    def is_regular(self) -> bool:
        """Whether the AV node has nothing to decide, so that the beats' times need no timeline."""
        return self.activation.is_regular and not any(is_atrial(s.site) for s in self.stimuli)

    @cached_property
    def timeline(self) -> Timeline:
        """The events of the rhythm, with those that the stimuli cause."""
        return schedule(self.activation, self.stimuli, self.planned_ms, self.atrial_delays)

    @cached_property
    def beats_ms(self) -> list[float]:
        """The times of the beats that come down the tree. Those of the prepacing are negative."""
        if self.is_regular:
            return self.activation.beats_ms(self.planned_ms)
        return self.timeline.conducted_ms

    @cached_property
    def trains(self) -> list[Train]:
        """The pulses of each stimulus in the ventricles, and of each focus of the rhythm."""
        trains = {
            f"stimulus[{number}]": (stimulus, stimulus.onsets_ms(self.planned_ms))
            for number, stimulus in enumerate(self.stimuli)
            if not is_atrial(stimulus.site)
        }
        for name, focus in () if self.is_regular else self.timeline.foci.items():
            trains.setdefault(name, (focus, self.timeline.starts_ms(name)))
        return [Train(name, *train) for name, train in trains.items() if train[1]]

    @cached_property
    def duration_ms(self) -> float:
        """The length of the run. If it waits for rest, this is the least that it may be."""
        if not self.until_rest:
            return self.planned_ms
        ends_ms = [0.0, *self.beats_ms]
        for _, stimulus, onsets_ms in self.trains:
            pulse_ms = 0 if stimulus.duration_ms == "auto" else stimulus.duration_ms
            ends_ms.append(onsets_ms[-1] + pulse_ms)
        return EXTENSION_MS * ceil(max(self.planned_ms, max(ends_ms) + LATENCY_MS) / EXTENSION_MS)

    @property
    def limit_ms(self) -> float:
        """The longest that the run may last."""
        return self.duration_ms + MAX_OVERTIME_MS * self.until_rest

    @property
    def cycle_length_ms(self) -> float | None:
        """The cycle length of the heart rate, or else that of the first train of stimuli."""
        trains = (stimulus.period_ms for stimulus in self.stimuli if stimulus.count != 1)
        return self.activation.cycle_ms or next(filter(None, trains), None)

    @property
    def onsets_ms(self) -> list[float]:
        """The times at which atrial or paced beats begin. With neither, one beat begins at zero."""
        paced, onsets = [time for train in self.trains for time in train.onsets_ms], list[float]()
        for time_ms in sorted([*self.beats_ms, *paced]):
            if not onsets or time_ms - onsets[-1] >= SAME_BEAT_MS:
                onsets.append(time_ms)
        return onsets or [0.0]

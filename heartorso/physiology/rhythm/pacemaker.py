"""The timers of a pacemaker that senses, which count from each ventricular beat."""

from collections.abc import Callable
from math import inf

from heartorso.case.tables.rhythm import Pacemaker
from heartorso.physiology.rhythm.agenda import Agenda, Timer
from heartorso.physiology.rhythm.timeline import LEAD, LV_LEAD, AtrialWave, Spike

BLIND_MS = 230.0
"""A lead senses nothing for this long after a beat in its own chamber."""

SENSED_MS = 30.0
"""A sensed P wave is about this old, so the AV delay after it is that much shorter."""


class Device:
    """A pacemaker in one of its modes. In flutter and fibrillation it stops following the atria.

    `excite_atria` returns the wave that a pulse starts, if it captures. `excite_ventricles` takes
    the lead, and the atrial wave that is followed.
    """

    def __init__(
        self,
        settings: Pacemaker,
        agenda: Agenda,
        excite_atria: Callable[[], AtrialWave | None],
        excite_ventricles: Callable[[str, AtrialWave | None], None],
        may_track: bool,
    ) -> None:
        self.settings, self.agenda, self.tracks = settings, agenda, settings.tracks and may_track
        self.excite_atria, self.excite_ventricles = excite_atria, excite_ventricles
        self.atrial = Timer(agenda, self._pace_atria)
        self.ventricular = Timer(agenda, self._pace_ventricles)
        self.interval_ms, self.last_ms = 60_000 / settings.rate_bpm, -inf
        self.spikes: list[Spike] = []

    def start(self, time_ms: float) -> None:
        """Set the timers as if there had just been a beat."""
        self.last_ms, due_ms = time_ms, time_ms + self.interval_ms
        if self.tracks:
            self.ventricular.set(inf)
            self.atrial.set(due_ms - self.settings.delay_ms)
        else:
            (self.atrial if self.settings.mode == "aai" else self.ventricular).set(due_ms)

    def sense_atria(self, wave: AtrialWave) -> None:
        """Hold back the atrial pulse, and start the AV delay."""
        now_ms, settings = self.agenda.now_ms, self.settings
        if settings.mode == "aai" and now_ms >= self.last_ms + BLIND_MS:
            self.start(now_ms)
        elif (
            self.tracks and now_ms >= self.last_ms + settings.pvarp_ms and self.atrial.due_ms < inf
        ):
            self.atrial.set(inf)
            earliest_ms = self.last_ms + 60_000 / settings.upper_rate_bpm
            self.ventricular.set(max(now_ms + settings.delay_ms - SENSED_MS, earliest_ms), wave)

    def sense_ventricles(self) -> None:
        """Hold back the ventricular pulse. A conducted beat leaves the atrial rate as it is."""
        if self.settings.mode != "aai" and self.agenda.now_ms >= self.last_ms + BLIND_MS:
            withheld_ms = self.ventricular.due_ms
            self.start(self.agenda.now_ms)
            if self.tracks and withheld_ms < inf:
                self.atrial.set(withheld_ms + self.interval_ms - self.settings.delay_ms)

    def _pace_atria(self) -> None:
        self.spikes.append(Spike(self.agenda.now_ms, "atrium"))
        wave = self.excite_atria()
        if self.tracks:
            self.ventricular.set(self.agenda.now_ms + self.settings.delay_ms, wave)
        else:
            self.start(self.agenda.now_ms)

    def _pace_ventricles(self, followed: AtrialWave | None = None) -> None:
        self.start(self.agenda.now_ms)
        lead_ms = self.settings.lv_first_ms
        delays_ms = {LEAD: 0.0}
        if self.settings.mode == "biventricular":
            delays_ms = {LEAD: max(lead_ms, 0), LV_LEAD: max(-lead_ms, 0)}
        for delay_ms in sorted(set(delays_ms.values())):
            self.spikes.append(Spike(self.agenda.now_ms + delay_ms, "ventricle"))
        for lead, delay_ms in delays_ms.items():
            self.agenda.after(delay_ms, self.excite_ventricles, lead, followed)

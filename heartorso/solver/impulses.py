"""The impulses that enter the His-Purkinje tree, from the atria or from a lead on a bundle."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from heartorso.physiology.conduction.system import ConductionSystem
from heartorso.physiology.conduction.tree import HIS
from heartorso.physiology.protocol import PacingProtocol
from heartorso.runtime.arrays import Array
from heartorso.runtime.state import StateFields
from heartorso.solver.purkinje import PurkinjeActivation

ATRIAL_BEAT = "the beat from the atria"

TRANSIT_MARGIN_MS = 1.0
"""An impulse is awaited this much longer than its slowest path takes, to allow for rounding."""


class Impulse(NamedTuple):
    """One excitation of a vertex of the tree."""

    time_ms: float
    vertex: int
    name: str
    stimulus: int | None = None
    """The number of the stimulus that gives it, or None if it comes from the atria."""


class Impulses:
    """The impulses of a run in the order of time, and a record of those that reached no muscle."""

    state_fields: StateFields = ("delivered", "lost", "awaited")

    def __init__(self, system: ConductionSystem, protocol: PacingProtocol) -> None:
        self.protocol, self.first_vertex = protocol, len(system.network.points)
        self.beats_ms = protocol.beats_ms
        self.planned = [Impulse(ms + system.his_ms, HIS, ATRIAL_BEAT) for ms in self.beats_ms]
        for number, train in enumerate(protocol.trains):
            if train.stimulus.paces_tree:
                vertex = system.paced_vertex(str(train.stimulus.site))
                for beat, ms in enumerate(train.onsets_ms, 1):
                    self.planned.append(Impulse(ms, vertex, train.pulse_name(beat), number))
        self.planned.sort(key=lambda impulse: impulse.time_ms)
        vertices = {impulse.vertex for impulse in self.planned}
        entries_ms = np.array([system.entry_ms(system.tree_ms(vertex)) for vertex in vertices])
        self.transit_ms = entries_ms[entries_ms < np.inf].max(initial=0) + TRANSIT_MARGIN_MS
        """The time within which an impulse reaches the endocardial layer, if it ever does."""
        self.his_ms, self.delivered = system.his_ms, 0
        self.lost: list[tuple[float, str]] = []
        """The time and the name of each impulse that has not fired the endocardial layer."""
        self.awaited: tuple[float, str] | None = None
        """The one among them that is travelling down the tree."""

    def copy(self) -> Self:
        """Return a copy with its own state."""
        other = copy(self)
        other.lost = list(self.lost)
        return other

    def conduct(self, purkinje: PurkinjeActivation, until_ms: float) -> Array:
        """Deliver the impulses that are due, propagate all waves, and return the fired points."""
        fired = []
        while self.delivered < len(self.planned):
            time_ms, vertex, name, _ = self.planned[self.delivered]
            if time_ms > until_ms:
                break
            fired.append(self._advance(purkinje, time_ms))
            self.delivered += 1
            self.lost.append((time_ms, name))
            if purkinje.excite(np.array([self.first_vertex + vertex]), np.array([time_ms])).any():
                self.awaited = time_ms, name
        return np.concatenate([*fired, self._advance(purkinje, until_ms)])

    def warnings(self, end_ms: float) -> list[str]:
        """Warn of impulses that come after the run's end, or that found the system refractory."""
        texts = [
            f"{impulse.name} starts after the run has ended. Raise time.duration_ms."
            for impulse in self.planned
            if impulse.stimulus is not None and impulse.time_ms >= end_ms
        ]
        if self.beats_ms and self.protocol.activation.start_ms >= end_ms:
            return [*texts, "activation.start_ms is after the run's end. Raise time.duration_ms."]
        due_ms = end_ms - self.transit_ms
        lost = [one for one in self.lost if one != self.awaited or one[0] < due_ms]
        texts += [
            f"{name} did not capture at {ms:g} ms. The conduction system was refractory. Pace it "
            "later."
            for ms, name in lost
            if name != ATRIAL_BEAT
        ]
        # After a stimulus, a beat that finds the ventricles refractory is to be expected.
        paced_ms = min((train.onsets_ms[0] for train in self.protocol.trains), default=np.inf)
        if count := sum(name == ATRIAL_BEAT and ms - self.his_ms < paced_ms for ms, name in lost):
            texts.append(
                f"{count} of the beats from the atria found the conduction system refractory and "
                "were lost. Lower activation.heart_rate_bpm, or shorten the cells' action "
                "potential."
            )
        return texts

    def _advance(self, purkinje: PurkinjeActivation, until_ms: float) -> Array:
        fired = purkinje.advance(until_ms)
        layer_ms = purkinje.fired_ms[fired[fired < self.first_vertex]]
        if self.awaited and (layer_ms < self.awaited[0] + self.transit_ms).any():
            self.lost.remove(self.awaited)
            self.awaited = None
        return fired

"""A paced heart that can be continued from any moment, so that trials share their drive train."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from heartorso.case import Stimulus
from heartorso.physiology.protocol import PacingProtocol
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import RunContext
from heartorso.solver.events import EVENT_RECORD
from heartorso.solver.interfaces import EventRecord, Source
from heartorso.solver.loop import integrate
from heartorso.solver.pmj import PurkinjeMuscleJunctions, find_junctions
from heartorso.solver.prepacing import ShiftedJunctions
from heartorso.solver.problem import Problem
from heartorso.solver.sampling import Probe
from heartorso.solver.stimuli import make_sources

LEAST_APD_MS = 40.0
"""A shorter depolarisation is a pulse's artefact or a failing wave, and no action potential."""


class ActivationProbe(Probe):
    """A probe that keeps the node and the time of each action potential that starts in a run."""

    times_ms = np.zeros(0)

    def finish(self, tissue: EventRecord) -> None:
        """Take the events from the solver's log."""
        tissue.events.close()
        rows = np.concatenate([np.zeros(0, EVENT_RECORD), *tissue.events.in_order()])
        rows = rows[
            (rows["activation"] > 0) & (rows["excitable"] > rows["activation"] + LEAST_APD_MS)
        ]
        self.nodes, self.activation_ms = rows["node"], rows["activation"]


@dataclass(frozen=True, eq=False)
class Moment:
    """The state of the muscle and of the conduction system at one time of a protocol."""

    problem: Problem
    """The heart, whose cells start from this state."""
    junctions: PurkinjeMuscleJunctions | None
    time_ms: float = 0.0
    fired: tuple[Array, Array] = (np.zeros(0, int), np.zeros(0))
    """The node and the time of each activation since the moment before, in the order of time."""

    @classmethod
    def at_rest(cls, problem: Problem) -> Self:
        """Start with the problem's own state."""
        return cls(problem, find_junctions(problem.sources))

    @property
    def excitation(self) -> Array:
        """Each node's potential, as a fraction of its amplitude above rest."""
        return self.problem.ionic.excitation(self.problem.ionic.base_state[0])

    def after(self, duration_ms: float, pulses: Sequence[Stimulus] = ()) -> Self:
        """Continue for some time, with pulses whose times count from this moment."""
        problem, activation = self.problem, self.problem.protocol.activation
        protocol = PacingProtocol(duration_ms, activation, tuple(pulses))
        in_muscle = replace(protocol, activation=activation.model_copy(update={"rhythm": "none"}))
        sources: list[Source] = make_sources(problem.heart, problem.operators, in_muscle)
        if junctions := self.junctions and self.junctions.on(problem.operators):
            sources.append(ShiftedJunctions(junctions, -self.time_ms))
        probe = ActivationProbe()
        solution = integrate(
            replace(problem, protocol=protocol, sources=sources), [probe], RunContext()
        )
        ionic = replace(problem.ionic, base_state=solution.variables.astype(float), overrides=())
        fired = probe.nodes, self.time_ms + probe.activation_ms
        return type(self)(
            replace(problem, ionic=ionic), junctions, self.time_ms + duration_ms, fired
        )

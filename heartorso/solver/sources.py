"""The fourth seam: whatever excites the tissue."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from heartorso.arrays import Array
from heartorso.cells import CellModel
from heartorso.cells.stimulus import usual_duration_ms, usual_strength_mv_per_ms
from heartorso.errors import InputError
from heartorso.fem import Myocardium, Operators
from heartorso.physiology import conduction_system, locate
from heartorso.solver.stepper import Drive, Tissue

JUNCTION_PER_MS = 0.6
JUNCTION_MS = 3.0
"""How strongly and how long the conduction system pulls the wall towards its own plateau.
It pulls for longer if the model needs a longer stimulus."""

RAMP_MS = 1.0
"""A junction opens and closes smoothly over this time: no scheme could restart for each node."""

PLATEAU = 0.95
"""As a share of the way from rest to peak."""


class Source(Protocol):
    @property
    def fastest_per_ms(self) -> float:
        """The share of an action potential's height that it can add in a millisecond."""

    @property
    def edges_ms(self) -> tuple[float, ...]:
        """The times at which its effect jumps."""

    def drive(self, start_ms: float, end_ms: float, tissue: Tissue) -> Drive | None:
        """Its mean effect over one step, or None while it has none."""

    def warnings(self, tissue: Tissue, end_ms: float) -> list[str]:
        """What the user should know, once the run has ended."""


@dataclass(frozen=True, eq=False)
class Pulse:
    """One beat of a stimulus: a current for a while, in a place."""

    name: str
    nodes: Array
    rates: Array
    start_ms: float
    end_ms: float
    fastest_per_ms: float

    @property
    def edges_ms(self) -> tuple[float, ...]:
        return self.start_ms, self.end_ms

    def drive(self, start_ms: float, end_ms: float, tissue: Tissue) -> Drive | None:
        overlap = min(end_ms, self.end_ms) - max(start_ms, self.start_ms)
        return (self.nodes, self.rates * overlap / (end_ms - start_ms)) if overlap > 0 else None

    def warnings(self, tissue: Tissue, end_ms: float) -> list[str]:
        if self.start_ms >= end_ms:
            return [f"{self.name} starts after the run has ended. Raise time.duration_ms."]
        return []


class Junctions:
    """Where the conduction system meets the wall. Tissue that has already fired feels little."""

    fastest_per_ms = JUNCTION_PER_MS
    edges_ms = ()

    def __init__(self, cell: CellModel, load: Array, nodes: Array, onset_ms: Array) -> None:
        order = np.argsort(onset_ms)
        self.nodes, self.onset_ms = nodes[order], onset_ms[order]
        self.conductance = JUNCTION_PER_MS * load[self.nodes]
        self.open_ms = max(JUNCTION_MS, usual_duration_ms(cell) / 2)
        self.plateau = cell.rest[0] + PLATEAU * (cell.peak - cell.rest[0])

    def drive(self, start_ms: float, end_ms: float, tissue: Tissue) -> Drive | None:
        now_ms = (start_ms + end_ms) / 2
        earliest, latest = now_ms - self.open_ms - RAMP_MS / 2, now_ms + RAMP_MS / 2
        active = slice(*np.searchsorted(self.onset_ms, [earliest, latest]))
        nodes, onset = self.nodes[active], self.onset_ms[active]
        if not len(nodes):
            return None
        ramp = np.minimum(np.minimum(onset - earliest, latest - onset) / RAMP_MS, 1)
        opening = ramp**3 * (10 - 15 * ramp + 6 * ramp**2)
        return nodes, opening * self.conductance[active] * (self.plateau - tissue.potential(nodes))

    def warnings(self, tissue: Tissue, end_ms: float) -> list[str]:
        return []


def make_sources(myocardium: Myocardium, operators: Operators) -> list[Source]:
    """The conduction system, if the rhythm has one, and the case's stimuli."""
    case, cell, ventricles = myocardium.case, myocardium.muscle.cell, myocardium.ventricles
    sources: list[Source] = []
    if system := conduction_system(ventricles, case.activation, myocardium.tissue):
        load = operators.load(system.layer)
        nodes = np.flatnonzero(load)
        sources.append(Junctions(cell, load, nodes, system.onset_ms(operators.mesh.points[nodes])))
    for number, stimulus in enumerate(case.stimulus):
        load = operators.load(locate(stimulus, ventricles, myocardium.attachments))
        if not load.any():
            low, high = np.round(operators.mesh.grid.bounds[:, : operators.mesh.dim])
            raise InputError(
                f"stimulus[{number}] misses the myocardium, which lies between {low.tolist()} and "
                f"{high.tolist()} mm. Move it, or make it larger than an element."
            )
        strength, duration_ms = stimulus.pulse(
            usual_strength_mv_per_ms(cell), usual_duration_ms(cell)
        )
        rate = strength / cell.mv_per_unit
        nodes, rates = np.flatnonzero(load), rate * load[load > 0]
        fastest = abs(rate) * load.max() / (cell.peak - cell.rest[0])
        for beat, start_ms in enumerate(stimulus.onsets_ms(case.time.duration_ms), 1):
            name = f"stimulus[{number}]" + (f", beat {beat}," if stimulus.period_ms else "")
            end_ms = start_ms + duration_ms
            sources.append(Pulse(name, nodes, rates, start_ms, end_ms, fastest))
    return sources

"""Stimulus pulses, and the list of all the sources of a pacing protocol."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from heartorso.case import Stimulus
from heartorso.cells.analysis.stimulus import default_duration_ms, default_strength_mv_per_ms
from heartorso.errors import InputError
from heartorso.fem.operators import Operators
from heartorso.geometry import LevelSet
from heartorso.physiology.conduction.system import conduction_system
from heartorso.physiology.heart import Heart
from heartorso.physiology.protocol import PacingProtocol
from heartorso.physiology.regions import locate
from heartorso.runtime.arrays import Array
from heartorso.solver.interfaces import Source, StimulusCurrent, TissueState
from heartorso.solver.pmj import PurkinjeMuscleJunctions


@dataclass(frozen=True, eq=False)
class StimulusPulse(Source):
    """One rectangular pulse of a stimulus, which adds `rates` to dV/dt at `nodes`."""

    name: str
    nodes: Array
    rates: Array
    start_ms: float
    end_ms: float
    max_rate_per_ms: float
    current_on: Callable[[Operators], StimulusCurrent] | None = None
    """A function that gives the nodes and rates on any other mesh."""
    notes: tuple[str, ...] = ()

    @property
    def edges_ms(self) -> tuple[float, ...]:
        """The start and the end of the pulse."""
        return self.start_ms, self.end_ms

    def current(
        self, start_ms: float, end_ms: float, tissue: TissueState
    ) -> StimulusCurrent | None:
        """Return the mean current over one step, so that the pulse delivers its exact charge."""
        overlap = min(end_ms, self.end_ms) - max(start_ms, self.start_ms)
        return (self.nodes, self.rates * overlap / (end_ms - start_ms)) if overlap > 0 else None

    def warnings(self, end_ms: float) -> list[str]:
        """Warn if the pulse came too late for the run, or if its electrode was moved."""
        if self.start_ms >= end_ms:
            return [f"{self.name} starts after the run has ended. Raise time.duration_ms."]
        return list(self.notes)

    def on(self, operators: Operators) -> Self:
        """Return the same pulse on another mesh."""
        assert self.current_on
        nodes, rates = self.current_on(operators)
        return replace(self, nodes=nodes, rates=rates)


def make_sources(heart: Heart, operators: Operators, protocol: PacingProtocol) -> list[Source]:
    """Make the conduction system's junctions, if the rhythm has them, and each stimulus pulse.

    A stimulus that paces the tree is one of the junctions' impulses.
    """
    cell, sources = heart.properties.cell, list[Source]()
    if system := conduction_system(heart.ventricles, heart.under_block(protocol.activation)):
        sources.append(PurkinjeMuscleJunctions(system, heart, operators, protocol))
    for train in protocol.trains:
        if (stimulus := train.stimulus).paces_tree:
            continue
        place, notes = pacing_site(stimulus, train.name, heart)
        load = operators.memo.cached("load", place, partial(operators.load, place), on_disk=False)
        if not load.any() and (place(operators.mesh.points[operators.scar]) < 0).any():
            raise InputError(f"{train.name} lies in scar, which cannot be excited. Move it.")
        if not load.any():
            low, high = np.round(operators.mesh.grid.bounds[:, : operators.mesh.dim])
            raise InputError(
                f"{train.name} misses the myocardium, which lies between {low.tolist()} and "
                f"{high.tolist()} mm. Move it, or make it larger than an element."
            )
        kinds = [tissue.cell for tissue in heart.cell_models.values()]
        defaults = max(map(default_strength_mv_per_ms, kinds)), max(map(default_duration_ms, kinds))
        strength, duration_ms = stimulus.pulse(*defaults)
        rate = strength / cell.mv_per_unit
        nodes, rates = np.flatnonzero(load), rate * load[load > 0]
        current_on = partial(_nodal_current, place, rate)
        max_rate = abs(rate) * load.max() / cell.amplitude
        for beat, start_ms in enumerate(train.onsets_ms, 1):
            name, end_ms = train.pulse_name(beat), start_ms + duration_ms
            sources.append(
                StimulusPulse(name, nodes, rates, start_ms, end_ms, max_rate, current_on, notes)
            )
            notes = ()
    return sources


def pacing_site(stimulus: Stimulus, name: str, heart: Heart) -> tuple[LevelSet, tuple[str, ...]]:
    """Return the muscle that a stimulus excites, with any warning.

    A named site in scar moves to healthy muscle, as an implanter's lead would.
    """
    find = partial(locate, stimulus, heart.ventricles, heart.auxiliary_images)
    place, lesions = find(), heart.lesions.at
    if not isinstance(stimulus.site, str) or not lesions(place.bounds.mean(axis=0)[None]).scar[0]:
        return place, ()
    moved = find(lambda points: lesions(points).fibrous)
    away_mm = np.linalg.norm(moved.bounds[0] - place.bounds[0])
    return moved, (
        f'{name}: "{stimulus.site}" lies in scar, so the lead was moved {away_mm:.0f} mm to sound '
        "muscle. To choose the place yourself, give centre_mm.",
    )


def _nodal_current(place: LevelSet, rate: float, operators: Operators) -> StimulusCurrent:
    load = operators.load(place)
    return np.flatnonzero(load), rate * load[load > 0]

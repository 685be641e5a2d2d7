"""One beat of the atria: its maps, its signal at the electrodes, and its currents."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Protocol, TypeAlias

import numpy as np

from heartorso.atria.muscle import LEAD_MS
from heartorso.case import ChamberSite
from heartorso.forward.histograms import add_templates
from heartorso.runtime.arrays import Array

Site: TypeAlias = str | ChamberSite | Array | tuple[float, ...]
"""A landmark's name, a place in the atria's coordinates, or a point in millimetres."""


class Potential(Protocol):
    """The transmembrane potential V of one beat in mV above rest, at 0, 1, 2, ... ms until rest."""

    def sums(self, weights: Array) -> Array:
        """Return Σ w V over the nodes, for weights (nodes, columns): (columns, times)."""

    def combined(self, weights: Array) -> Array:
        """Return Σ w V over the times, for weights (times, columns): (nodes, columns)."""


@dataclass(frozen=True, eq=False)
class AtrialBeat:
    """One wave through the atria. Its times count from the stimulus or the sinus node's firing."""

    events_ms: dict[str, Array]
    """Each node's times of activation, peak, repolarisation and recovery; infinite for never."""
    vm: Potential
    potentials: Array | None
    """The electrodes' potentials in mV at 0, 1, 2, ... ms until rest, if there are any."""
    node_at: Callable[[Site], int]
    warnings: tuple[str, ...] = ()

    @property
    def activation_ms(self) -> Array:
        """The activation time of each node."""
        return self.events_ms["activation"]

    @property
    def repolarisation_ms(self) -> Array:
        """The repolarisation time of each node."""
        return self.events_ms["repolarisation"]

    @property
    def last_ms(self) -> float:
        """The latest activation time."""
        return float(np.max(self.activation_ms, where=np.isfinite(self.activation_ms), initial=0))

    @property
    def av_node_ms(self) -> float:
        """The time at which the wave reaches the AV node."""
        return self.arrival_ms("av-node")

    def arrival_ms(self, site: Site) -> float:
        """Return the time at which the wave reaches a site."""
        return float(self.activation_ms[self.node_at(site)])


@dataclass(frozen=True, eq=False)
class PlayedTemplate:
    """The potential above rest V(x, t) = U(t - T(x)), for one template U."""

    template: Array
    activation_ms: Array

    @property
    def samples(self) -> int:
        """The number of milliseconds, from zero, after which every node rests."""
        last_ms = np.max(self.activation_ms, where=np.isfinite(self.activation_ms), initial=0)
        return ceil(last_ms) + len(self.template) - LEAD_MS + 1

    def sums(self, weights: Array) -> Array:
        """Return Σ w V over the nodes each millisecond, for weights (nodes, columns)."""
        sums = np.zeros((weights.shape[1], self.samples + LEAD_MS), np.float32)
        group = np.zeros(len(weights), int)
        add_templates(sums, self.template[None], group, self.activation_ms, weights)
        return sums[:, LEAD_MS:].astype(float)

    def combined(self, weights: Array) -> Array:
        """Return Σ w V over the times at each node, for weights (times, columns)."""
        padded = np.pad(weights, ((LEAD_MS, 0), (0, 0)))
        by_start = (np.correlate(column, self.template) for column in padded.T)
        return np.column_stack(
            [np.interp(self.activation_ms, np.arange(len(x)), x, right=0) for x in by_start]
        )

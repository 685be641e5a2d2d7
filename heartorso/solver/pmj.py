"""Purkinje-muscle junctions (PMJs), which conduct between the network and the wall both ways."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from heartorso.cells.analysis.stimulus import default_duration_ms
from heartorso.fem.operators import Operators
from heartorso.physiology.conduction.system import ConductionSystem
from heartorso.physiology.heart import Heart
from heartorso.physiology.lesions import LesionField
from heartorso.physiology.protocol import PacingProtocol
from heartorso.runtime.arrays import Array
from heartorso.runtime.state import StateFields
from heartorso.solver.impulses import Impulses
from heartorso.solver.interfaces import Source, StimulusCurrent, TissueState
from heartorso.solver.purkinje import PurkinjeActivation, follow_links

CONDUCTANCE_PER_MS = 0.6
"""The conductance, over C_m, by which an open junction draws the wall towards the plateau."""
MIN_OPEN_MS = 3.0
"""A junction stays open this long, or longer if the cell model needs a longer stimulus."""

EDGE_CONTRAST = 1.15
"""A node's load is a mean over two elements' width, which blurs the layer's edge and starts the
front beyond it too early. This factor sharpens the edge to about one element."""

RAMP_MS = 1.0
"""A junction opens and closes smoothly over this time: no scheme could restart for each node."""

PLATEAU_FRACTION, ACTIVATION_FRACTION, RECOVERY_FRACTION = 0.95, 0.5, 0.1
"""The Purkinje plateau, and the levels at which the wall counts as activated and as recovered.

Each is a fraction of the action potential's amplitude above rest.
"""

LOAD_MS = 0.7
"""A front leaves the layer this much later, since the muscle below draws on the junctions too."""

MIN_ERP_MS = 100.0
"""The shortest effective refractory period (ERP) of the layer, whatever the wall does."""

EXTRA_ERP_MS = 20.0
"""Purkinje cells stay refractory for about this much longer than the muscle beside them."""

TREE_ERP_MS = 230.0
"""The ERP of the insulated bundles and fibres, which is about the shortest of the human tree."""

SENSE_EVERY_MS = 1.0
"""The interval at which the network reads the wall's potential."""

LOOKBACK_MS = 10.0
"""A closed junction stays listed this long, since deferred correction revisits its last steps."""


class PurkinjeMuscleJunctions(Source):
    """The conduction system as a source of current, coupled to the subendocardium.

    Anterogradely, an activated point of the network opens the junctions near it. Retrogradely, a
    wave in the wall enters the network after a delay. The network's refractory period follows the
    wall's action potential, so it shortens as the rate rises. The tree's vertices are numbered
    after the network's points, and touch no muscle.
    """

    max_rate_per_ms = CONDUCTANCE_PER_MS
    state_fields: StateFields = (
        *("purkinje", "impulses", "horizon_ms"),
        *("observed_ms", "observed", "onset_ms", "open_junctions"),
    )

    def __init__(
        self, system: ConductionSystem, heart: Heart, operators: Operators, protocol: PacingProtocol
    ) -> None:
        self.system, self.protocol, self.activation = system, protocol, protocol.activation
        self.count = len(system.network.points)
        """The number of the network's points."""
        erp_ms = np.repeat([np.inf, TREE_ERP_MS], [self.count, len(system.tree.points)])
        self.purkinje = PurkinjeActivation(system.links_ms, erp_ms)
        self.beats_ms = protocol.beats_ms
        self.impulses = Impulses(system, protocol)
        self.lesions, self.cell = heart.lesions, heart.properties.cell
        self.rest = self.cell.rest[0]
        self.across_m_per_s = heart.properties.speed_m_per_s[1] or np.inf
        self.open_ms = max(MIN_OPEN_MS, default_duration_ms(self.cell) / 2)
        self.horizon_ms = -np.inf
        """The time up to which the network's activation is known."""
        self.coupled = ~self.lesions.at(system.network.points).fibrous
        """The points of the network that touch the wall, which are those outside fibrous tissue."""
        self.observed_ms, self.observed = -np.inf, np.ones(self.count)
        self._connect(operators)

    def on(self, operators: Operators) -> Self:
        """Return a copy that continues on another mesh."""
        other = copy(self)
        other.purkinje, other.impulses = self.purkinje.copy(), self.impulses.copy()
        other._connect(operators)
        return other

    def _connect(self, operators: Operators) -> None:
        """Couple the network to a mesh. Junctions that have just opened are open there too."""
        system, lesions = self.system, self.lesions.at(operators.mesh.points)
        damage = self.coupled, lesions.fibrous, lesions.scar_crossing_mm
        settings = self.activation.layer_extent, damage if self.lesions.lesions else ()
        find = partial(self._find_contacts, operators, lesions)
        contact = operators.memo.cached("junctions", settings, find)
        self.nodes, load, near, distance_mm, self.sensed, self.sensing, self.sensed_node = contact
        amplitude = self.cell.amplitude * lesions.amplitude

        self.conductance = CONDUCTANCE_PER_MS * load
        self.plateau = self.rest + PLATEAU_FRACTION * amplitude[self.nodes]
        strand_ms = lesions.scar_crossing_mm[self.nodes, None] / self.across_m_per_s
        delay_ms = np.maximum(distance_mm / system.speed_m_per_s, strand_ms)
        links = near.ravel(), np.arange(len(near)).repeat(near.shape[1])
        shape = len(self.purkinje.fired_ms), len(near)
        self.anterograde_ms = sparse.csr_array((delay_ms.ravel(), links), shape)
        self.onset_ms = np.full(len(near), np.inf)
        recent = self.purkinje.fired_ms > self.horizon_ms - MIN_ERP_MS / 2 - self.open_ms
        self._open(np.flatnonzero(recent), since_ms=-np.inf)
        self.amplitude = amplitude[self.sensed]

    def observe(self, time_ms: float, tissue: TissueState) -> None:
        """Let waves in the wall enter the network, and let the network recover with the wall."""
        if time_ms < self.observed_ms + SENSE_EVERY_MS - 1e-6:
            return
        now = self.sensing @ ((tissue.potential(self.sensed) - self.rest) / self.amplitude)
        before, purkinje = self.observed, self.purkinje
        excited = (now >= ACTIVATION_FRACTION) & self.coupled
        if self.observed_ms == -np.inf:
            # Tissue may start excited.
            activated, ago_ms = np.flatnonzero(excited), np.zeros(excited.sum())
        else:
            activated = np.flatnonzero(excited & (before < ACTIVATION_FRACTION))
            overshoot, rise = (now - ACTIVATION_FRACTION)[activated], (now - before)[activated]
            ago_ms = (time_ms - self.observed_ms) * overshoot / rise
        entry_ms = time_ms - ago_ms + self.activation.entry_delay_ms
        purkinje.excite(activated, np.maximum(entry_ms, self.horizon_ms))
        past_erp = purkinje.fired_ms[: self.count] < time_ms + EXTRA_ERP_MS - MIN_ERP_MS
        purkinje.release(
            np.flatnonzero((now < RECOVERY_FRACTION) & past_erp), time_ms + EXTRA_ERP_MS
        )
        self.observed_ms, self.observed = time_ms, now

    def current(
        self, start_ms: float, end_ms: float, tissue: TissueState
    ) -> StimulusCurrent | None:
        """Return g(t) (V_plateau - V) at the open junctions. It is small in activated tissue."""
        now_ms = (start_ms + end_ms) / 2
        earliest, latest = now_ms - self.open_ms - RAMP_MS / 2, now_ms + RAMP_MS / 2
        if latest > self.horizon_ms:
            self._advance(earliest - LOOKBACK_MS, latest + SENSE_EVERY_MS)
        return self.current_of(
            self.open_junctions, self.onset_ms[self.open_junctions], now_ms, tissue
        )

    def current_of(
        self, junctions: Array, onset_ms: Array, now_ms: float, tissue: TissueState
    ) -> StimulusCurrent | None:
        """Return the current through some junctions, each of which opens at its own time."""
        earliest, latest = now_ms - self.open_ms - RAMP_MS / 2, now_ms + RAMP_MS / 2
        ramp = np.minimum(np.minimum(onset_ms - earliest, latest - onset_ms) / RAMP_MS, 1)
        active, ramp = junctions[ramp > 0], ramp[ramp > 0]
        if not len(active):
            return None
        nodes = self.nodes[active]
        conductance = ramp**3 * (10 - 15 * ramp + 6 * ramp**2) * self.conductance[active]
        return nodes, conductance * (self.plateau[active] - tissue.potential(nodes))

    def links_ms(self, count: int) -> sparse.csr_array:
        """Describe the same physics as delays, for the eikonal model.

        The matrix links the wall's `count` nodes and the network's points, which follow them: along
        the network, from it into the wall, and from the wall back into it.
        """
        along, into = self.purkinje.delay_ms, self.anterograde_ms
        # The junction's current fades as V rises, but the ionic current makes up for that.
        opening_ms = ACTIVATION_FRACTION / PLATEAU_FRACTION / self.conductance + LOAD_MS
        entries = into.data + opening_ms[into.indices], self.nodes[into.indices], into.indptr
        into = sparse.csr_array(entries, (along.shape[0], count))
        points = np.flatnonzero(self.coupled)
        entry_ms = np.full(len(points), max(self.activation.entry_delay_ms, 1e-9))
        back = sparse.csr_array((entry_ms, (self.sensed_node[points], points)), into.shape[::-1])
        empty = sparse.csr_array((count, count))
        return sparse.block_array([[empty, back], [into, along]], format="csr")

    def erp_end_ms(self, fired_ms: Array, wall_ms: Array) -> Array:
        """Return when the network and the tree recover, given when each node of the wall does."""
        end_ms = fired_ms + np.nan_to_num(self.purkinje.erp_ms, posinf=MIN_ERP_MS)
        layer_ms = end_ms[: self.count]
        np.maximum(layer_ms, wall_ms[self.sensed_node] + EXTRA_ERP_MS, out=layer_ms)
        return end_ms

    def warnings(self, end_ms: float) -> list[str]:
        """Warn of beats that came too late, or found the conduction system refractory."""
        return self.impulses.warnings(end_ms)

    def _advance(self, since_ms: float, until_ms: float) -> None:
        """Start the beats that are due, propagate them in the network, and open their junctions."""
        fired = self.impulses.conduct(self.purkinje, until_ms)
        self.horizon_ms = until_ms
        if len(fired) or len(self.open_junctions):
            self.onset_ms[self.onset_ms < until_ms - MIN_ERP_MS / 2 - self.open_ms] = np.inf
            self._open(fired, since_ms)

    def _open(self, fired: Array, since_ms: float) -> None:
        """Set the onset of the junctions that some points feed, and list those that may be open."""
        onsets = follow_links(self.anterograde_ms, fired, self.purkinje.fired_ms[fired])
        np.minimum.at(self.onset_ms, *onsets)
        self.open_junctions = np.flatnonzero((self.onset_ms > since_ms) & (self.onset_ms < np.inf))

    def _find_contacts(self, operators: Operators, lesions: LesionField) -> tuple[Any, ...]:
        """Find where the network and a mesh touch.

        The anterograde part comes first: the stimulated nodes, their loads, the points of the
        network that feed each, and the distances to those. The retrograde part follows: the sensed
        nodes, the interpolation from them to the network, and each point's node of greatest weight.
        """
        system, coupled, crossing_mm = self.system, self.coupled, lesions.scar_crossing_mm
        points, nearest = operators.mesh.points, system.nearest_pmjs
        load = np.clip(0.5 + EDGE_CONTRAST * (operators.load(system.layer.tissue) - 0.5), 0, 1)
        load *= ~lesions.fibrous
        over_scar = (crossing_mm > 0) & ~operators.scar
        # No strand leads through scar from the part of the base that has no network.
        load[over_scar] = nearest(points[over_scar])[1][:, 0] < crossing_mm[over_scar]
        nodes = np.flatnonzero(load)

        touching = system.network.points[coupled | ~coupled.any()]
        # A point of the network over scar senses what the nearest coupled point senses.
        sensing = operators.mesh.interpolation(touching)
        sensing = sensing[KDTree(touching).query(system.network.points)[1]]
        sensed = np.unique(sensing.indices)
        rows = np.arange(sensing.shape[0]).repeat(np.diff(sensing.indptr))
        main = sensing.indices[np.lexsort((-sensing.data, rows))[sensing.indptr[:-1]]]
        return nodes, load[nodes], *nearest(points[nodes]), sensed, sensing[:, sensed], main


def find_junctions(sources: Sequence[Source]) -> PurkinjeMuscleJunctions | None:
    """Return the conduction system's junctions, if they are one of the sources."""
    return next((each for each in sources if isinstance(each, PurkinjeMuscleJunctions)), None)

"""The wall, the endocardial layer and the His-Purkinje tree as one graph of delays.

The vertices are the lattice's nodes, then the layer's points, then the tree's vertices. The
earliest arrival along its paths solves the eikonal equation, and the paths give the derivatives.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from heartorso.forward.lattice import SPACING_MM, Lattice
from heartorso.numerics.shortest_paths import Links
from heartorso.physiology.conduction.layer import Layer
from heartorso.physiology.conduction.system import ConductionSystem
from heartorso.physiology.heart import Heart
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.jit.compile import compiled

DETOUR_BY_RATIO = 0.065
"""Paths along the lattice's links are longer than straight ones. The speeds are raised by this
share for each unit by which the ratio of the fastest to the slowest exceeds 1."""

SHORTCUT_EXPONENT = 0.25
"""Links that are long beside the turning of the fibres let a wave cross them too soon. Each speed
is lowered by this power of its ratio to the fastest."""

UP_FACTOR = 1.36
"""The factor on the way from a node into the layer. All three were fitted to bidomain beats."""

NEIGHBOURS = 3
"""A node is fed by this many points of the layer, and a point by this many nodes."""


class Legs(NamedTuple):
    """Some links, each of which may run through the muscle, along the layer, or both."""

    start: Array
    end: Array
    squares_mm2: Array
    """The squared way through the muscle along the fibre, the sheet and its normal."""
    layer_mm: Array


@dataclass(frozen=True, eq=False)
class WallGraph:
    """The links within the wall and the layer, and the junctions between the two."""

    nodes: int
    """The number of the lattice's nodes."""
    starts: Array
    legs: Legs

    @classmethod
    def of(cls, lattice: Lattice, frames: Array, heart: Heart, layer: Layer | None) -> Self:
        """Link a lattice whose nodes have these fibre frames, and join it to a heart's layer."""
        start, end, squares_mm2 = lattice.links(frames)
        parts, count = [Legs(start, end, squares_mm2, np.zeros(len(end)))], len(lattice)
        if layer:
            links, count = layer.network.delay_ms.tocoo(), count + len(layer.network.points)
            ends = links.row + len(lattice), links.col + len(lattice)
            parts.append(Legs(*ends, np.zeros((links.nnz, 3), np.float32), links.data))
            parts += _junctions(lattice.points, frames, heart, layer)
        start, *rest = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(start, kind="stable")
        kinds = zip((start, *rest), (np.uint32, np.uint32, np.float32, np.float32), strict=True)
        starts = np.r_[0, np.bincount(start, minlength=count).cumsum()].astype(np.uint32)
        return cls(len(lattice), starts, Legs(*(part[order].astype(kind) for part, kind in kinds)))

    def links(self, speeds: Array, layer_speed: float, entry_ms: float, vertices: int) -> Links:
        """Give the links their delays.

        Args:
            speeds: Each node's conduction velocities along the fibre, the sheet and its normal.
            layer_speed: The conduction velocity of the layer.
            entry_ms: The time that a wave in the wall takes to enter the layer.
            vertices: The number of vertices, with those of the tree.
        """
        is_even = bool((speeds == speeds[0]).all())
        speeds = speeds[:1] if is_even else speeds
        share = speeds / speeds.max(axis=1, keepdims=True)
        detour = 1 + DETOUR_BY_RATIO * (1 / share.min(axis=1, keepdims=True) - 1)
        slowness = np.array((detour * share**SHORTCUT_EXPONENT * speeds) ** -2, np.float32)
        numbers = self.nodes, np.float32(1 / layer_speed), np.float32(entry_ms)
        delay_ms = (_even_delays if is_even else _delays)(*self.legs, slowness, *numbers)
        starts = np.pad(self.starts, (0, vertices + 1 - len(self.starts)), "edge")
        return Links(starts, self.legs.end, delay_ms)


@dataclass(frozen=True, eq=False)
class TreeGraph:
    """The tree's edges down and up, and then the links from its sites to the layer and back."""

    first: int
    """The number of the tree's first vertex."""
    starts: Array
    ends: Array
    order: Array
    """The place of each sorted link among all in the order above."""

    @classmethod
    def of(cls, system: ConductionSystem, nodes: int) -> Self:
        """Number the links of a conduction system whose layer follows `nodes` other vertices."""
        tree, entries = system.tree, system.entries_mm.tocoo()
        first = nodes + entries.shape[1]
        edges = first + tree.edges
        sites = np.c_[first + tree.site_vertices[entries.row], nodes + entries.col]
        start, end = np.vstack([edges, edges[:, ::-1], sites, sites[:, ::-1]]).T
        order = np.argsort(start, kind="stable")
        starts = np.r_[0, np.bincount(start, minlength=first + len(tree.points)).cumsum()]
        return cls(first, starts.astype(np.uint32), end[order].astype(np.uint32), order)

    def links(self, system: ConductionSystem) -> Links:
        """Give the links the delays of a conduction system with the same geometry."""
        entries_ms = system.entries_mm.data / system.speed_m_per_s
        delay_ms = np.r_[system.anterograde_ms, system.retrograde_ms, entries_ms, entries_ms]
        return Links(self.starts, self.ends, delay_ms[self.order].astype(np.float32))


def _junctions(points: Points, frames: Array, heart: Heart, layer: Layer) -> list[Legs]:
    """Link the layer to the nodes around it, and back. Fibrous tissue has no junctions.

    A node below the layer gets the time at which the layer's wave would reach it across the fibres,
    so that the lattice interpolates the wave at its true depth.
    """
    pmjs, lesions = layer.network.points, heart.lesions.at(points)
    below_mm = np.maximum(layer.tissue(points), 0)
    fed = np.flatnonzero((below_mm < SPACING_MM) & ~lesions.fibrous)
    away_mm, near = KDTree(pmjs).query(points[fed], k=NEIGHBOURS)
    in_blood_mm = np.maximum(heart.ventricles.wall(points[fed]), 0)
    direct_mm = below_mm[fed] + 2 * in_blood_mm + layer.trabecular_mm(points[fed])
    along_mm = np.maximum(away_mm - direct_mm[:, None], 0)
    across_mm = np.maximum(below_mm, lesions.scar_crossing_mm)[fed]
    squares_mm2 = np.outer(across_mm.repeat(NEIGHBOURS) ** 2, [0, 0.5, 0.5])
    down = Legs(len(points) + near.ravel(), fed.repeat(NEIGHBOURS), squares_mm2, along_mm.ravel())

    coupled = np.flatnonzero(~heart.lesions.at(pmjs).fibrous)
    sensed = KDTree(points).query(pmjs[coupled], k=NEIGHBOURS)[1].ravel()
    coupled = coupled.repeat(NEIGHBOURS)
    way_mm = UP_FACTOR * (pmjs[coupled] - points[sensed])
    squares_mm2 = np.einsum("na,nab->nb", way_mm, frames[sensed]) ** 2
    return [down, Legs(sensed, len(points) + coupled, squares_mm2, np.zeros(len(sensed)))]


@compiled()
def _delays(
    start: Array,
    end: Array,
    squares: Array,
    layer_mm: Array,
    slowness: Array,
    nodes: int,
    layer_slowness: float,
    entry_ms: float,
) -> Array:
    found = np.empty(len(start), np.float32)
    for link in range(len(start)):
        one, other = start[link], end[link]
        delay_ms = layer_mm[link] * layer_slowness
        if one >= nodes and other < nodes:
            one = other
        elif other >= nodes and one < nodes:
            other, delay_ms = one, delay_ms + entry_ms
        if one < nodes:
            squared = np.float32(0)
            for axis in range(3):
                squared += squares[link, axis] * (slowness[one, axis] + slowness[other, axis])
            delay_ms += np.sqrt(squared / np.float32(2))
        found[link] = delay_ms
    return found


@compiled()
def _even_delays(
    start: Array,
    end: Array,
    squares: Array,
    layer_mm: Array,
    slowness: Array,
    nodes: int,
    layer_slowness: float,
    entry_ms: float,
) -> Array:
    """Do as `_delays` for one row of slownesses. Looking no node up makes it four times as fast."""
    found, flat = np.empty(len(start), np.float32), squares.ravel()
    along, across, normal = slowness[0]
    for link in range(len(start)):
        squared = flat[3 * link] * along + flat[3 * link + 1] * across + flat[3 * link + 2] * normal
        enters = np.float32((start[link] < nodes) & (end[link] >= nodes))
        found[link] = np.sqrt(squared) + layer_mm[link] * layer_slowness + enters * entry_ms
    return found

"""The cuts through the muscle between a ventricle's valves, which leave it a cup with one rim.

Cobiveco's authors cut that muscle off. Here it is slit instead, so that it too has coordinates.
A slit is flat and passes through the centres of two valves, so it moves smoothly with the heart.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from heartorso.geometry import unit
from heartorso.physiology.coordinates.base import Face
from heartorso.physiology.coordinates.lattice import Lattice
from heartorso.runtime.arrays import Array, Mask, Points

TILTS = np.radians(np.arange(0, 180, 10))
"""The angles about the line between two valves at which a slit is tried."""

PREFERENCE = 6
"""The power of a slit's area by which its tilt is weighed, so that the smallest ones decide."""

TOUCH_STEPS = 2.5
"""A node this many grid steps from a valve's outline touches that valve."""


def slit(cup: Lattice, outlines: list[Points]) -> Lattice:
    """Cut a cup from its largest valve, whose outline comes first, to each of the others."""
    for other in outlines[1:]:
        cup = cup.cut(_slit_level(cup, outlines[0], other), Face.SLIT)
    return cup


def _slit_level(cup: Lattice, first: Points, second: Points) -> Array:
    """Return the distance from the slit between two valves at the nodes beside it, and else NaN."""
    start, line = first.mean(axis=0), second.mean(axis=0) - first.mean(axis=0)
    offsets, reach_mm = cup.points - start, TOUCH_STEPS * cup.spacing_mm
    between = np.abs(offsets @ line / (line @ line) - 0.5) < 0.5
    touching = [
        KDTree(outline).query(cup.points, distance_upper_bound=reach_mm)[0] < reach_mm
        for outline in (first, second)
    ]
    across = np.linalg.svd(unit(line)[None])[2][1:]

    def section(tilt: float) -> tuple[Array, Mask]:
        level = offsets @ (np.array([np.cos(tilt), np.sin(tilt)]) @ across)
        return level, _bridge(cup, between & (np.abs(level) < cup.spacing_mm), touching)

    areas = np.array([section(tilt)[1].sum() or np.inf for tilt in TILTS])
    if np.isinf(areas).all():
        return np.full(len(offsets), np.nan)
    mean = np.angle((areas.min() / areas) ** PREFERENCE @ np.exp(2j * TILTS)) / 2
    level, bridge = section(mean)
    if not 0 < bridge.sum() < 2 * areas.min():
        level, bridge = section(TILTS[areas.argmin()])
    return np.where(bridge, level, np.nan)


def _bridge(cup: Lattice, slab: Mask, touching: list[Mask]) -> Mask:
    """Mark the smallest piece of a slab of nodes that touches both valves, if there is one."""
    nodes, found = np.flatnonzero(slab), np.zeros_like(slab)
    pieces = connected_components(cup.links[nodes][:, nodes], directed=False)[1]
    if len(joining := np.intersect1d(*(pieces[valve[nodes]] for valve in touching))):
        found[nodes] = pieces == joining[np.bincount(pieces)[joining].argmin()]
    return found

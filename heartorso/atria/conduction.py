"""Where a wave enters the atrial wall: at its origin, and at the ends of the interatrial links."""

from typing import NamedTuple

import numpy as np

from heartorso.atria.wall import AtrialWall
from heartorso.case import AtrialTissue
from heartorso.physiology.atrial_bundles import LEFT, LINKS, RIGHT
from heartorso.runtime.arrays import Array

PATCH_RADIUS_MM = 4.0
"""The radius of the muscle that the sinus node, an electrode or a link excites at once."""

LATENCY_MS = 2.0
"""The time from the start of a current into such a patch to its activation."""


class Patch(NamedTuple):
    """A ball of muscle in one atrium."""

    centre_mm: Array
    side: int


class Crossing(NamedTuple):
    """A link in one of its two directions."""

    start: int
    """The node whose activation the link takes up."""
    end: int
    """The node from which the link in the other direction starts."""
    patch: Patch
    """The muscle that it excites in the other atrium."""
    delay_ms: float
    """The time until its current starts there."""


def crossings(wall: AtrialWall, tissue: AtrialTissue, speed_m_per_s: float) -> list[Crossing]:
    """List both directions of each link that is not cut, given the velocity along the fibres."""
    found = []
    for (name, link), ends in zip(LINKS.items(), wall.bundles.link_ends, strict=True):
        share = getattr(tissue.links, name) * link.speed_share
        if not share:
            continue
        speed = speed_m_per_s * share * (tissue.bundle_speed_ratio if name == "bachmann" else 1)
        delay_ms = float(np.linalg.norm(ends[RIGHT] - ends[LEFT]) + PATCH_RADIUS_MM) / speed
        nodes = [wall.nearest(end, side) for side, end in enumerate(ends)]
        for own, other in (LEFT, RIGHT), (RIGHT, LEFT):
            found.append(Crossing(nodes[own], nodes[other], Patch(ends[other], other), delay_ms))
    return found

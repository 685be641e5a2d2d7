"""The landmarks of the atria, and the warp that gives them the same coordinates in every heart."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from heartorso.geometry import Field
from heartorso.geometry.voxels.nearest import distance_transform
from heartorso.physiology.coordinates.chart import to_disc
from heartorso.physiology.coordinates.lattice import Lattice
from heartorso.runtime.arrays import Array, Mask

LANDMARKS = {
    "sinus-node": (1, 0.29, 0.45),
    "crista-terminalis": (1, 0.5, 0.28),
    "cavotricuspid-isthmus": (1, 0.75, 0.92),
    "coronary-sinus": (1, 0.9, 0.84),
    "av-node": (1, 0.02, 0.93),
    "fossa-ovalis": (1, 0.02, 0.6),
    "bachmann-right": (1, 0.17, 0.63),
    "right-appendage": (1, 0.25, 0.75),
    "superior-vena-cava": (1, 0.2, 0.44),
    "inferior-vena-cava": (1, 0.77, 0.66),
    "fossa-ovalis-left": (0, 0.0, 0.75),
    "bachmann-left": (0, 0.24, 0.68),
    "left-appendage": (0, 0.35, 0.85),
    "left-superior-pulmonary-vein": (0, 0.37, 0.6),
    "left-inferior-pulmonary-vein": (0, 0.55, 0.61),
    "right-superior-pulmonary-vein": (0, 0.12, 0.36),
    "right-inferior-pulmonary-vein": (0, 0.9, 0.33),
}
"""Each landmark's atrium (0 is the left), with its rotational and apicobasal coordinates."""

ALIASES = {"right-atrium": "right-appendage"}
"""The usual place of an atrial pacing lead."""

HOLE_SHIFTS = {"cava": 0.9, "vein": 0.5, "appendage": 0.3}
"""The landmarks that show as a hole in the wall, by their last word, and how far from its usual
place each may lie, in radii of the disc. The two cavae are hard to mistake for each other."""

POUCH_SHIFT = 0.25
"""The same distance for a pouch without a hole, which may be any corner of the atrium."""

DOUBTFUL_NEARNESS = 0.3
"""A mouth is doubted in this last fraction of the area within which it may lie."""

SEPTUM = ("fossa-ovalis-left", "fossa-ovalis")

BARE_MM = 1.5
"""Blood whose surface is this far from any muscle lies in the mouth of a vein."""

BODY_FRACTION = 0.5
"""A ball this large, relative to the largest that an atrium holds, enters no vein or appendage."""

POUCH_MM = 4.0
"""The distance beyond the atrium's body at which an appendage or a vein's stump begins."""

FULL_MOUTH_MM2 = 40.0
"""The area from which a mouth is surely one. A smaller one pulls the coordinates less."""

VESTIBULE = (0.88, 0.96)
"""The radii of the disc between which a mouth becomes doubtful: no vein opens at the annulus."""

WARP_REACH, WARP_STEPS, WARP_SLACK = 0.35, 24, 0.005
"""The width of the warp's kernel in radii of the disc, its number of steps, and its damping."""

WARP_MARGIN = 0.15
"""The width of the ring within which the warp fades, so that the annulus stays in place."""


def find_anchors(
    side: int, shell: Lattice, disc: Array, blood: Field, other: Field, muscle: Field
) -> tuple[Array, Array, Array]:
    """Find the landmarks that an atrium shows.

    Return their places in the disc, their standard places, and a confidence in each from 0 to 1.
    """
    words = {name: name.split("-")[-1] for name, place in LANDMARKS.items() if place[0] == side}
    names = [name for name, word in words.items() if word in HOLE_SHIFTS]
    standard = np.array([to_disc(*LANDMARKS[name][1:]) for name in names])
    found, confidence, is_hole = _mouths(shell, disc, blood, muscle)
    farthest = np.where(is_hole[:, None], [HOLE_SHIFTS[words[n]] for n in names], POUCH_SHIFT)
    nearness = np.maximum(1 - (cdist(found, standard) / farthest) ** 2, 0)
    gain = confidence[:, None] * nearness * farthest**2
    rows, columns = linear_sum_assignment(gain, maximize=True)
    rows, columns = np.array([rows, columns])[:, gain[rows, columns] > 0]
    # A mouth's pull fades before it is dropped, so that a small change of shape causes no jump.
    confidence = confidence[rows] * np.minimum(nearness[rows, columns] / DOUBTFUL_NEARNESS, 1) ** 2

    # The fossa ovalis is the middle of the area in which the atria touch.
    gap_mm = other(shell.points) + np.abs(blood(shell.points))
    fossa = np.average(disc, axis=0, weights=np.exp((gap_mm.min() - gap_mm) / shell.spacing_mm))
    return (
        np.vstack([found[rows], fossa]),
        np.vstack([standard[columns], to_disc(*LANDMARKS[SEPTUM[side]][1:])]),
        np.append(confidence, 1),
    )


def pinned(disc: Array, found: Array, standard: Array, confidence: Array) -> Array:
    """Warp the unit disc so that some points reach their standard places and the rim stays.

    The warp is a flow in small steps, so it does not fold the disc.
    """
    step = (standard - found) / WARP_STEPS
    for _ in range(WARP_STEPS):
        kernel = _kernel(found, found)
        damping = np.diag(kernel.diagonal() * (WARP_SLACK + (1 - confidence) / confidence))
        push = np.linalg.solve(kernel + damping, step)
        disc, found = disc + _kernel(disc, found) @ push, found + kernel @ push
    return disc


def _kernel(points: Array, centres: Array) -> Array:
    from_rim = (1 - np.linalg.norm(part, axis=1) for part in (points, centres))
    free = np.outer(*(np.tanh(distance / WARP_MARGIN) for distance in from_rim))
    return free * np.exp(-cdist(points, centres, "sqeuclidean") / (2 * WARP_REACH**2))


def _mouths(shell: Lattice, disc: Array, blood: Field, muscle: Field) -> tuple[Array, Array, Mask]:
    """Return the place of each hole or closed pouch, the confidence in it, and which are holes."""
    step_mm, own_mm = shell.spacing_mm, blood(shell.points)
    radius_mm = -BODY_FRACTION * blood.values.min()
    beyond_mm = step_mm * distance_transform(blood.values < -radius_mm) - radius_mm
    bare = muscle(shell.points) + np.minimum(own_mm, 0) > BARE_MM
    holes = _patches(shell, bare)
    pouches = _patches(shell, beyond_mm[tuple(shell.index.T)] - own_mm > POUCH_MM)
    least = FULL_MOUTH_MM2 * np.ptp(own_mm) / step_mm**3
    mouths = holes + [pouch for pouch in pouches if bare[pouch].sum() < least / 4]
    places = np.reshape([disc[mouth].mean(axis=0) for mouth in mouths], (-1, 2))
    confidence = np.minimum(np.array([len(mouth) for mouth in mouths]) / least, 1) ** 2
    confidence *= np.interp(np.hypot(*places.T), VESTIBULE, (1, 0))
    return places, confidence, np.arange(len(mouths)) < len(holes)


def _patches(shell: Lattice, marked: Mask) -> list[Array]:
    """List the nodes of each connected patch of the marked ones."""
    count, patch = connected_components(shell.matrix(shell.whole * 1.0)[marked][:, marked])
    return [np.flatnonzero(marked)[patch == number] for number in range(count)]

"""How much of each box a level set claims."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from heartorso.arrays import Array, Mask
from heartorso.fem.octree import Boxes
from heartorso.geometry import ORGANS, Anatomy, LevelSet

SAMPLES = 3
"""Along each axis of a box that a surface may cut."""


def sample_points(dim: int) -> Array:
    """The centres of the equal parts of the unit box."""
    return (np.array(list(product(range(SAMPLES), repeat=dim))) + 0.5) / SAMPLES


def classify(shape: LevelSet, boxes: Boxes) -> tuple[Mask, Mask]:
    """Which boxes have their centre inside, and which the surface may cut.

    The second test holds for distances, and also for functions that are steeper than a distance.
    """
    centre = shape(boxes.centres)
    corners = shape(boxes.lattice.position(boxes.nodes))[boxes.cells]
    change = np.abs(corners - centre[:, None]).max(axis=1)
    half_diagonal = np.linalg.norm(boxes.sides_mm, axis=1) / 2
    return centre < 0, np.abs(centre) < np.maximum(change, half_diagonal)


def coverage(shape: LevelSet, boxes: Boxes) -> tuple[Array, Array]:
    """The share of each part of each box that is inside, and the level set's slope in each box."""
    inside, cut = classify(shape, boxes)
    covered = np.repeat(inside[:, None].astype(np.float32), SAMPLES**boxes.dim, axis=1)
    slope = np.zeros((len(boxes), boxes.dim))
    if cut.any():
        values = shape(boxes[cut].points(sample_points(boxes.dim))).reshape(cut.sum(), -1)
        block = values.reshape(-1, *[SAMPLES] * boxes.dim)
        rises = [np.diff(block, axis=a + 1).reshape(len(block), -1) for a in range(boxes.dim)]
        # A ramp this wide has the variance of the exact share under a plane of any direction.
        width = np.sqrt(sum((rise**2).mean(axis=1) for rise in rises)) + 1e-30
        covered[cut] = np.clip(0.5 - values / width[:, None], 0, 1)
        slope[cut] = np.column_stack([rise.mean(axis=1) for rise in rises]) / boxes[cut].sides_mm
    return covered, slope


def share_inside(shape: LevelSet, boxes: Boxes) -> Array:
    shares = [coverage(shape, batch)[0].mean(axis=1, dtype=float) for batch in boxes.batches()]
    return np.concatenate([np.zeros(0), *shares])


@dataclass(frozen=True, eq=False)
class Mixture:
    """What fills each box. Air is the rest."""

    shares: dict[str, Array]
    """By the name of the level set; `body` has what no organ claims."""
    normal: Array
    """Of the surface that divides the box most evenly; zero where there is none."""


def mixture(anatomy: Anatomy, boxes: Boxes) -> Mixture:
    parts = [_mixture(anatomy, batch) for batch in boxes.batches()]
    shares = {name: np.concatenate([p.shares[name] for p in parts]) for name in parts[0].shares}
    return Mixture(shares, np.concatenate([part.normal for part in parts]))


def _mixture(anatomy: Anatomy, boxes: Boxes) -> Mixture:
    room = coverage(anatomy.levelsets["body"], boxes)[0]
    shares, normal, evenness = {}, np.zeros((len(boxes), boxes.dim)), np.zeros(len(boxes))
    for name in reversed(ORGANS):
        if name == "body" or name not in anatomy.levelsets:
            continue
        covered, slope = coverage(anatomy.levelsets[name], boxes)
        claimed = covered if name == "myocardium" else np.minimum(covered, room)
        room = np.maximum(room - claimed, 0)
        shares[name] = share = claimed.mean(axis=1, dtype=float)
        # Two organs that meet divide a box alike, and the one on top should speak for both.
        leads = (share * (1 - share) > 1.1 * evenness) & slope.any(axis=1)
        normal[leads] = slope[leads] / np.linalg.norm(slope[leads], axis=1, keepdims=True)
        evenness[leads] = (share * (1 - share))[leads]
    return Mixture({**shares, "body": room.mean(axis=1, dtype=float)}, normal)

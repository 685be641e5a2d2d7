"""The conductor's elements, and the conductivity in each."""

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Torso
from heartorso.fem.conductivity import laminate, organ_sums
from heartorso.fem.conductor import Conductor
from heartorso.fem.meshing import Meshing
from heartorso.fem.octree import Boxes
from heartorso.fem.simplices import Simplices
from heartorso.fem.wall import SLIVER, pieces
from heartorso.geometry import Anatomy

LEAK = 1e-4
"""A Gauss point in the air keeps this share of its element's conductivity. With none, an element
that has few points in the body would leave some of its nodes undetermined."""


def make_conductor(
    anatomy: Anatomy, torso: Torso, meshing: Meshing, sigma_i: Array, sigma_e: Array
) -> Conductor:
    """The two tensors are those of the muscle in each of the wall's elements."""
    wall, share = meshing.wall, meshing.share[..., None, None]
    if anatomy.has_torso:
        elements, sigma = _fill_torso(anatomy, torso, meshing, sigma_e)
    else:
        elements, sigma = wall, share * sigma_e[:, None]
    sigma[: len(wall)] += share * sigma_i[:, None]
    if sigma.shape[1] > 1:
        sigma += LEAK * (sigma[..., :1, :1] == 0) * sigma.mean(axis=1, keepdims=True)
    space = elements.space(meshing.rule.unit.degree)
    return Conductor(space.stiffness(sigma), space.unknowns_of_first(len(wall)), space)


def _fill_torso(
    anatomy: Anatomy, torso: Torso, meshing: Meshing, sigma_e: Array
) -> tuple[Boxes | Simplices, Array]:
    """The elements that conduct, the wall's first, and their conductivity outside the cells."""
    elements, rule, count = meshing.whole(), meshing.rule, len(meshing.wall)
    content = rule.mixture(anatomy, elements, meshing.fitted)
    others = len(elements) - count
    share = np.pad(meshing.share, ((0, others), (0, 0)))
    sigma_e = np.concatenate([sigma_e, np.tile(np.eye(elements.dim), (others, 1, 1))])
    shares = dict(content.shares)
    # Specks of myocardium that the wall left out conduct like the torso.
    shares["body"] = shares["body"] + (np.arange(len(share)) >= count)[:, None] * shares["myocardium"]
    organs = np.array(organ_sums(shares, torso))
    share = np.broadcast_to(share, organs[0].shape)

    kept = np.flatnonzero(rule.mean(share + organs[0]) >= SLIVER)
    piece = pieces(elements[kept])
    kept = kept[np.isin(piece, piece[:count])]
    sigma = [
        laminate(share[kept, k], sigma_e[kept], tuple(organs[:, kept, k]), content.normal[kept])
        for k in range(share.shape[1])
    ]
    return elements[kept], np.stack(sigma, axis=1)

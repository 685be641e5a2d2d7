"""Make a mesh of linear elements carry a front at the speed that the tissue has.

With a lumped mass, a plane front of direction n and speed c sees a node's neighbours as chains
of cells: the neighbour at offset o, of weight w_o, fires d_o / c later, where d_o = o·n. A chain
with that delay delivers only a share g of its diffusion (`cells.front`), so the front feels

    Σ_o w_o d_o² g(d_o / c)    in place of    n·D n.

The weights are linear in the tensor that is stepped. So one small least-squares problem finds
the tensor that makes the two agree over all directions. It tends to D as the grid is refined.
The idea of correcting the diffusion for the mesh is that of Pezzuto et al. (2016).
"""

import numpy as np

from heartorso.arrays import Array
from heartorso.cells import Front
from heartorso.fem.conductivity import fibre_tensor
from heartorso.fem.forms import UnitElement, unit_element
from heartorso.geometry import Elements

FIBRE_STEPS = 24
"""The grid's boxes are equal, so those whose fibres agree to one part in this many share their
correction. Each simplex has its own."""

BATCH = 2000

LEAST_KEPT = 0.5
"""No direction is left with less than this share of its diffusion, so the step stays stable."""

MOST_GAINED = 2.0
"""Nor is any given more than this many times its diffusion: the correction makes up for a grid
that nearly resolves the front, and must not hide one that does not."""


def extra_diffusion(front: Front, diffusion: Array, fibres: Array, elements: Elements) -> Array:
    """What to add to each element's tensor, given the diffusion along and across its fibre."""
    dim, edges = elements.dim, elements.edges
    first = which = np.arange(len(elements))
    if not elements.is_simplex:
        rounded = np.rint(fibres * FIBRE_STEPS).astype(int)
        key = np.ravel_multi_index(tuple(rounded.T + FIBRE_STEPS), (2 * FIBRE_STEPS + 1,) * dim)
        _, first, which = np.unique(key, return_index=True, return_inverse=True)
    unit, extra = unit_element(dim, elements.is_simplex, 1), []
    for part in np.array_split(first, len(first) // BATCH + 1):
        tensors = fibre_tensor(fibres[part], diffusion[None])
        extra.append(_stepped(front, tensors, edges[part], unit) - tensors)
    return np.concatenate(extra)[which]


def _stepped(front: Front, tensors: Array, edges: Array, unit: UnitElement) -> Array:
    """The unknowns are the tensor's components along the element's own edges."""
    directions = _directions(unit.dim)
    i, j = np.triu_indices(len(unit.nodes), 1)
    reach = np.abs(directions @ ((unit.nodes[j] - unit.nodes[i]) @ edges).swapaxes(1, 2))
    weights = -(unit.stiffness + unit.stiffness.swapaxes(0, 1))[..., i, j] / (2 * unit.volume)

    wanted = ((directions @ tensors) * directions).sum(axis=2)
    delay = reach / (front.speed_factor * np.sqrt(wanted))[..., None]
    delivered = reach**2 * np.interp(delay, front.delay_ms, front.efficiency)
    a, b = np.triu_indices(unit.dim)
    felt = delivered @ (weights[a, b] * np.where(a == b, 1, 2)[:, None]).T / wanted[..., None]
    components = np.linalg.solve(felt.swapaxes(1, 2) @ felt, felt.sum(axis=1)[..., None])[..., 0]

    stepped = np.empty_like(tensors)
    stepped[:, a, b] = stepped[:, b, a] = components
    return _within_bounds(edges.swapaxes(1, 2) @ stepped @ edges, tensors)


def _within_bounds(stepped: Array, tensors: Array) -> Array:
    """Clip the ratio of the two tensors, in every direction."""
    root = np.linalg.cholesky(tensors)
    inverse = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(inverse @ stepped @ inverse.swapaxes(1, 2))
    axes = root @ axes
    return (axes * np.clip(ratios, LEAST_KEPT, MOST_GAINED)[:, None]) @ axes.swapaxes(1, 2)


def _directions(dim: int) -> Array:
    """Unit vectors spread evenly over half of all directions."""
    if dim == 1:
        return np.ones((1, 1))
    if dim == 2:
        angle = np.arange(24) * np.pi / 24
        return np.column_stack([np.cos(angle), np.sin(angle)])
    turn = np.arange(60)
    z = (turn + 0.5) / len(turn)
    angle = turn * np.pi * (3 - np.sqrt(5))
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z]
    )

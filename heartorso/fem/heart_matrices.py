"""The heart's mass and stiffness matrices, which do not depend on the torso."""

from dataclasses import dataclass
from functools import partial
from math import comb

import numpy as np
from scipy import sparse

from heartorso.fem.assembly import assemble
from heartorso.fem.cut_cells import Coverage, sample_points
from heartorso.fem.cv_correction import extra_diffusion, hourglass_modes
from heartorso.fem.heart_elements import HeartElements
from heartorso.fem.operators import Operators
from heartorso.fem.resolution import head_start_mm, resolution_warnings, thickening
from heartorso.fem.settings import Discretisation
from heartorso.geometry import HeartMesh, LevelSet
from heartorso.geometry.elements import corner_weights
from heartorso.runtime.arrays import Array, Mask


def assemble_heart(elements: HeartElements, settings: Discretisation) -> Operators:
    """Assemble the operators of a heart with no volume conductor around it."""
    space, active = elements.mesh.space, elements.mesh.active
    lumped, consistent = space.lumped_mass(elements.capacitance), None
    sigma_m = elements.tensor(elements.sigma_m)
    corrected = monodomain = elements.stiffness(sigma_m)
    grid = settings, active.dim, elements.spacing_mm
    factors = np.array([thickening(tissue, *grid) for tissue in elements.tissues])
    if settings.mass == "consistent":
        consistent = space.mass(elements.capacitance)
    elif settings.mass == "corrected" and elements.mesh.adapted:
        # No tensor corrects a stretched element, but the errors of the two masses cancel.
        diagonal = sparse.diags_array(lumped, format="csr")
        consistent = (space.mass(elements.capacitance) + diagonal) / 2
    elif settings.mass == "corrected":
        corrected = _corrected_stiffness(elements, sigma_m, factors)

    mesh, parts = space.linear_mesh(elements.mesh.grid), len(space.reference.sub_elements)
    viable = ~elements.scar.repeat(parts)
    margin_mm = max(map(partial(head_start_mm, dim=active.dim), elements.tissues, factors))
    too_coarse = resolution_warnings(elements.tissues, *grid)
    cv_scale = None
    if (elements.cv_scale != 1).any():
        cv_scale = space.lumped_mass(elements.capacitance * elements.cv_scale) / lumped
    return Operators(
        mesh=mesh,
        frames=elements.frames.repeat(parts, axis=0),
        lumped=lumped,
        consistent=consistent,
        monodomain=monodomain,
        corrected_stiffness=corrected,
        load=StimulusLoad(
            mesh, (elements.capacitance * active.volumes).repeat(parts), viable, margin_mm
        ),
        scar=np.bincount(mesh.cells[viable].ravel(), minlength=len(mesh.index)) == 0,
        volumes=(elements.fraction * active.volumes / parts).repeat(parts),
        warnings=elements.mesh.warnings + too_coarse,
        thickening=mesh.largest_around(factors[elements.region]) if factors.max() > 1 else None,
        cv_scale=cv_scale,
    )


def _corrected_stiffness(
    elements: HeartElements, sigma_m: Array, factors: Array
) -> sparse.csr_array:
    """Add the conductivity that makes plane waves on this mesh travel at the tissue's velocity."""
    space, active = elements.mesh.space, elements.mesh.active
    sizes = active.dim, 0 if active.is_simplex else comb(active.dim, 2)
    extras = [np.zeros((len(active), size, size)) for size in sizes]
    for number, tissue in enumerate(elements.tissues):
        if tissue.front:
            here, diffusion = elements.region == number, tissue.diffusion_mm2_per_ms
            front = tissue.front.thickened(factors[number])
            found = extra_diffusion(front, diffusion, elements.frames[here], active[here])
            for extra, added in zip(extras, found, strict=True):
                extra[here] = tissue.capacitance_uf_per_mm3 * added
    extra, hourglass = (elements.coupling[..., None] * extra for extra in extras)
    stiffness = elements.stiffness(sigma_m + extra)
    if not hourglass.size:
        return stiffness
    hourglass *= (elements.fraction * active.volumes)[:, None, None]
    modes = hourglass_modes(space.reference)
    return stiffness + assemble(space.cells, hourglass, np.einsum("pi,qj->pqij", modes, modes))


@dataclass(frozen=True, eq=False)
class StimulusLoad:
    """The load vector of a stimulus: the fraction of each node's membrane that lies in a place."""

    mesh: HeartMesh
    capacitance: Array
    """The capacitance of each element's membrane."""
    viable: Mask
    """The elements that are not scar. Only they take a current."""
    margin_mm: float = 0.0
    """The distance by which each place is grown, so that a thickened front starts on time."""

    def __call__(self, place: LevelSet) -> Array:
        if self.margin_mm:
            place = _grown(place, self.margin_mm)
        mesh, nodes = self.mesh, self.mesh.cells.ravel()
        to_corners = corner_weights(sample_points(mesh), mesh.is_simplex)
        to_corners /= to_corners.sum(axis=0)
        found = ((Coverage.of(place, part), len(part)) for part in mesh.batches())
        covered = np.concatenate([each.spread(each.covered @ to_corners, n) for each, n in found])
        weight = np.broadcast_to(self.capacitance[:, None], covered.shape).ravel()
        inside = np.bincount(nodes, weight * (covered * self.viable[:, None]).ravel())
        return inside / np.bincount(nodes, weight)


def _grown(place: LevelSet, margin_mm: float) -> LevelSet:
    reach = np.outer([-1, 1], margin_mm * (np.arange(3) < place.dim))
    return LevelSet(lambda points: place(points) - margin_mm, place.bounds + reach, place.dim)

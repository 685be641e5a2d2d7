"""The elements that a case asks for: which of them hold the wall, and what lies around those."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from heartorso.arrays import Array, Mask
from heartorso.case import Case, Mesh
from heartorso.fem.fitted import fitted_simplices, unfitted_simplices
from heartorso.fem.forms import unit_element
from heartorso.fem.octree import Boxes, surround
from heartorso.fem.shares import CutRule
from heartorso.fem.simplices import Simplices
from heartorso.fem.wall import find_wall, holds_muscle, largest_size, map_grid
from heartorso.geometry import Anatomy, Grid
from heartorso.progress import Progress, silent

NOTABLE_LOSS = 0.05


@dataclass(frozen=True, eq=False)
class Meshing:
    wall: Boxes | Simplices
    share: Array
    """Of each of those elements that is myocardium, as `rule` gives shares."""
    exposed: Mask
    """The wall's corners that lie at its surface."""
    whole: Callable[[], Boxes | Simplices]
    """The wall's elements, followed by the others."""
    fitted: Mapping[str, Mask]
    """Among all the elements, those of each organ whose surface they follow."""
    rule: CutRule
    grid: Grid
    """That of the maps."""
    warnings: tuple[str, ...] = ()

    def in_wall(self, tensors: Array) -> Array:
        """One tensor for each of the wall's elements, as far as the muscle fills it."""
        return self.share[..., None, None] * tensors[:, None]


def needs_conductor(case: Case, anatomy: Anatomy) -> bool:
    has_ecg = anatomy.has_torso and case.output.electrodes != "none"
    return case.tissue.model == "bidomain" or has_ecg


def make_mesh(case: Case, anatomy: Anatomy, progress: Progress = silent) -> Meshing:
    mesh, dim = case.mesh, anatomy.dim
    stage = "Making the mesh" if mesh.of_simplices else "Building the grid"
    progress(stage, 0)
    rule = CutRule(mesh.cut_rule, unit_element(dim, mesh.of_simplices and dim > 1, mesh.degree))
    if not mesh.of_simplices:
        boxes, share = find_wall(anatomy, mesh, rule)
        solid = boxes.cells[rule.mean(share) > 0.5]
        exposed = np.bincount(solid.ravel(), minlength=len(boxes.nodes)) < 2**dim
        grid = map_grid(boxes, padded=not anatomy.is_box)
        return Meshing(
            boxes, share, exposed, lambda: surround(boxes, largest_size(mesh)), {}, rule, grid
        )

    boxes, filled = find_wall(anatomy, mesh)
    torso = anatomy.has_torso and needs_conductor(case, anatomy)
    if mesh.kind == "fitted":
        elements, fitted = fitted_simplices(anatomy, mesh, torso)
        share = fitted["myocardium"][:, None].astype(float)
    else:
        elements, fitted = unfitted_simplices(anatomy, mesh, torso), {}
        whole = np.ones((len(elements), 1))
        share = whole if anatomy.is_box else rule.share(anatomy.myocardium, elements)
    in_wall = holds_muscle(elements, rule.mean(share), mesh)
    exposed = np.zeros(len(elements.points), bool)
    exposed[elements.cells[rule.mean(share) <= 0.5]] = True
    order = np.argsort(~in_wall, kind="stable")
    progress(stage, 1)
    return Meshing(
        wall=elements[in_wall],
        share=share[in_wall],
        exposed=exposed[np.unique(elements.cells[in_wall])],
        whole=lambda: elements[order],
        fitted={name: inside[order] for name, inside in fitted.items()},
        rule=rule,
        grid=map_grid(boxes, padded=not anatomy.is_box),
        warnings=_loss(elements.volumes[in_wall].sum() / (boxes.volumes @ filled[:, 0]), mesh),
    )


def _loss(kept: float, mesh: Mesh) -> tuple[str, ...]:
    """A fitted mesh sees a level set only at nodes, so it misses what passes between them."""
    if mesh.kind != "fitted" or kept > 1 - NOTABLE_LOSS:
        return ()
    return (
        f"The fitted mesh lacks {1 - kept:.0%} of the myocardium: some of the wall is thinner, or "
        "more curved, than its elements can follow. Lower mesh.spacing_mm.",
    )

"""The mesh that a case asks for: its active elements, which hold myocardium, and the torso's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from heartorso.case import SizedMesh
from heartorso.fem.cut_cells import CutRule
from heartorso.fem.forms import reference_element
from heartorso.fem.mesh.active import component_labels, find_active_boxes, is_active, output_grid
from heartorso.fem.mesh.fitted import make_simplices
from heartorso.fem.mesh.given import given_settings, given_simplices
from heartorso.fem.mesh.octree import Hexahedra, graded_octree, max_box_size
from heartorso.fem.mesh.simplices import Simplices
from heartorso.fem.space import FunctionSpace
from heartorso.geometry import Anatomy, Grid
from heartorso.runtime.arrays import Array, Mask
from heartorso.runtime.cache.memo import Memo
from heartorso.runtime.context import Progress, silent

MAX_VOLUME_LOSS = 0.05
"""A fitted mesh that lacks more than this fraction of the myocardium gives a warning."""


@dataclass(frozen=True, eq=False)
class HeartTorsoMesh:
    """The elements of the heart and the torso, and the myocardium's volume fraction in each."""

    active: Hexahedra | Simplices
    """The elements that hold myocardium."""
    fraction: Array
    """The volume fraction of myocardium in each active element, in the shape that `rule` gives."""
    on_surface: Mask
    """The active elements' vertices that lie at the myocardium's surface."""
    all_elements: Callable[[], Hexahedra | Simplices]
    """Returns the active elements followed by the torso's, which are built only on demand."""
    fitted: Mapping[str, Mask]
    """The elements, among all of them, of each organ whose surface the mesh follows."""
    rule: CutRule
    grid: Grid
    """The grid on which maps are written as images."""
    warnings: tuple[str, ...] = ()
    adapted: bool = False
    """Whether the elements are stretched, and of many sizes."""

    @cached_property
    def space(self) -> FunctionSpace:
        """The function space on the active elements, to which V belongs."""
        return self.active.space(self.rule.reference.degree)

    def scale_by_fraction(self, tensors: Array) -> Array:
        """Multiply one tensor for each active element by its volume fraction of myocardium."""
        return self.fraction[..., None, None] * tensors[:, None]


def make_mesh(
    anatomy: Anatomy, mesh: SizedMesh, with_torso: bool, memo: Memo, progress: Progress = silent
) -> HeartTorsoMesh:
    """Mesh an anatomy with the kind of element that the settings ask for.

    Args:
        anatomy: The level sets.
        mesh: The settings. An adaptive mesh gives its background grid.
        with_torso: Whether simplices cover the torso too. A grid adds its torso on demand.
        memo: The anatomy's memo, which keeps the simplices, since Mmg takes minutes on a heart.
        progress: Is told when the stage starts, and when simplices are done.
    """
    mesh, torso = mesh.background, with_torso and anatomy.has_torso
    stage = "Making the mesh" if mesh.is_simplicial else "Building the grid"
    progress(stage, 0)
    if not mesh.is_simplicial:
        return grid_mesh(anatomy, mesh, with_torso)
    mesh = given_settings(anatomy, mesh) if mesh.kind == "given" else mesh
    boxes, fraction = find_active_boxes(anatomy, mesh)
    # Each kind and spacing is a stage of its own, so that a series of them evicts none.
    name, inputs = f"{mesh.kind} simplices of {mesh.spacing_mm} mm", (mesh.coarsest_mm, torso)
    make = partial(
        given_simplices if mesh.kind == "given" else make_simplices, anatomy, mesh, torso
    )
    elements, fitted = memo.cached(name, inputs, make, on_disk=False)
    made = is_simplicial(anatomy, mesh, elements, fitted, output_grid(boxes, anatomy))
    progress(stage, 1)
    if mesh.kind != "fitted":
        return made
    return replace(made, warnings=_loss_warnings(made, boxes, fraction))


def grid_mesh(anatomy: Anatomy, mesh: SizedMesh, has_conductor: bool = True) -> HeartTorsoMesh:
    """Cover the myocardium with equal boxes, which ignore its surface, inside a graded octree."""
    rule = CutRule(mesh.cut_rule, reference_element(anatomy.dim, False, mesh.degree))
    boxes, fraction = find_active_boxes(anatomy, mesh, rule, has_conductor)
    solid = boxes.cells[rule.mean(fraction) > 0.5]
    on_surface = np.bincount(solid.ravel(), minlength=len(boxes.nodes)) < 2**anatomy.dim
    octree, grid = partial(graded_octree, boxes, max_box_size(mesh)), output_grid(boxes, anatomy)
    return HeartTorsoMesh(boxes, fraction, on_surface, octree, {}, rule, grid)


def is_simplicial(
    anatomy: Anatomy, mesh: SizedMesh, elements: Simplices, fitted: Mapping[str, Mask], grid: Grid
) -> HeartTorsoMesh:
    """Find the active elements among some simplices. `fitted` is empty if they follow no organ."""
    rule = CutRule(mesh.cut_rule, reference_element(anatomy.dim, anatomy.dim > 1, mesh.degree))
    fraction: Array = np.ones((len(elements), 1))
    active = np.ones(len(elements), bool)
    if not anatomy.is_box:
        shape = anatomy.myocardium
        fraction = 1.0 * fitted["myocardium"][:, None] if fitted else rule.fraction(shape, elements)
        active = is_active(elements, rule.mean(fraction), mesh)
    on_surface = np.zeros(len(elements.points), bool)
    on_surface[elements.cells[rule.mean(fraction) <= 0.5]] = True
    order = np.argsort(~active, kind="stable")
    return HeartTorsoMesh(
        active=elements[active],
        fraction=fraction[active],
        on_surface=on_surface[np.unique(elements.cells[active])],
        all_elements=lambda: elements[order],
        fitted={name: inside[order] for name, inside in fitted.items()},
        rule=rule,
        grid=grid,
        adapted=mesh.adapts,
    )


def _loss_warnings(fitted: HeartTorsoMesh, boxes: Hexahedra, fraction: Array) -> tuple[str, ...]:
    """Warn if a fitted mesh has lost myocardium that the grid has.

    A fitted mesh samples a level set only at points, so it misses what passes between them.
    """
    lost = 1 - fitted.active.volumes.sum() / (boxes.volumes @ fraction[:, 0])
    breaks = component_labels(fitted.active).max() - component_labels(boxes).max()
    faults = [f"lacks {lost:.0%} of the myocardium"] if lost > MAX_VOLUME_LOSS else []
    faults += [f"has the wall in {breaks} more pieces than the grid has"] if breaks > 0 else []
    if not faults:
        return ()
    return (
        f"The fitted mesh {' and '.join(faults)}: some of the wall is thinner, or more curved, "
        "than its elements can follow. Lower mesh.spacing_mm.",
    )

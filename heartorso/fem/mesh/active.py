"""The active elements: the boxes of a lattice over the anatomy that hold myocardium."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heartorso.case import SizedMesh
from heartorso.errors import InputError
from heartorso.fem.cut_cells import CutRule, classify
from heartorso.fem.forms import reference_element
from heartorso.fem.mesh.octree import Hexahedra, lattice_keys, max_box_size
from heartorso.geometry import Anatomy, Elements, Grid, LevelSet
from heartorso.runtime.arrays import Array, Mask
from heartorso.runtime.environment import memory_bytes

MIN_VOLUME_FRACTION = 0.02
"""An element with a smaller volume fraction of myocardium is left to the torso, and one with a
smaller fraction of conductor is left out."""

INITIAL_SEARCH_BOXES = 50_000
"""The search for the myocardium starts from about this many boxes."""

BYTES_PER_BOX = {1: 700, 2: 3500, 3: 4800}
"""The peak memory of a coupled run for each box of the grid, by dimension."""

UNCOUPLED_MEMORY = 0.55
"""The fraction of that memory which a run without a volume conductor takes."""

SIMPLEX_MEMORY = {1: 1, 2: 2, 3: 4}
QUADRATIC_MEMORY = {1: 2, 2: 5, 3: 10}
"""The factors by which simplices and quadratic elements multiply that memory, by dimension."""


def find_active_boxes(
    anatomy: Anatomy, mesh: SizedMesh, rule: CutRule | None = None, has_conductor: bool = True
) -> tuple[Hexahedra, Array]:
    """Return the boxes that hold myocardium, and their volume fractions under a cut rule.

    The default rule is "fraction". A grid that would not fit in memory is refused.
    """
    share = 1 if has_conductor else UNCOUPLED_MEMORY
    if anatomy.is_box:
        return _fill_box(anatomy.myocardium, mesh, share)
    rule = rule or CutRule("fraction", reference_element(anatomy.dim, False, 1))
    size = max_box_size(mesh)
    if anatomy.has_torso:
        sides = np.ptp(anatomy.bounds, axis=0)[: anatomy.dim]
        _check_memory(np.prod(sides / (size * mesh.spacing_mm)), anatomy.dim, mesh, key="coarsest")
    low = anatomy.bounds[0].copy()
    block_mm = size * mesh.spacing_mm
    low[: anatomy.dim] = np.floor(low[: anatomy.dim] / block_mm + 1e-9) * block_mm
    high = low + np.ceil((anatomy.bounds[1] - low) / block_mm - 1e-9) * block_mm
    lattice = Grid.covering(np.array([low, high]), mesh.spacing_mm, anatomy.dim)

    boxes = _candidate_boxes(anatomy.myocardium, lattice, mesh, share)
    fraction = rule.fraction(anatomy.myocardium, boxes)
    kept = is_active(boxes, rule.mean(fraction), mesh)
    return boxes[kept], fraction[kept]


def is_active(elements: Elements, fraction: Array, mesh: SizedMesh) -> Mask:
    """Mark the elements with at least `MIN_VOLUME_FRACTION` of myocardium.

    A connected component that holds less myocardium than one box of the grid is left out.
    """
    kept = fraction >= MIN_VOLUME_FRACTION
    if kept.any():
        part = elements[kept]
        component = component_labels(part)
        boxes = np.bincount(component, fraction[kept] * part.volumes) / mesh.spacing_mm**part.dim
        kept[kept] = boxes[component] >= 1 - 1e-9
    if not kept.any():
        raise InputError(
            f"The myocardium does not fill one element of {mesh.spacing_mm:g} mm. "
            "Check the geometry's units, or lower mesh.spacing_mm."
        )
    return kept


def component_labels(elements: Elements) -> Array:
    """Label each element with its connected component. Elements that share a vertex are joined."""
    cells = elements.cells
    links = np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()
    graph = sparse.coo_array((np.ones(cells.size, bool), links), shape=(cells.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1][cells[:, 0]]


def output_grid(active: Hexahedra, anatomy: Anatomy) -> Grid:
    """Return the part of the lattice that holds the active boxes, for maps as images.

    It has a margin of one node, unless the anatomy is a box.
    """
    index = active.nodes
    margin = (not anatomy.is_box) * (np.arange(3) < active.dim)
    low, high = index.min(axis=0) - margin, index.max(axis=0) + margin
    shape = tuple(int(n) for n in high - low + 1)
    return Grid(active.lattice.position(low), active.lattice.spacing_mm, shape)


def _fill_box(box: LevelSet, mesh: SizedMesh, share: float) -> tuple[Hexahedra, Array]:
    """Tile a box-shaped tissue exactly, with the spacing adjusted to fit its sides."""
    sides = np.ptp(box.bounds, axis=0)[: box.dim]
    steps = np.maximum(np.rint(sides / mesh.spacing_mm), 1)
    _check_memory(np.prod(steps), box.dim, mesh, share)
    spacing = np.r_[sides / steps, [mesh.spacing_mm] * (3 - box.dim)]
    shape = tuple(int(n) + 1 for n in steps) + (1,) * (3 - box.dim)
    end = steps.astype(int)
    boxes = Hexahedra.tiling(Grid(box.bounds[0], spacing, shape), 0 * end, end, 1)
    return boxes, np.ones((len(boxes), 1))


def _candidate_boxes(
    myocardium: LevelSet, lattice: Grid, mesh: SizedMesh, share: float
) -> Hexahedra:
    """Find the lattice's boxes that may touch the myocardium, by subdividing coarser ones."""
    dim = myocardium.dim
    low, high = lattice.index(myocardium.bounds)[:, :dim]
    size = 2 ** max(int(np.ceil(np.log2(np.prod(high - low) / INITIAL_SEARCH_BOXES) / dim)), 0)
    # A larger lattice for the search, whose first boxes may stick out of the true one.
    enlarged = tuple(n + size if axis < dim else n for axis, n in enumerate(lattice.shape))
    if np.prod(enlarged, dtype=float) > 2**62:
        _check_memory(np.prod(high - low), dim, mesh)
    boxes = Hexahedra.tiling(
        Grid(lattice.origin_mm, lattice.spacing_mm, enlarged),
        np.maximum(low, 0).astype(int),
        np.ceil(high).astype(int),
        size,
    )
    while size > 1 and len(boxes):
        inside, cut = np.hstack([classify(myocardium, batch) for batch in boxes.batches()])
        # Cut boxes, and the fine ones around the heart, about double the count.
        _check_memory(2 * float(inside.sum()) * float(size) ** dim, dim, mesh, share)
        boxes, size = boxes[inside | cut].children(), size // 2
    within = (boxes.corner < np.array(lattice.shape[:dim]) - 1).all(axis=1)
    kept = np.flatnonzero(within)[np.argsort(lattice_keys(lattice, boxes.corner[within]))]
    return Hexahedra(lattice, boxes.corner[kept], boxes.size[kept])


def memory_needed(boxes: float, dim: int, mesh: SizedMesh) -> float:
    """Estimate the peak memory in bytes of a coupled run on so many boxes."""
    cost = SIMPLEX_MEMORY[dim] ** mesh.is_simplicial * QUADRATIC_MEMORY[dim] ** (mesh.degree - 1)
    return boxes * cost * BYTES_PER_BOX[dim]


def _check_memory(
    count: float, dim: int, mesh: SizedMesh, share: float = 1, key: str = "spacing"
) -> None:
    """Refuse so many boxes if memory cannot hold them, and suggest a value of `mesh.<key>_mm`.

    The run takes `share` of the memory of a coupled one.
    """
    needed, free = share * memory_needed(count, dim, mesh), memory_bytes()
    if needed > free:
        value = getattr(mesh, f"{key}_mm")
        enough = 1.1 * value * (needed / free) ** (1 / dim)
        cause = f"mesh.{key}_mm = {value:g} makes"
        cure = f"Raise mesh.{key}_mm to {enough:.2g} or more."
        if key == "spacing" and mesh.chosen_for:
            cause = f'mesh.spacing_mm = "auto" is {value:g} mm for {mesh.chosen_for}. That makes'
            cure = (
                'Choose faster tissue, cells with a slower upstroke, or tissue.model = "eikonal". '
                f"A mesh.spacing_mm of {enough:.2g} or more fits, but that front may be too slow."
            )
        raise InputError(
            f"{cause} a grid of about {count:.2g} elements. It would need {needed / 1e9:,.1f} GB "
            f"of memory, and {free / 1e9:.1f} GB is free. {cure}"
        )

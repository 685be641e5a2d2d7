"""Unstructured triangles and tetrahedra, either fitted to the level sets or unfitted.

Both kinds start from the octree, so they are graded alike, and both pass through Mmg.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from heartorso.case import SizedMesh
from heartorso.errors import InputError
from heartorso.fem.cut_cells import classify
from heartorso.fem.mesh import cutting
from heartorso.fem.mesh.active import find_active_boxes
from heartorso.fem.mesh.mmg import Mesher
from heartorso.fem.mesh.octree import Hexahedra, graded_octree, max_box_size
from heartorso.fem.mesh.simplices import Simplices, triangulate
from heartorso.geometry import BLOOD_POOLS, Anatomy, LevelSet, shape_gradient
from heartorso.runtime.arrays import Array, Mask, Points

MYOCARDIUM, AIR, BLOOD, LUNGS, UNLABELLED = range(1, 6)
"""The labels of a fitted mesh's elements, in the order in which they claim space. Fat and bone come
in layers thinner than the torso's elements, so they are left to the cut rule."""

POOL_MERGE_SPACINGS = 0.25
"""Blood pools merge where they come within twice this fraction of the spacing of each other."""

EDGE_PER_SPACING = {1: 1.0, 2: 1.07, 3: 1.22}
"""The edge length, in spacings and by dimension, that gives about as many nodes as the grid has."""

JITTER_STEPS = 0.3
"""The nodes that Mmg starts from are displaced at random by this fraction of the lattice's step.
Otherwise Mmg keeps the lattice, and a front along one of its axes is up to 11 % too fast, which no
tensor can correct."""

SIZE_GRADIENT = 0.3
"""Elements grow by this many millimetres for each millimetre from the heart, much as the octree's
do."""

HAUSDORFF_SPACINGS = 0.3
"""The distance by which Mmg may leave a surface, in spacings. The nodes are projected back
afterwards."""


def make_simplices(
    anatomy: Anatomy, mesh: SizedMesh, torso: bool
) -> tuple[Simplices, dict[str, Mask]]:
    """Mesh the myocardium with simplices, and the torso too if asked.

    Returns:
        The elements, and those of each organ whose surface they follow. An unfitted mesh has none.
    """
    elements, sizes = octree_simplices(anatomy, mesh, torso)
    if mesh.kind != "fitted":
        return _remesh(elements, np.full(len(elements), UNLABELLED), mesh, sizes)[0], {}
    if anatomy.is_box:
        elements, labels = _remesh(elements, np.full(len(elements), MYOCARDIUM), mesh, sizes)
        return elements, {"myocardium": labels == MYOCARDIUM}
    elements = cutting.refine_thin_walls(elements, anatomy.myocardium)
    thin = cutting.thin_wall_nodes(elements, anatomy.myocardium, mesh.spacing_mm / 20)
    surfaces = _surfaces(anatomy, mesh) if torso else {MYOCARDIUM: anatomy.myocardium}
    labels, pinned = np.full(len(elements), UNLABELLED), _boundary_nodes(elements)
    for label, shape in surfaces.items():
        values = shape(elements.points)
        if label in (BLOOD, LUNGS):
            # A surface that nearly meets an earlier one is that one, or slivers would lie between.
            near = np.abs(values[pinned]) < cutting.SNAP_FRACTION * sizes(elements.points[pinned])
            values[np.flatnonzero(pinned)[near]] = 0
        values[np.abs(values) < 1e-6 * mesh.spacing_mm] = 0
        held = pinned | thin if label == MYOCARDIUM else pinned
        elements, values, parent = cutting.cut(elements, values, labels == UNLABELLED, held)
        pinned = np.pad(pinned, (0, len(values) - len(pinned))) | (values == 0)
        side, labels = values[elements.cells].sum(axis=1), labels[parent]
        side[side == 0] = shape(elements[side == 0].centres)
        labels[(labels == UNLABELLED) & (side < 0)] = label
    if not (labels == MYOCARDIUM).any():
        raise InputError(
            f"The myocardium is too thin for a fitted mesh of {mesh.spacing_mm:g} mm. "
            "Lower mesh.spacing_mm."
        )
    kept = labels != AIR if torso else labels == MYOCARDIUM
    elements, labels = _remesh(elements[kept], labels[kept], mesh, sizes)
    elements = _project_onto_surfaces(elements, labels, surfaces, sizes)

    organs = {"myocardium": labels == MYOCARDIUM, "body": labels > 0, "lungs": labels == LUNGS}
    return elements, organs | dict.fromkeys(BLOOD_POOLS, labels == BLOOD)


class SizeField:
    """The target edge length at any points, which grows with their distance from the heart."""

    def __init__(self, active: Hexahedra, mesh: SizedMesh) -> None:
        self.tree = KDTree(active.centres, balanced_tree=False)
        self.finest, self.coarsest = mesh.spacing_mm, max_box_size(mesh) * mesh.spacing_mm

    def __call__(self, points: Points) -> Array:
        reach_mm = self.finest + (self.coarsest - self.finest) / SIZE_GRADIENT
        away_mm = self.tree.query(points, eps=0.1, distance_upper_bound=reach_mm)[0] - self.finest
        return np.clip(self.finest + SIZE_GRADIENT * away_mm, self.finest, self.coarsest)


def octree_simplices(anatomy: Anatomy, mesh: SizedMesh, torso: bool) -> tuple[Simplices, SizeField]:
    """Return the jittered simplices of an octree, from which Mmg starts, and their target sizes."""
    factor, keys = EDGE_PER_SPACING[anatomy.dim], ("spacing_mm", "coarsest_mm")
    mesh = mesh.model_copy(update={key: factor * getattr(mesh, key) for key in keys})
    boxes = active = find_active_boxes(anatomy, mesh)[0]
    if not anatomy.is_box:
        boxes = graded_octree(active, max_box_size(mesh))
        wanted = [anatomy.myocardium, *([anatomy.levelsets["body"]] if torso else [])]
        tests = [np.hstack([classify(s, batch) for batch in boxes.batches()]) for s in wanted]
        boxes = boxes[np.flatnonzero(np.vstack(tests).any(axis=0))]
    elements = triangulate(boxes)
    if anatomy.dim > 1:
        inner, reach_mm = np.flatnonzero(~_boundary_nodes(elements)), JITTER_STEPS * mesh.spacing_mm
        shift = np.random.default_rng(0).uniform(-reach_mm, reach_mm, (len(inner), 3))
        targets = elements.points[inner] + shift * (np.arange(3) < elements.dim)
        elements = cutting.move_nodes(elements, inner, targets)[0]
    return elements, SizeField(active, mesh)


def _boundary_nodes(elements: Simplices) -> Mask:
    facets = elements.facets_between(np.zeros(len(elements), int))[0]
    return np.bincount(facets.ravel(), minlength=len(elements.points)) > 0


def _surfaces(anatomy: Anatomy, mesh: SizedMesh) -> dict[int, LevelSet]:
    """Return the level set of each label that a fitted torso has, in the order of cutting."""
    shapes = anatomy.levelsets
    pools = [shapes[name] for name in BLOOD_POOLS if name in shapes]

    def blood(points: Points) -> Array:
        values = np.sort([pool(points) for pool in pools], axis=0)
        seam = values[:2].mean(axis=0) - POOL_MERGE_SPACINGS * mesh.spacing_mm * (len(pools) > 1)
        return np.minimum(values[0], seam)

    # Bounds beyond the whole lattice, so that they cut nothing off.
    everywhere = anatomy.bounds + np.array([[-1e9], [1e9]])
    air = LevelSet(lambda points: -shapes["body"](points), everywhere, anatomy.dim)
    surfaces = {MYOCARDIUM: anatomy.myocardium, AIR: air}
    if pools:
        surfaces[BLOOD] = LevelSet(blood, everywhere, anatomy.dim)
    if "lungs" in shapes:
        surfaces[LUNGS] = shapes["lungs"]
    return surfaces


def _remesh(
    elements: Simplices, labels: Array, mesh: SizedMesh, sizes: SizeField
) -> tuple[Simplices, Array]:
    """Improve labelled simplices with Mmg, which keeps the surfaces between the labels."""
    if elements.dim == 1:
        return elements, labels
    options = {"hausd": HAUSDORFF_SPACINGS * mesh.spacing_mm, "hgrad": 1.5}
    with Mesher() as mesher:
        elements, labels = mesher.remesh(elements, labels, sizes(elements.points), None, **options)
    return in_spatial_order(elements, labels, 4 * mesh.spacing_mm)


def in_spatial_order(
    elements: Simplices, labels: Array, block_mm: float
) -> tuple[Simplices, Array]:
    """Renumber nodes and elements block by block, which makes every sparse product faster."""
    order = np.lexsort(np.floor(elements.points / block_mm).T[::-1])
    cells = np.argsort(order).astype(np.int32)[elements.cells]
    sequence = np.argsort(cells.min(axis=1), kind="stable")
    return Simplices(elements.points[order], cells[sequence]), labels[sequence]


def _project_onto_surfaces(
    elements: Simplices, labels: Array, surfaces: Mapping[int, LevelSet], sizes: SizeField
) -> Simplices:
    """Move the nodes between labels onto their level sets by Newton's method.

    Mmg knows the surfaces only as facets.
    """
    facets, sides = elements.facets_between(labels)
    owner = np.full(len(elements.points), UNLABELLED)
    np.minimum.at(owner, facets, np.where(sides < 0, AIR, sides).min(axis=1)[:, None])
    for label, shape in surfaces.items():
        nodes = np.flatnonzero(owner == label)
        start = points = elements.points[nodes]
        size_mm = sizes(start)
        for _ in range(4):
            gradient = shape_gradient(shape, points, 1e-3 * sizes.finest)
            squared = np.maximum((gradient**2).sum(axis=1), 1e-12)
            points = points - (shape(points) / squared)[:, None] * gradient
        near = np.linalg.norm(points - start, axis=1) < size_mm / 2
        improved = near & (np.abs(shape(points)) < np.abs(shape(start)))
        elements, moved = cutting.move_nodes(elements, nodes[improved], points[improved])
        halfway = (start + points)[improved][~moved] / 2
        elements = cutting.move_nodes(elements, nodes[improved][~moved], halfway)[0]
    return elements

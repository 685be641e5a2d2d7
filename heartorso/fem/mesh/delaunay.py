"""A quick fitted mesh of a whole chest: the Delaunay tetrahedra of well-spaced points.

The points lie on the organs' surfaces, and between them on body-centred cubic lattices that get
coarser away from the heart. A surface that is sampled densely enough is made of facets of such a
mesh (Amenta and Bern 1999), so that no element straddles it.
"""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
from scipy.spatial import Delaunay, KDTree

from heartorso.case import SizedMesh
from heartorso.fem.mesh.cutting import cut
from heartorso.fem.mesh.fitted import in_spatial_order
from heartorso.fem.mesh.octree import max_box_size
from heartorso.fem.mesh.simplices import Simplices
from heartorso.fem.mesh.slivers import without_slivers
from heartorso.geometry import (
    ORGANS,
    Anatomy,
    Grid,
    Label,
    LevelSet,
    bounds_of,
    padded,
    shape_gradient,
    unit,
)
from heartorso.runtime.arrays import Array, Mask, Points
from heartorso.runtime.jit.compile import compiled

CUBE_PER_SPACING = 2 ** (1 / 3)
"""The side of a body-centred cube, in spacings, that gives as many nodes as the grid has."""
LAYERS = 10
"""Cubes grow by a millimetre in this many, since the ECG depends on the thin fat by the heart."""
EXCLUSION = 0.72
"""The least distance between points, in sides of a cube. Other points keep as far from a surface,
or an edge could pass through a gap between its samples."""
JITTER = 0.03
"""The lattices are shaken by this fraction of a side, so that no five points share a sphere."""
MIN_SKIN_QUALITY = 0.15
"""A flatter element whose corners all lie on the skin is peeled off."""
SKIN_MM = 2.0
"""The depth at which a scan's fat begins. The skin over it conducts six times as well, and so
smooths the potential at the electrodes."""

MUSCLE = ("myocardium", "atrial_wall")
UNFOLLOWED = ("body", "fat", "bone")
"""Ribs and sheets of fat are thinner than the torso's elements. The body's surface is that of the
air."""
FREE = len(ORGANS)
"""The rank of a point that lies on no surface."""

Samples = tuple[Points, Array, Array, Array]
"""Points, with the side of their lattice's cubes, the rank of their surface and their normals."""


def followed_surfaces(anatomy: Anatomy) -> dict[Label, LevelSet]:
    """Return the shapes whose surfaces a mesh follows, in the order in which they claim space."""
    shapes = anatomy.levelsets
    names = [name for name in reversed(ORGANS) if name in shapes and name not in UNFOLLOWED]
    if not anatomy.has_torso:
        return {ORGANS[name]: shapes[name] for name in names if name in MUSCLE}
    air = LevelSet(lambda points: -shapes["body"](points), padded(anatomy.bounds, 1e9), anatomy.dim)
    surfaces = {ORGANS["myocardium"]: anatomy.myocardium, Label.AIR: air}
    return surfaces | {ORGANS[name]: shapes[name] for name in names}


def labels_at(surfaces: Mapping[Label, LevelSet], points: Points) -> Array:
    """Return the label of the first shape that holds each point, or else that of the torso."""
    labels = np.full(len(points), Label.TORSO, np.int32)
    for label, shape in surfaces.items():
        free = np.flatnonzero(labels == Label.TORSO)
        labels[free[shape(points[free]) < 0]] = label
    return labels


def delaunay_simplices(
    anatomy: Anatomy, mesh: SizedMesh, on_skin: Points
) -> tuple[Simplices, Array]:
    """Return a 3D anatomy's elements and their labels, with a node at each point `on_skin`."""
    surfaces, finest_mm = followed_surfaces(anatomy), CUBE_PER_SPACING * mesh.spacing_mm
    found = [_rows(on_skin, finest_mm, -1, 0 * on_skin)]
    found += _samples(anatomy, surfaces, finest_mm, max_box_size(mesh))
    points, sides, ranks, normals = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(ranks, kind="stable")
    kept = order[_well_spaced(points[order], sides[order])]
    points, sides, ranks, normals = points[kept], sides[kept], ranks[kept], normals[kept]

    # Far corners keep the flat ends of a torso off the convex hull, where elements degenerate.
    corners = np.array(list(product(*padded(bounds_of(points), 100 * finest_mm).T)))
    cells = Delaunay(np.vstack([points, corners])).simplices
    elements = Simplices(points, cells[cells.max(axis=1) < len(points)]).oriented()
    labels = labels_at(surfaces, elements.centres)
    # A corner that is clear of all surfaces tells the organ more surely than the centre does.
    of_corners = np.where(ranks == FREE, labels_at(surfaces, points), -1)[elements.cells]
    is_refuted = (of_corners >= 0).any(axis=1) & (of_corners != labels[:, None]).all(axis=1)
    labels[is_refuted] = of_corners[is_refuted].max(axis=1)

    outside = Label.AIR if anatomy.has_torso else Label.TORSO
    is_outer = ranks == 1 if anatomy.has_torso else ranks < FREE
    is_peeled = is_outer[elements.cells].all(axis=1) & (elements.quality < MIN_SKIN_QUALITY)
    used = (labels != outside) & ~is_peeled
    reach_mm = np.where(ranks < 0, 0, sides)
    elements = without_slivers(Simplices(points, elements.cells[used]), reach_mm, normals)
    labels = labels[used]
    if anatomy.has_torso and "fat" in anatomy.levelsets:
        elements, parents = _with_skin(elements, anatomy.levelsets["body"], sides, ranks != FREE)
        labels = labels[parents]
    return in_spatial_order(elements[:], labels, 4 * mesh.spacing_mm)


def _with_skin(
    elements: Simplices, body: LevelSet, sides: Array, pinned: Mask
) -> tuple[Simplices, Array]:
    """Cut a layer of `SKIN_MM` off the outer elements, and return each new element's parent."""
    values = body(elements.points) + SKIN_MM
    # A cut that passed close by a node would leave splinters.
    values[np.abs(values) < SKIN_MM / 2] = 0
    pieces, _, parents = cut(elements, values, np.ones(len(elements), bool), pinned)
    # The new nodes crowd beneath those of the skin, and are spread out within their surface.
    new = pieces.points[len(sides) :]
    reach_mm = np.r_[0 * sides, sides[KDTree(elements.points).query(new)[1]]]
    normals = np.vstack([0 * elements.points, unit(shape_gradient(body, new, SKIN_MM / 2) + 1e-9)])
    return without_slivers(pieces, reach_mm, normals, max_lift=0.0), parents


def _samples(
    anatomy: Anatomy, surfaces: Mapping[Label, LevelSet], finest_mm: float, coarsest: int
) -> Iterator[Samples]:
    """Yield the points of each lattice, and their projections onto the surfaces beside them."""
    random = np.random.default_rng(0)
    for side, points in _lattices(anatomy, finest_mm, coarsest):
        points += random.uniform(-JITTER * side, JITTER * side, points.shape)
        is_clear, is_open = np.ones((2, len(points)), bool)
        for rank, (label, shape) in enumerate(surfaces.items()):
            values = shape(points)
            near = random.permutation(points[is_open & (np.abs(values) < 0.9 * side)].repeat(2, 0))
            near += random.uniform(-side / 3, side / 3, near.shape)
            on, normals = _projected(shape, near, side)
            earlier = [other(on) > EXCLUSION * side for other in list(surfaces.values())[:rank]]
            seen = np.all([np.abs(shape(on)) < side / 20, *earlier], axis=0)
            yield _rows(on[seen], side, rank, normals[seen])
            is_clear &= ~is_open | (np.abs(values) > EXCLUSION * side)
            is_clear &= (values > 0) | (label != Label.AIR)
            is_open &= values > 0
        yield _rows(points[is_clear], side, FREE, 0 * points[is_clear])


def _lattices(anatomy: Anatomy, finest_mm: float, coarsest: int) -> Iterator[tuple[float, Points]]:
    """Yield the side of each lattice's cubes, and its points in a shell around the muscle."""
    walls = [anatomy.levelsets[name] for name in MUSCLE if name in anatomy.levelsets]
    around, inner_mm = bounds_of(np.vstack([wall.bounds for wall in walls])), -np.inf
    levels = coarsest.bit_length() if anatomy.has_torso else 1
    for level in range(levels):
        side, is_last = finest_mm * 2**level, anatomy.has_torso and level == levels - 1
        reach_mm = finest_mm + LAYERS * (side - finest_mm)
        bounds = padded(anatomy.bounds, side) if is_last else padded(around, reach_mm)
        bounds[0], outer_mm = np.floor(bounds[0] / side) * side, np.inf if is_last else reach_mm
        grids = [Grid.covering(bounds + shift, side) for shift in (0, side / 2)]
        away = {
            k: np.min([wall.on(grid) for wall in walls], axis=0) for k, grid in enumerate(grids)
        }
        shells = [grids[k].points((inner_mm <= mm) & (mm < outer_mm)) for k, mm in away.items()]
        yield side, np.vstack(shells)
        inner_mm = outer_mm


def _rows(points: Points, side_mm: float, rank: int, normals: Array) -> Samples:
    return points, np.full(len(points), side_mm), np.full(len(points), rank), normals


def _projected(shape: LevelSet, points: Points, side_mm: float) -> tuple[Points, Array]:
    """Move points onto a surface along its normals, and return those too."""
    for _ in range(3):
        normals = unit(shape_gradient(shape, points, side_mm / 20) + 1e-9)
        points = points - shape(points)[:, None] * normals
    return points, normals


def _well_spaced(points: Points, sides: Array) -> Mask:
    """Keep each point unless an earlier one that is kept lies too near."""
    found = []
    for side in np.unique(sides):
        coarse = np.flatnonzero(sides >= side)
        tree = KDTree(points[coarse], balanced_tree=False)
        found.append(coarse[tree.query_pairs(EXCLUSION * side, output_type="ndarray")])
    pairs, kept = np.vstack(found), np.ones(len(points), bool)
    _drop_later(pairs[np.argsort(pairs[:, 0])], kept)
    return kept


@compiled()
def _drop_later(pairs: Array, kept: Mask) -> None:
    for k in range(len(pairs)):
        if kept[pairs[k, 0]]:
            kept[pairs[k, 1]] = False

"""A user's own Purkinje tree, from line meshes, joined to a bundle of His and given branches."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra
from scipy.spatial import KDTree

from heartorso.case.tables.activation import GROWN_SITES
from heartorso.errors import InputError
from heartorso.formats.mesh_files import read_unstructured, stated_axes
from heartorso.physiology.conduction.endocardium import endocardia, standard_point
from heartorso.physiology.conduction.growth import his_course
from heartorso.physiology.conduction.tree import BRANCHES, FED_BY, Tree, is_right
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array, Points

SAME_POINT_DIGITS = 3
"""Points that agree to a micrometre are one, since some programs give each line its own."""

MAX_MEDIAN_MISS_MM = 4.0
"""Half of a tree's ends lie this near the endocardium, or it is not this heart's tree."""

ROOT_SLACK_MM = 15.0
"""A first point that is this much further from the bundle of His than another is not the root."""

MAX_PIECES = 8
"""A tree may come in a piece for each named branch. Many more mean that its lines do not meet."""


def own_tree(ventricles: Ventricles, files: Sequence[Path]) -> Tree:
    """Read a tree. Each piece starts near the bundle of His, and its other ends are the sites."""
    points, lines = _read(files)
    graph = _graph(points, lines)
    count, piece = connected_components(graph, directed=False)
    if count > MAX_PIECES:
        raise InputError(
            f"activation.tree falls into {count} pieces. Its lines must share their end points."
        )
    his = his_course(ventricles)
    away_mm = np.linalg.norm(points - his[-1], axis=1)
    roots = 2 + np.array([_root(np.flatnonzero(piece == k), away_mm) for k in range(count)])
    points = np.vstack([his, points])
    lines = np.vstack([[0, 1], np.column_stack([np.ones_like(roots), roots]), lines + 2])
    order, upper = _from_root(_graph(points, lines))
    points, ends = points[order], np.setdiff1d(np.arange(len(order)), upper)
    branch = _branches(upper, ends, _territories(ventricles, points[ends]))
    length_mm = np.linalg.norm(points[1:] - points[upper], axis=1)
    names = [f"end_{number}" for number in range(len(ends))]
    return Tree.of(points, upper, length_mm, branch, ends, names)


def _root(piece: Array, away_mm: Array) -> int:
    """Return a piece's first point, or its nearest to the bundle of His if the first is far off."""
    nearest = piece[away_mm[piece].argmin()]
    return int(piece[0] if away_mm[piece[0]] < away_mm[nearest] + ROOT_SLACK_MM else nearest)


def _read(files: Sequence[Path]) -> tuple[Points, Array]:
    """Return the distinct points of the files' lines, in their own order, and the lines."""
    points, lines = np.zeros((0, 3)), np.zeros((0, 2), int)
    for file in files:
        mesh = read_unstructured(file, lines=True)
        to_lps = [-1, -1, 1] if stated_axes(file) == "RAS" else 1
        lines = np.vstack([lines, *(len(points) + cells for _, cells in mesh.blocks)])
        points = np.vstack([points, mesh.points * to_lps])
    rounded = points.round(SAME_POINT_DIGITS) + 0.0
    _, first, same = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    lines = first[same.ravel()][lines]
    used, lines = np.unique(lines[lines[:, 0] != lines[:, 1]], return_inverse=True)
    if not len(used):
        raise InputError("activation.tree has no line of any length. Export it in millimetres.")
    return points[used], lines.reshape(-1, 2)


def _graph(points: Points, lines: Array) -> sparse.csr_array:
    one, other = np.unique(np.sort(lines), axis=0).T.astype(np.int32)
    length_mm = np.linalg.norm(points[one] - points[other], axis=1)
    return sparse.csr_array((length_mm + 1e-9, (one, other)), (len(points),) * 2)


def _from_root(graph: sparse.csr_array) -> tuple[Array, Array]:
    """Keep the shortest paths from vertex 0. Return the vertices from it down, and `Tree.upper`."""
    previous = dijkstra(graph, directed=False, indices=0, return_predecessors=True)[1]
    lower = np.arange(1, len(previous), dtype=np.int32)
    paths = sparse.csr_array((np.ones(len(lower)), (previous[1:], lower)), graph.shape)
    order = breadth_first_order(paths, 0, return_predecessors=False)
    return order, np.argsort(order)[previous[order[1:]]]


def _territories(ventricles: Ventricles, ends: Points) -> Array:
    """Give each end the branch that feeds the nearest site of the grown tree."""
    sides, branch = endocardia(ventricles), np.zeros(len(ends), int)
    away_mm, nearest = np.array([KDTree(side.points).query(ends) for side in sides]).swapaxes(0, 1)
    if (miss_mm := np.median(away_mm.min(axis=0))) > MAX_MEDIAN_MISS_MM:
        raise InputError(
            f"The ends of activation.tree lie about {miss_mm:.0f} mm from the endocardium. Give "
            "the tree of this heart, in millimetres and in its patient frame (LPS)."
        )
    for right, side in enumerate(sides):
        own = away_mm.argmin(axis=0) == right
        sites = [site for site in GROWN_SITES.present.values() if is_right(site.branch) == right]
        places = standard_point(*np.array([site.cobiveco for site in sites]).T)
        closest = KDTree(places).query(side.standard[nearest[right, own].astype(int)])[1]
        branch[own] = np.array([BRANCHES.index(site.branch) for site in sites])[closest]
    return branch


def _branches(upper: Array, ends: Array, territories: Array) -> Array:
    """Give each edge the lowest branch through which all the ends below it would be fed."""
    shared = np.ones((len(upper) + 1, len(BRANCHES)), bool)
    shared[ends] = FED_BY[territories]
    for edge in range(len(upper) - 1, 0, -1):
        shared[upper[edge]] &= shared[edge + 1]
    branch = (shared[1:] * np.arange(len(BRANCHES))).max(axis=1)
    branch[0] = BRANCHES.index("his")
    return branch

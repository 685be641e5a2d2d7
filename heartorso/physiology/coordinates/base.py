"""The faces of one ventricle's wall, and its base: the rim around its valves, of any shape."""

from enum import IntEnum

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from heartorso.geometry import LevelSet, shape_gradient, unit
from heartorso.physiology.coordinates.lattice import Lattice
from heartorso.physiology.coordinates.surfaces import SurfacePoints
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array, Mask, Points

LINK_STEPS = 1.8
"""The distance, in grid steps, within which two points of a surface are neighbours."""

OPPOSED_COSINE = -0.5
"""Points whose normals have a lower cosine lie on opposite faces of a thin wall."""

DETOUR = 1.3
"""How much longer than through the wall the way from a rim to the cavity is along the surface."""

RIM_GAP_LINKS = 2
"""Half the width, in links between neighbours, of the widest gap in a rim that is filled."""

MIN_OPENING_FRACTION = 0.15
"""A hole whose outline is less than this fraction of the longest is a flaw, and not a valve."""

ROOF_LINKS = 3
"""The radius, in links, of the patch that stands for the valve of a closed ventricle: 8 mm."""


class Face(IntEnum):
    """The surfaces that bound a ventricle's wall, and those that divide it."""

    EPICARDIUM = 1
    LV = 2
    RV = 3
    BASE = 4
    MID_SEPTUM = 5
    SLIT = 6
    """A cut between two valves, which continues the base."""
    RIDGE = 7
    """The surface between the septum and a free wall."""


class WallFaces:
    """The whole wall's surface, with the `Face` of each point. Rims and grooves are `BASE`."""

    def __init__(self, ventricles: Ventricles) -> None:
        self.ventricles, named = ventricles, ventricles.faces
        surface = SurfacePoints.of(ventricles.anatomy.myocardium, ventricles.wall)
        at_nodes = np.full(surface.grid.shape, Face.BASE)
        for face, part in zip(Face, (named.epicardium, named.lv, named.rv), strict=False):
            at_nodes[tuple(part.index.T)] = face
        self.points, self.faces = surface.points, at_nodes[tuple(surface.index.T)]
        self.tree, self.link_mm = KDTree(self.points), LINK_STEPS * surface.grid.spacing_mm[0]
        pairs = self.tree.query_pairs(self.link_mm, output_type="ndarray")
        pairs = pairs[surface.normals[pairs].prod(axis=1).sum(axis=1) > OPPOSED_COSINE]
        self.links = _graph(self.points, pairs)

    def nearest(self, lattice: Lattice, faces: Array) -> Array:
        """Give each edge that leaves the wall the face of the nearest point of the surface."""
        leaving, found = ~lattice.whole & (lattice.faces != Face.MID_SEPTUM), lattice.faces.copy()
        found[leaving] = faces[self.tree.query(lattice.ends(leaving))[1]]
        return found

    def of_ventricle(self, endocardium: Face) -> tuple[Array, list[Points]]:
        """Return each point's face for one ventricle, and its valves' outlines, largest first."""
        named, left = self.ventricles.faces, endocardium == Face.LV
        pool = self.ventricles.cavities["lv_blood" if left else "rv_blood"]
        lined, unnamed = self.faces == endocardium, self.faces == Face.BASE
        to_inner, to_outer = self._geodesic(lined), self._geodesic(~lined & ~unnamed)
        inner = to_inner < to_outer
        inner[inner & unnamed] = self._in_sight(pool, self.points[inner & unnamed])
        faces = np.where(inner, endocardium, Face.EPICARDIUM)
        if not (valves := self._valves(pool, inner)):
            return np.where(self._roof(lined), Face.BASE, faces), []

        around = np.isin(np.arange(len(faces)), np.concatenate(valves))
        depth = np.maximum((named.lv_depth if left else named.rv_depth)(self.points), 0)
        # A groove lies near the cavity too, but not along the surface. A tapering wall has no rim
        # of any width, and there the inner face meets the outer.
        to_valve = self._geodesic(around)
        rim = unnamed & (np.minimum(to_inner, to_valve) < DETOUR * depth + self.link_mm)
        rim |= np.maximum(to_inner, to_outer) < self.link_mm * 0.7
        rim &= to_valve < depth + 2 * self.link_mm
        near = rim | around
        patches = _patches(self.points[near], self.link_mm)
        rim[near] &= np.isin(patches, patches[around[near]])
        # A broad or bumpy rim has strips that face away from the cavity, as the epicardium does.
        gap_mm = RIM_GAP_LINKS * self.link_mm
        rim |= ~inner & (self._geodesic(self._geodesic(rim) > gap_mm) > gap_mm)
        return np.where(rim, Face.BASE, faces), [self.points[valve] for valve in valves]

    def _in_sight(self, pool: LevelSet, points: Points) -> Mask:
        """Mark the points from which the shortest way to a pool does not pass through muscle."""
        wall = self.ventricles.wall
        step_mm = wall.grid.spacing_mm[0]
        way = -pool(points)[:, None] * unit(shape_gradient(pool, points, step_mm))
        muscle = self.ventricles.anatomy.myocardium
        least = np.min([muscle(points + t * way) for t in np.linspace(0, 1, 7)[1:-1]], axis=0)
        return least > -step_mm / 10

    def _valves(self, pool: LevelSet, inner: Mask) -> list[Array]:
        """List the points that outline each opening in the basal half of a cavity's wall."""
        wall, edge = self.ventricles.wall, inner & (self._geodesic(~inner) < self.link_mm)
        step_mm, blood = wall.grid.spacing_mm[0], pool.on(wall.grid)
        bare = wall.grid.points((np.abs(blood) < step_mm) & (wall.values > self.link_mm))
        reach_mm = 3 * self.link_mm
        beside = KDTree(bare).query(self.points[edge], distance_upper_bound=reach_mm)[0] < reach_mm
        outline = np.flatnonzero(edge)[beside]
        holes = _patches(self.points[outline], self.link_mm)
        height = self.ventricles.axis.apicobasal(self.points[outline])
        sizes = np.bincount(holes) * (np.bincount(holes, height - 0.5) > 0)
        large = np.count_nonzero(sizes > MIN_OPENING_FRACTION * sizes.max(initial=0))
        return [outline[holes == hole] for hole in np.argsort(-sizes)[:large]]

    def _roof(self, lined: Mask) -> Mask:
        """Mark the top of a ventricle that has no opening, on both faces, to serve as its base."""
        axis, points = self.ventricles.axis, self.points[lined]
        height_mm = points @ axis.direction
        offset = self.points - points[height_mm > height_mm.max() - self.link_mm].mean(axis=0)
        rise_mm = offset @ axis.direction
        sideways_mm = np.linalg.norm(np.cross(offset, axis.direction), axis=1)
        return (rise_mm > -ROOF_LINKS * self.link_mm) & (sideways_mm < ROOF_LINKS * self.link_mm)

    def _geodesic(self, sources: Mask) -> Array:
        """Return the distance along the surface from some of its points."""
        return dijkstra(self.links, False, np.flatnonzero(sources), min_only=True)


def _graph(points: Points, pairs: Array) -> sparse.csr_array:
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return sparse.csr_array((lengths + 1e-9, tuple(pairs.T)), (len(points), len(points)))


def _patches(points: Points, link_mm: float) -> Array:
    """Number the connected patches that some points form."""
    pairs = KDTree(points).query_pairs(link_mm, output_type="ndarray")
    return connected_components(_graph(points, pairs), directed=False)[1]

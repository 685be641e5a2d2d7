"""The conduction system: a His-Purkinje tree, whose sites feed a fast endocardial layer."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from heartorso.case import Activation
from heartorso.errors import InputError
from heartorso.physiology.conduction.growth import direct_tree, grown_tree
from heartorso.physiology.conduction.layer import Layer, endocardial_layer
from heartorso.physiology.conduction.network import Network
from heartorso.physiology.conduction.own_tree import own_tree
from heartorso.physiology.conduction.sites import site_point
from heartorso.physiology.conduction.tree import BRANCHES, HIS, Tree, is_right
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.cache.keys import file_digest
from heartorso.runtime.cache.memo import Memo

LEAST_DELAY_MS = 1e-9
"""The delay of a link that takes no time, since a zero in a sparse matrix is no link."""


@dataclass(frozen=True, eq=False)
class ConductionSystem:
    """The geometry of the tree and of the layer, with the delays of one case."""

    tree: Tree
    layer: Layer
    entries_mm: sparse.csr_array
    """The lengths of the links from each site to the layer's points around it."""
    anterograde_ms: Array
    """The delay down each edge of the tree, which is infinite where a branch is cut."""
    retrograde_ms: Array
    """The delay up each edge."""
    activation: Activation
    memo: Memo

    @property
    def speed_m_per_s(self) -> float:
        """The conduction velocity of the layer."""
        return self.activation.endocardial_speed_m_per_s

    @cached_property
    def network(self) -> Network:
        """The layer's points, and the delays between them."""
        return self.layer.network.scaled(1 / self.speed_m_per_s)

    @cached_property
    def tree_links_ms(self) -> sparse.csr_array:
        """The delay from each vertex of the tree to its neighbours, where the edge conducts."""
        edges, count = self.tree.edges, len(self.tree.points)
        delay_ms = np.maximum(np.append(self.anterograde_ms, self.retrograde_ms), LEAST_DELAY_MS)
        links = np.vstack([edges, edges[:, ::-1]])[delay_ms < np.inf].astype(np.int32)
        return sparse.csr_array((delay_ms[delay_ms < np.inf], tuple(links.T)), (count, count))

    @cached_property
    def links_ms(self) -> sparse.csr_array:
        """The delays among the layer's points and the tree's vertices, which follow them."""
        sites, points = self.entries_mm.shape
        fibres = sparse.csr_array((len(self.tree.points) - sites, points))
        down = sparse.vstack([fibres, self.entries_mm / self.speed_m_per_s])
        blocks = [[self.network.delay_ms, down.T], [down, self.tree_links_ms]]
        return sparse.block_array(blocks, format="csr")

    def tree_ms(self, vertex: int = HIS) -> Array:
        """Return the time from one vertex of the tree to each, by the tree alone; inf for never."""
        return dijkstra(self.tree_links_ms, indices=vertex)

    def entry_ms(self, tree_ms: Array) -> Array:
        """Return when the sites excite each point of the layer, given the vertices' times."""
        entries, times_ms = self.entries_mm, np.full(self.entries_mm.shape[1], np.inf)
        sites_ms = tree_ms[self.tree.site_vertices].repeat(np.diff(entries.indptr))
        np.minimum.at(times_ms, entries.indices, sites_ms + entries.data / self.speed_m_per_s)
        return times_ms

    @cached_property
    def his_ms(self) -> float:
        """The time at which a beat enters the bundle of His, which is minus the HV interval.

        A beat's own time is that of its earliest site. Only direct sites keep their stated times.
        """
        sites_ms = self.tree_ms()[self.tree.site_vertices]
        first_ms = np.min(sites_ms + self.tree.site_offset_mm / self.speed_m_per_s)
        return 0.0 if self.activation.tree == "direct" and first_ms < np.inf else -float(first_ms)

    def paced_vertex(self, site: str) -> int:
        """Return the vertex of the tree that a stimulus at "his" or "left-bundle" excites."""
        vertex = HIS if site == "his" else self.tree.left_bundle
        if vertex < 0 or np.isinf(self.tree_ms(vertex)[self.tree.site_vertices]).all():
            raise InputError(
                f'A stimulus at "{site}" reaches no site, since the branches below it are cut or '
                "missing. Pace below the block, or in the muscle."
            )
        return vertex

    @cached_property
    def start_ms(self) -> Array:
        """The time at which a beat from the atria excites each point of the layer from a site."""
        if self.activation.rhythm == "paced":
            return np.full(self.entries_mm.shape[1], np.inf)
        return self.entry_ms(self.his_ms + self.tree_ms())

    @cached_property
    def activation_ms(self) -> Array:
        """The activation time of each point of the layer, if no wave enters from the wall."""
        if self.activation.rhythm == "paced":
            return self.start_ms
        count = self.entries_mm.shape[1]
        return self.his_ms + dijkstra(self.links_ms, indices=count + HIS)[:count]

    def nearest_pmjs(self, points: Points) -> tuple[Array, Array]:
        """Find the Purkinje-muscle junctions that excite each point of the layer's tissue.

        Returns the indices in the network of the six nearest, and the way from each in mm, which
        leaves out the trabeculae. An unfitted grid also has nodes in the blood. The way to those is
        extrapolated from the wall's side, so that a cut element holds the true gradient in time.
        """
        pmjs = self.layer.network.points
        ranks = [*range(1, 7)][: len(pmjs)]
        inputs, find = (pmjs, points), lambda: KDTree(pmjs).query(points, k=ranks)
        distance_mm, near = self.memo.cached("nearest junctions", inputs, find, on_disk=False)
        in_blood_mm = np.minimum(self.layer.depth_mm(points), 0)[:, None]
        to_lining_mm = np.sqrt(np.maximum(distance_mm**2 - in_blood_mm**2, 0))
        way_mm = 2 * to_lining_mm - distance_mm - self.layer.trabecular_mm(points)[:, None]
        return near, np.maximum(way_mm, 0)

    def onset_ms(self, points: Points) -> Array:
        """Return the time at which a conducted beat reaches points of the layer; inf for never."""
        near, distance_mm = self.nearest_pmjs(points)
        return np.min(self.activation_ms[near] + distance_mm / self.speed_m_per_s, axis=1)

    def arrival_ms(self, wall: Network) -> Array:
        """Estimate the activation time of each point of the wall by its shortest path."""
        start_ms = np.full(len(wall.points), np.inf)
        inside = self.layer.tissue(wall.points) < 0
        start_ms[inside] = self.onset_ms(wall.points[inside])
        return wall.arrival_ms(start_ms)


def conduction_system(ventricles: Ventricles, activation: Activation) -> ConductionSystem | None:
    """Build the conduction system, or return None for the rhythm "none".

    The geometry is memoised, so other delays, speeds and blocks cost next to nothing.
    """
    if activation.rhythm == "none":
        return None
    layer, sites = endocardial_layer(ventricles, *activation.layer_extent), activation.sites
    find = partial(_geometry, ventricles, layer, activation)
    tree, entries_mm = ventricles.memo.cached("tree", _shape(activation), find, on_disk=False)

    cut = activation.cut_branches
    delay_ms = tree.length_mm / activation.purkinje_speed_m_per_s
    delay_ms += tree.begins @ [getattr(activation.branches, name).delay_ms for name in BRANCHES]
    delay_ms[tree.begins @ [name in cut for name in BRANCHES]] = np.inf
    down_ms, up_ms, present = delay_ms, delay_ms.copy(), sites.present
    if present:
        down_ms[tree.site_edges] += [present[name].delay_ms for name in tree.site_names]
    is_direct = activation.tree == "direct"
    up_ms[tree.site_edges] += np.inf if is_direct else activation.retrograde_delay_ms

    system = ConductionSystem(tree, layer, entries_mm, down_ms, up_ms, activation, ventricles.memo)
    if cut and activation.rhythm != "paced" and np.isinf(system.his_ms):
        raise InputError(
            f"With {' and '.join(sorted(cut))} cut, a beat from the atria reaches no site, or "
            "starts in a ventricle that this geometry does not have. Remove a block, or set "
            'activation.rhythm = "paced" with a stimulus.'
        )
    return system


def _shape(activation: Activation) -> str:
    """Spell out all that shapes the tree, as one text, which is quick to digest."""
    places = [
        (name, site.branch, site.cobiveco, site.apicobasal, site.angle_deg, site.point_mm)
        for name, site in activation.sites.present.items()
    ]
    tree = list(map(file_digest, activation.tree_files)) or activation.tree
    return repr((tree, activation.endocardial_reach, places))


def _geometry(
    ventricles: Ventricles, layer: Layer, activation: Activation
) -> tuple[Tree, sparse.csr_array]:
    """Build the tree and its links to the layer. A missing ventricle has no sites."""
    if activation.tree_files:
        tree = own_tree(ventricles, activation.tree_files)
        return tree, layer.entries_mm(tree)
    sides, present = (layer.side(False), layer.side(True)), activation.sites.present
    sites = {name: site for name, site in present.items() if len(sides[is_right(site.branch)])}
    if not sites:
        raise InputError(
            "activation.sites leaves no site in the ventricles of this geometry. Keep one, or set "
            'activation.rhythm = "none".'
        )
    at = np.array(
        [site_point(ventricles, sides[is_right(s.branch)], name, s) for name, s in sites.items()]
    )
    is_direct = activation.tree == "direct"
    tree = direct_tree(sites, at) if is_direct else grown_tree(ventricles, sites, at)
    return tree, layer.entries_mm(tree)

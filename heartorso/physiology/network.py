"""Earliest arrivals along the shortest paths through a cloud of points (Dijkstra 1959)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from heartorso.arrays import Array, Points


@dataclass(frozen=True, eq=False)
class Network:
    points: Points
    delay_ms: sparse.csr_array
    """The time from one point to another, where they are linked."""

    @classmethod
    def linking(
        cls, points: Points, reach_mm: float, delay_ms: Callable[[Array, Array], Array]
    ) -> Network:
        """Link the points within reach of each other; `delay_ms` takes the two ends' numbers.

        A longer reach offers more directions, so the paths follow the points' lattice less.
        """
        one, other = KDTree(points).query_pairs(reach_mm, output_type="ndarray").T
        delay = delay_ms(one, other)
        open_ = np.isfinite(delay)
        links = sparse.csr_array(
            (np.maximum(delay[open_], 1e-9), (one[open_], other[open_])), (len(points),) * 2
        )
        return cls(points, links + links.T)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    def spread(self, start_ms: Array) -> Array:
        """When each point fires, given when each is excited from outside (inf for never)."""
        count = len(self.points)
        seeds = np.flatnonzero(np.isfinite(start_ms))
        # One more point is linked to every seed. A link that took no time would be no link.
        root = sparse.csr_array((start_ms[seeds] + 1, (np.zeros_like(seeds), seeds)), (1, count))
        graph = sparse.vstack([self.delay_ms, root], format="csr")
        graph.resize((count + 1, count + 1))
        return dijkstra(graph, indices=count)[:count] - 1

    def nearest(self, points: Points) -> Array:
        return self.tree.query(points)[1]

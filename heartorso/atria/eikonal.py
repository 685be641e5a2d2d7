"""The activation times of the atria under the eikonal model."""

from functools import cached_property

import numpy as np
from scipy import sparse

from heartorso.atria.conduction import LATENCY_MS, PATCH_RADIUS_MM, Crossing, Patch
from heartorso.atria.wall import AtrialWall
from heartorso.runtime.arrays import Array
from heartorso.solver.eikonal.facets import spans
from heartorso.solver.eikonal.fast_marching import first_arrivals, stencil_of

RELAXATION, EVENING_MM2 = 0.6, 4.0
"""The part of the way to its neighbours' mean that a time moves in one pass, and the number of
passes on a grid of 1 mm."""


class AtrialFront:
    """Fast marching through one atrial wall, for any velocities."""

    def __init__(self, wall: AtrialWall) -> None:
        self.wall = wall

    @cached_property
    def stencil(self) -> tuple[Array, ...]:
        """The elements around each node."""
        return stencil_of(self.wall.mesh)

    @cached_property
    def spans_mm2(self) -> tuple[Array, Array]:
        """The squares of each element's spans along its fibre, and of their whole lengths."""
        vectors = spans(3, simplex=False) * self.wall.mesh.grid.spacing_mm
        along_mm2 = np.square(self.wall.frames[..., 0] @ vectors.T, dtype=np.float32)
        return along_mm2, np.square(vectors).sum(axis=1).astype(np.float32)

    def arrivals(
        self, origin: Patch, speeds: Array, links: list[Crossing], scale: Array | float = 1.0
    ) -> Array:
        """Return each node's activation time, which is infinite where the wave never comes.

        Args:
            origin: The muscle that is stimulated at time zero.
            speeds: The velocities along a bundle, along other fibres, and across the fibres.
            links: The paths from one atrium to the other.
            scale: A factor on every velocity, or one for each node. With 0, a node blocks the wave.
        """
        wall, (bundle, along, across) = self.wall, speeds.astype(np.float32) ** -2
        excess = np.where(wall.in_bundle, bundle, along)[:, None] - across
        squared_ms2 = excess * self.spans_mm2[0] + across * self.spans_mm2[1]
        scale = np.broadcast_to(scale, len(wall.side))
        if (scale != 1).any():
            corners = scale[wall.mesh.cells]
            squared_ms2 /= np.maximum(corners.mean(axis=1, keepdims=True), 1e-6) ** 2
            squared_ms2[(corners == 0).any(axis=1)] = np.inf

        entries = [np.zeros((3, 0))]
        for link in (link for link in links if scale[link.start]):
            nodes, after_ms = self._entry(link.patch, speeds[2], scale)
            delay_ms = link.delay_ms / scale[link.start] + after_ms
            entries.append(np.array([delay_ms, np.full(len(nodes), link.start), nodes]))
        values, *ends = np.hstack(entries)
        delays_ms = sparse.csr_array((values, np.array(ends, int)), shape=2 * scale.shape)
        start_ms = np.full(len(scale), np.inf)
        nodes, after_ms = self._entry(origin, speeds[2], scale)
        start_ms[nodes] = after_ms
        times_ms = first_arrivals(wall.mesh, squared_ms2, delays_ms, start_ms, self.stencil)
        return self._evened(times_ms)

    def _evened(self, times_ms: Array) -> Array:
        """Average the times over about the wall's thickness, except beside a block.

        An eikonal front runs ahead along the inside of a curved wall. Electrotonic coupling keeps a
        true front upright in so thin a wall, so that it drives little current across it.
        """
        coupling = self.wall.stiffness[0] + self.wall.stiffness[1]
        share, passes = (
            RELAXATION / coupling.diagonal(),
            EVENING_MM2 / self.wall.mesh.grid.spacing_mm[0] ** 2,
        )
        for _ in range(max(round(passes), 1)):
            with np.errstate(invalid="ignore"):
                evened_ms = times_ms - share * (coupling @ times_ms)
            times_ms = np.where(np.isfinite(evened_ms), evened_ms, times_ms)
        return times_ms

    def _entry(self, patch: Patch, speed: float, scale: Array) -> tuple[Array, Array]:
        """Return the nodes in and around a patch, and their times after its current starts.

        The nodes just beyond it make the times follow the patch's place without jumps.
        """
        beyond_mm = np.maximum(self.wall.away_mm(*patch) - PATCH_RADIUS_MM, 0)
        near = beyond_mm < beyond_mm.min() + self.wall.mesh.grid.spacing_mm[0]
        nodes = np.flatnonzero(near & (scale > 0))
        return nodes, LATENCY_MS + beyond_mm[nodes] / (speed * scale[nodes])

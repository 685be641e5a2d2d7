"""Laplace's equation and distances along trajectories, on the grid nodes within a wall."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heartorso.errors import InputError
from heartorso.geometry import Field, Grid
from heartorso.geometry.voxels.extrapolation import NearestExtrapolator
from heartorso.numerics.linalg.amg import Multigrid
from heartorso.physiology.coordinates.sweeps import solve_upwind
from heartorso.runtime.arrays import Array, Mask, Points

STEPS = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
"""The directions of a node's six edges."""

SHORTEST_EDGE = 0.02
"""The least length of a cut edge, in grid steps, which bounds the weights of the stencil."""

LEAK = 0.02
"""The weight of the edges that are not upwind, which lead a trajectory out of a surface's step."""

LAPLACE_TOLERANCE = 1e-6
"""The relative residual of a potential, which is small since it hardly varies within a pouch."""

SHORTEST_TRAJECTORY_MM = 1e-5

ENDLESS_MM = 0.02
"""A trajectory that the last sweep still lengthened by this much has not found its end."""

MAX_ENDLESS = 0.3
"""If a larger fraction of the trajectories find no end, the wall is no cup."""

NO_CUP = (
    "Cobiveco coordinates need a 3D heart whose ventricles are cups of muscle that are open at the "
    "base. Give the myocardium with lv_blood and rv_blood, or name places in millimetres."
)

EXTENSION_STEPS = 2.5
"""The distance beyond the wall, in grid steps, to which a field keeps its slope."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Some nodes of a grid with their edges, each of which ends at a node or is cut by a surface.

    Arrays of shape (nodes, 6) have one entry for each of a node's `STEPS`.
    """

    grid: Grid
    index: Array
    neighbours: Array
    """The node at the end of each edge, or -1 if the edge is cut."""
    lengths_mm: Array
    faces: Array
    """A number for the surface that cuts each edge, or 0 if none does."""

    @classmethod
    def inside(cls, shape: Field) -> Lattice:
        """Make the lattice within a level set, which must be positive at its grid's border."""
        index, numbers = np.argwhere(shape.values < 0), np.full(shape.grid.shape, -1)
        numbers[tuple(index.T)] = np.arange(len(index))
        ends = tuple(np.moveaxis(index[:, None] + STEPS, 2, 0))
        cut = numbers[ends] < 0
        share = _crossing(shape.values[tuple(index.T)], shape.values[ends], cut)
        return cls(shape.grid, index, numbers[ends], share * shape.grid.spacing_mm[0], cut * 1)

    @property
    def spacing_mm(self) -> float:
        """The length of a whole edge."""
        return float(self.grid.spacing_mm[0])

    @cached_property
    def points(self) -> Points:
        """The positions of the nodes."""
        return self.grid.position(self.index)

    @cached_property
    def whole(self) -> Mask:
        """Whether each edge ends at a node."""
        return self.neighbours >= 0

    @cached_property
    def links(self) -> sparse.csr_array:
        """The graph of the whole edges."""
        return self.matrix(self.whole * 1.0)

    def ends(self, edges: Mask) -> Points:
        """Return the points at which some edges end."""
        nodes, steps = np.nonzero(edges)
        return self.points[nodes] + self.lengths_mm[edges][:, None] * STEPS[steps]

    def cut(self, level: Array, face: int) -> Lattice:
        """Cut by the surface `face` the edges along which `level` changes sign. NaN has none."""
        beyond = level[self.neighbours]
        cut = (
            self.whole & ((level < 0)[:, None] != (beyond < 0)) & ~np.isnan(level[:, None] + beyond)
        )
        return replace(
            self,
            neighbours=np.where(cut, -1, self.neighbours),
            lengths_mm=self.lengths_mm * _crossing(level, beyond, cut),
            faces=np.where(cut, face, self.faces),
        )

    def largest_piece(self, among: Mask | None = None) -> Mask:
        """Mark the connected piece that has the most nodes, or the most of those `among`."""
        _, pieces = connected_components(self.links, directed=False)
        return pieces == np.bincount(pieces, among).argmax()

    def only(self, piece: Mask) -> Lattice:
        """Return the lattice of a piece that no whole edge joins to the rest."""
        neighbours = np.where(self.whole, np.cumsum(piece)[self.neighbours] - 1, -1)
        parts = self.index, neighbours, self.lengths_mm, self.faces
        return Lattice(self.grid, *(part[piece] for part in parts))

    def on_faces(self, values: dict[int, float]) -> Array:
        """Return the value of the face that cuts each edge, or NaN if that face has none."""
        return np.select([self.faces == face for face in values], list(values.values()), np.nan)

    def harmonic(
        self, boundary: Array, zero_at: Mask | None = None, conductivity: Array | None = None
    ) -> Array:
        """Solve Laplace's equation by the symmetric scheme of Gibou et al. (2002).

        `boundary` holds the value at the end of each cut edge, or NaN where no flux crosses it.
        The solution is also held at 0 at the nodes `zero_at`. Nodes may differ in `conductivity`.
        """
        weights = self.spacing_mm / self.lengths_mm
        if conductivity is not None:
            own = conductivity[:, None]
            weights *= np.sqrt(own * np.where(self.whole, conductivity[self.neighbours], own))
        held = np.isfinite(boundary) * weights
        diagonal = (self.whole * weights + held).sum(axis=1)
        matrix = (sparse.diags_array(diagonal) - self.matrix(weights)).tocsr()
        load, solution = (held * np.nan_to_num(boundary)).sum(axis=1), np.zeros(len(held))
        free = slice(None) if zero_at is None else ~zero_at
        solution[free] = Multigrid(matrix[free][:, free]).solve(load[free], LAPLACE_TOLERANCE)[0]
        return solution

    def distance(self, direction: Array, ends: Mask, known_mm: Array | None = None) -> Array:
        """Return the length of the trajectory from each node, along unit vectors, to its end.

        It ends on the cut edges `ends`, or at a node where `known_mm` is not NaN, and it slides
        along any other surface. The scheme is upwind (Yezzi and Prince 2003).
        """
        known_mm = np.full(len(ends), np.nan) if known_mm is None else known_mm
        return np.maximum(
            self._transport(direction, ends, known_mm, rate=1), SHORTEST_TRAJECTORY_MM
        )

    def carried(self, direction: Array, known: Array) -> Array:
        """Replace each NaN of `known` by the first value that its node's trajectory meets."""
        return self._transport(direction, self.whole, known, rate=0)

    def _transport(self, direction: Array, ends: Mask, known: Array, rate: float) -> Array:
        """Solve for a value that falls at `rate` along trajectories, to 0 or to a `known` one."""
        own, free = direction @ STEPS.T, np.isnan(known)
        along = np.where(self.whole, (own + own[self.neighbours, np.arange(6)]) / 2, own)
        weights = (np.maximum(along, 0) + LEAK) * (self.whole | ends) / self.lengths_mm
        weights *= free[:, None] / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
        term = np.where(free, rate * (weights * along * self.lengths_mm).sum(axis=1), known)
        total, change = solve_upwind(self.neighbours, weights, along > 0, term)
        if (endless := change > ENDLESS_MM).any():
            # A trajectory that circles, as in a loose strand of muscle, has no length of its own.
            endless &= change > change.max() / 10
            if endless.mean() > MAX_ENDLESS:
                raise InputError(NO_CUP)
            links = self.whole[endless]
            weights[endless] = links / np.maximum(links.sum(axis=1, keepdims=True), 1)
            total, _ = solve_upwind(self.neighbours, weights, along > 0, term * ~endless)
        return total

    def gradient(
        self, values: Array, boundary: Array | None = None, passes: int = 1, cyclic: bool = False
    ) -> Array:
        """Return the gradient at the nodes, averaged with its neighbours in a number of `passes`.

        `boundary` is as for `harmonic`. A `cyclic` value has a period of 1.
        """
        beyond = np.nan if boundary is None else boundary
        rise = np.where(self.whole, values[self.neighbours], beyond) - values[:, None]
        if cyclic:
            rise -= np.round(rise)
        run = (np.isfinite(rise) * self.lengths_mm) @ np.abs(STEPS)
        rise, run = np.hsplit(
            self.averaged(np.hstack([np.nan_to_num(rise) @ STEPS, run]), passes), 2
        )
        return rise / np.maximum(run, 1e-9)

    def averaged(self, values: Array, passes: int) -> Array:
        """Replace each value by the mean of itself and its neighbours, a number of times."""
        for _ in range(passes):
            values = self._mean @ values
        return values

    def smoothed(self, values: Array, passes: int) -> Array:
        """Average values as `averaged` does, but keep a linear field unchanged at the surface."""
        drift = self._mean @ self.points - self.points
        bias = (self.gradient(values, passes=passes) * drift).sum(axis=1)
        for _ in range(passes):
            values = self._mean @ values - bias
        return values

    def extended(self, values: Array) -> Array:
        """Continue values to the whole grid: linearly beside the wall, and as constants beyond."""
        owner, offsets = self._nearest
        slopes = self.gradient(values, passes=2).T.astype(np.float32, order="C")
        rises = (slope.take(owner) * offset for slope, offset in zip(slopes, offsets, strict=True))
        return sum(rises, values.astype(np.float32).take(owner))

    @cached_property
    def _nearest(self) -> tuple[Array, Array]:
        """For each node of the grid, the lattice's nearest node and the limited offset from it."""
        owner = NearestExtrapolator(self.grid, self.index).owner.astype(np.intp)
        offsets = np.indices(self.grid.shape, np.float32)
        offsets -= self.index.T.astype(np.float32, order="C").take(owner, axis=1)
        steps = np.sqrt(np.square(offsets).sum(axis=0))
        return owner, offsets * (self.spacing_mm / np.maximum(steps / EXTENSION_STEPS, 1))

    @cached_property
    def _mean(self) -> sparse.csr_array:
        share = 1 / (1 + self.whole.sum(axis=1))
        return self.matrix(self.whole * share[:, None]) + sparse.diags_array(share)

    def matrix(self, weights: Array) -> sparse.csr_array:
        """Return the matrix that sums over each node's neighbours, with a weight for each edge."""
        return sparse.csr_array(
            (weights[self.whole], *self._pattern), (len(weights),) * 2, copy=True
        )

    @cached_property
    def _pattern(self) -> tuple[Array, Array]:
        starts = np.concatenate([[0], np.cumsum(self.whole.sum(axis=1))])
        return self.neighbours[self.whole].astype(np.int32), starts.astype(np.int32)


def _crossing(level: Array, beyond: Array, cut: Mask) -> Array:
    """Return the fraction of each edge before the zero of a level, or 1 if it is uncut."""
    share = np.divide(level[:, None], level[:, None] - beyond, np.ones(cut.shape), where=cut)
    return np.maximum(share, SHORTEST_EDGE)

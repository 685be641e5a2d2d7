"""The volume conductor, in which the extracellular potential φ_e is solved.

Given the transmembrane potential V, φ_e solves the elliptic equation of the bidomain model in the
heart, joined to Laplace's equation in the torso (Rioux 2011, equation 4.3.3):

    ∇·((σ_i + σ_e) ∇φ_e) = -∇·(σ_i ∇V)    in the heart
    ∇·(σ_T ∇φ_e) = 0                      in the torso

The potential and the total current are continuous across the heart's surface, and no current leaves
the skin. One vector holds φ_e in both domains, and the discrete problem is K φ_e = -S V.

`torso.make_conductor` assembles K and S, and `VolumeConductor.solve` solves the system once.
`ecg.lead_fields` solves it for currents at the electrodes, by reciprocity. `solver.coupling` during
a bidomain run, and `probes.extracellular` for outputs, solve it repeatedly through
`warm_start.ProjectedGuess.solve`, which calls `multigrid` itself because it needs the residual too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heartorso.fem.space import FunctionSpace
from heartorso.geometry import LevelSet
from heartorso.geometry.pose import Pose
from heartorso.numerics.linalg.amg import Multigrid
from heartorso.numerics.linalg.spd import Solve, is_direct, positive_definite
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.cache.memo import Memo
from heartorso.runtime.jit.simd import ROW_WIDTH

NEAR_MM = 3.0


@dataclass(frozen=True, eq=False)
class VolumeConductor:
    """The elliptic problem K φ_e = -S V for the extracellular potential in heart and torso.

    A small problem is factorised, and a large one is solved iteratively with algebraic multigrid.
    """

    stiffness: sparse.csr_array
    """The stiffness matrix K, of σ_i + σ_e in the heart and of σ_T around it. The boundary is
    insulated, so K is singular."""
    source: sparse.csr_array
    """The matrix S, from V at the heart's nodes to the current that it draws from each unknown."""
    intracellular_stiffness: sparse.csr_array
    """The stiffness matrix A_i of σ_i on the heart's nodes. In cut elements it depends on the
    torso."""
    heart: Array
    """The index of the unknown at each of the heart's nodes."""
    space: FunctionSpace
    bulk: Array
    """The conductivity tensor of K in each element, as xx, yy, zz, xy, yz, xz. The heart's elements
    come first."""
    intracellular: Array
    """The intracellular tensor in each of the heart's elements, with the same six components."""
    memo: Memo = field(default_factory=Memo, compare=False, repr=False)
    """The stages that follow from this conductor, such as its solver and its lead fields."""
    pose: Pose | None = None
    """The heart's pose, if the chest's elements lie in the frame of a heart that has moved."""

    def from_chest(self, points: Points) -> Points:
        """Return where points of the chest, such as electrodes, lie among the elements."""
        return self.pose.to_heart(points) if self.pose else points

    @property
    def dim(self) -> int:
        """The number of space dimensions."""
        return self.space.reference.dim

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.stiffness.shape[0])

    @property
    def is_direct(self) -> bool:
        """Whether K is factorised, so that each further solve is cheap and exact."""
        return is_direct(self.size, self.dim)

    @cached_property
    def piece(self) -> Array:
        """The connected component of each unknown. No current flows between components."""
        find = partial(connected_components, self.stiffness, connection="strong")
        return self.memo.cached("components", (), find, on_disk=False)[1]

    def mean_over(self, component: int) -> sparse.csr_array:
        """Return the row that takes the unknowns to their volume average over a component."""
        space = self.space
        volume = space.lumped_mass(np.ones(len(space.cells)))
        volume = space.hanging.prolongation.T @ volume if space.hanging else volume
        volume = volume * (self.piece == component)
        return sparse.csr_array(volume[None] / volume.sum())

    def elements_near(self, shape: LevelSet) -> Array:
        """List the elements that may come within `NEAR_MM` of a shape."""
        elements = self.space.elements
        longest_mm = np.sqrt(np.einsum("eab,eab->ea", elements.edges, elements.edges).max(axis=1))
        return np.flatnonzero(shape(elements.centres) < longest_mm + NEAR_MM)

    def unknowns_near(self, shape: LevelSet) -> Array:
        """List the unknowns on which the potential in those elements depends."""
        nodes = np.unique(self.space.cells[self.elements_near(shape)])
        hanging = self.space.hanging
        return np.unique(hanging.prolongation[nodes].indices) if hanging else nodes

    def prepare(self) -> None:
        """Set up the multigrid now, if the first solve would have to."""
        if not self.is_direct:
            _ = self.multigrid

    def solve(self, current: Array, tolerance: float, guess: Array | None = None) -> Array:
        """Solve K φ_e = `current` for the extracellular potential, up to a constant.

        The currents into the unknowns must sum to zero. For the heart's own sources they are
        `-source @ v`. Only the iterative solver uses the tolerance and the guess.
        """
        if self.is_direct:
            return self._direct_solver(current, tolerance, guess)
        return self.multigrid.solve(current, tolerance, guess)[0]

    def solve_each(self, currents: sparse.csr_array, tolerance: float) -> Iterator[Array]:
        """Yield the potential for each row of currents.

        The multigrid solves `ROW_WIDTH` right-hand sides at once for the cost of three.
        """
        for first in range(0, currents.shape[0], ROW_WIDTH):
            rows = currents[first : first + ROW_WIDTH]
            if self.is_direct or rows.shape[0] < 3:
                yield from (self.solve(current, tolerance) for current in rows.toarray())
            else:
                count = rows.shape[0]
                rows.resize((ROW_WIDTH, self.size))
                yield from self.multigrid.solve(rows.T.toarray(), tolerance)[0].T[:count]

    @property
    def grounded(self) -> sparse.csr_array:
        """K with one node of each component tied to ground, which makes it positive definite.

        The ties carry no current, and only fix the free constants.
        """
        ground = self.heart[np.unique(self.piece[self.heart], return_index=True)[1]]
        k = self.stiffness
        matrix = sparse.csr_array((k.data.copy(), k.indices, k.indptr), shape=k.shape)
        matrix[ground, ground] += k.diagonal().max()
        return matrix

    @property
    def multigrid(self) -> Multigrid:
        """The algebraic multigrid hierarchy of the grounded matrix."""
        return self.memo.cached("multigrid", (), lambda: Multigrid(self.grounded), on_disk=False)

    def forget_multigrid(self) -> None:
        """Free the hierarchy, which is the conductor's largest part. The next solve rebuilds it."""
        self.memo.forget("multigrid")

    @cached_property
    def _direct_solver(self) -> Solve:
        return self.memo.cached(
            "factors", (), lambda: positive_definite(self.grounded, self.dim), on_disk=False
        )

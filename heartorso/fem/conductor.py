"""The volume conductor: heart and torso as one elliptic problem, (4.3.3) of Rioux (2011)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg, splu

from heartorso.arrays import Array, Points
from heartorso.errors import ComputationError
from heartorso.fem.multigrid import Multigrid

LARGEST_DIRECT_3D = 5_000
"""Beyond this many unknowns in 3D, multigrid beats a sparse LU. In 1D and 2D it never does."""

MOST_ITERATIONS = 500


@dataclass(frozen=True, eq=False)
class Conductor:
    stiffness: sparse.csr_array
    """Of σ_i + σ_e in the heart and of the organs around it. Insulated, and so singular."""
    heart: Array
    """The unknown at each of the heart's nodes."""
    interpolation: Callable[[Points], sparse.csr_array]
    """The matrix that reads the potential at points."""
    dim: int

    @property
    def size(self) -> int:
        return int(self.stiffness.shape[0])

    @cached_property
    def piece(self) -> Array:
        """The same number for all unknowns between which current can flow."""
        return connected_components(self.stiffness, connection="strong")[1]

    def solve(self, current: Array, tolerance: float, guess: Array | None = None) -> Array:
        """The potential, up to a constant, for currents into the unknowns that sum to zero."""
        if self.dim < 3 or self.size <= LARGEST_DIRECT_3D:
            return self._factors(current)
        potential, failed = cg(
            self._grounded, current, guess, rtol=tolerance, maxiter=MOST_ITERATIONS, M=self._cycle
        )
        if failed:
            raise ComputationError(
                f"The potential in the torso did not converge in {MOST_ITERATIONS} iterations. "
                "Bring the highest and the lowest conductivity closer together."
            )
        return potential

    @cached_property
    def _grounded(self) -> sparse.csr_array:
        """A wire to earth from each piece carries no current, and fixes the free constant."""
        earthed = self.heart[np.unique(self.piece[self.heart], return_index=True)[1]]
        wires = np.zeros(self.size)
        wires[earthed] = self.stiffness.diagonal().max()
        return self.stiffness + sparse.diags_array(wires, format="csr")

    @cached_property
    def _factors(self) -> Callable[[Array], Array]:
        options = {"SymmetricMode": True}
        return splu(self._grounded.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).solve

    @cached_property
    def _cycle(self) -> LinearOperator:
        return LinearOperator(self.stiffness.shape, Multigrid(self._grounded), dtype=float)

"""The discrete operators: all that the solver and the probes know of space.

With C the mass matrix weighted by χ C_m, V the transmembrane potential, φ_e the extracellular
potential in heart and torso, and f the rate that the ionic currents give V:

    bidomain      C (V' - f) = -A_i V - Sᵀ φ_e,    K φ_e = -S V
    monodomain    C (V' - f) = -A_m V

A_m is `monodomain`. A_i, K and S are the conductor's `intracellular_stiffness`, `stiffness` and
`source`. S equals A_i, except in the cut elements that the laminate mixes with another organ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from scipy import sparse

from heartorso.fem.moving import MovingConductor
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.geometry import HeartMesh, LevelSet
from heartorso.numerics.linalg.spd import positive_definite
from heartorso.runtime.arrays import Array, Mask
from heartorso.runtime.cache.memo import Memo

MASS_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Operators:
    """The matrices of a heart on one mesh, with its volume conductor if it has one."""

    mesh: HeartMesh
    frames: Array
    """The frame of each element, whose columns are its fibre, sheet direction and sheet normal."""
    lumped: Array
    """The diagonal of the lumped mass matrix, weighted by χ C_m, in µF.

    Under the eikonal model it is weighted by 1 µF/mm³, and each run brings its own χ.
    """
    consistent: sparse.csr_array | None
    """The mass matrix with its off-diagonal entries, or None if the run uses the lumped one."""
    monodomain: sparse.csr_array
    """The stiffness matrix A_m of the monodomain conductivity σ_m."""
    corrected_stiffness: sparse.csr_array
    """A_m with the correction of conduction velocity, if there is one. The time steps use this."""
    load: Callable[[LevelSet], Array]
    """Returns the fraction of each node's membrane that lies in a place and is not scar."""
    scar: Mask
    """The nodes that have nothing but scar around them."""
    volumes: Array
    """The volume of myocardium in each element."""
    warnings: tuple[str, ...] = ()
    conductor: VolumeConductor | None = None
    """The heart and the torso as one conductor, if the model or an output needs it."""
    moving_conductor: MovingConductor | None = None
    """The conductor in each configuration of a moving heart. All else describes the heart at
    rest."""
    thickening: Array | None = None
    """The factor by which the time steps must thicken an upstroke at each node, for which
    `corrected_stiffness` is made. It is None if the mesh resolves every front as it is."""
    cv_scale: Array | None = None
    """The factor by which lesions slow each node through its capacitance, and by which its cell
    must be slowed too. It is None if no lesion changes the capacitance."""
    memo: Memo = field(default_factory=Memo, compare=False, repr=False)
    """The stages that follow from the heart's mesh and matrices."""

    @property
    def mass(self) -> sparse.csr_array:
        """The mass matrix C that the time steps use, lumped or not."""
        if self.consistent is None:
            return sparse.diags_array(self.lumped, format="csr")
        return self.consistent

    @cached_property
    def inverse_mass(self) -> Callable[[Array], Array]:
        """The function that applies C⁻¹, which turns nodal currents into rates of change of V."""
        # Nothing here may refer back to the operators, or they would outlive their run.
        if self.consistent is None:
            lumped = self.lumped
            return lambda current: current / lumped
        factorise = partial(positive_definite, self.consistent, self.mesh.dim)
        solve = self.memo.cached("inverse mass", (), factorise, on_disk=False)
        return lambda current: solve(current, MASS_TOLERANCE, None)

    def corrected_intracellular(self, conductor: VolumeConductor) -> sparse.csr_array:
        """Return A_i with the same correction of conduction velocity as `corrected_stiffness`."""
        return self.corrected_stiffness - self.monodomain + conductor.intracellular_stiffness

"""The settings that decide how a heart and its torso are discretised."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from heartorso.case import Lesion, Region, SizedMesh, Tissue, Torso
from heartorso.case.values import Table
from heartorso.cells import CellModel

SOLVER_KEYS = {"model", "action_potential"}
"""The tissue's keys that the matrices know only through the `Discretisation`."""

MEMBRANE_KEYS = {
    *("cell", "cell_parameters", "reference_parameters", "block"),
    *("surface_to_volume_per_mm", "speed_share"),
}
"""The keys that change no conductivity. Under the eikonal model the speeds change none either."""

CONDUCTIVITY_KEYS = {"fibres", "sheets", "sigma_i_s_per_m", "sigma_e_s_per_m", "speed_m_per_s"}
"""A region that sets none of these conducts like the tissue around it."""


@dataclass(frozen=True)
class Discretisation:
    """All that the mesh and the matrices depend on, beside the heart itself."""

    mesh: SizedMesh
    torso: Torso
    model: str
    """The tissue model: "bidomain", "monodomain" or "eikonal"."""
    stated_mass: str
    """The kind of mass matrix that was asked for: "corrected", "lumped" or "consistent"."""
    has_conductor: bool
    """Whether the model or an output needs the volume conductor."""
    is_explicit: bool = False
    """Whether the default, explicit scheme takes the time steps, as it does on linear boxes."""

    @property
    def mass(self) -> str:
        """The kind of mass matrix in effect.

        The correction of conduction velocity is made for linear elements. Quadratic ones need none,
        but need their consistent mass.
        """
        if self.model == "eikonal":
            return "lumped"
        quadratic = self.mesh.degree == 2 and self.stated_mass == "corrected"
        return "consistent" if quadratic else self.stated_mass

    def thickens(self, cell: CellModel) -> bool:
        """Tell whether this cell's upstroke is thickened wherever the grid is too coarse for it."""
        return self.is_explicit and self.mass == "corrected" and not cell.normalised

    def inputs(
        self, tissue: Tissue, regions: Sequence[Region], lesions: Sequence[Lesion]
    ) -> dict[str, Any]:
        """List the settings on which the mesh, the heart's matrices and the conductor depend.

        They are the keys of those stages in the cache. A key of a case counts unless it is named
        here, so one that is added later cannot leave a stale matrix.
        """
        eikonal = self.model == "eikonal"
        ignored = SOLVER_KEYS | MEMBRANE_KEYS | ({"speed_m_per_s"} if eikonal else set())
        differing = [r for r in regions if r.as_dict().keys() & (CONDUCTIVITY_KEYS - ignored)]
        scars = [lesion for lesion in lesions if lesion.kind == "scar"]
        conductivities = _without(ignored, tissue, *differing, *scars)
        everything = [self.model, self.mass, _without(SOLVER_KEYS, tissue, *regions, *lesions)]
        pose = self.torso.heart_shift_mm, self.torso.heart_turn_deg
        return {
            "mesh": [self.mesh.as_dict(), self.mesh.is_simplicial and self.has_conductor, pose],
            "heart": conductivities if eikonal else everything,
            "conductor": [conductivities, self.torso.sigma_s_per_m.as_dict()],
        }


def _without(keys: set[str], *tables: Table) -> list[dict[str, Any]]:
    return [{k: v for k, v in table.as_dict().items() if k not in keys} for table in tables]

"""The times at which each node activates and repolarises."""

from dataclasses import dataclass

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.fem import Operators
from heartorso.geometry import HeartMesh
from heartorso.solver import Membrane, Tissue


@dataclass(frozen=True, eq=False)
class Isochrones:
    """The times of the first beat at the heart's nodes, NaN where the event never came."""

    mesh: HeartMesh
    activation_ms: Array
    repolarisation_ms: Array

    @property
    def apd_ms(self) -> Array:
        return self.repolarisation_ms - self.activation_ms


class IsochroneProbe:
    """The stepper interpolates the crossings within each step, so this looks only at the end."""

    def __init__(self, case: Case, operators: Operators, membrane: Membrane) -> None:
        self.mesh, self.scar = operators.mesh, membrane.scar
        self.times_ms = np.zeros(0)

    def sample(self, time_ms: float, potential: Array) -> None:
        """It asks for no samples."""

    def finish(self, tissue: Tissue) -> None:
        rise, fall = (np.where(np.isfinite(t), t, np.nan) for t in tissue.crossings())
        self.isochrones = Isochrones(self.mesh, rise, fall)

    @property
    def warnings(self) -> list[str]:
        never = np.isnan(self.isochrones.activation_ms[~self.scar])
        if never.all():
            return ["No tissue activated. Add a stimulus, or make the one there is stronger."]
        if never.any():
            return [
                f"{never.sum():,} of the {len(never):,} nodes never activated. The run may be too "
                "short (time.duration_ms), or the front may have been blocked."
            ]
        return []

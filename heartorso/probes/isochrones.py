"""The times at which each node activates and repolarises."""

import numpy as np

from heartorso.arrays import Array
from heartorso.geometry import HeartMesh
from heartorso.probes.records import Isochrones
from heartorso.solver import Tissue


class IsochroneProbe:
    """The stepper interpolates the crossings within each step, so this looks only at the end."""

    def __init__(self, mesh: HeartMesh) -> None:
        self.mesh = mesh
        self.times_ms = np.zeros(0)

    def sample(self, time_ms: float, potential: Array) -> None:
        """It asks for no samples."""

    def finish(self, tissue: Tissue) -> None:
        rise, fall = (np.where(np.isfinite(t), t, np.nan) for t in tissue.crossings())
        self.isochrones = Isochrones(self.mesh, rise, fall)

    @property
    def warnings(self) -> list[str]:
        never = np.isnan(self.isochrones.activation_ms)
        if never.all():
            return ["No tissue activated. Add a stimulus, or make the one there is stronger."]
        if never.any():
            return [
                f"{never.sum():,} of the {len(never):,} nodes never activated. The run may be too "
                "short (time.duration_ms), or the front may have been blocked."
            ]
        return []

"""The eikonal model: when each front arrives, and the action potentials that it starts."""

from heartorso.solver.eikonal.fronts import Fronts
from heartorso.solver.eikonal.replay import Replay

__all__ = ["Fronts", "Replay"]

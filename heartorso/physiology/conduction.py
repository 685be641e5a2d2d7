"""The conduction system."""

from collections.abc import Callable
from dataclasses import dataclass

from heartorso.arrays import Array, Points
from heartorso.case import Activation
from heartorso.geometry import LevelSet
from heartorso.physiology.ventricles import Ventricles


@dataclass(frozen=True, eq=False)
class ConductionSystem:
    layer: LevelSet
    onset_ms: Callable[[Points], Array]


def conduction_system(ventricles: Ventricles, activation: Activation) -> ConductionSystem | None:
    if activation.rhythm == "none":
        return None
    raise NotImplementedError

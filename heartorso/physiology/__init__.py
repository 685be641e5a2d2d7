"""What a heart has that a scan does not show: fibres, conduction system, gradients, electrodes."""

from heartorso.physiology.conduction import ConductionSystem, conduction_system
from heartorso.physiology.fibres import fibre_directions
from heartorso.physiology.lesions import Injury, Lesions
from heartorso.physiology.places import locate
from heartorso.physiology.recovery import adapted_duration, duration_offset_ms
from heartorso.physiology.ventricles import Ventricles

__all__ = [
    "ConductionSystem",
    "Injury",
    "Lesions",
    "Ventricles",
    "adapted_duration",
    "conduction_system",
    "duration_offset_ms",
    "fibre_directions",
    "locate",
]

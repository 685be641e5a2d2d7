"""What watches a run: ECG leads, isochrones and fields."""

from heartorso.probes.ecg import Ecg
from heartorso.probes.isochrones import Isochrones
from heartorso.probes.phases import measure_phases
from heartorso.probes.recorder import Recorder
from heartorso.probes.skin import Skin
from heartorso.probes.wiring import lead_weights

__all__ = ["Ecg", "Isochrones", "Recorder", "Skin", "lead_weights", "measure_phases"]

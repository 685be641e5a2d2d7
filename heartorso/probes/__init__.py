"""What watches a run: ECG leads, isochrones and fields."""

from heartorso.probes.records import Ecg, Isochrones

__all__ = ["Ecg", "Isochrones"]

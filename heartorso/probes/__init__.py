"""What watches a run: ECG leads, isochrones and fields."""

from heartorso.probes.fields import FieldProbe
from heartorso.probes.isochrones import IsochroneProbe
from heartorso.probes.leads import LeadProbe, lead_fields, lead_weights
from heartorso.probes.records import Ecg, Isochrones

__all__ = [
    "Ecg",
    "FieldProbe",
    "IsochroneProbe",
    "Isochrones",
    "LeadProbe",
    "lead_fields",
    "lead_weights",
]

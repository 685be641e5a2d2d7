"""Pictures of a result. Each draws into axes that it is given or makes, never through pyplot."""

from heartorso.export.figures.bullseye import plot_bullseye
from heartorso.export.figures.ecg import plot_ecg
from heartorso.export.figures.isochrones import TimeMap, plot_isochrones
from heartorso.export.figures.overview import plot_overview
from heartorso.export.figures.segmentation import plot_segmentation

__all__ = [
    "TimeMap",
    "plot_bullseye",
    "plot_ecg",
    "plot_isochrones",
    "plot_overview",
    "plot_segmentation",
]

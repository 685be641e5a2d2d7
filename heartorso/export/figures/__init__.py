"""Pictures of a result. Each draws into axes that it is given or makes, never through pyplot."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from heartorso.export.figures.bullseye import plot_bullseye as plot_bullseye
    from heartorso.export.figures.ecg import plot_ecg as plot_ecg
    from heartorso.export.figures.electrodes import plot_electrodes as plot_electrodes
    from heartorso.export.figures.electrograms import plot_electrograms as plot_electrograms
    from heartorso.export.figures.film import Film as Film
    from heartorso.export.figures.isochrones import plot_isochrones as plot_isochrones
    from heartorso.export.figures.overview import plot_overview as plot_overview
    from heartorso.export.figures.picture import write_png as write_png
    from heartorso.export.figures.segmentation import plot_segmentation as plot_segmentation
    from heartorso.export.figures.skin import plot_skin as plot_skin
    from heartorso.export.figures.skin import telling_instants as telling_instants
    from heartorso.export.figures.timemap import Blank as Blank
    from heartorso.export.figures.timemap import TimeMap as TimeMap
    from heartorso.export.figures.vectors import plot_vcg as plot_vcg

# Each is imported when first used, so that a run which draws nothing does without Matplotlib.
_HOMES = {
    "Blank": "timemap",
    "Film": "film",
    "TimeMap": "timemap",
    "plot_bullseye": "bullseye",
    "plot_ecg": "ecg",
    "plot_electrodes": "electrodes",
    "plot_electrograms": "electrograms",
    "plot_isochrones": "isochrones",
    "plot_overview": "overview",
    "plot_segmentation": "segmentation",
    "plot_skin": "skin",
    "plot_vcg": "vectors",
    "telling_instants": "skin",
    "write_png": "picture",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

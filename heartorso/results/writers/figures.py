"""The figures in a result folder."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from heartorso.ecg.error_bars import ErrorBars
from heartorso.ecg.leads import potentials_title
from heartorso.ecg.signal import Ecg
from heartorso.ecg.vcg import has_vectorcardiogram
from heartorso.geometry import Anatomy
from heartorso.plots.anatomy.electrodes import plot_electrodes
from heartorso.plots.anatomy.segmentation import plot_segmentation
from heartorso.plots.ecg.electrograms import plot_electrograms
from heartorso.plots.ecg.paper import Measurements, plot_ecg, print_ecg
from heartorso.plots.ecg.skin_potentials import plot_skin_potentials
from heartorso.plots.ecg.vcg import plot_vcg
from heartorso.plots.maps.atria import plot_atrial_isochrones
from heartorso.plots.maps.body_surface import key_instants, plot_skin
from heartorso.plots.maps.isochrones import plot_isochrones
from heartorso.plots.maps.purkinje import plot_purkinje
from heartorso.plots.maps.timemap import IsochroneMap
from heartorso.plots.overview import plot_overview
from heartorso.plots.style.picture import EDITABLE_TEXT, as_png, write_png
from heartorso.results.data import ResultData
from heartorso.results.report.panels import PanelledFigure, split_figures
from heartorso.results.writers.fit_figures import plot_match, plot_uncertainty
from heartorso.results.writers.maps import time_map

VIEWS = "segmentation.png", "electrodes.png", "skin.png", "isochrones.png", "atrial_isochrones.png"
"""These figures take about half of the time that saving does, so a fork may draw them."""


class Views(NamedTuple):
    """The files of the `VIEWS`, and those figures among them that the report shows in panels."""

    files: dict[str, bytes]
    panelled: dict[str, PanelledFigure]


def draw_views(result: ResultData, times: IsochroneMap) -> Views:
    """Draw the `VIEWS` that a result has not saved already. `times` is the isochrones' map."""
    saved, plotters = valid_saved_figures(result), _plotters(result, times)
    drawn = {name: plotters[name]() for name in VIEWS if name in plotters and name not in saved}
    files = {name: as_png(figure) for name, figure in drawn.items()}
    return Views(files, split_figures(drawn, result.anatomy.dim))


def write_figures(
    result: ResultData, times: IsochroneMap, views: Callable[[], Views], folder: Path
) -> dict[str, PanelledFigure]:
    """Write a result's PNG files and ecg.pdf, and return the figures that the report splits.

    `views` gives what `draw_views` does, and is called last.
    """
    saved = valid_saved_figures(result)
    for name, plot in _plotters(result, times).items():
        if name in saved:
            (folder / name).write_bytes(saved[name])
        elif name not in VIEWS:
            write_png(plot(), folder / name)
    if result.ecg and result.anatomy.has_ecg:
        write_tracings(result.ecg, result.anatomy, result.summary["ecg"], folder, result.error_bars)
    files, panelled = views()
    for name, png in files.items():
        (folder / name).write_bytes(png)
    return panelled


def write_tracings(
    ecg: Ecg, anatomy: Anatomy, measured: Measurements, folder: Path, bars: ErrorBars | None = None
) -> None:
    """Write ecg.png and ecg.pdf, and vcg.png if the leads give a vectorcardiogram."""
    from matplotlib.backends.backend_pdf import PdfPages  # Slow to import.

    write_png(plot_ecg(ecg, anatomy, measured=[measured], bars=bars), folder / "ecg.png")
    with (
        rc_context(EDITABLE_TEXT),
        PdfPages(folder / "ecg.pdf", metadata={"CreationDate": None}) as pdf,
    ):
        for page in print_ecg(ecg, anatomy, measured):
            pdf.savefig(page)
    if has_vectorcardiogram(ecg):
        write_png(plot_vcg(ecg), folder / "vcg.png")


def valid_saved_figures(result: ResultData) -> Mapping[str, bytes]:
    """Return a loaded result's figures, or none if a part that they show has been replaced."""
    if saved := result.saved_figures:
        pairs = zip(saved.sources, result.figure_sources, strict=True)
        return saved.files if all(old is new for old, new in pairs) else {}
    return {}


def _plotters(result: ResultData, times: IsochroneMap) -> dict[str, Callable[[], Figure]]:
    """Map the name of each figure that a result has, its tracings aside, to what draws it."""
    anatomy, electrodes, ecg = result.anatomy, result.electrodes, result.ecg
    draw: dict[str, Callable[[], Figure]] = {}
    draw["segmentation.png"] = partial(plot_segmentation, anatomy, electrodes)
    if electrodes and anatomy.dim > 1:
        estimated = result.summary.get("estimated_electrodes", [])
        draw["electrodes.png"] = partial(plot_electrodes, anatomy, electrodes, estimated)
    if ecg and not anatomy.has_ecg:
        draw["potentials.png"] = partial(plot_skin_potentials, ecg, potentials_title(anatomy.dim))
    if result.electrograms:
        draw["electrograms.png"] = partial(plot_electrograms, result.electrograms)
    if skin := result.skin:
        instants = key_instants(skin, result.isochrones, anatomy)
        draw["skin.png"] = partial(plot_skin, skin, anatomy, electrodes, instants)
    draw["isochrones.png"] = partial(plot_isochrones, times, anatomy)
    if result.atria:
        draw["atrial_isochrones.png"] = partial(
            plot_atrial_isochrones, time_map(result.atria), anatomy
        )
    if result.fit:
        draw["fit.png"] = partial(plot_match, result)
        draw["activation_sd.png"] = partial(plot_uncertainty, result)
    if result.purkinje:
        draw["purkinje.png"] = partial(plot_purkinje, anatomy, result.purkinje)
    if ecg and anatomy.dim > 1:
        measured = result.summary["ecg"]
        draw["overview.png"] = partial(plot_overview, anatomy, times, ecg, measured)
    return draw

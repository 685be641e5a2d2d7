"""The overview figure of a run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heartorso.ecg.leads import potentials_title
from heartorso.ecg.signal import Ecg
from heartorso.geometry import Anatomy
from heartorso.plots.anatomy.segmentation import draw_organs, organ_legend, segmentation_views
from heartorso.plots.ecg.paper import LINE_MM, Measurements, plot_ecg
from heartorso.plots.ecg.sheet import Sheet, paginate
from heartorso.plots.ecg.skin_potentials import ASPECT, plot_skin_potentials
from heartorso.plots.maps.isochrones import isochrone_views
from heartorso.plots.maps.timemap import IsochroneMap
from heartorso.plots.style.page import FOOTER_IN, Page
from heartorso.plots.style.theme import TEXT_COLOUR
from heartorso.plots.views import View

HEIGHT_IN, GAP_IN, INNER_GAP_IN, TITLE_IN = 5.0, 0.28, 0.06, 0.55
COLUMN_ASPECT = 0.82
"""The aspect ratio of a column that has a chest or a heart above two square sections."""

DrawView = Callable[[Axes, View, Anatomy], None]


def plot_overview(
    anatomy: Anatomy, times: IsochroneMap, ecg: Ecg, measured: Measurements | None = None
) -> Figure:
    """Plot the segmented scan, the isochrones and the ECG or the skin potentials side by side."""
    scans = segmentation_views(anatomy)
    cuts, exterior = isochrone_views(times, anatomy)
    organs: list[tuple[DrawView, View]] = [(draw_organs, view) for view in [scans[0], *scans[2:4]]]
    bands: list[tuple[DrawView, View]] = [(times.draw_cut, cuts[0])]
    if exterior:
        bands = [(times.draw_surface, exterior[0]), *bands, (times.draw_cut, cuts[2])]
        aspects = [COLUMN_ASPECT, COLUMN_ASPECT]
    else:
        organs, aspects = organs[:1], [scans[0].aspect, cuts[0].aspect]
    paper = Sheet.page([ecg], paginate([ecg])[0]).size_mm
    aspects.append(paper[0] / (paper[1] + LINE_MM) if anatomy.has_ecg else ASPECT)
    widths = HEIGHT_IN * np.clip(aspects, 0.5, 1.6)
    lefts = GAP_IN + np.cumsum([0, *widths + GAP_IN])
    page = Page(lefts[-1], HEIGHT_IN + TITLE_IN, anatomy.estimated)
    traces = "ECG" if anatomy.has_ecg else potentials_title(anatomy.dim)
    titles = ("Scan" if anatomy.scan else "Anatomy", "Isochrones", traces)
    for title, left in zip(titles, lefts, strict=False):
        page.write(left, FOOTER_IN + HEIGHT_IN + 0.14, title, size=16, color=TEXT_COLOUR)

    _fill_column(page, lefts[0], widths[0], organs, anatomy)
    below = (lefts[0] + widths[0] / 2, FOOTER_IN - 0.03) / page.size
    style: dict[str, Any] = {"ncols": 3, "frameon": False, "handlelength": 1, "columnspacing": 1}
    # Twelve entries, in four rows, must fit into the footer.
    style |= {"fontsize": 9, "labelspacing": 0.3, "borderpad": 0, "borderaxespad": 0.4}
    page.figure.legend(
        handles=organ_legend(anatomy), loc="upper center", bbox_to_anchor=tuple(below), **style
    )

    _fill_column(page, lefts[1], widths[1], bands, anatomy)
    times.add_colorbar(cax=page.place(lefts[1], FOOTER_IN - 0.25, widths[1], 0.13))

    axes = page.place(lefts[2], FOOTER_IN, widths[2], HEIGHT_IN)
    if anatomy.has_ecg:
        plot_ecg(ecg, anatomy, axes, measured=[measured])
    else:
        plot_skin_potentials(ecg, "", axes)
    return page.figure


def _fill_column(
    page: Page, left: float, width: float, panels: list[tuple[DrawView, View]], anatomy: Anatomy
) -> None:
    """Draw one view in a column, or one above two square ones."""
    boxes = [(left, FOOTER_IN, width, HEIGHT_IN)]
    if len(panels) > 1:
        side = (width - INNER_GAP_IN) / 2
        boxes = [(left, FOOTER_IN + side + INNER_GAP_IN, width, HEIGHT_IN - side - INNER_GAP_IN)]
        boxes += [(x, FOOTER_IN, side, side) for x in (left, left + side + INNER_GAP_IN)]
    for (draw, view), box in zip(panels, boxes, strict=True):
        plain = replace(view.shaped(box[2] / box[3]), title="", rulers="")
        draw(page.place(*box), plain, anatomy)

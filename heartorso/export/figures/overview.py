"""One picture of a whole run: the scan, the isochrones and the ECG, side by side."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from heartorso.export.figures.ecg import Sheet, plot_ecg
from heartorso.export.figures.isochrones import TimeMap, isochrone_views
from heartorso.export.figures.page import FOOT, Page
from heartorso.export.figures.segmentation import draw_organs, organ_keys, segmentation_views
from heartorso.export.figures.style import INK
from heartorso.export.figures.views import View
from heartorso.geometry import Anatomy
from heartorso.probes import Ecg

HEIGHT, GAP, TITLE = 3.7, 0.25, 0.5
"""In inches."""


def plot_overview(anatomy: Anatomy, times: TimeMap, ecg: Ecg) -> Figure:
    scan = segmentation_views(anatomy)[0]
    cuts, outside = isochrone_views(times, anatomy)
    paper = Sheet.of(ecg).size_mm
    aspects = [scan.aspect, 1.5 if outside else cuts[0].aspect, paper[0] / paper[1]]
    widths = HEIGHT * np.clip(aspects, 0.6, 2.0)
    lefts = GAP + np.cumsum([0, *widths + GAP])
    page = Page(lefts[-1], HEIGHT + TITLE, anatomy.estimated)
    titles = ("Scan" if anatomy.scan else "Anatomy", "Isochrones", "ECG")
    for title, left in zip(titles, lefts, strict=False):
        page.write(left, FOOT + HEIGHT + 0.14, title, size=14, color=INK)

    panel = page.place(lefts[0], FOOT, widths[0], HEIGHT)
    draw_organs(panel, _bare(scan), anatomy)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.01), "ncols": 3}
    panel.legend(handles=organ_keys(anatomy), frameon=False, fontsize=9, handlelength=1, **below)

    if outside:
        times.draw_surface(page.place(lefts[1], FOOT, HEIGHT, HEIGHT), _bare(outside[0]), anatomy)
        side = 0.49 * HEIGHT
        for view, bottom in ((cuts[0], FOOT + HEIGHT - side), (cuts[2], FOOT)):
            panel = page.place(lefts[2] - GAP - side, bottom, side, side)
            times.draw_cut(panel, _bare(view), anatomy)
    else:
        times.draw_cut(page.place(lefts[1], FOOT, widths[1], HEIGHT), _bare(cuts[0]), anatomy)
    times.add_scale(cax=page.place(lefts[1] + 0.1 * widths[1], FOOT - 0.25, 0.8 * widths[1], 0.12))

    plot_ecg(ecg, page.place(lefts[2], FOOT, widths[2], HEIGHT))
    return page.figure


def _bare(view: View) -> View:
    return replace(view, title="", rulers="")

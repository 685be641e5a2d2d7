"""The figures of a comparison, each of which shows both meshes' results."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from heartorso.ecg.signal import Ecg
from heartorso.plots.anatomy.elements import draw_elements
from heartorso.plots.anatomy.segmentation import ORGAN_STYLES, draw_scan
from heartorso.plots.ecg.sheet import MAX_LEADS
from heartorso.plots.maps.contours import band_edges
from heartorso.plots.maps.isochrones import isochrone_views
from heartorso.plots.maps.timemap import IsochroneMap
from heartorso.plots.style import theme
from heartorso.plots.style.lines import label_contours
from heartorso.plots.style.page import DPI, FOOTER_IN, WIDTH_IN, lay_out
from heartorso.plots.style.picture import NotebookFigure
from heartorso.plots.views import HEART_MARGIN_MM, View, axial, cartesian_views, is_heart
from heartorso.results.result import Result
from heartorso.runtime.arrays import Array
from heartorso.workflows.comparison.plan import SIDES

LINE_STYLES: dict[str, dict[str, Any]] = {
    "unfitted": {"color": "#b03000", "linestyle": "--", "linewidth": 0.9},
    "fitted": {"color": "#6db8e8", "linestyle": "-", "linewidth": 1.9},
}
"""The line of each side, told apart also by colour-blind readers and in grey print."""

ELEMENTS_ACROSS = 24
DIFFERENCE_LABEL = "Unfitted − fitted (ms)"


def plot_meshes(unfitted: Result, fitted: Result) -> Figure:
    """Plot where the activation times differ most, and a close view of both meshes there."""
    anatomy, mesh = fitted.anatomy, fitted.isochrones.mesh
    spacing_mm, grid = fitted.spacing_mm, unfitted.isochrones.mesh.grid
    spot = mesh.points[np.nan_to_num(np.abs(_difference_ms(unfitted, fitted))).argmax()]
    if anatomy.dim == 3:
        # Cut between two layers of the grid's nodes, missing a quadratic grid's middle layer too.
        layer = np.clip(np.floor(grid.index(spot)[2]), 0, grid.shape[2] - 2)
        spot[2] = grid.position(np.full(3, layer + 0.4))[2]
    whole = replace(cartesian_views(anatomy, spot, mesh.points)[0].shaped(), rulers="")
    if is_heart(anatomy):
        whole = axial(spot, mesh.points, HEART_MARGIN_MM).shaped()
    half_mm = min(ELEMENTS_ACROSS * spacing_mm, whole.size[0] / 2) / 2
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    inset = np.minimum(half_mm / 2 * (1 + anatomy.is_box), (high - low) / 2)
    spot[:2] = np.clip(spot, low + inset, high - inset)[:2]
    close = View.of("", spot, whole.right, whole.up, spot[None], half_mm)
    page, panels = lay_out([1, 1, 1], 3, False, anatomy.estimated)
    ink = "white" if anatomy.has_torso else theme.MUTED_COLOUR
    shown = (whole, None), (close, unfitted), (close, fitted)
    for axes, (view, result) in zip(panels, shown, strict=True):
        if anatomy.has_torso:
            draw_scan(axes, view, anatomy, brightness=0.75)
        if result:
            draw_elements(axes, view, result.isochrones.mesh, "#f4e6e0")
        wall = view.image(anatomy.myocardium(view.points()))
        if wall.min() < 0 < wall.max():
            axes.contour(
                *view.axes, wall, [0], colors=[ORGAN_STYLES["myocardium"][1]], linewidths=1.4
            )
        title = result.case.mesh.kind.title() if result else "The wall"
        theme.decorate_axes(axes, replace(view, title=title), ink)
    x, y = np.reshape(close.extent, (2, 2))
    panels[0].plot(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], color=ink, linewidth=1)
    return page.figure


def plot_isochrones(unfitted: Result, fitted: Result) -> Figure:
    """Plot the isochrones of both meshes on the left, and their difference on the right."""
    anatomy, times = fitted.anatomy, fitted.isochrones
    if anatomy.dim == 1:
        return _plot_cables(unfitted, fitted)
    cuts = isochrone_views(IsochroneMap("Activation", times.mesh, times.activation_ms), anatomy)[0][
        ::2
    ]
    aspects = [view.aspect for view in cuts for _ in range(2)]
    page, panels = lay_out(aspects, 2, bool(cuts[0].rulers), anatomy.estimated)
    levels = band_edges(times.activation_ms)
    gaps = np.nan_to_num(np.abs(_difference_ms(unfitted, fitted)))
    limit = max(float(np.quantile(gaps, 0.999)), 1e-3)
    for view, left, right in zip(cuts, panels[::2], panels[1::2], strict=True):
        points = view.points()
        wall = np.maximum(anatomy.myocardium(points), -1) - anatomy.is_box * view.pixel_mm
        maps = {}
        for side, result in zip(SIDES[::-1], (fitted, unfitted), strict=True):
            found, values = result.isochrones, np.full(len(points), np.nan)
            values[wall < 0] = found.mesh.interpolation(points[wall < 0]) @ found.activation_ms
            maps[side] = view.image(values)
            _draw_contours(left, view, maps[side], levels, side)
        gap = maps["unfitted"] - maps["fitted"]
        scale = right.imshow(
            gap, "PuOr_r", vmin=-limit, vmax=limit, extent=view.extent, origin="lower"
        )
        distance = view.image(wall)
        left.contourf(*view.axes, distance, [-2 - view.pixel_mm, 0], colors=["#f1f2f4"], zorder=0)
        for axes in (left, right):
            if wall.min() < 0 < wall.max():
                axes.contour(*view.axes, distance, [0], colors=[theme.MUTED_COLOUR], linewidths=0.5)
            theme.decorate_axes(axes, view, theme.MUTED_COLOUR)
    bar = page.place(0.57 * WIDTH_IN, FOOTER_IN - 0.3, 0.35 * WIDTH_IN, 0.13)
    page.figure.colorbar(
        scale, cax=bar, orientation="horizontal", label=DIFFERENCE_LABEL, extend="both"
    )
    keys = page.place(0.05 * WIDTH_IN, 0.1, 0.4 * WIDTH_IN, FOOTER_IN - 0.2)
    keys.set_axis_off()
    keys.legend(
        handles=_legend_handles(), loc="center", ncols=2, frameon=False, title="Activation (ms)"
    )
    return page.figure


def plot_leads(unfitted: Ecg, fitted: Ecg) -> Figure:
    """Plot each lead of both ECGs and their difference, all to one scale."""
    names = list(fitted)[:MAX_LEADS]
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = NotebookFigure((WIDTH_IN, 0.8 + 2.1 * rows), DPI, layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for axes in panels.flat[len(names) :]:
        axes.set_visible(False)
    for axes, name in zip(panels.flat, names, strict=False):
        axes.plot(fitted.time_ms, unfitted[name] - fitted[name], color="#9aa1ad", linewidth=0.8)
        for side, ecg in (("fitted", fitted), ("unfitted", unfitted)):
            axes.plot(ecg.time_ms, ecg[name], **LINE_STYLES[side])
        axes.set_title(name, loc="left", fontsize=10, fontweight="bold", parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[:, 0]:
        axes.set_ylabel("mV")
    for axes in panels[-1]:
        axes.set_xlabel("Time (ms)")
    keys = [*_legend_handles(), Line2D([], [], color="#9aa1ad", label="Unfitted − fitted")]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_convergence(series: Mapping[str, Any]) -> Figure | None:
    """Plot each error of a series against the spacing. Return None if no error has an order."""
    titles = {
        "activation_rms_ms": ("Activation, rms (ms)", 1),
        "activation_max_ms": ("Activation, worst (ms)", 1),
        "ecg_relative_error": ("Leads (%)", 100),
    }
    orders = series.get("orders", {})
    shown = [key for key in titles if all(orders.get(side, {}).get(key) for side in SIDES)]
    if not shown:
        return None
    figure = NotebookFigure((WIDTH_IN, 3.6), DPI, layout="constrained")
    for axes, key in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        for side in SIDES:
            spacings, errors = np.array([[run["spacing_mm"], run[key]] for run in series[side]]).T
            label = f"{side.title()}, order {orders[side][key]:.1f}"
            axes.loglog(
                spacings, titles[key][1] * errors, marker="o", label=label, **LINE_STYLES[side]
            )
        axes.set(xlabel="Spacing (mm)", ylabel=titles[key][0])
        axes.set_xticks(spacings, [f"{h:g}" for h in spacings])
        axes.xaxis.set_minor_locator(NullLocator())
        low, high = axes.get_ylim()
        ticks = [n * 10.0**k for k in range(-6, 5) for n in (1, 2, 5) if low < n * 10.0**k < high]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.yaxis.set_minor_locator(NullLocator())
        axes.grid(alpha=0.3)
        axes.legend(frameon=False, fontsize=9)
    return figure


def _plot_cables(unfitted: Result, fitted: Result) -> Figure:
    figure = NotebookFigure((WIDTH_IN, 3.6), DPI, layout="constrained")
    left, right = figure.subplots(1, 2)
    for side, result in zip(SIDES[::-1], (fitted, unfitted), strict=True):
        x = result.isochrones.mesh.points[:, 0]
        left.plot(np.sort(x), result.isochrones.activation_ms[x.argsort()], **LINE_STYLES[side])
    x = fitted.isochrones.mesh.points[:, 0]
    right.plot(np.sort(x), _difference_ms(unfitted, fitted)[x.argsort()], color=theme.TEXT_COLOUR)
    left.set(xlabel="x (mm)", ylabel="Activation (ms)")
    right.set(xlabel="x (mm)", ylabel=DIFFERENCE_LABEL)
    left.legend(handles=_legend_handles(), frameon=False)
    return figure


def _draw_contours(axes: Axes, view: View, times_ms: Array, levels: Array, side: str) -> None:
    known = times_ms[np.isfinite(times_ms)]
    levels = levels[(known.min(initial=np.inf) < levels) & (levels < known.max(initial=-np.inf))]
    if levels.size:
        look: dict[str, Any] = {f"{name}s": [value] for name, value in LINE_STYLES[side].items()}
        lines = axes.contour(*view.axes, times_ms, levels, **look)
        if side == "fitted":
            label_contours(axes, lines, view, dark=True)


def _difference_ms(unfitted: Result, fitted: Result) -> Array:
    """Return the unfitted less the fitted activation time, at the fitted mesh's nodes."""
    ours, theirs = unfitted.isochrones, fitted.isochrones
    return ours.mesh.interpolation(theirs.mesh.points) @ ours.activation_ms - theirs.activation_ms


def _legend_handles() -> list[Line2D]:
    return [Line2D([], [], label=side.title(), **LINE_STYLES[side]) for side in SIDES]

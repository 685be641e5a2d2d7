"""The overview of a cohort: the spread of its ECGs, and the settings that move its measurements."""

import re
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from heartorso.ecg.leads import potentials_title
from heartorso.plots.ecg.sheet import STANDARD_LEADS
from heartorso.plots.style.picture import NotebookFigure, write_png
from heartorso.plots.style.theme import MUTED_COLOUR, TEXT_COLOUR
from heartorso.runtime.arrays import Array
from heartorso.workflows.cohort.output.record import Row, Samples
from heartorso.workflows.cohort.output.sensitivity import explained

OVERVIEW = "overview.png"
MAX_TRACES, MAX_FACTORS, MAX_CLASSES, MAX_TICKS = 300, 5, 8, 20
MEASURES = {
    "qrs_ms": "QRS (ms)",
    "qt_ms": "QT (ms)",
    "qrs_axis_deg": "QRS axis (°)",
    "activation_max_ms": "Last activation (ms)",
    "apd_max_ms": "Longest APD (ms)",
}
"""The axis label of each measurement. The first three that any member has are plotted."""
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#7b3294", "#e69f00", "#56b4e9", "#cc79a7", "#8c6d1f")
GRID_COLOUR = "#f3c9c9"
WIDTH_IN, ROW_IN, HEAD_IN = 14.0, 1.9, 0.8


def write_overview(
    rows: Sequence[Row],
    parameters: Sequence[str],
    samples_of: Samples,
    time_ms: Array,
    leads: Sequence[str],
    folder: Path,
) -> None:
    """Write overview.png into `folder`, from the rows and the ECGs."""
    done = [row for row in rows if row["status"] == "ok"]
    columns = [leads.index(name) for name in STANDARD_LEADS if name in leads]
    columns = columns or list(range(min(len(leads), 12)))
    leads = [leads[k] for k in columns]
    measures = [key for key in MEASURES if any(row.get(key) is not None for row in done)][:3]
    factors = _by_effect(done, [*parameters, "scan"], measures)[:MAX_FACTORS]
    heights = [HEAD_IN, ROW_IN * min(len(leads), 3) + 0.01, ROW_IN * len(measures) + 0.01]
    figure = NotebookFigure((WIDTH_IN, sum(heights)), 110, layout="constrained")
    head, top, bottom = figure.subfigures(3, squeeze=False, height_ratios=heights).ravel()
    failed = f", {len(rows) - len(done):,} failed" * (len(done) < len(rows))
    title = f"{len(done):,} simulated member{'s' * (len(done) != 1)}{failed}"
    head.text(0.01, 0.6, title, size=16, weight="bold", color=TEXT_COLOUR)

    # The colours tell apart the few values of whichever parameter matters most.
    key = next((key for key in factors if len(_classes(done, key)) <= MAX_CLASSES), None)
    classes = _classes(done, key) if key else []
    colours = np.array([COLOURS[classes.index(row[key]) if key else 0] for row in done])
    if key:
        keys = [Line2D([], [], color=colour, linewidth=3) for colour in COLOURS[: len(classes)]]
        labels = [_label(value) for value in classes]
        legend = head.legend(keys, labels, title=key, loc="center right", ncols=8, frameon=False)
        for text in [*legend.get_texts(), legend.get_title()]:
            text.set_parse_math(False)
    if leads:
        # A flat model's skin potentials are never drawn among ECGs.
        dims = np.array([row.get("dim", 3) for row in done])
        dim = dims.max()
        # The sample is random, since every nth member could have the same value of a sweep.
        some = np.random.default_rng(0).permutation(np.flatnonzero(dims == dim))[:MAX_TRACES]
        mv = np.array([samples_of(done[k])[:, columns] for k in some])
        _draw_leads(top, time_ms, mv, leads, colours[some], ruled=dim == 3)
        note = f"{potentials_title(dim)}. " if dim < 3 else ""
        note += f"{len(some)} of them are drawn. " * (len(some) < len(done))
        note += "The median is black." * (not key and len(some) > 2)
        head.text(0.01, 0.2, note, size=10, color=MUTED_COLOUR)
    if measures:
        _draw_measures(bottom, done, measures, factors, colours)
    write_png(figure, folder / OVERVIEW)


def _draw_leads(
    page: Any, time_ms: Array, mv: Array, leads: Sequence[str], colours: Array, ruled: bool
) -> None:
    shape = min(len(leads), 3), -(-len(leads) // 3)
    panels = page.subplots(*shape, sharex=True, sharey=True, squeeze=False).T.ravel()
    alpha = float(np.clip(3 / np.sqrt(len(mv)), 0.15, 0.9))
    for axes, name, traces in zip(panels, leads, np.moveaxis(mv, 2, 0), strict=False):
        lines = [np.column_stack([time_ms, trace]) for trace in traces]
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.7, alpha=alpha))
        if len(set(colours)) == 1 and len(mv) > 2:
            with warnings.catch_warnings(action="ignore"):  # No member may reach the last times.
                axes.plot(time_ms, np.nanmedian(traces, axis=0), color=TEXT_COLOUR, linewidth=1.2)
        axes.set_title(name, loc="left", y=0.84, x=0.9 - 0.02 * len(name), parse_math=False)
        axes.autoscale()
        axes.margins(x=0)
        if ruled:
            axes.grid(color=GRID_COLOUR, linewidth=0.5)
        _simplify_axes(axes)
    for axes in panels[len(leads) :]:
        axes.set_axis_off()
    for axes in panels[: shape[0]]:
        axes.set_ylabel("mV")
    for axes in panels[shape[0] - 1 :: shape[0]]:
        axes.set_xlabel("ms")


def _draw_measures(
    page: Any, rows: Sequence[Row], measures: Sequence[str], factors: Sequence[str], colours: Array
) -> None:
    grid = page.subplots(len(measures), len(factors) + 1, sharex="col", sharey="row", squeeze=False)
    jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(rows))
    size = float(np.clip(2500 / len(rows), 2, 25))
    for (*panels, last), measure in zip(grid, measures, strict=True):
        y = _numbers(rows, measure)
        for axes, key in zip(panels, factors, strict=True):
            if _is_numeric(rows, key):
                x = _numbers(rows, key)
                axes.xaxis.set_major_locator(MaxNLocator(5))
            else:
                places = {value: k for k, value in enumerate(_classes(rows, key))}
                x = jitter + [places[row[key]] for row in rows]
                named = list(places) if len(places) <= MAX_TICKS else []
                axes.set_xticks(range(len(named)), map(_label, named), parse_math=False)
                turn_deg = 90 if len(named) > MAX_CLASSES else 30 * (len(named) > 3)
                axes.tick_params("x", labelrotation=turn_deg)
            axes.scatter(x, y, size, colours, alpha=0.7, linewidths=0)
        known = np.isfinite(y)
        edges = np.histogram_bin_edges(y[known], 20)
        present = list(dict.fromkeys(colours))
        parts = [y[known & (colours == colour)] for colour in present]
        last.hist(parts, edges, color=present, stacked=True, orientation="horizontal")
        last.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes, measure in zip(grid[:, 0], measures, strict=True):
        axes.set_ylabel(MEASURES[measure])
    for axes, name in zip(grid[-1], [*factors, "members"], strict=True):
        axes.set_xlabel(textwrap.fill(name, 36), parse_math=False, size=9)
    for axes in grid.flat:
        _simplify_axes(axes)


def _simplify_axes(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8, color=MUTED_COLOUR)


def _by_effect(rows: Sequence[Row], keys: Sequence[str], measures: Sequence[str]) -> list[str]:
    """Sort the keys that vary by the largest fraction of a measure's variance that each
    explains."""

    def effect(key: str) -> float:
        classes = _classes(rows, key)
        if _is_numeric(rows, key):
            classes.sort()
        max_bins = np.clip(len(rows) // 3, 2, MAX_CLASSES) if _is_numeric(rows, key) else len(rows)
        bins = min(len(classes), max_bins)
        places = {value: k * bins // len(classes) for k, value in enumerate(classes)}
        groups = np.array([places[row[key]] for row in rows])
        return max((explained(_numbers(rows, m), groups) for m in measures), default=0)

    return sorted((key for key in keys if len(_classes(rows, key)) > 1), key=effect, reverse=True)


def _classes(rows: Sequence[Row], key: str) -> list[Any]:
    """Return the distinct values of a column, in order of appearance."""
    return list(dict.fromkeys(row[key] for row in rows))


def _is_numeric(rows: Sequence[Row], key: str) -> bool:
    return all(type(row[key]) in (int, float) for row in rows)


def _numbers(rows: Sequence[Row], key: str) -> Array:
    return np.array([row.get(key) for row in rows], float)


def _label(value: Any) -> str:
    text = " ".join(re.sub(r'"\w+":|["{}\[\]]', "", str(value)).split())
    text = "default" if value is None else text
    return (text[:17] + "…" if len(text) > 18 else text) or "none"

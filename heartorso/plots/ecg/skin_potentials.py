"""Plots of the potentials at a flat model's electrodes, on plain axes since they are no ECG."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heartorso.ecg.signal import Ecg
from heartorso.plots.ecg.paper import name_traces
from heartorso.plots.style.page import DPI, WIDTH_IN, figure_of
from heartorso.plots.style.picture import NotebookFigure
from heartorso.plots.style.theme import MUTED_COLOUR, TEXT_COLOUR

MAX_PANELS, COLUMNS = 12, 3
ASPECT = 1.5
"""The width of the whole plot over its height."""

LEFT, BOTTOM, TOP, GAP = 0.08, 0.1, 0.07, 0.025
"""The margins around the panels and the gap between them, as fractions of the whole plot."""


def plot_skin_potentials(
    traces: Ecg,
    title: str,
    axes: Axes | None = None,
    overlay: Sequence[Ecg] = (),
    labels: Sequence[str] | None = None,
) -> Figure:
    """Plot the first twelve electrodes in panels of one scale, which fill `axes` if it is given.

    `labels` lists the name of `traces` first, and then that of each of `overlay`.
    """
    named = name_traces(traces, overlay, labels, "Run")
    if axes is None:
        axes = NotebookFigure((WIDTH_IN, WIDTH_IN / ASPECT), DPI).add_axes((0.01, 0, 0.98, 0.99))
    names = list(dict.fromkeys(name for each, *_ in named for name in each))
    if len(names) > MAX_PANELS:
        title += f"{', at ' if title else 'At '}{MAX_PANELS} of {len(names)} electrodes"
    axes.set_axis_off()
    axes.text(LEFT, 1, title, va="top", weight="bold", color=TEXT_COLOUR, transform=axes.transAxes)
    lines = {}
    for name, panel in zip(names, _panels(axes, min(len(names), MAX_PANELS)), strict=False):
        panel.axhline(0, color=MUTED_COLOUR, linewidth=0.5)
        for number, (each, _, colour) in enumerate(named):
            if name in each:
                [lines[number]] = panel.plot(each.time_ms, each[name], color=colour, linewidth=1.1)
        panel.set_title(name, loc="left", x=0.03, y=1, pad=-10, size=10, parse_math=False)
    if any(label for _, label, _ in named):
        shown = [lines[k] for k in sorted(lines)], [named[k][1] for k in sorted(lines)]
        legend = axes.legend(*shown, loc="upper right", ncols=3, frameon=False, borderaxespad=0)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure_of(axes)


def _panels(axes: Axes, count: int) -> list[Axes]:
    """Divide the axes into rows of panels that share their scales, with labels on the outside."""
    columns = min(count, COLUMNS)
    rows = -(-count // columns)
    width, height = (1 - LEFT) / columns, (1 - BOTTOM - TOP) / rows
    panels: list[Axes] = []
    for number in range(count):
        row, column = divmod(number, columns)
        box = LEFT + column * width, 1 - TOP - (row + 1) * height, width - GAP, height - GAP
        first, lowest = panels[0] if panels else None, number + columns >= count
        panel = axes.inset_axes(box, sharex=first, sharey=first)
        panel.set(xlabel="Time (ms)" * lowest, ylabel="mV" * (column == 0), xmargin=0, ymargin=0.12)
        panel.tick_params(labelsize=8, labelbottom=lowest, labelleft=column == 0)
        panel.spines[["top", "right"]].set_visible(False)
        panels.append(panel)
    return panels

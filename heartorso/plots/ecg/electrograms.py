"""Plots of unipolar electrograms, each on a separate scale."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heartorso.ecg.signal import Ecg
from heartorso.plots.style.page import DPI, WIDTH_IN, AxesLike, axes_list, figure_of
from heartorso.plots.style.picture import NotebookFigure
from heartorso.plots.style.theme import MUTED_COLOUR, TEXT_COLOUR

MAX_TRACES = 12
ROW_IN, BOTTOM_IN, TOP_IN = 1.25, 0.6, 0.35


def plot_electrograms(electrograms: Ecg, axes: AxesLike = None) -> Figure:
    """Plot the first twelve electrograms, or as many as there are given axes."""
    names = list(electrograms)
    if axes is None:
        rows = min(len(names), MAX_TRACES)
        height = BOTTOM_IN + TOP_IN + ROW_IN * rows
        figure = NotebookFigure((WIDTH_IN, height), DPI)
        figure.subplots_adjust(0.08, BOTTOM_IN / height, 0.98, 1 - TOP_IN / height, hspace=0.35)
        axes = axes_list(figure.subplots(rows))
    draw_traces(axes_list(axes), electrograms, names)
    return figure_of(axes)


def draw_traces(panels: Sequence[Axes], traces: Ecg, names: Sequence[str]) -> None:
    """Draw one named trace in each panel, with the time axis under the last."""
    for panel, name in zip(panels, names, strict=False):
        panel.axhline(0, color=MUTED_COLOUR, linewidth=0.5)
        panel.plot(traces.time_ms, traces[name], color=TEXT_COLOUR, linewidth=1.1)
        panel.set_title(name, loc="left", fontsize=10, color=TEXT_COLOUR, pad=2, parse_math=False)
        panel.set(ylabel="mV", xlim=(traces.time_ms[0], max(traces.time_ms[-1], 1)))
        panel.tick_params(labelsize=8, labelbottom=panel is panels[-1])
        panel.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("Time (ms)")

"""The plot of the vectorcardiogram: one beat's loops in three planes."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from heartorso.ecg.measurements import measure_ecg
from heartorso.ecg.signal import Ecg
from heartorso.ecg.strips import MEASURED_MS
from heartorso.ecg.vcg import vectorcardiogram
from heartorso.plots.style.page import DPI, WIDTH_IN
from heartorso.plots.style.picture import NotebookFigure
from heartorso.plots.style.theme import MUTED_COLOUR, TEXT_COLOUR
from heartorso.runtime.arrays import Array

LOOP_COLOURS = {"QRS": TEXT_COLOUR, "ST and T": "#d55e00", "Whole trace": MUTED_COLOUR}
DOT_MS, MAX_ARROWS = 10, 3


class Plane(NamedTuple):
    """One projection of the vectorcardiogram, with the leads on its two axes."""

    title: str
    across: str
    up: str
    sides: tuple[str, str, str, str]
    """The anatomical directions at the left, right, bottom and top of the panel."""


PLANES = (
    Plane("Frontal, from the front", "X", "Y", ("Right", "Left", "Inferior", "Superior")),
    Plane("Horizontal, from above", "X", "Z", ("Right", "Left", "Anterior", "Posterior")),
    Plane("Sagittal, from the left", "Z", "Y", ("Anterior", "Posterior", "Inferior", "Superior")),
)


def plot_vcg(ecg: Ecg) -> Figure:
    """Plot the QRS and T loops of the first whole beat of a 12-lead ECG, all to one scale."""
    ecg = ecg.between(-np.inf, ecg.time_ms[0] + MEASURED_MS)
    vcg, measured = vectorcardiogram(ecg).resampled(1.0), measure_ecg(ecg)
    loops = _loops(vcg, measured["onset_ms"], measured["offset_ms"], measured["t_end_ms"])
    largest = max(np.abs(np.nan_to_num(loop.samples)).max() for loop in loops.values())
    limit = 1.15 * largest or 1.0
    figure = NotebookFigure((WIDTH_IN, 3.85), DPI)
    for k, plane in enumerate(PLANES):
        axes = figure.add_axes((0.062 + k * 0.33, 0.21, 0.27, 0.27 * WIDTH_IN / 3.85))
        _decorate(axes, plane, limit)
        for name, loop in loops.items():
            _draw_loop(axes, loop.only([plane.across, plane.up]).samples, LOOP_COLOURS[name], limit)
    handles = [Line2D([], [], color=LOOP_COLOURS[name], label=name) for name in loops]
    handles.append(
        Line2D([], [], color=TEXT_COLOUR, marker=".", linestyle="", label=f"Every {DOT_MS} ms")
    )
    figure.legend(handles=handles, loc="lower left", ncols=3, frameon=False, fontsize=9)
    notes = ["From the 12 leads (Kors et al. 1990)"]
    if measured["qrs_t_angle_deg"] is not None:
        notes.insert(0, f"Spatial QRS-T angle {measured['qrs_t_angle_deg']:.0f}°")
    figure.text(0.99, 0.04, "     ".join(notes), ha="right", fontsize=9, color=TEXT_COLOUR)
    return figure


def _loops(
    vcg: Ecg, onset: float | None, offset: float | None, end: float | None
) -> dict[str, Ecg]:
    """Split the beat into loops that start from its level at onset. A T wave with no end is
    omitted.
    """
    if onset is None or offset is None:
        return {"Whole trace": vcg}
    origin = np.abs(vcg.time_ms - onset).argmin()
    vcg = Ecg(vcg.time_ms, {name: lead - lead[origin] for name, lead in vcg.items()})
    loops = {"QRS": vcg.between(onset, offset)}
    return loops if end is None else loops | {"ST and T": vcg.between(offset, end)}


def _decorate(axes: Axes, plane: Plane, limit: float) -> None:
    """Set a panel's limits and labels. Y points to the feet, so it increases down the page."""
    bottom = limit if plane.up == "Y" else -limit
    axes.set(xlim=(-limit, limit), ylim=(bottom, -bottom), aspect="equal")
    axes.set_title(plane.title, fontsize=10, color=TEXT_COLOUR, pad=4)
    for axis, name in ((axes.xaxis, plane.across), (axes.yaxis, plane.up)):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], symmetric=True))
        axis.set_label_text(f"{name} (mV)", fontsize=8, color=MUTED_COLOUR)
        axis.labelpad = 1
    axes.tick_params(labelsize=8, colors=MUTED_COLOUR)
    axes.spines[:].set_color("#d1d5db")
    for line in (axes.axhline, axes.axvline):
        line(0, color="#d1d5db", linewidth=0.8, zorder=0)
    places = (
        (0.02, 0.51, "left"),
        (0.98, 0.51, "right"),
        (0.51, 0.02, "left"),
        (0.51, 0.945, "left"),
    )
    for side, (x, y, align) in zip(plane.sides, places, strict=True):
        axes.text(x, y, side, transform=axes.transAxes, ha=align, fontsize=8, color=MUTED_COLOUR)


def _draw_loop(axes: Axes, points: Array, colour: str, limit: float) -> None:
    """Draw a loop with evenly spaced arrows, as many as it has room for."""
    axes.plot(*points.T, color=colour, linewidth=1.2, marker=".", markersize=4, markevery=DOT_MS)
    along = np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))
    if not len(along) or not along[-1] > 0.1 * limit:
        return
    arrows = min(int(2 * along[-1] / limit) + 1, MAX_ARROWS)
    head = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
    for k in np.searchsorted(along, along[-1] * (np.arange(arrows) + 0.3) / arrows):
        axes.annotate("", points[k + 1], points[k], arrowprops=head | {"mutation_scale": 14})

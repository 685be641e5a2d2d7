"""The leads on ECG paper. One unit of the axes is one millimetre of paper."""

from dataclasses import dataclass
from itertools import count

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heartorso.export.figures.page import figure_of, inches
from heartorso.export.figures.style import INK
from heartorso.geometry import Anatomy
from heartorso.probes import Ecg

MM_PER_MS = 0.025
MM_PER_MV = 10.0
SQUARE_MM = 5
ROWS = 3
ONE_ROW = 6
"""So few leads, as a slice has, stand side by side."""
MOST_LEADS = 24
"""The paper shows this many. ecg.csv has them all."""
TALLEST_ROW_MM = 60
"""Beyond this the gain is halved, as on a recorder, and the paper says so."""
NARROWEST_MM, WIDEST_MM = 60, 270
PULSE_MM, NAME_MM = 10, 5
"""The room for the calibration pulse, 1 mV for 200 ms, and for a name before each trace."""
PAPER, FINE_LINE, BOLD_LINE = "#fffaf8", "#f8dcd8", "#eeaaa4"


@dataclass(frozen=True)
class Sheet:
    """Where each lead goes: in columns of three, with every baseline and start on a bold line."""

    rows: list[list[str]]
    baselines_mm: list[float]
    column_mm: float
    mm_per_mv: float
    size_mm: tuple[float, float]

    @classmethod
    def of(cls, ecg: Ecg) -> "Sheet":
        names = list(ecg)[:MOST_LEADS]
        column = _squares(np.ptp(ecg.time_ms) * MM_PER_MS + NAME_MM + 1)
        wanted = len(names) if len(names) <= ONE_ROW else np.ceil(len(names) / ROWS)
        columns = int(np.clip(WIDEST_MM // column, 1, wanted))
        depth = int(np.ceil(len(names) / columns))
        rows = [names[row::depth] for row in range(depth)]
        traces = [np.nan_to_num([ecg[name] for name in row], posinf=0, neginf=0) for row in rows]
        gains = (MM_PER_MV / 2**halvings for halvings in count())
        gain = next(g for g in gains if g * max(map(np.ptp, traces)) <= TALLEST_ROW_MM)
        baselines: list[float] = []
        height = float(SQUARE_MM)
        for trace in reversed(traces):
            baselines.insert(0, height + _squares(max(-gain * trace.min(), 1)))
            height = baselines[0] + _squares(max(gain * trace.max(), MM_PER_MV) + 2)
        return cls(
            rows, baselines, column, gain, (max(PULSE_MM + columns * column, NARROWEST_MM), height)
        )


def plot_ecg(ecg: Ecg, anatomy: Anatomy | None = None, axes: Axes | None = None) -> Figure:
    """At 25 mm/s and 10 mm/mV. A new figure has the paper's true size."""
    sheet = Sheet.of(ecg)
    width, height = sheet.size_mm
    if axes is None:
        dpi = min(360, 25.4 * 6000 / max(width, height))
        axes = Figure((width / 25.4, height / 25.4), dpi).add_axes((0, 0, 1, 1))
    axes.set(xlim=(0, width), ylim=(0, height), aspect="equal", xticks=[], yticks=[])
    axes.set_facecolor(PAPER)
    axes.spines[:].set_visible(False)
    # Lines and letters keep their size on the paper, however large the paper is drawn.
    pen = 72 * np.min(inches(axes) / sheet.size_mm)
    for step, colour, line in ((1, FINE_LINE, 0.08), (SQUARE_MM, BOLD_LINE, 0.14)):
        axes.vlines(np.arange(0, width + 1, step), 0, height, colour, linewidth=line * pen)
        axes.hlines(np.arange(0, height + 1, step), 0, width, colour, linewidth=line * pen)

    x = (ecg.time_ms - ecg.time_ms[0]) * MM_PER_MS
    for row, baseline in zip(sheet.rows, sheet.baselines_mm, strict=True):
        pulse = baseline + sheet.mm_per_mv * np.array([0, 0, 1, 1, 0, 0])
        axes.plot([1, 2, 2, 7, 7, 8], pulse, color=INK, linewidth=0.22 * pen)
        for column, name in enumerate(row):
            start = PULSE_MM + NAME_MM + column * sheet.column_mm
            axes.plot(start + x, baseline + sheet.mm_per_mv * ecg[name], INK, linewidth=0.26 * pen)
            label = axes.text(
                start - NAME_MM - 0.7, baseline + 2, name, color=INK, parse_math=False
            )
            label.set(fontsize=2.6 * pen, fontweight="bold", clip_on=True)
    axes.text(1, 1, _legend(ecg, sheet, anatomy), color=INK, fontsize=2.2 * pen, va="bottom")
    return figure_of(axes)


def _legend(ecg: Ecg, sheet: Sheet, anatomy: Anatomy | None) -> str:
    """The scales, and whatever a reader who sees only this paper must know."""
    notes = [f"{1000 * MM_PER_MS:g} mm/s", f"{sheet.mm_per_mv:g} mm/mV"]
    if anatomy and anatomy.dim < 3:
        notes.append(f"{anatomy.dim}D model")
    if anatomy and anatomy.estimated:
        notes.append("wall estimated")
    if len(ecg) > MOST_LEADS:
        notes.append(f"first {MOST_LEADS} of {len(ecg)} leads")
    return "   ".join(notes)


def _squares(mm: float) -> float:
    return float(SQUARE_MM * np.ceil(mm / SQUARE_MM))

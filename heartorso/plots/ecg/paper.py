"""Plots of the leads on ECG paper."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, cycle, repeat
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heartorso.ecg.error_bars import LEVEL, ErrorBars
from heartorso.ecg.measurements import format_measurements, measure_ecg, without_assumed_qtc
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.geometry import Anatomy
from heartorso.plots.ecg.paper_axes import FONT_MM, PaperAxes, shortened, width_mm
from heartorso.plots.ecg.sheet import (
    MM_PER_MS,
    NAME_MM,
    OVERHANG_MS,
    SPIKE_MM,
    Row,
    Sheet,
    paginate,
    span_ms,
)
from heartorso.plots.style.page import figure_of
from heartorso.plots.style.picture import NotebookFigure
from heartorso.plots.style.theme import TEXT_COLOUR
from heartorso.runtime.arrays import Array

OVERLAY_COLOURS = ("#0072b2", "#009e73", "#d55e00", "#7b3294", "#8c6d1f")
BAND_COLOUR = "#3d8fd1"
A4_MM = np.array([297.0, 210.0])
DPI, MAX_PIXELS = 300, 2600
LINE_MM = 5.0
"""The height of a line of the header."""

MIN_LABEL_MM = 20.0
"""A label keeps this width, even on a sheet that is too narrow for its measurements."""

Measurements = Mapping[str, Any]


class Tracing(NamedTuple):
    """One ECG on a sheet, with its colour, and its label and measurements for the header."""

    ecg: Ecg
    colour: str
    label: str
    measurements: str
    band: tuple[Ecg, ...] = ()
    """The lower and the upper edge of the band around the leads, if they have one."""


def plot_ecg(
    ecg: Ecg,
    anatomy: Anatomy | None = None,
    axes: Axes | None = None,
    overlay: Sequence[Ecg] = (),
    labels: Sequence[str] | None = None,
    *,
    measured: Sequence[Measurements | None] = (),
    bars: ErrorBars | None = None,
) -> Figure:
    """Plot the leads at 25 mm/s and 10 mm/mV, below their measurements.

    A new figure has the paper's true size. `labels` and `measured` list the ECG first and then each
    of `overlay`. An ECG whose measurements are not given is measured here. `bars` are the
    first ECG's.
    """
    tracings = _tracings(ecg, overlay, labels, measured)
    if bars:
        tracings[0] = tracings[0]._replace(band=(bars.low, bars.high))
    ecgs = [tracing.ecg for tracing in tracings]
    sheet = Sheet.page(ecgs, paginate(ecgs)[0]).around(*ecgs, *tracings[0].band)
    if axes is None:
        size = _size_mm(sheet, tracings) / 25.4
        axes = NotebookFigure(tuple(size), min(DPI, MAX_PIXELS / size.max())).add_axes((0, 0, 1, 1))
    _draw(axes, sheet, tracings, anatomy)
    return figure_of(axes)


def print_ecg(
    ecg: Ecg, anatomy: Anatomy | None, measured: Measurements | None, label: str = ""
) -> Iterator[Figure]:
    """Yield as many A4 pages as it takes to show every lead at true size."""
    tracings = _tracings(ecg, (), [label], [measured])
    for names in paginate([ecg]):
        sheet = Sheet.page([ecg], names)
        fraction = _size_mm(sheet, tracings) / A4_MM
        axes = NotebookFigure(tuple(A4_MM / 25.4)).add_axes((*(1 - fraction) / 2, *fraction))
        _draw(axes, sheet, tracings, anatomy)
        yield figure_of(axes)


def name_traces(
    ecg: Ecg, overlay: Sequence[Ecg], labels: Sequence[str] | None, noun: str = "ECG"
) -> list[tuple[Ecg, str, str]]:
    """Give the leads of each run a label and a colour. Default labels number the `noun`."""
    ecgs = [ecg, *([overlay] if isinstance(overlay, Ecg) else overlay)]
    if not all(isinstance(each, Ecg) and each for each in ecgs):
        raise InputError("Only an ECG with leads can be drawn. Give each result's ecg.")
    if labels is None:
        labels = [f"{noun} {k + 1}" for k in range(len(ecgs))] if len(ecgs) > 1 else [""]
    if isinstance(labels, str) or len(labels) != len(ecgs):
        raise InputError(f"labels must be a list of {len(ecgs)}: one name for each ECG, in order.")
    return list(zip(ecgs, labels, chain([TEXT_COLOUR], cycle(OVERLAY_COLOURS)), strict=False))


def _tracings(
    ecg: Ecg,
    overlay: Sequence[Ecg],
    labels: Sequence[str] | None,
    measured: Sequence[Measurements | None],
) -> list[Tracing]:
    tracings, known = [], chain(measured, repeat(None))
    for (each, label, colour), given in zip(name_traces(ecg, overlay, labels), known, strict=False):
        words = format_measurements(without_assumed_qtc(given or _measure(each)))
        tracings.append(Tracing(each, colour, " ".join(label.splitlines()), "   ".join(words)))
    return tracings


def _measure(ecg: Ecg) -> Measurements:
    try:
        return measure_ecg(ecg)
    except InputError:
        return {}


def _size_mm(sheet: Sheet, tracings: list[Tracing]) -> Array:
    return np.add(sheet.size_mm, (0, LINE_MM * len(tracings)))


def _draw(axes: Axes, sheet: Sheet, tracings: list[Tracing], anatomy: Anatomy | None) -> None:
    size = _size_mm(sheet, tracings)
    paper = PaperAxes.on(axes, size)
    paper.draw_grid(*sheet.size_mm)
    for row, baseline in zip(sheet.rows, sheet.baselines_mm, strict=True):
        paper.line([1, 2, 2, 7, 7, 8], baseline + sheet.mm_per_mv * np.array([0, 0, 1, 1, 0, 0]))
        _draw_row(paper, sheet, row, baseline, tracings)
    for k, tracing in enumerate(tracings):
        header = _header(tracing, size[0] - 2)
        paper.write(1, size[1] - LINE_MM * (k + 0.7), header, size[0] - 2, tracing.colour)
    paper.write(1, 1.5, "   ".join(_notes(sheet, tracings, anatomy)), size[0] - 2)


def _header(tracing: Tracing, max_mm: float) -> str:
    """Join a label and the measurements. A long label gives way, so that no number is cut."""
    if not tracing.label:
        return tracing.measurements
    room_mm = max(0.9 * (max_mm - width_mm(f":   {tracing.measurements}")), MIN_LABEL_MM)
    return f"{shortened(tracing.label, room_mm)}:   {tracing.measurements}".rstrip()


def _draw_row(
    paper: PaperAxes, sheet: Sheet, row: Row, baseline: float, tracings: list[Tracing]
) -> None:
    """Draw each lead after its name, or under it if the name is long or a trace is in its way."""
    for name, left, start, end in row:
        follows, height = start > row[0].start_ms, NAME_MM + 1.0
        above = follows or len(name) > len("aVR")
        if band := [
            edge.only([name]).between(start, end) for edge in tracings[0].band if name in edge
        ]:
            low, high = (baseline + sheet.mm_per_mv * edge[name] for edge in band)
            x = left + (band[0].time_ms - start) * MM_PER_MS
            paper.axes.fill_between(x, low, high, color=BAND_COLOUR, alpha=0.3, lw=0, zorder=2)
        for ecg, colour, *_ in tracings[::-1]:
            if name in ecg:
                part = ecg.only([name]).between(start, end)
                x, y = (part.time_ms - start) * MM_PER_MS, sheet.mm_per_mv * part[name]
                paper.line(left + x, baseline + y, colour)
                _mark_spikes(paper, part, left - start * MM_PER_MS, baseline, colour)
                under = y[np.isfinite(y) & (x < FONT_MM * len(name))]
                height = max(height, under.max(initial=0) + 0.5) if above else height
        if follows:
            paper.axes.vlines(
                left, baseline - 2, baseline + 2, TEXT_COLOUR, lw=0.24 * paper.points_per_mm
            )
        x_name = left + 0.5 if follows else left - NAME_MM - 0.7
        paper.write(x_name, baseline + height, name, sheet.column_mm - 1, bold=True)


def _mark_spikes(paper: PaperAxes, ecg: Ecg, zero_mm: float, baseline: float, colour: str) -> None:
    """Draw a pacemaker's pulses, which are too brief for the samples, as a recorder adds them."""
    if ecg.annotations and (times_ms := [spike.time_ms for spike in ecg.annotations.spikes]):
        x, (low, high) = zero_mm + MM_PER_MS * np.array(times_ms), np.add(baseline, SPIKE_MM)
        paper.axes.vlines(x, low, high, colour, lw=0.2 * paper.points_per_mm)


def _notes(sheet: Sheet, tracings: list[Tracing], anatomy: Anatomy | None) -> list[str]:
    """List the scales, and whatever a reader who sees only this sheet must know."""
    notes = [f"{1000 * MM_PER_MS:g} mm/s", f"{sheet.mm_per_mv:g} mm/mV"]
    if anatomy:
        notes.append("simulated")
    if any(each.ecg.annotations and each.ecg.annotations.spikes for each in tracings):
        notes.append("pacing spikes marked")
    if anatomy and anatomy.estimated:
        notes.append("wall estimated")
    if tracings[0].band:
        notes.append(f"{100 * LEVEL:g} % band")
    ecgs, segments = [tracing.ecg for tracing in tracings], list(chain(*sheet.rows))
    shown, leads = len({segment.name for segment in segments}), sum(map(len, paginate(ecgs)))
    if shown < leads:
        notes.append(f"{shown} of {leads} leads")
    (start, end), last = span_ms(ecgs), max(segment.end_ms for segment in segments)
    if last < end - OVERHANG_MS:
        notes.append(f"first {(last - start) / 1000:g} of {(end - start) / 1000:g} s")
    return notes

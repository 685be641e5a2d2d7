"""The leads as polylines on ECG paper, which templates/paper.svg.j2 draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from heartorso.ecg.error_bars import ErrorBars
from heartorso.ecg.leads import potentials_title
from heartorso.ecg.signal import Ecg
from heartorso.plots.ecg.sheet import MM_PER_MS, RHYTHM_LEAD, SQUARE_MM, Sheet
from heartorso.runtime.arrays import Array

WIDE_MM = 150
"""A wider sheet leaves no room for a table beside it."""

MAX_BINS = 2500
"""A long trace is reduced to the lowest and the highest sample in each of this many bins."""

FIDUCIALS = {
    "p_onset_ms": ("P onset", "#0072b2"),
    "onset_ms": ("QRS onset", "#009e73"),
    "offset_ms": ("J point", "#d55e00"),
    "t_end_ms": ("T end", "#7b3294"),
}


class SvgLead(NamedTuple):
    """One lead's position on the paper, and its polylines."""

    name: str
    x_mm: float
    y_mm: float
    """The distance of the baseline from the top of the paper."""
    band_mm: tuple[float, float]
    """The top and bottom of the lead's row, relative to the baseline."""
    traces: list[str]
    """The SVG points of each ECG, in milliseconds and microvolts, with y downwards."""
    error_band: str = ""
    """The SVG points of the outline of the band around the lead, if it has one."""


class Fiducial(NamedTuple):
    """One kind of wave boundary, which is marked on every lead in every beat that shows it."""

    name: str
    colour: str
    times_ms: list[float]


def fiducials(summary: Mapping[str, Any]) -> list[Fiducial]:
    """List the measured P onsets, QRS onsets, J points and T ends of a result's ECG."""
    beats = (summary.get("ecg") or {}).get("beats") or ()
    found = (
        Fiducial(name, colour, [beat[key] for beat in beats if beat.get(key) is not None])
        for key, (name, colour) in FIDUCIALS.items()
    )
    return [mark for mark in found if mark.times_ms]


@dataclass(frozen=True)
class SvgPaper:
    """A sheet of ECG paper with its leads, or a plain sheet, as the SVG template needs it."""

    sheet: Sheet
    leads: list[SvgLead]
    labels: list[str]
    """The names of the ECGs, which are shown if there are several."""
    start_ms: float
    end_ms: float
    note: str
    opening: tuple[str, float]
    """The lead and the time to show first. For two ECGs, that is where they differ most."""
    dim: int
    """The number of dimensions of the model that gave the leads."""
    mm_per_ms: float = MM_PER_MS
    flags: Mapping[str, str] = field(default_factory=dict)
    """A word to write over some of the leads, which are then shaded."""

    @property
    def is_ecg(self) -> bool:
        """Whether the leads are an ECG. A flat model's have no grid and no calibration pulse."""
        return self.dim == 3

    @property
    def title(self) -> str:
        """The heading of the sheet."""
        return "ECG" if self.is_ecg else potentials_title(self.dim)

    @property
    def is_wide(self) -> bool:
        """Whether the sheet is too wide for a table beside it."""
        return self.sheet.size_mm[0] > WIDE_MM

    @classmethod
    def of(cls, ecgs: Mapping[str, Ecg], dim: int = 3, bars: ErrorBars | None = None) -> "SvgPaper":
        """Overlay ECGs that have the same leads and times, given by label."""
        first = next(iter(ecgs.values()))
        band = (bars.low, bars.high) if bars else ()
        sheet, leads = Sheet.of(*ecgs.values()).around(*ecgs.values(), *band), {}
        height = sheet.size_mm[1]
        baselines = height - np.array(sheet.baselines_mm)
        edges = [0, *(baselines[:-1] + baselines[1:]) / 2, height]
        for row, (segments, y) in enumerate(zip(sheet.rows, baselines, strict=True)):
            for name, x, *_ in segments:
                traces = [_polyline(ecg.time_ms, ecg[name]) for ecg in ecgs.values()]
                leads[name] = SvgLead(
                    name, x, y, (edges[row] - y, edges[row + 1] - y), traces, _outline(bars, name)
                )
        note = (
            f"{1000 * MM_PER_MS:g} mm/s and {sheet.mm_per_mv:g} mm/mV: a large square is "
            f"{SQUARE_MM / MM_PER_MS:g} ms by {SQUARE_MM / sheet.mm_per_mv:g} mV."
        )
        if dim < 3:
            note = f"The bars are {SQUARE_MM / MM_PER_MS:g} ms long and 1 mV high."
        if len(leads) < len(first):
            note += f" These are the first {len(leads)} of {len(first)} leads; ecg.csv has all."
        ordered = [leads[name] for name in first if name in leads]
        opening = _opening([ecg.only(leads) for ecg in ecgs.values()])
        start_ms, end_ms = first.time_ms[[0, -1]].tolist()
        return cls(sheet, ordered, list(ecgs), start_ms, end_ms, note, opening, dim)


def _opening(ecgs: list[Ecg]) -> tuple[str, float]:
    first, names = ecgs[0], list(ecgs[0])
    if len(ecgs) == 1:
        return RHYTHM_LEAD if RHYTHM_LEAD in first else names[0], 0.0
    gaps = np.nan_to_num(np.abs(first.samples - ecgs[-1].samples))
    sample, lead = np.unravel_index(gaps.argmax(), gaps.shape)
    return names[lead], float(first.time_ms[sample])


def _outline(bars: ErrorBars | None, name: str) -> str:
    if not bars:
        return ""
    low, high = (_polyline(edge.time_ms, edge[name]).split() for edge in (bars.low, bars.high))
    return " ".join(low + high[::-1])


def _polyline(time_ms: Array, lead_mv: Array) -> str:
    """Format a lead as SVG points, keeping the extremes of a long one and leaving out NaN."""
    time_ms, lead_mv = time_ms[~np.isnan(lead_mv)], lead_mv[~np.isnan(lead_mv)]
    microvolts = np.rint(-1000 * np.nan_to_num(lead_mv, posinf=0, neginf=0).clip(-1e9, 1e9))
    kept = np.arange(len(time_ms))
    if len(kept) > 2 * MAX_BINS:
        length = -(-len(kept) // MAX_BINS)
        bins = np.pad(microvolts, (0, -len(kept) % length), "edge").reshape(-1, length)
        extremes = np.array([bins.argmin(axis=1), bins.argmax(axis=1)])
        kept = np.union1d(extremes + kept[::length], kept[[0, -1]])
    pairs = zip(time_ms[kept].tolist(), microvolts[kept].astype(int).tolist(), strict=True)
    return " ".join(f"{time:.8g},{value}" for time, value in pairs)

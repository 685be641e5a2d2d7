"""The leads as lines on ECG paper, for templates/paper.svg.j2 to draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heartorso.arrays import Array
from heartorso.export.figures.ecg import MM_PER_MS, NAME_MM, PULSE_MM, SQUARE_MM, Sheet
from heartorso.probes import Ecg

MOST_PAIRS = 2500
"""A longer trace keeps the lowest and the highest sample of each of so many stretches."""


class Lead(NamedTuple):
    name: str
    x_mm: float
    y_mm: float
    """Of the baseline, from the top of the paper."""
    band_mm: tuple[float, float]
    """The top and bottom of its row, from the baseline."""
    traces: list[str]
    """One for each ECG: milliseconds and microvolts, downwards."""


@dataclass(frozen=True)
class Paper:
    sheet: Sheet
    leads: list[Lead]
    labels: list[str]
    """Of the ECGs, if there are several."""
    end_ms: float
    note: str
    mm_per_ms: float = MM_PER_MS

    @classmethod
    def of(cls, ecgs: Mapping[str, Ecg]) -> "Paper":
        """ECGs of the same leads, one over another. The first lays out the paper."""
        first = next(iter(ecgs.values()))
        sheet, leads = Sheet.of(first), {}
        height = sheet.size_mm[1]
        baselines = height - np.array(sheet.baselines_mm)
        edges = [0, *(baselines[:-1] + baselines[1:]) / 2, height]
        for row, (names, y) in enumerate(zip(sheet.rows, baselines, strict=True)):
            for column, name in enumerate(names):
                traces = [_trace(ecg.time_ms, ecg[name]) for ecg in ecgs.values()]
                x = PULSE_MM + NAME_MM + column * sheet.column_mm
                leads[name] = Lead(name, x, y, (edges[row] - y, edges[row + 1] - y), traces)
        note = (
            f"{1000 * MM_PER_MS:g} mm/s and {sheet.mm_per_mv:g} mm/mV: a large square is "
            f"{SQUARE_MM / MM_PER_MS:g} ms by {SQUARE_MM / sheet.mm_per_mv:g} mV."
        )
        if len(leads) < len(first):
            note += f" These are the first {len(leads)} of {len(first)} leads; ecg.csv has all."
        ordered = [leads[name] for name in first if name in leads]
        return cls(sheet, ordered, list(ecgs), float(first.time_ms[-1]), note)


def _trace(time_ms: Array, lead_mv: Array) -> str:
    microvolts = np.rint(-1000 * np.nan_to_num(lead_mv, posinf=0, neginf=0).clip(-1e9, 1e9))
    kept = np.arange(len(time_ms))
    if len(kept) > 2 * MOST_PAIRS:
        length = -(-len(kept) // MOST_PAIRS)
        stretches = np.pad(microvolts, (0, -len(kept) % length), "edge").reshape(-1, length)
        extremes = np.array([stretches.argmin(axis=1), stretches.argmax(axis=1)])
        kept = np.union1d(extremes + kept[::length], kept[[0, -1]])
    pairs = zip(time_ms[kept].tolist(), microvolts[kept].astype(int).tolist(), strict=True)
    return " ".join(f"{time:.8g},{value}" for time, value in pairs)

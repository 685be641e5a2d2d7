"""The layout of leads on a sheet of ECG paper, in millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from heartorso.ecg.leads import LIMB_LEADS
from heartorso.ecg.signal import Ecg
from heartorso.geometry import CHEST_ELECTRODES
from heartorso.runtime.arrays import Array

MM_PER_MS = 0.025
MM_PER_MV = 10.0
SQUARE_MM = 5
STANDARD_LEADS = [*LIMB_LEADS, *CHEST_ELECTRODES]
ROWS, MAX_ROWS, MAX_LEADS = 3, 6, 24
MAX_ROW_MM, MAX_HEIGHT_MM = 60, 185
"""If a row or the sheet is taller, the gain is halved, as on a recorder, and the sheet says so."""
MIN_WIDTH_MM, MAX_WIDTH_MM = 120, 270
"""The limits on the total width of the columns."""
PULSE_MM, NAME_MM = 10, 5
"""The room for the calibration pulse, 1 mV for 200 ms, and for a name before each trace."""
SPIKE_MM = -1.5, 5.0
"""The ends of the mark of a pacing spike, from the baseline."""
STRIP_MS, MAX_STRIPS, RHYTHM_LEAD = 10_000, 3, "II"
OVERHANG_MS = 700
"""So much may be left off after the last rhythm strip, as is the time before the first QRS."""


class LeadSegment(NamedTuple):
    """The time interval of one lead that is drawn at one place on the sheet."""

    name: str
    left_mm: float
    start_ms: float
    end_ms: float


Row = list[LeadSegment]


@dataclass(frozen=True)
class Sheet:
    """The layout of one sheet: its rows of lead segments, its gain and its size."""

    rows: list[Row]
    baselines_mm: list[float]
    """The height of each row's baseline, which lies on a bold grid line."""
    column_mm: float
    mm_per_mv: float
    size_mm: tuple[float, float]

    @classmethod
    def of(cls, *ecgs: Ecg) -> "Sheet":
        """Lay out the first `MAX_LEADS` leads in full, on as much paper as that takes."""
        rows, column = _in_columns(_names(ecgs)[:MAX_LEADS], *span_ms(ecgs))
        width = max(PULSE_MM + len(rows[0]) * column, MIN_WIDTH_MM / 2)
        return cls._stacked(rows, column, width, ecgs, np.inf)

    @classmethod
    def page(cls, ecgs: Sequence[Ecg], names: list[str]) -> "Sheet":
        """Lay out one page of leads from `paginate`, so that it fits on A4."""
        start, end = span_ms(ecgs)
        if names == STANDARD_LEADS and 2 * _column_mm(end - start) > MAX_WIDTH_MM:
            rows, column = _with_rhythm_strips(start, end)
            width = _column_mm(min(end - start, STRIP_MS))
        else:
            rows, column = _in_columns(names, start, min(end, start + STRIP_MS), MIN_WIDTH_MM)
            width = len(rows[0]) * column
        return cls._stacked(rows, column, PULSE_MM + width, ecgs, MAX_HEIGHT_MM)

    def around(self, *ecgs: Ecg) -> "Sheet":
        """Space the rows for these traces, such as the edges of a band, at the same gain."""
        extremes = np.array([_extremes_mv(row, ecgs) for row in self.rows])
        baselines, height = _stack(self.mm_per_mv * extremes)
        return replace(self, baselines_mm=baselines, size_mm=(self.size_mm[0], height))

    @classmethod
    def _stacked(
        cls, rows: list[Row], column: float, width: float, ecgs: Sequence[Ecg], limit: float
    ) -> "Sheet":
        """Stack the rows at the highest gain that keeps the sheet's height within `limit`."""
        extremes = np.array([_extremes_mv(row, ecgs) for row in rows])
        for gain in (MM_PER_MV / 2**halvings for halvings in count()):
            baselines, height = _stack(gain * extremes)
            if gain * np.ptp(extremes, axis=1).max() <= MAX_ROW_MM and height <= limit:
                break
        return cls(rows, baselines, column, gain, (width, height))


def paginate(ecgs: Sequence[Ecg]) -> list[list[str]]:
    """Split the leads into pages. The standard twelve have the first page to themselves."""
    names = _names(ecgs)
    first = [STANDARD_LEADS] if set(STANDARD_LEADS) <= set(names) else []
    rest = [name for name in names if not (first and name in STANDARD_LEADS)]
    start, end = span_ms(ecgs)
    limit = min(MAX_ROWS * max(int(MAX_WIDTH_MM // _column_mm(end - start)), 1), MAX_LEADS)
    return first + [rest[k : k + limit] for k in range(0, len(rest), limit)]


def span_ms(ecgs: Sequence[Ecg]) -> tuple[float, float]:
    """Return the earliest and the latest time of several ECGs."""
    return min(ecg.time_ms[0] for ecg in ecgs), max(ecg.time_ms[-1] for ecg in ecgs)


def _names(ecgs: Sequence[Ecg]) -> list[str]:
    return list(dict.fromkeys(name for ecg in ecgs for name in ecg))


def _in_columns(
    names: list[str], start: float, end: float, min_width_mm: float = 0
) -> tuple[list[Row], float]:
    """Arrange leads in simultaneous columns, and return the rows and the width of a column."""
    column = _column_mm(end - start)
    wanted = len(names) if len(names) <= MAX_ROWS else -(-len(names) // ROWS)
    depth = -(-len(names) // int(np.clip(MAX_WIDTH_MM // column, 1, wanted)))
    if names == STANDARD_LEADS and ROWS < depth < MAX_ROWS:
        depth = MAX_ROWS
    columns = -(-len(names) // depth)
    column = max(column, _round_up(min_width_mm / columns))
    lefts = PULSE_MM + NAME_MM + column * np.arange(columns)
    rows = [zip(names[row::depth], lefts, strict=False) for row in range(depth)]
    return [[LeadSegment(name, left, start, end) for name, left in row] for row in rows], column


def _with_rhythm_strips(start: float, end: float) -> tuple[list[Row], float]:
    """Arrange the 12 leads as a recorder does: four consecutive columns above rhythm strips."""
    quarter, left = min(end - start, STRIP_MS) / 4, PULSE_MM + NAME_MM
    columns = [
        (left + k * quarter * MM_PER_MS, start + k * quarter, start + (k + 1) * quarter)
        for k in range(4)
    ]
    places = [zip(STANDARD_LEADS[row::ROWS], columns, strict=True) for row in range(ROWS)]
    rows = [[LeadSegment(name, *column) for name, column in row] for row in places]
    for begin in np.arange(start, end - OVERHANG_MS, STRIP_MS)[:MAX_STRIPS]:
        rows.append([LeadSegment(RHYTHM_LEAD, left, begin, min(begin + STRIP_MS, end))])
    return rows, quarter * MM_PER_MS


def _extremes_mv(row: Row, ecgs: Sequence[Ecg]) -> tuple[float, float]:
    shown = [
        ecg[name][(ecg.time_ms >= start_ms) & (ecg.time_ms <= end_ms)]
        for name, _, start_ms, end_ms in row
        for ecg in ecgs
        if name in ecg
    ]
    values = np.nan_to_num(np.concatenate(shown), posinf=0, neginf=0)
    return values.min(initial=0), values.max(initial=0)


def _stack(extremes_mm: Array) -> tuple[list[float], float]:
    """Return baselines that keep the rows apart above a line of notes, and the total height."""
    baselines: list[float] = []
    height = float(SQUARE_MM)
    for lowest, highest in extremes_mm[::-1]:
        baselines.insert(0, height + _round_up(max(-lowest, 1)))
        height = baselines[0] + _round_up(max(highest, MM_PER_MV) + 2)
    return baselines, height


def _column_mm(duration_ms: float) -> float:
    return _round_up(duration_ms * MM_PER_MS + NAME_MM + 1)


def _round_up(mm: float) -> float:
    """Round a length up to whole large squares."""
    return float(SQUARE_MM * np.ceil(mm / SQUARE_MM))

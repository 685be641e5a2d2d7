"""The QRS onset, the J point and the T end of a beat that is known to be there.

`delineate` gives None where it is unsure. A median beat needs all three, so simpler rules stand in.
Signals have shape (samples, leads) with one sample a millisecond, so a time is also an index.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from heartorso.ecg.beats.cleaning import QRS_REACH_MS
from heartorso.ecg.complexes import derivative, magnitude
from heartorso.ecg.delineation import (
    MAX_SLOW_ONSET_MS,
    MIN_SLOW_ONSET_FRACTION,
    QUIET_MS,
    WaveLimits,
    delineate,
)
from heartorso.numerics.peaks import find_peaks
from heartorso.runtime.arrays import Array

QRS_SPEED_FRACTION = 0.12
"""Without a quiet stretch beside it, a complex ends where it slows to this part of its speed."""
LEAD_IN_MS, NARROW_QRS_MS, MIN_DELTA_FRACTION = 6, 110, 0.04
"""A complex starts this long before it is fast. One that is then this narrow starts earlier only
with a delta wave of this fraction of its amplitude."""
ST_MS, MAX_QT_MS = 50, 650
T_SIGMA_MS = 10
MIN_T_FRACTION = 0.6
"""The T wave is the first wave that reaches this fraction of the highest. A U or P wave follows."""
TAIL_MS, MAX_TAIL_MS = 15, 70
"""A T wave usually ends this long after its tangent. A later end than this is a U or P wave's."""


class BeatLimits(NamedTuple):
    """The fiducial points of one beat, as sample indices."""

    onset: int
    qrs_end: int
    t_end: int

    @property
    def isoelectric(self) -> slice:
        """The samples just before the QRS complex, which give the isoelectric level."""
        return slice(max(self.onset - QUIET_MS - 4, 0), max(self.onset - 2, 1))


def beat_limits(signal: Array, centre: int) -> BeatLimits:
    """Delineate the beat whose QRS complex lies around `centre`."""
    # The delineator ignores signals below a fixed size, and the gain may be wrong.
    signal = signal / max(np.ptp(signal, axis=0).max(), np.finfo(float).tiny)
    near = [beat for beat in delineate(signal) if abs(beat.peak - centre) < 1.5 * QRS_REACH_MS]
    found = min(near, key=lambda beat: abs(beat.peak - centre), default=WaveLimits())
    first, last = _fast_stretch(signal, centre)
    onset = first if found.onset is None else found.onset
    qrs_end = max(last if found.offset is None else found.offset, onset + 1)
    limits = BeatLimits(onset, qrs_end, len(signal) - 1)
    limits = limits._replace(onset=_without_drift(signal, limits, first))
    if _rises_from_rest(signal, limits):
        limits = limits._replace(onset=0)
    tangent, trough = _t_descent(signal, limits)
    if found.t_end and found.t_end <= min(trough + TAIL_MS, tangent + MAX_TAIL_MS):
        return limits._replace(t_end=found.t_end)
    return limits._replace(t_end=min(tangent + TAIL_MS, limits.t_end))


def _rises_from_rest(signal: Array, limits: BeatLimits) -> bool:
    """Tell whether a trace starts with a complex's slow onset, as a simulated paced beat does."""
    size = magnitude(gaussian_filter1d(signal[: limits.qrs_end], 3, axis=0))
    before = size[: limits.onset + 1]
    least = max(3 * before[0], before.max() / 2, MIN_SLOW_ONSET_FRACTION * size.max())
    # A short baseline, whose onset was only found a little late, is still level halfway along.
    is_rising = before[len(before) // 2] > 2 * before[: len(before) // 4 + 1].mean()
    return bool(limits.onset < MAX_SLOW_ONSET_MS and before[-1] > least and is_rising)


def _without_drift(signal: Array, limits: BeatLimits, first_fast: int) -> int:
    """Return the onset, unless it took a sloping PR segment for the start of a narrow complex."""
    start = min(first_fast, limits.qrs_end) - LEAD_IN_MS
    if start - limits.onset < QUIET_MS or limits.qrs_end - start > NARROW_QRS_MS:
        return limits.onset
    distance = magnitude(signal[limits.onset : limits.qrs_end] - signal[limits.onset])
    moved = distance[start - limits.onset] > MIN_DELTA_FRACTION * distance.max()
    return limits.onset if moved else start


def _fast_stretch(signal: Array, centre: int) -> tuple[int, int]:
    """Return the first and last sample near `centre` at which the leads move fast."""
    low = max(centre - QRS_REACH_MS - 20, 0)
    speed = magnitude(derivative(signal, 4))[low : centre + QRS_REACH_MS + 20]
    fast = low + np.flatnonzero(speed >= QRS_SPEED_FRACTION * speed.max())
    return int(fast[0]), int(fast[-1])


def _t_descent(signal: Array, limits: BeatLimits) -> tuple[int, int]:
    """Return where the T wave's steepest tangent meets the level after it, and the next trough."""
    start = limits.qrs_end + ST_MS
    wave = signal[start : limits.onset + MAX_QT_MS] - signal[limits.isoelectric].mean(axis=0)
    if len(wave) < ST_MS:
        return limits.t_end, limits.t_end
    wave = gaussian_filter1d(wave, T_SIGMA_MS, axis=0, mode="nearest")
    height = magnitude(wave)
    peaks = find_peaks(height, prominence=height.max() / 10)
    high = peaks[height[peaks] >= MIN_T_FRACTION * height[peaks].max(initial=0)]
    peak = int(high[0] if len(high) else height.argmax())
    height = height[peak : peak + 4 * ST_MS]
    # The descent is over where the trace rises again, once it has come well down.
    lowest = np.minimum.accumulate(height)
    rising = (height > lowest + height[0] / 20) & (lowest < 0.75 * height[0])
    if len(height := height[: rising.argmax()] if rising.any() else height) < 2:
        return limits.t_end, limits.t_end
    slope = np.gradient(height)
    steepest = int(slope.argmin())
    run = (height[steepest] - height.min()) / max(-slope[steepest], 1e-9)
    tangent = start + peak + steepest + round(min(run, 2 * ST_MS))
    return tangent, start + peak + len(height)

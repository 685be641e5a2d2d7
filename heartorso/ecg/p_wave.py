"""The P wave before a QRS complex: whether there is one, and where it begins and ends.

A P wave takes the vector of all leads out and back again, from a baseline that is quiet before it.
The end of a T wave does not come back, and flutter and fibrillation leave no quiet baseline.
Signals have shape (samples, leads) with one sample a millisecond, so a time is also an index.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d, uniform_filter1d

from heartorso.ecg.complexes import derivative, magnitude
from heartorso.runtime.arrays import Array, Mask

LONGEST_PR_MS = 420
SIGMA_MS, SPEED_SIGMA_MS, SPREAD_MS = 6.0, 8.0, 2
"""The widths of the filters for a wave's height and for its speed, and how far the second moves a
boundary outwards."""

QRS_MARGIN_MS = 4
HALF_WIDTHS_MS = (35, 50, 65)
"""A wave is sought as a sample that stands out from those this long before and after it."""

MIN_HEIGHT_MV, CLEAR_MV = 0.015, 0.04
"""The least height of a P wave, and that of a clear one, as root mean squares of the leads."""

FLANK_MS, REACH_MS, QUIET_MS = 45, 70, 14
"""A wave is steepest within the first time of its peak, and ends within the second time of that,
where it is slow for the third."""

EDGE_FRACTION, PENALTY_PER_MS = 0.2, 0.002
"""The speed at a boundary, as a fraction of the way from the baseline's to the wave's own. The
baseline is sought further out only while the speed falls by the second fraction each ms."""

MAX_BASELINE_SPEED, MAX_STEP = 0.27, 2.5
"""The limits on the speed just before a P wave, as a fraction of the wave's own, and on the way
from its start to its end, in its heights. Chosen on real beats."""

NOTCH_MS, HUMP_SPEED, LONGEST_NOTCHED_MS = 30, 0.45, 170
"""A boundary is only a notch if the wave regains this fraction of its speed within the first time,
and then ends on a quieter baseline within the second."""

HUMP_RATIO = 1.3
"""A second hump lies at most this many times as far from the baseline as the first."""

DURATIONS_MS = (50, 190)

T_OVERLAP_MS = 40
"""At a fast rate a P wave starts within this time of the last T wave's end, on a steeper baseline.
"""


class PWave(NamedTuple):
    """The first and the last sample of a P wave."""

    onset: int
    offset: int


def find_p_wave(signal: Array, qrs_onset: int, last_t_end: int = 0) -> PWave | None:
    """Find the P wave between the end of the last T wave and a QRS onset, in a signal in mV."""
    first = max(last_t_end - T_OVERLAP_MS, qrs_onset - LONGEST_PR_MS, 0)
    raw = signal[first : max(qrs_onset - QRS_MARGIN_MS, 0)] / np.sqrt(signal.shape[1])
    if len(raw) < DURATIONS_MS[0] + QUIET_MS:
        return None
    smooth = gaussian_filter1d(raw, SIGMA_MS, axis=0, mode="nearest")
    height = _heights(smooth)
    peak = int(height.argmax())
    if height[peak] < MIN_HEIGHT_MV:
        return None
    speed = magnitude(derivative(raw, SPEED_SIGMA_MS))
    speed /= speed[max(peak - FLANK_MS, 0) : peak + FLANK_MS].max()
    back, baseline = _past_notch(speed[peak::-1], _boundary(speed[peak:])[0])
    forth, _ = _past_notch(speed[peak:], back)
    onset, offset = peak - back + SPREAD_MS, peak + forth - SPREAD_MS
    on_t_wave = first + onset < last_t_end + T_OVERLAP_MS and last_t_end > 0
    leniency = 2 if on_t_wave and height[peak] > CLEAR_MV else 1
    if (
        onset < QUIET_MS
        or baseline > leniency * MAX_BASELINE_SPEED
        or not DURATIONS_MS[0] <= offset - onset <= DURATIONS_MS[1]
    ):
        return None
    # Under a short PR interval, the QRS complex begins before the wave has come back.
    is_whole = offset + QUIET_MS < len(raw)
    if is_whole and magnitude(smooth[offset] - smooth[onset]) > MAX_STEP * height[peak]:
        return None
    return PWave(first + onset, first + offset)


def lulls_after(wave: PWave, signal: Array, speed: Array) -> Mask:
    """Mark where the trace pauses within a P wave's reach, given its speed from the wave's end on.

    All but the last such pause are notches in the P wave. A delta wave soon leaves that reach.
    """
    away = magnitude(signal[wave.onset : wave.offset + len(speed)] - signal[wave.onset])
    own, later = np.split(away, [wave.offset - wave.onset])
    return (speed == minimum_filter1d(speed, QUIET_MS)) & (later < HUMP_RATIO * own.max())


def _heights(smooth: Array) -> Array:
    """Measure how far each sample lies beyond both an earlier and a later one."""
    times, found = np.arange(len(smooth)), np.zeros(len(smooth))
    for half in HALF_WIDTHS_MS:
        earlier, later = (smooth.take(times + step, 0, mode="clip") for step in (-half, half))
        chord = magnitude(later - earlier)
        detour = magnitude(smooth - earlier) + magnitude(smooth - later) - chord
        found = np.maximum(found, detour / 2)
    return found


def _past_notch(speed: Array, other_side: int) -> tuple[int, float]:
    """Find a `_boundary` beyond any second hump, for a wave that reaches so far the other way."""
    count, beyond = _boundary(speed)
    lull = speed[count : count + NOTCH_MS + 1]
    slowest = count + int(lull[:QUIET_MS].argmin())
    if lull[slowest - count :].max() > HUMP_SPEED:
        more, quieter = _boundary(speed[slowest:])
        if quieter < beyond and slowest + more + other_side <= LONGEST_NOTCHED_MS:
            return slowest + more, quieter
    return count, beyond


def _boundary(speed: Array) -> tuple[int, float]:
    """Count the samples from a wave's peak to its boundary, and return the speed beyond it too."""
    steepest = int(speed[:FLANK_MS].argmax())
    outwards = speed[steepest : steepest + REACH_MS + QUIET_MS]
    ahead = uniform_filter1d(outwards, QUIET_MS, mode="nearest", origin=-(QUIET_MS // 2))
    knee = int(np.argmin(ahead + PENALTY_PER_MS * np.arange(len(ahead))))
    fast = np.flatnonzero(outwards[: knee + 1] > ahead[knee] + EDGE_FRACTION * (1 - ahead[knee]))
    return steepest + int(fast.max(initial=0)), float(ahead[knee])

"""ECG delineation: the P wave, the QRS onset, the J point and the end of the T wave of each beat.

A wave ends where the spatial velocity, the speed of the vector of all leads, falls. Thresholds are
fractions of the beat's speed or amplitude, so the gain does not matter. Samples are a millisecond
apart, so a time is also an index.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from heartorso.ecg.complexes import (
    EDGE_FRACTION,
    MAX_P_RATIO,
    MAX_QT_MS,
    SIGMAS_MS,
    QrsComplex,
    choose_sigma,
    derivative,
    find_complexes,
    magnitude,
)
from heartorso.ecg.p_wave import PWave, find_p_wave, lulls_after
from heartorso.numerics.peaks import find_peaks
from heartorso.runtime.arrays import Array

MIN_AMPLITUDE_MV = 0.05
"""A smaller signal, such as a stimulus that fails to capture, has no beats. It is 0.5 mm."""
T_SIGMA_FACTOR = 3
"""The width of the Gaussian filter for a T wave, relative to that for a QRS complex."""
QRS_END_FRACTION, T_END_FRACTION = 0.01, 0.2
"""The speed at a wave's boundary, as a fraction of its peak speed. Chosen on real beats."""
QUIET_MS, QUIET_ST_MS = 14, 40
"""The time for which the speed must stay low at a boundary, and in the ST segment.

A shorter pause is the tip of a wave, or the flat top of the late wave of a bundle branch block.
"""
PENALTY_PER_MS = 0.0015
"""A boundary moves outwards only while the speed falls by this fraction of the QRS's each ms."""
NOISE_FACTOR = 1.3
"""The factor by which noise may raise the speed above its minimum."""
REST_FRACTION, STEEP_ST_FRACTION = 0.03, 0.1
"""The fractions of the QRS's speed that mean rest where a trace stops, and a sloping ST."""
BOUNDARY_FRACTION = 0.35
"""A wave has a boundary only if its speed and amplitude fall below this fraction beside it."""
MAX_QRS_MS, MAX_SHIFT_MS, MAX_TAIL_MS, MIN_ST_MS = 280, 60, 120, 30
"""The longest QRS, the furthest that a T wave moves the next onset back, the longest slow tail of a
QRS, and the shortest ST segment.
"""
MIN_T_FRACTION, ZERO_FRACTION = 0.03, 0.05
"""The smallest T wave, and the largest level that counts as zero, as fractions of the QRS
amplitude.
"""
T_TAIL_FRACTION = 0.15
"""If the trace stops while a T wave decays, the wave ends at this fraction of its height."""
SETTLED_MS, SETTLED_FRACTION = 30, 0.1
"""A T wave is whole if the trace outlasts it by this long, or ends below this fraction of it."""
MAX_SLOW_ONSET_MS = 100
"""The longest slow start of a QRS, as when a paced wave has yet to reach the conduction system."""
SLOW_ONSET_CONTRAST, MIN_SLOW_ONSET_FRACTION, MIN_STRAIGHTNESS = 6.0, 0.015, 0.5
"""A slow start is this many times as fast as the baseline before it, and moves the trace by this
fraction of the QRS amplitude and by this fraction of its own path. A P wave comes back instead.
"""
MIN_P_FRACTION, PR_SCATTER_MS = 0.45, 60
"""Beats have P waves if this fraction of them show one, at a PR this near to the usual one."""
P_SIGMA_MS, P_BEND_RATIO, MIN_P_MS, MAX_FAST_PR_MS = 4.0, 2.5, 60, 220
"""A P wave on a T wave bends this many times as sharply under this filter. It lasts at least the
first time, and starts within the second before its own complex."""
MAX_BASELINE_AGE_MS = 1000
"""The longest time for which an isoelectric level serves later beats that have none."""


@dataclass
class WaveLimits:
    """The fiducial points of one beat, as sample indices, or None where the trace shows none."""

    peak: int = 0
    stop: int = 0
    """The start of the next beat, or the end of the trace."""
    onset: int | None = None
    offset: int | None = None
    t_end: int | None = None
    baseline: slice | None = None
    """The samples that give the isoelectric level."""
    p_wave: PWave | None = None


def delineate(signal: Array) -> list[WaveLimits]:
    """Find the fiducial points of each beat in a signal in mV, of shape (milliseconds, leads)."""
    if not signal.size or np.ptp(signal, axis=0).max() < MIN_AMPLITUDE_MV:
        return []
    sigma = choose_sigma(signal)
    speed, complexes = magnitude(derivative(signal, sigma)), find_complexes(signal, sigma)
    beats: list[WaveLimits] = []
    for k, qrs in enumerate(complexes):
        low = min(complexes[k - 1].last + 1, qrs.first) if k else 0
        high = complexes[k + 1].core if k + 1 < len(complexes) else len(signal)
        rested = not k and _starts_at_zero(signal[: qrs.last + 1])
        beat = _qrs_limits(qrs, speed, low, high, rested, sigma)
        if beats:
            _separate(signal, beats[-1], beat, qrs, sigma)
        _exclude_p_wave(signal, speed, beat, qrs, low)
        if (beat.offset or qrs.last) - _start(beat, qrs) > MAX_QRS_MS:
            beat = WaveLimits(qrs.peak, len(signal))
        _include_slow_onset(signal, speed, beat, low)
        if beats and beat.onset is not None:
            beats[-1].stop = min(beats[-1].stop, beat.onset)
        beats.append(beat)
    for beat in beats:
        if beat.baseline and beat.peak > beat.baseline.stop + MAX_BASELINE_AGE_MS:
            beat.baseline = None
        beat.t_end = _t_end(signal, beat, sigma)
    _add_p_waves(signal, beats)
    return beats


def _add_p_waves(signal: Array, beats: list[WaveLimits]) -> None:
    """Give each beat its P wave, unless too few show one at about the same PR interval."""
    ends = [0, *(beat.t_end or beat.stop for beat in beats)]
    if len(beats) > 1 and beats[0].t_end:
        # The trace may start within the T wave of an unseen beat, one cycle before the first.
        ends[0] = max(beats[0].t_end - (beats[1].peak - beats[0].peak), 0)
    found = [
        None if beat.onset is None else find_p_wave(signal, beat.onset, last_t_end)
        for beat, last_t_end in zip(beats, ends, strict=False)
    ]
    prs = [(beat.onset or 0) - wave.onset for beat, wave in zip(beats, found, strict=True) if wave]
    middle = np.median(prs or [0])
    usual = [pr for pr in prs if abs(pr - middle) < PR_SCATTER_MS]
    if len(usual) >= MIN_P_FRACTION * len(beats):
        for beat, wave in zip(beats, found, strict=True):
            beat.p_wave = wave


def _starts_at_zero(signal: Array) -> bool:
    """Tell whether a trace starts from rest, as a simulation does even with an immediate QRS."""
    return bool(magnitude(signal[0]) <= ZERO_FRACTION * magnitude(signal).max())


def _qrs_limits(
    qrs: QrsComplex, speed: Array, low: int, high: int, rested: bool, sigma: float
) -> WaveLimits:
    """Find a complex's onset and J point between `low` and `high`, less the filter's broadening."""
    fastest = uniform_filter1d(speed[qrs.first : qrs.last + 1], 40, mode="constant").max()
    before = speed[low : qrs.first + 1][::-1]
    if rested:
        before = np.append(before, np.full(QUIET_MS + 1, min(speed[0], REST_FRACTION * fastest)))
    beat, spread = WaveLimits(qrs.peak, len(speed)), round(1.5 * (sigma - SIGMAS_MS[0]))
    if (back := _extent(before / fastest, QUIET_MS)) is not None:
        beat.onset = max(qrs.first - back + spread, 0)
        beat.baseline = _baseline_before(beat.onset)
    after = speed[qrs.last : min(high, qrs.last + MAX_TAIL_MS + QUIET_ST_MS)] / fastest
    slowest = _forward_max(after, QUIET_ST_MS).min(initial=np.inf)
    if qrs.last + MAX_TAIL_MS > len(speed) and slowest > REST_FRACTION:
        return beat
    # At a fast rate the T wave may rise straight from the J point, and leave no quiet ST segment.
    quiet_ms = QUIET_MS if slowest > STEEP_ST_FRACTION else QUIET_ST_MS
    if (forth := _extent(after, quiet_ms)) is not None:
        beat.offset = qrs.last + forth - spread
    return beat


def _baseline_before(onset: int) -> slice:
    return slice(max(onset - QUIET_MS, 0), max(onset - 2, 1))


def _include_slow_onset(signal: Array, speed: Array, beat: WaveLimits, low: int) -> None:
    """Move the onset back over a stretch that seemed quiet only beside the steep part of the QRS.

    Such a stretch leads away from a baseline that is much quieter still.
    """
    if (onset := beat.onset) is None or beat.baseline != _baseline_before(onset):
        return
    first = max(onset - MAX_SLOW_ONSET_MS - QUIET_MS, low)
    before = speed[first : onset + 1][::-1]
    # A simulation starts from zero, so its baseline lies before the first sample.
    if not first and magnitude(signal[0]) < ZERO_FRACTION * magnitude(signal[onset]):
        before = np.append(before, np.zeros(QUIET_MS))
    envelope = _forward_max(before, QUIET_MS)
    if not (SLOW_ONSET_CONTRAST * envelope < envelope[:1]).any():
        return
    earlier = max(
        onset - int(np.argmax(envelope < envelope.min() + EDGE_FRACTION * envelope[0])), 0
    )
    distance = magnitude(
        signal[onset : max(beat.offset or 0, beat.peak, onset) + 1] - signal[earlier]
    )
    path = speed[earlier:onset].sum()
    if distance[0] > max(MIN_SLOW_ONSET_FRACTION * distance.max(), MIN_STRAIGHTNESS * path):
        beat.onset, beat.baseline = earlier, _baseline_before(earlier)


def _exclude_p_wave(
    signal: Array, speed: Array, beat: WaveLimits, qrs: QrsComplex, low: int
) -> None:
    """Move the onset past a P wave that a short PR segment has joined to the complex."""
    first = qrs.first if beat.onset is None else beat.onset
    if beat.offset is None or beat.offset <= first:
        return
    away = magnitude(signal[first : beat.offset] - signal[first])
    steep = first + int(np.argmax(away > MAX_P_RATIO * away.max()))
    if steep - first < 2 * QUIET_MS:
        return
    # The last sample that is about as slow as the P wave ends the stretch in which that may lie.
    fastest = speed[steep : beat.offset].max()
    last = first + int(
        np.flatnonzero(speed[first:steep] < STEEP_ST_FRACTION * fastest).max(initial=0)
    )
    if not (wave := find_p_wave(signal, last, low)) or wave.offset < first - QUIET_MS:
        return
    between = speed[wave.offset : last + 1]
    quiet = between <= NOISE_FACTOR * between.min() + QRS_END_FRACTION / 2 * fastest
    onset = wave.offset + int(np.flatnonzero(quiet | lulls_after(wave, signal, between))[-1])
    if onset > first + QUIET_MS / 2:
        beat.onset, beat.baseline = onset, slice(onset - 2, onset)


def _start(beat: WaveLimits, qrs: QrsComplex) -> int:
    return qrs.first if beat.onset is None else beat.onset


def _extent(speed: Array, quiet_ms: int) -> int | None:
    """Count the samples to a complex's boundary, given relative speeds that lead away from it."""
    envelope = _forward_max(speed[:MAX_QRS_MS], quiet_ms)
    if not len(envelope):
        return None
    knee = np.argmin(envelope + PENALTY_PER_MS * np.arange(len(envelope)))
    cut_off = knee == len(envelope) - 1
    if envelope[knee] > (2 * REST_FRACTION if cut_off else BOUNDARY_FRACTION):
        return None
    return int(np.argmax(envelope <= NOISE_FACTOR * envelope[knee] + QRS_END_FRACTION))


def _separate(
    signal: Array, last: WaveLimits, beat: WaveLimits, qrs: QrsComplex, sigma: float
) -> None:
    """End the previous beat where the next one starts.

    If its T wave is not over by then, the next beat starts where the falling wave is nearest to the
    old baseline, and keeps that baseline.
    """
    start = last.stop = _start(beat, qrs)
    if start - last.peak > MAX_QT_MS - MAX_QRS_MS or _t_end(signal, last, sigma):
        return
    if not last.baseline:
        trial = replace(last, onset=last.onset or last.peak, baseline=beat.baseline)
        if not _t_end(signal, trial, sigma):
            beat.onset = beat.baseline = None
        return
    first = min((last.offset or last.peak) + MIN_ST_MS, start)
    distance = magnitude(signal[first : qrs.last + 1] - signal[last.baseline].mean(axis=0))
    distance /= distance[start - first :].max()
    ahead = distance[: qrs.core - first + 1]
    highest = np.maximum.accumulate(ahead)
    if beat.onset is not None and highest[start - first] < 2 * MIN_T_FRACTION:
        return
    fallen = np.flatnonzero(ahead < np.minimum(highest - MIN_T_FRACTION, BOUNDARY_FRACTION))
    fallen = fallen[fallen > start - first - MAX_SHIFT_MS]
    beat.onset = first + int(fallen[ahead[fallen].argmin()]) if len(fallen) else None
    last.stop = _start(beat, qrs)
    beat.baseline = last.baseline


def _t_end(signal: Array, beat: WaveLimits, sigma: float) -> int | None:
    """Find where the trace slows down, once it has come most of the way back from the T peak."""
    if beat.onset is None or beat.offset is None or not beat.baseline:
        return None
    start, level = beat.offset + MIN_ST_MS, signal[beat.baseline].mean(axis=0)
    wave = signal[start : min(beat.stop, beat.onset + MAX_QT_MS)] - level
    if len(wave) < 2 * QUIET_MS:
        return None
    height = magnitude(gaussian_filter1d(wave, T_SIGMA_FACTOR * sigma, axis=0, mode="nearest"))
    # A raised ST segment may stand higher than the T wave that follows it.
    waves = find_peaks(height, T_END_FRACTION * height.max(), prominence=height.max() / 10)
    peak = int(waves[height[waves].argmax()] if len(waves) else height.argmax())
    top, bottom = height[peak], height[peak:].min()
    qrs_mv = magnitude(signal[beat.onset : start] - level).max()
    if bottom > top / 2 or top < MIN_T_FRACTION * qrs_mv:
        return None
    speed, height = magnitude(derivative(wave, T_SIGMA_FACTOR * sigma))[peak:], height[peak:]
    back = height < bottom + BOUNDARY_FRACTION * (top - bottom)
    speed /= speed[: back.argmax() + QUIET_MS].max()
    envelope = _forward_max(speed, QUIET_MS)
    ended = back[: len(envelope)] & (envelope < T_END_FRACTION)
    if not ended.any() and speed[-1] < 1 / 2 and height[-1] < T_TAIL_FRACTION * top:
        ended = height < T_TAIL_FRACTION * top
    if not ended.any():
        return None
    end = start + peak + int(ended.argmax())
    if (p_onset := _next_p_wave(signal, beat, start, start + peak, end)) is not None:
        trough = int(height[: p_onset - start - peak].argmin())
        if height[trough] < T_TAIL_FRACTION * top:
            return start + peak + trough
        if beat.stop < len(signal):
            return None
    # A lull just before the trace stops may be only the turn between two phases of the wave.
    is_cut = end + SETTLED_MS > len(signal) and height[-1] > SETTLED_FRACTION * top
    return None if is_cut else end


def _next_p_wave(signal: Array, beat: WaveLimits, start: int, peak: int, end: int) -> int | None:
    """Return where a P wave starts between a T wave's peak and its seeming end, as at a fast rate.

    It bends the trace far more sharply than the T wave does.
    """
    first, last = max(peak + QUIET_MS, beat.stop - MAX_FAST_PR_MS), end - MIN_P_MS
    if first >= last or (beat.onset or 0) < MIN_P_MS:
        return None
    bend = magnitude(derivative(derivative(signal[start:end], P_SIGMA_MS), P_SIGMA_MS))
    sharp = bend[first - start : last - start] > P_BEND_RATIO * bend[: peak - start + 1].max()
    return first + int(sharp.argmax()) if sharp.any() else None


def _forward_max(speed: Array, window: int) -> Array:
    """Return the greatest speed in each whole window, indexed by the window's start."""
    ahead = maximum_filter1d(speed, window, origin=-(window // 2))
    return ahead[: max(len(speed) - window + 1, 0)]

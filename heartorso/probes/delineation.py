"""Where each beat's QRS complex starts and ends, and where its T wave ends.

The leads together are a point that moves in a space of as many dimensions. A QRS complex is where
its path bends sharply, and a wave ends where it slows down. Every level is a share of the beat's
own, so the gain does not matter. Samples are a millisecond apart, and times are their indices.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from heartorso.arrays import Array

QRS_BLUR_MS, BEND_BLUR_MS, T_BLUR_MS = 2.0, 3.0, 6.0
"""Widths of the Gaussians through which the derivatives are taken."""
FLAT_MV = 0.005
"""A trace that stays within this has no beat."""
ABOVE_NOISE = 3.0
FAINTEST_QRS, SHARPEST_T = 0.15, 0.4
"""Sharpness: of a QRS against the record's sharpest, and of a T wave against its own QRS."""
REFRACTORY_MS, WIDEST_QRS_MS, LONGEST_QT_MS = 200, 280, 750
CORE, LONGEST_LULL_MS = 0.35, 50
"""A complex holds all that bends by this share of its sharpest bend, across lulls up to this."""
CALM_MS = 14
"""A shorter pause is the tip of a wave, not its end."""
TOLL_PER_MS = 0.002
"""A boundary moves outwards only while the speed falls by this share of the QRS's each ms."""
ONSET, OFFSET, T_END = 0.02, 0.02, 0.2
"""The speed at each boundary, as a share of the wave's own."""
RESTLESS = 0.35
"""Beside a complex the speed must fall below this share, or it has no boundary there."""
FAINTEST_T, BASELINE = 0.03, 0.05
"""As shares of the QRS's size: a flat T wave, and what still counts as the same level."""
BASELINE_HOLDS_MS = 1000


@dataclass(frozen=True, eq=False)
class Beat:
    """Each part is None if the trace does not show it."""

    onset: int | None = None
    offset: int | None = None
    t_end: int | None = None
    baseline: slice | None = None
    """The samples that give the isoelectric level."""
    stop: int = 0
    """Where the next beat starts, or the trace ends."""


def delineate(signal: Array) -> list[Beat]:
    """The beats in millivolts of shape (milliseconds, leads)."""
    if not signal.size or np.ptp(signal, axis=0).max() < FLAT_MV:
        return []
    speed = _size(_rate(signal, QRS_BLUR_MS))
    cores = _cores(_size(_rate(_rate(signal, QRS_BLUR_MS), BEND_BLUR_MS)))
    if not cores:
        return []
    lows = [0] + [last for _, last in cores[:-1]]
    highs = [first for first, _ in cores[1:]] + [len(signal)]
    bounds = [_bounds(signal, speed, *each) for each in zip(cores, lows, highs, strict=True)]
    stops = [onset or high for (onset, _), high in zip([*bounds[1:], (0, 0)], highs, strict=True)]
    beats: list[Beat] = []
    for (onset, offset), stop in zip(bounds, stops, strict=True):
        baseline = t_end = None
        if onset is not None and offset is not None:
            baseline = _baseline(signal, onset, offset, beats[-1] if beats else None)
        if onset is not None and offset is not None and baseline:
            beat = signal[onset : min(stop, onset + LONGEST_QT_MS)] - signal[baseline].mean(axis=0)
            qt = _t_end(beat, offset - onset)
            t_end = qt and onset + qt
        beats.append(Beat(onset, offset, t_end, baseline, stop))
    return beats


def _cores(bend: Array) -> list[tuple[int, int]]:
    """The first and last sharp bend of each complex."""
    sharpness = uniform_filter1d(bend, 50, mode="constant")
    noise = np.quantile(sharpness, 0.05)
    least = max(noise + FAINTEST_QRS * (sharpness.max() - noise), ABOVE_NOISE * noise)
    peaks = find_peaks(np.pad(sharpness, 1), least, distance=REFRACTORY_MS // 2)[0] - 1
    cores: list[tuple[int, int]] = []
    before = 0.0
    for peak in peaks:
        height = sharpness[peak] - noise
        ahead = sharpness[peak : peak + WIDEST_QRS_MS].max() - noise
        on_t_wave = bool(cores) and peak < cores[-1][0] + LONGEST_QT_MS
        if height < SHARPEST_T * max(ahead, before * on_t_wave):
            continue
        sharp = np.flatnonzero(bend > noise + CORE * height * 1.5)
        runs = np.split(sharp, np.flatnonzero(np.diff(sharp) > LONGEST_LULL_MS) + 1)
        run = min(runs, key=lambda run: np.abs(run - peak).min())
        first, last = int(run[0]), int(run[-1])
        if cores and (first <= cores[-1][1] or peak < cores[-1][0] + REFRACTORY_MS):
            earlier = cores.pop()
            first, last, height = earlier[0], max(last, earlier[1]), max(height, before)
        cores.append((first, last))
        before = height
    return cores


def _bounds(
    signal: Array, speed: Array, core: tuple[int, int], low: int, high: int
) -> tuple[int | None, int | None]:
    """The onset and the J point of the complex around a core, sought between two times."""
    first, last = core
    share = speed / uniform_filter1d(speed, 40, mode="constant")[first : last + 1].max()
    before = share[low : first + 1][::-1]
    # A simulation starts from rest, at zero, and may fire at once.
    if not low and _size(signal[0]) <= BASELINE * _size(signal[: last + 1]).max():
        before = np.pad(before, (0, CALM_MS))
    back, forth = _edge(before, ONSET), _edge(share[last:high], OFFSET)
    if last - first + (back or 0) + (forth or 0) > WIDEST_QRS_MS:
        return None, None
    return None if back is None else max(first - back, 0), None if forth is None else last + forth


def _edge(speed: Array, level: float) -> int | None:
    """How far a complex reaches along speeds that lead away from it."""
    calm = _calm(speed[:WIDEST_QRS_MS], CALM_MS)
    if not len(calm):
        return None
    background = calm[np.argmin(calm + TOLL_PER_MS * np.arange(len(calm)))]
    return int(np.argmax(calm <= background + level)) if background < RESTLESS else None


def _baseline(signal: Array, onset: int, offset: int, previous: Beat | None) -> slice | None:
    """Just before the complex; or, if the last T wave is not over, before a recent one."""
    own = slice(max(onset - CALM_MS, 0), max(onset - 2, 1))
    if previous is None or previous.t_end or onset - (previous.offset or onset) > LONGEST_QT_MS / 2:
        return own
    if not previous.baseline:
        return None
    beat = signal - signal[previous.baseline].mean(axis=0)
    if _size(beat[own].mean(axis=0)) < BASELINE * _size(beat[onset : offset + 1]).max():
        return own
    return previous.baseline if onset - previous.baseline.stop < BASELINE_HOLDS_MS else None


def _t_end(beat: Array, j_point: int) -> int | None:
    """Where the trace slows down, once it is more than half way back from the T wave's peak."""
    start = j_point + 30
    wave = beat[start:]
    if len(wave) < 2 * CALM_MS:
        return None
    size = _size(gaussian_filter1d(wave, T_BLUR_MS, axis=0, mode="nearest"))
    peak = int(size.argmax())
    fallen = peak + np.flatnonzero(size[peak:] < size[peak] / 2)
    if not len(fallen) or size[peak] < FAINTEST_T * _size(beat[:start]).max():
        return None
    speed = _size(_rate(wave, T_BLUR_MS))
    steepest = speed[peak : fallen[0] + CALM_MS].max()
    slow = np.flatnonzero(_calm(speed[fallen[0] :], CALM_MS) < T_END * steepest)
    return int(start + fallen[0] + slow[0]) if len(slow) else None


def _calm(speed: Array, window: int) -> Array:
    """The greatest speed in the window that each time starts, while there is a whole one."""
    ahead = maximum_filter1d(speed, window, origin=-(window // 2))
    return ahead[: max(len(speed) - window + 1, 0)]


def _rate(signal: Array, blur_ms: float) -> Array:
    return gaussian_filter1d(signal, blur_ms, axis=0, order=1, mode="nearest")


def _size(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)

"""Detection of QRS complexes, which are sharper than T waves even where they are no steeper.

The leads together form a vector that moves in time. Sharpness is the magnitude of its third
derivative (the jerk). Signals have shape (samples, leads) with one sample a millisecond, so a time
is also an index.
"""

from bisect import bisect, insort
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from heartorso.numerics.peaks import find_peaks
from heartorso.runtime.arrays import Array

SIGMAS_MS = (2.0, 3.0, 4.5)
"""The standard deviations of the Gaussian derivative filter. More noise needs a wider one."""
MIN_SIGNAL_TO_NOISE = 12.0
"""A filter is wide enough if the peak sharpness is this many times that of the noise."""
WINDOW_MS = 50
"""The length of the moving average of the jerk."""
MIN_SHARPNESS_RATIO = 0.1
"""The least sharpness of a complex, relative to the sharpest in the record."""
TYPICAL_T_RATIO, MAX_T_RATIO = 0.16, 0.4
"""A T wave's sharpness relative to its QRS. A wide premature beat may lie between the two."""
MAX_P_MV, MAX_P_RATIO = 0.2, 0.3
"""The size of a large P wave: as the root mean square over the leads, and relative to a QRS."""
EDGE_FRACTION, CORE_FRACTION = 0.2, 0.8
"""The fractions of a complex's sharpness that the jerk exceeds at its edges and in its core."""
MAX_GAP_MS, REFRACTORY_MS, MAX_PR_MS, MAX_QT_MS = 50, 160, 300, 750


class QrsComplex(NamedTuple):
    """A detected QRS complex, as sample indices, with its sharpness above the noise."""

    first: int
    """The first sharp sample. It may belong to a T wave on which the complex falls."""
    core: int
    """The first sample that is too sharp to belong to a T wave."""
    peak: int
    last: int
    sharpness: float


def choose_sigma(signal: Array) -> float:
    """Return the narrowest of `SIGMAS_MS` at which the complexes stand clear of the noise."""
    for sigma in SIGMAS_MS[:-1]:
        _, sharpness, noise = _sharpness(signal, sigma)
        if sharpness.max() > MIN_SIGNAL_TO_NOISE * noise:
            return sigma
    return SIGMAS_MS[-1]


def find_complexes(signal: Array, sigma: float) -> list[QrsComplex]:
    """Return the QRS complexes in order of time, filtering with a Gaussian of `sigma` ms."""
    jerk, sharpness, noise = _sharpness(signal, sigma)
    speed = magnitude(derivative(signal, sigma))
    # The fewer the leads, the more the magnitude of their noise fluctuates.
    max_noise = noise * (2 + 3 / np.sqrt(signal.shape[1]))
    threshold = max(noise + MIN_SHARPNESS_RATIO * (sharpness.max() - noise), max_noise)
    peaks = find_peaks(np.pad(sharpness, 1), threshold, distance=WINDOW_MS) - 1
    found, strongest = list[QrsComplex](), sharpness.argmax()
    for peak in sorted(peaks.tolist(), key=lambda peak: -sharpness[peak]):
        new = _complex_around(peak, jerk, float(sharpness[peak]) - noise, noise, max_noise, sigma)
        place = bisect(found, peak, key=lambda known: known.peak)
        if found and _is_atrial(signal, peak, int(strongest)):
            continue
        if place and _belongs_to_previous(new, found[place - 1], speed):
            continue
        if place < len(found) and _belongs_to_next(new, found[place]):
            continue
        insort(found, new, key=lambda known: known.peak)
    return found


def _sharpness(signal: Array, sigma: float) -> tuple[Array, Array, float]:
    """Return the jerk, its moving average, and the noise level, which is that average's 10th
    centile.
    """
    jerk = magnitude(derivative(derivative(derivative(signal, sigma), sigma), sigma))
    noise = float(np.quantile(uniform_filter1d(jerk, WINDOW_MS), 0.1))
    return jerk, uniform_filter1d(jerk, WINDOW_MS, mode="constant"), noise


def _complex_around(
    peak: int, jerk: Array, sharpness: float, noise: float, max_noise: float, sigma: float
) -> QrsComplex:
    """Gather the sharp samples around a peak, across short gaps, less the filter's broadening."""
    low = max(peak - MAX_QT_MS, 0)
    near = jerk[low : peak + MAX_QT_MS]
    level = max(noise + EDGE_FRACTION * sharpness, max_noise)
    sharp = low + np.flatnonzero(near >= level)
    runs = np.split(sharp, np.flatnonzero(np.diff(sharp) > MAX_GAP_MS) + 1)
    run = min(runs, key=lambda run: np.abs(run - peak).min())
    core = run[np.argmax(jerk[run] >= noise + CORE_FRACTION * sharpness)]
    spread = min(4 * sigma, np.ptp(run) / 2)
    first, last = int(run[0] + spread), int(run[-1] - spread)
    return QrsComplex(first, int(np.clip(core + spread, first, last)), peak, last, sharpness)


def _is_atrial(signal: Array, peak: int, strongest: int) -> bool:
    """Tell whether a candidate is as small as a P wave, which may be notched and so seem sharp."""
    own, largest = (
        magnitude(np.ptp(signal[max(at - WINDOW_MS, 0) : at + WINDOW_MS], axis=0))
        for at in (peak, strongest)
    )
    return bool(own < min(MAX_P_MV * np.sqrt(signal.shape[1]), MAX_P_RATIO * largest))


def _belongs_to_previous(new: QrsComplex, last: QrsComplex, speed: Array) -> bool:
    """Tell whether a candidate is the tail or the T wave of the sharper complex before it."""
    if new.peak <= max(last.last, last.peak + REFRACTORY_MS):
        return True
    ratio = new.sharpness / last.sharpness
    if ratio > MAX_T_RATIO or new.peak > last.first + MAX_QT_MS:
        return False
    between = speed[last.last + WINDOW_MS : max(new.peak - REFRACTORY_MS // 2, 0)].max(initial=0)
    t_wave_came = between > speed[new.core : new.last + 1].max() / 4
    return ratio < TYPICAL_T_RATIO or not t_wave_came


def _belongs_to_next(new: QrsComplex, following: QrsComplex) -> bool:
    """Tell whether a candidate is the start or the P wave of the sharper complex after it."""
    if new.peak >= min(following.first, following.peak - REFRACTORY_MS):
        return True
    return new.peak > following.peak - MAX_PR_MS and (
        new.sharpness < TYPICAL_T_RATIO * following.sharpness
    )


def derivative(signal: Array, sigma: float) -> Array:
    """Differentiate in time with a Gaussian of `sigma` ms, extending the ends without a kink."""
    margin = int(4 * sigma) + 1
    padded = np.pad(signal, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, sigma, axis=0, order=1)[margin:-margin]


def magnitude(vectors: Array) -> Array:
    """Return the Euclidean norm over the last axis, which holds the leads."""
    return np.linalg.norm(vectors, axis=-1)

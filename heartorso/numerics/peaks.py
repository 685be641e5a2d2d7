"""The peaks of a sampled signal, as `scipy.signal.find_peaks` defines them.

That package takes a third of a second to import, and a run would need it for nothing else.
"""

import numpy as np

from heartorso.runtime.arrays import Array


def find_peaks(
    signal: Array, height: float = -np.inf, distance: int = 1, prominence: float = 0.0
) -> Array:
    """Return the indices of the local maxima. A flat one is represented by its middle.

    Args:
        signal: The samples.
        height: The least value of a peak.
        distance: The least number of samples from one peak to the next. The lower one gives way.
        prominence: The least of a peak's `prominences`.
    """
    changes = np.flatnonzero(signal[1:] != signal[:-1])
    before, after = signal[changes], signal[changes + 1]
    tops = np.flatnonzero((after > before)[:-1] & (after < before)[1:])
    peaks = (changes[tops] + 1 + changes[tops + 1]) // 2
    peaks = peaks[signal[peaks] >= height]
    if distance > 1:
        kept = np.ones(len(peaks), bool)
        first, end = peaks.searchsorted([peaks - distance + 1, peaks + distance])
        for peak in np.argsort(signal[peaks], kind="stable")[::-1]:
            if kept[peak]:
                kept[first[peak] : peak] = kept[peak + 1 : end[peak]] = False
        peaks = peaks[kept]
    return peaks[prominences(signal, peaks) >= prominence] if prominence else peaks


def prominences(signal: Array, peaks: Array) -> Array:
    """Return the least descent from each peak on the way to higher ground, or to an end."""

    def descent(onward: Array) -> float:
        return onward[0] - onward[np.logical_and.accumulate(onward <= onward[0])].min()

    return np.array([min(descent(signal[peak:]), descent(signal[peak::-1])) for peak in peaks])

"""The peak of the T wave, which divides repolarisation into J-Tpeak and Tpeak-Tend.

A block of I_Kr alone lengthens both. A block of inward currents as well shortens J-Tpeak again,
which tells the safer drugs from the others (Johannesen et al. 2014).
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from heartorso.ecg import vcg
from heartorso.ecg.complexes import magnitude
from heartorso.ecg.signal import Ecg
from heartorso.numerics.peaks import find_peaks, prominences

SIGMA_MS = 6.0
"""The width of the Gaussian filter, which removes noise and mains hum but keeps a notch."""

MIN_HEIGHT_FRACTION, MIN_NOTCH_FRACTION = 0.7, 0.05
"""A hump is a peak of a notched T wave if it has this fraction of the tallest hump's height, and
stands this fraction of it above the notch. A lower one belongs to the ST segment."""


def peak_time_ms(t_wave: Ecg) -> float | None:
    """Return the time at which the heart vector is longest, or of a notched wave's first peak.

    `t_wave` runs from the J point to the T wave's end, and counts from the isoelectric level.
    Without the 12 leads, the vector is that of the leads that there are. The result is None if the
    vector only shrinks from the J point on.
    """
    vector = vcg.vectorcardiogram(t_wave) if vcg.has_vectorcardiogram(t_wave) else t_wave
    if not np.isfinite(vector.samples).all():
        return None
    length = magnitude(gaussian_filter1d(vector.samples, SIGMA_MS, axis=0, mode="nearest"))
    humps = find_peaks(length)
    if not len(humps):
        return None
    heights = length[humps] / length[humps].max()
    distinct = prominences(length, humps) >= MIN_NOTCH_FRACTION * length[humps].max()
    peaks = humps[(heights == 1) | (distinct & (heights >= MIN_HEIGHT_FRACTION))]
    return float(t_wave.time_ms[peaks[0]])

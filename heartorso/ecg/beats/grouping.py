"""The detection of a recording's beats, and their grouping by the shape of the QRS complex.

Signals have shape (samples, leads) with one sample a millisecond, so a time is also an index.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from heartorso.ecg.beats.cleaning import QRS_REACH_MS
from heartorso.ecg.complexes import derivative, magnitude
from heartorso.numerics.peaks import find_peaks
from heartorso.runtime.arrays import Array

SIGMA_MS, WINDOW_MS = 5.0, 90
"""The Gaussian filter that passes a QRS complex but little muscle noise, and a complex's length."""
REFRACTORY_MS = 200
LONGEST_RR_MS = 2000
"""Most stretches of this length hold a beat, so their peaks give the size of a typical one."""
MIN_STRENGTH, MIN_SIGNAL_TO_NOISE = 0.22, 2.2
"""A complex's least strength, relative to a typical one's and to that between the complexes."""
WAVE_REACH_MS, MAX_WAVE_RATIO = (-320, 480), 0.42
"""A peak this near to a complex, and this much less sharp, is its P wave or its T wave."""
MAX_SINGLE_WAVE_RATIO = 0.7
"""The same for a single beat, which may be a simulated one with a steep T wave."""
MAX_REFERENCE = 1.5
"""No complex counts as sharper than this, or an ordinary beat could pass for its wave."""
MIN_BLUNT_RATIO, MIN_FREQUENCY = 0.15, 0.45
"""A wide beat's least sharpness, relative to a narrow one's and to its own speed."""
MIN_COUPLING_MS, MIN_SPEED = 400, 0.55
"""The least delay and relative speed of a wide beat that follows every narrow one."""
MAX_LAG_MS = 40
"""The furthest that the centres of two complexes of one shape may lie apart."""
MAX_DISTANCE = 0.42
"""Two complexes have one shape if they differ by less than this fraction of the larger one."""
MAX_GROUPS = 30
"""Beats that would start still more groups are noise."""


def find_beats(signal: Array, single: bool) -> Array:
    """Return the centres of the QRS complexes. `single` says that the ECG is about one beat.

    The leads vote, so an artefact in a few of them is no beat, however large it is.
    """
    slope = derivative(signal, SIGMA_MS)
    speed, sharpness = _strength(slope), _strength(derivative(slope, SIGMA_MS))
    peaks = find_peaks(np.sqrt(speed * sharpness), MIN_STRENGTH, distance=REFRACTORY_MS)
    ends = np.searchsorted(peaks, peaks[:, None] - np.array(WAVE_REACH_MS[::-1]))
    near = [peaks[low:high] for low, high in ends]
    sharpest = np.array([each[sharpness[each].argmax()] for each in near], int)
    ratios = sharpness[peaks] / np.minimum(sharpness[sharpest], MAX_REFERENCE)
    if single:
        return peaks[ratios > MAX_SINGLE_WAVE_RATIO]
    sure = peaks[ratios > MAX_WAVE_RATIO]
    blunt = [
        peak
        for peak, beside, ratio in zip(peaks, sharpest, ratios, strict=True)
        if MIN_BLUNT_RATIO < ratio <= MAX_WAVE_RATIO
        and _is_ectopic(peak, beside, sure, speed, sharpness)
    ]
    return np.sort(np.array([*sure, *blunt], int))


def _strength(change: Array) -> Array:
    """Average a derivative over a complex's length, and scale it to 0 at rest and 1 in a beat.

    It is zero throughout if no beats stand clear of the noise.
    """
    change = uniform_filter1d(np.abs(change), WINDOW_MS, axis=0, mode="constant")
    typical = _typical_peak(change)
    if not (alive := typical > 1e-3 * np.median(typical)).any():
        return np.zeros(len(change))
    strength = np.median(change[:, alive] / typical[alive], axis=1)
    strength = gaussian_filter1d(strength, 2 * SIGMA_MS, mode="constant")
    floor, top = np.quantile(strength, 0.1), _typical_peak(strength)
    if top <= MIN_SIGNAL_TO_NOISE * floor:
        return np.zeros(len(change))
    return np.maximum(strength - floor, 0) / (top - floor)


def _is_ectopic(peak: int, beside: int, sure: Array, speed: Array, sharpness: Array) -> bool:
    """Tell a wide beat from a wave of the sharper beat beside it."""
    # A T wave follows every beat. So do the ectopic beats of bigeminy, but they come later.
    if np.median(speed[np.clip(sure + peak - beside, 0, len(speed) - 1)]) > speed[peak] / 2:
        return bool(peak - beside > MIN_COUPLING_MS and speed[peak] > MIN_SPEED * speed[beside])
    return bool(sharpness[peak] > MIN_FREQUENCY * speed[peak] and 4 * speed[peak] > speed[beside])


def group_beats(signal: Array, centres: Array) -> list[Array]:
    """Group the beats by shape, and return each group's centres after aligning them.

    A complex that either end of the recording cuts is left out.
    """
    reach = QRS_REACH_MS + MAX_LAG_MS
    centres = centres[(centres >= QRS_REACH_MS) & (centres < len(signal) - QRS_REACH_MS)]
    padded = np.pad(gaussian_filter1d(signal, 3, axis=0), ((reach, reach), (0, 0)), "edge")
    beats = [padded[centre : centre + 2 * reach + 1] for centre in centres]
    templates: list[Array] = []
    # The second pass compares with the first one's medians, which are free of noise.
    for _ in range(2):
        members: list[list[tuple[int, int]]] = [[] for _ in templates]
        for k, beat in enumerate(beats):
            matches = [_match(beat, template) for template in templates]
            distance, lag = min(matches, default=(np.inf, 0))
            if distance < MAX_DISTANCE:
                members[matches.index((distance, lag))].append((k, lag))
            elif len(templates) < MAX_GROUPS:
                templates.append(_complex(beat, 0))
                members.append([(k, 0)])
        members = sorted(filter(None, members), key=len, reverse=True)
        shapes = ([_complex(beats[k], lag) for k, lag in group] for group in members)
        templates = [np.median(each, axis=0) for each in shapes if len(each) > 1]
    return [np.array([centres[k] + lag for k, lag in group]) for group in members]


def _typical_peak(values: Array) -> Array:
    stretches = np.array_split(values, max(len(values) // LONGEST_RR_MS, 1))
    return np.median([stretch.max(axis=0) for stretch in stretches], axis=0)


def _complex(beat: Array, lag: int) -> Array:
    """Cut the QRS complex out of a beat, less each lead's mean."""
    part = beat[MAX_LAG_MS + lag :][: 2 * QRS_REACH_MS + 1]
    return part - part.mean(axis=0)


def _match(beat: Array, template: Array) -> tuple[float, int]:
    """Return a beat's relative distance from a template at the best lag, and that lag.

    The lead that differs most is left out, so that an artefact in it starts no new group.
    """
    windows = sliding_window_view(beat, len(template), axis=0)
    own = np.einsum("slt,slt->sl", windows, windows) - windows.sum(axis=2) ** 2 / len(template)
    other = magnitude(template.T) ** 2
    errors = np.maximum(own + other - 2 * np.einsum("slt,tl->sl", windows, template), 0)
    kept = np.argsort(errors.min(axis=0))[: max(len(other) - 1, 3)]
    best = int(errors[:, kept].sum(axis=1).argmin())
    size = max(own[best, kept].sum(), other[kept].sum(), np.finfo(float).tiny)
    return float(np.sqrt(errors[best, kept].sum() / size)), best - MAX_LAG_MS

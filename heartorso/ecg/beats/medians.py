"""The median beat of each shape in a strip, and the one beat of a recording that has no more.

Signals have shape (samples, leads) with one sample a millisecond, so a time is also an index.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from heartorso.ecg.beats import cleaning
from heartorso.ecg.beats.limits import BeatLimits, beat_limits
from heartorso.ecg.p_wave import find_p_wave
from heartorso.ecg.signal import Ecg
from heartorso.runtime.arrays import Array, Mask

BEFORE_MS, AFTER_MS, AFTER_T_MS = 250, 550, 40
"""A median beat's span about its QRS onset, and its margin beside a wave that lies beyond."""
REACH_MS = (400, 750)
"""How far a beat's waves can lie before and after the centre of its QRS complex."""
CLEARANCE_MS = 90
"""The next QRS complex may start this long before its centre."""
PREMATURE_FRACTION = 0.87
"""A beat is premature if it comes within this fraction of the usual RR interval."""
PACING_MS = (-60, 30)
"""A spike this near to the QRS onset paced the ventricles. An atrial one comes earlier."""
MAD_TO_SD, MEDIAN_TO_MEAN_ERROR = 1.4826, 1.2533
"""For Gaussian noise, the SD over the median absolute deviation, and a median's larger error."""


@dataclass(frozen=True, eq=False)
class BeatGroup:
    """The beats of one shape in a recording."""

    median: Ecg
    """Their median at 1 kHz, on a clock whose zero is the QRS onset."""
    times_ms: Array
    """Each beat's QRS onset, on the recording's clock."""
    qrs_end_ms: float
    t_end_ms: float
    noise_mv: float
    """The standard error of a sample of the median."""
    paced: bool
    premature: bool = False
    rr_ms: float | None = None
    """The median time from the beat before, if there is one."""
    p_wave_ms: tuple[float, float] | None = None
    """The start and the end of the median's P wave, if it has one."""

    @property
    def count(self) -> int:
        """The number of beats."""
        return len(self.times_ms)

    @property
    def isoelectric(self) -> slice:
        """The samples of the median that give its isoelectric level."""
        return BeatLimits(round(-self.median.time_ms[0]), 0, 0).isoelectric


class Strip(NamedTuple):
    """A recording at 1 kHz, with what was found in it before its beats were grouped."""

    ecg: Ecg
    signal: Array
    """All its leads, without gaps, spikes or hum."""
    used: list[int]
    """The independent leads that show a signal, on which beats are found and delineated."""
    spikes: Mask
    centres: Array


class _Template(NamedTuple):
    """Aligned beats of shape (beats, samples, leads), their median and its fiducial points."""

    beats: Array
    median: Array
    limits: BeatLimits
    starts: Array
    """Where each beat's first sample lies in the strip."""


def single_beat(strip: Strip, centre: int) -> BeatGroup:
    """Return the beat around `centre` as a group of one, with its values as they were given."""
    signal = strip.signal[:, strip.used]
    stop = min(strip.centres[strip.centres > centre] - CLEARANCE_MS, default=len(signal))
    limits = beat_limits(signal[:stop], centre)
    template = _Template(signal[None], strip.ecg.samples, limits, np.zeros(1, int))
    return _group(strip, template, _white_noise_mv(signal))


def median_beats(strip: Strip, shapes: list[Array]) -> tuple[list[BeatGroup], Array]:
    """Return a group for each shape, commonest first, and the drift that was taken from them."""
    intervals = [_interval_before(strip.centres, centres) for centres in shapes]
    common = [intervals[k] or 0 for k, each in enumerate(shapes) if 2 * len(each) >= len(shapes[0])]
    early = [bool(rr and rr < PREMATURE_FRACTION * max(common)) for rr in intervals]
    main = early.index(False)
    on_time = [each for each, premature in zip(shapes, early, strict=True) if not premature]
    drift = _drift(strip, on_time)
    signal = strip.signal - drift
    typical = _template(strip, signal, shapes[main])
    rest = _without(signal, typical)
    groups = []
    for k, centres in enumerate(shapes):
        template = typical if k == main else _template(strip, rest, centres)
        level = template.median[template.limits.isoelectric].mean(axis=0)
        noise_mv = _noise_mv(template if len(centres) > 2 else typical, strip.used, len(centres))
        levelled = template._replace(median=template.median - level)
        groups.append(_group(strip, levelled, noise_mv, early[k], intervals[k]))
    return sorted(groups, key=lambda group: (-group.count, group.premature)), drift


def _interval_before(all_centres: Array, centres: Array) -> float | None:
    """Return the median time from the previous beat of any shape."""
    previous = np.searchsorted(all_centres, centres - CLEARANCE_MS) - 1
    intervals = (centres - all_centres[previous])[previous >= 0]
    return float(np.median(intervals)) if len(intervals) else None


def _template(strip: Strip, signal: Array, centres: Array) -> _Template:
    """Take the median of beats, each as far as the next one or the end of the recording."""
    times = centres[:, None] + np.arange(-REACH_MS[0], REACH_MS[1])
    stops = np.append(strip.centres - CLEARANCE_MS, len(signal))
    stops = stops[np.searchsorted(strip.centres, centres + CLEARANCE_MS)]
    known = (times >= 0) & (times < np.maximum(stops, centres + CLEARANCE_MS)[:, None])
    times = np.clip(times, 0, len(signal) - 1)
    # Where a lead is missing in only some of the beats, the others give its median.
    missing = ~np.isfinite(strip.ecg.samples)[times] | ~known[..., None]
    beats = np.where(missing & ~missing.all(axis=0), np.nan, signal[times])
    first, last = np.flatnonzero(2 * known.sum(axis=0) >= len(centres))[[0, -1]]
    beats = beats[:, first : last + 1]
    median = np.nanmedian(beats, axis=0)
    limits = beat_limits(median[:, strip.used], REACH_MS[0] - first)
    return _Template(beats, median, limits, centres - REACH_MS[0] + first)


def _drift(strip: Strip, shapes: list[Array]) -> Array:
    """Estimate the drift from the PR segments of the beats of the given shapes."""
    rough = cleaning.rough_baseline(strip.signal)
    stretches = {}
    for centres in shapes:
        template = _template(strip, strip.signal - rough, centres)
        before = template.limits.isoelectric
        for start in template.starts[template.starts + before.start >= 0]:
            stretches[start + before.start] = slice(start + before.start, start + before.stop)
    if not stretches:
        return rough
    return cleaning.isoelectric_baseline(strip.signal, [stretches[k] for k in sorted(stretches)])


def _without(signal: Array, typical: _Template) -> Array:
    """Subtract the typical beats' QRS complexes and T waves, on which a premature beat may lie."""
    onset, _, t_end = typical.limits
    wave = typical.median[onset : t_end + 2 * AFTER_T_MS]
    wave = wave * np.clip(np.arange(len(wave))[::-1] / AFTER_T_MS, 0, 1)[:, None]
    rest = signal.copy()
    for start in typical.starts + onset:
        under = rest[max(start, 0) : start + len(wave)]
        under -= wave[max(-start, 0) :][: len(under)]
    return rest


def _noise_mv(template: _Template, used: list[int], count: int) -> float:
    """Estimate the error of a median of `count` beats from the scatter of a template's beats."""
    onset, _, t_end = template.limits
    if (known := len(template.beats)) < 3:
        return _white_noise_mv(template.median[:, used])
    scatter = np.abs(template.beats - template.median)[:, onset : t_end + 1, used]
    # Deviations from the beats' own median are smaller than those from the truth.
    beat_mv = MAD_TO_SD * np.nanmedian(scatter) * known / (known - 1)
    return float(beat_mv * min(MEDIAN_TO_MEAN_ERROR / np.sqrt(count), 1))


def _white_noise_mv(signal: Array) -> float:
    return float(MAD_TO_SD * np.median(np.abs(signal - gaussian_filter1d(signal, 4, axis=0))))


def _group(
    strip: Strip,
    template: _Template,
    noise_mv: float,
    premature: bool = False,
    rr_ms: float | None = None,
) -> BeatGroup:
    onset, qrs_end, t_end = template.limits
    clock = np.arange(len(template.median), dtype=float) - onset
    median = Ecg(clock, dict(zip(strip.ecg, template.median.T, strict=True)))
    onsets = template.starts + onset
    near = (strip.spikes[max(k + PACING_MS[0], 0) : max(k + PACING_MS[1], 0)] for k in onsets)
    cycle_ms = rr_ms or _interval_before(strip.centres, strip.centres)
    last_t_end = round(t_end - cycle_ms) if cycle_ms else 0
    signal = template.median[:, strip.used]
    wave = find_p_wave(cleaning.bridged(signal, np.isnan(signal)), onset, last_t_end)
    first_ms = min(-BEFORE_MS, wave.onset - onset - AFTER_T_MS) if wave else -BEFORE_MS
    return BeatGroup(
        median=median.between(first_ms, max(AFTER_MS, t_end - onset + AFTER_T_MS)),
        times_ms=strip.ecg.time_ms[0] + onsets,
        qrs_end_ms=float(qrs_end - onset),
        t_end_ms=float(t_end - onset),
        noise_mv=noise_mv,
        paced=2 * sum(bool(spikes.any()) for spikes in near) > len(onsets),
        premature=premature,
        rr_ms=rr_ms,
        p_wave_ms=(float(wave.onset - onset), float(wave.offset - onset)) if wave else None,
    )

"""What the annotations of a simulated strip tell its measurements."""

from collections import Counter
from typing import Any

import numpy as np

from heartorso.ecg.annotations import Annotations
from heartorso.ecg.delineation import WaveLimits
from heartorso.ecg.p_wave import PWave
from heartorso.ecg.signal import Ecg

MEASURED_MS = 30_000.0
"""The part of a strip that its summary measures, which is the part that the paper shows."""

BASELINE_MS = 10
"""The isoelectric level is the mean over this time before a QRS complex."""

SAME_WIDTH_MS = 10
"""Beats of one class have one shape if their QRS durations agree within this time."""


def true_limits(ecg: Ecg, annotations: Annotations) -> list[WaveLimits]:
    """Turn the annotated beats into sample numbers of an ECG at 1 kHz."""
    count = len(ecg.time_ms)

    def sample(time_ms: float | None) -> int | None:
        at = count if time_ms is None else round(time_ms - ecg.time_ms[0])
        return max(at, 0) if at < count else None

    found, p_ends_ms = [], {round(wave.onset_ms): wave.offset_ms for wave in annotations.p_waves}
    for beat, later in zip(annotations.beats, [*annotations.beats[1:], None], strict=False):
        onset, stop = sample(beat.onset_ms) or 0, sample(later and later.onset_ms) or count
        baseline = slice(max(onset - BASELINE_MS, 0), max(onset, 1))
        limits = WaveLimits(onset=onset, peak=onset, stop=stop, baseline=baseline)
        limits.offset, limits.t_end = sample(beat.offset_ms), sample(beat.t_end_ms)
        start_ms = beat.onset_ms - (beat.pr_ms or 0)
        near = (round(start_ms) + step for step in (0, -1, 1) if beat.pr_ms)
        if (end_ms := next((p_ends_ms[ms] for ms in near if ms in p_ends_ms), None)) is not None:
            # A delta wave hides the end of its P wave.
            limits.p_wave = PWave(sample(start_ms) or 0, min(sample(end_ms) or 0, onset))
        found.append(limits)
    return found


def typical_beat(ecg: Ecg, limits: list[WaveLimits], symbols: list[str]) -> tuple[Ecg, WaveLimits]:
    """Choose the whole beat of median QT in the commonest class. Premature beats come last.

    In the returned ECG, its QRS complex and T wave are the median of its class, in which f waves
    and dissociated P waves cancel.
    """
    whole = [pair for pair in zip(limits, symbols, strict=True) if pair[0].t_end]
    counts = Counter(symbol for _, symbol in whole)
    chosen = max(counts, key=lambda name: (name not in "VA", counts[name]), default=None)
    alike = [beat for beat, symbol in whole if symbol == chosen]
    if not alike:
        return ecg, limits[0]
    # The start of a strip may cut off the first beat's P wave.
    with_p = [beat for beat in alike if beat.p_wave]
    usual = with_p if 2 * len(with_p) >= len(alike) else alike
    typical = sorted(usual, key=lambda beat: (beat.t_end or 0) - beat.peak)[len(usual) // 2]
    assert typical.baseline and typical.t_end
    span, width = np.arange(typical.baseline.start, typical.t_end + 1), _width(typical)
    shifts = [
        beat.peak - typical.peak for beat in alike if abs(_width(beat) - width) < SAME_WIDTH_MS
    ]
    windows = np.clip(np.add.outer(shifts, span), 0, len(ecg.time_ms) - 1)
    leads = {name: mv.copy() for name, mv in ecg.items()}
    for mv in leads.values():
        mv[span] = np.median(mv[windows], axis=0)
    return Ecg(ecg.time_ms, leads), typical


def _width(beat: WaveLimits) -> int:
    return (beat.offset or 0) - beat.peak


def peak_samples(ecg: Ecg, annotations: Annotations) -> list[int]:
    """Return the sample at which each beat's leads are largest, where a database would mark it."""
    peaks = []
    for beat in annotations.beats:
        span_ms = beat.onset_ms, beat.offset_ms or ecg.time_ms[-1]
        first, last = np.minimum(ecg.time_ms.searchsorted(span_ms), len(ecg.time_ms) - 1)
        peaks.append(int(first + np.argmax(sum(mv[first : last + 1] ** 2 for mv in ecg.values()))))
    return sorted(peaks)


def summarise_rhythm(annotations: Annotations) -> dict[str, Any]:
    """Count the beats of a whole strip by their class, and describe their intervals."""
    rr_ms = np.diff([beat.onset_ms for beat in annotations.beats])
    return {
        "beats": len(annotations.beats),
        "classes": dict(Counter(beat.symbol for beat in annotations.beats).most_common()),
        "heart_rate_bpm": round(60_000 / rr_ms.mean(), 1) if len(rr_ms) else None,
        "rr_sd_ms": round(rr_ms.std(), 1) if len(rr_ms) else None,
        "p_waves": len(annotations.p_waves),
        "unconducted_p_waves": sum(not wave.conducted for wave in annotations.p_waves),
        "spikes": len(annotations.spikes),
    }

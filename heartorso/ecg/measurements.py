"""Measurements of an ECG: its intervals, its axes and each lead's amplitudes."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from heartorso.ecg import vcg
from heartorso.ecg.delineation import WaveLimits, delineate
from heartorso.ecg.signal import Ecg
from heartorso.ecg.strips import true_limits, typical_beat
from heartorso.ecg.t_peak import peak_time_ms
from heartorso.errors import InputError
from heartorso.runtime.arrays import Array

DEFAULT_RR_MS = 1000.0
"""The RR interval assumed for a single beat, at which QTc equals QT."""
MIN_STEP_MS, MAX_STEP_MS = 0.02, 50
ST_AFTER_J_MS = 60
MIN_WAVE_FRACTION = 0.02
"""A deflection below this fraction of its lead's QRS does not separate a Q wave from an S wave."""
MIN_NET_AREA_FRACTION = 0.02
"""A wave has no axis if its net area is below this fraction of its gross area."""
MIN_CORRELATION = 0.9
"""The least correlation between two QRS complexes of the same morphology."""
MAX_LAG_MS = 8
"""The largest shift that aligns two complexes: the start of a trace may cut into the first."""
WAVES = ("p_mv", "q_mv", "r_mv", "s_mv", "st_mv", "t_mv")
FORMATS = {
    "heart_rate_bpm": "Rate {}/min",
    "pr_ms": "PR {} ms",
    "qrs_ms": "QRS {} ms",
    "qt_ms": "QT {} ms",
    "qtc_ms": "QTc {} ms",
    "p_axis_deg": "P axis {}°",
    "qrs_axis_deg": "QRS axis {}°",
    "t_axis_deg": "T axis {}°",
}


def measure_ecg(
    ecg: Ecg, rr_ms: float | None = None, cut_from_ms: float | None = None
) -> dict[str, Any]:
    """Measure the first whole beat of an ECG, and list every beat's measurements under `beats`.

    `rr_ms` is used where the beats give no RR interval. Whatever cannot be measured is None.
    `cut_from_ms` is the start of a beat that is known to outlast the trace, and so has no T end.
    An annotated ECG is measured between its true limits, and its typical beat comes first.
    """
    if rr_ms is not None and not 0 < rr_ms < math.inf:
        raise InputError(f"rr_ms is {rr_ms}, but must be a time above 0, such as 800.")
    check_times(ecg.time_ms)
    ecg = ecg.resampled(1.0)
    if annotated := measure_annotated(ecg, rr_ms):
        return annotated
    signal = _usable_leads(ecg).samples
    beats = delineate(signal)
    for beat in beats:
        if cut_from_ms is not None and beat.t_end and ecg.time_ms[beat.t_end] > cut_from_ms:
            beat.t_end = None
    repeats = [_repeat_ms(signal, *pair) for pair in pairwise(beats)]
    gaps = [same or _rr_ms(*pair) for same, pair in zip(repeats, pairwise(beats), strict=True)]
    known = [gap for gap in gaps if gap]
    intervals = [next(iter(repeats), None) or rr_ms or DEFAULT_RR_MS, *gaps]
    measured = [measure_beat(ecg, beat, rr) for beat, rr in zip(beats, intervals, strict=False)]
    whole = [beat for key in ("qt_ms", "qrs_ms") for beat in measured if beat[key]]
    mean_rr = float(np.mean(known)) if known else rr_ms if len(beats) == 1 else None
    return {
        "heart_rate_bpm": _rounded(mean_rr and 60_000 / mean_rr),
        **(whole or measured or [measure_beat(ecg, WaveLimits(), None)])[0],
        "beats": measured,
    }


def measure_annotated(ecg: Ecg, rr_ms: float | None, lists_beats: bool = True) -> dict[str, Any]:
    """Measure the typical beat of a strip at 1 kHz, or nothing if it has no annotated beat.

    The QT of the typical beat, and of the first, is corrected for the mean interval.
    """
    if not (ecg.annotations and (beats := ecg.annotations.beats)):
        return {}
    gaps_ms = np.diff([beat.onset_ms for beat in beats]).tolist()
    mean_ms = float(np.mean(gaps_ms)) if gaps_ms else rr_ms
    usual_ms, limits = mean_ms or DEFAULT_RR_MS, true_limits(ecg, ecg.annotations)
    found = {
        "heart_rate_bpm": _rounded(mean_ms and 60_000 / mean_ms),
        **measure_beat(*typical_beat(ecg, limits, [beat.symbol for beat in beats]), usual_ms),
    }
    if lists_beats:
        pairs = zip(limits, [usual_ms, *gaps_ms], strict=True)
        found["beats"] = [measure_beat(ecg, *pair) for pair in pairs]
    return found


def format_measurements(measured: Mapping[str, Any]) -> list[str]:
    """Format those of the main measurements that exist, each as a text such as "QRS 92 ms"."""
    known = {key: value for key in FORMATS if (value := measured.get(key)) is not None}
    return [FORMATS[key].format(round(value)) for key, value in known.items()]


def without_assumed_qtc(measured: Mapping[str, Any]) -> Mapping[str, Any]:
    """Drop the QTc of a beat with no RR interval, which assumes 60/min and only repeats the QT."""
    repeats = measured.get("qtc_ms") == measured.get("qt_ms")
    assumed = repeats and round(measured.get("heart_rate_bpm") or 0) != 60
    return {**measured, "qtc_ms": None} if assumed else measured


def check_times(time_ms: Array) -> None:
    """Refuse times that do not rise, or whose steps show that they are not in milliseconds."""
    steps = np.diff(time_ms)
    if not len(time_ms) or not np.isfinite(time_ms).all() or (steps <= 0).any():
        raise InputError("The ECG's time_ms must rise from each sample to the next.")
    if len(steps) and not MIN_STEP_MS <= steps.max() <= MAX_STEP_MS:
        raise InputError(
            f"The ECG's samples are up to {steps.max():g} ms apart. Give time_ms in milliseconds, "
            f"in steps of {MIN_STEP_MS} to {MAX_STEP_MS}."
        )


def _usable_leads(ecg: Ecg) -> Ecg:
    """Drop leads with gaps, and keep only the eight independent leads if all are there."""
    ecg = ecg.only(name for name, lead in ecg.items() if np.isfinite(lead).all())
    return ecg.only(vcg.KORS) if vcg.has_vectorcardiogram(ecg) else ecg


def _rr_ms(first: WaveLimits, second: WaveLimits) -> float | None:
    """Measure RR between onsets, or between peaks in a tachycardia that shows none."""
    if first.onset is None and second.onset is None:
        return _between(first.peak, second.peak)
    return _between(first.onset, second.onset)


def _repeat_ms(signal: Array, first: WaveLimits, second: WaveLimits) -> float | None:
    """Measure RR by cross-correlation, or return None if the second beat is unlike the first."""
    if first.onset is None or first.offset is None or second.onset is None:
        return None
    start, length = first.onset, first.offset - first.onset

    def correlation(onset: int) -> float:
        b = signal[onset : onset + length]
        a = signal[start : start + len(b)]
        a, b = a - a.mean(axis=0), b - b.mean(axis=0)
        return float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))

    latest = min(second.onset + MAX_LAG_MS, max(len(signal) - length // 2, second.onset))
    best = max(range(max(second.onset - MAX_LAG_MS, start + 1), latest + 1), key=correlation)
    return float(best - start) if correlation(best) > MIN_CORRELATION else None


def measure_beat(ecg: Ecg, beat: WaveLimits, rr_ms: float | None) -> dict[str, Any]:
    """Measure one beat of an ECG at 1 kHz. `qtc_ms` has Fridericia's correction."""
    times = {"onset_ms": beat.onset, "offset_ms": beat.offset, "t_end_ms": beat.t_end}
    qt_ms = _between(beat.onset, beat.t_end)
    found = {
        **{key: None if k is None else ecg.time_ms[k] for key, k in times.items()},
        "qrs_ms": _between(beat.onset, beat.offset),
        "qt_ms": qt_ms,
        "qtc_ms": qt_ms and rr_ms and qt_ms / (rr_ms / 1000) ** (1 / 3),
        "qtc_bazett_ms": qt_ms and rr_ms and qt_ms / (rr_ms / 1000) ** (1 / 2),
        "rr_ms": rr_ms,
    }
    qrs = t_wave = None
    st: dict[str, float] = {}
    if beat.baseline and beat.onset is not None and beat.offset is not None:
        qrs = _from_baseline(ecg, beat.baseline, beat.onset, beat.offset)
        t_wave = _from_baseline(ecg, beat.baseline, beat.offset, beat.t_end) if beat.t_end else None
        if (at := beat.offset + ST_AFTER_J_MS) + 2 < (beat.t_end or beat.stop):
            around = _from_baseline(ecg, beat.baseline, at - 2, at + 2)
            st = {name: lead.mean() for name, lead in around.items()}
    t_peak_ms = peak_time_ms(t_wave) if t_wave else None
    found |= {
        "t_peak_ms": t_peak_ms,
        "j_tpeak_ms": _between(found["offset_ms"], t_peak_ms),
        "tpeak_tend_ms": _between(t_peak_ms, found["t_end_ms"]),
        "qrs_axis_deg": _axis_deg(qrs),
        "t_axis_deg": _axis_deg(t_wave),
        "qrs_t_angle_deg": _spatial_angle_deg(qrs, t_wave),
    }
    p_wave = _from_chord(ecg, *beat.p_wave) if beat.p_wave else None
    p_onset_ms, p_offset_ms = p_wave.time_ms[[0, -1]] if p_wave else (None, None)
    found |= {
        "p_onset_ms": p_onset_ms,
        "p_offset_ms": p_offset_ms,
        "p_ms": _between(p_onset_ms, p_offset_ms),
        "pr_ms": _between(p_onset_ms, found["onset_ms"]),
        "p_axis_deg": _axis_deg(p_wave),
    }
    leads = {}
    for name in ecg:
        q_r_s = _q_r_s(qrs[name]) if qrs else (None, None, None)
        p_mv = _extreme(p_wave[name]) if p_wave else None
        waves = (p_mv, *q_r_s, st.get(name), _t_peak(t_wave[name]) if t_wave else None)
        leads[name] = {key: _rounded(mv, 4) for key, mv in zip(WAVES, waves, strict=True)}
    return {key: _rounded(value) for key, value in found.items()} | {"leads": leads}


def _from_baseline(ecg: Ecg, baseline: slice, first: int, last: int) -> Ecg:
    """Return the samples from `first` to `last`, less each lead's isoelectric level."""
    part = slice(first, last + 1)
    leads = {name: lead[part] - lead[baseline].mean() for name, lead in ecg.items()}
    return Ecg(ecg.time_ms[part], leads)


def _from_chord(ecg: Ecg, first: int, last: int) -> Ecg:
    """Return the samples from `first` to `last`, less the straight line between those two."""
    parts = {name: lead[first : last + 1] for name, lead in ecg.items()}
    leads = {name: mv - np.linspace(mv[0], mv[-1], len(mv)) for name, mv in parts.items()}
    return Ecg(ecg.time_ms[first : last + 1], leads)


def _q_r_s(qrs: Array) -> tuple[float, float, float]:
    """Return the depth before the first R wave, the greatest height, and the depth after it."""
    if not np.isfinite(qrs).all():
        return math.nan, math.nan, math.nan
    threshold = MIN_WAVE_FRACTION * np.ptp(qrs)
    # The way to a raised or lowered J point is no wave, unless it overshoots.
    opposite = np.flatnonzero(np.sign(qrs[-1]) * qrs < -threshold)
    if len(opposite):
        tail = np.sign(qrs[-1]) * qrs[opposite[-1] :]
        if tail.max() < tail[-1] + threshold:
            qrs = qrs[: opposite[-1] + 1]
    upright = np.flatnonzero(qrs > threshold)
    before, after = (qrs[: upright[0] + 1], qrs[upright[0] :]) if len(upright) else (qrs, qrs)
    return -before.min(initial=0), qrs.max(initial=0), -after.min(initial=0)


def _t_peak(wave: Array) -> float:
    """Return the largest signed deflection after the first third, which is the ST segment."""
    return _extreme(wave[len(wave) // 3 :])


def _extreme(wave: Array) -> float:
    return float(wave[np.abs(wave).argmax()])


def _axis_deg(wave: Ecg | None) -> float | None:
    """Return the frontal direction of a wave's net area: 0° is left and +90° is down."""
    if not wave or "I" not in wave or "II" not in wave:
        return None
    area = _net_area(vcg.frontal_vectors(wave))
    return None if area is None else math.degrees(math.atan2(area[1], area[0]))


def _spatial_angle_deg(qrs: Ecg | None, t_wave: Ecg | None) -> float | None:
    """Return the angle between the net QRS and T vectors of the vectorcardiogram."""
    if not qrs or not t_wave or not vcg.has_vectorcardiogram(qrs):
        return None
    a, b = (_net_area(vcg.vectorcardiogram(wave).samples) for wave in (qrs, t_wave))
    if a is None or b is None:
        return None
    return math.degrees(math.atan2(np.linalg.norm(np.cross(a, b)), a @ b))


def _net_area(loop: Array) -> Array | None:
    """Sum a loop's vectors, or return None if they nearly cancel."""
    net, gross = loop.sum(axis=0), np.linalg.norm(loop, axis=1).sum()
    return net if np.linalg.norm(net) > MIN_NET_AREA_FRACTION * gross else None


def _between(start: float | None, end: float | None) -> float | None:
    return None if start is None or end is None else float(end - start)


def _rounded(value: float | None, digits: int = 1) -> float | None:
    return round(float(value), digits) + 0.0 if value is not None and math.isfinite(value) else None

"""The analysis of any ECG, from a strip or a single beat to its median beats and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from heartorso.ecg.beats import cleaning
from heartorso.ecg.beats.faults import find_faults, unspoilt
from heartorso.ecg.beats.grouping import find_beats, group_beats
from heartorso.ecg.beats.medians import BeatGroup, Strip, median_beats, single_beat
from heartorso.ecg.leads import LIMB_LEADS
from heartorso.ecg.measurements import check_times
from heartorso.ecg.signal import Ecg, Fault
from heartorso.errors import InputError
from heartorso.runtime.arrays import Array

SINGLE_BEAT_MS = 1250
"""A recording no longer than this is one beat. Recorders store median beats of up to 1.2 s."""
MIN_DURATION_MS = 60
ROOM_MS = (200, 450)
"""A whole beat needs this long before and after the centre of its QRS complex."""
NO_BEAT = (
    "No heartbeat was found in the ECG. Check that it holds a whole QRS complex, that its "
    "electrodes were attached, and that its times are in milliseconds."
)


@dataclass(frozen=True, eq=False)
class EcgAnalysis:
    """The beats of an ECG, grouped by shape, and the technical faults of its recording."""

    groups: tuple[BeatGroup, ...]
    """The groups, commonest first."""
    heart_rate_bpm: float | None
    """The mean rate of all beats, or None for a single beat."""
    faults: tuple[Fault, ...]
    levelled: Ecg
    """The whole ECG at 1 kHz. A strip has lost its drift and hum, and kept its spikes."""

    @property
    def typical(self) -> BeatGroup:
        """The commonest group that is not premature."""
        return _typical(self.groups)

    @property
    def trusted_leads(self) -> list[str]:
        """The leads that no fault makes untrustworthy."""
        return unspoilt(self.typical.median, self.faults)


def analyse_ecg(ecg: Ecg) -> EcgAnalysis:
    """Find an ECG's beats, group them by shape, and check the recording for technical faults.

    The median beats of a strip are free of drift, hum and spikes. A single beat keeps its values.

    Args:
        ecg: A strip or a single beat, from `read_ecg` or from a result.
    """
    if not isinstance(ecg, Ecg) or not ecg:
        raise InputError("There is no ECG to analyse. Give a result's ecg, or what read_ecg gives.")
    check_times(ecg.time_ms)
    if np.ptp(ecg.time_ms) < MIN_DURATION_MS:
        raise InputError(NO_BEAT)
    strip, pulses = _prepared(ecg)
    if not len(strip.centres):
        raise InputError(NO_BEAT)
    groups, levelled, rate_bpm = _beats(ecg, strip)
    faults = find_faults(ecg, _typical(groups), pulses)
    # A lead that is out of step would widen every wave.
    if shifted := [name for each in faults if each.kind == "lead-timing" for name in each.leads]:
        used = [k for k in strip.used if list(ecg)[k] not in shifted]
        groups, levelled, rate_bpm = _beats(ecg, strip._replace(used=used or strip.used))
    return EcgAnalysis(tuple(groups), rate_bpm, faults, levelled)


def _beats(ecg: Ecg, strip: Strip) -> tuple[list[BeatGroup], Ecg, float | None]:
    """Return the groups of beats, the levelled ECG, and the mean rate of a strip."""
    if len(strip.centres) == 1 or len(strip.signal) <= SINGLE_BEAT_MS:
        return [single_beat(strip, _main_beat(strip))], strip.ecg, None
    groups, levelled = _strip_groups(strip._replace(signal=_smoothly_sampled(ecg, strip)))
    return groups, levelled, 60_000 / float(np.diff(strip.centres).mean())


def _strip_groups(strip: Strip) -> tuple[list[BeatGroup], Ecg]:
    """Return a strip's groups of beats, and the strip without its hum and drift."""
    hum = cleaning.mains_hum(strip.signal, strip.centres)
    strip = strip._replace(signal=strip.signal - hum)
    signal = strip.signal[:, strip.used]
    if not (shapes := group_beats(signal - cleaning.rough_baseline(signal), strip.centres)):
        raise InputError(NO_BEAT)
    groups, drift = median_beats(strip, shapes)
    leads = dict(zip(strip.ecg, (strip.ecg.samples - hum - drift).T, strict=True))
    return groups, Ecg(strip.ecg.time_ms, leads)


def independent_leads(ecg: Ecg) -> list[int]:
    """Number the leads that are not flat, less the limb leads that follow from two others."""
    moving = [name for name, lead in ecg.items() if len(np.unique(lead[np.isfinite(lead)])) > 1]
    derived = [name for name in LIMB_LEADS if name in moving][2:]
    return [k for k, name in enumerate(ecg) if name in moving and name not in derived]


def _typical(groups: Sequence[BeatGroup]) -> BeatGroup:
    return next(group for group in groups if not group.premature)


def _prepared(ecg: Ecg) -> tuple[Strip, list[cleaning.Pulse]]:
    """Resample an ECG, bridge its gaps, calibration pulses and spikes, and find its beats."""
    ecg = ecg.resampled(1.0)
    signal = cleaning.bridged(ecg.samples, ~np.isfinite(ecg.samples))
    if not (used := independent_leads(ecg)):
        raise InputError(NO_BEAT)
    pulses, gaps = cleaning.find_pulses(signal[:, used]), np.zeros((len(signal), 1), bool)
    for pulse in pulses:
        gaps[pulse.first : pulse.last] = True
    signal = cleaning.bridged(signal, gaps)
    spikes = cleaning.find_spikes(signal[:, used])
    signal = cleaning.bridged(signal, spikes[:, None])
    centres = find_beats(signal[:, used], single=len(signal) <= SINGLE_BEAT_MS)
    return Strip(ecg, signal, used, spikes, centres), pulses


def _smoothly_sampled(ecg: Ecg, strip: Strip) -> Array:
    """Interpolate a strip by a spline, as straight lines between its samples clip the peaks."""
    own = np.unique(np.rint(ecg.time_ms - ecg.time_ms[0]).astype(int))
    own = own[own < len(strip.signal)]
    return CubicSpline(own, strip.signal[own])(np.arange(len(strip.signal)))


def _main_beat(strip: Strip) -> int:
    """Choose the beat that a short recording is about: the one with most room for its waves."""
    before, after = strip.centres, len(strip.signal) - strip.centres
    room = np.minimum(before, ROOM_MS[0]) + np.minimum(after, ROOM_MS[1])
    return int(strip.centres[room.argmax()])

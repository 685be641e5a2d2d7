"""From a strip's timeline and its solved beats to its annotations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heartorso.case import Activation
from heartorso.ecg.annotations import AnnotatedBeat, AnnotatedPWave, Annotations, PacingSpike
from heartorso.ecg.signal import Ecg
from heartorso.forward.strip import LAST_CENTILE
from heartorso.physiology.protocol import PacingProtocol
from heartorso.physiology.rhythm import timeline as names
from heartorso.physiology.rhythm.timeline import Start, Timeline, VentricularBeat
from heartorso.pipeline.atria import TimedBeats
from heartorso.pipeline.rhythm import recorded_waves
from heartorso.probes.isochrones import Isochrones
from heartorso.runtime.arrays import Array

Limits = Sequence[tuple[VentricularBeat, Array]]
"""Beats, each with its first and last activation and the end of its repolarisation."""

FUSION_MS = 50.0
"""Two starts within this time each take a good part of the ventricles."""

LATENCY_MS = 80.0
"""A beat in the tissue belongs to a planned one if it begins within this time of it."""


def limits_in_maps(isochrones: Isochrones, timeline: Timeline) -> Limits:
    """Read each beat's limits from solved tissue. A beat that nothing planned is re-entrant."""
    found = []
    for number in range(1, isochrones.beats + 1):
        maps = isochrones.beat(number)
        fired, limits_ms = np.isfinite(maps.activation_ms), np.full(3, np.inf)
        limits_ms[0] = maps.activation_ms[fired].min()
        for k, times_ms in enumerate((maps.activation_ms, maps.recovery_ms), 1):
            ended = np.isfinite(times_ms)
            if ended.any() and not (maps.cut_short & ~ended).any():
                limits_ms[k] = np.percentile(times_ms[ended], LAST_CENTILE)
        near = (b for b in timeline.beats if abs(limits_ms[0] - b.onset_ms) < LATENCY_MS)
        unplanned = VentricularBeat(limits_ms[0], (Start(names.REENTRY, 0),), None, 0)
        found.append((next(near, unplanned), limits_ms))
    return found


def annotated(ecg: Ecg, protocol: PacingProtocol, limits: Limits, atrial: TimedBeats) -> Ecg:
    """Give a strip its annotations. `atrial` is empty if the strip shows no atria."""
    activation, timeline, end_ms = protocol.activation, protocol.timeline, ecg.time_ms[-1]

    def known(time_ms: float) -> float | None:
        return round(float(time_ms), 1) + 0.0 if time_ms <= end_ms else None

    beats = []
    for beat, (onset_ms, offset_ms, t_end_ms) in limits:
        has_p = beat.cause and not activation.is_reentrant
        pr_ms = round(float(onset_ms - beat.cause.onset_ms), 1) if beat.cause and has_p else None
        times_ms = round(float(onset_ms), 1) + 0.0, known(offset_ms), known(t_end_ms), pr_ms
        beats.append(AnnotatedBeat(_symbol(beat, activation), beat.starts[0].origin, *times_ms))
    p_waves = []
    if atrial and not activation.is_reentrant:
        for wave, (start_ms, solved) in zip(recorded_waves(protocol), atrial, strict=True):
            last_ms = np.max(solved.activation_ms, where=solved.activation_ms < np.inf, initial=0)
            span_ms = round(start_ms, 1), round(start_ms + float(last_ms), 1)
            p_waves.append(AnnotatedPWave(wave.origin, *span_ms, wave in timeline.conducted))
    spikes = tuple(PacingSpike(round(ms, 1), chamber) for ms, chamber in timeline.spikes)
    whole = Annotations(tuple(beats), tuple(p_waves), spikes)
    return replace(ecg, annotations=whole.between(ecg.time_ms[0] - 1, end_ms))


def _symbol(beat: VentricularBeat, activation: Activation) -> str:
    """Class a beat as the MIT-BIH database would, in which a pre-excited beat counts as normal."""
    origins = [start.origin for start in beat.starts if start.after_ms < FUSION_MS]
    from_atria = [name for name in origins if name == names.HIS or name.startswith("pathways")]
    is_paced = names.LEAD in origins or names.LV_LEAD in origins
    is_paced |= any(name.startswith("stimulus") for name in origins)
    if len(from_atria) == len(origins):
        if beat.cause and beat.cause.origin.startswith("premature"):
            return "A"
        cut = activation.cut_branches
        return "L" if "left_bundle" in cut else "R" if "right_bundle" in cut else "N"
    if from_atria:
        return "f" if is_paced else "F"
    if origins[0] == names.ESCAPE:
        return "j" if activation.escape.site == "his" else "E"
    return "/" if is_paced else "V"

"""The atria in a run: their setup, their beats, and their signal beside the ventricles'."""

from collections.abc import Sequence
from dataclasses import replace
from math import floor

import numpy as np
from scipy.interpolate import make_interp_spline

from heartorso.atria.beat import AtrialBeat
from heartorso.atria.model import Atria
from heartorso.atria.wall import MissingWallError
from heartorso.case import Case
from heartorso.ecg.lead_fields import LeadFields
from heartorso.ecg.leads import LeadWeights
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.physiology.coordinates.public import AtrialCoordinates
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.rhythm.schedule import longest_pr_ms
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import RunContext

BASELINE_MS = 40
"""The recording starts this long before the first P wave."""

CANNOT_BEAT = (
    "The atria do not open into the ventricles, lack a wall or are too small to mesh, so they do "
    "not beat and the ECG has no P wave. Check their labels, or set activation.atria = false."
)

TimedBeats = Sequence[tuple[float, AtrialBeat]]
"""Beats of the atria, each with the time at which it starts."""


def make_atria(
    case: Case,
    ventricles: Ventricles,
    conductor: VolumeConductor | None,
    lead_fields: LeadFields | None,
    context: RunContext,
) -> tuple[Atria | None, tuple[str, ...]]:
    """Set up the atria, if the case wants them and the heart has them, with any warning."""
    anatomy = ventricles.anatomy
    if not (case.activation.has_atria and anatomy.dim == 3 and anatomy.has_atria):
        return None, ()
    with context.stage("atria"):
        try:
            _ = AtrialCoordinates(ventricles).charts
        except InputError:
            return None, (CANNOT_BEAT,)
        parts = case.atria, case.tissue.block, conductor, lead_fields, context.progress
        try:
            return Atria.of(ventricles, *parts), ()
        except MissingWallError:
            return None, (CANNOT_BEAT,)


def recording_start_ms(beats: TimedBeats, case: Case) -> int:
    """Return the time at which a recording starts: zero, or before the first beat's P wave."""
    first_ms = case.activation.start_ms - longest_pr_ms(case.activation)
    return min(floor(first_ms - BASELINE_MS), 0) if beats else 0


def with_atrial_signal(ecg: Ecg, leads: LeadWeights, beats: TimedBeats, case: Case) -> Ecg:
    """Start the ventricles' leads before the first P wave, and add the atria's own to them."""
    if not beats:
        return ecg
    time_ms = np.r_[np.arange(recording_start_ms(beats, case), ecg.time_ms[0]), ecg.time_ms]
    own = {beat: _in_leads(beat, leads) for beat in {beat for _, beat in beats}}
    total = dict(zip(leads, summed([(ms, own[beat]) for ms, beat in beats], time_ms), strict=True))
    if count := len(time_ms) - len(ecg.time_ms):
        before = before_time_zero(ecg.time_ms, ecg.samples, time_ms[:count], case)
        for name, mv in zip(ecg, before.T, strict=True):
            total[name][:count] += mv
    # A long strip is large, so it is added in place.
    for name, mv in ecg.items():
        total[name][count:] += mv
    return replace(ecg, time_ms=time_ms, leads=total)


def _in_leads(beat: AtrialBeat, leads: LeadWeights) -> Array:
    assert beat.potentials is not None
    return np.array(list(leads.combine(beat.potentials).values()))


def summed(signals: Sequence[tuple[float, Array]], time_ms: Array) -> Array:
    """Add up signals (rows, milliseconds) that start at given times, with shape (rows, times)."""
    total = np.zeros((len(signals[0][1]), len(time_ms)))
    for start_ms, signal in signals:
        span = slice(*time_ms.searchsorted([start_ms, start_ms + signal.shape[1] - 1]))
        at, late = np.divmod(time_ms[span] - start_ms, 1)
        early = at.astype(int)
        total[:, span] += (1 - late) * signal[:, early] + late * signal[:, early + 1]
    return total


def before_time_zero(time_ms: Array, samples: Array, wanted_ms: Array, case: Case) -> Array:
    """Continue the ventricles' samples (times, columns) back to negative times.

    They are not solved there. A regular rhythm was as it is one cycle later, and all else at rest.
    """
    cycle_ms = case.activation.cycle_ms
    repeats = cycle_ms and not (case.initial or case.activation.needs_strip)
    if not (cycle_ms and repeats) or any(pulse.start_ms < cycle_ms for pulse in case.stimulus):
        return np.repeat(bool(cycle_ms) * samples[:1], len(wanted_ms), axis=0)
    known = time_ms < cycle_ms
    period_ms, period = np.append(time_ms[known], cycle_ms), np.vstack([samples[known], samples[0]])
    return make_interp_spline(period_ms, period, k=1)(wanted_ms % cycle_ms)

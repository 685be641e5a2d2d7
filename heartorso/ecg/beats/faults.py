"""Technical faults of a recording: dead or shifted leads, wrong gains and swapped cables.

A recorded fault stays as it is. It is named, with the leads that it spoils, and never corrected.
The limits lie beyond the real beats that `pipelines/studies/recorded_beats.py` scores them on.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from heartorso.ecg.beats.chest_signs import inverted_chest_leads
from heartorso.ecg.beats.cleaning import Pulse, bridged
from heartorso.ecg.beats.medians import BeatGroup
from heartorso.ecg.beats.swaps import WIDE_QRS_MS, inverted_leads, swapped_cables
from heartorso.ecg.beats.timing import shifted_leads
from heartorso.ecg.leads import LIMB_LEADS
from heartorso.ecg.signal import Ecg, Fault
from heartorso.geometry import CHEST_ELECTRODES
from heartorso.runtime.arrays import Array

SMOOTHING_MS = 2
FLAT_FRACTION = 0.03
"""A lead is flat if its QRS complex spans less than this fraction of the median lead's."""
MIN_CONTRAST, CLEAR_CONTRAST = 2.2, 6.0
"""A lead holds only noise if it is less than this many times as restless in the QRS complex as
outside it, while most leads show the complex clearly."""
WAVE_SCALES_MS = (10, 30)
"""The time scales of a narrow and of a wide complex, at either of which a lead may be restless."""
MAX_LIMB_MISFIT = 0.07
"""The limb leads may miss Einthoven's law by this fraction of their size."""
MIN_SPAN_RATIO = 1.05
"""Real leads differ in size. If the largest is within this factor of the smallest, each was scaled
by itself."""
NEIGHBOUR_RATIOS = (0.055, 3.5)
"""The range of a chest lead's size, relative to its smaller and to its larger neighbour."""
VOLTAGES = {
    ("I", "II"): (0.9, 0.48),
    ("V1", "V2", "V3"): (1.6, 0.32),
    ("V4", "V5", "V6"): (1.6, 0.2),
}
"""Three sets of leads, each with its typical QRS span in mV, and its weight in the geometric mean
that varies least between people."""
USUAL_SIZE, POSSIBLE_SIZE = (0.54, 2.06), (0.17, 3.7)
"""The range of that mean in health and in any disease, relative to the typical one."""
WIDE_FACTOR = 1.5
"""A wide complex, in which fewer fronts cancel each other, may be this much larger still."""
P_WINDOW_MS, P_SMOOTHING_MS, TYPICAL_P_MV = (-200, -20), 5.7, 0.083
"""Where a P wave lies, and its typical span in I, II and the chest leads once it is smoothed."""
P_WEIGHT, USUAL_WITH_P, P_RATIOS = 0.3, (0.574, 1.734), (0.4, 2.5)
"""A gain changes the P wave too, and a mean that gives it this weight has this narrower range in
health. A wave that is not within these ratios of the QRS complex's relative size is no sure P."""
PULSE_TOLERANCE = 0.1


def find_faults(ecg: Ecg, typical: BeatGroup, pulses: list[Pulse]) -> tuple[Fault, ...]:
    """Return the faults that a recording and its typical beat show, after those it carries."""
    samples = typical.median.samples
    samples = gaussian_filter1d(bridged(samples, ~np.isfinite(samples)), SMOOTHING_MS, axis=0)
    beat = Ecg(typical.median.time_ms, dict(zip(typical.median, samples.T, strict=True)))
    qrs = beat.between(0, typical.qrs_end_ms)
    faults = [*ecg.faults, *pulse_faults(pulses, tuple(ecg)), *_dead_leads(ecg, beat, qrs)]
    checks = (
        lambda names: _scaled_one_by_one(ecg.only(names)),
        lambda names: _limb_gains(qrs.only(names), tuple(ecg)),
        lambda names: _chest_gains(qrs.only(names)),
        lambda names: shifted_leads(beat.only(names), typical),
        lambda names: inverted_chest_leads(beat.only(names), typical),
        lambda names: inverted_leads(beat.only(names), typical, tuple(ecg)),
        lambda names: swapped_cables(beat.only(names), typical),
        lambda names: _common_gain(beat.only(names), qrs.only(names), tuple(ecg)),
    )
    for check in checks:
        if names := unspoilt(ecg, faults):
            faults += check(names)
    return tuple(dict.fromkeys(faults))


def unspoilt(names: Iterable[str], faults: Sequence[Fault]) -> list[str]:
    """Return those of the named leads that no fault makes untrustworthy."""
    return [name for name in names if not any(name in fault.leads for fault in faults)]


def pulse_faults(pulses: list[Pulse], leads: tuple[str, ...]) -> tuple[Fault, ...]:
    """Return a fault if the calibration pulses are not 1 mV high."""
    height = float(np.median([pulse.height_mv for pulse in pulses])) if pulses else 1
    if abs(height - 1) <= PULSE_TOLERANCE:
        return ()
    message = (
        f"The gain is wrong: the 1 mV calibration pulse reads {height:.3g} mV. Divide every lead "
        f"by {height:.3g}, or export the recording again."
    )
    return (Fault("gain", leads, message),)


def _dead_leads(ecg: Ecg, beat: Ecg, qrs: Ecg) -> list[Fault]:
    """Find the leads that are missing, flat or only noise, and those that were derived from one."""
    spans, contrast = (
        np.ptp(qrs.samples, axis=0),
        np.maximum(*(_contrast(beat, qrs, ms) for ms in WAVE_SCALES_MS)),
    )
    moving = spans > 1e-6 * spans.max()
    if not moving.any():
        return []
    silent = spans < FLAT_FRACTION * np.median(spans[moving])
    silent |= (contrast < MIN_CONTRAST) & (np.median(contrast[moving]) > CLEAR_CONTRAST)
    silent |= np.isfinite(ecg.samples).mean(axis=0) < 1 / 2
    dead = [name for name, is_silent in zip(ecg, silent, strict=True) if is_silent]
    limbs = [name for name in LIMB_LEADS if name in ecg]
    derived: list[str] = []
    if len(limbs) > 2 and _limb_misfit(qrs.only(limbs)) < MAX_LIMB_MISFIT:
        # The heart's axis may lie at right angles to a lead that a recorder only computes.
        dead = [name for name in dead if name not in limbs[2:] or np.isnan(ecg[name]).all()]
        derived = [name for name in limbs[2:] if name not in dead and {*limbs[:2]} & {*dead}]
    if not dead:
        return []
    spoils = f", which also spoils {_listed(derived)}" if derived else ""
    message = (
        f"No heartbeat shows in {_listed(dead)}{spoils}. An electrode was probably not attached. "
        "Use the other leads, or record the ECG again."
    )
    return [Fault("dead-lead", (*dead, *derived), message)]


def _contrast(beat: Ecg, qrs: Ecg, scale_ms: float) -> Array:
    """Return how many times as restless each lead is within the QRS complex as outside it."""
    fast = beat.samples - gaussian_filter1d(beat.samples, scale_ms, axis=0)
    unrest = np.sqrt(np.maximum(uniform_filter1d(fast**2, 60, axis=0), 0))
    inside = (beat.time_ms >= -30) & (beat.time_ms <= qrs.time_ms[-1] + 30)
    if inside.mean() > 1 / 2:
        return np.full(len(beat), np.inf)
    return unrest[inside].max(axis=0) / np.maximum(np.median(unrest[~inside], axis=0), 1e-30)


def _scaled_one_by_one(ecg: Ecg) -> list[Fault]:
    """Tell whether all leads have one range, one peak or one standard deviation."""
    samples = bridged(ecg.samples, ~np.isfinite(ecg.samples))
    sizes = np.ptp(samples, axis=0), np.abs(samples).max(axis=0), samples.std(axis=0)
    if len(ecg) < 6 or all(size.max() > MIN_SPAN_RATIO * size.min() for size in sizes):
        return []
    return [_lead_scaling("they all have the same size", tuple(ecg))]


def _lead_scaling(evidence: str, leads: tuple[str, ...]) -> Fault:
    message = (
        f"The leads were scaled one by one, so their millivolts are wrong: {evidence}. Export the "
        "recording again with its true gains. If a WFDB record's counts share one size, give it "
        'with --unit, as in --unit uV (in Python, unit="uV").'
    )
    return Fault("lead-scaling", leads, message)


def _limb_misfit(limbs: Ecg) -> float:
    """Return how far limb leads are from any that three electrodes can give, for their size."""
    weights = np.array([LIMB_LEADS[name][1:] for name in limbs])
    samples = limbs.samples - limbs.samples.mean(axis=0)
    misfit = samples - samples @ weights @ np.linalg.pinv(weights)
    return float(np.linalg.norm(misfit) / (np.linalg.norm(samples) + 1e-30))


def _limb_gains(qrs: Ecg, leads: tuple[str, ...]) -> list[Fault]:
    """Check Einthoven's law, and blame a single lead if the others obey it."""
    limbs = [name for name in LIMB_LEADS if name in qrs]
    if len(limbs) < 3 or (misfit := _limb_misfit(qrs.only(limbs))) < MAX_LIMB_MISFIT:
        return []
    without = {name: _limb_misfit(qrs.only({*limbs} - {name})) for name in limbs}
    odd = min(without, key=without.__getitem__)
    if len(limbs) > 3 and without[odd] < min(MAX_LIMB_MISFIT / 2, misfit / 5):
        return [_lead_gain(odd, "it contradicts the other limb leads")]
    return [_lead_scaling(f"Einthoven's law fails by {100 * misfit:.0f} %", leads)]


def _chest_gains(qrs: Ecg) -> list[Fault]:
    """Find a chest lead that is far larger or smaller than its neighbours."""
    spans = {name: float(np.ptp(qrs[name])) for name in CHEST_ELECTRODES if name in qrs}
    faults, names = [], list(spans)
    for k, name in enumerate(names if len(names) > 3 else ()):
        beside = [spans[other] for other in names[max(k - 1, 0) : k + 2] if other != name]
        # A lead at either end of the row has one neighbour, which may be the faulty one.
        usual = float(np.median(list(spans.values())))
        if spans[name] > NEIGHBOUR_RATIOS[1] * max(*beside, usual):
            faults.append(_lead_gain(name, "it is far larger than its neighbours"))
        elif spans[name] < NEIGHBOUR_RATIOS[0] * min(*beside, usual):
            faults.append(_lead_gain(name, "it is far smaller than its neighbours"))
    return faults


def _lead_gain(name: str, evidence: str) -> Fault:
    message = (
        f"Lead {name} has a wrong gain or label: {evidence}. Use the other leads, or export the "
        "recording again."
    )
    return Fault("lead-gain", (name,), message)


def _common_gain(beat: Ecg, qrs: Ecg, leads: tuple[str, ...]) -> list[Fault]:
    """Judge the gain by the QRS voltage. One that a disease could explain spoils no lead."""
    sets = [(qrs.only({*names} & {*qrs}), *typical) for names, typical in VOLTAGES.items()]
    sets = [each for each in sets if each[0]] or [(qrs, 1.0, 1.0)]
    logs = [np.log(_rms_span(chosen) / typical_mv) for chosen, typical_mv, _ in sets]
    size = float(np.exp(np.average(logs, weights=[weight for *_, weight in sets])))
    wide = qrs.time_ms[-1] >= WIDE_QRS_MS
    way = "large" if size > 1 else "small"
    times = float(f"{max(size, 1 / size):.2g}")
    found = f"the QRS complexes are {times:g} times as {way} as is typical"
    if not POSSIBLE_SIZE[0] <= size <= POSSIBLE_SIZE[1] * (WIDE_FACTOR if wide else 1):
        message = (
            f"The gain is wrong: {found}, which no heart explains. Check the file's unit and gain. "
            "For CSV, EDF and WFDB, --unit gives the true one (in Python, unit)."
        )
        return [Fault("gain", leads, message)]
    is_usual = USUAL_SIZE[0] <= size <= (np.inf if wide else USUAL_SIZE[1])
    if len(sets) < len(VOLTAGES) or (is_usual and (wide or _is_usual_with_p(beat, size))):
        return []
    disease = "hypertrophy" if way == "large" else "an effusion, emphysema or obesity"
    message = (
        f"The gain may be wrong: {found}. Check the recorder's gain, though {disease} can do this."
    )
    return [Fault("gain", (), message)]


def _is_usual_with_p(beat: Ecg, qrs_size: float) -> bool:
    """Judge the P wave and the QRS complex together. A beat that shows no P wave passes."""
    names = {name for names in VOLTAGES for name in names}
    if not names <= set(beat) or beat.time_ms[0] > P_WINDOW_MS[0]:
        return True
    leads = {name: gaussian_filter1d(beat[name], P_SMOOTHING_MS) for name in sorted(names)}
    ratio = _rms_span(Ecg(beat.time_ms, leads).between(*P_WINDOW_MS)) / TYPICAL_P_MV / qrs_size
    if not P_RATIOS[0] < ratio < P_RATIOS[1]:
        return True
    return bool(USUAL_WITH_P[0] <= qrs_size * ratio**P_WEIGHT <= USUAL_WITH_P[1])


def _rms_span(qrs: Ecg) -> float:
    return max(float(np.sqrt(np.mean(np.ptp(qrs.samples, axis=0) ** 2))), 1e-30)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

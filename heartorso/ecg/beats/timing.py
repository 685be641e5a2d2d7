"""A chest lead that is out of step with the others, as when an export has shifted its samples.

All leads see one heart, so each is nearly a weighted sum of the others at the same instant.
"""

import numpy as np

from heartorso.ecg.beats.medians import BeatGroup
from heartorso.ecg.signal import Ecg, Fault
from heartorso.geometry import CHEST_ELECTRODES

SHIFTS_MS = np.arange(-100, 101, 2)
MIN_SHIFT_MS = 16
"""A lead may be this late or early by itself, since it sees the wall beneath it best."""
MIN_UNEXPLAINED, MAX_RATIO = 0.02, 10.0
"""The others leave at least this share of such a lead's energy unexplained, and this many times as
much as after its shift."""


def shifted_leads(beat: Ecg, group: BeatGroup) -> list[Fault]:
    """Return a fault if a lead matches the others only after a shift, given the sound leads."""
    names = ("I", "II", *CHEST_ELECTRODES)
    if not set(names) <= set(beat):
        return []
    times_ms = np.arange(-50, group.t_end_ms)
    found = []
    for name in CHEST_ELECTRODES:
        others = [np.interp(times_ms, beat.time_ms, beat[each]) for each in names if each != name]
        basis = np.linalg.qr(np.column_stack([*others, np.ones(len(times_ms))]))[0]
        shifted = np.interp(times_ms + SHIFTS_MS[:, None], beat.time_ms, beat[name])
        errors = np.var(shifted - shifted @ basis @ basis.T, axis=1)
        # A shift must not win by moving the complex out of the window.
        unexplained = (errors + 1e-30) / (np.var(shifted, axis=1) + 1e-30)
        now, shift_ms = unexplained[SHIFTS_MS == 0].item(), int(SHIFTS_MS[unexplained.argmin()])
        if now > MIN_UNEXPLAINED and abs(shift_ms) > MIN_SHIFT_MS:
            found.append((now / unexplained.min(), name, shift_ms))
    ratio, name, shift_ms = max(found, default=(0, "", 0))
    if ratio < MAX_RATIO:
        return []
    message = (
        f"Lead {name} is out of step: it comes about {abs(shift_ms)} ms "
        f"{'after' if shift_ms > 0 else 'before'} the others. Use the other leads, or export the "
        "recording again."
    )
    return [Fault("lead-timing", (name,), message)]

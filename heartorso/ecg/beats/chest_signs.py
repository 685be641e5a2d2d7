"""Chest leads that are upside down.

The potential changes smoothly along the row of chest electrodes, whatever the beat. So inverted
leads show as a row that becomes far smoother when they are turned back. Exchanged leads are not
sought in this way, since many healthy rows become smoother when V1 and V2 change places.
"""

from itertools import product

import numpy as np

from heartorso.ecg.beats.medians import BeatGroup
from heartorso.ecg.beats.swaps import WIDE_QRS_MS
from heartorso.ecg.signal import Ecg, Fault
from heartorso.geometry import CHEST_ELECTRODES

SIGNS = np.array([signs for signs in product((1, -1), repeat=6) if sum(signs) >= 0])
"""The ways to invert up to half of the leads, starting with none."""
MAX_ROUGHNESS = 3.2
"""A sound row is at most this many times as rough as any signs make it."""
WIDE_FACTOR = 2.5
"""A beat from the ventricles may be rougher still, since it can begin right under one electrode."""
RIVAL_RATIO = 1.5
"""Signs within this factor of the smoothest may be the true ones, so their leads are spoilt too."""


def inverted_chest_leads(beat: Ecg, group: BeatGroup) -> list[Fault]:
    """Return a fault if other signs make the row far smoother, given a beat's sound leads."""
    if not set(CHEST_ELECTRODES) <= set(beat):
        return []
    row = np.array([beat[name] - beat[name][group.isoelectric].mean() for name in CHEST_ELECTRODES])
    row = row[:, (beat.time_ms >= 0) & (beat.time_ms <= group.t_end_ms)]
    roughness = np.sum(np.diff(SIGNS[..., None] * row, 2, axis=1) ** 2, axis=(1, 2))
    is_wide = group.paced or group.qrs_end_ms >= WIDE_QRS_MS
    if roughness[0] <= MAX_ROUGHNESS * (WIDE_FACTOR if is_wide else 1) * roughness.min():
        return []
    rivals = SIGNS[roughness <= RIVAL_RATIO * roughness.min()]
    spoilt = tuple(CHEST_ELECTRODES[k] for k in np.flatnonzero(rivals.min(axis=0) < 0))
    message = (
        f"The chest leads do not follow on from each other: {'some of ' * (len(rivals) > 1)}"
        f"{', '.join(spoilt)} may be upside down or mislabelled. Use the other leads, or export "
        "the recording again."
    )
    return [Fault("lead-gain", spoilt, message)]

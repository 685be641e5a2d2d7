"""What a recorder adds to an ECG: noise at each electrode, and its filters."""

import numpy as np

from heartorso.ecg.leads import LeadWeights
from heartorso.ecg.signal import Ecg
from heartorso.workflows.cohort.design.dataset import Recorder

SPREAD = 0.5
"""The spread of the logarithm of each kind of noise, between records and between electrodes."""

WANDER_HZ, WANDER_WAVES = (0.05, 0.6), 4


def recorded(ecg: Ecg, leads: LeadWeights, recorder: Recorder, seed: int) -> Ecg:
    """Record an ECG that is sampled each millisecond. The limb leads still obey Einthoven's law."""
    from scipy.signal import butter, sosfilt, sosfilt_zi, sosfiltfilt  # Slow to import.

    random, seconds = np.random.default_rng(seed), ecg.time_ms / 1000
    count = len(leads.reference)

    def sizes_mv(median_uv: float) -> np.ndarray:
        logarithms = SPREAD * (random.normal() + random.normal(size=(count, 1)))
        return median_uv / 1000 * np.exp(logarithms)

    def wave(hz: np.ndarray | float) -> np.ndarray:
        return 2**0.5 * np.sin(2 * np.pi * (hz * seconds + random.uniform(size=(count, 1))))

    wander = sum(wave(random.uniform(*WANDER_HZ)) for _ in range(WANDER_WAVES)) / WANDER_WAVES**0.5
    noise = leads.combine(
        sizes_mv(recorder.noise_uv) * random.normal(size=(count, len(seconds)))
        + sizes_mv(recorder.wander_uv) * wander
        + sizes_mv(recorder.mains_uv) * wave(recorder.mains_hz)
    )
    samples = np.array([ecg[name] + noise[name] for name in ecg])
    # The high-pass filter is the amplifier's, which is causal and has long since settled.
    high = butter(1, recorder.band_hz[0], "highpass", fs=1000, output="sos")
    settled = sosfilt_zi(high)[:, None] * samples.mean(axis=1)[:, None]
    samples = sosfilt(high, samples, zi=settled)[0]
    samples = sosfiltfilt(butter(2, recorder.band_hz[1], fs=1000, output="sos"), samples)
    return Ecg(ecg.time_ms, dict(zip(ecg, samples, strict=True)))

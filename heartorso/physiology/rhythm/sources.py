"""The prescribed inputs of a rhythm: the sinus node's intervals, and the waves of fibrillation."""

from collections.abc import Iterator
from itertools import cycle
from math import exp, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

from heartorso.case import Activation

BREATHING_HZ, MAYER_HZ, DRIFT_MS = 0.25, 0.1, 20_000.0
"""The two peaks in the spectrum of sinus intervals, and the time constant of their slow drift."""

VARIANCE_SHARES = 0.45, 0.35, 0.2
"""The shares of breathing, of Mayer's waves and of the drift in the variance of the intervals."""

PHASE_NOISE = 0.25
"""Each oscillation's phase wanders by this many radians in a second, which widens its peak."""

SHORTEST_FRACTION = 0.5
"""Variability shortens no interval below this fraction of its mean."""

FIBRILLATION_SHAPE = 25.0
"""The shape of the gamma distribution of the intervals between the waves of fibrillation."""

WEAK_FRACTION, MAX_DEPTH = 0.2, 0.45
"""This share of fibrillation's waves die out in the AV node even if it has recovered. A blocked
wave renews the block for a random part of the refractory period, up to this fraction."""


class Approach(NamedTuple):
    """How a wave enters the AV node."""

    depth: float = 0.25
    """If it is blocked, it renews the block for this fraction of the refractory period."""
    is_weak: bool = False
    """Whether it dies out in the node in any case."""


USUAL_APPROACH = Approach()


def sinus_intervals(activation: Activation) -> Iterator[float]:
    """Yield the sinus node's intervals, from the one after the first beat.

    The variability has the two peaks of McSharry et al. (2003), and a slow drift.
    """
    random = np.random.default_rng([activation.seed, 0])
    phases, drift = random.uniform(0, 2 * pi, 2), random.normal()
    sizes_ms = activation.variability_ms * np.sqrt(VARIANCE_SHARES)
    for mean_ms in cycle(activation.intervals_ms or [activation.atrial_interval_ms]):
        change_ms = sizes_ms @ [sqrt(2) * sin(phases[0]), sqrt(2) * sin(phases[1]), drift]
        yield (interval_ms := max(mean_ms + float(change_ms), SHORTEST_FRACTION * mean_ms))
        seconds, kept = interval_ms / 1000, exp(-interval_ms / DRIFT_MS)
        phases += 2 * pi * seconds * np.array([BREATHING_HZ, MAYER_HZ])
        phases += random.normal(0, PHASE_NOISE * sqrt(seconds), 2)
        drift = kept * drift + sqrt(1 - kept**2) * random.normal()


def reentrant_waves(rhythm: str, mean_ms: float, seed: int) -> Iterator[tuple[float, Approach]]:
    """Yield the interval after each wave of flutter or fibrillation, and how that wave arrives."""
    random = np.random.default_rng([seed, 1])
    while rhythm == "flutter":
        yield mean_ms, Approach(depth=0.0)
    while True:
        interval_ms = random.gamma(FIBRILLATION_SHAPE, mean_ms / FIBRILLATION_SHAPE)
        yield interval_ms, Approach(MAX_DEPTH * random.random(), random.random() < WEAK_FRACTION)

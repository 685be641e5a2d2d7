"""The memory by which the action potential's duration follows the rate (Franz et al. 1988)."""

from dataclasses import dataclass
from math import exp

IMMEDIATE_FRACTION, TIME_CONSTANT_MS = 0.3, 50_000.0
"""The part of a change that the first beat makes, and the time constant of the rest. Nine tenths of
the change then take 100 s, as QT's do in people (Lau et al. 1988)."""

LONGEST_CYCLE_MS = 2000.0
"""A longer pause lengthens the action potential no further."""


@dataclass
class RateMemory:
    """The running mean of the ventricles' cycle length."""

    mean_ms: float

    def adapt(self, cycle_ms: float) -> float:
        """Take the interval before a beat, and return the steady cycle that is its equal."""
        cycle_ms = min(cycle_ms, max(LONGEST_CYCLE_MS, self.mean_ms))
        self.mean_ms += (1 - exp(-cycle_ms / TIME_CONSTANT_MS)) * (cycle_ms - self.mean_ms)
        return float(cycle_ms**IMMEDIATE_FRACTION * self.mean_ms ** (1 - IMMEDIATE_FRACTION))

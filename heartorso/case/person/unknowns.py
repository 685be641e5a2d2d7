"""The numbers in which people differ, each as a change to one key of the case."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from heartorso.case.tables.activation import Activation
from heartorso.case.tables.atria import AtrialTissue
from heartorso.case.tables.output import Output
from heartorso.case.tables.tissue import Tissue
from heartorso.case.tables.torso import Torso
from heartorso.runtime.arrays import Array

MAX_DEVIATIONS = 3.0
"""No unknown leaves its centre by more than this many standard deviations of its prior."""

DIGITS = 4


class Tables(Protocol):
    """The tables of a case that hold the centres of the unknowns."""

    activation: Activation
    atria: AtrialTissue
    tissue: Tissue
    torso: Torso
    output: Output


@dataclass(frozen=True)
class Unknown:
    """A change x to a key, whose prior is normal with a mean of 0.

    The key's value is `centre` + x, or `centre` + x `direction` for a vector, or `centre` exp(x)
    for a factor. Several unknowns may change one key, in turn.
    """

    label: str
    """What the report calls it."""
    key: str
    centre: float | tuple[float, ...]
    sd: float
    is_factor: bool = False
    direction: tuple[float, ...] | None = None
    low: float = -np.inf
    high: float = np.inf
    """The limits of x, if they are narrower than `MAX_DEVIATIONS` gives."""

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest x."""
        return max(self.low, -MAX_DEVIATIONS * self.sd), min(self.high, MAX_DEVIATIONS * self.sd)

    def applied(self, value: Any, x: float) -> Array:
        """Change a value of the key by x."""
        if self.is_factor:
            return np.multiply(value, np.exp(x))
        return np.add(value, np.multiply(self.direction or 1.0, x))


def within_bounds(unknowns: Sequence[Unknown], changes: Array) -> Array:
    """Clip changes, along their last axis, to the bounds of their unknowns."""
    return np.clip(changes, *np.transpose([unknown.bounds for unknown in unknowns]))


def settings_of(unknowns: Sequence[Unknown], changes: Array) -> dict[str, Any]:
    """Return the dotted keys and values that some changes stand for.

    A beat is timed from its first site, so the sites' delays may all rise together until none is
    negative.
    """
    values: dict[str, Any] = {}
    for unknown, x in zip(unknowns, changes, strict=True):
        values[unknown.key] = unknown.applied(values.get(unknown.key, unknown.centre), x)
    sites = [key for key in values if key.startswith("activation.sites.")]
    least_ms = min([0.0, *(values[key] for key in sites)])
    values |= {key: values[key] - least_ms for key in sites}
    return {key: value.round(DIGITS).tolist() for key, value in values.items()}

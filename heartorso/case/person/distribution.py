"""The joint distribution of the unknowns over healthy people.

It is normal in the unknowns' changes from their defaults. The numbers in healthy.csv were learnt
from real beats by pipelines/studies/population.py.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import Self

import numpy as np

from heartorso.case.person.unknowns import Unknown
from heartorso.runtime.arrays import Array

PATIENT_SPREAD = 4 / 3
"""Patients are assumed to lie this many times as far from the defaults as healthy people do."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """A normal distribution of the changes of some labelled unknowns."""

    labels: tuple[str, ...]
    mean: Array
    covariance: Array

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read rows of a label, a mean, an sd and a row of the correlations' Cholesky factor."""
        rows = [line.split(";") for line in text.splitlines() if not line.startswith("#")]
        numbers = np.zeros((len(rows), len(rows) + 2))
        for row, (_, *cells) in zip(numbers, rows, strict=True):
            row[: len(cells)] = cells
        mean, sd, factor = numbers[:, 0], numbers[:, 1], numbers[:, 2:]
        factor *= (sd / np.linalg.norm(factor, axis=1))[:, None]
        return cls(tuple(row[0] for row in rows), mean, factor @ factor.T)

    def to_text(self) -> str:
        """Return what `from_text` reads."""
        sd = np.sqrt(np.diag(self.covariance))
        return "".join(
            f"{label};{self.mean[k]:.3g};{sd[k]:.3g};"
            + ";".join(f"{round(x, 3) + 0:g}" for x in self._factor[k, : k + 1] / sd[k])
            + "\n"
            for k, label in enumerate(self.labels)
        )

    @cached_property
    def rows(self) -> dict[str, int]:
        """The row of each label."""
        return {label: row for row, label in enumerate(self.labels)}

    @cached_property
    def spread(self) -> Array:
        """The root mean square of each change, which is how far people lie from the default."""
        return np.sqrt(np.diag(self.covariance) + self.mean**2)

    def of(self, unknowns: Sequence[Unknown]) -> Self:
        """Return the distribution of some unknowns, each scaled to the spread that it states.

        One that was not learnt is independent of the others.
        """
        own = [k for k, unknown in enumerate(unknowns) if unknown.label in self.rows]
        rows = [self.rows[unknowns[k].label] for k in own]
        sd = np.array([unknown.sd for unknown in unknowns])
        mean, covariance, scale = np.zeros(len(sd)), np.diag(sd**2.0), sd[own] / self.spread[rows]
        mean[own] = scale * self.mean[rows]
        covariance[np.ix_(own, own)] = np.outer(scale, scale) * self.covariance[np.ix_(rows, rows)]
        return type(self)(tuple(unknown.label for unknown in unknowns), mean, covariance)

    def centred(self) -> Self:
        """Return the normal distribution about the defaults that comes closest to this one.

        A fit and the error bars use it, since they start from a case's own values.
        """
        return type(self)(
            self.labels, 0 * self.mean, self.covariance + np.outer(self.mean, self.mean)
        )

    def changes(self, scores: Array) -> Array:
        """Turn independent standard normal numbers, along the last axis, into changes."""
        return self.mean + scores @ self._factor.T

    @cached_property
    def _factor(self) -> Array:
        return np.linalg.cholesky(self.covariance)


@cache
def healthy() -> Distribution:
    """Return the learnt distribution."""
    return Distribution.from_text((files(__package__) / "healthy.csv").read_text("utf-8"))


def learnt(unknowns: Iterable[Unknown], is_patient: bool = False) -> list[Unknown]:
    """Give each unknown the spread that was learnt for it. Any other keeps its assumed one."""
    rows, sd, factor = healthy().rows, healthy().spread, PATIENT_SPREAD if is_patient else 1
    return [
        replace(u, sd=factor * float(sd[rows[u.label]] if u.label in rows else u.sd))
        for u in unknowns
    ]

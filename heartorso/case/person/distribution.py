"""The joint distribution of the unknowns over healthy people.

It is a Gaussian copula whose margins are split normal, with their medians at the defaults. The
numbers in healthy.csv were learnt from real beats by pipelines/studies/population.py.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import Self

import numpy as np

from heartorso.case.person.unknowns import Unknown
from heartorso.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Distribution:
    """The changes x = sd (z + skew |z|) of some labelled unknowns, where z is correlated normal."""

    labels: tuple[str, ...]
    sd: Array
    skew: Array
    factor: Array
    """The Cholesky factor of the correlations of z."""

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Read rows of a label, its sd, its skew and its row of the factor up to the diagonal."""
        rows = [line.split(";") for line in text.splitlines() if not line.startswith("#")]
        numbers = np.zeros((len(rows), len(rows) + 2))
        for row, (_, *cells) in zip(numbers, rows, strict=True):
            row[: len(cells)] = cells
        factor = numbers[:, 2:] / np.linalg.norm(numbers[:, 2:], axis=1, keepdims=True)
        return cls(tuple(row[0] for row in rows), numbers[:, 0], numbers[:, 1], factor)

    def to_text(self) -> str:
        """Return what `from_text` reads."""
        return "".join(
            f"{label};{self.sd[k]:.3g};{self.skew[k]:.2f};"
            + ";".join(f"{round(x, 3) + 0:g}" for x in self.factor[k, : k + 1])
            + "\n"
            for k, label in enumerate(self.labels)
        )

    @cached_property
    def rows(self) -> dict[str, int]:
        """The row of each label."""
        return {label: row for row, label in enumerate(self.labels)}

    def of(self, unknowns: Sequence[Unknown]) -> Self:
        """Return the distribution of some unknowns. One that was not learnt is independent."""
        own = [k for k, unknown in enumerate(unknowns) if unknown.label in self.rows]
        rows = [self.rows[unknowns[k].label] for k in own]
        correlation, skew = np.eye(len(unknowns)), np.zeros(len(unknowns))
        correlation[np.ix_(own, own)] = self.factor[rows] @ self.factor[rows].T
        skew[own] = self.skew[rows]
        labels, sd = tuple(u.label for u in unknowns), np.array([u.sd for u in unknowns])
        return type(self)(labels, sd, skew, np.linalg.cholesky(correlation))

    def changes(self, scores: Array) -> Array:
        """Turn independent standard normal numbers, along the last axis, into changes."""
        z = scores @ self.factor.T
        return self.sd * (z + self.skew * np.abs(z))

    @property
    def covariance(self) -> Array:
        """The covariance of the changes, without their skew."""
        return self.factor @ self.factor.T * np.outer(self.sd, self.sd)


@cache
def healthy() -> Distribution:
    """Return the learnt distribution."""
    return Distribution.from_text((files(__package__) / "healthy.csv").read_text("utf-8"))


def learnt(unknowns: Iterable[Unknown]) -> list[Unknown]:
    """Give each unknown the spread that was learnt for it. Any other keeps its assumed one."""
    rows, sd = healthy().rows, healthy().sd
    return [replace(u, sd=float(sd[rows[u.label]])) if u.label in rows else u for u in unknowns]

"""Random draws of case keys, from the `[random]` table of a cohort file.

Each value has a random stream of its own, so adding draws or keys changes no other value.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from heartorso.case.messages import SettingError, shown
from heartorso.case.values import Table, Vector
from heartorso.runtime.chance import uniform
from heartorso.workflows.cohort.design.keys import Settings, case_key, resolve_paths

Pair = tuple[float, float] | tuple[Vector, Vector]
"""Two numbers, or two lists of numbers for a key that takes a list."""

SIGNIFICANT_DIGITS = 6
"""The digits to which draws are rounded, so that cohort.csv shows exactly what was run."""


class Distribution(Table):
    """The probability distribution of one key: uniform, log-uniform, normal, or a choice."""

    uniform: Pair | None = None
    log_uniform: Pair | None = None
    normal: Pair | None = None
    """The mean and the standard deviation of a normal distribution."""
    within: Pair | None = None
    """The bounds at which a normal distribution is truncated."""
    choice: tuple[Any, ...] | None = None

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if "choice" in keys and not (isinstance(keys["choice"], tuple) and keys["choice"]):
            raise SettingError(("choice",), " must be a list of values, such as [1, 2].")
        return keys

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        kinds = self._given("uniform", "log_uniform", "normal", "choice")
        if len(kinds) != 1:
            raise SettingError((), " needs one of: uniform, log_uniform, normal, choice.")
        if not self.normal:
            self._refuse_beside(kinds[0], "within")
        names = self._given("uniform", "log_uniform", "normal", "within")
        if len({np.shape(half) for name in names for half in getattr(self, name)}) > 1:
            raise SettingError((), " has lists of different lengths. Make them equal.")
        for name in self._given("uniform", "log_uniform", "within"):
            low, high = getattr(self, name)
            if np.any(np.greater(low, high)) or (name == "within" and np.any(np.equal(low, high))):
                raise SettingError((name,), " must give the lower bound, and then the upper.")
        if self.log_uniform and np.min(self.log_uniform) <= 0:
            raise SettingError(("log_uniform",), " needs bounds above 0.")
        if self.normal and np.min(self.normal[1]) <= 0:
            raise SettingError(("normal",), " needs a mean, and a standard deviation above 0.")
        return self

    def draw(self, stream: str) -> Any:
        """Draw the value that belongs to a stream's name, by inverse transform sampling."""
        if self.choice:
            return self.choice[int(uniform(stream, 0) * len(self.choice))]
        first, second = np.array(self.uniform or self.log_uniform or self.normal, float)
        quantiles = np.reshape([uniform(stream, k) for k in range(first.size)], first.shape)
        with np.errstate(all="ignore"):
            if self.normal:
                from scipy.stats import truncnorm  # Slow to import, and seldom needed.

                low, high = self.within or (-math.inf, math.inf)
                cut = (np.subtract(low, first) / second, np.subtract(high, first) / second)
                values = truncnorm.ppf(quantiles, *cut, first, second)
            elif self.log_uniform:
                values = first * (second / first) ** quantiles
            else:
                values = first + (second - first) * quantiles
        rounded = [float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in np.ravel(values)]
        return rounded if first.ndim else rounded[0]


class Sampling(Table):
    """The keys of `[random]` that say how many draws are made, and from which seed."""

    count: Annotated[int, Field(ge=1)]
    seed: int = 0
    paired: bool = True
    """Whether every scan or patient gets the same draws."""


@dataclass(frozen=True)
class Draws:
    """The distributions of a cohort's random keys, and how they are sampled."""

    distributions: dict[str, Distribution]
    sampling: Sampling
    home: Path

    @classmethod
    def read(cls, table: Mapping[str, Any], home: Path) -> Self:
        """Validate a `[random]` table, whose paths start from `home`. An empty one draws
        nothing."""
        sampling = {name: value for name, value in table.items() if name in Sampling.model_fields}
        try:
            distributions = dict(
                _distributions({name: table[name] for name in table if name not in sampling})
            )
            if sampling and not distributions:
                raise SettingError((), " has no key to draw. Add one, or remove the table.")
            return cls(
                distributions, Sampling(**sampling) if distributions else Sampling(count=1), home
            )
        except SettingError as error:
            raise SettingError(("random", *error.key), error.problem) from None

    def of(self, subject: str, number: int) -> Settings:
        """Return the settings of one numbered draw for a scan or a patient."""
        stream = (self.sampling.seed, "" if self.sampling.paired else subject, number)
        drawn = {
            key: distribution.draw(repr((*stream, key)))
            for key, distribution in self.distributions.items()
        }
        return {key: resolve_paths(key, value, self.home) for key, value in drawn.items()}


def _distributions(table: Mapping[str, Any]) -> Iterator[tuple[str, Distribution]]:
    for name, value in table.items():
        if not isinstance(value, dict):
            raise SettingError(
                (name,),
                f" is {shown(value)}, but must be a law, as in {{ uniform = [1, 2] }}. The others "
                "are log_uniform, normal and choice.",
            )
        if value and not set(value) & set(Distribution.model_fields):
            yield from _distributions({f"{name}.{key}": inner for key, inner in value.items()})
            continue
        try:
            yield case_key(name), Distribution(**value)
        except SettingError as error:
            raise SettingError((name, *error.key), error.problem) from None

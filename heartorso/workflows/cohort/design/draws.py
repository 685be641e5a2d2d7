"""Random draws of case keys, from the `[random]` table of a cohort file.

Independent values each have a random stream of their own, so adding draws or keys changes no other
value. The other designs come from SciPy, and fill the space of all the keys together.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heartorso.case.messages import SettingError, shown
from heartorso.case.values import Table, Vector
from heartorso.runtime.arrays import Array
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

    @property
    def size(self) -> int:
        """How many numbers make one value."""
        return int(np.size((self.uniform or self.log_uniform or self.normal or [0])[0]))

    def draw(self, stream: str) -> Any:
        """Draw the value that belongs to a stream's name, by inverse transform sampling."""
        return self.at([uniform(stream, k) for k in range(self.size)])

    def at(self, shares: Sequence[float]) -> Any:
        """Return the value whose numbers lie at some quantiles of the distribution."""
        if self.choice:
            return self.choice[int(shares[0] * len(self.choice))]
        first, second = np.array(self.uniform or self.log_uniform or self.normal, float)
        quantiles = np.reshape(shares, first.shape)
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
    design: Literal["independent", "latin-hypercube", "sobol", "saltelli"] = "independent"
    """How the draws fill the space. Saltelli's design has `count` times two more than the factors.
    """

    @model_validator(mode="after")
    def _is_balanced(self) -> Self:
        if self.design in ("sobol", "saltelli") and self.count & (self.count - 1):
            more = 2 ** self.count.bit_length()
            raise SettingError(
                ("count",), f" must be a power of 2 in this design. Give {more // 2} or {more}."
            )
        return self


@dataclass(frozen=True)
class Draws:
    """The distributions of a cohort's random keys, and how they are sampled."""

    distributions: dict[str, Distribution]
    sampling: Sampling
    home: Path
    _designs: dict[str, Array] = field(default_factory=dict, compare=False)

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

    @property
    def factors(self) -> list[str]:
        """The name of each number that is drawn, as the cohort's table has it."""
        return [
            key + f".{k}" * (law.size > 1)
            for key, law in self.distributions.items()
            for k in range(law.size)
        ]

    def __len__(self) -> int:
        is_saltelli = self.sampling.design == "saltelli"
        return self.sampling.count * (len(self.factors) + 2 if is_saltelli else 1)

    def quantiles(self, subject: str) -> Array:
        """Return the design of a scan or a patient, with shape (draws, factors).

        Saltelli's lists a point of one sample, a point of another, and then the first point with
        each factor in turn taken from the second.
        """
        from scipy.stats import qmc  # Slow to import, and seldom needed.

        sampling, count = self.sampling, len(self.factors)
        if (stream := repr((sampling.seed, "" if sampling.paired else subject))) in self._designs:
            return self._designs[stream]
        engine = qmc.LatinHypercube if sampling.design == "latin-hypercube" else qmc.Sobol
        size = count * (2 if sampling.design == "saltelli" else 1)
        points = engine(size, rng=int(2**48 * uniform(stream))).random(sampling.count)
        if size > count:
            is_second = np.vstack([np.zeros(count), np.ones(count), np.eye(count)]) > 0
            points = np.where(is_second, points[:, None, count:], points[:, None, :count])
        self._designs.clear()
        return self._designs.setdefault(stream, points.reshape(-1, count).clip(1e-9))

    def of(self, subject: str, number: int) -> Settings:
        """Return the settings of one numbered draw for a scan or a patient."""
        stream = (self.sampling.seed, "" if self.sampling.paired else subject, number)
        laws = self.distributions
        if self.sampling.design == "independent":
            drawn = {key: law.draw(repr((*stream, key))) for key, law in laws.items()}
        else:
            shares = iter(self.quantiles(subject)[number].tolist())
            drawn = {key: law.at(list(islice(shares, law.size))) for key, law in laws.items()}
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

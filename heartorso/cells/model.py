"""The third seam: what the solver needs to know of a cell model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from heartorso.arrays import Array
from heartorso.errors import InputError, suggestion

Rates = Callable[[Any, Any, Any], tuple[tuple[Any, ...], tuple[Any, ...]]]
"""`a, b = rates(t, y, p)`, such that y' = a y + b, one entry for each state variable.

It is written once, in arithmetic and the functions of `heartorso.cells.maths`, and then runs on
floats, on NumPy arrays and, compiled, on the kernel's vectors of either precision.
"""


@dataclass(frozen=True)
class CellModel:
    """A membrane's equations with their parameters. The first state variable is the potential."""

    name: str
    rates: Rates
    parameters: Any
    """A NamedTuple. In tissue, an entry may be an array with one value for each node."""
    states: tuple[str, ...]
    rest: tuple[float, ...]
    peak: float
    rest_mv: float
    peak_mv: float
    fastest_ms: Callable[[Any], Any]
    """The shortest time constant of the potential's own equation, from the parameters."""
    lengthen: Callable[[Any, Array], Any]
    """The parameters that make the action potential longer by so many milliseconds."""
    check: Callable[[Any], str | None]
    """What is impossible about the parameters, if anything is."""

    @property
    def mv_per_unit(self) -> float:
        return (self.peak_mv - self.rest_mv) / (self.peak - self.rest[0])

    @property
    def time_scale_ms(self) -> float:
        return float(np.min(self.fastest_ms(self.parameters)))

    def to_mv(self, potential: Any) -> Any:
        return self.rest_mv + self.mv_per_unit * (potential - self.rest[0])

    def levels(
        self, activation_mv: float | Literal["auto"], repolarisation_percent: float
    ) -> tuple[float, float]:
        """The potentials, in the model's unit, that mark activation and repolarisation."""
        rest, height = self.rest[0], self.peak - self.rest[0]
        repolarised = rest + height * (1 - repolarisation_percent / 100)
        if activation_mv == "auto":
            return rest + height / 2, repolarised
        if not self.rest_mv < activation_mv < self.peak_mv:
            raise InputError(
                f"output.activation_mv is {activation_mv:g}, which {self.name} cells never rise "
                f"through. Choose a value between {self.rest_mv:g} and {self.peak_mv:g}."
            )
        return rest + (activation_mv - self.rest_mv) / self.mv_per_unit, repolarised

    def with_parameters(self, values: Mapping[str, float], key: str) -> CellModel:
        """The model with some parameters changed. Errors name the case key `key`."""
        self._refuse_unknown(values, self.parameters._fields, key, "parameter")
        parameters = self.parameters._replace(**values)
        if problem := self.check(parameters):
            raise InputError(f"{key}: {problem}")
        return replace(self, parameters=parameters)

    def state_rows(self, values: Mapping[str, float], key: str) -> dict[int, float]:
        """Named state variables, by their row in the state."""
        self._refuse_unknown(values, self.states, key, "state variable")
        return {self.states.index(name): value for name, value in values.items()}

    def _refuse_unknown(
        self, given: Mapping[str, float], known: tuple[str, ...], key: str, kind: str
    ) -> None:
        for name in given:
            if name not in known:
                raise InputError(
                    f"{key}: {self.name} has no {kind} {name!r}. {suggestion(name, known)}"
                )

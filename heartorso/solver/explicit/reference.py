"""The explicit time scheme in plain NumPy and SciPy: the reference for the compiled kernel.

It serves any mesh. The potential takes the two-step Adams-Bashforth rule, and every other variable
the exponential step of Rush and Larsen (1978). Those variables are staggered half a step behind the
potential, which centres their step and makes it second order at no cost in memory. A stimulus
enters as its mean over the step, outside the rule's history, so that it delivers its exact charge
wherever its edges fall. On a coarse grid, an ionic cell's upstroke is thickened: see `thickening`.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from heartorso.cells.maths import exprel
from heartorso.fem.operators import Operators
from heartorso.runtime.arrays import Array
from heartorso.runtime.state import Stateful
from heartorso.solver.dense_output import DenseOutput
from heartorso.solver.explicit.thickening import next_factor, sensor_of
from heartorso.solver.interfaces import RecordedTissue, StimulusCurrent
from heartorso.solver.ionic_field import IonicField


class Stepper(RecordedTissue, Stateful, Protocol):
    """The state of the tissue under the explicit scheme, with the means to advance it one step."""

    def hold(self, rate: Array) -> None:
        """Add this rate to dV/dt in every step, until the next call replaces it."""

    def step(self, time_ms: float, drives: Sequence[StimulusCurrent]) -> None:
        """Take one step from `time_ms`, with the given stimulus currents."""

    def blown_up(self) -> bool:
        """Tell whether the potential left its plausible range in the last step."""

    def variables(self) -> Array:
        """Return all state variables, with shape (variables, nodes)."""

    def close(self) -> None:
        """Release any threads. The state can still be read."""


def step_weights(first_step: bool) -> tuple[float, float, float]:
    """Return the weights of the present and the last rate, and the gates' lag in half steps.

    The first step is forward Euler, since it has no history.
    """
    return (1.0, 0.0, 0.0) if first_step else (1.5, -0.5, 1.0)


def half_steps(y: Any, a: Any, b: Any, dt: float, lag: float) -> tuple[Any, Any]:
    """Return two exact increments of y' = a y + b: up to the potential's time, and dt / 2 on."""
    span, slope = dt / 2 * exprel(dt / 2 * a), a * y + b
    first = lag * span * slope
    return first, span * (slope + a * first)


class SparseStepper(DenseOutput):
    """A `Stepper` that diffuses by a sparse matrix product, with a lumped or consistent mass."""

    state_fields = (*DenseOutput.state_fields, "state", "held", "history", "factor")

    def __init__(
        self, operators: Operators, ionic: IonicField, step_ms: float, dtype: DTypeLike
    ) -> None:
        super().__init__(ionic, points=2)
        self.step_ms, self.dtype = step_ms, dtype
        self.parameters = ionic.parameters_as(lambda values: values.astype(dtype))
        if operators.consistent is None:
            scaled = sparse.diags_array(1 / operators.lumped) @ operators.corrected_stiffness
            self.outflow: Callable[[Array], Array] = scaled.astype(dtype).dot
            if operators.thickening is not None:
                self.links, self.outflow = scaled.astype(dtype).tocoo(), self._thickened_outflow
        else:
            solve = operators.inverse_mass
            self.outflow = lambda v: solve(operators.corrected_stiffness @ v).astype(dtype)
        self.state = list(ionic.initial.astype(dtype))
        self.held = np.zeros_like(self.state[0])
        self.history: Array | None = None
        self.limits = operators.thickening
        if self.limits is not None:
            self.sensor = sensor_of(ionic, operators.mesh, step_ms)
        self.factor: Any = 1.0 if self.limits is None else np.ones_like(self.held)
        """The factor by which each node is thickened."""

    def _thickened_outflow(self, v: Array) -> Array:
        """Return the outflow, with each link times the larger factor of its two nodes."""
        here, there = self.links.coords
        weights = self.links.data * np.maximum(self.factor[here], self.factor[there])
        return np.bincount(here, weights * (v[there] - v[here]), len(v))

    def blown_up(self) -> bool:
        """Tell whether the potential has left its plausible range."""
        return self.ionic.has_blown_up(self.state[0])

    def variables(self) -> Array:
        """Return all state variables, with shape (variables, nodes)."""
        return np.array(self.state)

    def hold(self, rate: Array) -> None:
        """Add this rate to dV/dt in every step, until the next call replaces it."""
        self.held = rate.astype(self.dtype)

    def step(self, time_ms: float, drives: Sequence[StimulusCurrent]) -> None:
        """Take one step from `time_ms`, with the given stimulus currents."""
        cell, y, dt, factor = self.ionic.cell, self.state, self.step_ms, self.factor
        now, before, lag = step_weights(self.history is None)
        a, b = cell.rates(time_ms, tuple(y), self.parameters)
        pairs = [half_steps(y[k], a[k], b[k], dt / factor, lag) for k in range(1, len(y))]
        levels = [values + first for values, (first, _) in zip(y[1:], pairs, strict=True)]
        a, b = cell.rates(time_ms, (y[0], *levels), self.parameters)
        rate = (a[0] * y[0] + b[0]) / factor - self.outflow(y[0] - cell.rest[0])
        mean = (
            now * rate + factor * self.held + before * (0 if self.history is None else self.history)
        )
        for nodes, extra in drives:
            mean[nodes] += extra
        gates = [level + second for level, (_, second) in zip(levels, pairs, strict=True)]
        self.state = [row.astype(self.dtype, copy=False) for row in (y[0] + dt * mean, *gates)]
        self.history = rate
        if self.limits is not None:
            self.factor = next_factor(factor, rate, self.limits, *self.sensor)
        self.add(time_ms + dt, self.state[0])

    def close(self) -> None:
        """Do nothing, since this stepper has no threads."""

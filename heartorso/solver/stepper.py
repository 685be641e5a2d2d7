"""The time scheme, in plain NumPy and SciPy. It serves any mesh, and is the kernel's oracle.

The potential takes the two-step Adams-Bashforth rule, and every other variable the exponential
step of Rush and Larsen (1978). Those are kept half a step behind the potential, which centres
their step and makes it of second order at no cost in memory. Forcing enters as its mean over the
step, outside the rule's memory, so that a stimulus delivers its exact charge wherever its edges
fall.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from heartorso.arrays import Array
from heartorso.cells.maths import exprel
from heartorso.fem import Operators
from heartorso.solver.membrane import Membrane

Drive = tuple[Array, Array]
"""Distinct nodes, and what is added to the rate of their potential."""


class Tissue(Protocol):
    """What sources and probes may read. Potentials are in the cell model's own unit."""

    def potential(self, nodes: Array | slice = slice(None), share: float = 1.0) -> Array:
        """Now, or after only a share of the last step."""

    def crossings(self) -> tuple[Array, Array]:
        """When each node first activated and then repolarised; infinite if it has not."""


class Stepper(Tissue, Protocol):
    def hold(self, rate: Array) -> None:
        """Add this to the rate of the potential at every step from now on."""

    def step(self, time_ms: float, drives: Sequence[Drive]) -> None: ...

    def blown_up(self) -> Array | None:
        """Every variable at every node, if the potential escaped in the last step."""

    def close(self) -> None: ...


def step_weights(first_step: bool) -> tuple[float, float, float]:
    """Those of the present rate and of the one before, and the gates' lag in half steps."""
    return (1.0, 0.0, 0.0) if first_step else (1.5, -0.5, 1.0)


def half_steps(y: Any, a: Any, b: Any, dt: float, lag: float) -> tuple[Any, Any]:
    """A variable with y' = a y + b: level with the potential, and then half a step ahead of it."""
    span = dt / 2 * exprel(dt / 2 * a)
    level = y + lag * span * (a * y + b)
    return level, level + span * (a * level + b)


def inverse_mass(operators: Operators) -> Callable[[Array], Array]:
    """From currents into the nodes to the rates of their potentials."""
    mass = operators.consistent
    if mass is None:
        return lambda current: current / operators.lumped
    if operators.mesh.dim < 3:
        return splu(mass.tocsc()).solve
    jacobi = sparse.diags_array(1 / mass.diagonal())
    return lambda current: cg(mass, current, rtol=1e-8, M=jacobi)[0]


class SparseStepper:
    def __init__(
        self, operators: Operators, membrane: Membrane, step_ms: float, dtype: DTypeLike
    ) -> None:
        self.membrane, self.step_ms, self.dtype = membrane, step_ms, dtype
        self.parameters = membrane.parameters_as(lambda values: values.astype(dtype))
        if operators.consistent is None:
            scaled = (sparse.diags_array(1 / operators.lumped) @ operators.stepped).astype(dtype)
            self.outflow: Callable[[Array], Array] = scaled.dot
        else:
            solve = inverse_mass(operators)
            self.outflow = lambda v: solve(operators.stepped @ v).astype(dtype)
        self.state = list(membrane.initial.astype(dtype))
        self.before = self.state[0]
        self.held = np.zeros_like(self.before)
        self.history: Array | None = None
        self.rise, self.fall = membrane.crossings_at_start()

    def potential(self, nodes: Array | slice = slice(None), share: float = 1.0) -> Array:
        now = self.state[0][nodes]
        return now if share == 1 else share * now + (1 - share) * self.before[nodes]

    def crossings(self) -> tuple[Array, Array]:
        return self.rise, self.fall

    def blown_up(self) -> Array | None:
        return np.array(self.state) if self.membrane.has_escaped(self.state[0]) else None

    def hold(self, rate: Array) -> None:
        self.held = rate.astype(self.dtype)

    def step(self, time_ms: float, drives: Sequence[Drive]) -> None:
        cell, y, dt = self.membrane.cell, self.state, self.step_ms
        now, before, lag = step_weights(self.history is None)
        a, b = cell.rates(time_ms, tuple(y), self.parameters)
        pairs = [half_steps(y[k], a[k], b[k], dt, lag) for k in range(1, len(y))]
        a, b = cell.rates(time_ms, (y[0], *(level for level, _ in pairs)), self.parameters)
        rate = a[0] * y[0] + b[0] - self.outflow(y[0] - cell.rest[0])
        mean = now * rate + self.held + before * (0 if self.history is None else self.history)
        for nodes, extra in drives:
            mean[nodes] += extra
        gates = [later for _, later in pairs]
        self.state = [
            values.astype(self.dtype, copy=False) for values in (y[0] + dt * mean, *gates)
        ]
        self.before, self.history = y[0], rate
        self._note_crossings(time_ms)

    def close(self) -> None:
        """There is nothing to release."""

    def _note_crossings(self, time_ms: float) -> None:
        old, new = self.before, self.state[0]

        def when(level: float, nodes: Array) -> Array:
            return time_ms + self.step_ms * (level - old[nodes]) / (new[nodes] - old[nodes])

        level = self.membrane.activation_level
        nodes = np.flatnonzero((old < level) & (new >= level))
        self.rise[nodes] = np.minimum(self.rise[nodes], when(level, nodes))
        level = self.membrane.repolarisation_level
        nodes = np.flatnonzero((old > level) & (new <= level))
        nodes = nodes[np.isfinite(self.rise[nodes])]
        self.fall[nodes] = np.minimum(self.fall[nodes], when(level, nodes))

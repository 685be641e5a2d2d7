"""The time scheme, in plain NumPy and SciPy. It serves any mesh, and is the kernel's oracle.

The potential takes the two-step Adams-Bashforth rule, and every other variable the exponential
step of Rush and Larsen (1978). Forcing enters as its mean over the step, outside the rule's
memory, so that a stimulus delivers its exact charge wherever its edges fall.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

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

    def close(self) -> None: ...


def adams_bashforth(first_step: bool) -> tuple[float, float]:
    """The weights of the present rate and of the one before."""
    return (1.0, 0.0) if first_step else (1.5, -0.5)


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

    def hold(self, rate: Array) -> None:
        self.held = rate.astype(self.dtype)

    def step(self, time_ms: float, drives: Sequence[Drive]) -> None:
        cell, y, dt = self.membrane.cell, self.state, self.step_ms
        a, b = cell.rates(time_ms, tuple(y), self.parameters)
        rate = a[0] * y[0] + b[0] - self.outflow(y[0] - cell.rest[0])
        now, before = adams_bashforth(self.history is None)
        mean = now * rate + self.held + before * (0 if self.history is None else self.history)
        for nodes, extra in drives:
            mean[nodes] += extra
        gates = [y[k] + dt * (a[k] * y[k] + b[k]) * exprel(dt * a[k]) for k in range(1, len(y))]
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

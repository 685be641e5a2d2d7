"""Newton's method for the equation of every implicit step: c y - F(t, y) = right."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from heartorso.arrays import Array
from heartorso.errors import ComputationError
from heartorso.schemes.krylov import minimal_residual
from heartorso.schemes.system import ReactionDiffusion

# Sizes are relative to the largest value that each variable has had.
REDUCTION = 1e-4
"""The guess is about a truncation error away, so this share of the distance is negligible."""

NEGLIGIBLE = 1e-13
LINEAR_REDUCTION = 1e-2
DIFFERENCE = 1e-7

SLOW = 0.1
"""If a correction is more than this share of the one before, the Jacobian is out of date."""

NEAR = 1e-2
"""Further from the solution, the potential's self-excitation is left out of the Jacobian in part.
With long steps it can cancel c, and would throw the iterate anywhere."""

LONGEST_MOVE = 0.5

HOP = 3e-3
"""Where a gate switches at a threshold, the equation may have no solution, and the iterate hops
from side to side. If the potential hops less than this, either side will do."""

MOST_ITERATIONS = 100


class Newton:
    """Solves one step after another, and keeps its Jacobian for as long as that serves."""

    def __init__(self, system: ReactionDiffusion) -> None:
        self.system = system
        self.largest: Array | float = 0.0
        self.jacobian: Jacobian | None = None

    def solve(
        self,
        t: float,
        c: float,
        right: Array,
        guess: Array,
        *,
        hold_potential: bool = False,
        reduction: float = REDUCTION,
    ) -> Array:
        """With `hold_potential`, only the other variables are solved for."""
        with np.errstate(all="ignore"):
            try:
                y = self._iterate(t, c, right, guess, hold_potential, reduction)
            except np.linalg.LinAlgError:
                y = None
        if y is None:
            raise ComputationError(
                f"Newton's method found no solution for the step to {t:.6g} ms. "
                "Take a shorter time step."
            )
        return y

    def _iterate(
        self, t: float, c: float, right: Array, y: Array, hold: bool, reduction: float
    ) -> Array | None:
        largest = np.maximum(self.largest, np.abs(y).max(axis=1, keepdims=True))
        jacobian = self.jacobian if self.jacobian and self.jacobian.c == c else None
        size, tolerance, stalls = 0.0, 0.0, 0
        for iteration in range(MOST_ITERATIONS):
            reaction = _reaction(self.system, t, y)
            defect = right + reaction - c * y
            if not np.isfinite(defect).all():
                return None
            scale = np.maximum(largest, np.abs(right + reaction).max(axis=1, keepdims=True) / c)
            fresh = jacobian is None
            if jacobian is None:
                jacobian = Jacobian.by_differences(self.system, t, c, y, reaction, scale)
            change = self._correction(jacobian, y[0], defect, scale, size > NEAR, hold)
            scale = np.maximum(largest, np.abs(y + change).max(axis=1, keepdims=True))
            moves = np.abs(change).max(axis=1) / np.maximum(scale[:, 0], 1e-300)
            before, size = size, float(moves.max())
            y = y + change * min(1, LONGEST_MOVE / max(moves[0], 1e-300) if iteration else 1)
            tolerance = tolerance or max(reduction * min(size, NEAR), NEGLIGIBLE)
            rate = size / before if before else 1.0
            stalls += bool(before and fresh and rate > 0.9 and moves[0] < HOP and size < 0.1)
            if size * min(2 * rate, 1) <= tolerance or stalls > 3:
                self.largest, self.jacobian = scale, jacobian if iteration < 2 else None
                return y
            if size > NEAR or (before and rate > SLOW):
                jacobian = None
        return None

    def _correction(
        self, jacobian: Jacobian, v: Array, defect: Array, scale: Array, far: bool, hold: bool
    ) -> Array:
        change = np.zeros_like(defect)
        change[1:] = np.einsum("nij,jn->in", jacobian.inverse, defect[1:])
        if not hold:
            c, slope = jacobian.c, jacobian.slope
            defect = defect[0] + (jacobian.on_potential * change[1:]).sum(axis=0)
            slope = np.minimum(slope, 0.75 * c) if far else slope
            change[0] = self._potential(c, slope, v, defect, NEGLIGIBLE * scale[0, 0])
            change[1:] += jacobian.following * change[0]
        return change

    def _potential(self, c: float, slope: Array, v: Array, defect: Array, floor: float) -> Array:
        """The x for which (c - slope) x - D(v + x) = defect.

        With P = (c - D)⁻¹, that is x - P slope x = P (c v + defect) - v, so D is never applied.
        """
        if not self.system.diffuses:
            return defect / (c - slope)
        solve, right = self.system.solve_diffusion, c * v + defect
        base = solve(c, right, v)

        def product(x: Array) -> Array:
            return x + base - solve(c, right + slope * x, base + slope * x / c)

        target = max(LINEAR_REDUCTION * np.abs(base - v).max(), floor)
        return minimal_residual(product, base - v, c / np.maximum(c - slope, c / 2), target)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """c - ∂R/∂y at each node, with the gates and concentrations w eliminated."""

    c: float
    inverse: Array
    """(c - ∂R_w/∂w)⁻¹, a matrix for each node."""
    on_potential: Array
    """∂R_v/∂w."""
    following: Array
    """How w follows a change of the potential v."""
    slope: Array
    """∂R_v/∂v, with w following."""

    @classmethod
    def by_differences(
        cls, system: ReactionDiffusion, t: float, c: float, y: Array, reaction: Array, scale: Array
    ) -> Jacobian:
        slopes = np.empty((len(y), *y.shape))
        for k, nudge in enumerate(DIFFERENCE * np.where(scale > 1e-100, scale, 1)[:, 0]):
            nudged = y.copy()
            nudged[k] += nudge
            slopes[:, k] = (_reaction(system, t, nudged) - reaction) / nudge
        matrices = c * np.eye(len(y) - 1) - slopes[1:, 1:].transpose(2, 0, 1)
        inverse = 1 / matrices if len(y) == 2 else np.linalg.inv(matrices)
        following = np.einsum("nij,jn->in", inverse, slopes[1:, 0])
        slope = slopes[0, 0] + (slopes[0, 1:] * following).sum(axis=0)
        return cls(c, inverse, slopes[0, 1:], following, slope)


def _reaction(system: ReactionDiffusion, t: float, y: Array) -> Array:
    a, b = system.reaction(t, y)
    return a * y + b

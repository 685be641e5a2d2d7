"""The most probable changes for an observation, and an ensemble of others that explain it too.

The optimiser is Gauss-Newton's, with the prior as its damping. It is written here because SciPy's
trust region starts small, and so takes about twice the evaluations that a fit has time for.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from heartorso.case.person.distribution import healthy
from heartorso.ecg.signal import Ecg
from heartorso.runtime.arrays import Array
from heartorso.workflows.fitting.observation import MAX_SHIFT_MS, Observation
from heartorso.workflows.fitting.prediction import Prediction

SHIFT_SD_MS = 15.0
"""The spread of the time from the model's first site to the recorded onset."""

MIN_GAIN, MAX_RETREATS = 0.01, 3
"""The steps end when one lowers the cost by less than this fraction, or fails this often."""

FIRST_DAMPING = 10.0
"""The first step is damped by this many times the prior, since a first guess is far from linear."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """Changes to a prediction's unknowns, followed by the delay of its beat in milliseconds."""

    prediction: Prediction
    observation: Observation
    x: Array
    correction_mv: Array | float = 0.0
    """What is added to the prediction, to make up for its difference from the full model."""

    @classmethod
    def first(cls, prediction: Prediction, observation: Observation) -> Self:
        """Start from no change, with the beat at its best delay."""
        changes, times_ms = np.zeros(len(prediction.unknowns)), np.arange(-20.0, 300)
        leads = dict(zip(observation.leads, prediction.leads(changes, times_ms), strict=True))
        shift_ms = observation.qrs.best_shift_ms(Ecg(times_ms, leads))
        return cls(prediction, observation, np.append(changes, shift_ms))

    def carried_to(self, prediction: Prediction, observation: Observation) -> Self:
        """Carry the changes over to another prediction, whose other unknowns start at 0."""
        known = dict(zip(self.prediction.unknowns, self.changes, strict=True))
        x = np.array([*(known.get(unknown, 0.0) for unknown in prediction.unknowns), self.x[-1]])
        return type(self)(prediction, observation, x)

    @property
    def changes(self) -> Array:
        """The change of each unknown."""
        return self.x[:-1]

    @property
    def shift_ms(self) -> float:
        """The time on the observation's clock at which the model's is zero."""
        return float(self.x[-1])

    @property
    def leads_mv(self) -> Array:
        """The predicted samples."""
        at_ms = self.observation.times_ms - self.shift_ms
        return self.prediction.leads(self.changes, at_ms) + self.correction_mv

    @property
    def residuals(self) -> Array:
        """The errors of the samples, each in its own standard deviations."""
        return ((self.leads_mv - self.observation.values_mv) * self.observation.weights).ravel()

    def jacobian(self) -> Array:
        """Return the derivatives of the residuals, with one column for each entry of `x`."""
        at_ms, prediction = self.observation.times_ms - self.shift_ms, self.prediction
        early, late = (prediction.leads(self.changes, at_ms + ms) for ms in (-0.5, 0.5))
        found = np.hstack([prediction.jacobian(self.changes, at_ms), (early - late)[:, None]])
        return (found * self.observation.weights).swapaxes(1, 2).reshape(-1, len(self.x))


class Posterior:
    """The prior of a prediction's unknowns, and the cost -2 log p of an estimate under it.

    The prior is the spread of healthy people about the case's own values.
    """

    def __init__(self, estimate: Estimate) -> None:
        prediction = estimate.prediction
        prior = healthy().of(prediction.unknowns).centred()
        self.covariance = block_diag(prior.covariance, SHIFT_SD_MS**2)
        self.precision = np.linalg.inv(self.covariance)
        bounds = [
            *(unknown.bounds for unknown in prediction.unknowns),
            (-MAX_SHIFT_MS, MAX_SHIFT_MS),
        ]
        self.low, self.high = np.transpose(bounds)

    def holding(self, estimate: Estimate, held: Sequence[bool]) -> Self:
        """Return the posterior in which some unknowns stay as an estimate has them."""
        other, which = copy(self), np.append(held, False)
        other.low, other.high = (np.where(which, estimate.x, end) for end in (self.low, self.high))
        return other

    def strangeness(self, estimate: Estimate) -> float:
        """Return the squared Mahalanobis distance of an estimate from the prior's centre."""
        return float(estimate.x @ self.precision @ estimate.x)

    def cost(self, estimate: Estimate) -> float:
        """Return the sum of the squared residuals and the strangeness."""
        return float(np.sum(estimate.residuals**2)) + self.strangeness(estimate)

    def minimise(self, estimate: Estimate, steps: int, damping: float = FIRST_DAMPING) -> Estimate:
        """Take up to so many steps downhill."""
        cost = self.cost(estimate)
        for _ in range(steps):
            jacobian, before = estimate.jacobian(), cost
            gradient = jacobian.T @ estimate.residuals + self.precision @ estimate.x
            normal = jacobian.T @ jacobian + self.precision
            for _ in range(MAX_RETREATS):
                trial = self._stepped(estimate, normal + damping * self.precision, gradient)
                if (trial_cost := self.cost(trial)) < cost:
                    estimate, cost, damping = trial, trial_cost, damping / 2.5
                    break
                damping = 6 * damping + 3
            if (cost > (1 - MIN_GAIN) * before and damping < FIRST_DAMPING) or cost == before:
                break
        return estimate

    def ensemble(self, best: Estimate, count: int, steps: int) -> list[Estimate]:
        """Fit again for draws of the prior's centre and of the errors (Oliver et al. 1996).

        Each member takes a few steps with the Jacobian of the best estimate. The first alone would
        give Laplace's approximation.
        """
        random, jacobian = np.random.default_rng(0), best.jacobian()
        normal, members = jacobian.T @ jacobian + self.precision, []
        for _ in range(count):
            centre = best.x + np.linalg.cholesky(self.covariance) @ random.normal(size=len(best.x))
            wanted, member = best.residuals + random.normal(size=len(jacobian)), best
            for step in range(steps):
                gradient = jacobian.T @ (member.residuals - wanted)
                gradient += self.precision @ (member.x - centre)
                member = self._stepped(member, normal, gradient / (1 + step))
            members.append(member)
        return members

    def _stepped(self, estimate: Estimate, normal: Array, gradient: Array) -> Estimate:
        """Take Newton's step. An unknown that would cross a bound stops there, and the others
        are solved for again."""
        x, free = estimate.x, self.low < self.high
        step = np.zeros(len(x))
        while free.any():
            pull = gradient[free] + normal[np.ix_(free, ~free)] @ step[~free]
            step[free] = -np.linalg.solve(normal[np.ix_(free, free)], pull)
            beyond = free & ((x + step < self.low) | (x + step > self.high))
            if not beyond.any():
                break
            step, free = np.clip(x + step, self.low, self.high) - x, free & ~beyond
        return replace(estimate, x=np.clip(x + step, self.low, self.high))

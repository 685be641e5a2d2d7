"""How sure a fit is: the spread of an ensemble, and whether the model explains the beat at all."""

from collections.abc import Sequence

import numpy as np

from heartorso.case.person.unknowns import Unknown
from heartorso.ecg.error_bars import ErrorBars
from heartorso.ecg.signal import Ecg
from heartorso.runtime.arrays import Array, Points
from heartorso.workflows.fitting.posterior import Estimate, Posterior
from heartorso.workflows.fitting.record import FittedValue
from heartorso.workflows.fitting.search import with_cell_held

MEMBERS, MEMBER_STEPS = 32, 2

UNMODELLED_MS = 4.0
"""The error of an activation time from all that a fit does not vary, such as the fibres."""

MAX_ERROR, MAX_STRANGENESS = 0.33, 190.0
"""The error, and the squared distance from the prior's centre, beyond which a beat is unexplained.
"""

NORMAL_DEVIATIONS = 1.96


def ensemble(best: Estimate) -> list[Estimate]:
    """Return other estimates that explain the beat about as well."""
    return with_cell_held(best).ensemble(best, MEMBERS, MEMBER_STEPS)


def error_bars(best: Estimate, members: Sequence[Estimate], ecg: Ecg) -> ErrorBars:
    """Put an ensemble's band around the fitted leads. It is that of the ventricles alone."""
    prediction, fast = best.prediction, best.prediction.fast

    def leads_of(estimate: Estimate) -> Ecg:
        assert prediction.response
        weights = prediction.response.weights(estimate.changes[len(prediction.physiology) :])
        at_ms = ecg.time_ms + best.shift_ms - estimate.shift_ms
        potentials = fast.potentials(prediction.solution(estimate.changes), at_ms, weights)
        return fast.leads(ecg.time_ms, potentials)

    return ErrorBars.around(ecg, leads_of(best), list(map(leads_of, members)), {}, "fit")


def spread(
    best: Estimate, members: Sequence[Estimate], points: Points
) -> tuple[tuple[FittedValue, ...], Array]:
    """Return the fitted values, and the standard deviation of activation at some points in ms."""
    prediction, jacobian = best.prediction, best.jacobian()
    best_ms, *times_ms = (
        prediction.solution(e.changes).beat.activation_ms for e in (best, *members)
    )
    fired = best_ms < np.inf
    variance = np.zeros(len(fired))
    variance[fired] = np.mean((np.array(times_ms)[:, fired] - best_ms[fired]) ** 2, axis=0)
    at_points = prediction.fast.forward.lattice.interpolation(points) @ variance

    # The members share one cell, so its parameters get the spread of Laplace's approximation.
    laplace = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian + Posterior(best).precision)))
    sds = np.sqrt(np.mean([(member.x - best.x) ** 2 for member in members], axis=0))
    values = map(fitted_value, prediction.unknowns, best.changes, np.where(sds > 0, sds, laplace))
    return tuple(values), np.sqrt(at_points + UNMODELLED_MS**2)


def verdict(best: Estimate, error: float) -> list[str]:
    """Return a warning if the fit leaves a beat unexplained, or explains it only by force."""
    causes = (
        "The beat may come from an infarct, hypertrophy or pre-excitation, or a lead may be "
        "misplaced. The maps and the values are then not this person's. Add what is known, such as "
        "a [[lesion]], and fit again."
    )
    if error > MAX_ERROR:
        return [f"The model does not explain this recording: {error:.0%} of it is left. {causes}"]
    if Posterior(best).strangeness(best) > MAX_STRANGENESS:
        return [f"The model matches this recording only with implausible values. {causes}"]
    return []


def fitted_value(unknown: Unknown, x: float, sd: float) -> FittedValue:
    """Express an unknown in its key's unit, or for several numbers as their factor or shift."""
    is_number = not isinstance(unknown.centre, tuple)
    centre = unknown.centre if is_number else float(unknown.is_factor)
    reach = np.clip(NORMAL_DEVIATIONS * unknown.sd * np.array([-1, 1]), *unknown.bounds)
    changes = np.r_[x, reach]
    value, low, high = centre * np.exp(changes) if unknown.is_factor else centre + changes
    sd = sd * value if unknown.is_factor else sd
    rounded = [float(f"{number:.4g}") for number in (value, sd, low, high)]
    return FittedValue(unknown.label, unknown.key, rounded[0], rounded[1], (rounded[2], rounded[3]))

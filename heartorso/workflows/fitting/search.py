"""The search for the settings that explain a recorded beat, all on the fast forward model."""

from dataclasses import replace

import numpy as np

from heartorso.case.person.physiology import cell_unknowns, gradient_unknowns, region_unknowns
from heartorso.runtime.arrays import Array
from heartorso.workflows.fitting.observation import Observation
from heartorso.workflows.fitting.posterior import Estimate, Posterior
from heartorso.workflows.fitting.prediction import Prediction

RECOVERY_STEPS, CELL_STEPS, FINAL_STEPS = 2, 3, 7

ST_MS, APD_ELASTICITY = 40.0, 0.85
"""The time after the QRS complex from which a T wave is sought, and the power of `tau_close_ms`
with which the APD grows."""

CORRECTION_DAMPING = 30.0
"""A correction holds only near where it was found, so the steps after it are short."""


def fit_whole_beat(of_qrs: Estimate, observation: Observation) -> Estimate:
    """Add the unknowns of recovery to an estimate of the QRS complex, and fit all to the beat.

    Each change of the cell takes a simulation of it, so the cell is settled early and then held.
    """
    before, case = of_qrs.prediction, of_qrs.prediction.case
    cell = before.solution(of_qrs.changes).heart.properties.drug_free
    recovery = gradient_unknowns(case) + region_unknowns(case) + cell_unknowns(cell)
    unknowns = [*before.physiology, *recovery]
    prediction = Prediction(before.fast, case, unknowns, observation.leads, before.response)
    estimate = _with_t_wave_in_time(of_qrs.carried_to(prediction, observation))
    of_recovery = Posterior(estimate).holding(
        estimate, [u in before.unknowns for u in prediction.unknowns]
    )
    estimate = of_recovery.minimise(estimate, RECOVERY_STEPS, damping=3.0)
    prediction.forget_cell()
    estimate = Posterior(estimate).minimise(estimate, CELL_STEPS, damping=3.0)
    return with_cell_held(estimate).minimise(estimate, FINAL_STEPS, damping=3.0)


def _with_t_wave_in_time(estimate: Estimate) -> Estimate:
    """Scale `tau_close_ms` until the T waves peak together.

    The steps cannot find a T wave that hardly overlaps their own, and would flatten it instead.
    """
    observation, unknowns = estimate.observation, estimate.prediction.unknowns
    scaled = [k for k, unknown in enumerate(unknowns) if unknown.key.endswith(".tau_close_ms")]
    seen = observation.times_ms > observation.qrs_ms + ST_MS
    if not (scaled and seen.any()):
        return estimate
    clock_ms = np.arange(observation.qrs_ms + ST_MS, 800, 4)
    own_mv = estimate.prediction.leads(estimate.changes, clock_ms - estimate.shift_ms)
    waves = (observation.times_ms[seen], observation.values_mv[:, seen]), (clock_ms, own_mv)
    wanted_ms, own_ms = (
        np.average(ms, weights=np.sum(mv**2, axis=0) ** 2 + 1e-12) - observation.qrs_ms / 2
        for ms, mv in waves
    )
    x = estimate.x.copy()
    x[scaled] = np.clip(np.log(wanted_ms / own_ms) / APD_ELASTICITY, *unknowns[scaled[0]].bounds)
    return replace(estimate, x=x)


def with_cell_held(estimate: Estimate) -> Posterior:
    """Return the posterior in which the cell's parameters stay as an estimate has them."""
    unknowns = estimate.prediction.unknowns
    return Posterior(estimate).holding(
        estimate, [u.key.startswith("tissue.cell") for u in unknowns]
    )


def corrected(estimate: Estimate, full_mv: Array, steps: int) -> Estimate:
    """Fit again, with the full model's difference from the prediction added as a constant.

    That difference would change with the pose, the conductivities and the wall's speeds, so they
    are held. The next run then also keeps its volume conductor.
    """
    estimate = replace(estimate, correction_mv=full_mv - estimate.leads_mv + estimate.correction_mv)
    held = [
        unknown.key.startswith(("tissue.", "torso.")) for unknown in estimate.prediction.unknowns
    ]
    return Posterior(estimate).holding(estimate, held).minimise(estimate, steps, CORRECTION_DAMPING)

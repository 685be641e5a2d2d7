"""The patterns of conduction that a fit tries, and how well each explains a QRS complex."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heartorso.case import Case
from heartorso.case.person.physiology import site_unknowns, speed_unknowns
from heartorso.ecg.leads import LIMB_LEADS
from heartorso.physiology.conduction.system import conduction_system
from heartorso.pipeline.fast import FastLeads
from heartorso.runtime.arrays import Array
from heartorso.workflows.fitting.observation import Observation
from heartorso.workflows.fitting.origins import best_origin, paced_from
from heartorso.workflows.fitting.posterior import Estimate, Posterior
from heartorso.workflows.fitting.prediction import LeadFieldResponse, Prediction

STEPS = 5

HOPELESS = 11.0
"""A pattern whose prior cost is this far above the best is scored as it stands, with no fit."""

EVIDENCE = 9.0
"""The factor on the logarithm of a pattern's cost after its fit. The size of the model's error on
a given heart is unknown, so only the ratio of two costs counts."""

INCOMPLETE_BLOCK_MS = 25.0

NARROW_SD, WIDE_SD = (11, 15, 0.16, 0.13), (16, 20, 0.2, 0.13)
"""The spreads of the signs of a fascicular block, alone and with a right bundle branch block."""


@dataclass(frozen=True)
class Pattern:
    """A way in which the ventricles may be activated, with what is usual for it in patients."""

    name: str
    title: str
    settings: dict[str, Any]
    usual: tuple[float, ...]
    """The means of the `clinical_signs` in patients' beats, from the fitted ones of each class."""
    sd: tuple[float, ...]
    rarity: float
    """What it costs to choose this pattern over normal conduction, as -2 log of the odds."""

    def prior_cost(self, signs: Array) -> float:
        """Return -2 log p of this pattern and of some `clinical_signs`, but for a constant."""
        away = signs - self.usual
        away[1] = (away[1] + 180) % 360 - 180
        # Student's distribution forgives the one sign that a patient does not share.
        costs = 9 * np.log1p((away / self.sd) ** 2 / 8) + 2 * np.log(self.sd)
        return self.rarity + float(np.nansum(costs))


def _block(rhythm: str, title: str, usual: Any, sd: Any, rarity: float) -> Pattern:
    return Pattern(rhythm, title, {"activation.rhythm": rhythm}, usual, sd, rarity)


CONDUCTED = (
    _block("sinus", "normal conduction", (97, 45, -0.2, 0.25), (9, 30, 0.13, 0.13), 0),
    _block("lbbb", "left bundle branch block", (162, -20, -0.27, 0.27), (18, 35, 0.2, 0.18), 2),
    _block("rbbb", "right bundle branch block", (138, 70, 0.5, 0.05), (18, 70, 0.2, 0.13), 2),
    _block("lafb", "left anterior fascicular block", (104, -50, -0.12, 0.1), NARROW_SD, 4),
    _block("lpfb", "left posterior fascicular block", (98, 108, -0.2, 0.1), NARROW_SD, 10),
    _block("rbbb-lafb", "right bundle and anterior block", (148, -75, 0.5, 0), WIDE_SD, 6),
    _block("rbbb-lpfb", "right bundle and posterior block", (148, 125, 0.5, 0), WIDE_SD, 10),
)

PACED = Pattern("paced", "a paced or ectopic beat", {}, (175, -75, 0, 0), (28, 110, 0.45, 0.35), 2)

ECTOPIC_ODDS = 40.0
"""The cost of every other pattern for a beat that follows a pacing spike, or is premature."""


def clinical_signs(observation: Observation) -> Array:
    """Return the QRS duration in ms, its frontal axis in degrees, and two means in mV.

    Those are of its late part in V1, and of all of it in V6. A sign is NaN if the leads do not
    show it.
    """
    times_ms, qrs_ms = observation.times_ms, observation.qrs_ms
    leads = dict(zip(observation.leads, observation.values_mv, strict=True))
    limbs, axis_deg = [name for name in leads if name in LIMB_LEADS], np.nan
    if len(limbs) == 2:
        areas = [leads[name][(times_ms >= 0) & (times_ms < qrs_ms)].sum() for name in limbs]
        one, two = np.linalg.solve([LIMB_LEADS[name][1:] for name in limbs], areas)
        axis_deg = np.degrees(np.arctan2((2 * two - one) / 3**0.5, one))
    means_mv = [
        leads[name][(times_ms > share * qrs_ms) & (times_ms < qrs_ms)].mean()
        if name in leads
        else np.nan
        for name, share in (("V1", 0.6), ("V6", 0))
    ]
    return np.array([qrs_ms, axis_deg, *means_mv])


@dataclass(frozen=True, eq=False)
class Trial:
    """A pattern's best estimate for the QRS complex."""

    pattern: Pattern
    estimate: Estimate
    cost: float
    """The estimate's cost with the pattern's own, as -2 log p."""


def patterns_of(case: Case, is_ectopic: bool) -> list[Pattern]:
    """List the patterns to try. A case that states a block or a stimulus has only its own."""
    activation = case.activation
    if activation.rhythm != "sinus" or case.stimulus:
        return [
            replace(CONDUCTED[0], name=activation.rhythm, title="the case's rhythm", settings={})
        ]
    late_ms = activation.branches.right_bundle.delay_ms + INCOMPLETE_BLOCK_MS
    delayed = {"activation.branches.right_bundle.delay_ms": late_ms}
    title = "incomplete right bundle branch block"
    partial = Pattern(
        "incomplete-rbbb", title, delayed, (105, 50, 0.2, 0.15), (8, 50, 0.15, 0.13), 7
    )
    odds = ECTOPIC_ODDS * is_ectopic
    return [*(replace(each, rarity=each.rarity + odds) for each in (*CONDUCTED, partial)), PACED]


def try_patterns(
    fast: FastLeads,
    case: Case,
    observation: Observation,
    response: LeadFieldResponse,
    patterns: Sequence[Pattern],
) -> list[Trial]:
    """Fit each pattern to the QRS complex, and list them with the most probable first.

    The origin of a paced beat is searched for only if that pattern is not hopeless.
    """
    signs, trials = clinical_signs(observation), []
    prior_costs = [pattern.prior_cost(signs) for pattern in patterns]
    for pattern, prior_cost in zip(patterns, prior_costs, strict=True):
        has_hope = prior_cost < min(prior_costs) + HOPELESS
        if pattern is PACED and not has_hope:
            continue
        own = case.updated(pattern.settings)
        own = paced_from(own, best_origin(fast, own, observation)) if pattern is PACED else own
        system = conduction_system(fast.setup.heart.ventricles, own.activation)
        assert system
        unknowns = site_unknowns(own, system.tree.site_names) + speed_unknowns(own)
        prediction = Prediction(fast, own, unknowns, observation.leads, response)
        posterior = Posterior(first := Estimate.first(prediction, observation.qrs))
        best = posterior.minimise(first, STEPS * has_hope)
        trials.append(Trial(pattern, best, prior_cost + EVIDENCE * np.log(posterior.cost(best))))
    return sorted(trials, key=lambda trial: trial.cost)

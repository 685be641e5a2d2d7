"""The fit of the atria to a recorded P wave, which gives the PR interval too."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.signal import detrend

from heartorso.atria.beat import AtrialBeat
from heartorso.case import Case
from heartorso.case.person.atria import link_unknowns, p_wave_unknowns
from heartorso.case.person.distribution import healthy, learnt
from heartorso.case.person.unknowns import settings_of
from heartorso.ecg.beats.medians import BeatGroup
from heartorso.ecg.signal import Ecg
from heartorso.pipeline.model import Model
from heartorso.results.findings import FittedValue
from heartorso.runtime.arrays import Array
from heartorso.workflows.fitting.uncertainty import fitted_value

MARGIN_MS, STEP_MS, CORRELATION_MS = 20.0, 4.0, 16.0
"""The baseline that is seen beside the P wave, the samples' spacing, and the time over which errors
persist."""

MODEL_ERROR = 0.5
"""The error that is expected of the model, as a fraction of the P wave's size."""

ONSET_SD_MS, END_SD_MS = 2.0, 4.0
"""How far the atria's first and last activation may lie from the P wave's measured limits."""

DIFFERENCE_STEP, MAX_STEPS = 0.2, 8
"""The step of the finite differences in standard deviations, and the most steps of the search."""

SITES = (0.2, 0.5, 0.8)
"""The places of the sinus node, from the best of which the search starts."""

NORMAL_PR_MS, PR_LIMITS_MS = (120.0, 200.0), (60.0, 600.0)


@dataclass(frozen=True, eq=False)
class AtrialFit:
    """The atria that explain a P wave. Its times are on the clock of the recorded beat."""

    settings: dict[str, Any]
    values: tuple[FittedValue, ...] = ()
    leads: Ecg | None = None
    """The atria's own signal from the sinus node's firing, or None if there is no P wave to fit."""
    start_sd_ms: float = 0.0

    def case_with(self, case: Case, qrs_ms: float) -> Case:
        """Give the atria to a case whose ventricles begin at `qrs_ms`."""
        pr = {"activation.pr_ms": self._pr_ms(qrs_ms)} if self.leads else {}
        return case.updated(self.settings | pr)

    def values_with(self, qrs_ms: float) -> tuple[FittedValue, ...]:
        """List the fitted values, with the PR interval to ventricles that begin at `qrs_ms`."""
        if not self.leads:
            return ()
        pr = self._pr_ms(qrs_ms), round(float(self.start_sd_ms), 1), NORMAL_PR_MS
        return FittedValue("PR interval", "activation.pr_ms", *pr), *self.values

    def removed_from(self, ecg: Ecg, shift_ms: float = 0.0) -> Ecg:
        """Subtract the atria's signal from leads whose time zero falls at `shift_ms`."""
        if not (own := self.leads):
            return ecg
        at_ms, shared = ecg.time_ms + shift_ms, [name for name in ecg if name in own]
        rest = {name: ecg[name] - np.interp(at_ms, own.time_ms, own[name], 0, 0) for name in shared}
        return Ecg(ecg.time_ms, rest)

    def _pr_ms(self, qrs_ms: float) -> float:
        assert self.leads
        return round(float(np.clip(qrs_ms - self.leads.time_ms[0], *PR_LIMITS_MS)), 1)


def fit_atria(model: Model, case: Case, group: BeatGroup, shown: tuple[str, ...]) -> AtrialFit:
    """Fit a case's atria to some leads of a beat, in the model's conductor.

    A beat without a P wave, or one that is not conducted from the atria, gets none.
    """
    if not (model.atria and group.p_wave_ms and case.activation.rhythm != "paced"):
        return AtrialFit({"activation.atria": False})
    unknowns = learnt([*link_unknowns(case), *p_wave_unknowns(case)], is_patient=True)
    sds, (onset_ms, end_ms) = np.array([u.sd for u in unknowns]), group.p_wave_ms
    correlation = healthy().of(unknowns).centred().covariance / np.outer(sds, sds)
    whiten = block_diag(np.linalg.inv(np.linalg.cholesky(correlation)), 1)
    times_ms = np.arange(onset_ms - MARGIN_MS, min(end_ms + MARGIN_MS, -STEP_MS), STEP_MS)
    # The recording's baseline is unknown, and may slope with the last T wave.
    recorded = detrend([np.interp(times_ms, group.median.time_ms, group.median[n]) for n in shown])
    error_mv = MODEL_ERROR * recorded.std() * np.sqrt(CORRELATION_MS / STEP_MS)
    error_mv = np.hypot(error_mv, group.noise_mv)

    def solved(z: Array) -> tuple[AtrialBeat, Ecg]:
        """Return the beat for some deviations, the last of which delays the sinus node."""
        assert model.atria and model.lead_fields
        changed = case.updated(settings_of(unknowns, sds * z[:-1]) | {"atria.model": "eikonal"})
        atria = model.atria.with_settings(changed.atria, case.tissue.block)
        beat = atria.beat(cycle_ms=case.activation.cycle_ms)
        assert beat.potentials is not None
        clock_ms = onset_ms + ONSET_SD_MS * z[-1] + np.arange(beat.potentials.shape[1])
        return beat, Ecg(clock_ms, model.lead_fields.system.leads.combine(beat.potentials))

    def residuals(z: Array) -> Array:
        beat, leads = solved(z)
        found = detrend([np.interp(times_ms, leads.time_ms, leads[name]) for name in shown])
        last_ms = leads.time_ms[0] + beat.last_ms
        errors = (found - recorded).ravel() / error_mv
        return np.r_[errors, (last_ms - end_ms) / END_SD_MS, whiten @ z]

    def jacobian(z: Array) -> Array:
        here, steps = residuals(z), DIFFERENCE_STEP * np.where(z > 0, -1, 1)
        return np.column_stack([residuals(z + step) - here for step in np.diag(steps)]) / steps

    starts = np.zeros((len(SITES), len(unknowns) + 1))
    starts[:, -2] = np.subtract(SITES, case.atria.sinus_site) / sds[-1]
    bounds = np.c_[np.transpose([u.bounds for u in unknowns]) / sds, [-np.inf, np.inf]]
    start = min(np.clip(starts, *bounds), key=lambda z: np.linalg.norm(residuals(z)))
    best = least_squares(residuals, start, jacobian, bounds, ftol=0.01, max_nfev=MAX_STEPS)
    spread, changes = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac))), sds * best.x[:-1]
    values = tuple(map(fitted_value, unknowns, changes, sds * spread[:-1]))
    leads = solved(best.x)[1]
    return AtrialFit(settings_of(unknowns, changes), values, leads, ONSET_SD_MS * spread[-1])

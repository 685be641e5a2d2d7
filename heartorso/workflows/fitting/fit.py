"""`fit`: from a prepared model and a recorded ECG to that person's model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from heartorso.case import Case
from heartorso.case.person.unknowns import settings_of
from heartorso.ecg.beats import EcgAnalysis, analyse_ecg
from heartorso.ecg.beats.medians import BeatGroup
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.pipeline.ensemble import RESTED_CYCLE_MS, wants_error_bars
from heartorso.pipeline.model import Model
from heartorso.results.result import Result
from heartorso.runtime.context import Progress, silent
from heartorso.workflows.fitting import search
from heartorso.workflows.fitting.atria import AtrialFit, fit_atria
from heartorso.workflows.fitting.observation import Observation
from heartorso.workflows.fitting.patterns import Trial, patterns_of, try_patterns
from heartorso.workflows.fitting.posterior import Estimate
from heartorso.workflows.fitting.reading import usable_leads
from heartorso.workflows.fitting.record import Fit, FitFindings, PatternScore
from heartorso.workflows.fitting.uncertainty import ensemble, error_bars, spread, verdict

STAGE = "Fitting the recording"

AFTER_T_MS = 30.0
"""The fit also sees this much after the T wave, so that the model's ends in time."""

CORRECTION_STEPS, MAX_LOSS, GOOD_ERROR = 4, 0.015, 0.18
"""The fit is corrected and run once more if the full model's error is this much above its own,
unless it is as good as the last figure."""


def fit(
    model: Model, recorded: Ecg, leads: Sequence[str] | None = None, progress: Progress = silent
) -> Fit:
    """Fit a model's atria, conduction, recovery and conductor to the typical beat of a recording.

    Args:
        model: What `prepare` returned, for a whole heart in its torso.
        recorded: A strip or one beat in millivolts, as `read_ecg` returns it.
        leads: The leads that the fit may see. By default it sees all that have no fault.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.

    Raises:
        InputError: The model has no clinical leads, or the recording too few sound ones.
    """
    if not (isinstance(model, Model) and isinstance(recorded, Ecg)):
        raise InputError("fit takes what prepare returns, and then what read_ecg returns.")
    analysis = analyse_ecg(recorded)
    group, shown = analysis.typical, _shown_leads(model, analysis, leads)
    ends_ms = group.qrs_end_ms, group.t_end_ms + AFTER_T_MS
    case, fast = _case_at_rate(model.case, analysis.heart_rate_bpm), model.fast
    # The ventricles are fitted to what the atria's repolarisation leaves of the beat.
    ventricular = fit_atria(model, case, group, shown).removed_from(group.median)
    observation = Observation.of(ventricular, shown, *ends_ms, group.noise_mv)

    progress(STAGE, 0)
    response = model.nearby.conductor.posed
    progress(STAGE, 0.25)
    patterns = patterns_of(case, group.paced or group.premature)
    trials = try_patterns(fast, case, observation, response, patterns)
    progress(STAGE, 0.65)
    estimate = search.fit_whole_beat(trials[0].estimate, observation)
    progress(STAGE, 1)
    estimate, atria, result = _confirmed(model, estimate, group, progress)

    assert result.ecg
    whole = Observation.of(group.median, shown, *ends_ms, group.noise_mv)
    match = whole.match(whole.sampled(result.ecg, estimate.shift_ms), group.t_end_ms)
    members = ensemble(estimate)
    if wants_error_bars(case):
        result = replace(result, error_bars=error_bars(estimate, members, result.ecg))
    values, activation_sd_ms = spread(estimate, members, result.isochrones.mesh.points)
    doubts = verdict(estimate, match["error"])
    onset_ms = -estimate.shift_ms
    found = FitFindings(
        Ecg(group.median.time_ms + onset_ms, group.median.leads),
        shown,
        (onset_ms, onset_ms + group.qrs_end_ms, onset_ms + group.t_end_ms),
        match,
        _scores(trials),
        values + atria.values_with(estimate.shift_ms),
        np.where(np.isfinite(result.isochrones.activation_ms), activation_sd_ms, np.nan),
        not doubts,
        (*doubts, *(fault.message for fault in analysis.faults), *recorded.notes),
    )
    return Fit.of(result, found)


def _shown_leads(
    model: Model, analysis: EcgAnalysis, asked: Sequence[str] | None
) -> tuple[str, ...]:
    """Refuse a model that cannot be fitted, and else choose the leads that the fit sees."""
    if not (model.anatomy.has_ecg and model.lead_fields and model.case.activation.sites.present):
        raise InputError(
            "A fit needs a whole heart in a 3D torso with electrodes, and the built-in Purkinje "
            "tree. Give a chest CT, labels or a mesh, and leave activation.tree as it is."
        )
    return usable_leads(analysis, asked, model.lead_fields.system.leads)


def _case_at_rate(case: Case, heart_rate_bpm: float | None) -> Case:
    """Give a case the recorded heart rate, and a length that holds its whole beat."""
    settings: dict[str, Any] = {"time.duration_ms": "auto", "activation.start_ms": None}
    if heart_rate_bpm and case.activation.rhythm != "paced":
        settings["activation.heart_rate_bpm"] = round(heart_rate_bpm, 1)
        if 60_000 / heart_rate_bpm > RESTED_CYCLE_MS:
            settings["activation.run_in_ms"] = 0
    return case.updated(settings)


def _confirmed(
    model: Model, estimate: Estimate, group: BeatGroup, progress: Progress
) -> tuple[Estimate, AtrialFit, Result]:
    """Run the full model, and once more after a correction if the fast one misled the fit.

    The atria are fitted anew for each run, since the fit has changed their conductor too.
    """
    observation, runs = estimate.observation, list[tuple[float, Estimate, AtrialFit, Result]]()
    while True:
        prediction = estimate.prediction
        case = prediction.case.updated(settings_of(prediction.unknowns, estimate.changes))
        changed = model.updated_to(case, progress)
        atria = fit_atria(changed, case, group, observation.leads)
        result = changed.simulate_case(atria.case_with(case, estimate.shift_ms), progress)
        assert result.ecg
        ventricular = atria.removed_from(result.ecg, estimate.shift_ms)
        full_mv = observation.sampled(ventricular, estimate.shift_ms)
        runs.append((observation.error(full_mv), estimate, atria, result))
        enough = max(observation.error(estimate.leads_mv) + MAX_LOSS, GOOD_ERROR)
        if len(runs) > 1 or runs[0][0] < enough:
            return min(runs, key=lambda run: run[0])[1:]
        estimate = search.corrected(estimate, full_mv, CORRECTION_STEPS)


def _scores(trials: Sequence[Trial]) -> tuple[PatternScore, ...]:
    chances = softmax([-trial.cost / 2 for trial in trials])
    return tuple(
        PatternScore(
            trial.pattern.name,
            trial.pattern.title,
            round(trial.estimate.observation.error(trial.estimate.leads_mv), 3),
            round(float(chance), 3),
        )
        for trial, chance in zip(trials, chances, strict=True)
    )

"""From a recording and a prepared model to the origin of an ectopic or paced beat."""

import os

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from scipy.special import chdtri

from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.pipeline import Model
from heartorso.recordings import read_recording
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import Progress, silent
from heartorso.workflows.fitting.observation import MARGIN_MS, Observation
from heartorso.workflows.fitting.origins import PaceMap, paced_leads
from heartorso.workflows.fitting.posterior import Estimate, Posterior
from heartorso.workflows.locating.beats import ChosenBeat, described, independent_count
from heartorso.workflows.locating.likelihood import (
    Anchor,
    SiteLikelihood,
    centre_and_radius,
    site_likelihoods,
)
from heartorso.workflows.locating.origin import Origin
from heartorso.workflows.locating.site_names import site_name

SITES, ROUNDS = 130, ((8, 32), (4, 16))
"""The pace map's sites, about 15 mm apart, and each round's best sites and new ones around them."""

POOR_ERROR = 0.3
"""A best match that leaves more than this fraction of the QRS complex unexplained is poor."""

IMPLAUSIBLE = 1e-3
"""A match is poor too if so few people lie as far from the prior's centre as its values do."""

FEW_LEADS = 8
"""The accuracy was measured with as many independent leads as the standard twelve have."""


def locate(
    model: Model,
    recorded: Ecg | str | os.PathLike[str],
    *,
    group: int | None = None,
    progress: Progress = silent,
) -> Origin:
    """Find where an ectopic or paced beat began, from its QRS complex.

    Args:
        model: The person's heart and torso, from `prepare`. Its rhythm and stimuli are ignored.
        recorded: A strip or a single beat: what `read_ecg` returns, a result's `ecg`, or a path.
        group: The number from 1 of the shape of beat to locate, among the `groups` of
            `analyse_ecg`. By default it is the commonest that is ectopic or paced.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
    """
    if not isinstance(model, Model):
        raise InputError("The first argument of locate must be a Model, as prepare returns.")
    if isinstance(recorded, str | os.PathLike):
        recorded = read_recording(recorded)
    return locate_beat(model, ChosenBeat.of(recorded, group), progress)


def locate_beat(model: Model, beat: ChosenBeat, progress: Progress = silent) -> Origin:
    """Locate a beat that has been chosen from its recording."""
    observation = observation_of(model, beat)
    progress("pacing the ventricles", 0)
    pace_map = PaceMap(model.fast, model.case, observation)
    pace_map.search(SITES, ROUNDS)
    progress("moving the heart and the electrodes", 0)
    search = SiteLikelihood(pace_map, model.nearby.conductor.posed)
    search.search(progress)
    progress("mapping the match", 0)
    return _origin(model, beat, search)


def observation_of(model: Model, beat: ChosenBeat) -> Observation:
    """Sample a beat's QRS complex in the leads that the model has too."""
    if not (model.lead_fields and model.anatomy.has_ecg):
        raise InputError(
            "Locating a beat takes a whole heart in a torso with electrodes, and this model has no "
            "ECG. Give a 3D scan, and leave output.electrodes at its default."
        )
    leads, group = beat.leads_among(list(model.lead_fields.system.leads)), beat.group
    end_ms = group.qrs_end_ms + MARGIN_MS
    return Observation.of(beat.ecg, leads, group.qrs_end_ms, end_ms, group.noise_mv)


def _origin(model: Model, beat: ChosenBeat, search: SiteLikelihood) -> Origin:
    sites, observation = search.sites, search.pace_map.observation
    likelihood = site_likelihoods(sites, search.costs)
    site, radius_mm = centre_and_radius(sites, likelihood)
    best = search.fit_at(site, search.nearest_anchor(site).estimate.x)
    fitted_mv = best.estimate.leads_mv
    error = observation.error(fitted_mv)
    misfit = _misfit(best.estimate)
    is_right, *place = model.coordinates.at(sites[site]).round(3).tolist()
    summary = {
        "site": site_name(model.heart.ventricles, sites[site]),
        "point_mm": sites[site].round(1).tolist(),
        "radius_mm": round(radius_mm, 1),
        "coordinates": {"chamber": "rv" if is_right else "lv"}
        | dict(zip(model.coordinates.names[1:], place, strict=True)),
        "is_poor_match": bool(misfit),
        "error": round(error, 3),
        "correlation": round(_correlation(fitted_mv, observation.values_mv), 3),
        "group": beat.number,
        "beats": described(beat.group),
        "qrs_ms": observation.qrs_ms,
        "leads": list(observation.leads),
        "warnings": [*misfit, *_few_leads(observation), *beat.warnings],
    }
    mesh = model.operators.mesh
    nearest = KDTree(sites).query(mesh.points)[1]
    maps = [_match(search, best)[nearest], (likelihood / likelihood.max())[nearest]]
    match, relative = np.where(model.operators.scar, np.nan, maps)
    return Origin(summary, *_overlay(beat, best), model.anatomy, mesh, match, relative)


def _match(search: SiteLikelihood, best: Anchor) -> Array:
    """Pace the fitted heart all over, and interpolate the correlation to every site."""
    sites, first = search.sites, search.pace_map
    pace_map = PaceMap(first.fast, best.case, first.observation, best.weights)
    pace_map.pace(np.array([best.site]))
    pace_map.search(SITES, ROUNDS)
    correlations = [match.correlation for match in pace_map.matches]
    return RBFInterpolator(sites[pace_map.paced], correlations, kernel="linear")(sites)


def _overlay(beat: ChosenBeat, best: Anchor) -> tuple[Ecg, Ecg]:
    """Return the recorded and the fitted QRS complex, in every lead that both have."""
    estimate, prediction = best.estimate, best.estimate.prediction
    fast, response = prediction.fast, prediction.response
    assert response
    shown = beat.ecg.between(-4 * MARGIN_MS, beat.group.qrs_end_ms + 4 * MARGIN_MS)
    weights = response.weights(estimate.changes[len(prediction.physiology) :])
    potentials = paced_leads(fast, best.case, weights, shown.time_ms - estimate.shift_ms)
    simulated = fast.leads(shown.time_ms, potentials)
    leads = [name for name in simulated if name in shown]
    return shown.only(leads), simulated.only(leads)


def _correlation(one: Array, other: Array) -> float:
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other)))


def _misfit(best: Estimate) -> list[str]:
    """Return a warning if the best beat misses the recording, or matches it only by force."""
    if (error := best.observation.error(best.leads_mv)) > POOR_ERROR:
        evidence = f"leaves an error of {100 * error:.0f} % of its size"
    elif Posterior(best).strangeness(best) > chdtri(len(best.x), IMPLAUSIBLE):
        evidence = "needs implausible speeds, conductivities or electrode places"
    else:
        return []
    return [
        f"No site explains this beat well: the best {evidence}, so do not rely on the site. The "
        "heart may have a scar that the model lacks, the beat may have two origins, or the ECG may "
        "be another person's."
    ]


def _few_leads(observation: Observation) -> list[str]:
    if independent_count(observation.leads) >= FEW_LEADS:
        return []
    return [
        f"Only {', '.join(observation.leads)} could be used, so the site is less certain than its "
        "radius says."
    ]

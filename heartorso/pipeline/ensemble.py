"""The error bars of a run, from an ensemble of healthy people around its case."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np
from scipy.spatial.transform import Rotation

from heartorso.case import Case
from heartorso.case.person.distribution import healthy
from heartorso.case.person.draws import unknowns_of
from heartorso.case.person.unknowns import Unknown, settings_of, within_bounds
from heartorso.ecg.error_bars import LONGEST_MS, ErrorBars, sampled
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.pipeline.fast import FastLeads
from heartorso.pipeline.nearby import NearbyLeads
from heartorso.pipeline.settings import protocol_of
from heartorso.results.result import Result
from heartorso.runtime.arrays import Array
from heartorso.runtime.chance import normal
from heartorso.runtime.context import Progress
from heartorso.runtime.environment import error_bars_by_default

STAGE = "Finding the error bars"

MEMBERS, SOURCE_MEMBERS = 24, 4
"""The size of the ensemble, and of those in which one source varies alone. Physiology gets the
variance that the other sources leave."""

RESTED_CYCLE_MS = 550.0
"""At a longer cycle, prepacing changes the default cell's APD by a few milliseconds at most. The
ensemble and a fitted case then do without it, which halves the time of their runs."""

WALL_SD = 0.15
"""The spread of the logarithm of a wall's thickness that the scan did not show. It is represented
by the speed, since a thicker wall takes longer to cross."""

WALL = "Thickness of the wall"

TURN_SD_DEG, SIZE_SD = (12.0, 17.0, 12.0), 0.2
"""The model's own error, as a turn of the heart's dipole about x, y and z, and as the logarithm of
a factor on the leads. It takes in the heart's pose, which a held breath changes. These are about as
large as the differences between the default ECGs of different scans."""

LEVEL_SD_MV = 0.02
"""Its error in each electrode's level. A fit leaves about as much between the waves."""


def wants_error_bars(case: Case, is_sweep: bool = False) -> bool:
    """Tell whether a case gets error bars. By default, one of a sweep's quick runs does not."""
    asked = case.output.error_bars
    return (error_bars_by_default() and not is_sweep) if asked == "auto" else asked


def with_error_bars(
    result: Result, fast: FastLeads, progress: Progress, is_sweep: bool = False
) -> Result:
    """Add error bars to the result of a whole heart, if the fast forward model can give them."""
    is_whole = result.ecg and result.anatomy.has_ecg and fast.has_fast_form
    if not (is_whole and wants_error_bars(result.case, is_sweep)):
        return result
    start_s = perf_counter()
    try:
        bars = _error_bars(result, NearbyLeads(fast, is_rough=True), progress)
    except InputError:
        # The fast model refuses some cells and stimuli that the run's own model has solved.
        bars = None
    seconds = result.run_summary["seconds"] | {"error_bars": round(perf_counter() - start_s, 4)}
    return replace(result, error_bars=bars).with_summary(seconds=seconds)


def _error_bars(result: Result, nearby: NearbyLeads, progress: Progress) -> ErrorBars | None:
    assert result.ecg
    progress(STAGE, 0)
    case = _shortened(result.case, result.duration_ms)
    if not (centre := nearby.ecg(case)):
        return None
    unknowns, names = _unknowns(case, nearby, result), list(result.ecg)
    people = healthy().of(unknowns)
    if result.case.person.seed is not None:
        # A drawn person's values already hold the population's offset from the defaults.
        people = replace(people, mean=0 * people.mean)
    changes = within_bounds(unknowns, people.changes(_scores(people.labels)))

    def leads_of(rows: Array, done: float) -> list[Ecg]:
        progress(STAGE, done)
        found = (nearby.ecg(case.updated(settings_of(unknowns, row))) for row in rows)
        return [ecg for ecg in found if ecg]

    if len(members := leads_of(changes, 0.4)) < MEMBERS / 2:
        return None
    middle, sources = sampled(centre, names, centre.time_ms), np.array([*map(_source, unknowns)])

    def variance(ecgs: list[Ecg]) -> float:
        squares = [(sampled(ecg, names, centre.time_ms) - middle) ** 2 for ecg in ecgs]
        return float(np.mean(squares)) if squares else 0.0

    variances = {
        source: variance(leads_of(_rescaled(changes, sources == source), 0.8))
        for source in sorted(set(sources.tolist()) - {"physiology"})
    }
    variances["physiology"] = max(variance(members) - sum(variances.values()), 0)
    variances["model"] = variance(_with_model_error([centre] * MEMBERS, nearby.fast))
    members = _with_model_error(members, nearby.fast)
    progress(STAGE, 1)
    return ErrorBars.around(result.ecg, centre, members, variances, "population")


def _shortened(case: Case, duration_ms: float) -> Case:
    """Return the case whose leads the ensemble varies, with its person's values as plain keys."""
    case, activation = case.model_copy(update={"person": type(case.person)()}), case.activation
    changes: dict[str, object] = {}
    if activation.cycle_ms or case.stimulus:
        changes["time.duration_ms"] = min(duration_ms, LONGEST_MS)
    else:
        changes["time.duration_ms"] = "auto"
    # The run-in of an irregular rhythm decides when its recorded beats come.
    if (activation.cycle_ms or np.inf) > RESTED_CYCLE_MS and not activation.needs_strip:
        changes["activation.run_in_ms"] = 0
    return case.updated(changes)


def _unknowns(case: Case, nearby: NearbyLeads, result: Result) -> list[Unknown]:
    """List what varies: all that a person differs in, as far as the case leaves it open."""
    assert result.electrodes
    activation, forward = case.activation, nearby.fast.forward
    has_cells = nearby.templates(forward.heart, protocol_of(case)) is not None
    has_rate = has_cells and activation.rhythm != "paced" and activation.is_regular
    has_rate &= not (activation.cycle_ms or case.stimulus)
    held = ["tissue.cell"] * (not has_cells) + ["activation.heart_rate_bpm"] * (not has_rate)
    held += ["output."] * (case.output.electrodes != "standard")
    # In fibrillation, another delay on the way to the ventricles would give them other beats.
    has_p_wave = nearby.fast.atria(case) is not None and not activation.is_reentrant
    held += ["atria.", "activation.pr_ms"] * (not has_p_wave)
    held += ["atria.apd_ms"] * (case.atria.cell != type(case.atria)().cell)
    held += ["activation."] * (activation.rhythm == "none")
    found = [unknown for unknown in unknowns_of(case) if not unknown.key.startswith(tuple(held))]
    anatomy, speeds = result.anatomy, case.tissue.speed_m_per_s
    if speeds and (anatomy.estimated or "lv_wall" in anatomy.estimated_parts):
        found.append(Unknown(WALL, "tissue.speed_m_per_s", speeds, WALL_SD, is_factor=True))
    return found


def _with_model_error(members: Sequence[Ecg], fast: FastLeads) -> list[Ecg]:
    """Turn the dipolar part of each member's leads, scale them and shift them, both ways."""
    forward, found = fast.forward, []
    errors = _scores([f"model {k}" for k in range(4 + forward.weights.shape[1])])
    # The leads of a potential that rises evenly along each axis are the lead vectors.
    vectors = fast.leads(np.arange(3.0), forward.weights.T @ forward.points).samples
    to_dipole = np.linalg.pinv(vectors)
    for ecg, error in zip(members, errors, strict=False):
        for turn, size, levels in (np.split(error, [3, 4]), np.split(-error, [3, 4])):
            rotation = Rotation.from_rotvec(turn * TURN_SD_DEG, degrees=True).as_matrix()
            samples = ecg.samples + ecg.samples @ to_dipole @ (rotation.T - np.eye(3)) @ vectors
            samples *= np.exp(SIZE_SD * size)
            samples += fast.leads(np.zeros(1), LEVEL_SD_MV * levels[:, None]).samples
            found.append(replace(ecg, leads=dict(zip(ecg, samples.T, strict=True))))
    return found


def _scores(labels: Sequence[str]) -> Array:
    """Return standard normal numbers for the members, in pairs of opposite sign."""
    half = np.array([[normal(f"member {k} ", n) for n in labels] for k in range(MEMBERS // 2)])
    return np.vstack([half, -half]) / np.sqrt(np.mean(half**2, axis=0))


def _rescaled(changes: Array, varies: Array) -> Array:
    """Return a few members in which only some unknowns vary, each as much as in the ensemble."""
    few = changes[:SOURCE_MEMBERS] * varies
    spreads = [np.sqrt(np.mean(rows**2, axis=0)) + 1e-12 for rows in (changes, few)]
    return np.clip(few * spreads[0] / spreads[1], changes.min(axis=0), changes.max(axis=0))


def _source(unknown: Unknown) -> str:
    if unknown.label == WALL:
        return "wall"
    if unknown.key.startswith(("torso.", "tissue.sigma")):
        return "conductivities"
    return "electrodes" if unknown.key.startswith("output.") else "physiology"

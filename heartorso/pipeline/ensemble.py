"""The error bars of a run, from an ensemble of healthy people around its case."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import NamedTuple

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
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.environment import error_bars_by_default
from heartorso.runtime.fork import forked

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


class Ensemble(NamedTuple):
    """The leads of a case and of the people around it, and the variance of each source."""

    centre: Ecg
    members: list[Ecg]
    variances: dict[str, float]


@contextmanager
def adding_error_bars(
    case: Case, fast: FastLeads, progress: Progress, is_sweep: bool = False
) -> Iterator[Callable[[Result], Result]]:
    """Yield the function that adds error bars to a case's result, if it is of a whole heart.

    The ensemble of a single sinus beat needs nothing of that result, so a fork may find it.
    """
    is_whole = fast.setup.heart.ventricles.anatomy.has_ecg and fast.has_fast_form
    if not (is_whole and wants_error_bars(case, is_sweep)):
        yield lambda result: result
        return
    find = partial(_ensemble, case, fast)
    is_early = not (case.activation.cycle_ms or case.stimulus)
    ahead = forked(partial(find, None, silent), partial(find, None, progress))
    with ahead if is_early else nullcontext() as found:

        def add(result: Result) -> Result:
            assert result.ecg
            start_s = perf_counter()
            progress(STAGE, 0)
            ensemble = found() if found else find(result.duration_ms, progress)
            bars = ErrorBars.around(result.ecg, *ensemble, "population") if ensemble else None
            progress(STAGE, 1)
            seconds = {"error_bars": round(perf_counter() - start_s, 4)}
            result = result.with_summary(seconds=result.run_summary["seconds"] | seconds)
            return replace(result, error_bars=bars)

        yield add


def _ensemble(
    case: Case, fast: FastLeads, duration_ms: float | None, progress: Progress
) -> Ensemble | None:
    """Find the ensemble of a run that has a stated length or lasts one beat."""
    nearby, is_drawn = NearbyLeads(fast, is_rough=True), case.person.seed is not None
    # The fast model refuses some cells and stimuli that the run's own model solves.
    with suppress(InputError):
        return _varied(_shortened(case, duration_ms), nearby, is_drawn, progress)
    return None


def _varied(case: Case, nearby: NearbyLeads, is_drawn: bool, progress: Progress) -> Ensemble | None:
    if not (centre := nearby.ecg(case)):
        return None
    unknowns, names = _unknowns(case, nearby), list(centre)
    people = healthy().of(unknowns)
    if is_drawn:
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
    return Ensemble(centre, _with_model_error(members, nearby.fast), variances)


def _shortened(case: Case, duration_ms: float | None) -> Case:
    """Return the case whose leads the ensemble varies, with its person's values as plain keys."""
    case, activation = case.model_copy(update={"person": type(case.person)()}), case.activation
    length = "auto" if duration_ms is None else min(duration_ms, LONGEST_MS)
    changes: dict[str, object] = {"time.duration_ms": length}
    # The run-in of an irregular rhythm decides when its recorded beats come.
    if (activation.cycle_ms or np.inf) > RESTED_CYCLE_MS and not activation.needs_strip:
        changes["activation.run_in_ms"] = 0
    return case.updated(changes)


def _unknowns(case: Case, nearby: NearbyLeads) -> list[Unknown]:
    """List what varies: all that a person differs in, as far as the case leaves it open."""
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
    anatomy, speeds = forward.heart.ventricles.anatomy, case.tissue.speed_m_per_s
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

"""From a case to its leads and their derivatives, by the fast forward model."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from heartorso.atria.model import Atria, spacing_of
from heartorso.case import Case, Mesh, Solver, Time
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.fem.settings import MEMBRANE_KEYS, SOLVER_KEYS
from heartorso.forward import slopes
from heartorso.forward.beat import Beat
from heartorso.forward.model import ForwardModel, Solution
from heartorso.forward.strip import VentricularStrip
from heartorso.physiology.protocol import EXTENSION_MS, PacingProtocol
from heartorso.pipeline.annotations import annotated
from heartorso.pipeline.atria import recording_start_ms, with_atrial_signal
from heartorso.pipeline.build import Setup
from heartorso.pipeline.rhythm import atrial_beats, is_strip, protocol_in
from heartorso.pipeline.settings import protocol_of
from heartorso.probes.sample_times import regular_times
from heartorso.runtime.arrays import Array
from heartorso.solver.events import EXCITABLE_FRACTION
from heartorso.solver.run_length import MAX_CHANGE_FRACTION
from heartorso.solver.settings import TimeStepping

QUICK_TABLES = {"activation", "stimulus", "time", "solver", "tissue", "atria"}
QUICK_TISSUE_KEYS = MEMBRANE_KEYS | SOLVER_KEYS | {"speed_m_per_s"}
"""The settings that the fast forward model follows with the lead fields that it has."""

MIN_DIASTOLE_MS = 50.0
"""Beats with less rest than this between them are not alike, so one cannot stand for all."""

RELATIVE_STEP, STEP_MS_OR_MM = 0.02, 0.5
"""The steps of finite differences, which are large enough to span the lattice's small kinks."""


class FastLeads:
    """The leads of a prepared model, for any case that differs from its own in quick settings."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @cached_property
    def forward(self) -> ForwardModel:
        """The forward model on the setup's own heart and lead fields."""
        setup = self.setup
        assert setup.lead_fields
        stepping = TimeStepping.of(Time(), Solver(), Mesh())
        parts = setup.discretisation, setup.operators, setup.ionic, setup.lead_fields
        return ForwardModel(setup.heart, *parts, stepping)

    @property
    def has_fast_form(self) -> bool:
        """Whether the heart is whole and still, has lead fields, and has cells that all fire."""
        setup, fields = self.setup, self.setup.lead_fields
        return bool(
            (fields and fields.weights is not None and fields.system.leads)
            and setup.heart.ventricles.anatomy.dim == 3
            and not setup.case.motion.moves
            and all(tissue.front for tissue in setup.ionic.region_properties)
        )

    def serves(self, case: Case) -> bool:
        """Tell whether a case differs from the model's own in nothing but quick settings."""
        own = self.setup.case
        if case.activation.has_atria and not (
            own.activation.has_atria
            and spacing_of(case.atria, case.tissue.block) == spacing_of(own.atria, own.tissue.block)
        ):
            return False
        return all(
            value == getattr(theirs, name)
            for ours, theirs, quick in (
                (own, case, QUICK_TABLES),
                (own.tissue, case.tissue, QUICK_TISSUE_KEYS),
            )
            for name, value in ours
            if name not in quick
        )

    def can_play(self, case: Case) -> bool:
        """Tell whether the lattice can follow a case's beats.

        It cannot in a moving heart, in cells that do not fire, in a slice, or with more electrodes
        than have lead fields.
        """
        return self.has_fast_form and not (case.motion.moves or case.initial)

    def solve(self, case: Case) -> Solution | None:
        """Solve the one beat that a case repeats, or return None if there is none to be played."""
        if not ((protocol := protocol_of(case)).is_regular and self.can_play(case)):
            return None
        is_one_beat = len(protocol.onsets_ms) == 1 and not any(s.period_ms for s in case.stimulus)
        if case.stimulus and not is_one_beat:
            return None
        solution = self.forward.solve(case.tissue, protocol)
        if not (solution.beat.activation_ms < np.inf).any():
            return None
        cycle_ms = case.activation.cycle_ms
        if cycle_ms and _last_excitation(solution.beat, cycle_ms - MIN_DIASTOLE_MS) > 0.5:
            return None
        return solution

    def ecg(self, case: Case, is_annotated: bool = False) -> Ecg | None:
        """Return a case's leads, or None if it has no fast form. A strip is always annotated."""
        atria, fields = self.atria(case), self.setup.lead_fields
        protocol = protocol_in(atria, case)
        if not (fields and self.can_play(case)):
            return None
        beats = atrial_beats(atria, case, protocol, is_annotated=is_annotated)
        if is_annotated or is_strip(protocol):
            strip = VentricularStrip(self.forward, case.tissue, protocol)
            own = self.leads(*strip.potentials(recording_start_ms(beats, case)))
            ecg = with_atrial_signal(own, fields.system.leads, beats, case)
            return annotated(ecg, protocol, strip.limits_ms, beats)
        if (solution := self.solve(case)) is None:
            return None
        times_ms = sample_times(solution.beat, protocol)
        ecg = self.leads(times_ms, self.potentials(solution, times_ms, solution.weights))
        return with_atrial_signal(ecg, fields.system.leads, beats, case)

    def atria(self, case: Case) -> Atria | None:
        """Return the model's atria with a case's settings, or None if either has none."""
        if not (self.setup.atria and case.activation.has_atria):
            return None
        return self.setup.atria.with_settings(case.atria, case.tissue.block)

    def potentials(self, solution: Solution, times_ms: Array, weights: Array) -> Array:
        """Sum the potentials of all the beats in millivolts, with shape (electrodes, times)."""
        return _over_beats(solution, times_ms, lambda at: solution.beat.potentials(weights, at))

    def exact_derivatives(
        self, solution: Solution, times_ms: Array, weights: Array, keys: Sequence[str]
    ) -> Array:
        """Return the derivatives of `potentials` by `exact_keys`: (electrodes, keys, times)."""
        of_apd = [key for key in keys if key in slopes.GRADIENT_KEYS + slopes.REGION_KEYS]
        of_delays = [key for key in keys if key not in of_apd]
        both = slopes.delay_slopes(solution, of_delays), slopes.apd_slopes(self.forward, of_apd)
        found = _over_beats(
            solution, times_ms, lambda t: solution.beat.derivatives(weights, t, both)
        )
        return found[:, [(of_delays + of_apd).index(key) for key in keys]]

    def leads(self, times_ms: Array, potentials: Array) -> Ecg:
        """Combine the potentials of all electrodes but the first, which is at zero, into leads."""
        assert self.setup.lead_fields
        system = self.setup.lead_fields.system
        electrodes = np.zeros((len(system), len(times_ms)))
        electrodes[1 : 1 + len(potentials)] = potentials
        return Ecg(times_ms, system.leads.combine(electrodes))


def exact_keys(solution: Solution) -> tuple[str, ...]:
    """List the keys whose derivatives need no finite difference."""
    if not (system := solution.system):
        return ()
    of_apd = slopes.GRADIENT_KEYS + slopes.REGION_KEYS
    if system.activation.apd_compensation:
        return of_apd
    return *of_apd, *slopes.site_keys(system), *slopes.BRANCH_KEYS


def differentiate(
    fast: FastLeads, case: Case, keys: Sequence[str], ecg_with: Callable[[dict[str, Any]], Ecg]
) -> dict[str, Ecg]:
    """Differentiate a case's leads by some keys, given the function from more settings to leads."""
    if isinstance(keys, str):
        raise InputError(f'derivatives takes a list of keys. Write ["{keys}"].')
    base, solution, found = ecg_with({}), fast.solve(case), {}
    if solution and (exact := [key for key in keys if key in exact_keys(solution)]):
        columns = fast.exact_derivatives(solution, base.time_ms, solution.weights, exact)
        found = {key: fast.leads(base.time_ms, columns[:, k]) for k, key in enumerate(exact)}
    for key in (key for key in keys if key not in found):
        value, with_value = _number_at(case, key, fast)
        is_absolute = re.search(r"(?<!tau)_(ms|mm|deg)\b", key) and "cell_param" not in key
        step = STEP_MS_OR_MM if is_absolute else RELATIVE_STEP * (abs(value) or 1)
        low = value if 0 <= value < step else value - step
        fixed = {"time.duration_ms": base.time_ms[-1]} if case.time.duration_ms == "auto" else {}
        ends = [ecg_with(with_value(x) | fixed) for x in (low, value + step)]
        slope = {}
        for name in base:
            # Another PR interval starts the recording at another time.
            below, above = (np.interp(base.time_ms, ecg.time_ms, ecg[name]) for ecg in ends)
            slope[name] = (above - below) / (value + step - low)
        found[key] = Ecg(base.time_ms, slope)
    return {key: found[key] for key in keys}


def sample_times(beat: Beat, protocol: PacingProtocol) -> Array:
    """Return the times at which a run would sample the leads, perhaps until the heart rests."""
    end_ms, last_ms = protocol.duration_ms, _onsets_ms(protocol)[-1]
    while end_ms < protocol.limit_ms:
        before, now = (
            _last_excitation(beat, ms - last_ms) for ms in (end_ms - EXTENSION_MS, end_ms)
        )
        if now < EXCITABLE_FRACTION and abs(now - before) < MAX_CHANGE_FRACTION:
            break
        end_ms += EXTENSION_MS
    return regular_times(end_ms)


def _last_excitation(beat: Beat, time_ms: float) -> float:
    """Return the excitation of the node that repolarises last, which is 1 until it has fired."""
    last = np.array([np.where(beat.start_ms[-1] < np.inf, beat.start_ms[-1], -np.inf).argmax()])
    return (
        1.0 if time_ms < beat.activation_ms[last[0]] else float(beat.excitation(time_ms, last)[0])
    )


def _onsets_ms(protocol: PacingProtocol) -> list[float]:
    return protocol.activation.beats_ms(protocol.planned_ms) or [0.0]


def _over_beats(solution: Solution, times_ms: Array, of_one: Callable[[Array], Array]) -> Array:
    """Add up a function of one beat's own time over all the beats, in millivolts."""
    cell, protocol = solution.heart.properties.cell, solution.protocol
    onsets_ms = np.array(_onsets_ms(protocol))
    first_ms, last_ms = solution.beat.span_ms
    firsts, lasts = (times_ms.searchsorted(onsets_ms + ms) for ms in (first_ms, last_ms))
    spans = list(map(slice, firsts, lasts))
    own_ms = [times_ms[span] - ms for span, ms in zip(spans, onsets_ms, strict=True)]
    values = (cell.peak_mv - cell.rest_mv) * of_one(np.concatenate(own_ms))
    total = np.zeros((*values.shape[:-1], len(times_ms)), values.dtype)
    for span, part in zip(spans, np.split(values, (lasts - firsts).cumsum()[:-1], -1), strict=True):
        total[..., span] += part
    return total


def _number_at(case: Case, key: str, fast: FastLeads) -> tuple[float, Callable[[float], Any]]:
    """Return the number that a key holds, and the function from another to its settings."""
    whole, index = m.groups() if (m := re.fullmatch(r"(.*)\[(\d+)\]", key)) else (key, None)
    table: Any = case.as_dict()
    cell = fast.setup.heart.with_tissue(case.tissue).properties.cell
    table["tissue"]["cell_parameters"] = cell.parameters._asdict()
    try:
        parts = re.findall(r"[^.\[\]]+", whole)
        held = reduce(
            lambda at, part: at[part if isinstance(at, dict) else int(part)], parts, table
        )
        value = float(held if index is None else held[int(index)])
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(
            f"{key} holds no number in this case, so it has no derivative. Give it a value in the "
            'settings, and name one of a list as in "tissue.speed_m_per_s[0]".'
        ) from None
    if index is None:
        return value, lambda x: {key: x}
    return value, lambda x: {whole: [*held[: int(index)], x, *held[int(index) + 1 :]]}

"""The ventricles' part of a rhythm strip: each beat of a timeline, played on the lattice.

Beats with the same starts share one activation map, and each has the APD that the rate has given
it. A beat is added to the strip and then forgotten, so only the strip itself grows with its length.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import ceil, floor

import numpy as np

from heartorso.case import Tissue
from heartorso.errors import InputError
from heartorso.forward.beat import Beat
from heartorso.forward.model import ForwardModel
from heartorso.physiology.protocol import EXTENSION_MS, PacingProtocol
from heartorso.physiology.rhythm.timeline import Start, VentricularBeat
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import Progress, silent

STAGE = "Playing the strip"

LONGEST_BEAT_MS = 1000.0
"""A beat of the run-in that began longer ago than this has left no trace."""

KEPT_BEATS, STRETCH_STEP = 64, 0.002
"""The potentials of this many recent beats are kept, for factors on the APD in steps of this."""

LAST_CENTILE = 99.5
"""A wave has ended once it has passed this share of the nodes. The rest hardly show in a lead."""

PEAK_FRACTION, T_END_LEVEL = 0.99, 0.05
"""A node has peaked at the first fraction of its top, and repolarised at the second."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """The beat that some starts give, at the case's own rate."""

    beat: Beat
    lead_ms: float
    """The time from the first start to the zero of the beat's own clock."""
    weights: Array

    @cached_property
    def activation_ms(self) -> Array:
        """The time from the first start to each node's activation, which is infinite for never."""
        return self.beat.activation_ms + self.lead_ms

    @property
    def peak_ms(self) -> Array:
        """The time from each node's activation until its upstroke has all but reached its top."""
        templates, rises = self.beat.templates, self.beat.templates.curves[0]
        top = (rises >= PEAK_FRACTION * rises.max(axis=1, keepdims=True)).argmax(axis=1)
        return (top + templates.start_ms[0])[templates.group]

    def apd_ms(self, level: float) -> Array:
        """Return the time from each node's activation until it falls to a fraction of its top."""
        templates, fired = self.beat.templates, self.activation_ms < np.inf
        times_ms = np.arange(templates.start_ms.max() + max(c.shape[1] for c in templates.curves))
        falls_ms, parts = np.zeros((2, templates.start_ms.shape[1]))
        for group, starts_ms in enumerate(templates.start_ms.T):
            curves = np.array(
                [
                    np.interp(times_ms - start_ms, np.arange(curve.shape[1]), curve[group])
                    for curve, start_ms in zip(templates.curves, starts_ms, strict=True)
                ]
            )
            last = np.flatnonzero(np.r_[True, curves.sum(axis=0)[1:-1] > level])[-1]
            # The part that falls fastest at that level carries its time to each node.
            falls_ms[group], parts[group] = last + 0.5, np.diff(curves)[:, last].argmin()
        part, nodes = parts.astype(int)[templates.group], np.arange(len(fired))
        moved_ms = self.beat.start_ms[part, nodes] - templates.start_ms[part, templates.group]
        since_ms = np.where(fired, self.beat.activation_ms, np.nan)
        return moved_ms + falls_ms[templates.group] - since_ms

    @cached_property
    def _living_ms(self) -> tuple[Array, Array]:
        fired = self.activation_ms < np.inf
        return self.activation_ms[fired], self.apd_ms(T_END_LEVEL)[fired]

    def limits_ms(self, stretch: float) -> Array:
        """Return the first activation, the last, and the end of repolarisation."""
        activation_ms, apd_ms = self._living_ms
        last_ms = np.percentile([activation_ms, activation_ms + stretch * apd_ms], LAST_CENTILE, 1)
        return np.r_[activation_ms.min(), last_ms]


class VentricularStrip:
    """The beats of a protocol's timeline in one heart."""

    def __init__(self, forward: ForwardModel, tissue: Tissue, protocol: PacingProtocol) -> None:
        self.forward, self.tissue, self.protocol = forward, tissue, protocol
        self.timeline, self.activation = protocol.timeline, protocol.activation
        self._pattern = lru_cache(KEPT_BEATS)(self._solve)
        self._potentials = lru_cache(KEPT_BEATS)(self._play)

    def pattern(self, beat: VentricularBeat) -> Pattern:
        """Return a beat's pattern. Its later starts are rounded to the millisecond."""
        return self._pattern(tuple(Start(s.origin, round(s.after_ms)) for s in beat.starts))

    def stretch(self, beat: VentricularBeat) -> float:
        """Return a beat's APD as a multiple of that at the case's own rate."""
        ratio = beat.adapted_cycle_ms / (self.activation.cycle_ms or 1000)
        return STRETCH_STEP * round(float(ratio**self.activation.apd_rate_exponent) / STRETCH_STEP)

    @cached_property
    def limits_ms(self) -> list[tuple[VentricularBeat, Array]]:
        """Each beat from time zero on, with its first and last activation and the end of its T."""
        return [
            (beat, beat.onset_ms + self.pattern(beat).limits_ms(self.stretch(beat)))
            for beat in self.timeline.beats
            if beat.onset_ms >= 0
        ]

    @cached_property
    def end_ms(self) -> float:
        """The end of the strip: as it is stated, or else once the last beat has repolarised."""
        end_ms = self.protocol.duration_ms
        if self.protocol.until_rest and self.limits_ms:
            end_ms = max(end_ms, EXTENSION_MS * (ceil(self.limits_ms[-1][1][2] / EXTENSION_MS) + 2))
        return end_ms

    def potentials(self, start_ms: int, progress: Progress = silent) -> tuple[Array, Array]:
        """Return each millisecond from `start_ms` on, and the millivolts: (electrodes, times)."""
        times_ms = np.arange(start_ms, floor(self.end_ms + 1e-9) + 1.0)
        sums = np.zeros((self.forward.weights.shape[1], len(times_ms)), np.float32)
        for beat in self.timeline.beats:
            if beat.onset_ms > start_ms - LONGEST_BEAT_MS:
                pattern = self.pattern(beat)
                first_ms, own = self._potentials(pattern, self.stretch(beat))
                _add_delayed(sums, own, beat.onset_ms + pattern.lead_ms + first_ms - start_ms)
                progress(STAGE, max(beat.onset_ms / self.end_ms, 0))
        return times_ms, sums

    def _solve(self, starts: tuple[Start, ...]) -> Pattern:
        foci = self.timeline.foci
        conducted_ms = [ms for origin, ms in starts if origin not in foci]
        stimuli = tuple(
            foci[origin].model_copy(update={"start_ms": ms, "period_ms": None, "count": None})
            for origin, ms in starts
            if origin in foci
        )
        activation = self.activation.model_copy(update={"start_ms": min(conducted_ms, default=0)})
        alone = replace(self.protocol, activation=activation, stimuli=stimuli)
        solution = self.forward.solve(self.tissue, alone, conducted=bool(conducted_ms))
        if not (solution.beat.activation_ms < np.inf).any():
            raise InputError(f"{starts[0].origin} lies in no excitable muscle. Move it.")
        return Pattern(solution.beat, activation.start_ms, solution.weights)

    def _play(self, pattern: Pattern, stretch: float) -> tuple[int, Array]:
        beat, cell = pattern.beat, self.forward.heart_of(self.tissue).properties.cell
        if abs(stretch - 1) > STRETCH_STEP / 2:
            beat = replace(beat, templates=beat.templates.stretched(stretch))
        first_ms, last_ms = beat.span_ms
        values = beat.potentials(pattern.weights, np.arange(first_ms, last_ms + 1))
        return first_ms, (cell.peak_mv - cell.rest_mv) * values


def _add_delayed(sums: Array, signal: Array, delay: float) -> None:
    """Add rows of samples to longer rows, after any number of samples, which need not be whole."""
    for at, weight in ((floor(delay), 1 - delay % 1), (ceil(delay), delay % 1)):
        first, last = max(at, 0), min(at + signal.shape[1], sums.shape[1])
        if weight and first < last:
            sums[:, first:last] += weight * signal[:, first - at : last - at]

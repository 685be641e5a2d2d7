"""The keys of [activation] that time the beats, and the rates and cycles that follow from them."""

from math import ceil, inf
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heartorso.case.messages import SettingError
from heartorso.case.tables.rhythm import (
    AvNode,
    Escape,
    Interval,
    Pacemaker,
    Pathway,
    Premature,
    Rate,
)
from heartorso.case.values import NonNegative, Table

REENTRANT = {"af": (160.0, 95.0), "flutter": (200.0, 75.0)}
"""The usual atrial cycle length and ventricular rate of each re-entrant rhythm."""

USUAL_RATE_BPM, ESCAPE_RATE_BPM = 70.0, 40.0

LONGEST_NORMAL_PR_MS, FIRST_DEGREE_MS = 200.0, 100.0
"""A first-degree block adds the second time to a PR interval that is no longer than the first."""

RHYTHM_KEYS = (
    *("variability_ms", "intervals_ms", "av_node"),
    *("pathways", "premature", "escape", "pacemaker"),
)
TIMING_KEYS = ("heart_rate_bpm", "start_ms", *RHYTHM_KEYS)
"""The keys that shape a rhythm, and with them those that time its beats."""


class Timing(Table):
    """The part of the `[activation]` table that says when beats begin."""

    rhythm: Literal[
        "sinus", "lbbb", "rbbb", "lafb", "lpfb", "rbbb-lafb", "rbbb-lpfb", "wpw",
        "avb1", "avb2-i", "avb2-ii", "avb3", "flutter", "af", "paced", "none",
    ] = "sinus"  # fmt: skip
    """The rhythm: sinus, a [bundle branch or fascicular block](disease.md), or one of the
    [arrhythmias](rhythm.md). With "paced", the sinus node is silent. With "none", the default for a
    box, there is no conduction system either, and the tissue is uniform."""
    start_ms: NonNegative = 0.0
    """The time at which the first beat from the atria reaches the ventricles."""
    heart_rate_bpm: Rate | None = None
    """The sinus rate, or in flutter and fibrillation the mean rate of the ventricles. Without it,
    there is one beat of a fully rested heart, unless the rhythm needs a [strip](rhythm.md)."""
    variability_ms: Annotated[float, Field(ge=0, le=300)] = 0.0
    """The standard deviation of the [sinus intervals](rhythm.md#the-sinus-node)."""
    intervals_ms: tuple[Interval, ...] = ()
    """The sinus intervals themselves, which repeat until the run ends. `heart_rate_bpm` is then the
    rate before the first beat."""
    atrial_cycle_ms: Annotated[float, Field(ge=100, le=400)] | Literal["auto"] = "auto"
    """The atria's mean cycle in [flutter or fibrillation](rhythm.md#flutter-and-fibrillation).
    "auto" is 200 in the first and 160 in the second."""
    dropped_every: Annotated[int, Field(ge=2)] = 4
    """In "avb2-ii", one of this many beats is blocked below the AV node."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed of all that is random in a rhythm."""
    av_node: AvNode = AvNode()
    pathways: tuple[Pathway, ...] = ()
    premature: tuple[Premature, ...] = ()
    escape: Escape = Escape()
    pacemaker: Pacemaker | None = None
    run_in_ms: Annotated[float, Field(ge=0, le=600_000)] = 1500.0
    """The length of the prepacing: how long the heart has been beating at `heart_rate_bpm` when the
    recording starts."""
    atria: bool = True
    """Whether the [atria](atria.md) beat, in a heart that has them. The recording then starts
    before the P wave, at a negative time. With false, it shows the ventricles alone, from time 0.
    """
    pr_ms: Annotated[float, Field(ge=60, le=600)] = 160.0
    """The PR interval: the time from the sinus node's firing to the start of the QRS complex."""

    @model_validator(mode="after")
    def _has_beats_to_time(self) -> Self:
        if self.rhythm in ("paced", "none"):
            for key, cure in (("heart_rate_bpm", "period_ms"), ("start_ms", "start_ms")):
                if getattr(self, key):
                    raise SettingError(
                        (key,),
                        f' times the beats from the atria, and the rhythm "{self.rhythm}" has '
                        f"none. Remove it, and give the stimulus a {cure}.",
                    )
        return self

    @model_validator(mode="after")
    def _has_the_parts_that_it_shapes(self) -> Self:
        idle = {
            "none": RHYTHM_KEYS,
            "paced": ("variability_ms", "intervals_ms"),
        } | dict.fromkeys(REENTRANT, ("variability_ms", "intervals_ms"))
        for key in self._changed(*idle.get(self.rhythm, ())):
            raise SettingError(
                (key,), f' has no effect in the rhythm "{self.rhythm}". Remove one of the two.'
            )
        return self

    @model_validator(mode="after")
    def _conducts_within_a_cycle(self) -> Self:
        if self.is_reentrant or self.rhythm in ("avb3", "paced", "none") or not self.cycle_ms:
            return self
        if (pr_ms := self.conducted_pr_ms) >= (cycle_ms := self.atrial_interval_ms):
            raise SettingError(
                ("pr_ms",),
                f": a PR interval of {pr_ms:g} ms outlasts the sinus cycle of {cycle_ms:.0f} ms. "
                "Each P wave would come before the previous beat. Shorten it, or lower the rate.",
            )
        return self

    @property
    def has_atria(self) -> bool:
        """Whether a heart's atria are excitable. Uniform tissue has none."""
        return self.atria and self.rhythm != "none"

    def without_beats(self) -> Self:
        """Return the same conduction system with no source of beats, for stimuli alone to pace."""
        fields = type(self).model_fields
        return self.model_copy(
            update={key: fields[key].default for key in TIMING_KEYS} | {"rhythm": "paced"}
        )

    @property
    def is_reentrant(self) -> bool:
        """Whether the atria flutter or fibrillate."""
        return self.rhythm in REENTRANT

    @property
    def needs_strip(self) -> bool:
        """Whether the rhythm shows only in a series of beats."""
        return bool(
            self.rhythm in (*REENTRANT, "avb2-i", "avb2-ii", "avb3")
            or (self.variability_ms or self.intervals_ms or self.premature)
            or (self.pacemaker or self.escape.rate_bpm)
        )

    @property
    def is_regular(self) -> bool:
        """Whether all beats from the atria come down the tree alone, at even intervals."""
        return not (self.needs_strip or self.pathways_in_effect or self._changed("av_node"))

    @property
    def pathways_in_effect(self) -> tuple[Pathway, ...]:
        """The accessory pathways. The rhythm "wpw" has the default one, if it states none."""
        return self.pathways or ((Pathway(),) if self.rhythm == "wpw" else ())

    @property
    def conducted_pr_ms(self) -> float:
        """The PR interval through the AV node, at a steady rate."""
        is_blocked = self.rhythm == "avb1" and self.pr_ms <= LONGEST_NORMAL_PR_MS
        return max(self.pr_ms + FIRST_DEGREE_MS, 220.0) if is_blocked else self.pr_ms

    @property
    def conducts_retrogradely(self) -> bool:
        """Whether the AV node passes a beat from the ventricles to the atria."""
        if self.av_node.retrograde != "auto":
            return self.av_node.retrograde
        return not self.rhythm.startswith(("avb", "paced"))

    @property
    def rate_bpm(self) -> float:
        """The stated heart rate, or else that of the first intervals, or the rhythm's usual one."""
        if first := not self.heart_rate_bpm and self.intervals_ms[:10]:
            return 60_000 * len(first) / sum(first)
        return self.heart_rate_bpm or REENTRANT.get(self.rhythm, (0, USUAL_RATE_BPM))[1]

    @property
    def atrial_interval_ms(self) -> float:
        """The mean time from one atrial wave to the next."""
        if not self.is_reentrant:
            return 60_000 / self.rate_bpm
        return REENTRANT[self.rhythm][0] if self.atrial_cycle_ms == "auto" else self.atrial_cycle_ms

    @property
    def escape_ms(self) -> float:
        """The pause after which the escape focus fires, which is infinite if there is none."""
        rate_bpm = self.escape.rate_bpm or (self.rhythm == "avb3" and ESCAPE_RATE_BPM)
        return 60_000 / rate_bpm if rate_bpm else inf

    @property
    def cycle_ms(self) -> float | None:
        """The usual cycle length of the ventricles, or None for the one beat of a rested heart."""
        if not (self.heart_rate_bpm or self.needs_strip):
            return None
        every, device = self.dropped_every, self.pacemaker
        ratios = {"avb2-i": 5 / 4, "avb2-ii": every / (every - 1), "avb3": inf}
        ratio = 1 if device and device.tracks else ratios.get(self.rhythm, 1)
        cycles_ms = [self.escape_ms]
        if self.rhythm != "paced":
            cycles_ms.append(60_000 / self.rate_bpm * ratio)
        if device and device.mode != "aai":
            cycles_ms.append(60_000 / device.rate_bpm)
        elif device and not self.is_reentrant:
            # An atrial lead's beats must pass the AV node, as those of the sinus node do.
            cycles_ms.append(60_000 / device.rate_bpm * ratio)
        return min(cycles_ms) if min(cycles_ms) < inf else None

    def beats_ms(self, end_ms: float) -> list[float]:
        """Return the times of a regular rhythm's beats. Those of the prepacing are negative."""
        if self.rhythm in ("paced", "none"):
            return []
        if (cycle := self.cycle_ms) is None:
            return [self.start_ms]
        earlier = ceil(self.run_in_ms / cycle)
        before = (self.start_ms % cycle - k * cycle for k in range(earlier, 0, -1))
        count = max(ceil((end_ms - self.start_ms) / cycle), 1)
        return [*before, *(self.start_ms + k * cycle for k in range(count))]

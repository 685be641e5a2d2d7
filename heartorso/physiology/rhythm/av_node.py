"""The AV node, as a recovery curve with concealed conduction (Shrier et al. 1987).

A wave that arrives a time R after the last one left for the bundle of His is blocked if R is below
the refractory period θ. Otherwise it takes

    D = D_min + β exp(-(R - θ) / τ).

A long delay shortens the next R, so above some rate the delays grow until a wave is blocked. Those
are Wenckebach's periods.
"""

from dataclasses import astuple, dataclass, replace
from functools import lru_cache
from itertools import accumulate, islice
from math import exp, inf

from heartorso.case import Activation
from heartorso.physiology.rhythm.sources import USUAL_APPROACH, Approach, reentrant_waves

HV_MS = 45.0
"""The part of the delay that a beat spends in the tree, while the node is already recovering."""

REFRACTORY_FRACTION, RECOVERY_FRACTION, SLOWING_MS = 0.175, 0.163, 160.0
"""A healthy node's θ and τ as fractions of the sinus cycle, since the same nerves drive both nodes,
and its β. Paced from rest, such a node first drops a beat near 160 per minute."""

LONGEST_CYCLE_MS = 1100.0
"""A slower sinus rate slows the node no further."""

WENCKEBACH_SLACK_MS, WENCKEBACH_SLOWING_MS, WENCKEBACH_RECOVERY_MS = 150.0, 170.0, 250.0
"""In Mobitz's first type, θ is so long that a beat of least delay leaves only this slack. With this
β and τ, four of five waves are conducted."""

FIBRILLATION_SLOWING_MS = 40.0
"""The β of fibrillation. A larger one would even out the intervals, which in people it does not."""

LEAST_DELAY_MS = 5.0

TRIAL_WAVES, BISECTIONS, RATE_MARGIN = 1200, 9, 0.02
"""The search for the θ that gives a stated ventricular rate in flutter or fibrillation."""


@dataclass
class AvNode:
    """The node's curve and its state. Its delays run from its atrial end to the ventricles."""

    least_ms: float
    refractory_ms: float
    slowing_ms: float
    recovery_ms: float
    left_ms: float = -inf
    """The time from which the node recovers."""

    def extra_ms(self, rest_ms: float) -> float:
        """Return the delay beyond the least, for a wave that arrives after some rest."""
        return self.slowing_ms * exp(-max(rest_ms - self.refractory_ms, 0) / self.recovery_ms)

    def conduct(self, time_ms: float, approach: Approach = USUAL_APPROACH) -> float | None:
        """Take a wave, and return its delay, or None if it is blocked."""
        if (rest_ms := time_ms - self.left_ms) < self.refractory_ms or approach.is_weak:
            self.left_ms = max(self.left_ms, time_ms - (1 - approach.depth) * self.refractory_ms)
            return None
        delay_ms = max(self.least_ms + self.extra_ms(rest_ms), LEAST_DELAY_MS)
        self.left_ms = time_ms + delay_ms - HV_MS
        return delay_ms


def av_node(activation: Activation, delay_ms: float, cycle_ms: float) -> AvNode:
    """Make a rhythm's node, which takes `delay_ms` when healthy and at a steady sinus cycle."""
    tone_ms = min(cycle_ms, LONGEST_CYCLE_MS)
    node = AvNode(delay_ms, REFRACTORY_FRACTION * tone_ms, SLOWING_MS, RECOVERY_FRACTION * tone_ms)
    if activation.cycle_ms:
        node.least_ms -= node.extra_ms(cycle_ms - delay_ms + HV_MS)
    if activation.rhythm == "af":
        node.slowing_ms = FIBRILLATION_SLOWING_MS
    if activation.rhythm == "avb2-i":
        refractory_ms = activation.atrial_interval_ms - delay_ms + HV_MS - WENCKEBACH_SLACK_MS
        node = AvNode(delay_ms, refractory_ms, WENCKEBACH_SLOWING_MS, WENCKEBACH_RECOVERY_MS)
    stated = {key: ms for key, ms in activation.av_node if key != "retrograde" and ms != "auto"}
    node = replace(node, **stated)
    if activation.is_reentrant and "refractory_ms" not in stated:
        node.refractory_ms = _refractory_for_rate(
            astuple(node), activation.rhythm, activation.atrial_interval_ms, activation.rate_bpm
        )
    return node


@lru_cache(maxsize=8)
def _refractory_for_rate(
    curve: tuple[float, ...], rhythm: str, cycle_ms: float, rate_bpm: float
) -> float:
    """Find the θ at which flutter or fibrillation gives the stated ventricular rate.

    In flutter a whole range of θ gives one ratio of conduction, and its middle is taken.
    """
    intervals_ms, kinds = zip(
        *islice(reentrant_waves(rhythm, cycle_ms, 0), TRIAL_WAVES), strict=True
    )
    waves, ends_ms = list(zip(accumulate(intervals_ms), kinds, strict=True)), []
    for factor in (1 - RATE_MARGIN, 1 + RATE_MARGIN):
        low_ms, high_ms = 0.0, 60_000 / rate_bpm
        wanted = factor * waves[-1][0] / high_ms
        for _ in range(BISECTIONS):
            trial = replace(AvNode(*curve), refractory_ms=(low_ms + high_ms) / 2)
            if sum(trial.conduct(*wave) is not None for wave in waves) > wanted:
                low_ms = trial.refractory_ms
            else:
                high_ms = trial.refractory_ms
        ends_ms.append((low_ms + high_ms) / 2)
    return sum(ends_ms) / 2

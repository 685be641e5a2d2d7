"""The atria, the AV node, any pathways and the ventricles, as a circuit that passes waves on.

Each part fires unless it is refractory, and then excites its neighbours after their delays. Pauses,
retrograde P waves, fusion and re-entry through a pathway all follow from that.
"""

from collections.abc import Callable, Iterator
from math import inf, sqrt

import numpy as np

from heartorso.case import Activation
from heartorso.case.tables.places import is_atrial
from heartorso.physiology.rhythm import timeline as names
from heartorso.physiology.rhythm.agenda import Agenda, Timer
from heartorso.physiology.rhythm.av_node import HV_MS, av_node
from heartorso.physiology.rhythm.memory import RateMemory
from heartorso.physiology.rhythm.pacemaker import Device
from heartorso.physiology.rhythm.sources import (
    USUAL_APPROACH,
    Approach,
    reentrant_waves,
    sinus_intervals,
)
from heartorso.physiology.rhythm.timeline import (
    AV_NODE,
    HIS,
    SINUS,
    AtrialWave,
    Start,
    VentricularBeat,
)

AtrialDelays = Callable[[str, str], float]
"""The time that a wave takes through the atria from one origin to the place of another."""

ATRIAL_ERP_MS, VENTRICULAR_ERP_MS = 190.0, 280.0
"""The effective refractory periods. That of the ventricles is for 60 per minute."""

ERP_EXPONENT = 0.5
"""The ventricles' refractory period goes with this power of the cycle that they are adapted to."""

FUSION_MS = 80.0
"""A focus that fires this soon after a beat began may still find its muscle at rest."""

TO_HIS_MS, TO_ANNULUS_MS, TO_LEAD_MS = 70.0, 70.0, 25.0
"""The usual times from the start of a beat until it reaches the bundle of His from the muscle, the
ventricular end of a pathway, and a pacemaker's lead."""

SINOATRIAL_MS = 50.0
"""The time that a wave takes into the sinus node, and the node's next beat out of it."""

RETROGRADE_ERP_MS = 200.0
"""A pathway conducts to the atria again this soon after a wave has passed it."""

COUPLING_MS, RESTING_CYCLE_MS = 520.0, 60_000 / 70
"""The usual coupling of a premature beat at this cycle. It goes with the cycle's square root."""

USUAL_EVERY = 4


class Circuit:
    """The state of a rhythm, on a clock whose zero is the first sinus beat after the run-in."""

    def __init__(self, activation: Activation, delays: AtrialDelays) -> None:
        self.activation, self.delays, self.agenda = activation, delays, Agenda()
        self.waves: list[AtrialWave] = []
        self.beats: list[VentricularBeat] = []
        self.failed: set[str] = set()
        """The origins that have fired into refractory muscle."""
        self.sinus = Timer(self.agenda, self._fire_sinus)
        self.escape = Timer(self.agenda, self._fire_escape)
        self.descent = Timer(self.agenda, self._leave_tree)
        self.usual_ms = activation.atrial_interval_ms
        self.intervals, self.sinus_ms = sinus_intervals(activation), -inf
        self.interval_ms = RESTING_CYCLE_MS if activation.is_reentrant else self.usual_ms
        self.nodal_ms = activation.conducted_pr_ms - delays(SINUS, AV_NODE)
        self.node = av_node(activation, self.nodal_ms, self.interval_ms)
        self.memory = RateMemory(activation.cycle_ms or 1000.0)
        self.passed_ms = [-inf] * len(activation.pathways_in_effect)
        self.normal = {"atria": 0, "ventricles": 0, "tree": 0}
        self.random = np.random.default_rng([activation.seed, 2])
        self.device = activation.pacemaker and Device(
            activation.pacemaker,
            self.agenda,
            lambda: self.excite_atria(names.ATRIAL_LEAD),
            self.excite_ventricles,
            not activation.is_reentrant,
        )

    def start(self, run_in_ms: float, has_sinus: bool) -> None:
        """Set every source going, a whole number of its cycles before time zero."""
        start_ms = -self.usual_ms * np.ceil(run_in_ms / self.usual_ms)
        if self.activation.is_reentrant:
            waves = reentrant_waves(self.activation.rhythm, self.usual_ms, self.activation.seed)
            self.agenda.at(start_ms, self._reenter, waves)
        elif has_sinus:
            self.sinus.set(start_ms)
        self.escape.set(start_ms + self.activation.escape_ms)
        if self.device:
            self.device.start(start_ms)

    def excite_atria(self, origin: str) -> AtrialWave | None:
        """Start a wave in the atria unless they are refractory there, and return it."""
        now_ms, last = self.agenda.now_ms, self.waves[-1] if self.waves else None
        if self.activation.is_reentrant or (
            last and now_ms < last.onset_ms + self.delays(last.origin, origin) + ATRIAL_ERP_MS
        ):
            self.failed.add(origin)
            return None
        wave = self._spread(origin, USUAL_APPROACH)
        if origin != SINUS:
            self.agenda.after(self.delays(origin, SINUS), self._reset_sinus)
        if self.device and origin != names.ATRIAL_LEAD:
            self.agenda.after(self.delays(origin, names.ATRIAL_LEAD), self.device.sense_atria, wave)
        if origin in (SINUS, names.ATRIAL_LEAD):
            self._trigger_foci("atria")
        return wave

    def excite_ventricles(self, origin: str, cause: AtrialWave | None = None) -> None:
        """Start a beat in the ventricles, or join the one that is under way."""
        now_ms, last = self.agenda.now_ms, self.beats[-1] if self.beats else None
        since_ms = now_ms - last.onset_ms if last else inf
        if last and since_ms < (TO_HIS_MS + HV_MS if origin == HIS else FUSION_MS):
            starts = (*last.starts, Start(origin, since_ms))
            self.beats[-1] = last._replace(starts=starts)
            return
        if last and since_ms < VENTRICULAR_ERP_MS * (last.adapted_cycle_ms / 1000) ** ERP_EXPONENT:
            self.failed.add(origin)
            return
        adapted_ms = self.memory.adapt(since_ms if last else self.memory.mean_ms)
        self.beats.append(VentricularBeat(now_ms, (Start(origin, 0.0),), cause, adapted_ms))
        self.escape.set(now_ms + self.activation.escape_ms)
        if origin != HIS:
            self.agenda.after(0 if self._is_junctional(origin) else TO_HIS_MS, self._ascend, now_ms)
        for number in range(len(self.passed_ms)):
            self.agenda.after(TO_ANNULUS_MS, self._ascend_pathway, number)
        if self.device:
            self.agenda.after(TO_LEAD_MS, self.device.sense_ventricles)
        if not origin.startswith("premature"):
            self._trigger_foci("ventricles")

    def _spread(self, origin: str, approach: Approach) -> AtrialWave:
        """Record an atrial wave, and send it to the AV node and to each pathway."""
        now_ms = self.agenda.now_ms
        wave = AtrialWave(now_ms, origin, now_ms - self.waves[-1].onset_ms if self.waves else inf)
        self.waves.append(wave)
        if origin != AV_NODE and self.activation.rhythm != "avb3":
            self.agenda.after(self.delays(origin, AV_NODE), self._descend, wave, approach)
        for number in range(len(self.passed_ms)):
            if origin != (name := f"pathways[{number}]"):
                self.agenda.after(self.delays(origin, name), self._descend_pathway, number, wave)
        return wave

    def _fire_sinus(self) -> None:
        """Fire the sinus node. The nerves that set its last interval also tune the AV node."""
        now_ms, activation = self.agenda.now_ms, self.activation
        node = av_node(activation, self.nodal_ms, self.interval_ms)
        node.left_ms, self.node, self.sinus_ms = self.node.left_ms, node, now_ms
        self.excite_atria(SINUS)
        if activation.cycle_ms:
            self.interval_ms = next(self.intervals) if now_ms > -1e-6 else self.usual_ms
            self.sinus.set(now_ms + self.interval_ms)

    def _reset_sinus(self) -> None:
        """Let a wave from elsewhere discharge the sinus node, unless that has just fired."""
        if self.sinus.due_ms < inf and self.agenda.now_ms >= self.sinus_ms + ATRIAL_ERP_MS:
            self.sinus.set(self.agenda.now_ms + SINOATRIAL_MS + self.interval_ms)

    def _reenter(self, waves: Iterator[tuple[float, Approach]]) -> None:
        interval_ms, approach = next(waves)
        self._spread(names.REENTRY, approach)
        self.agenda.after(interval_ms, self._reenter, waves)

    def _fire_escape(self) -> None:
        self.escape.set(self.agenda.now_ms + self.activation.escape_ms)
        self.excite_ventricles(names.ESCAPE)

    def _is_junctional(self, origin: str) -> bool:
        return origin == names.ESCAPE and self.activation.escape.site == "his"

    def _descend(self, wave: AtrialWave, approach: Approach) -> None:
        """Pass a wave to the AV node, in which a retrograde one may still meet it."""
        if (delay_ms := self.node.conduct(self.agenda.now_ms, approach)) is not None:
            self.descent = Timer(self.agenda, self._leave_tree)
            self.descent.set(self.agenda.now_ms + delay_ms, wave)

    def _leave_tree(self, wave: AtrialWave) -> None:
        if self.activation.rhythm == "avb2-ii" and wave.onset_ms > -1e-6:
            self.normal["tree"] += 1
            if self.normal["tree"] % self.activation.dropped_every == 0:
                return
        self.excite_ventricles(HIS, wave)

    def _ascend(self, onset_ms: float) -> None:
        """Pass a beat that began in the ventricles up the bundle of His, into the AV node."""
        now_ms = self.agenda.now_ms
        if self.descent.due_ms < inf:
            if self.descent.due_ms - HV_MS > now_ms:
                self.descent.set(inf)
            return
        if self.node.left_ms >= onset_ms - HV_MS:
            return
        if not self.activation.conducts_retrogradely:
            self.node.left_ms = now_ms
        elif (delay_ms := self.node.conduct(now_ms)) is not None:
            self.agenda.after(max(delay_ms - HV_MS, 0), self.excite_atria, AV_NODE)

    def _descend_pathway(self, number: int, wave: AtrialWave) -> None:
        pathway, now_ms = self.activation.pathways_in_effect[number], self.agenda.now_ms
        is_ready = now_ms >= self.passed_ms[number] + pathway.refractory_ms
        if is_ready and pathway.conducts != "retrograde":
            self.passed_ms[number] = now_ms
            self.agenda.after(
                pathway.transit_ms, self.excite_ventricles, f"pathways[{number}]", wave
            )

    def _ascend_pathway(self, number: int) -> None:
        pathway, now_ms = self.activation.pathways_in_effect[number], self.agenda.now_ms
        if now_ms >= self.passed_ms[number] + pathway.transit_ms + RETROGRADE_ERP_MS:
            self.passed_ms[number] = now_ms
            if pathway.conducts != "anterograde":
                self.agenda.after(pathway.transit_ms, self.excite_atria, f"pathways[{number}]")

    def _trigger_foci(self, chamber: str) -> None:
        """Count a normal beat of the atria or the ventricles, and plan any premature ones."""
        if self.agenda.now_ms < -1e-6:
            return
        self.normal[chamber] += 1
        beat, atrial = self.normal[chamber], chamber == "atria"
        for number, focus in enumerate(self.activation.premature):
            if is_atrial(focus.site) != atrial:
                continue
            if focus.share is not None:
                fires = self.random.random() < focus.share
            else:
                fires = (
                    beat in focus.after if focus.after else not beat % (focus.every or USUAL_EVERY)
                )
            usual_ms = COUPLING_MS * sqrt((self.activation.cycle_ms or 1000) / RESTING_CYCLE_MS)
            coupling_ms = usual_ms if focus.coupling_ms == "auto" else focus.coupling_ms
            if fires:
                self.agenda.after(coupling_ms, self._fire_focus, number, coupling_ms, focus.count)

    def _fire_focus(self, number: int, coupling_ms: float, count: int) -> None:
        atrial = is_atrial(self.activation.premature[number].site)
        (self.excite_atria if atrial else self.excite_ventricles)(f"premature[{number}]")
        if count > 1:
            self.agenda.after(coupling_ms, self._fire_focus, number, coupling_ms, count - 1)

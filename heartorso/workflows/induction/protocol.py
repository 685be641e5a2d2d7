"""The S1-S2 protocol: a drive train and premature pulses, at one site after another.

It follows the virtual studies of Arevalo et al. (2016). Every trial starts from the same drive
train, so the trials are independent, and they can go from the shortest coupling upwards.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heartorso.case import Case, Stimulus
from heartorso.case.tables.timing import TIMING_KEYS
from heartorso.errors import InputError
from heartorso.pipeline import Model, prepare
from heartorso.pipeline.entry import Input, read_case, running
from heartorso.pipeline.solve import pose
from heartorso.runtime.arrays import Array, Mask
from heartorso.runtime.context import Progress, silent
from heartorso.solver.stimuli import pacing_site
from heartorso.workflows.induction.record import Inducibility, Outcome, Trial
from heartorso.workflows.induction.sites import pacing_sites
from heartorso.workflows.induction.tissue import Moment
from heartorso.workflows.locating.site_names import site_name

STAGE = "Pacing the heart"

SHORTEST_COUPLING_MS = 150.0

READY_FRACTION = 0.5
"""No pulse is tried until the muscle at its site has fallen to this fraction of its amplitude."""

RESPONSE_MS, SPREAD_MM = 60.0, 10.0
"""A pulse shows its effect within this time. A drive beat must spread this far to count."""

WATCH_MS, QUIET_MS = 120.0, 60.0
"""The heart is watched in steps of the first time, until no node has fired for the second."""


def induce(source: Model | Input, progress: Progress = silent) -> Inducibility:
    """Pace a heart from several sites with premature pulses, and report any tachycardia.

    Args:
        source: A prepared model, a `Case`, or the path of a case file. Its table `[induction]`
            holds the protocol. Its rhythm and its stimuli are not used.
        progress: Called as `progress(stage, done)`, with a text and a fraction from 0 to 1.
    """
    case = source.case if isinstance(source, Model) else read_case(source)
    quiet = _unpaced(case)
    # The trials record no leads, so they need no torso.
    alone = quiet | {"output": None, "output.electrodes": "none", "activation.atria": False}
    model = (
        source.updated(alone, progress)
        if isinstance(source, Model)
        else prepare(case.updated(alone), progress=progress)
    )
    pulses, trials = pacing_sites(model), []
    with running(progress):
        rest = Moment.at_rest(pose(model))
        studies = [SiteStudy(model, number, pulse) for number, pulse in enumerate(pulses)]
        for done, study in enumerate(studies):
            progress(STAGE, done / len(studies))
            trials.append(list(study.trials(rest)))
    progress(STAGE, 1)
    sites = [study.description for study in studies]
    warnings = *model.anatomy.warnings, *model.warnings
    return Inducibility.of(case.updated(quiet), pulses, sites, trials, warnings)


def _unpaced(case: Case) -> dict[str, Any]:
    """Return the settings that leave a case's heart as it is, with no beat but the protocol's."""
    if case.mesh.adapts:
        raise InputError("The trials continue on one mesh. Remove mesh.kind.")
    activation = case.activation
    return {
        **{f"activation.{key}": None for key in TIMING_KEYS},
        **{f"activation.branches.{name}.cut": True for name in activation.cut_branches},
        "activation.rhythm": "none" if activation.rhythm == "none" else "paced",
        **dict.fromkeys(("stimulus", "initial", "motion")),
        "tissue.model": "monodomain",
        "tissue.action_potential": None,
    }


@dataclass(frozen=True, eq=False)
class SiteStudy:
    """The trials at one pacing site."""

    model: Model
    number: int
    pulse: Stimulus

    def __post_init__(self) -> None:
        if not (self.outside_mm[~self.model.operators.scar] <= 0).any():
            raise InputError(f"induction.sites[{self.number}] lies in no living muscle. Move it.")

    @cached_property
    def outside_mm(self) -> Array:
        """The distance of each node from the muscle that the pulse excites."""
        place = pacing_site(self.pulse, f"induction.sites[{self.number}]", self.model.heart)[0]
        return place(self.model.operators.mesh.points)

    @cached_property
    def sound(self) -> Mask:
        """The nodes that are neither scar nor border zone, nor under the electrode."""
        fibrous = self.model.heart.lesions.at(self.model.operators.mesh.points).fibrous
        return ~fibrous & (self.outside_mm > 0)

    @property
    def description(self) -> dict[str, Any]:
        """The site's point and name."""
        inside = self.model.operators.mesh.points[self.outside_mm <= 0]
        return self._place(inside.mean(axis=0))

    def trials(self, rest: Moment) -> Iterator[Trial]:
        """Yield the trials, until one sustains a tachycardia."""
        settings = self.model.case.induction
        drive = self.pulse.model_copy(
            update={"period_ms": settings.s1_ms, "count": settings.s1_count}
        )
        last_ms, earlier = (settings.s1_count - 1) * settings.s1_ms, tuple[float, ...]()
        moment = rest.after(last_ms + SHORTEST_COUPLING_MS, [drive])
        nodes, times_ms = moment.fired
        if not (self.outside_mm[nodes[times_ms > last_ms]] > SPREAD_MM).any():
            return
        for _ in range(settings.extrastimuli):
            captured: list[Moment] = []
            for ready in self._moments(moment, last_ms):
                paced = ready.after(RESPONSE_MS, [self.pulse])
                yield (trial := self._followed(paced, (*earlier, ready.time_ms - last_ms)))
                if trial.outcome == "sustained":
                    return
                if trial.outcome == "no capture":
                    continue
                if len(captured := [*captured, paced]) == settings.couplings:
                    break
            if not captured:
                return
            pulse_ms = captured[0].time_ms - RESPONSE_MS
            earlier, last_ms = (*earlier, pulse_ms - last_ms), pulse_ms
            moment = captured[0].after(SHORTEST_COUPLING_MS - RESPONSE_MS)

    def _moments(self, moment: Moment, last_ms: float) -> Iterator[Moment]:
        """Step through the coupling intervals at which the site has begun to recover."""
        settings, under = self.model.case.induction, self.outside_mm <= 0
        under &= ~self.model.operators.scar
        while moment.time_ms - last_ms < settings.s1_ms:
            if moment.excitation[under].min() < READY_FRACTION:
                yield moment
            moment = moment.after(settings.step_ms)

    def _followed(self, moment: Moment, couplings_ms: tuple[float, ...]) -> Trial:
        """Watch the heart after a pulse, until it is quiet or the time is up."""
        pulse_ms, fired = moment.time_ms - RESPONSE_MS, [moment.fired]
        end_ms = pulse_ms + self.model.case.induction.sustained_ms
        while (is_active := (moment.fired[1] > moment.time_ms - QUIET_MS).any()) and (
            moment.time_ms < end_ms
        ):
            moment = moment.after(min(WATCH_MS, end_ms - moment.time_ms))
            fired.append(moment.fired)
        nodes, times_ms = map(np.concatenate, zip(*fired, strict=True))
        nodes, times_ms = nodes[self.sound[nodes]], times_ms[self.sound[nodes]]
        beats = int(np.median(np.bincount(nodes, minlength=len(self.sound))[self.sound])) - 1
        if beats < 1:
            return Trial(couplings_ms, "no capture" if beats else "no re-entry")
        order = np.lexsort((times_ms, nodes))
        nodes, times_ms = nodes[order], times_ms[order]
        again = np.flatnonzero(nodes[1:] == nodes[:-1]) + 1
        exit_mm = self.model.operators.mesh.points[nodes[again[times_ms[again].argmin()]]]
        cycle_ms = float(np.median(times_ms[again] - times_ms[again - 1]))
        outcome: Outcome = "sustained" if is_active else "non-sustained"
        return Trial(couplings_ms, outcome, beats, round(cycle_ms, 1), self._place(exit_mm))

    def _place(self, point_mm: Array) -> dict[str, Any]:
        name, dim = None, self.model.anatomy.dim
        if dim == 3:
            with suppress(InputError):
                name = site_name(self.model.heart.ventricles, point_mm)
        return {"point_mm": point_mm[:dim].round(1).tolist(), "name": name}

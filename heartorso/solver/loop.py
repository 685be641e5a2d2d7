"""The time loop: sources excite the tissue, the torso answers, and probes watch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.fem import Myocardium, Operators
from heartorso.progress import Progress, Stopwatch, silent
from heartorso.solver.adaptive import Adaptation, AdaptiveMarch
from heartorso.solver.eikonal import Fronts, Replay
from heartorso.solver.forecast import Host
from heartorso.solver.march import make_march, named_scheme, scheme_name
from heartorso.solver.membrane import Membrane
from heartorso.solver.sources import Source
from heartorso.solver.stability import blow_up, choose_step
from heartorso.solver.stepper import Tissue

STAGE = "Solving the beat"

REPORT_EVERY = 10
"""Steps between two reports of progress."""


class Probe(Protocol):
    """The fifth seam: it sees the tissue as time passes, and keeps only what it needs."""

    @property
    def times_ms(self) -> Array:
        """When it wants to look, in rising order."""

    def sample(self, time_ms: float, potential: Array) -> None: ...

    def finish(self, tissue: Tissue) -> None: ...


@runtime_checkable
class Listener(Protocol):
    """A probe that also takes the torso's potential whenever the coupling has solved for it."""

    def overhear(self, time_ms: float, outside: Array) -> None: ...


@runtime_checkable
class Follower(Protocol):
    """A probe that samples an adaptive mesh itself, and not its background."""

    def follow(
        self, span_ms: tuple[float, float], operators: Operators, membrane: Membrane
    ) -> None:
        """The samples of this interval, and until the next call, are at these nodes."""


@runtime_checkable
class Linear(Protocol):
    """A probe that keeps, each millisecond, fixed sums over the potential above rest. Stored
    action potentials give it all of them at once, in place of its samples."""

    readings: list[Array]

    @property
    def weights(self) -> Array | None:
        """One row for each sum; None if this one needs its samples after all."""


@dataclass(frozen=True)
class Outcome:
    scheme: str
    steps: int
    step_ms: float
    time_error_mv: float | None
    torso_solves: int
    kernel: str
    precision: str
    warnings: tuple[str, ...]
    variables: Array = field(repr=False, compare=False)
    """Every one at every node, at the end."""
    adaptation: Adaptation | None = None

    @property
    def summary(self) -> dict[str, Any]:
        own = {k: value for k, value in vars(self).items() if k not in ("variables", "adaptation")}
        return own | (vars(self.adaptation) if self.adaptation else {"remeshes": 0})


def integrate(
    case: Case,
    operators: Operators,
    membrane: Membrane,
    sources: Sequence[Source],
    probes: Sequence[Probe],
    progress: Progress = silent,
    myocardium: Myocardium | None = None,
    clock: Stopwatch | None = None,
) -> Outcome:
    """An adaptive mesh needs the myocardium too. The other arguments are then its background's."""
    progress(STAGE, 0)
    replay = None
    if isinstance(fronts := next(iter(sources), None), Fronts):
        operators, membrane = fronts.medium.operators, fronts.start
        replay = Replay(fronts, case.time.duration_ms) if case.replays else None
    step = (
        replay.step
        if replay
        else choose_step(case, operators, membrane, sources, named_scheme(case))
    )
    host, adaptive = Host(case, operators, membrane, step.ms), None
    if case.mesh.adapts:
        assert myocardium
        adaptive = AdaptiveMarch(myocardium, host, sources)
    whole_ms = 0.0, case.time.duration_ms
    march = adaptive or replay or make_march(case, operators, membrane, sources, step.ms, whole_ms)
    if clock:
        clock.lap("stepper")
    unserved = [probe for probe in probes if not (replay and _served(probe, replay))]
    tissue, seen, steps = march.tissue, [0] * len(unserved), 0
    listeners = [probe for probe in probes if isinstance(probe, Listener)]
    followers = {k: probe for k, probe in enumerate(unserved) if isinstance(probe, Follower)}

    with np.errstate(all="ignore"), step.taking_blame():
        for steps, (start_ms, end_ms) in enumerate(march, 1):
            if adaptive and adaptive.host is not host:
                host = adaptive.host
                for follower in followers.values():
                    follower.follow(adaptive.span_ms, host.operators, host.membrane)
            stepping = adaptive.interval if adaptive else march
            if stepping.blown_up():
                raise blow_up(stepping.variables(), end_ms, host.operators, host.membrane, step)
            if steps % REPORT_EVERY == 1:
                progress(STAGE, min(end_ms / case.time.duration_ms, 1))
            if march.coupling and march.coupling.last_step == steps - 1:
                for listener in listeners:
                    listener.overhear(start_ms, march.coupling.outside)
            for k, probe in enumerate(unserved):
                shown = stepping.tissue if k in followers else tissue
                seen[k] = _show(probe, seen[k], shown, start_ms, end_ms)
    progress(STAGE, 1)
    for probe in probes:
        probe.finish(tissue)

    warnings = step.warnings + march.warnings
    warnings += [text for source in march.sources for text in source.warnings(tissue, end_ms)]
    return Outcome(
        scheme="stored" if replay else scheme_name(case),
        steps=steps,
        step_ms=step.ms,
        time_error_mv=march.time_error_mv,
        torso_solves=march.torso_solves,
        kernel=march.kernel,
        precision=march.precision,
        warnings=tuple(warnings),
        variables=march.variables(),
        adaptation=adaptive.adaptation if adaptive else None,
    )


def _served(probe: Probe, replay: Replay) -> bool:
    if not isinstance(probe, Linear) or probe.weights is None:
        return False
    probe.readings.extend(replay.weighted(probe.weights, len(probe.times_ms)))
    return True


def _show(probe: Probe, seen: int, tissue: Tissue, start_ms: float, end_ms: float) -> int:
    """Give a probe its samples within the last step, and count those that it now has."""
    for time_ms in probe.times_ms[seen:]:
        share = round((time_ms - start_ms) / (end_ms - start_ms), 9)
        if share > 1 + 1e-6:
            break
        probe.sample(float(time_ms), tissue.potential(share=min(share, 1)))
        seen += 1
    return seen

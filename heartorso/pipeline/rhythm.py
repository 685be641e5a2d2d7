"""A case's rhythm in one heart: its timeline with the atria's own delays, and their beats."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import repeat
from math import log

from heartorso.atria.beat import AtrialBeat, Site
from heartorso.atria.model import Atria
from heartorso.atria.reentry import fibrillation_waves, flutter_wave
from heartorso.case import Case, ChamberSite
from heartorso.case.tables.places import is_atrial
from heartorso.physiology.coordinates.public import Coordinates
from heartorso.physiology.protocol import PacingProtocol
from heartorso.physiology.rhythm.schedule import atrial_sites
from heartorso.physiology.rhythm.timeline import REENTRY, AtrialWave
from heartorso.pipeline.atria import TimedBeats
from heartorso.pipeline.settings import protocol_of
from heartorso.runtime.context import Progress, silent

STRIP_FROM_MS = 5000.0
"""A regular rhythm that lasts longer than this is treated as a strip too."""

CYCLE_RATIO, LONGEST_CYCLE_MS = 1.1, 1000.0
"""Atrial beats share an action potential if their cycles agree within this ratio, or are longer."""

LONGEST_WAVE_MS = 1000.0
"""An atrial wave that began this long before the recording has left no trace."""


def is_strip(protocol: PacingProtocol) -> bool:
    """Tell whether a run follows its rhythm's timeline, and so has annotations."""
    beats = protocol.activation.rhythm != "none" and protocol.cycle_length_ms
    return not protocol.is_regular or bool(beats and protocol.planned_ms > STRIP_FROM_MS)


def protocol_in(atria: Atria | None, case: Case) -> PacingProtocol:
    """Return what starts the beats of a case, with the conduction times of its own atria."""
    if atria is None:
        return protocol_of(case)

    @cache
    def delay_ms(origin: str, target: str) -> float:
        if origin in (REENTRY, target):
            return 0.0
        end = atria.nearest(_site(atria, case, target))
        return float(atria.map_ms(_site(atria, case, origin))[end])

    return replace(protocol_of(case), atrial_delays=delay_ms)


def atrial_beats(
    atria: Atria | None,
    case: Case,
    protocol: PacingProtocol,
    progress: Progress = silent,
    is_annotated: bool = False,
) -> TimedBeats:
    """List the beats of the atria, with those of the prepacing. Annotated ones are a timeline's."""
    activation, pr_ms = case.activation, case.activation.conducted_pr_ms
    if atria is None:
        return []
    if not (is_annotated or is_strip(protocol)):
        # In a run of stated length, the last P wave may belong to a QRS complex beyond its end.
        times_ms = activation.beats_ms(protocol.planned_ms + pr_ms * (not protocol.until_rest))
        return [
            (ms - pr_ms, atria.beat(cycle_ms=activation.cycle_ms, progress=progress))
            for ms in times_ms
        ]
    waves = recorded_waves(protocol)
    beats = _reentrant(atria, case) if activation.is_reentrant else None
    return [
        (wave.onset_ms, next(beats) if beats else _beat(atria, case, wave, progress))
        for wave in waves
    ]


def recorded_waves(protocol: PacingProtocol) -> list[AtrialWave]:
    """List the atrial waves that a strip shows. One that waits for rest starts no beat unseen."""
    timeline = protocol.timeline
    unseen = timeline.conducted - {beat.cause for beat in timeline.beats}
    return [
        wave
        for wave in timeline.waves
        if wave.onset_ms > -LONGEST_WAVE_MS and not (protocol.until_rest and wave in unseen)
    ]


def failure_warnings(protocol: PacingProtocol, is_played: bool) -> list[str]:
    """Warn of foci that met refractory muscle. Solved tissue judges a stimulus for itself."""
    if not is_strip(protocol):
        return []
    timeline = protocol.timeline
    return [
        f"{name if name.startswith('stimulus') else f'activation.{name}'} fell into refractory "
        "muscle, and did not always capture. Let it fire later."
        for name in timeline.failed
        if is_played or not (name.startswith("stimulus") and name in timeline.foci)
    ]


def _reentrant(atria: Atria, case: Case) -> Iterator[AtrialBeat]:
    cycle_ms = case.activation.atrial_interval_ms
    if case.activation.rhythm == "flutter":
        return repeat(flutter_wave(atria, cycle_ms))
    return fibrillation_waves(atria, cycle_ms, case.activation.seed)


def _beat(atria: Atria, case: Case, wave: AtrialWave, progress: Progress) -> AtrialBeat:
    """Solve a wave. Under reaction-diffusion, all waves from one origin share one solve."""
    cycle_ms = case.activation.cycle_ms and case.activation.atrial_interval_ms
    if cycle_ms and atria.settings.model == "eikonal":
        steps = round(
            log(min(wave.cycle_ms, max(LONGEST_CYCLE_MS, cycle_ms)) / cycle_ms, CYCLE_RATIO)
        )
        cycle_ms *= CYCLE_RATIO**steps
    return atria.beat(_site(atria, case, wave.origin), cycle_ms, progress)


def _site(atria: Atria, case: Case, origin: str) -> Site:
    """Return an origin's place. A pathway starts from the atrial node nearest to its other end."""
    site = atrial_sites(case.activation, case.stimulus)[origin]
    if not isinstance(site, ChamberSite) or is_atrial(site):
        return site
    right = site.chamber == "rv"
    place = right, site.transmural, site.rotational, site.apicobasal
    point_mm = atria.ventricles.memo.cached(
        "insertion", place, lambda: Coordinates(atria.ventricles).locate(place), on_disk=False
    )
    return atria.mesh.points[atria.wall.nearest(point_mm, int(right))]

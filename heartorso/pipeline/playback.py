"""A strip under the eikonal model, whose beats are played on the forward model's lattice."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from heartorso.cells.analysis.asymptotics import DOWNSTROKE_END
from heartorso.forward.strip import STAGE, Pattern, VentricularStrip
from heartorso.physiology.protocol import PacingProtocol
from heartorso.pipeline.build import Setup
from heartorso.pipeline.fast import FastLeads
from heartorso.pipeline.outputs import Outputs
from heartorso.pipeline.rhythm import STRIP_FROM_MS, is_strip
from heartorso.probes.beats import BeatStore
from heartorso.probes.isochrones import Isochrones
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import Progress
from heartorso.runtime.memory import release_freed_memory
from heartorso.solver.events import EVENTS
from heartorso.solver.problem import Solution

MAPPED_BEATS = 20
"""A played strip has maps of this many of its first beats."""

LONG_STRIP_MS = 120_000.0
"""A longer strip takes enough memory to be worth making room for."""


def plays(setup: Setup, protocol: PacingProtocol) -> bool:
    """Tell whether a run is a strip that asks for nothing but the ECG and the maps."""
    case, output = setup.case, setup.case.output
    return (
        case.uses_templates
        and is_strip(protocol)
        and (case.activation.needs_strip or protocol.planned_ms > STRIP_FROM_MS)
        and FastLeads(setup).can_play(case)
        and not (output.fields_every_ms or output.electrograms or output.skin is True)
        and "animation" not in output.extras
    )


def make_room(setup: Setup) -> None:
    """Free what a long played strip does not need: the conductor's solver, and all spare memory.

    After a scan's first set-up that is a tenth of the peak, and several times the strip's samples.
    """
    if setup.case.planned_ms > LONG_STRIP_MS and (conductor := setup.operators.conductor):
        conductor.forget_multigrid()
        release_freed_memory()


def play(fast: FastLeads, outputs: Outputs, progress: Progress) -> Solution:
    """Play a run's beats, and hand their leads, their maps and their limits to its outputs."""
    setup = outputs.setup
    strip = VentricularStrip(fast.forward, setup.case.tissue, outputs.protocol)
    played = strip.potentials(outputs.atria.start_ms, progress)
    ecg = fast.leads(*played)
    store = PlayedBeats(strip, 1 - setup.case.output.repolarisation_percent / 100)
    first = (
        store[1]
        if store.beats
        else store.maps(np.full((len(EVENTS), len(fast.forward.lattice)), np.nan))
    )
    outputs.recorder.adopt(
        ecg, Isochrones.from_arrays(outputs.mesh, first, store if store.beats > 1 else None)
    )
    outputs.limits = strip.limits_ms
    progress(STAGE, 1)
    return Solution(
        "played", (), setup.ionic.resting[None], strip.end_ms, strip.protocol.until_rest
    )


class PlayedBeats(BeatStore):
    """The maps of a strip's first beats, which are interpolated from the lattice when asked for."""

    def __init__(self, strip: VentricularStrip, repolarisation_level: float) -> None:
        super().__init__()
        self.prolongation: sparse.csr_array = strip.forward.lattice.prolongation
        self.end_ms, self.events_ms, durations = strip.end_ms, [], dict[Pattern, Any]()
        for beat, _ in strip.limits_ms[:MAPPED_BEATS]:
            if (pattern := strip.pattern(beat)) not in durations:
                durations[pattern] = [
                    pattern.apd_ms(at) for at in (repolarisation_level, DOWNSTROKE_END)
                ]
            later_ms: list[Any] = [
                0,
                pattern.peak_ms,
                *(strip.stretch(beat) * ms for ms in durations[pattern]),
            ]
            self.events_ms.append(
                np.array([beat.onset_ms + pattern.activation_ms + ms for ms in later_ms])
            )
        self.beats = len(self.events_ms)

    def __getitem__(self, beat: int) -> dict[str, Array]:
        return self.maps(self.events_ms[beat - 1])

    def maps(self, events_ms: Array) -> dict[str, Array]:
        """Interpolate the times of `EVENTS` from those nodes of the lattice that have fired."""
        fired = np.isfinite(events_ms[0])
        *sums, weight = (self.prolongation @ np.vstack([np.where(fired, events_ms, 0), fired]).T).T
        times_ms = sums / np.where(weight > 0, weight, np.nan)
        cut_short = (times_ms > self.end_ms).any(axis=0)
        times_ms[times_ms > self.end_ms] = np.nan
        maps = {f"{name}_ms": ms for name, ms in zip(EVENTS, times_ms, strict=True)}
        return maps | {"cut_short": cut_short.astype(np.uint8)}

    def copy_to(self, path: Path) -> None:
        """Save the maps as an HDF5 file."""
        saved = BeatStore()
        for beat in range(1, self.beats + 1):
            saved[beat] = self[beat]
        saved.copy_to(path)

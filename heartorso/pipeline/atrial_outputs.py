"""What the atria add to a run's result: their maps, and their potential in every recording."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from heartorso.atria.beat import AtrialBeat
from heartorso.ecg.signal import Ecg
from heartorso.physiology.atrial_bundles import LEFT, RIGHT
from heartorso.pipeline.atria import (
    TimedBeats,
    before_time_zero,
    recording_start_ms,
    summed,
    with_atrial_signal,
)
from heartorso.pipeline.build import Setup
from heartorso.probes.body_surface import MAX_FRAMES, BodySurfacePotentials, BodySurfaceProbe
from heartorso.probes.fields import FrameSink
from heartorso.probes.isochrones import Isochrones
from heartorso.runtime.arrays import Array
from heartorso.runtime.cache.serialise import copied

SKIN_INTERVAL_MS = 5.0
"""The time between two maps of the skin during a P wave."""


class AtrialOutputs:
    """The beats of a run's atria, which may be none, as parts of its result."""

    def __init__(self, setup: Setup, beats: TimedBeats) -> None:
        self.setup, self.atria, self.beats = setup, setup.atria, beats
        self.start_ms = recording_start_ms(beats, setup.case)
        self.first = next(((ms, beat) for ms, beat in beats if ms >= self.start_ms), None)
        self._modes = cache(self._find_modes)

    def isochrones(self) -> Isochrones | None:
        """Return the maps of the first recorded beat, on the run's clock."""
        if not (self.atria and self.first):
            return None
        start_ms, beat = self.first
        maps = {
            f"{name}_ms": np.where(np.isfinite(ms), start_ms + ms, np.nan)
            for name, ms in beat.events_ms.items()
        }
        whole = np.zeros(len(beat.activation_ms), bool)
        return Isochrones.from_arrays(copied(self.atria.mesh), maps | {"cut_short": whole})

    @property
    def summary(self) -> dict[str, Any] | None:
        """The entry of summary.json on the first recorded beat."""
        if not (self.atria and self.first):
            return None
        (start_ms, beat), side = self.first, self.atria.wall.side
        reached = np.isfinite(beat.activation_ms)

        def span_ms(atrium: int) -> Array | None:
            times_ms = start_ms + beat.activation_ms[reached & (side == atrium)]
            return np.round([times_ms.min(), times_ms.max()], 1) if len(times_ms) else None

        return {
            "model": self.atria.settings.model,
            "spacing_mm": float(self.atria.mesh.grid.spacing_mm[0]),
            "nodes": len(side),
            "start_ms": round(start_ms, 1),
            "ra_ms": span_ms(RIGHT),
            "la_ms": span_ms(LEFT),
            "av_node_ms": round(start_ms + beat.av_node_ms, 1),
            "activated_share": round(reached.mean(), 4),
        }

    @property
    def warnings(self) -> list[str]:
        """The warnings of the atria's solver."""
        return list(dict.fromkeys(text for _, beat in self.beats for text in beat.warnings))

    def leads(self, ecg: Ecg | None, electrograms: Ecg | None) -> tuple[Ecg | None, Ecg | None]:
        """Add the atria's signal to the ventricles' leads and electrograms."""
        if not (fields := self.setup.lead_fields):
            return None, None
        system, rest = fields.system, (self.beats, self.setup.case)
        return (
            ecg and with_atrial_signal(ecg, system.leads, *rest),
            electrograms and with_atrial_signal(electrograms, system.electrograms, *rest),
        )

    def skin(self, probe: BodySurfaceProbe | None) -> BodySurfacePotentials | None:
        """Add the atria's potential to the ventricles' on the skin, with frames for each P wave."""
        if probe is None or not self.beats:
            return probe.skin if probe else None
        skin, early_ms = probe.skin, [np.array([self.start_ms], float)]
        for start_ms, beat in self.beats:
            early_ms.append(start_ms + np.arange(0, beat.last_ms + 30, SKIN_INTERVAL_MS))
        added_ms = np.concatenate(early_ms).round()
        added_ms = added_ms[(added_ms >= self.start_ms) & (added_ms < skin.time_ms[-1])]
        time_ms = np.union1d(skin.time_ms, added_ms[:: 1 + len(added_ms) // MAX_FRAMES])
        frames, later_ms = skin.potential_mv, time_ms[time_ms >= 0]
        before = before_time_zero(skin.time_ms, frames, time_ms[time_ms < 0], self.setup.case)
        if len(later_ms) > len(frames):
            frames = PchipInterpolator(skin.time_ms, frames.astype(float))(later_ms)
        own = self._at(probe.interpolation.__matmul__, time_ms)
        total = (np.vstack([before, frames]) + own.T).astype(np.float32)
        return replace(skin, time_ms=time_ms, potential_mv=total)

    def with_torso(self, sink: FrameSink) -> FrameSink:
        """Return a sink that adds the atria's potential to each frame of the torso."""
        if not (self.beats and (conductor := self.setup.operators.conductor)):
            return sink

        def add(time_ms: float, frame_mv: Array) -> None:
            own = self._at(conductor.space.at_nodes, np.array([time_ms]))
            sink(time_ms, (frame_mv + own[:, 0]).astype(np.float32))

        return add

    def _at(self, read: Callable[[Array], Array], time_ms: Array) -> Array:
        """Return the potential at the points that `read` interpolates: (points, times)."""
        total: Any = 0
        for beat in dict.fromkeys(beat for _, beat in self.beats):
            fields, courses = self._modes(beat)
            signals = [(ms, courses) for ms, other in self.beats if other is beat]
            total = total + read(fields) @ summed(signals, time_ms)
        return total

    def _find_modes(self, beat: AtrialBeat) -> tuple[Array, Array]:
        """Return a beat's fields in the conductor, against the leads' reference, and courses."""
        assert self.atria and self.atria.sources
        sources, leads = self.atria.sources, self.setup.lead_fields
        fields, courses = sources.modes(beat.vm, self.atria.settings.sigma_i_s_per_m)
        reference = leads.system.reference if leads else sources.conductor.mean_over(0)
        return fields - reference @ fields, courses

"""The times at which each node activates, peaks, repolarises and recovers, beat by beat."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np

from heartorso.errors import InputError
from heartorso.fem.operators import Operators
from heartorso.geometry import HeartMesh
from heartorso.physiology.protocol import PacingProtocol
from heartorso.probes.beats import PAUSE_MS, BeatStore, assign_beats
from heartorso.probes.velocity import conduction_velocity
from heartorso.runtime.arrays import Array, Mask
from heartorso.runtime.jit.compile import compiled
from heartorso.solver.events import EVENTS
from heartorso.solver.interfaces import EventLog, EventRecord
from heartorso.solver.ionic_field import IonicField
from heartorso.solver.sampling import Probe

KINDS = {
    "activation": ("Activation", "activation_ms"),
    "peak": ("Peak", "peak_ms"),
    "repolarisation": ("Repolarisation", "repolarisation_ms"),
    "recovery": ("Recovery", "recovery_ms"),
    "apd": ("Action potential duration", "apd_ms"),
    "speed": ("Conduction velocity", "speed_m_per_s"),
}
"""The kinds of map, each with its title and its attribute of `Isochrones`."""

ACTIVE_FRONT_WINDOW_MS = 10.0
"""A front that activated a node this shortly before the end of the run had not stopped."""

RESPONSE_MS = 10.0
"""A stimulus or a beat from the atria may take this long to activate its first node."""


@dataclass(frozen=True, eq=False, repr=False)
class Isochrones:
    """Maps of activation and repolarisation times at the heart's nodes.

    Each array has one value for each of `mesh.points`, which is NaN where the event never came.
    A run's maps show each node's first action potential, and `beat` gives the maps of one wave.
    """

    mesh: HeartMesh
    """The heart's mesh."""
    activation_ms: Array
    """The time at which the upstroke crosses the activation threshold."""
    repolarisation_ms: Array
    """The time at which the potential falls below the repolarisation threshold."""
    peak_ms: Array
    """The time of the top of the upstroke."""
    recovery_ms: Array
    """The time of the return to within 5 % of the way from rest to that peak."""
    cut_short: Mask
    """The nodes at which the beat was under way, or still to come, when the run ended."""
    store: BeatStore | None = None
    """The maps of every beat, or None if the first action potentials are the only beat."""
    number: int | None = None
    """The number of this beat, if it is one of several."""

    @classmethod
    def from_arrays(
        cls,
        mesh: HeartMesh,
        arrays: Mapping[str, Array],
        store: BeatStore | None = None,
        number: int | None = None,
    ) -> Isochrones:
        """Take the maps from nodal arrays that are named as in beats.h5 and heart.vtu."""
        times = {f"{event}_ms": arrays[f"{event}_ms"] for event in EVENTS}
        cut_short = arrays["cut_short"].astype(bool)
        return cls(mesh, **times, cut_short=cut_short, store=store, number=number)

    @property
    def apd_ms(self) -> Array:
        """The action potential duration, from activation to repolarisation."""
        return self.repolarisation_ms - self.activation_ms

    @property
    def speed_m_per_s(self) -> Array:
        """The conduction velocity normal to the front. NaN at sources, collisions and block."""
        return np.linalg.norm(self._velocity, axis=1)

    @property
    def direction(self) -> Array:
        """The unit vector of the front's velocity, with shape (nodes, 3), where it has a speed."""
        return self._velocity / self.speed_m_per_s[:, None]

    @cached_property
    def _velocity(self) -> Array:
        return conduction_velocity(self.mesh, self.activation_ms)

    @property
    def beats(self) -> int:
        """The number of beats in the run, which is 0 if no tissue activated."""
        return self.store.beats if self.store else int(np.isfinite(self.activation_ms).any())

    def beat(self, number: int) -> Isochrones:
        """Return the maps of one beat, counted from 1, or from -1 for the last.

        Its times count from the start of the run.
        """
        count = max(self.beats, 1)
        if not isinstance(number, Integral) or not 1 <= abs(number) <= count:
            choice = f"from 1 to {count}, or -1 for the last" if count > 1 else "1"
            raise InputError(
                f"There is no beat {number!r}: this result holds {self.beats}. Choose {choice}."
            )
        if self.store is None:
            return self
        number = int(number if number > 0 else count + 1 + number)
        try:
            arrays = self.store[number]
        except (OSError, KeyError) as error:
            raise InputError(
                f"Beat {number} cannot be read: the result's beats.h5 has been moved or damaged. "
                "Load the result again, or run it again."
            ) from error
        return Isochrones.from_arrays(self.mesh, arrays, number=number if count > 1 else None)

    def __repr__(self) -> str:
        beats = f"beat {self.number}" if self.number else f"beats: {self.beats}"
        return f"<Isochrones at {len(self.activation_ms):,} nodes; {beats}>"


class IsochroneProbe(Probe):
    """The probe that makes `isochrones` at the end of a run, from the solver's event log.

    The solver locates each event within its time step, so the probe needs no samples.
    """

    def __init__(self, operators: Operators, ionic: IonicField, protocol: PacingProtocol) -> None:
        self.mesh, self.scar, self.adjacency = operators.mesh, ionic.scar, operators.monodomain
        self.protocol, self.end_ms, self.times_ms = protocol, protocol.duration_ms, np.zeros(0)

    def extend_to(self, end_ms: float) -> None:
        """Take note of the later end, by which a beat counts as finished or as cut short."""
        self.end_ms = end_ms

    def finish(self, tissue: EventRecord) -> None:
        """Make the maps of each node's first action potential, and of every beat."""
        events = tissue.events
        events.close()
        self.last_activation_ms = np.zeros(len(self.scar))
        (activation_ms, repolarisation_ms), first, count = tissue.crossings(), self._blank(), 0
        for rows in events.in_order():
            np.maximum.at(self.last_activation_ms, rows["node"], rows["activation"])
            _record(first, rows[rows["activation"] == activation_ms[rows["node"]]])
            count += len(rows)
        first["repolarisation_ms"] = _finite_or_nan(repolarisation_ms)
        self._mark_unfinished(first, passed=np.zeros_like(self.scar))
        store = self._store_beats(events, count, first)
        self.isochrones = Isochrones.from_arrays(self.mesh, first, store)

    def _store_beats(
        self, events: EventLog, count: int, first: dict[str, Array]
    ) -> BeatStore | None:
        """Store the maps of each beat, or return None if all `count` events form one beat."""
        activation_ms = np.sort(first["activation_ms"][np.isfinite(first["activation_ms"])])
        pauses = (np.diff(activation_ms) > PAUSE_MS).any()
        if count == len(activation_ms) and not (
            pauses and any(beat > 1 for beat, _ in assign_beats(events, self.adjacency))
        ):
            return None
        store = BeatStore()
        for beat, rows in assign_beats(events, self.adjacency):
            arrays = store[beat] if beat <= store.beats else self._blank()
            _record(arrays, rows)
            store[beat] = arrays
        passed = np.zeros(len(self.scar), bool)
        for beat in range(store.beats, 0, -1):
            arrays = store[beat]
            self._mark_unfinished(arrays, passed)
            passed |= np.isfinite(arrays["activation_ms"])
            store[beat] = arrays
        return store

    def _blank(self) -> dict[str, Array]:
        times = {f"{event}_ms": np.full(len(self.scar), np.nan) for event in EVENTS}
        return times | {"cut_short": np.zeros(len(self.scar), np.uint8)}

    def _mark_unfinished(self, beat: dict[str, Array], passed: Mask) -> None:
        """Set a beat's `cut_short` where the run ended before the beat did.

        A front that still moves may reach all tissue that is connected to it, and that no later
        beat has `passed`.
        """
        activation_ms = beat["activation_ms"]
        unfinished = (activation_ms == self.last_activation_ms) & np.isnan(beat["recovery_ms"])
        front = activation_ms > self.end_ms - ACTIVE_FRONT_WINDOW_MS
        ahead = np.isnan(activation_ms) & ~self.scar & ~passed
        if front.any() and ahead.any():
            matrix = self.adjacency
            unfinished |= _reached(matrix.indptr, matrix.indices, matrix.data, front, ahead)
        beat["cut_short"][:] = unfinished

    @property
    def cut_beat_ms(self) -> float | None:
        """The start of the last beat, if the run ended before that beat had repolarised."""
        last = self.isochrones.beat(-1)
        is_cut = (last.cut_short & np.isnan(last.repolarisation_ms)).any()
        return float(np.nanmin(last.activation_ms)) if is_cut else None

    @property
    def warnings(self) -> list[str]:
        """Warnings about tissue that never activated, or that missed the first beat."""
        first = self.isochrones
        never = np.isnan(first.activation_ms[~self.scar])
        if never.all():
            return [f"No tissue activated. {self._why_none_activated()}"]
        warnings = []
        if never.any():
            cause = (
                "The run ended while the front was still moving. Raise time.duration_ms."
                if first.cut_short[~self.scar][never].any()
                else "The front was blocked, or has no path to them."
            )
            warnings.append(f"{never.sum():,} of the {len(never):,} nodes never activated. {cause}")
        late = np.isfinite(first.activation_ms) & np.isnan(first.beat(1).activation_ms)
        if late.any():
            warnings.append(
                f"{late.sum():,} of the {len(late):,} nodes missed the first beat and fired in a "
                "later one, so activation.nii.gz and heart.vtu, which hold each node's first "
                "firing, mix beats. `heartorso isochrones --beat N` keeps them apart."
            )
        return warnings

    def _why_none_activated(self) -> str:
        protocol = self.protocol
        starts_ms = [stimulus.start_ms for stimulus in protocol.stimuli]
        starts_ms += protocol.beats_ms
        starts_ms += [0.0] * bool(protocol.initial_states)
        if starts_ms and self.end_ms < min(starts_ms) + RESPONSE_MS:
            return (
                f"The run ended at {self.end_ms:g} ms, too soon for a beat to begin. Raise "
                "time.duration_ms, which is in milliseconds."
            )
        return "Add a stimulus, or make the one there is stronger."


@compiled()
def _reached(starts: Array, columns: Array, links: Array, front: Mask, ahead: Mask) -> Mask:
    """Mark the front, and the nodes `ahead` that a CSR matrix's nonzero entries connect to it."""
    reached, waiting = front.copy(), list(np.flatnonzero(front))
    while waiting:
        node = waiting.pop()
        for entry in range(starts[node], starts[node + 1]):
            other = columns[entry]
            if ahead[other] and not reached[other] and links[entry] != 0:
                reached[other] = True
                waiting.append(other)
    return reached


def _record(beat: dict[str, Array], rows: Array) -> None:
    """Copy the times of event records into a beat's maps."""
    for event in EVENTS:
        beat[f"{event}_ms"][rows["node"]] = _finite_or_nan(rows[event])


def _finite_or_nan(times_ms: Array) -> Array:
    return np.where(np.isfinite(times_ms), times_ms, np.nan)

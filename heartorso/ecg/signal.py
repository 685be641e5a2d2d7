"""The `Ecg` class, which holds named leads sampled at the same times."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from heartorso.ecg.annotations import Annotations
from heartorso.runtime.arrays import Array


@dataclass(frozen=True)
class Fault:
    """A technical error in a recording, which must not be mistaken for the heart's doing."""

    kind: Literal["gain", "lead-gain", "lead-scaling", "lead-timing", "dead-lead", "swapped-leads"]
    leads: tuple[str, ...]
    """The leads that the fault makes untrustworthy."""
    message: str


@dataclass(frozen=True, eq=False)
class Ecg(Mapping[str, Array]):
    """An ECG, as a mapping from lead names to millivolts: `ecg["V1"]` against `ecg.time_ms`."""

    time_ms: Array
    leads: Mapping[str, Array]
    faults: tuple[Fault, ...] = ()
    """The faults that were noticed when a recording was read. A simulation has none."""
    notes: tuple[str, ...] = ()
    """What was assumed or left out when a recording was read, in sentences."""
    recorded: bool = False
    """Whether the ECG was read from a recording, whose clock is not a simulation's."""
    annotations: Annotations | None = None
    """The true beats, P waves and pacing spikes of a simulated strip."""

    def __getitem__(self, name: str) -> Array:
        return self.leads[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.leads)

    def __len__(self) -> int:
        return len(self.leads)

    def __repr__(self) -> str:
        return f"<Ecg, {self.time_ms[-1]:g} ms: {', '.join(self.leads)}>"

    @property
    def samples(self) -> Array:
        """All leads as one array in millivolts, of shape (times, leads)."""
        return np.array(list(self.values()), float).reshape(len(self), len(self.time_ms)).T

    def only(self, names: Iterable[str]) -> "Ecg":
        """Return an ECG of the named leads, in the given order."""
        return replace(self, leads={name: self[name] for name in names})

    def between(self, start_ms: float, end_ms: float) -> "Ecg":
        """Return the samples from `start_ms` to `end_ms` inclusive, which keep their times."""
        kept = (self.time_ms >= start_ms) & (self.time_ms <= end_ms)
        leads = {name: lead[kept] for name, lead in self.items()}
        annotations = self.annotations and self.annotations.between(start_ms, end_ms)
        return replace(self, time_ms=self.time_ms[kept], leads=leads, annotations=annotations)

    def at(self, time_ms: Array) -> "Ecg":
        """Return the ECG interpolated linearly at some times, with NaN beyond its ends."""
        leads = {n: np.interp(time_ms, self.time_ms, mv, np.nan, np.nan) for n, mv in self.items()}
        return replace(self, time_ms=time_ms, leads=leads)

    def resampled(self, step_ms: float) -> "Ecg":
        """Return the ECG interpolated linearly every `step_ms`, starting at its first time."""
        steps = int(np.ptp(self.time_ms) / step_ms + 1e-6)
        times = self.time_ms[0] + step_ms * np.arange(steps + 1)
        leads = {name: np.interp(times, self.time_ms, lead) for name, lead in self.items()}
        return replace(self, time_ms=times, leads=leads)

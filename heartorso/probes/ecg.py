"""Potentials through time, by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from heartorso.arrays import Array


@dataclass(frozen=True, eq=False)
class Ecg(Mapping[str, Array]):
    """Leads in millivolts, by name: `ecg["V1"]` against `ecg.time_ms`."""

    time_ms: Array
    leads: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.leads[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.leads)

    def __len__(self) -> int:
        return len(self.leads)

    def __repr__(self) -> str:
        return f"<Ecg, {self.time_ms[-1]:g} ms: {', '.join(self.leads)}>"

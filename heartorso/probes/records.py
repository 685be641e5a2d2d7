"""What the probes keep of a run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from heartorso.arrays import Array
from heartorso.geometry import HeartMesh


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


@dataclass(frozen=True, eq=False)
class Isochrones:
    """The times of the first beat at the heart's nodes, NaN where the event never came."""

    mesh: HeartMesh
    activation_ms: Array
    repolarisation_ms: Array

    @property
    def apd_ms(self) -> Array:
        return self.repolarisation_ms - self.activation_ms

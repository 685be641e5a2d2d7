"""The membrane potential everywhere, now and then."""

from collections.abc import Callable

from heartorso.arrays import Array
from heartorso.cells import CellModel
from heartorso.probes.sampling import every
from heartorso.solver import Tissue


class FieldProbe:
    """Hands each frame on, in millivolts, and keeps none."""

    def __init__(
        self,
        keep: Callable[[float, Array], None],
        cell: CellModel,
        interval_ms: float,
        duration_ms: float,
    ) -> None:
        self.keep, self.cell = keep, cell
        self.times_ms = every(interval_ms, duration_ms)

    def sample(self, time_ms: float, potential: Array) -> None:
        self.keep(time_ms, self.cell.to_mv(potential))

    def finish(self, tissue: Tissue) -> None:
        """Every frame has been handed on."""

"""The membrane potential everywhere, now and then."""

from collections.abc import Callable

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Output
from heartorso.cells import CellModel
from heartorso.probes.sampling import every
from heartorso.solver import Tissue


class FieldProbe:
    """Hands each frame on, in millivolts, and keeps none."""

    def __init__(
        self, keep: Callable[[float, Array], None], cell: CellModel, times_ms: Array
    ) -> None:
        self.keep, self.cell, self.times_ms = keep, cell, times_ms

    def sample(self, time_ms: float, potential: Array) -> None:
        self.keep(time_ms, self.cell.to_mv(potential))

    def finish(self, tissue: Tissue) -> None:
        """Every frame has been handed on."""


def frame_times(output: Output, duration_ms: float) -> Array:
    times_ms = every(output.fields_every_ms, duration_ms)
    if output.early_fields is None:
        return times_ms
    interval_ms = output.early_fields.every_ms
    early_ms = every(interval_ms, min(output.early_fields.until_ms, duration_ms))
    return np.r_[early_ms, times_ms[times_ms > early_ms[-1] + interval_ms / 2]]

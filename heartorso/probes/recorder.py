"""The probes that a case asks for."""

from collections.abc import Callable, Sequence

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.fem import Operators
from heartorso.geometry import Electrodes
from heartorso.probes.capture import CaptureProbe
from heartorso.probes.ecg import Ecg
from heartorso.probes.fields import FieldProbe, frame_times
from heartorso.probes.isochrones import IsochroneProbe
from heartorso.probes.leads import LeadProbe
from heartorso.progress import Progress
from heartorso.solver import Membrane, Probe, Pulse, Source


class Recorder:
    def __init__(
        self, case: Case, operators: Operators, membrane: Membrane, sources: Sequence[Source] = ()
    ) -> None:
        self.case, self.operators, self.membrane = case, operators, membrane
        self.times = IsochroneProbe(case, operators, membrane)
        self.leads: LeadProbe | None = None
        pulses = [source for source in sources if isinstance(source, Pulse)]
        self.capture = CaptureProbe(pulses, operators, membrane, case.time.duration_ms)
        self.probes: list[Probe] = [self.times, self.capture]

    def add_leads(self, electrodes: Electrodes, progress: Progress) -> None:
        duration_ms = self.case.time.duration_ms
        self.leads = LeadProbe(self.operators, electrodes, self.membrane, duration_ms, progress)
        self.probes.append(self.leads)

    def add_fields(self, keep: Callable[[float, Array], None]) -> None:
        times_ms = frame_times(self.case.output, self.case.time.duration_ms)
        self.probes.append(FieldProbe(keep, self.membrane.cell, times_ms))

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.capture.warnings, *self.times.warnings]
        times = self.times.isochrones
        if self.leads and (np.isfinite(times.activation_ms) & np.isnan(times.apd_ms)).any():
            warnings.append(
                "The run ended before the heart had repolarised, so the T wave is cut off. "
                "Raise time.duration_ms."
            )
        return warnings

    @property
    def ecg(self) -> Ecg | None:
        return self.leads.ecg if self.leads else None

"""The probes that a case asks for."""

from collections.abc import Callable, Sequence

import numpy as np

from heartorso.arrays import Array
from heartorso.case import Case
from heartorso.fem import Operators
from heartorso.geometry import Anatomy, Electrodes
from heartorso.probes.capture import CaptureProbe
from heartorso.probes.ecg import Ecg
from heartorso.probes.fields import FieldProbe, frame_times
from heartorso.probes.isochrones import IsochroneProbe
from heartorso.probes.leads import LeadProbe, Wiring
from heartorso.probes.skin import Skin, SkinProbe
from heartorso.progress import Progress
from heartorso.solver import Membrane, Probe, Pulse, Source


class Recorder:
    def __init__(
        self, case: Case, operators: Operators, membrane: Membrane, sources: Sequence[Source] = ()
    ) -> None:
        self.case, self.operators, self.membrane = case, operators, membrane
        self.times = IsochroneProbe(case, operators, membrane)
        self.leads: LeadProbe | None = None
        self.surface: SkinProbe | None = None
        pulses = [source for source in sources if isinstance(source, Pulse)]
        self.capture = CaptureProbe(pulses, operators, membrane, case.time.duration_ms)
        self.probes: list[Probe] = [self.times, self.capture]

    def add_leads(self, anatomy: Anatomy, electrodes: Electrodes, progress: Progress) -> None:
        conductor, duration_ms = self.operators.conductor, self.case.time.duration_ms
        assert conductor is not None
        wiring = Wiring(conductor, electrodes)
        self.leads = LeadProbe(wiring, self.membrane, duration_ms, progress)
        self.probes.append(self.leads)
        if anatomy.dim > 1:
            body = anatomy.levelsets["body"]
            self.surface = SkinProbe(body, conductor, wiring.reference, self.membrane, duration_ms)
            self.probes.append(self.surface)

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

    @property
    def skin(self) -> Skin | None:
        return self.surface.skin if self.surface else None

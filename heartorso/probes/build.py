"""The set of probes that a case's outputs need."""

import numpy as np

from heartorso.case import Output
from heartorso.ecg.lead_fields import LeadFields
from heartorso.ecg.signal import Ecg
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.probes import moving
from heartorso.probes.adaptive import AdaptiveLeadProbe
from heartorso.probes.body_surface import BodySurfaceProbe
from heartorso.probes.capture import CaptureProbe
from heartorso.probes.extracellular import ExtracellularPotential
from heartorso.probes.fields import FieldProbe, FrameSink, TorsoProbe
from heartorso.probes.isochrones import IsochroneProbe, Isochrones
from heartorso.probes.leads import LeadProbe
from heartorso.probes.sample_times import frame_times
from heartorso.runtime.arrays import Array
from heartorso.solver.problem import Problem
from heartorso.solver.sampling import Probe
from heartorso.solver.stimuli import StimulusPulse

FIELD_TOLERANCE = 1e-5
"""The relative residual of the solves for the torso's fields."""


class Recorder:
    """The probes of one run: always the maps and the check of capture, and any leads."""

    def __init__(self, problem: Problem, output: Output, lead_fields: LeadFields | None) -> None:
        self.output, self.duration_ms = output, problem.protocol.duration_ms
        self.operators, self.ionic = problem.operators, problem.ionic
        self.limit_ms = problem.protocol.limit_ms
        self.times = IsochroneProbe(self.operators, self.ionic, problem.protocol)
        self.leads: LeadProbe | None = None
        self.surface: BodySurfaceProbe | None = None
        conductors, system = (
            self.operators.moving_conductor,
            lead_fields.system if lead_fields else None,
        )
        self.moving_leads = moving.MovingLeadSystem(conductors, system) if conductors else None
        pulses = [source for source in problem.sources if isinstance(source, StimulusPulse)]
        self.capture = CaptureProbe(pulses, self.operators, self.ionic)
        self.probes: list[Probe] = [self.times, self.capture]
        if lead_fields:
            self._add_leads(problem, lead_fields)

    def _add_leads(self, problem: Problem, lead_fields: LeadFields) -> None:
        """Record the ECG and the electrograms, and the body-surface potentials if wanted."""
        system, settings = lead_fields.system, problem.discretisation
        run, moving_leads = (self.ionic, self.duration_ms), self.moving_leads
        if moving_leads:
            self.leads = moving.MovingLeadProbe(moving_leads, lead_fields, *run)
        else:
            probe = AdaptiveLeadProbe if settings.mesh.adapts else LeadProbe
            self.leads = probe(lead_fields, *run)
        self.probes.append(self.leads)
        skin, anatomy = self.output.skin, problem.heart.ventricles.anatomy
        wanted = settings.model != "eikonal" if skin == "auto" else skin
        if system.electrodes and anatomy.dim > 1 and wanted:
            body = anatomy.levelsets["body"]
            if moving_leads:
                self.surface = moving.MovingBodySurfaceProbe(body, moving_leads, *run)
            else:
                self.surface = BodySurfaceProbe(body, system, *run)
            self.probes.append(self.surface)

    def adopt(self, ecg: Ecg, isochrones: Isochrones) -> None:
        """Take the leads and the maps of a strip that was played, and so never sampled."""
        assert self.leads
        self.leads.ecg, self.leads.electrograms, self.times.isochrones = ecg, None, isochrones

    def add_fields(self, sink: FrameSink, times_ms: Array | None = None) -> None:
        """Hand the transmembrane potential to a sink, by default at the case's frames."""
        times_ms = self._possible_frames_ms if times_ms is None else times_ms
        self.probes.append(FieldProbe(sink, self.ionic, times_ms))

    def add_torso_fields(self, sink: FrameSink) -> None:
        """Hand φ_e at all the conductor's nodes to a sink, against the reference of the leads."""
        conductor, ionic, times_ms = self.conductor, self.ionic, self._possible_frames_ms
        if leads := self.moving_leads:
            points, max_cached = conductor.space.points, leads.moving.room + 1
            blend = moving.PointPotentials(leads, ionic, FIELD_TOLERANCE, points, max_cached)
            self.probes.append(moving.MovingTorsoProbe(sink, times_ms, blend))
        else:
            phi_e = ExtracellularPotential(conductor, ionic, FIELD_TOLERANCE)
            zero = self.leads.electrodes.system.reference if self.leads else conductor.mean_over(0)
            self.probes.append(TorsoProbe(sink, times_ms, phi_e, zero))

    @property
    def conductor(self) -> VolumeConductor:
        """The volume conductor, which the run has if any output needs it."""
        assert self.operators.conductor is not None, "an output needs a conductor, and has none"
        return self.operators.conductor

    @property
    def frames_ms(self) -> Array:
        """The times of the frames that the case asks of its fields, if the run is not extended."""
        return frame_times(self.output, self.duration_ms)

    @property
    def _possible_frames_ms(self) -> Array:
        return frame_times(self.output, self.limit_ms)

    @property
    def warnings(self) -> list[str]:
        """The warnings of the probes, once the run has ended."""
        warnings = [*self.capture.warnings, *self.times.warnings]
        times = self.times.isochrones
        is_stated = self.limit_ms == self.duration_ms
        if (
            is_stated
            and self.ecg
            and (np.isfinite(times.activation_ms) & np.isnan(times.apd_ms)).any()
        ):
            warnings.append(
                "The run ended before the heart had repolarised, so the T wave is cut off. "
                'Raise time.duration_ms, or set it to "auto".'
            )
        return warnings

    @property
    def ecg(self) -> Ecg | None:
        """The recorded ECG, if the run had electrodes."""
        return self.leads.ecg if self.leads else None

    @property
    def electrograms(self) -> Ecg | None:
        """The recorded electrograms, if the run had sites for them."""
        return self.leads.electrograms if self.leads else None

"""The leads of people who differ from a prepared model as healthy people do, in milliseconds.

The fast forward model simulates a cell for each new action potential, and needs new lead fields for
other electrodes or conductivities. Here both are interpolated between a few that were computed.
"""

from copy import copy
from functools import cached_property

import numpy as np

from heartorso.case import Case
from heartorso.case.person.physiology import HEART_RATE_BPM, cell_unknowns, rate_unknowns
from heartorso.case.person.unknowns import settings_of
from heartorso.ecg.signal import Ecg
from heartorso.forward.blending import blended
from heartorso.forward.templates import Templates
from heartorso.physiology.heart import Heart
from heartorso.physiology.protocol import PacingProtocol
from heartorso.pipeline.conductor import ConductorResponse
from heartorso.pipeline.fast import FastLeads
from heartorso.pipeline.settings import protocol_of
from heartorso.runtime.arrays import Array

ANCHOR_DEVIATIONS = 1.5
"""A cell is simulated at this many standard deviations on each side of the model's own."""


class TemplateResponse:
    """A model's action potentials, as a function of its cell's unknowns and of the heart rate."""

    def __init__(self, fast: FastLeads) -> None:
        self.forward, case = fast.forward, fast.setup.case
        rested = {"rhythm": "sinus", "heart_rate_bpm": HEART_RATE_BPM, "run_in_ms": 0.0}
        self.case = case.model_copy(
            update={"activation": case.activation.model_copy(update=rested)}
        )
        self.cell = cell_unknowns(self.forward.heart.properties.drug_free)
        self.unknowns = self.cell + rate_unknowns(self.case)
        self._anchors: dict[tuple[int, float], Templates] = {}

    def __call__(self, heart: Heart, protocol: PacingProtocol) -> Templates | None:
        """Interpolate the templates of a heart, or return None if its cells are too different."""
        if (changes := self._changes(heart, protocol)) is None:
            return None
        others, shares = [], []
        for number, (unknown, x) in enumerate(zip(self.unknowns, changes, strict=True)):
            if abs(x) > 1e-6:
                step = np.clip(np.sign(x) * ANCHOR_DEVIATIONS * unknown.sd, *unknown.bounds)
                others.append(self._anchor(number, float(step)))
                shares.append(x / step)
        base = self._anchor(0, 0.0)
        is_alike = all(np.array_equal(base.group, other.group) for other in others)
        return blended(base, others, shares) if is_alike else None

    def _changes(self, heart: Heart, protocol: PacingProtocol) -> Array | None:
        own, other, activation = self.forward.heart, heart.tissue, protocol.activation
        names = [unknown.key.rpartition(".")[2] for unknown in self.cell]
        ours, theirs = (each.properties.drug_free.parameters._asdict() for each in (own, heart))
        free = {"cell_parameters", "speed_m_per_s", "model"}
        if (
            any(value != getattr(other, key) for key, value in own.tissue if key not in free)
            or any(x != theirs[name] for name, x in ours.items() if name not in names)
            or (activation.cycle_ms and activation.run_in_ms)
            or activation.rhythm == "none"
            or activation.apd_rate_exponent != self.case.activation.apd_rate_exponent
        ):
            return None
        ratios = [theirs[name] / ours[name] for name in names]
        changes = np.log([*ratios, (activation.heart_rate_bpm or HEART_RATE_BPM) / HEART_RATE_BPM])
        low, high = np.transpose([unknown.bounds for unknown in self.unknowns])
        return changes if np.all((changes > low - 0.01) & (changes < high + 0.01)) else None

    def _anchor(self, number: int, step: float) -> Templates:
        if (number, step) not in self._anchors:
            case = self.case.updated(settings_of([self.unknowns[number]], np.array([step])))
            heart = self.forward.heart_of(case.tissue)
            self._anchors[number, step] = self.forward.templates(heart, protocol_of(case))
        return self._anchors[number, step]


class NearbyLeads:
    """The fast leads of a model, for cases that may also differ from it as people do."""

    def __init__(self, fast: FastLeads) -> None:
        self.fast = fast

    @cached_property
    def templates(self) -> TemplateResponse:
        """The response of the action potentials."""
        return TemplateResponse(self.fast)

    @cached_property
    def conductor(self) -> ConductorResponse:
        """The response of the lead fields, which is found when a case first needs it."""
        return ConductorResponse(self.fast, is_posed=False)

    def split(self, case: Case) -> tuple[FastLeads, Case] | None:
        """Return a fast model with a case's conductor, and the rest of the case for it to serve.

        There is none for a case that needs new matrices or lead fields.
        """
        own, fast = self.fast.setup.case, copy(self.fast)
        if not fast.has_fast_form:
            return None
        fast.forward = copy(fast.forward)
        fast.forward.interpolated_templates = self.templates
        shifts = {"electrode_shift_mm": own.output.electrode_shift_mm}
        sigma_i = {"sigma_i_s_per_m": own.tissue.sigma_i_s_per_m}
        tables = {
            "output": case.output.model_copy(update=shifts),
            "tissue": case.tissue.model_copy(update=sigma_i),
            "torso": case.torso.model_copy(update={"sigma_s_per_m": own.torso.sigma_s_per_m}),
        }
        rest = case.model_copy(update=tables | {"person": own.person})
        if not fast.serves(rest):
            return None
        if any(table != getattr(case, name) for name, table in tables.items()):
            if (weights := self.conductor.weights_of(case)) is None:
                return None
            fast.forward.weights = weights
        return fast, rest

    def ecg(self, case: Case) -> Ecg | None:
        """Return a case's leads, or None if it needs a rebuild or has no fast form."""
        parts = self.split(case)
        return parts[0].ecg(parts[1]) if parts else None

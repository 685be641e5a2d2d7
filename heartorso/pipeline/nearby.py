"""The leads of people who differ from a prepared model as healthy people do, in milliseconds.

The fast forward model simulates a cell for each new action potential, marches through the atria for
each new speed, and needs new lead fields for other electrodes or conductivities. Here all three are
interpolated between a few that were computed.
"""

from copy import copy
from functools import cached_property

import numpy as np

from heartorso.atria.model import Atria
from heartorso.case import Case
from heartorso.case.person.distribution import learnt
from heartorso.case.person.physiology import HEART_RATE_BPM, cell_unknowns, rate_unknowns
from heartorso.case.person.unknowns import settings_of
from heartorso.ecg.signal import Ecg
from heartorso.forward.blending import blended
from heartorso.forward.templates import Templates
from heartorso.physiology.heart import Heart
from heartorso.physiology.protocol import PacingProtocol
from heartorso.pipeline.conductor import MAX_UNEVENNESS, ConductorResponse
from heartorso.pipeline.fast import FastLeads
from heartorso.pipeline.settings import protocol_of
from heartorso.runtime.arrays import Array

ANCHOR_DEVIATIONS = 1.5
"""A cell is simulated at this many standard deviations on each side of the model's own."""

SINUS_STEPS = 10
"""The atria's sinus beat is solved at the ends of this many steps along the crista terminalis."""

BUNDLE_STEP = 1.5
"""It is also solved with Bachmann's bundle this many times as fast, and as slow."""


class TemplateResponse:
    """A model's action potentials, as a function of its cell's unknowns and of the heart rate."""

    def __init__(self, fast: FastLeads, is_rough: bool) -> None:
        self.forward, case, self.is_rough = fast.forward, fast.setup.case, is_rough
        rested = {"rhythm": "sinus", "heart_rate_bpm": HEART_RATE_BPM, "run_in_ms": 0.0}
        activation, nobody = case.activation.model_copy(update=rested), type(case.person)()
        self.case = case.model_copy(update={"activation": activation, "person": nobody})
        self.cell = cell_unknowns(self.forward.heart.properties.drug_free)
        self.unknowns = learnt(self.cell + rate_unknowns(self.case))
        self._anchors: dict[tuple[int, float], Templates] = {}

    def __call__(self, heart: Heart, protocol: PacingProtocol) -> Templates | None:
        """Interpolate the templates of a heart, or return None if its cells are too different."""
        if (changes := self._changes(heart, protocol)) is None:
            return None
        others, shares = [], []
        for number, (unknown, x) in enumerate(zip(self.unknowns, changes, strict=True)):
            if abs(x) > 1e-6:
                has_room = abs(end := unknown.bounds[int(x > 0 and not self.is_rough)]) > 0.05
                side = np.sign(end) if has_room else np.sign(sum(unknown.bounds))
                step = np.clip(side * ANCHOR_DEVIATIONS * unknown.sd, *unknown.bounds)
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


class AtrialResponse:
    """A model's sinus beat in the atria, as a function of their speeds and of the node's place."""

    def __init__(self, own: Atria) -> None:
        self.own = own
        self._maps: dict[tuple[int, float], Array] = {}

    def __call__(self, atria: Atria) -> Atria:
        """Give some atria an interpolated sinus beat, if they are like the model's own."""
        ours, theirs = self.own.settings, atria.settings
        ratios = np.divide(theirs.speed_m_per_s, ours.speed_m_per_s)
        free = {"speed_m_per_s", "sinus_site", "sigma_i_s_per_m", "apd_ms", "links"}
        links = ours.links.model_copy(update={"bachmann": theirs.links.bachmann})
        faster = (theirs.links.bachmann or 1e-9) / (ours.links.bachmann or 1e-9)
        if (
            atria is self.own
            or (atria.block, theirs.model) != (self.own.block, "eikonal")
            or any(value != getattr(theirs, key) for key, value in ours if key not in free)
            or np.ptp(ratios) > MAX_UNEVENNESS
            or links != theirs.links
            or abs(np.log(faster)) > 3 * np.log(BUNDLE_STEP)
        ):
            return atria
        place = theirs.sinus_site * SINUS_STEPS
        before = min(int(place), SINUS_STEPS - 1)
        terms = [(before + 1 - place, self._map(before)), (place - before, self._map(before + 1))]
        if faster != 1:
            step, middle = BUNDLE_STEP ** np.sign(faster - 1), SINUS_STEPS // 2
            share = np.log(faster) / np.log(step)
            terms += [(share, self._map(middle, step)), (-share, self._map(middle))]
        reached = np.isfinite(terms[0][1])
        times_ms = np.full(len(reached), np.inf)
        times_ms[reached] = np.maximum(sum(share * ms[reached] for share, ms in terms), 0)
        return atria.with_sinus_map(times_ms / ratios.mean())

    def _map(self, step: int, faster: float = 1.0) -> Array:
        if (step, faster) not in self._maps:
            ours = self.own.settings
            links = ours.links.model_copy(update={"bachmann": faster * ours.links.bachmann})
            settings = ours.model_copy(update={"sinus_site": step / SINUS_STEPS, "links": links})
            self._maps[step, faster] = self.own.with_settings(settings).activation_ms()
        return self._maps[step, faster]


class _PersonLeads(FastLeads):
    """A fast model on a forward model of its own, whose atria are interpolated."""

    def __init__(self, fast: FastLeads, response: AtrialResponse | None) -> None:
        super().__init__(fast.setup)
        self.forward, self.response = copy(fast.forward), response

    def atria(self, case: Case) -> Atria | None:
        """Return the model's atria with a case's settings, or None if either has none."""
        atria = super().atria(case)
        return self.response(atria) if atria and self.response else atria


class NearbyLeads:
    """The fast leads of a model, for cases that may also differ from it as people do.

    Rough ones extrapolate from half as many cells and solve no conductor, which suits error bars.
    """

    def __init__(self, fast: FastLeads, is_rough: bool = False) -> None:
        self.fast, self.is_rough = fast, is_rough
        self.atria = AtrialResponse(fast.setup.atria) if fast.setup.atria else None

    @cached_property
    def templates(self) -> TemplateResponse:
        """The response of the action potentials."""
        return TemplateResponse(self.fast, self.is_rough)

    @cached_property
    def conductor(self) -> ConductorResponse:
        """The response of the lead fields, which is found when a case first needs it."""
        return ConductorResponse(self.fast, self.is_rough)

    def split(self, case: Case) -> tuple[FastLeads, Case] | None:
        """Return a fast model with a case's conductor, and the rest of the case for it to serve.

        There is none for a case that needs new matrices or lead fields.
        """
        if not self.fast.has_fast_form:
            return None
        own, fast = self.fast.setup.case, _PersonLeads(self.fast, self.atria)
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

    def ecg(self, case: Case, is_annotated: bool = False) -> Ecg | None:
        """Return a case's leads, or None if it needs a rebuild or has no fast form."""
        parts = self.split(case)
        return parts[0].ecg(parts[1], is_annotated) if parts else None

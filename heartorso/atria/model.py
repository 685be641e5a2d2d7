"""The atria of one heart in its torso, from which any number of beats can be had."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from heartorso.atria import monodomain
from heartorso.atria.beat import AtrialBeat, PlayedTemplate, Potential, Site
from heartorso.atria.conduction import Crossing, Patch, crossings
from heartorso.atria.eikonal import AtrialFront
from heartorso.atria.muscle import RATE_EXPONENT, ActionPotential, in_atria, tissue_of
from heartorso.atria.sources import AtrialSources
from heartorso.atria.wall import AtrialWall
from heartorso.case import AtrialTissue, ChamberSite, Tissue
from heartorso.ecg.lead_fields import LeadFields
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.geometry import HeartMesh
from heartorso.physiology.atrial_bundles import RIGHT
from heartorso.physiology.coordinates.atrial_landmarks import ALIASES, LANDMARKS
from heartorso.physiology.coordinates.public import AtrialCoordinates
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array, Mask
from heartorso.runtime.context import Progress, silent

SINUS_NODE = "sinus-node"

EIKONAL_SPACING_MM = 2.0

KEPT = 32
"""The number of an atria's latest beats, maps and sites that are kept."""


@dataclass(frozen=True, eq=False)
class Atria:
    """Both atria on their own mesh, with their settings and their sources in the conductor."""

    ventricles: Ventricles
    wall: AtrialWall
    front: AtrialFront
    sources: AtrialSources | None
    """The map to the volume conductor, if the run has one."""
    settings: AtrialTissue
    block: Mapping[str, float]
    """The blocked share of each current, of which the atria's cells may lack some."""
    _kept: dict[Any, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        ventricles: Ventricles,
        settings: AtrialTissue,
        block: Mapping[str, float],
        conductor: VolumeConductor | None = None,
        lead_fields: LeadFields | None = None,
        progress: Progress = silent,
    ) -> Atria:
        """Mesh a heart's atria and place them in its conductor, or take both from the memos."""
        spacing_mm = spacing_of(settings, block)
        find = partial(AtrialWall.of, ventricles, spacing_mm)
        wall = ventricles.memo.cached("atria", spacing_mm, find, progress)
        anatomy = ventricles.anatomy
        sources = AtrialSources.of(wall, anatomy, conductor, lead_fields) if conductor else None
        return cls(ventricles, wall, AtrialFront(wall), sources, settings, block)

    def with_settings(
        self, settings: AtrialTissue, block: Mapping[str, float] | None = None
    ) -> Atria:
        """Return the atria with other settings and drugs, on the same mesh."""
        block = self.block if block is None else block
        if (settings, block) == (self.settings, self.block):
            return self
        inputs = "settings", repr((settings, block))
        return self._keep(inputs, lambda: replace(self, settings=settings, block=block))

    def with_sinus_map(self, activation_ms: Array) -> Atria:
        """Return the atria whose eikonal sinus beat has some times that are known already."""
        other = replace(self)
        other._kept["map", SINUS_NODE] = activation_ms
        return other

    @property
    def mesh(self) -> HeartMesh:
        """The elements of both atria, which share no node."""
        return self.wall.mesh

    @cached_property
    def coordinates(self) -> Array:
        """The atrial coordinates of each node, with shape (nodes, 4)."""
        return AtrialCoordinates(self.ventricles).within(self.wall.side, self.wall.points)

    @cached_property
    def weights(self) -> Array | None:
        """The map from V above rest to the electrodes, with shape (electrodes, nodes), if any."""
        weights = self.sources.weights(self.settings.sigma_i_s_per_m) if self.sources else None
        return None if weights is None else weights.T

    def locate(self, site: Site) -> Array:
        """Return the position of a site in millimetres."""
        return self._patch(site).centre_mm

    def nearest(self, site: Site) -> int:
        """Return the node that is nearest to a site, in the site's own atrium."""
        return self._keep(("node", _named(site)), lambda: self.wall.nearest(*self._patch(site)))

    def activation_ms(
        self,
        origin: Site = SINUS_NODE,
        speed_scale: Array | float = 1.0,
        blocked: Mask | None = None,
    ) -> Array:
        """Solve the eikonal equation for a wave that starts at time zero.

        Args:
            origin: The site at which the wave starts.
            speed_scale: A factor on all velocities, or one for each node.
            blocked: The nodes that the wave cannot pass, whose times are infinite.
        """
        scale = speed_scale if blocked is None else speed_scale * ~blocked
        return self.front.arrivals(self._patch(origin), self._speeds, self._links, scale)

    def map_ms(self, origin: Site) -> Array:
        """Return `activation_ms` at the atria's own velocities, which is kept for the next call."""
        return self._keep(("map", _named(origin)), lambda: self.activation_ms(origin))

    def action_potential(self, cycle_ms: float | None = None) -> ActionPotential:
        """Return the cells' action potential at a cycle length, or at rest."""
        return ActionPotential.of(self._tissue).stretched(self._apd_factor(cycle_ms))

    def beat(
        self, origin: Site = SINUS_NODE, cycle_ms: float | None = None, progress: Progress = silent
    ) -> AtrialBeat:
        """Solve one beat, from a site that is excited at time zero, at a cycle length."""
        name = _named(origin)
        if self.settings.model == "monodomain":
            solve = partial(self._solved, origin, cycle_ms, progress)
            return self._keep(("beat", name, cycle_ms), solve)
        times_ms = self.map_ms(origin)
        return self._keep(("beat", name, cycle_ms), lambda: self.beat_from(times_ms, cycle_ms))

    def beat_from(
        self, activation_ms: Array, cycle_ms: float | None = None, gain: float = 1.0
    ) -> AtrialBeat:
        """Play `gain` times the action potential at times that are infinite or from zero up."""
        cell = self.action_potential(cycle_ms)
        later = {name: activation_ms + ms for name, ms in cell.events_ms.items()}
        potential = PlayedTemplate(gain * cell.template, np.asarray(activation_ms, float))
        return self._beat({"activation": activation_ms} | later, potential)

    def _solved(self, origin: Site, cycle_ms: float | None, progress: Progress) -> AtrialBeat:
        def solve() -> monodomain.SolvedPotential:
            ratio = self.settings.bundle_speed_ratio
            muscle = monodomain.AtrialMuscle(self.ventricles, self.wall, self._tissue, ratio)
            longer_ms = (self._apd_factor(cycle_ms) - 1) * self._drug_free.apd_ms
            return monodomain.SolvedPotential.of(muscle, patch, self._links, longer_ms, progress)

        patch, cell = self._patch(origin), self._drug_free.mv
        inputs = self.settings.as_dict(), dict(self.block), cell, patch.centre_mm, cycle_ms
        with in_atria():
            found = self.ventricles.memo.cached("atrial beat", inputs, solve, on_disk=False)
        return replace(self._beat(found.events_ms, found), warnings=found.warnings)

    def _beat(self, events_ms: dict[str, Array], potential: Potential) -> AtrialBeat:
        signal = None
        if self.weights is not None:
            signal = potential.sums(self.weights.T)
        elif self.sources and self.sources.lead_fields:
            fields, courses = self.sources.modes(potential, self.settings.sigma_i_s_per_m)
            signal = self.sources.lead_fields.system.interpolation @ fields @ courses
            signal -= signal[0]
        return AtrialBeat(events_ms, potential, signal, self.nearest)

    def _patch(self, site: Site) -> Patch:
        if isinstance(site, str):
            if site == SINUS_NODE:
                return Patch(self.wall.bundles.on_crest(self.settings.sinus_site), RIGHT)
            name = ALIASES.get(site, site)
            return Patch(self.wall.landmarks[name], LANDMARKS[name][0])
        if isinstance(site, ChamberSite):
            side = int(site.chamber == "ra")
            place = side, site.transmural, site.rotational, site.apicobasal
            find = partial(AtrialCoordinates(self.ventricles).locate, place)
            return Patch(self._keep(("site", site), find), side)
        point = np.array(site, float)
        return Patch(point, int(self.wall.side[self.wall.nearest(point)]))

    @cached_property
    def _tissue(self) -> Tissue:
        return tissue_of(self.settings, self.block)

    @cached_property
    def _drug_free(self) -> ActionPotential:
        return ActionPotential.of(self._tissue.model_copy(update={"block": {}}))

    def _apd_factor(self, cycle_ms: float | None) -> float:
        stated = self.settings.apd_ms / self._drug_free.apd_ms if self.settings.apd_ms else 1
        return stated * min((cycle_ms or 1000) / 1000, 1) ** RATE_EXPONENT

    @cached_property
    def _speeds(self) -> Array:
        """The velocities along a bundle, along other fibres and across the fibres."""
        along, across = self.settings.speed_m_per_s
        stated = np.array([self.settings.bundle_speed_ratio * along, along, across])
        return stated * ActionPotential.of(self._tissue).cv_scale

    @cached_property
    def _links(self) -> list[Crossing]:
        return crossings(self.wall, self.settings, self._speeds[1])

    def _keep(self, inputs: Any, compute: Any) -> Any:
        self._kept[inputs] = self._kept.pop(inputs) if inputs in self._kept else compute()
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[inputs]


def spacing_of(settings: AtrialTissue, block: Mapping[str, float]) -> float:
    """Return the size of the atria's elements."""
    if settings.spacing_mm != "auto":
        return settings.spacing_mm
    if settings.model == "eikonal":
        return EIKONAL_SPACING_MM
    return monodomain.automatic_spacing_mm(tissue_of(settings, block))


def _named(site: Site) -> Any:
    """Return a site in a form that can be a key."""
    return site if isinstance(site, str | ChamberSite) else tuple(np.array(site, float).tolist())

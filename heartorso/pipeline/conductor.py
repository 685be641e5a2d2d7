"""How the lead fields respond to the electrodes' places, the heart's pose and the conductivities.

The changes are found on a coarse mesh, and added to the model's own lead fields. Those of the pose
and the conductivities are finite differences. An electrode that has moved is written as a
combination of fixed ones around it, with the factors that would hold in free space. So no change
takes another solve of the conductor.
"""

from copy import copy
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from heartorso.case import Case
from heartorso.case.person.conductor import (
    ORGAN_SD,
    conductivity_unknowns,
    place_unknowns,
    pose_unknowns,
)
from heartorso.case.person.unknowns import Unknown, settings_of
from heartorso.forward.coarse import coarse_weights
from heartorso.geometry import CHEST_ELECTRODES, triple, unit
from heartorso.geometry.levelset import shape_gradient
from heartorso.pipeline.fast import FastLeads
from heartorso.pipeline.settings import discretisation_of
from heartorso.runtime.arrays import Array, Points

POSE_STEP_DEVIATIONS = 2.5
"""The pose's finite differences are this long, or the coarse mesh's own noise would show."""

SUPPORT_MM = 28.0
"""The distance from each electrode to the fixed ones around it."""

RIDGE, RIDGE_MM = 2e-3, 45.0
"""The penalty on a fixed electrode's factor, which grows with its distance in this unit."""

USUAL_GAINS = {"sigma_i_s_per_m": 0.9, "torso": -0.4, "lung": 0.05, "blood": -0.3}
"""The power of each conductivity to which the leads are proportional, in a usual chest."""

MAX_REACH = 6.0
"""A conductivity is followed for this many of its assumed standard deviations."""

MAX_SHIFT_MM, MAX_UNEVENNESS = 100.0, 0.02
"""The furthest that an electrode is followed, and by how much the factors on the values of one
conductivity may differ."""


class ConductorResponse:
    """The lead fields of a model's lattice, as a function of some unknowns of its conductor.

    A rough response takes no solve at all. Its only fixed electrodes are the model's own, and a
    conductivity only scales its leads.
    """

    def __init__(self, fast: FastLeads, is_rough: bool = False) -> None:
        setup = fast.setup
        assert setup.lead_fields and setup.lead_fields.system.electrodes
        electrodes = setup.lead_fields.system.electrodes
        self.fast, self.case, self.anatomy = fast, setup.case, setup.heart.ventricles.anatomy
        self.names, self.points = electrodes.names, electrodes.points_mm
        self.across, self.up = self._tangents(self.points)
        tangents = zip(self.names, np.stack([self.across, self.up], axis=1), strict=True)
        self.places = place_unknowns(self.case, dict(tangents))
        self.others = conductivity_unknowns(self.case)
        self.fine = fast.forward.weights

        if is_rough:
            self.support, self.of_support = self.points, np.pad(self.fine, ((0, 0), (1, 0)))
            self.gains = np.array([USUAL_GAINS[u.key.rpartition(".")[2]] for u in self.others])
            self.of_others = np.zeros((1, 1, len(self.others)), np.float32)
        else:
            self.support = self._support()
            self.of_support = self._coarse_weights(self.case, self.support)
            self.gains, self.of_others = self._slopes_by(self.others)
        self.heart_mm = fast.forward.points[:: len(self.fine) // 400 + 1]
        self.kernels = self._kernels(self.support)
        self.inverses = np.array([self._inverse(k) for k in range(len(self.names))])

    @property
    def unknowns(self) -> list[Unknown]:
        """The unknowns of the electrodes' places, and then the others."""
        return self.places + self.others

    @cached_property
    def posed(self) -> Self:
        """The response to the heart's pose as well, which fits need. It takes six more solves."""
        posed, pose = copy(self), pose_unknowns(self.case)
        gains, slopes = self._slopes_by(pose)
        posed.others, posed.gains = pose + self.others, np.r_[gains, self.gains]
        posed.of_others = np.concatenate([slopes, self.of_others], axis=2)
        return posed

    def weights(self, changes: Array) -> Array:
        """Return the weights for some changes, with shape (nodes, electrodes)."""
        of_places, of_others = np.split(changes, [len(self.places)])
        return self._weights(self._factors(of_places), of_others)

    def weights_of(self, case: Case) -> Array | None:
        """Return the weights for a case's electrodes and conductivities, if they are in reach."""
        ours, theirs = (each.output.electrode_shift_mm or {} for each in (self.case, case))
        shifts_mm, found = np.zeros((len(self.names), 3)), np.zeros(len(self.others))
        for name in sorted({*ours, *theirs}):
            if name not in ("chest", *self.names):
                return None
            shift_mm = triple(theirs.get(name, ())) - triple(ours.get(name, ()))
            shifts_mm[self._moved_by(name)] += shift_mm
        for k, unknown in enumerate(self.others):
            if unknown.is_factor:
                value: Any = reduce(getattr, unknown.key.split("."), case)
                if np.shape(value) != np.shape(unknown.centre):
                    return None
                ratios = np.divide(value, unknown.centre)
                found[k] = np.log(np.mean(ratios))
                if np.ptp(ratios) > MAX_UNEVENNESS or abs(found[k]) > MAX_REACH * unknown.sd:
                    return None
        own, other = (dict(each.torso.sigma_s_per_m) for each in (self.case, case))
        is_covered = all(own[organ] == other[organ] for organ in own.keys() - ORGAN_SD)
        if not is_covered or np.abs(shifts_mm).max() > MAX_SHIFT_MM:
            return None
        return self._weights(self._shifted(shifts_mm), found)

    def _weights(self, factors: Array, of_others: Array) -> Array:
        moved, shaped = self.of_support @ factors, self.of_others @ of_others.astype(np.float32)
        return np.float32(np.exp(self.gains @ of_others)) * (self.fine + moved + shaped)

    def slopes(self, changes: Array) -> Array:
        """Return the derivatives of the weights, with shape (nodes, unknowns, electrodes)."""
        of_places, of_others = np.split(changes, [len(self.places)])
        gain, base = np.exp(self.gains @ of_others), self._factors(of_places)
        steps = [self._factors(of_places + step) - base for step in np.eye(len(of_places))]
        moved = self.of_support @ (gain * np.hstack(steps)).astype(np.float32)
        shaped = gain * self.of_others + self.weights(changes)[..., None] * self.gains
        parts = moved.reshape(len(moved), len(steps), -1), shaped.swapaxes(1, 2)
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _tangents(self, points: Points) -> tuple[Array, Array]:
        normal = unit(shape_gradient(self.anatomy.levelsets["body"], points, 4.0))
        across = unit(np.cross([0, 0, 1.0], normal))
        return across, np.cross(normal, across)

    def _onto_skin(self, points: Points) -> Points:
        body = self.anatomy.levelsets["body"]
        for _ in range(2):
            points = points - body(points)[:, None] * unit(shape_gradient(body, points, 2.0))
        return points

    def _support(self) -> Points:
        """List the electrodes themselves, and then points around them that are not too close."""
        kept = list(self.points)
        ways = self.up, -self.up, self.across, -self.across
        for point in self._onto_skin(np.vstack([self.points + SUPPORT_MM * way for way in ways])):
            if cdist(kept, point[None]).min() > 0.6 * SUPPORT_MM:
                kept.append(point)
        return np.array(kept)

    def _coarse_weights(self, case: Case, points: Points) -> Array:
        forward, settings = self.fast.forward, discretisation_of(case, True)
        return coarse_weights(forward.heart, case.tissue, settings, forward.lattice, points)

    def _slopes_by(self, unknowns: list[Unknown]) -> tuple[Array, Array]:
        """Split the response to each unknown into a gain, and what is left of the change."""
        own = self.of_support[:, 1 : len(self.names)]
        moments = np.c_[np.ones(len(own)), self.fast.forward.points].T
        gains, rests = [], []
        for unknown in unknowns:
            step = unknown.sd * (1 if unknown.is_factor else POSE_STEP_DEVIATIONS)
            case = self.case.updated(settings_of([unknown], np.array([step])))
            changed = self._coarse_weights(case, self.points)[:, 1:]
            gain = np.linalg.norm(moments @ changed) / np.linalg.norm(moments @ own)
            gains.append(np.log(gain) / step)
            rests.append((changed / gain - own) / step)
        return np.array(gains), np.stack(rests, axis=2, dtype=np.float32)

    def _kernels(self, points: Points) -> Array:
        kernels = 1 / cdist(self.heart_mm, points)
        return kernels - kernels.mean(axis=0)

    def _inverse(self, number: int) -> Array:
        """Return the matrix from a change in an electrode's kernel to the factors that give it."""
        kernels = self.kernels - self.kernels[:, [number]]
        away = np.linalg.norm(self.support - self.support[number], axis=1) / RIDGE_MM
        ridge = RIDGE * np.sum(self.kernels[:, number] ** 2) * (0.1 + away**2)
        inverse = np.linalg.solve(kernels.T @ kernels + np.diag(ridge), kernels.T)
        inverse[number] = -inverse.sum(axis=0)
        return inverse

    def _factors(self, changes: Array) -> Array:
        """Return the change of each lead field as factors on those of the support."""
        shifts_mm = np.zeros((len(self.names), 3))
        for unknown, x in zip(self.places, changes, strict=True):
            moved = self._moved_by(unknown.key.rpartition(".")[2])
            shifts_mm[moved] += x * np.array(unknown.direction)
        return self._shifted(shifts_mm)

    def _moved_by(self, name: str) -> list[bool]:
        return [own == name or (name == "chest" and own in CHEST_ELECTRODES) for own in self.names]

    def _shifted(self, shifts_mm: Array) -> Array:
        points = self._onto_skin(self.points + shifts_mm) if shifts_mm.any() else self.points
        change = self._kernels(points)
        factors = np.einsum("esh,he->se", self.inverses, change - self.kernels[:, : len(points)])
        return (factors[:, 1:] - factors[:, :1]).astype(np.float32)

"""Pace mapping: the sites from which a beat may begin, and how well each explains a QRS complex."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from heartorso.case import Case, Stimulus
from heartorso.case.tables.places import SITE_RADIUS_MM
from heartorso.errors import InputError
from heartorso.forward.lattice import SPACING_MM
from heartorso.geometry import unit
from heartorso.geometry.levelset import shape_gradient
from heartorso.pipeline.fast import FastLeads
from heartorso.runtime.arrays import Array, Points
from heartorso.workflows.fitting.observation import MAX_SHIFT_MS, Observation
from heartorso.workflows.fitting.posterior import SHIFT_SD_MS
from heartorso.workflows.fitting.prediction import Prediction

DEPTH_MM = 0.5
"""A site lies at least this far below the surface of the wall."""

CLOCK_MS = np.arange(-1.0, 400)
"""The times at which a site's beat is kept, which are enough for the fastest stretch."""

STRETCH_SD, GAIN_SD = 0.15, 0.3
"""The spreads of the logarithms of a beat's duration and size, about those of the model's."""

STRETCHES = np.exp(np.linspace(-3 * STRETCH_SD, 3 * STRETCH_SD, 19))
SHIFTS_MS = np.arange(-MAX_SHIFT_MS, MAX_SHIFT_MS + 1, 2)

NO_PACE_MAP = (
    "A beat can be located only in a whole heart that is still, and whose cells all fire. Remove "
    "any [motion] and [[initial]] table."
)

QUICK_SITES = 100
QUICK_ROUNDS = (6, 24), (3, 12)
"""The sites of a quick search, and then each round's best sites and new ones around them."""


def paced_from(case: Case, point_mm: Sequence[float] | Array) -> Case:
    """Return a case whose only beat begins at a point, at time zero."""
    stimulus = Stimulus(centre_mm=np.round(point_mm, 2).tolist(), radius_mm=SITE_RADIUS_MM)
    activation = case.activation.without_beats()
    return case.model_copy(update={"activation": activation, "stimulus": (stimulus,)})


def best_origin(fast: FastLeads, case: Case, observation: Observation) -> Array:
    """Return the point in millimetres from which a paced beat best matches a QRS complex."""
    pace_map = PaceMap(fast, case, observation.qrs)
    pace_map.search(QUICK_SITES, QUICK_ROUNDS)
    return pace_map.sites[pace_map.paced[pace_map.costs.argmin()]]


class Match(NamedTuple):
    """How a simulated beat best matches an observation."""

    cost: float
    """-2 log p, but for a constant."""
    correlation: float
    stretch: float
    shift_ms: float


class PaceMap:
    """The beats from some sites of the wall, each matched with its best delay, stretch and gain.

    Attributes:
        weights: The fields of the observation's leads. By default they are the model's own.
        sites: All the points from which a beat may begin, about 3 mm apart.
        paced: The numbers of the sites that have been tried.
        matches: The match of each of those.
    """

    def __init__(
        self, fast: FastLeads, case: Case, observation: Observation, weights: Array | None = None
    ) -> None:
        self.fast, self.case, self.observation = fast, case, observation
        if weights is None:
            weights = fast.forward.weights @ Prediction(fast, case, (), observation.leads).to_leads
        self.weights, self.sites = weights, wall_sites(fast)
        self.paced, self.matches = np.empty(0, int), list[Match]()

    @property
    def costs(self) -> Array:
        """The cost of each site that has been tried."""
        return np.array([found.cost for found in self.matches])

    def search(self, count: int, rounds: Sequence[tuple[int, int]]) -> None:
        """Pace so many sites all over the wall, and then in each round more around the best."""
        self.pace(spread(self.sites, np.arange(len(self.sites)), self.paced, count))
        for best, more in rounds:
            nearest = KDTree(self.sites[self.paced]).query(self.sites)[1]
            around = np.flatnonzero(np.isin(nearest, self.costs.argsort()[:best]))
            self.pace(spread(self.sites, around, self.paced, more))

    def pace(self, numbers: Array) -> None:
        """Simulate the beats from some more sites, and match them."""
        for point in self.sites[numbers]:
            beat_mv = paced_leads(self.fast, paced_from(self.case, point), self.weights, CLOCK_MS)
            self.matches.append(match(beat_mv, self.observation))
        self.paced = np.r_[self.paced, numbers]


def paced_leads(fast: FastLeads, case: Case, weights: Array, times_ms: Array) -> Array:
    """Return the beat of a case from `paced_from` in millivolts, with shape (leads, times)."""
    if (solution := fast.solve(case)) is None:
        raise InputError(NO_PACE_MAP)
    return fast.potentials(solution, times_ms, weights)


def match(beat_mv: Array, observation: Observation) -> Match:
    """Find the best match of a beat that is given on `CLOCK_MS`."""
    times_ms, weights = observation.times_ms, observation.weights**2
    own_ms = (times_ms - SHIFTS_MS[:, None]) / STRETCHES[:, None, None]
    at = np.clip(own_ms - CLOCK_MS[0] + 0.5, 0, len(CLOCK_MS) - 1).astype(int)
    products = (beat_mv.T @ observation.values_mv)[at, np.arange(len(times_ms))] @ weights
    simulated = np.sum(beat_mv**2, axis=0)[at] @ weights + 1e-9
    recorded = np.sum(observation.values_mv**2, axis=0) @ weights
    gain = np.clip(products / simulated, *np.exp([-3 * GAIN_SD, 3 * GAIN_SD]))
    costs = recorded - 2 * gain * products + gain**2 * simulated + (np.log(gain) / GAIN_SD) ** 2
    costs += (np.log(STRETCHES)[:, None] / STRETCH_SD) ** 2 + (SHIFTS_MS / SHIFT_SD_MS) ** 2
    best = np.unravel_index(costs.argmin(), costs.shape)
    correlation = products[best] / np.sqrt(simulated[best] * recorded)
    return Match(*map(float, (costs[best], correlation, STRETCHES[best[0]], SHIFTS_MS[best[1]])))


def wall_sites(fast: FastLeads) -> Points:
    """Return the lattice's nodes in the living wall, with those just beside it moved into it."""
    heart, points = fast.setup.heart, fast.forward.points
    wall = heart.ventricles.anatomy.myocardium
    points = points[wall(points) < SPACING_MM / 2]
    for _ in range(2):
        outside_mm = np.maximum(wall(points) + DEPTH_MM, 0)[:, None]
        points = points - outside_mm * unit(shape_gradient(wall, points, DEPTH_MM))
    return points[(wall(points) < 0) & ~heart.lesions.at(points).scar]


def spread(points: Points, among: Array, taken: Array, count: int) -> Array:
    """Choose up to so many of some points, each as far as can be from all that are taken."""
    free, chosen = points[among], list[int]()
    away_mm = KDTree(points[taken]).query(free)[0]
    while len(chosen) < count and away_mm.max(initial=0) > 0:
        chosen.append(int(away_mm.argmax()))
        away_mm = np.minimum(away_mm, np.linalg.norm(free - free[chosen[-1]], axis=1))
    return among[chosen]

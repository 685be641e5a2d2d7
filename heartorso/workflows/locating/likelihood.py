"""How likely each site of the wall is to be a beat's origin, whatever else is unknown.

The speeds, the electrodes' places, the heart's pose and the conductivities are fitted at a few
promising sites, the anchors. Around an anchor the leads are taken as linear in them, so that they
are integrated out of each other site's likelihood at the price of one simulated beat.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from heartorso.case import Case
from heartorso.case.person.physiology import speed_unknowns
from heartorso.case.person.unknowns import Unknown, settings_of
from heartorso.pipeline.conductor import ConductorResponse
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.context import Progress, silent
from heartorso.workflows.fitting.observation import MAX_SHIFT_MS
from heartorso.workflows.fitting.origins import PaceMap, paced_from, paced_leads, spread
from heartorso.workflows.fitting.posterior import Estimate, Posterior
from heartorso.workflows.fitting.prediction import Prediction

STAGE = "weighing the likeliest sites"

SEEDS, SEED_GAP_MM, SEED_COST_RATIO = 3, 14.0, 2.5
"""The first anchors are up to so many of the pace map's best sites. They lie this far apart, and
cost at most this many times as much as the very best."""

MAX_ANCHORS, ANCHOR_GAP_MM, PLAUSIBLE = 5, 7.0, 0.3
"""A site further than this from every anchor becomes one, if it is this likely beside the best."""

REACH_MM, NEIGHBOURS = 15.0, 26
"""So many sites within this distance of an anchor are scored, which puts them about 6 mm apart."""

CLOSE_MM, CLOSE_NEIGHBOURS = 7.0, 20
"""The same for the sites that are scored last, around the best."""

STEPS, DAMPING = 2, 3.0
"""The steps of the fit at an anchor, and their first damping. What is left is nearly linear."""

DELAYS_MS = np.arange(-18.0, 19, 3)
"""The beat from a site is tried at these delays from its anchor's, since time is not linear."""

FIBRE_SPEED_SD = 0.12
"""The spread of the speed along the fibres alone, as a fraction of it."""

INDEPENDENT_ERRORS = 10.0
"""The residual counts as this many independent errors, and not as one for each sample.

A model's error is smooth in time and shared between the leads. So a QRS complex holds about as
many as it has independent leads. `pipelines/studies/locating.py` tests the radius that follows.
"""

CONFIDENCE, MIN_RADIUS_MM = 0.9, 4.0
"""The share of the likelihood within the radius, which is never less than a stimulus's own."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """The other unknowns as fitted at one site, and the leads' linear response to them."""

    site: int
    estimate: Estimate
    case: Case
    weights: Array
    """The fitted lead fields, with shape (nodes, leads)."""
    jacobian: Array
    precision: Array

    @classmethod
    def fitted(cls, site: int, start: Estimate) -> Self:
        """Fit the unknowns of an estimate whose beat begins at a site."""
        posterior = Posterior(start)
        estimate = posterior.minimise(start, STEPS, DAMPING)
        prediction = estimate.prediction
        own, others = np.split(estimate.changes, [len(prediction.physiology)])
        case = prediction.case.updated(settings_of(prediction.physiology, own))
        assert prediction.response
        weights = prediction.response.weights(others) @ prediction.to_leads
        return cls(site, estimate, case, weights, estimate.jacobian(), posterior.precision)

    def cost(self, point_mm: Array) -> float:
        """Return the least -2 log p over all the other unknowns, for a beat from a point."""
        estimate, observation = self.estimate, self.estimate.observation
        at_ms = observation.times_ms - estimate.shift_ms - DELAYS_MS[:, None]
        times_ms, back = np.unique(at_ms, return_inverse=True)
        case = paced_from(self.case, point_mm)
        leads_mv = paced_leads(estimate.prediction.fast, case, self.weights, times_ms)
        errors = leads_mv[:, back.reshape(at_ms.shape)].swapaxes(0, 1) - observation.values_mv
        residuals = (errors * observation.weights).reshape(len(DELAYS_MS), -1)
        x = estimate.x + np.outer(DELAYS_MS, np.eye(len(estimate.x))[-1])
        gradients = residuals @ self.jacobian + x @ self.precision
        steps = np.linalg.solve(self.jacobian.T @ self.jacobian + self.precision, gradients.T).T
        costs = np.sum(residuals**2, axis=1) + np.sum(x @ self.precision * x - gradients * steps, 1)
        return float(costs.min())


class SiteLikelihood:
    """The search for a beat's origin that follows a pace map.

    Attributes:
        costs: The least cost that any anchor gives each site, which is infinite if none scored it.
    """

    def __init__(self, pace_map: PaceMap, response: ConductorResponse) -> None:
        self.pace_map, self.sites, self.response = pace_map, pace_map.sites, response
        self.unknowns = _speed_unknowns(pace_map.case)
        self.anchors = list[Anchor]()
        self.costs = np.full(len(self.sites), np.inf)

    def search(self, progress: Progress = silent) -> None:
        """Anchor the pace map's best sites, and then any likely one that is far from an anchor."""
        for place in self._seeds():
            progress(STAGE, len(self.anchors) / MAX_ANCHORS)
            site = self.pace_map.paced[place]
            self._anchor(site, self._first_guess(place))
        while len(self.anchors) < MAX_ANCHORS and (site := self._unexplored()) is not None:
            progress(STAGE, len(self.anchors) / MAX_ANCHORS)
            self._anchor(site, self.nearest_anchor(site).estimate.x)
        best = int(self.costs.argmin())
        self._score(self.nearest_anchor(best), best, CLOSE_MM, CLOSE_NEIGHBOURS)
        progress(STAGE, 1)

    def fit_at(self, site: int, x: Array) -> Anchor:
        """Fit the other unknowns for a beat from a site, starting from some values."""
        fast, observation = self.pace_map.fast, self.pace_map.observation
        case = paced_from(self.pace_map.case, self.sites[site])
        prediction = Prediction(fast, case, self.unknowns, observation.leads, self.response)
        return Anchor.fitted(site, Estimate(prediction, observation, x))

    def nearest_anchor(self, site: int) -> Anchor:
        """Return the anchor that lies nearest to a site."""
        return min(
            self.anchors, key=lambda a: np.linalg.norm(self.sites[a.site] - self.sites[site])
        )

    def _seeds(self) -> list[int]:
        """Choose the places in the pace map of its best sites that lie apart."""
        costs, points, seeds = self.pace_map.costs, self.sites[self.pace_map.paced], list[int]()
        for place in costs.argsort()[: np.sum(costs <= SEED_COST_RATIO * costs.min())]:
            if cdist(points[seeds], points[[place]]).min(initial=np.inf) > SEED_GAP_MM:
                seeds.append(place)
        return seeds[:SEEDS]

    def _first_guess(self, place: int) -> Array:
        """Start from the stretch and the delay with which a site of the pace map matched."""
        match = self.pace_map.matches[place]
        speeds = [-np.log(match.stretch) * unknown.is_factor for unknown in self.unknowns]
        speeds = np.clip(speeds, *np.transpose([unknown.bounds for unknown in self.unknowns]))
        shift_ms = np.clip(match.shift_ms, -MAX_SHIFT_MS, MAX_SHIFT_MS)
        return np.r_[speeds, np.zeros(len(self.response.unknowns)), shift_ms]

    def _unexplored(self) -> int | None:
        anchored = self.sites[[anchor.site for anchor in self.anchors]]
        is_far = cdist(self.sites, anchored).min(axis=1) > ANCHOR_GAP_MM
        likelihood = relative_likelihood(self.costs) * is_far
        return int(likelihood.argmax()) if likelihood.max() > PLAUSIBLE else None

    def _anchor(self, site: int, x: Array) -> None:
        self.anchors.append(anchor := self.fit_at(site, x))
        self.costs[site] = min(self.costs[site], anchor.cost(self.sites[site]))
        self._score(anchor, site, REACH_MM, NEIGHBOURS)

    def _score(self, anchor: Anchor, centre: int, reach_mm: float, count: int) -> None:
        near = np.flatnonzero(np.linalg.norm(self.sites - self.sites[centre], axis=1) < reach_mm)
        for site in spread(self.sites, near, np.flatnonzero(self.costs < np.inf), count):
            self.costs[site] = anchor.cost(self.sites[site])


def relative_likelihood(costs: Array) -> Array:
    """Turn costs into likelihoods beside the best, with the size of the errors integrated out.

    So a poor best match, which shows that the model's errors are large, spreads the likelihood.
    """
    return (costs / costs.min()) ** (-INDEPENDENT_ERRORS / 2)


def site_likelihoods(sites: Points, costs: Array) -> Array:
    """Share the likelihood among all sites, by interpolation between those that have a cost."""
    scored = np.flatnonzero(costs < np.inf)
    away_mm, nearest = KDTree(sites[scored]).query(sites, k=3)
    shares = (away_mm + 1e-3) ** -3
    filled = np.average(costs[scored][nearest], axis=1, weights=shares)
    likelihood = relative_likelihood(filled) * (away_mm[:, 0] < REACH_MM / 2)
    return likelihood / likelihood.sum()


def centre_and_radius(sites: Points, likelihood: Array) -> tuple[int, float]:
    """Return the site with the least expected miss, and the radius that holds `CONFIDENCE`."""
    likely = np.flatnonzero(likelihood > 1e-3 * likelihood.max())
    apart_mm, shares = cdist(sites[likely], sites[likely]), likelihood[likely]
    centre = (apart_mm @ shares).argmin()
    order = apart_mm[centre].argsort()
    last = order[shares[order].cumsum().searchsorted(CONFIDENCE * shares.sum())]
    return int(likely[centre]), max(float(apart_mm[centre, last]), MIN_RADIUS_MM)


def _speed_unknowns(case: Case) -> list[Unknown]:
    """List the unknowns of conduction, and the wall's anisotropy if its speeds are stated."""
    unknowns = speed_unknowns(case)
    if speeds := case.tissue.speed_m_per_s:
        along = (speeds[0], *[0.0] * (len(speeds) - 1))
        key = "tissue.speed_m_per_s"
        unknowns.insert(
            0, Unknown("Speed along the fibres", key, speeds, FIBRE_SPEED_SD, False, along)
        )
    return unknowns

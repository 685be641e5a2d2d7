"""Learn the distribution of healthy people from real normal beats, and write healthy.csv.

python pipelines/studies/population.py DATA [ROUNDS]

Each round draws people in the chests of `heart_shapes`, and describes their beats and the real ones
by the same features. A regression linearises the features in the unknowns, so that fitting a real
beat is one linear step. Steps of expectation maximisation (Dempster et al. 1977) then move the mean
and the covariance of the unknowns, until the features' are the real ones. The simulated features
already hold the differences between the chests, so physiology is not credited with those. What no
ECG shows keeps its assumed spread. The patients that `read_beats` keeps out are never read. It
takes five minutes.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

import numpy as np
from assumed_spread import assumed_covariance
from heart_shapes import KEPT_OUT, SCANS, case_of
from real_beats import (
    LEADS,
    ONSET,
    ZERO,
    aligned_normals,
    measurements,
    read_beats,
    sampled,
    soft_limits,
)
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import lsq_linear
from scipy.stats import norm

import heartorso
from heartorso.case.person import distribution
from heartorso.case.person.distribution import Distribution
from heartorso.case.person.draws import Centre, unknowns_of
from heartorso.case.person.unknowns import Unknown, settings_of, within_bounds

COARSE = {"tissue.model": "eikonal", "mesh.spacing_mm": 2, "output.skin": False}
BEAT = {"tissue.model": "bidomain", "activation.run_in_ms": 0, "time.duration_ms": 580}
"""The settings of the lead fields, and those of the beats, which have the default conductivities.
"""

WITHOUT_CHEST = "cta-crop"

PEOPLE, COMPONENTS, INNER_STEPS = 900, 14, 4
FLOOR, PRIOR_WEIGHT, OFFSET_COST = 0.1, 0.05, 0.012
"""The variance of a feature that the model need not explain, the share of the assumed covariance in
each step, and the cost of a mean that lies one assumed deviation from the default, beside that of
a feature whose mean is one deviation off."""

NOTCHING = 7
"""The column of the notching among the `measurements`."""

USUAL_SIZE_MV = 0.27
"""The size to which beats are scaled."""

SCATTERED = "activation.sites", "activation.apd_"
"""The families of unknowns whose scatter changes the mean beat too, as by notching its QRS."""

MAX_WIDENING, OFFSET_SHARE = 1.5, 0.57
"""No spread exceeds the assumed one by more than the first factor, and no mean goes further than
this share of the way to its unknown's bound. Either would stand in for whatever the model lacks."""

FIRST_SHARE = 0.6
"""The share of the scattered families' assumed variance with which the first round draws."""

CHEST_DOUBT = 0.3
"""The share of the variance between the chests that is put down to errors of their segmentation.
It does not count towards the real beats' variance."""

LATEST = 6
"""The rounds that the regression uses. The result is the mean of as many."""

HEADER = """\
# The spread of healthy people, learnt by pipelines/studies/population.py from normal beats of
# PTB-XL (Wagner et al. 2020), Chapman-Shaoxing (Zheng et al. 2020), LUDB (Kalyakulina et al. 2020)
# and the PhysioNet Challenge 2021 (Reyna et al. 2021).
# label;mean;sd;the row of the Cholesky factor of the correlations
"""


def as_beat(ecg: heartorso.Ecg) -> np.ndarray:
    """Lay a simulated beat out like the real ones, from the time at which its leads move fast."""
    times_ms = np.arange(-2.0 * ONSET, 700)
    leads = np.array([np.interp(times_ms, ecg.time_ms, ecg[name]) for name in LEADS])
    onset = soft_limits(leads[None, :, 2 * ONSET - ZERO :], ZERO + 230)[0][0] - ZERO
    beat = sampled(leads, ONSET + round(onset) + np.arange(800.0))
    return beat - beat[:, ONSET - 22 : ONSET - 6].mean(axis=1, keepdims=True)


def p_waves(beats: np.ndarray) -> np.ndarray:
    """Return the extremes of some leads before the QRS, and the P wave's start, length and axis."""
    waves = gaussian_filter1d(beats[..., 20 : ONSET - 8], 5)
    ramp = np.linspace(0, 1, waves.shape[2])
    waves -= (1 - ramp) * waves[..., :15].mean(2)[..., None] + ramp * waves[..., -5:].mean(2)[
        ..., None
    ]
    size = np.linalg.norm(waves, axis=1)
    within = size > 0.35 * size.max(axis=1, keepdims=True)
    one, two = (waves[:, :2] * within[:, None]).sum(axis=2).T
    timing = within.argmax(axis=1), within.sum(axis=1), np.arctan2(two - one, (one + two) / 3**0.5)
    return np.column_stack([waves[:, [0, 1, 2, 6]].max(axis=2), waves[:, 2].min(axis=1), *timing])


def notching(beats: np.ndarray) -> np.ndarray:
    """Return the leads' way within the QRS limits, as a multiple of that down and up their range.

    That of `measurements` also has the noise before the onset, which a simulated beat lacks.
    """
    qrs = gaussian_filter1d(beats[..., ONSET - ZERO : ONSET + 140], 2)
    on, off = (ends[:, None, None] for ends in soft_limits(beats[..., ONSET - ZERO :], ZERO + 140))
    times = np.arange(qrs.shape[2])
    within = np.where((on <= times) & (times < off), qrs, np.nan)
    extent = np.nanmax(within, axis=2) - np.nanmin(within, axis=2)
    return np.mean(np.nansum(np.abs(np.diff(within)), axis=2) / 2 / extent, axis=1)


class Features:
    """Measurements and principal components of beats, as normal scores among the real ones.

    The first is a beat's size. The others are of its shape, or they would all repeat the first.
    """

    def __init__(self, beats: np.ndarray, rr_ms: np.ndarray) -> None:
        shapes = self._shapes(beats, rr_ms)
        self.axes = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)[2][:COMPONENTS]
        self.scores = np.array([-2, -1.3, -0.65, 0, 0.65, 1.3, 2])
        self.knots = np.quantile(self._raw(beats, rr_ms), norm.cdf(self.scores), axis=0).T
        self.knots += np.ptp(self.knots, axis=1, keepdims=True) * 0.01 * self.scores

    def __call__(self, beats: np.ndarray, rr_ms: np.ndarray) -> np.ndarray:
        columns = []
        for values, knots in zip(self._raw(beats, rr_ms).T, self.knots, strict=True):
            beyond = (values - values.clip(knots[0], knots[-1])) * 4 / np.ptp(knots)
            columns.append(np.interp(values, knots, self.scores) + np.tanh(beyond / 2) * 2)
        # A T wave that outlasts the window has no end.
        return np.nan_to_num(np.transpose(columns), nan=4.0)

    def _raw(self, beats: np.ndarray, rr_ms: np.ndarray) -> np.ndarray:
        size_mv = np.sqrt(np.mean(beats[:, :, ONSET:] ** 2, axis=(1, 2)))
        scaled = USUAL_SIZE_MV * beats / size_mv[:, None, None]
        with np.errstate(all="ignore"):
            parts = np.log(size_mv), measurements(scaled[:, :, ONSET - ZERO :]), p_waves(beats)
        parts[1][:, NOTCHING] = notching(beats)
        return np.column_stack([*parts, rr_ms, self._shapes(beats, rr_ms) @ self.axes.T])

    @staticmethod
    def _shapes(beats: np.ndarray, rr_ms: np.ndarray) -> np.ndarray:
        shapes = aligned_normals(beats, rr_ms).reshape(len(beats), -1)
        return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def assumed(model: heartorso.Model) -> tuple[list[Unknown], np.ndarray]:
    """List the unknowns before any learning, and give their covariance."""
    with patch.object(distribution, "healthy", lambda: Distribution.from_text("")):
        unknowns = unknowns_of(Centre())
    return unknowns, assumed_covariance(unknowns, model.fast.solve(model.case).system)


def simulate(
    models: list[heartorso.Model], unknowns: list[Unknown], changes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the beat and the RR interval of each person. The chests get equal shares, in turn."""
    beats, rr_ms = [], []
    for model, own in zip(models, np.array_split(changes, len(models)), strict=True):
        for x in own:
            for _ in range(10):
                case = model.case.updated(BEAT | settings_of(unknowns, x))
                if ecg := model.nearby.ecg(case):
                    break
                x *= 0.9  # The person lies beyond what the fast model interpolates.
            beats.append(as_beat(ecg))
            rr_ms.append(case.activation.cycle_ms)
    return np.array(beats), np.array(rr_ms)


def slopes_of(rounds: list[tuple[np.ndarray, np.ndarray]], chests: int) -> np.ndarray:
    """Regress the features within each chest of each round, and drop what is only noise."""
    x, y = (
        np.vstack([p - p.mean(axis=0) for each in part for p in np.array_split(each, chests)])
        for part in zip(*rounds, strict=True)
    )
    inverse = np.linalg.inv(x.T @ x + 0.02 * np.diag((x**2).sum(axis=0)))
    slopes = inverse @ x.T @ y
    noise = np.diag(inverse) * np.sum((y - x @ slopes) ** 2) / (len(x) - len(inverse))
    return slopes.T * np.clip(1 - noise / np.sum(slopes**2, axis=1), 0, 1)


def _matrix_function(matrix: np.ndarray, function: Callable) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    return axes * function(values) @ axes.T


def new_covariance(
    now: np.ndarray, start: np.ndarray, slopes: np.ndarray, found: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Move the unknowns' covariance so that the features' goes from the found to the wanted one.

    A step follows the logarithm of their ratio, so too much spread counts as much as too little.
    """
    rest = _matrix_function(found - slopes @ now @ slopes.T, lambda v: np.maximum(v, FLOOR))
    for _ in range(INNER_STEPS):
        whiten = _matrix_function(rest + slopes @ now @ slopes.T, lambda v: v**-0.5)
        ratio = _matrix_function(whiten @ wanted @ whiten, lambda v: np.log(v).clip(-0.9, 0.9))
        gain = now @ slopes.T @ whiten
        now = (1 - PRIOR_WEIGHT) * (now + gain @ ratio @ gain.T) + PRIOR_WEIGHT * start
    return now


def new_mean(
    now: np.ndarray,
    start: np.ndarray,
    slopes: np.ndarray,
    gap: np.ndarray,
    metric: np.ndarray,
    bounds: tuple[np.ndarray, ...],
) -> np.ndarray:
    """Return the mean that best closes the gap between the features' means, at its cost.

    The gap counts feature by feature, and also in the metric of their covariance.
    """
    whiten = np.vstack([_matrix_function(metric, lambda v: (2 * v) ** -0.5), np.eye(len(gap))])
    cost = OFFSET_COST**0.5 * _matrix_function(start, lambda v: v**-0.5)
    wanted = np.r_[whiten @ (gap + slopes @ now), 0 * now]
    return (now + lsq_linear(np.vstack([whiten @ slopes, cost]), wanted, bounds, "bvls").x) / 2


def learn(models: list[heartorso.Model], data: Path, rounds: int) -> Distribution:
    beats, rr_ms = read_beats(data / "beats", "normal")
    features, random = Features(beats, rr_ms), np.random.default_rng(0)
    real, (unknowns, start), history = features(beats, rr_ms), assumed(models[0]), []
    is_scattered = np.array([unknown.key.startswith(SCATTERED) for unknown in unknowns])
    units, floor = np.sqrt(np.diag(start)), FLOOR * np.eye(real.shape[1])
    scale, labels = np.where(is_scattered, FIRST_SHARE**0.5, 1), tuple(u.label for u in unknowns)
    start = start * np.outer(scale, scale)
    bounds = tuple(OFFSET_SHARE * np.transpose([unknown.bounds for unknown in unknowns]))
    steps = [Distribution(labels, 0 * units, start)]
    for number in range(rounds):
        now = steps[-1]
        spread = [replace(u, sd=sd) for u, sd in zip(unknowns, now.spread, strict=True)]
        changes = within_bounds(spread, now.changes(random.normal(size=(PEOPLE, len(start)))))
        history.append((changes, drawn := features(*simulate(models, spread, changes))))
        gap, ratio = real.mean(axis=0) - drawn.mean(axis=0), drawn.std(axis=0) / real.std(axis=0)
        print(f"{number}: means {gap.std():.2f} off, spreads {ratio.min():.2f}-{ratio.max():.2f}")

        slopes = slopes_of(history[-LATEST:], len(models))
        chests = np.array([part.mean(axis=0) for part in np.array_split(drawn, len(models))])
        found = np.cov(drawn.T) - CHEST_DOUBT * np.cov(chests.T, ddof=0) + floor
        wanted = np.cov(real.T) + floor
        covariance = new_covariance(now.covariance, start, slopes, found, wanted)
        scale = np.minimum(MAX_WIDENING * units / np.sqrt(np.diag(covariance)), 1)
        mean = new_mean(now.mean, start, slopes, gap, (found + wanted) / 2, bounds)
        steps.append(Distribution(labels, mean, covariance * np.outer(scale, scale)))
    moments = zip(*((step.mean, step.covariance) for step in steps[-LATEST:]), strict=True)
    return Distribution(labels, *(np.mean(each, axis=0) for each in moments))


def main(data: Path, rounds: int = 12) -> None:
    names = [name for name in SCANS if name not in (*KEPT_OUT, WITHOUT_CHEST)]
    models = [heartorso.prepare(case_of(data, name).updated(COARSE)) for name in names]
    text = HEADER + learn(models, data, rounds).to_text()
    Path(str(files("heartorso.case.person")), "healthy.csv").write_text(text, "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))

"""Learn the distribution of healthy people from real normal beats, and write healthy.csv.

python pipelines/studies/population.py DATA [ROUNDS]

Each round draws people in the chests of `heart_shapes`, and describes their beats and the real ones
by the same features. A regression linearises the features in the unknowns. Steps of expectation
maximisation (Dempster et al. 1977) then move the covariance of the unknowns, and their skew, until
the features' covariance and mean are the real ones. The simulated features already hold the
differences between the chests, so physiology is not credited with those. What no ECG shows keeps
its assumed spread. The patients that `read_beats` keeps out are never read. It takes five minutes.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

import numpy as np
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
from scipy.spatial.distance import cdist
from scipy.stats import norm

import heartorso
from heartorso.case.person import distribution
from heartorso.case.person.distribution import Distribution
from heartorso.case.person.draws import Centre, unknowns_of
from heartorso.case.person.unknowns import Unknown, settings_of, within_bounds
from heartorso.forward.slopes import site_keys

COARSE = {"tissue.model": "eikonal", "mesh.spacing_mm": 2, "output.skin": False}
BEAT = {"tissue.model": "bidomain", "activation.run_in_ms": 0, "time.duration_ms": 580}
"""The settings of the lead fields, and those of the beats, which have the default conductivities.
"""

PEOPLE, COMPONENTS, INNER_STEPS = 840, 16, 4
FLOOR, PRIOR_WEIGHT, MAX_SKEW, SKEW_RIDGE = 0.15, 0.1, 0.8, 0.2
"""The variance of a feature that the model need not explain, the share of the assumed covariance in
each step, the greatest skew, and the cost of a mean that lies one deviation from the default."""

USUAL_SIZE_MV, SIZE_WEIGHT = 0.27, 4.0
"""The size to which beats are scaled, and how many other features the mean size counts for."""

SCATTERED = "activation.sites", "activation.apd_"
"""The families of unknowns whose scatter changes the mean beat too, as by notching its QRS."""

MAX_WIDENING = 1.5
"""No spread exceeds the assumed one by more than this factor, or it would stand in for whatever the
model lacks."""

SITE_RANGE_MM, OWN_SHARE, BRANCH_SHARE = 25.0, 0.2, 0.15
"""Sites are assumed to be early or late together over this distance, but for the shares of their
variance that belong to each site alone, and to its branch."""

FIRST_SHARE = 0.6
"""The share of the assumed variance with which the first round draws."""

HALF_NORMAL_MEAN = (2 / np.pi) ** 0.5

HEADER = """\
# The spread of healthy people, learnt by pipelines/studies/population.py from normal beats of
# PTB-XL (Wagner et al. 2020), Chapman-Shaoxing (Zheng et al. 2020), LUDB (Kalyakulina et al. 2020)
# and the PhysioNet Challenge 2021 (Reyna et al. 2021).
# label;sd;skew;the row of the Cholesky factor of the correlations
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
        return np.column_stack([*parts, rr_ms, self._shapes(beats, rr_ms) @ self.axes.T])

    @staticmethod
    def _shapes(beats: np.ndarray, rr_ms: np.ndarray) -> np.ndarray:
        shapes = aligned_normals(beats, rr_ms).reshape(len(beats), -1)
        return shapes / np.linalg.norm(shapes, axis=1, keepdims=True)


def assumed(model: heartorso.Model) -> tuple[list[Unknown], np.ndarray]:
    """List the unknowns before any learning, and give their covariance."""
    with patch.object(distribution, "healthy", lambda: Distribution.from_text("")):
        unknowns = unknowns_of(Centre())
    system = model.fast.solve(model.case).system
    tree, keys = system.tree, [unknown.key for unknown in unknowns]
    points, branch = tree.points[tree.site_vertices], tree.branch[tree.site_edges]
    near = np.exp(-cdist(points, points, "sqeuclidean") / (2 * SITE_RANGE_MM**2))
    rows, correlation = [keys.index(key) for key in site_keys(system)], np.eye(len(keys))
    correlation[np.ix_(rows, rows)] = (
        (1 - OWN_SHARE - BRANCH_SHARE) * near * (tree.site_is_right[:, None] == tree.site_is_right)
        + BRANCH_SHARE * (branch[:, None] == branch)
        + OWN_SHARE * np.eye(len(rows))
    )
    sd = np.array([unknown.sd for unknown in unknowns])
    return unknowns, correlation * np.outer(sd, sd)


def as_distribution(
    unknowns: list[Unknown], covariance: np.ndarray, skew: np.ndarray
) -> Distribution:
    sd, labels = np.sqrt(np.diag(covariance)), tuple(unknown.label for unknown in unknowns)
    return Distribution(labels, sd, skew, np.linalg.cholesky(covariance / np.outer(sd, sd)))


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


def new_means(
    now: Distribution, slopes: np.ndarray, gap: np.ndarray, metric: np.ndarray, scatter: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the skew, and the factors on each family's variance, that best close a gap of means.

    The last columns of `slopes` are those by the families' mean squares, which are `scatter`.
    """
    columns = slopes * np.r_[HALF_NORMAL_MEAN * now.sd, scatter]
    gap = gap + columns[:, : len(now.sd)] @ now.skew
    whiten = _matrix_function(metric, lambda v: v**-0.5)
    whiten = np.vstack([whiten, SIZE_WEIGHT**0.5 * np.eye(1, len(gap))])
    limits = np.array([(-MAX_SKEW, MAX_SKEW)] * len(now.sd) + [(-0.25, 0.1)] * len(scatter)).T
    rows = np.vstack([whiten @ columns, SKEW_RIDGE * np.eye(columns.shape[1])])
    best = lsq_linear(rows, np.r_[whiten @ gap, np.zeros(columns.shape[1])], tuple(limits)).x
    return 0.7 * best[: len(now.sd)] + 0.3 * now.skew, 1 + best[len(now.sd) :]


def learn(models: list[heartorso.Model], data: Path, rounds: int) -> Distribution:
    beats, rr_ms = read_beats(data / "beats", "normal")
    features, random = Features(beats, rr_ms), np.random.default_rng(0)
    real, (unknowns, start), history = features(beats, rr_ms), assumed(models[0]), []
    families = np.array([[u.key.startswith(name) for u in unknowns] for name in SCATTERED])
    units, floor = np.sqrt(np.diag(start)), FLOOR * np.eye(real.shape[1])
    start = FIRST_SHARE * start
    now = as_distribution(unknowns, start, np.zeros(len(start)))
    for number in range(rounds):
        spread = [replace(u, sd=sd) for u, sd in zip(unknowns, now.sd, strict=True)]
        changes = within_bounds(spread, now.changes(random.normal(size=(PEOPLE, len(start)))))
        drawn = features(*simulate(models, spread, changes))
        scatter = ((changes - changes.mean(axis=0)) / units) ** 2 @ families.T / families.sum(1)
        history.append((np.c_[changes, scatter], drawn))
        gap, ratio = real.mean(axis=0) - drawn.mean(axis=0), drawn.std(axis=0) / real.std(axis=0)
        print(f"{number}: means {gap.std():.2f} off, spreads {ratio.min():.2f}-{ratio.max():.2f}")

        slopes = slopes_of(history[-4:], len(models))
        found, wanted = (np.cov(rows.T) + floor for rows in (drawn, real))
        covariance = new_covariance(now.covariance, start, slopes[:, : len(start)], found, wanted)
        skew, factors = new_means(now, slopes, gap, (found + wanted) / 2, scatter.mean(axis=0))
        scale = np.sqrt(1 + (factors - 1) @ families)
        start = start * np.outer(scale, scale)
        scale = np.minimum(scale, MAX_WIDENING * units / np.sqrt(np.diag(covariance)))
        now = as_distribution(unknowns, covariance * np.outer(scale, scale), skew)
    return now


def main(data: Path, rounds: int = 4) -> None:
    names = [name for name in SCANS if name not in KEPT_OUT]
    models = [heartorso.prepare(case_of(data, name).updated(COARSE)) for name in names]
    text = HEADER + learn(models, data, rounds).to_text()
    Path(str(files("heartorso.case.person")), "healthy.csv").write_text(text, "utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))

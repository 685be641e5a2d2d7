"""Place the heart model in a scan, by a global search that starts from where hearts usually are."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc, truncnorm

from heartorso.arrays import Array
from heartorso.imaging import morphology
from heartorso.imaging.heart_model import LV_EQUATOR, HeartModel, heart_axes, long_axis
from heartorso.imaging.heart_probes import Evidence, Trials
from heartorso.imaging.organs import Tissues

PRIOR = {
    "left_mm": (42, 18),
    "back_mm": (-22, 18),
    "up_mm": (-25, 30),
    "forward_deg": (46, 13),
    "down_deg": (25, 12),
    "length_mm": (88, 10),
    "roll_deg": (6, 12),
    "radius_ratio": (0.39, 0.04),
    "wall_mm": (9.5, 2.0),
    "rv_ratio": (1.15, 0.14),
}
"""Mean and spread in adults. The first three lead from the lungs' middle to the left ventricle's.

The radius is a share of the length, and the right ventricle's width a share of the radius.
"""
MEAN, SPREAD = np.array(list(PRIOR.values()), float).T
AXIS_NUMBERS = 6
"""So many of them fix the long axis."""
REACH = 3.2
"""The search goes this many spreads from the mean."""
PRIOR_WEIGHT = 0.3
POPULATION, GENERATIONS = 64, 110


@dataclass(frozen=True, eq=False)
class Placement:
    model: HeartModel
    score: float
    """The evidence for it, less the surprise of its numbers."""
    evidence: dict[str, float]

    @property
    def match(self) -> float:
        """From 0 to 1: how much of the left ventricle's outline, or else its lining, is seen."""
        outline = 0.7 * self.evidence["lv_edge"] + 0.3 * self.evidence["apex"]
        return max(outline, self.evidence["endocardium"])


def place_heart(tissues: Tissues, axis_mm: tuple[Array, Array] | None = None) -> Placement:
    """The model that matches best. `axis_mm` fixes its apex and its mitral centre."""
    evidence, origin = Evidence(tissues), _middle_of_lungs(tissues)
    free = np.arange(len(PRIOR)) >= (0 if axis_mm is None else AXIS_NUMBERS)

    def numbers(deviations: Array) -> Array:
        values = np.tile(MEAN, (deviations.shape[1], 1))
        values[:, free] += SPREAD[free] * deviations.T
        if axis_mm is not None:
            values[:, :AXIS_NUMBERS] = _axis_numbers(*axis_mm, origin)
        return values

    def cost(deviations: Array) -> Array:
        surprise = 0.5 * (deviations**2).sum(axis=0)
        return PRIOR_WEIGHT * surprise - evidence.score(_trials(numbers(deviations), origin))

    random = np.random.default_rng(0)
    spread_out = qmc.LatinHypercube(int(free.sum()), seed=random).random(30 * POPULATION)
    scouts = truncnorm.ppf(spread_out, -REACH, REACH)
    best = differential_evolution(
        cost,
        [(-REACH, REACH)] * int(free.sum()),
        strategy="randtobest1bin",
        init=scouts[np.argsort(cost(scouts.T))[:POPULATION]],
        maxiter=GENERATIONS,
        recombination=0.9,
        tol=0,
        atol=0.02,
        seed=random,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    values = numbers(best.x[:, None])
    trial = _trials(values, origin)
    model = HeartModel(
        mitral_mm=trial.mitral_mm[0],
        apex_mm=trial.mitral_mm[0] + trial.length_mm.item() * trial.axes[0, 2],
        roll_deg=float(values[0, AXIS_NUMBERS]),
        radius_mm=trial.radius_mm.item(),
        wall_mm=trial.wall_mm.item(),
        rv_width_mm=trial.rv_width_mm.item(),
    )
    return Placement(
        model, -best.fun, {name: term.item() for name, term in evidence.terms(trial).items()}
    )


def _middle_of_lungs(tissues: Tissues) -> Array:
    """The middle of their box across the chest, and their centre of volume along it."""
    grid, lungs = tissues.image.grid, tissues.lungs
    x, y, _ = morphology.extent(grid, lungs).mean(axis=0)
    return np.array([x, y, np.average(grid.axes[2], weights=lungs.sum(axis=(0, 1)))])


def _trials(values: Array, origin: Array) -> Trials:
    """One trial for each row of numbers, which are in the order of `PRIOR`."""
    forward, down, length, roll, radius_ratio, wall, rv_ratio = values[:, 3:].T
    axis, radius = long_axis(forward, down), radius_ratio * length
    mitral = origin + values[:, :3] - LV_EQUATOR * length[:, None] * axis
    sizes = (size[:, None] for size in (length, radius, wall, rv_ratio * radius))
    return Trials(mitral, heart_axes(axis, roll), *sizes)


def _axis_numbers(apex: Array, mitral: Array, origin: Array) -> Array:
    x, y, z = axis = apex - mitral
    forward, down = np.degrees([np.arctan2(-y, x), np.arctan2(-z, np.hypot(x, y))])
    return np.array([*(mitral + LV_EQUATOR * axis - origin), forward, down, np.linalg.norm(axis)])

"""The evidence in a scan for each of the template's boundaries, read along its normal.

Every position on a point's ray gets a likelihood from the step in intensity there. The point is
pulled to the mean of them all, and not to the best, so the pull varies smoothly with the scan.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from heartorso.geometry import Field, Grid
from heartorso.geometry.voxels import morphology
from heartorso.geometry.voxels.gaussian import blurred
from heartorso.imaging.segmentation.heart.boundaries import POOLS, Boundaries
from heartorso.imaging.segmentation.heart.surroundings import BLOOD_HU, PURE_FAT_HU, Surroundings
from heartorso.runtime.arrays import Array, Points

SPACING_MM, BLUR_MM = 1.25, 0.8
BRIGHTEST_HU = 800.0
"""Undiluted contrast and metal are clipped to this, so that they do not blur over a wall."""
VISIBLE_HU = 30.0
"""Blood that is brighter than the wall by less than this cannot be told from it."""
MIXING_QUANTILE = 0.2
"""Bright and dark blood meet in the right atrium, so its level is this quantile, not the median."""
WINDOWS = {"lv": (0.0, 0.6), "rv": (0.0, 0.6), "septum": (0.0, 0.8), "epicardium": (0.3, 0.9)}
"""The ventricles' windows from muscle, at 0, to blood, at 1. A low ceiling takes in trabeculae."""
SMOOTH_WALLED_WINDOW = (0.1, 0.9)
WALL_MM = {"rv": 3.0, "la": 1.5, "ra": 1.5, "aorta": 2.0, "pulmonary_trunk": 1.5, "venae_cavae": 1}
"""The compact wall between each pool and the fat or lung around it."""
RAY_STEP_MM = 0.75
DEEP_MM, SHALLOW_MM = 2.5, 1.0
"""The depths over which the two sides of an edge are averaged: in bulk, and across a thin wall."""
SHARPNESS = 7.0
"""The log likelihood of a full step, relative to that of no step."""
MISFIT = 0.4
"""The penalty on the wrong tissue just inside a surface, relative to the reward for a full step."""
RETREAT = 1.0
"""How many reaches a chamber's surface is pulled inwards where it has strayed into fat or lung."""


@dataclass(frozen=True, eq=False)
class Appearance:
    """Views of a scan around the heart, on one grid."""

    hu: Field
    soft: Field
    """The local volume fraction of muscle and blood."""
    seen: Field
    """The local volume fraction that lies in the body and in the field of view."""

    @classmethod
    def of(cls, scan: Field, surroundings: Surroundings, bounds: Array) -> "Appearance":
        """Resample and smooth the part of a scan in a box, on a lattice tied to the lungs."""
        masks = surroundings.masks
        grid = Grid.through(surroundings.lungs_centre_mm, bounds, SPACING_MM)
        hu = surroundings.cleared(morphology.resampled(scan, grid)).values
        # Lung is raised to fat, so that an edge lies in the same place against either.
        hu = hu.clip(PURE_FAT_HU, BRIGHTEST_HU)
        soft = (np.minimum(hu, BLOOD_HU) - PURE_FAT_HU) / (BLOOD_HU - PURE_FAT_HU)
        body = masks.image.grid
        soft *= 1 - Field(body, masks.bone).on(grid)
        padded = Grid(body.position(np.full(3, -1)), body.spacing_mm, tuple(np.add(body.shape, 2)))
        seen = Field(padded, blurred(padded, np.pad(masks.body, 1), 2.0))
        smooth_hu, smooth_soft = (Field(grid, blurred(grid, view, BLUR_MM)) for view in (hu, soft))
        return cls(smooth_hu, smooth_soft, seen)

    def levels(self, cores: Mapping[str, Points]) -> dict[str, float]:
        """Return the typical intensity at each set of points."""
        return {
            name: float(np.quantile(self.hu(points), MIXING_QUANTILE if name == "ra" else 0.5))
            for name, points in cores.items()
        }


def visibility(contrast_hu: Array | float) -> Array:
    """Return how well blood shows against the wall, from 0 to 1; a half at `VISIBLE_HU`."""
    return np.clip(1.5 * np.asarray(contrast_hu) / VISIBLE_HU - 1, 0, 1)


@dataclass(frozen=True, eq=False)
class Pull:
    """The log likelihood of each point's position along its normal, with its derivatives."""

    log_likelihood: Array
    """It is 0 where no edge shows, and negative where a point lies in the wrong tissue."""
    force: Array
    """The slope, in 1/mm."""
    stiffness: Array
    """A bound on the curvature, in 1/mm²."""


def pull(
    view: Appearance,
    levels: Mapping[str, float],
    kinds: Boundaries,
    points: Points,
    normals: Array,
    reach_mm: float,
    weight: float,
) -> Pull:
    """Weigh each point's position, given that its edge lies a Gaussian `reach_mm` away.

    `weight` is that of one point's evidence. It is under 1, since neighbours err together.
    """
    shifts, ray = _ray(3 * reach_mm), _ray(3 * reach_mm + 3 * DEEP_MM)
    rays = points[:, None] + ray[:, None] * normals[:, None]
    steps = _steps(view, levels, kinds, rays, ray, shifts)
    astray = kinds.on("rv", "la", "ra") * (1 - view.soft(points - DEEP_MM * normals))
    prior = np.exp(-0.5 * (shifts / reach_mm) ** 2)
    posterior = np.exp(SHARPNESS * steps) * (prior / prior.sum())
    evidence = posterior.sum(axis=1)
    mean = posterior @ shifts / evidence - RETREAT * reach_mm * astray**2
    held = np.maximum(1 - 1 / evidence, np.abs(mean) / reach_mm).clip(0, 1)
    share = weight * (2 * view.seen(points + 2 * DEEP_MM * normals) - 1).clip(0)
    return Pull(share * np.log(evidence), share * mean / reach_mm**2, share * held / reach_mm**2)


def _ray(half_length_mm: float) -> Array:
    count = round(half_length_mm / RAY_STEP_MM)
    return RAY_STEP_MM * np.arange(-count, count + 1)


def _steps(
    view: Appearance,
    levels: Mapping[str, float],
    kinds: Boundaries,
    rays: Array,
    ray: Array,
    shifts: Array,
) -> Array:
    """Score each shift of each point up to 1, by the steps out of blood and out of tissue."""

    def read(image: Field, at: Array) -> Array:
        return image(at.reshape(-1, 3)).reshape(at.shape[:2]).astype(np.float32)

    def side(depth_mm: float) -> Array:
        """Return the weights that average a ray on one side of each shift: inside, if negative."""
        x = ((ray[:, None] - shifts) / depth_mm).clip(0)
        weights = np.sqrt(x) * np.exp(-(x**2) / 2)
        return (weights / weights.sum(axis=0)).astype(np.float32)

    inner, outer, wall = side(-DEEP_MM), side(DEEP_MM), side(SHALLOW_MM)
    floor, span, visible, wall_mm = _expectations(levels, kinds)
    blood = ((read(view.hu, rays) - floor) / span).clip(0, 1)
    out_of_blood = blood @ inner - np.where(kinds.thin[:, None], blood @ wall, blood @ outer)
    outward = (rays[:, 1:2] - rays[:, :1]) / RAY_STEP_MM
    soft = read(view.soft, rays + wall_mm[..., None] * outward)
    # The left ventricle's wall ends in fat, or in the blood of an atrium or a vein.
    rim, muscular = kinds.on("rim"), kinds.on("rim", "epicardium")[:, None]
    fitting = np.where(muscular, soft * (1 - visible * blood), soft + visible * (blood - soft))
    soft[rim] = fitting[rim]
    out_of_tissue = soft @ inner - soft @ (outer + wall) / 2
    by_blood = visible * ~muscular
    by_tissue = (kinds.exposed | rim)[:, None] * (1 - 0.7 * by_blood)
    steps = by_blood * out_of_blood.clip(0) + by_tissue * out_of_tissue.clip(0)
    return steps / np.maximum(by_blood + by_tissue / 2, 1) - MISFIT * (1 - fitting @ inner)


def _expectations(levels: Mapping[str, float], kinds: Boundaries) -> Array:
    """Return columns of each point's window, its pool's visibility, and its wall's thickness."""
    columns, muscle = np.zeros((4, len(kinds.points), 1), np.float32), levels["muscle"]
    pools = {name: name for name in POOLS} | {"septum": "rv", "epicardium": "lv", "rim": "la"}
    for surface, pool in pools.items():
        contrast, (low, high) = levels[pool] - muscle, WINDOWS.get(surface, SMOOTH_WALLED_WINDOW)
        # After a flush of saline, the right ventricle is darker than the septum.
        sign = -1 if surface == "septum" and contrast < 0 else 1
        scale = sign * max(sign * contrast, VISIBLE_HU)
        row = muscle + low * scale, (high - low) * scale, visibility(sign * contrast)
        columns[:, kinds.surface == surface, 0] = np.array([*row, WALL_MM.get(surface, 0)])[:, None]
    return columns

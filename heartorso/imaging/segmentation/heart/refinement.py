"""Refinement of the registered template by Chan-Vese, in the template's own frame.

The scan is pulled back through the warp, onto a grid that is thus tied to the heart. There
Chan-Vese splits each ventricle into blood and muscle, and each surface moves onto its edges.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from heartorso.geometry import Field, Grid, bounds_of, padded, signed_distance
from heartorso.geometry.voxels import morphology
from heartorso.imaging.segmentation import shapes
from heartorso.imaging.segmentation.chan_vese import chan_vese
from heartorso.imaging.segmentation.heart import template
from heartorso.imaging.segmentation.heart.boundaries import boundaries, mean_chambers
from heartorso.imaging.segmentation.heart.chambers import RV_WALL_MM, Chambers, clear_of_valves
from heartorso.imaging.segmentation.heart.edges import (
    VISIBLE_HU,
    WINDOWS,
    Appearance,
    pull,
    visibility,
)
from heartorso.imaging.segmentation.heart.model import HeartModel
from heartorso.imaging.segmentation.heart.registration import (
    AXIS,
    Registration,
    register,
    starts_from,
)
from heartorso.imaging.segmentation.heart.surroundings import Surroundings
from heartorso.imaging.segmentation.heart.warp import Modes, Warp
from heartorso.runtime.arrays import Array
from heartorso.runtime.threads import parallel_map

SPACING_MM = 1.5
SEARCH_MM = 25.0
"""How far beyond the largest start the scan is read."""
MARGIN_MM = 18.0
"""The room around the template's boundary points, for the walls and the veins' stumps."""
PAPILLARY_MM = 7.5
"""Closing a cavity with a ball of this radius takes in its papillary muscles."""
MIN_WALL_MM = 4.0
"""The thinnest wall. A real apex is thinner, but a front needs a few elements across the wall."""
OFFSET_KERNEL, OFFSET_MODES = ((1.2, 30.0), (1.5, 11.0)), 200
"""How a surface departs from the warped template."""
EDGE_WEIGHT = 0.3
RIVAL_SHARE = 0.97
"""Another fit with this share of the best one's score is about as good."""
REACHES_MM = (3.0, 3.0, 2.0, 2.0, 1.5, 1.5, 1.5, 1.5)
"""The reach of each step of a surface towards its edges."""


@dataclass(frozen=True, eq=False)
class Refinement:
    """The heart that was found, and the contrast that it was found at."""

    chambers: Chambers
    model: HeartModel
    """The placed model, moved onto the registered template's long axis."""
    contrast_hu: dict[str, float]
    """The intensity of each pool of blood, less that of the left ventricle's wall."""
    rival_mm: float
    """How far away the mitral centre lies in any other fit that is about as good, or else 0."""

    @property
    def unseen(self) -> list[str]:
        """The chambers whose blood could not be told from the wall, so that they are estimated."""
        return [name for name in ("lv", "rv", "la", "ra") if self.contrast_hu[name] < VISIBLE_HU]

    @property
    def estimated_parts(self) -> list[str]:
        """The level sets that owe their shape to the template, in whole or in part.

        No clinical scan resolves the thin walls, so their thickness is always the template's.
        """
        walls = ["lv_wall", "base", "vessels"] if "lv" in self.unseen else []
        return [*(f"{name}_blood" for name in self.unseen), *walls, "rv_wall", "atrial_wall"]


def refine_heart(
    scan: Field, model: HeartModel, surroundings: Surroundings, fixed_axis: bool = False
) -> Refinement:
    """Deform the template from a placed model onto the edges in the scan."""
    starts = [model] if fixed_axis else starts_from(model)
    bounds = template.placed_bounds(max(starts, key=lambda start: start.length_mm))
    view = Appearance.of(scan, surroundings, padded(bounds, SEARCH_MM))
    fit, *rivals = register(view, starts, surroundings.scale, fixed_axis)
    levels = fit.levels(view)
    local = _onto_edges(_pulled_back(view, fit.warp), levels, fit)
    heart = _pushed_forward(local, fit.warp, float(visibility(levels["lv"] - levels["muscle"])))
    heart = _with_least_wall(_within_guide(heart, surroundings))
    contrast_hu = {name: hu - levels["muscle"] for name, hu in levels.items()}
    close = [other for other in rivals if other.log_posterior > RIVAL_SHARE * fit.log_posterior]
    apart = [np.linalg.norm(other.warp(AXIS)[0] - fit.warp(AXIS)[0]) for other in close]
    mitral, apex = fit.warp(AXIS)
    model = replace(model, mitral_mm=mitral, apex_mm=apex)
    return Refinement(heart, model, contrast_hu, float(max(apart, default=0)))


def _pulled_back(view: Appearance, warp: Warp) -> Appearance:
    """Resample a scan into the template's frame."""
    grid = Grid.covering(template.BOUNDS_MM, SPACING_MM)
    nodes = warp.of_nodes(grid)
    views = (view.hu, view.soft, view.seen)
    return Appearance(*(Field(grid, v(nodes).reshape(grid.shape).astype("f4")) for v in views))


def _onto_edges(view: Appearance, levels: Mapping[str, float], fit: Registration) -> Chambers:
    """Move the epicardium, then the left blood, then the right blood, each onto its edges."""
    heart, kinds = mean_chambers(), boundaries()
    grid, thinning = heart.grid, fit.thinning(heart.grid)

    def offset(surfaces: tuple[str, ...], start: Array) -> Array:
        """Return how far some surfaces lie outside the template's, from a first guess."""
        chosen = kinds[kinds.on(*surfaces)]
        outward = np.where(chosen.on("septum"), -1, 1)
        modes = Modes.over(chosen.points, OFFSET_KERNEL, OFFSET_MODES)
        rows, first = outward[:, None] * modes.at(chosen.points), Field(grid, start)(chosen.points)
        coefficients = np.zeros(rows.shape[1])
        for reach_mm in REACHES_MM:
            points = chosen.points + (first + rows @ coefficients)[:, None] * chosen.normals
            edges = pull(view, levels, chosen, points, chosen.normals, reach_mm, EDGE_WEIGHT)
            hessian = (edges.stiffness * rows.T) @ rows + np.eye(len(coefficients))
            coefficients += np.linalg.solve(hessian, edges.force @ rows - coefficients)
        return modes.on(grid, coefficients)

    none = np.zeros_like(thinning)
    _take_in_trabeculae(view.hu, levels, "rv", np.maximum(heart.rv - 4, -heart.lv_outer - 3))
    outer = offset(("epicardium", "septum"), none)
    lv_outer = heart.lv_outer - outer
    _take_in_trabeculae(view.hu, levels, "lv", lv_outer + 2.5)
    # An endocardium that does not show keeps its depth under the epicardium.
    thinning += (
        (1 - visibility(levels["lv"] - levels["muscle"])) * outer * clear_of_valves(heart.base)
    )
    left, right = parallel_map(
        [
            partial(offset, ("lv", "la", "aorta"), thinning),
            partial(offset, ("rv", "ra", "pulmonary_trunk", "venae_cavae"), none),
        ]
    )
    moved = {name: getattr(heart, name) - left for name in ("la", "aorta")}
    moved |= {n: getattr(heart, n) - right for n in ("rv", "ra", "pulmonary_trunk", "venae_cavae")}
    return replace(heart, lv_outer=lv_outer, lv=heart.lv - thinning - left, **moved)


def _take_in_trabeculae(hu: Field, levels: Mapping[str, float], pool: str, region: Array) -> None:
    """Brighten, in place, the trabeculae and papillary muscles of the ventricle within a region."""
    muscle, contrast = levels["muscle"], levels[pool] - levels["muscle"]
    if not visibility(contrast):
        return
    heart = mean_chambers()
    region = np.maximum(region, heart.base + 3)
    grid, part = morphology.window(hu.grid, morphology.extent(heart.grid, region < 0, PAPILLARY_MM))
    inside, (low, high) = Field(heart.grid, region).on(grid), WINDOWS[pool]
    window = muscle + contrast * np.array([low, high])
    split = chan_vese(Field(grid, hu.values[part].clip(*window)), inside < 0, smoothing_mm=1.0)
    blood = (0.5 - split.boundary.values / 2).clip(0, 1) * (-inside / SPACING_MM).clip(0, 1)
    filled = window[0] + np.ptp(window) * _closed(blood, round(PAPILLARY_MM / SPACING_MM))
    hu.values[part] = np.where(inside < 0, np.maximum(hu.values[part], filled), hu.values[part])


def _closed(grey: Array, radius: int) -> Array:
    """Close a grey image with a polyhedron near a ball, whose radius is in voxels."""
    cube, cross = np.ones((3, 3, 3), bool), ndimage.generate_binary_structure(3, 1)
    elements = [cube if step % 3 == 1 else cross for step in range(radius)]
    for extreme in (ndimage.maximum_filter, ndimage.minimum_filter):
        for element in elements:
            grey = extreme(grey, footprint=element)
    return grey


def _pushed_forward(local: Chambers, warp: Warp, lv_seen: float) -> Chambers:
    """Carry a heart from the template's frame onto a grid in the patient's, which moves with it."""
    bounds = padded(bounds_of(warp(boundaries().points)), MARGIN_MM)
    grid = Grid.through(warp.origin_mm, bounds, local.grid.spacing_mm[0])
    nodes = warp.inverse(grid, local.grid.bounds)
    solids = {
        name: Field(local.grid, solid)(nodes).reshape(grid.shape).astype(np.float32)
        for name, solid in local.solids.items()
    }
    # The warp stretches distances, and walls of a set thickness are measured from these solids.
    names = "lv_outer", "rv", "la", "ra"
    distances = parallel_map([partial(signed_distance, Field(grid, solids[n])) for n in names])
    true = {name: distance.values for name, distance in zip(names, distances, strict=True)}
    unseen = (1 - lv_seen) * clear_of_valves(solids["base"])
    solids["lv"] += unseen * (true["lv_outer"] - solids["lv_outer"])
    return Chambers(grid, **solids | true)


def _within_guide(heart: Chambers, surroundings: Surroundings) -> Chambers:
    """Keep the ventricles' epicardium within the user's outline of the heart, if there is one."""
    rv = surroundings.bounded(heart.grid, heart.rv - RV_WALL_MM) + RV_WALL_MM
    return replace(heart, lv_outer=surroundings.bounded(heart.grid, heart.lv_outer), rv=rv)


def _with_least_wall(heart: Chambers) -> Chambers:
    """Thicken the left wall to `MIN_WALL_MM`: inwards, but outwards beside the valves."""
    lack = shapes.intersection(heart.lv, heart.lv_outer + MIN_WALL_MM, 2.0) - heart.lv
    inwards = lack * clear_of_valves(heart.base)
    return replace(heart, lv=heart.lv + inwards, lv_outer=heart.lv_outer + inwards - lack)

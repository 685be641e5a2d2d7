"""Refine the placed model by iterative Chan-Vese in a band around it.

The first split parts soft tissue from fat and lung. The soft tissue is split again, once in each
ventricle, into blood and muscle. The model's three surfaces are then bent onto those boundaries.
"""

from dataclasses import dataclass, replace

import numpy as np

from heartorso.arrays import Array, Mask
from heartorso.geometry import Field
from heartorso.imaging import morphology, shapes
from heartorso.imaging.chan_vese import Phases, blurred, chan_vese
from heartorso.imaging.heart_model import RV_WALL_MM, HeartModel, Surfaces
from heartorso.imaging.heart_snapping import Edge, snap

SPACING_MM = 1.5
BAND_MM = 14.0
FAT_HU = -90.0
"""Lung is raised to this, so that the first split falls between fat and muscle."""
VISIBLE_HU = 30.0
"""Blood that is brighter than the wall by less than this cannot be told from it."""
TRABECULAR_SHARE = 0.8
"""Blood is capped at this share of its contrast, so that the spongy lining counts as cavity."""
PAPILLARY_MM = 9.0
"""Closing a cavity with a ball of this radius takes in its papillary muscles."""
THINNEST_WALL_MM = 4.5
"""A real apex is thinner, but a front needs a few elements across the wall."""
WALL_SHARE = 0.29
"""A normal wall, as a share of the left ventricle's outer radius, for when it cannot be seen."""
PASSES = ((9.0, 1.0), (4.0, 0.15))
"""The reach in millimetres and the stiffness of each bending: the rough shape, then the detail."""


@dataclass(frozen=True, eq=False)
class Refinement:
    surfaces: Surfaces
    contrast_hu: float
    """How much brighter the left ventricle's blood is than its wall."""

    @property
    def estimated(self) -> bool:
        return self.contrast_hu < VISIBLE_HU


def refine_heart(scan: Field, model: HeartModel) -> Refinement:
    grid = model.grid(SPACING_MM, BAND_MM + 4)
    image, placed = morphology.resampled(scan, grid), model.surfaces(grid)
    below_valves = placed.base < -3
    wall = below_valves & (placed.lv_outer < -2) & (placed.lv_inner > 2)
    muscle_hu = _median(image, wall)
    contrast_hu = _median(image, below_valves & (placed.lv_inner < -3)) - muscle_hu

    capped = Field(grid, image.values.clip(FAT_HU, max(muscle_hu, 0)))
    soft = chan_vese(capped, placed.outline < BAND_MM, blur_mm=0.8, smoothing_mm=1.0)
    outside = Edge(soft.boundary, where=None)

    def bent(surface: Array, edges: list[Edge], movable: Mask = below_valves) -> Array:
        field = Field(grid, surface)
        for reach_mm, stiffness in PASSES:
            field = snap(field, movable, edges, reach_mm, stiffness)
        return field.values

    lv_outer, lv_inner = placed.lv_outer, None
    if contrast_hu >= VISIBLE_HU:
        lv_blood = _blood(image, soft, placed.lv_outer < -2, placed.lv_inner, muscle_hu)
        if lv_blood is not None:
            lv_inner = bent(placed.lv_inner, [Edge(lv_blood)])
    right = np.maximum(placed.rv_outer + RV_WALL_MM, -placed.lv_outer)
    beyond_lv = (placed.lv_inner if lv_inner is None else lv_inner) > 4
    rv_blood = _blood(
        image,
        soft,
        beyond_lv & (placed.rv_outer < BAND_MM),
        np.maximum(right, placed.base),
        muscle_hu,
    )
    septal = placed.rv_outer < -RV_WALL_MM
    lv_edges, rv_edges = [replace(outside, where=~septal)], [outside]
    if rv_blood is not None:
        lv_edges.append(Edge(Field(grid, -rv_blood.values), where=septal))
        rv_edges.insert(0, Edge(rv_blood, inset_mm=RV_WALL_MM))
    lv_outer = bent(lv_outer, lv_edges)
    rv_outer = bent(placed.rv_outer, rv_edges, below_valves & (lv_outer > 2))
    if lv_inner is None:
        usual = replace(model, wall_mm=WALL_SHARE * model.radius_mm).surfaces(grid)
        lv_inner = usual.lv_inner + lv_outer - placed.lv_outer
    lv_inner = shapes.intersection(lv_inner, lv_outer + THINNEST_WALL_MM, 2.0)
    return Refinement(Surfaces(grid, lv_outer, lv_inner, rv_outer, placed.base), contrast_hu)


def _median(image: Field, region: Mask) -> float:
    return float(np.median(image.values[region])) if region.any() else 0.0


def _blood(image: Field, soft: Phases, band: Mask, cavity: Array, muscle_hu: float) -> Field | None:
    """The pool in a cavity, negative inside, with its muscles taken in; None if it is not seen."""
    grid = image.grid
    contrast_hu = _median(image, cavity < -3) - muscle_hu
    if contrast_hu < VISIBLE_HU:
        return None
    capped = image.values.clip(
        muscle_hu - 0.1 * contrast_hu, muscle_hu + TRABECULAR_SHARE * contrast_hu
    )
    bright = chan_vese(Field(grid, capped), band & soft.bright, blur_mm=1.0).bright
    pool = morphology.largest_piece(morphology.opened(grid, bright, SPACING_MM))
    pool = morphology.dilated(grid, pool, 2 * SPACING_MM) & bright
    pool = morphology.closed(grid, pool, PAPILLARY_MM)
    return Field(grid, 0.5 - blurred(grid, pool, 1.0))

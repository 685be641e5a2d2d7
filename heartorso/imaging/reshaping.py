"""Another person's anatomy from a given one: a heart of another size and wall, in another chest."""

from dataclasses import replace

import numpy as np

from heartorso.case import Geometry
from heartorso.errors import InputError
from heartorso.geometry import Anatomy, Field, Grid, LevelSet, padded
from heartorso.geometry.pose import CHEST
from heartorso.runtime.arrays import Array, Points

HEART_SPACING_MM, CHEST_SPACING_MM = 1.0, 2.5
"""The grids on which level sets that are functions are sampled."""


def reshaped(anatomy: Anatomy, geometry: Geometry) -> Anatomy:
    """Scale the heart and the chest about the heart's middle, and thicken the ventricles' walls.

    The scan no longer shows the result, and is dropped.
    """
    if not anatomy.has_ecg or anatomy.apex_mm is None or anatomy.mitral_mm is None:
        raise InputError(
            "geometry.heart_size, wall_mm and chest_size, and person.shape_seed, reshape a whole "
            "heart in a 3D torso, which this geometry does not have. Remove them."
        )
    middle = (anatomy.apex_mm + anatomy.mitral_mm) / 2
    of_heart, of_chest = np.full(3, geometry.heart_size or 1.0), np.ones(3)
    of_chest[:2] = geometry.chest_size or 1.0
    face_mm = (geometry.wall_mm or 0.0) / 2
    grown_mm = dict.fromkeys(["myocardium", "lv_wall", "scar"], face_mm)
    # The wall wins where it overlaps the blood, so the blood need only follow one that retreats.
    grown_mm |= dict.fromkeys(["lv_blood", "rv_blood"], max(-face_mm, 0))

    def moved(points: Points, factors: Array) -> Points:
        return middle + (points - middle) * factors

    def scaled(field: Field, factors: Array) -> Field:
        grid = field.grid
        where = Grid(moved(grid.origin_mm, factors), grid.spacing_mm * factors, grid.shape)
        return Field(where, field.values)

    levelsets = {}
    for name, shape in anatomy.levelsets.items():
        factors = of_chest if name in CHEST else of_heart
        field, mm = scaled(_sampled(shape, name in CHEST), factors), grown_mm.get(name, 0.0)
        distance = Field(field.grid, np.float32(factors.mean()) * field.values - np.float32(mm))
        levelsets[name] = LevelSet(distance, padded(moved(shape.bounds, factors), max(mm, 0), 3))
    cage, fibres = anatomy.rib_cage, anatomy.fibres
    marks = {k: moved(at, of_chest) for k, at in vars(cage).items() if "_mm" in k} if cage else {}
    return replace(
        anatomy,
        levelsets=levelsets,
        apex_mm=moved(anatomy.apex_mm, of_heart),
        mitral_mm=moved(anatomy.mitral_mm, of_heart),
        rib_cage=cage and replace(cage, **marks),  # type: ignore[arg-type]
        seen_skin=anatomy.seen_skin and scaled(anatomy.seen_skin, of_chest),
        fibres=fibres and replace(fibres, points_mm=moved(fibres.points_mm, of_heart)),
        scan=None,
        image_grid=None,
        tetrahedra=None,
    )


def _sampled(shape: LevelSet, is_of_chest: bool) -> Field:
    if isinstance(shape.distance, Field):
        return shape.distance
    spacing_mm = CHEST_SPACING_MM if is_of_chest else HEART_SPACING_MM
    grid = Grid.covering(padded(shape.bounds, 5, 3), spacing_mm)
    return Field(grid, shape.on(grid))

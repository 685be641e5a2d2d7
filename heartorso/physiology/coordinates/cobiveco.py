"""The consistent biventricular coordinates, Cobiveco (Schuler et al. 2021), on a regular grid.

The wall is divided in mid-septum into two cups. In each, a coordinate is the fraction of the way
along a trajectory: through the wall, around it, or from its apex to its base.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from heartorso.errors import InputError
from heartorso.geometry import Field, unit
from heartorso.physiology.coordinates.axis import LongAxis
from heartorso.physiology.coordinates.base import Face, WallFaces
from heartorso.physiology.coordinates.chart import Chart, Charts, to_disc
from heartorso.physiology.coordinates.lattice import EXTENSION_STEPS, NO_CUP, Lattice
from heartorso.physiology.coordinates.slits import slit
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array

FREE_WALL = 2 / 3
"""The range of the rotational coordinate in a free wall. The septum has the rest."""

DIRECTION_PASSES = 6
"""The passes of averaging that keep the trajectories from following each bump of the wall."""

RIDGE_PASSES = 30
"""The passes over which a ridge is found to be the anterior one, which leads into the septum."""

CHART_PASSES = 6
"""The passes that smooth the result. Six spread a value over about 2 mm."""

SEPTUM_KEPT = 0.8
"""The fraction of the septum that lies below the level at which its ridges start to close."""

MIN_CLIMB = 0.3
"""The least cosine of a meridian with the way to the base, so that it cannot run in circles."""


THINNEST_STEPS = 2.0
"""A thinner wall is padded to this many grid steps, so that its nodes form one sheet."""

MAX_SEPTAL_FRACTION = 0.75
"""If more of the RV's endocardium than this is septum, the RV has no free wall."""


def find_cobiveco(ventricles: Ventricles) -> Charts:
    """Compute the coordinates of a heart, or raise an InputError if it has none."""
    if ventricles.anatomy.dim < 3 or ventricles.anatomy.is_box:
        raise InputError(NO_CUP)
    padding = _padding(ventricles)
    wall = Lattice.inside(Field(padding.grid, ventricles.wall.values - padding.values))
    wall = wall.only(wall.largest_piece())
    surface = WallFaces(ventricles)
    wall = replace(wall, faces=surface.nearest(wall, surface.faces))
    septal = ventricles.coordinates(ventricles.faces.rv.points).septal
    if septal.sum() >= MAX_SEPTAL_FRACTION * len(septal):
        forwards = np.cross(ventricles.axis.direction, ventricles.axis.septum)
        left = Field(wall.grid, np.full(wall.grid.shape, -1, np.float32))
        return Charts(left, (_chart(wall, Face.LV, surface, padding, forwards),), ventricles.wall)

    _require(wall, Face.LV, Face.RV)
    side = wall.harmonic(wall.on_faces({Face.LV: -1, Face.RV: 1}))
    halves = wall.cut(side, Face.MID_SEPTUM)
    across = unit(wall.gradient(side))[(halves.faces == Face.MID_SEPTUM).any(axis=1)].mean(axis=0)
    forwards = unit(np.cross(ventricles.axis.direction, across))
    charts = (
        _chart(halves.only(halves.largest_piece(own)), endocardium, surface, padding, forwards)
        for endocardium, own in ((Face.LV, side < 0), (Face.RV, side >= 0))
    )
    return Charts(Field(wall.grid, wall.extended(side)), tuple(charts), ventricles.wall)


def _padding(ventricles: Ventricles) -> Field:
    """Return the distance by which each face of the wall moves outwards where the wall is thin."""
    faces, grid = ventricles.faces, ventricles.wall.grid
    inner = np.minimum(faces.lv_depth.values, faces.rv_depth.values)
    thickness_mm = np.maximum(inner + faces.epicardial_depth.values, 0)
    lacking_mm = np.maximum(THINNEST_STEPS * grid.spacing_mm[0] - thickness_mm, 0)
    return Field(grid, ndimage.uniform_filter(lacking_mm / 2, 3))


def _require(lattice: Lattice, *faces: Face) -> None:
    if not all((lattice.faces == face).any() for face in faces):
        raise InputError(NO_CUP)


def _chart(
    cup: Lattice, endocardium: Face, surface: WallFaces, padding: Field, forwards: Array
) -> Chart:
    """Compute one ventricle's coordinates. `forwards` points to the anterior wall."""
    ventricles, (faces, outlines) = surface.ventricles, surface.of_ventricle(endocardium)
    cup = replace(cup, faces=surface.nearest(cup, faces))
    _require(cup, endocardium, Face.EPICARDIUM, Face.BASE)
    boundary = cup.on_faces({Face.EPICARDIUM: 0, Face.MID_SEPTUM: 0, endocardium: 1})
    inwards = unit(cup.gradient(cup.harmonic(boundary), boundary))
    outer, inner = cup.distance(-inwards, boundary == 0), cup.distance(inwards, boundary == 1)
    transmural, padded_mm = _fraction(outer, inner), padding(cup.points)
    thickness_mm = np.maximum(outer + inner - 2 * padded_mm, cup.spacing_mm / 2)
    true = (outer - padded_mm) / thickness_mm
    depth = _through_surfaces(cup, true, thickness_mm, boundary, ventricles.wall)
    inwards = _direction(cup, cup.gradient(transmural, boundary))
    septal = _septal(cup, ventricles.axis)

    cup = slit(cup, outlines)
    piece = cup.largest_piece()
    cup, septal, inwards = cup.only(piece), septal[piece], inwards[piece]
    from_apex = _near_apex(cup, septal, ventricles, forwards)
    base = cup.on_faces({Face.BASE: 1, Face.SLIT: 1})
    height = cup.harmonic(base, from_apex < cup.spacing_mm)
    upwards = _direction(cup, cup.gradient(height, base))

    # Both free walls run from the inferior junction to the anterior, so in opposite senses.
    sense = 1 if endocardium == Face.LV else -1
    around = sense * unit(np.cross(upwards, inwards))
    rotational = _rotational(cup, _up_to_base(cup, septal, height, upwards), around)

    turning = _direction(cup, cup.gradient(rotational, cyclic=True))
    meridian = sense * unit(np.cross(inwards, turning))
    climb = (meridian * upwards).sum(axis=1, keepdims=True)
    meridian = unit(meridian + upwards * np.maximum(MIN_CLIMB - climb, 0))
    below = cup.distance(-meridian, np.zeros_like(cup.whole), from_apex)
    disc = _smooth_disc(cup, rotational, _fraction(below, cup.distance(meridian, base == 1)))
    return Chart.of(cup, depth, disc)


def _septal(cup: Lattice, axis: LongAxis) -> Array:
    """Return a level that is positive in the septum, which in a lone LV is a third of the wall."""
    if (cup.faces == Face.MID_SEPTUM).any():
        return cup.harmonic(cup.on_faces({Face.EPICARDIUM: -1, Face.MID_SEPTUM: 1}))
    radius_mm = np.linalg.norm(np.cross(cup.points - axis.apex_mm, axis.direction), axis=1)
    cosine = np.cos(np.radians(axis.angle_deg(cup.points)))
    return radius_mm * (cosine - np.cos(np.pi * (1 - FREE_WALL)))


def _rotational(cup: Lattice, septal: Array, around: Array) -> Array:
    """Measure along `around`, from ridge to ridge, through the free wall and through the septum."""
    parts = cup.cut(septal, Face.RIDGE)
    ridge, free = parts.faces == Face.RIDGE, septal < 0
    anterior = cup.averaged((cup.gradient(septal) * around).sum(axis=1), RIDGE_PASSES) > 0
    ahead = (anterior == free)[:, None]
    turned = _fraction(
        parts.distance(-around, ridge & ~ahead), parts.distance(around, ridge & ahead)
    )
    return np.where(free, FREE_WALL * turned, FREE_WALL + (1 - FREE_WALL) * turned)


def _smooth_disc(cup: Lattice, rotational: Array, apicobasal: Array) -> Array:
    """Return the smoothed x and y in the disc. Where the angle turns fast, the radius is kept."""
    disc = np.array([cup.smoothed(part, CHART_PASSES) for part in to_disc(rotational, apicobasal)])
    kept = unit(disc.T).T * cup.smoothed(apicobasal, CHART_PASSES)
    return disc + (kept - disc) * np.clip(4 * apicobasal - 1, 0, 1)


def _fraction(behind_mm: Array, ahead_mm: Array) -> Array:
    return behind_mm / (behind_mm + ahead_mm)


def _direction(cup: Lattice, gradient: Array) -> Array:
    return unit(cup.averaged(unit(gradient), DIRECTION_PASSES))


def _up_to_base(cup: Lattice, septal: Array, height: Array, upwards: Array) -> Array:
    """Continue the septum, where `septal` is positive, from below its top straight to the base.

    Each way around the ventricle then crosses the septum just once. Islands are removed too.
    """
    low = height < np.quantile(height[septal > 0], SEPTUM_KEPT)
    septal = cup.averaged(cup.carried(-upwards, np.where(low, septal, np.nan)), CHART_PASSES)
    for sign in (1, -1):
        own = sign * septal > 0
        septal[own & ~cup.cut(septal, Face.RIDGE).largest_piece(own)] *= -1
    return septal


def _near_apex(cup: Lattice, septal: Array, ventricles: Ventricles, forwards: Array) -> Array:
    """Return the distance from the apex of the nodes beside it, and NaN for all the others.

    The apex is the line through the wall at which the anterior ridge meets the inferior one. It
    lies in the plane through the LV's centre that holds the long axis and the septum's normal.
    """
    centre, step = ventricles.faces.lv.points.mean(axis=0), cup.spacing_mm
    parts = cup.cut(septal, Face.RIDGE)
    ridge = parts.ends(parts.faces == Face.RIDGE)
    ridge = ridge[(ridge - centre) @ ventricles.axis.direction < 0]
    if not len(ridge):
        raise InputError(NO_CUP)
    ahead = (ridge - centre) @ forwards
    ahead -= ahead[np.abs(ahead).argmin()]
    line = (ridge - np.outer(ahead, forwards))[np.abs(ahead) < step]
    distance = KDTree(line).query(cup.points, distance_upper_bound=2 * step)[0]
    return np.where(np.isfinite(distance), distance, np.nan)


def _through_surfaces(
    cup: Lattice, transmural: Array, thickness_mm: Array, boundary: Array, wall: Field
) -> Array:
    """Extend the transmural coordinate, so that it passes 0 and 1 on the wall's own surfaces.

    A thin wall has too few nodes across it to give the slope, so its thickness gives it.
    """
    values, cut = cup.extended(transmural), ~cup.whole
    outside = wall.values >= 0
    beside = outside & (wall.values < EXTENSION_STEPS * cup.spacing_mm)
    reach_mm = (EXTENSION_STEPS + 1) * cup.spacing_mm
    far, nearest = KDTree(cup.ends(cut)).query(cup.grid.points(beside), 1, 0.1, 2, reach_mm)
    beside[beside], nearest = np.isfinite(far), nearest[np.isfinite(far)]
    level, owner = boundary[cut][nearest], np.nonzero(cut)[0][nearest]
    beyond = level + (2 * level - 1) * wall.values[beside] / cup.averaged(thickness_mm, 2)[owner]
    lined = np.isfinite(level) & (cup.faces[cut][nearest] != Face.MID_SEPTUM)
    values[beside] = np.where(lined, beyond, values[beside])
    return values

"""Completing a body that the scan cuts off, so that every electrode has skin to sit on.

The skin is a radius for each angle and height. Where the scan shows it, it is kept. Elsewhere it
is a standard outline fitted to what is seen, plus the departure from that outline, which is
continued smoothly and fades with distance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import spsolve

from heartorso.arrays import Array, Mask
from heartorso.geometry import Anatomy, Field, Grid, LevelSet, signed_distance

BELOW_MITRAL_MM, ABOVE_MITRAL_MM = 260.0, 170.0
"""The iliac crests and the shoulders, where the limb electrodes go (Mason and Likar 1966)."""
LUNG_ENDS_MM = (-100.0, 150.0)
"""The bottom of the pleural recess and the top of the lung, above the mitral centre."""
CHEST_WALL_MM = 28.0
"""Skin, fat, muscle and ribs at the side of the chest."""
MIDLINE_MM = np.array([-25.0, 0.0])
"""The middle of the chest, from the mitral centre."""
OUTLINE_MM, OUTLINE_SPREAD_MM = np.array([0.0, 0.0, 165.0, 112.0]), np.array([12, 15, 15, 12])
"""An adult's chest: its offset from the midline in x and y, its half-width and its half-depth."""
SQUARENESS = 2.5
"""The exponent of the outline: a chest is squarer than an ellipse."""
FADING_MM = 150.0
"""How far a departure from the standard outline carries."""
CUT_AREA = 0.2
"""A body whose last section is this share of its largest was cut; a closed one tapers off."""
STEP_MM = 2.5
ANGLES = np.linspace(0, 2 * np.pi, 120, endpoint=False)
RADII_MM = np.arange(0, 400, STEP_MM)


@dataclass(frozen=True, eq=False)
class View:
    """The space that the scan shows: a box, or the cylinder inside it."""

    bounds: Array
    is_round: bool

    @classmethod
    def of(cls, anatomy: Anatomy) -> View:
        body = anatomy.levelsets["body"]
        if anatomy.image_grid is None:
            return cls(body.bounds, is_round=False)
        bounds = anatomy.image_grid.bounds
        width, depth, _ = np.ptp(bounds, axis=0)
        grid, cylinder = Grid.covering(bounds, 2 * STEP_MM), cls(bounds, is_round=True)
        in_corners = (body.on(grid) < 0) & (cylinder.depth(*np.ix_(*grid.axes)[:2]) < -2 * STEP_MM)
        return cls(bounds, is_round=abs(width - depth) < STEP_MM and not in_corners.any())

    def depth(self, x: Array, y: Array) -> Array:
        """How far inside the sides a point is."""
        middle, half = self.bounds.mean(axis=0), np.ptp(self.bounds, axis=0) / 2
        if self.is_round:
            return half[0] - np.hypot(x - middle[0], y - middle[1])
        return np.minimum(half[0] - np.abs(x - middle[0]), half[1] - np.abs(y - middle[1]))

    @property
    def ends_mm(self) -> Array:
        """The lowest and highest levels that are clear of the cuts."""
        return self.bounds[:, 2] + np.array([STEP_MM, -STEP_MM])

    def shows(self, x: Array, y: Array, z: Array) -> Mask:
        low, high = self.ends_mm
        return (self.depth(x, y) > 2 * STEP_MM) & (z >= low) & (z <= high)


def complete_torso(anatomy: Anatomy) -> Anatomy:
    """The anatomy itself, if its body is closed or it has no heart to measure from."""
    if anatomy.dim < 3 or not anatomy.has_torso or anatomy.mitral_mm is None:
        return anatomy
    body, mitral, view = anatomy.levelsets["body"], anatomy.mitral_mm, View.of(anatomy)
    added = _missing_heights(body, view, mitral[2])
    ends = view.bounds[:, 2] + added * [-1, 1]
    heights = np.linspace(ends[0], ends[1], round(np.ptp(ends) / STEP_MM) + 1)
    centre = mitral[:2] + MIDLINE_MM
    radii, seen = _skin_radii(body, view, centre, heights)
    cut_sides = np.mean(~seen[(heights >= view.ends_mm[0]) & (heights <= view.ends_mm[1])]) > 0.01
    if not added.any() and not cut_sides:
        return anatomy

    outline = _fitted_outline(radii, seen & (np.abs(heights - mitral[2]) < 100)[:, None])
    skin = outline + _continued(radii - outline, seen, around_mm=outline.mean() * ANGLES[1])
    skin = np.maximum(skin, radii)
    whole = _whole_body(body, view, centre, heights, skin)
    levelsets = {**anatomy.levelsets, "body": LevelSet(whole, _corners(whole.grid))}
    if "lungs" in levelsets:
        levelsets["lungs"] = _whole_lungs(levelsets["lungs"], view, whole, mitral[2])
    warnings = (*anatomy.warnings, _warning(added, cut_sides))
    return replace(anatomy, levelsets=levelsets, warnings=warnings)


def _missing_heights(body: LevelSet, view: View, mitral_z: float) -> Array:
    """The millimetres to add below and above."""
    grid = Grid.covering(view.bounds, 2 * STEP_MM)
    largest = (body.on(grid) < 0).sum(axis=(0, 1)).max()
    last = np.array([(_section(body, grid, z) < 0).sum() for z in view.ends_mm])
    bottom, top = view.bounds[:, 2] - mitral_z
    wanted = np.array([BELOW_MITRAL_MM + bottom, ABOVE_MITRAL_MM - top])
    return np.where((last > CUT_AREA * largest) & (wanted > 4 * STEP_MM), wanted, 0.0)


def _section(levelset: LevelSet, grid: Grid, z: float) -> Array:
    origin = np.array([*grid.origin_mm[:2], z])
    return levelset.on(Grid(origin, grid.spacing_mm, (*grid.shape[:2], 1)))


def _skin_radii(body: LevelSet, view: View, centre: Array, heights: Array) -> tuple[Array, Mask]:
    """Where each ray [height, angle] leaves the body, and whether that is skin and not a cut."""
    x = centre[0] + np.outer(np.cos(ANGLES), RADII_MM)
    y = centre[1] + np.outer(np.sin(ANGLES), RADII_MM)
    shape, rays = (len(heights), len(ANGLES)), np.arange(len(ANGLES))
    radii, seen = np.zeros(shape), np.zeros(shape, bool)
    for level in np.flatnonzero((heights >= view.ends_mm[0]) & (heights <= view.ends_mm[1])):
        points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, heights[level])])
        distance = body(points).reshape(x.shape)
        out = np.argmax(distance > 0, axis=1)
        radii[level] = RADII_MM[out] - np.clip(distance[rays, out], 0, STEP_MM)
        seen[level] = view.depth(x[rays, out], y[rays, out]) > STEP_MM
    return radii, seen


def _outline(shape: Array) -> Array:
    """The radii of a superellipse that is a little off centre."""
    x, y, half_width, half_depth = shape
    cos, sin = np.cos(ANGLES), np.sin(ANGLES)
    norm = np.abs(cos / half_width) ** SQUARENESS + np.abs(sin / half_depth) ** SQUARENESS
    return norm ** (-1 / SQUARENESS) + x * cos + y * sin


def _fitted_outline(radii: Array, seen: Mask) -> Array:
    """The standard outline, drawn to the skin as far as that is seen."""
    share = seen.sum(axis=0) / max(seen.sum(axis=0).max(), 1)
    mean = (radii * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)

    def misfit(shape: Array) -> Array:
        to_skin = np.sqrt(share) * (_outline(shape) - mean) / OUTLINE_SPREAD_MM.max()
        return np.concatenate([to_skin, (shape - OUTLINE_MM) / OUTLINE_SPREAD_MM])

    return _outline(least_squares(misfit, OUTLINE_MM).x)


def _continued(values: Array, known: Mask, around_mm: float) -> Array:
    """Fill in values [height, angle] by solving u = FADING_MM² Δu, with a light smoothing."""
    levels, angles = values.shape
    up = sparse.diags([-1.0, 1.0], [0, 1], (levels - 1, levels)) / STEP_MM
    around = sparse.diags([-1.0, 1.0, 1.0], [0, 1, 1 - angles], (angles, angles)) / around_mm
    bending = sparse.kronsum(around.T @ around, up.T @ up)
    weight = np.where(known, 1.0, FADING_MM**-2).ravel()
    held = (values * known).ravel()
    return spsolve((bending + sparse.diags(weight)).tocsc(), held).reshape(values.shape)


def _whole_body(body: LevelSet, view: View, centre: Array, heights: Array, skin: Array) -> Field:
    rim = centre + skin.max(axis=0)[:, None] * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
    low = np.minimum(rim.min(axis=0), body.bounds[0, :2]) - 4 * STEP_MM
    high = np.maximum(rim.max(axis=0), body.bounds[1, :2]) + 4 * STEP_MM
    counts = np.ceil((high - low) / STEP_MM).astype(int) + 1
    spacing = np.array([STEP_MM, STEP_MM, heights[1] - heights[0]])
    grid = Grid(np.array([*low, heights[0]]), spacing, (*counts.tolist(), len(heights)))

    x, y, z = np.ix_(*grid.axes)
    angle = np.arctan2(y - centre[1], x - centre[0])[..., 0]
    radius = np.stack([np.interp(angle, ANGLES, r, period=2 * np.pi) for r in skin], axis=-1)
    drawn = np.hypot(x - centre[0], y - centre[1]) - radius
    return signed_distance(Field(grid, np.where(view.shows(x, y, z), _uncut(body, grid), drawn)))


def _whole_lungs(lungs: LevelSet, view: View, body: Field, mitral_z: float) -> LevelSet:
    """Lungs that reach a cut go on to the chest wall at the sides, and to a dome at each end."""
    grid = body.grid
    x, y, z = np.ix_(*grid.axes)
    shown = view.shows(x, y, z)
    values = _uncut(lungs, grid)
    nearest = ndimage.distance_transform_edt(~shown.any(axis=2), None, False, True)
    levels = np.flatnonzero(shown.any(axis=(0, 1)))
    drawn = values[*nearest][..., np.clip(np.arange(z.size), levels[0], levels[-1])]
    drawn = np.maximum(drawn, body.values + CHEST_WALL_MM)
    for level, side, end in zip(levels[[0, -1]], (-1, 1), LUNG_ENDS_MM, strict=True):
        section = signed_distance(
            Field(replace(grid, shape=(*grid.shape[:2], 1)), drawn[..., [level]])
        )
        girth, cut = max(-section.values.min(), STEP_MM), grid.axes[2][level]
        height = np.clip(side * (mitral_z + end - cut), girth / 2, 3 * girth)
        share = side * (z - cut) / height
        drawn = np.where(share > 0, np.maximum(drawn, section.values + girth * share**2), drawn)
    whole = np.where(shown, values, drawn)
    if not np.any((whole < 0) & ~shown):
        return lungs
    return LevelSet(signed_distance(Field(grid, whole)), _corners(grid))


def _uncut(levelset: LevelSet, grid: Grid) -> Array:
    """The values without the faces that the bounds would add where they cut the shape."""
    roomy = levelset.bounds + np.array([[-STEP_MM], [STEP_MM]])
    return replace(levelset, bounds=roomy).on(grid)


def _corners(grid: Grid) -> Array:
    return np.array([grid.origin_mm, grid.position(np.array(grid.shape) - 1)])


def _warning(added: Array, cut_sides: bool) -> str:
    ends = zip(added, ("below", "above"), strict=True)
    parts = [f"{mm:.0f} mm {side}" for mm, side in ends if mm] + ["at the sides"] * bool(cut_sides)
    return (
        f"The image cuts the body off, so the torso was completed ({', '.join(parts)}). "
        "Electrodes there sit on an estimated skin."
    )

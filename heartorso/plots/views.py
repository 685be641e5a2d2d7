"""The planes in which an anatomy is shown, oriented as in Cerqueira et al. (2002)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from heartorso.geometry import Anatomy, LevelSet, points_inside, unit
from heartorso.geometry.points import BACK, LEFT, UP
from heartorso.physiology.coordinates.ventricular import DEFAULT_SEPTUM
from heartorso.runtime.arrays import Array, Points

PIXELS = 150_000
"""The number of pixels in a view, which is about what one panel has on a screen."""
HEART_PIXELS = 50_000
"""The number of pixels in a view of the heart. They are about 0.5 mm wide, finer than a scan's."""
HEART_MARGIN_MM = 11.0
SHORT_AXIS_SIDES = ("RV", "Lateral", "Anterior", "Inferior")
LONG_AXIS_SIDES = {
    "four-chamber": ("RV", "Lateral", "Apex", "Base"),
    "two-chamber": ("Base", "Apex", "Anterior", "Inferior"),
}


@dataclass(frozen=True, eq=False)
class View:
    """A rectangle in the patient frame, whose point (a, b) in mm is `origin + a right + b up`."""

    title: str
    origin: Array
    right: Array
    up: Array
    extent: tuple[float, float, float, float]
    """The left, right, bottom and top edges, in mm."""
    sides: Sequence[str] = ""
    """The labels of the left and right edges, and optionally of the top and bottom ones."""
    rulers: str = ""
    """The names of the two axes, such as "xy", if the view is to have ticks."""
    pixels: int = PIXELS

    @classmethod
    def of(
        cls, title: str, through: Array, right: Array, up: Array, shown: Points, margin: float
    ) -> View:
        """Make the view through a point that holds `shown`, with a margin in mm."""
        normal = np.cross(right, up)
        a, b = shown @ right, shown @ up
        extent = (a.min() - margin, a.max() + margin, b.min() - margin, b.max() + margin)
        return cls(title, normal * (normal @ through), right, up, extent)

    @property
    def normal(self) -> Array:
        """The unit vector towards the viewer."""
        return np.cross(self.right, self.up)

    @property
    def size(self) -> Array:
        """The width and height in mm."""
        return np.diff(self.extent)[::2]

    @property
    def aspect(self) -> float:
        """The width divided by the height."""
        return float(self.size[0] / self.size[1])

    @property
    def pixel_mm(self) -> float:
        """The side of a pixel."""
        return float(np.sqrt(self.size.prod() / self.pixels))

    @property
    def axes(self) -> tuple[Array, Array]:
        """The coordinates a of the pixel columns and b of the pixel rows."""
        columns, rows = np.clip(self.size / self.pixel_mm, 2, 4000).astype(int)
        return np.linspace(*self.extent[:2], columns), np.linspace(*self.extent[2:], rows)

    def points(self) -> Points:
        """Return the position of each pixel, row by row from the bottom."""
        a, b = self.axes
        row = (self.origin + np.outer(a, self.right)).ravel()
        return (row + np.tile(np.outer(b, self.up), len(a))).reshape(-1, 3)

    def flat(self, points: Points) -> Array:
        """Project points onto the view, giving (a, b) for each."""
        return points @ np.array([self.right, self.up]).T

    def image(self, values: Array) -> Array:
        """Reshape values at `points()` into rows and columns."""
        return values.reshape(len(self.axes[1]), -1)

    def shaped(self, aspect: float = 1.0, height_mm: float = 0.0) -> View:
        """Enlarge the view about its centre to an aspect ratio, and to at least a height."""
        a, b = np.reshape(self.extent, (2, 2)).mean(axis=1)
        half = max(height_mm, self.size[1], self.size[0] / aspect) / 2
        return replace(self, extent=(a - aspect * half, a + aspect * half, b - half, b + half))


def corners(bounds: Array) -> Points:
    """Return the eight corners of a bounding box."""
    return np.array(list(product(*bounds.T)))


def sample_points(shape: LevelSet) -> Points:
    """Return coarse points that fill a shape, or its box's corners if it is too thin to hit."""
    inside = points_inside(shape, np.ptp(shape.bounds, axis=0).max() / 64)
    return inside if len(inside) else corners(shape.bounds)


def is_heart(anatomy: Anatomy) -> bool:
    """Tell whether the anatomy is a 3D heart with a known long axis."""
    return anatomy.dim == 3 and anatomy.apex_mm is not None and anatomy.mitral_mm is not None


def is_slice(anatomy: Anatomy) -> bool:
    """Tell whether the anatomy is a 2D section of a patient, with a scan or lungs."""
    return anatomy.dim == 2 and (anatomy.scan is not None or "lungs" in anatomy.levelsets)


def axial(through: Array, shown: Points, margin: float) -> View:
    """Make the axial view through a point, seen from the feet."""
    return replace(View.of("Axial", through, LEFT, -BACK, shown, margin), sides="RL")


def coronal(through: Array, shown: Points, margin: float) -> View:
    """Make the coronal view through a point, seen from the front."""
    return replace(View.of("Coronal", through, LEFT, UP, shown, margin), sides="RL")


def cartesian_views(anatomy: Anatomy, through: Array, shown: Points) -> list[View]:
    """Make sections along the coordinate planes, for a shape that need not be a heart."""
    margin = 0 if anatomy.is_box else 0.06 * np.ptp(shown, axis=0).max()
    if anatomy.dim == 1:
        strip = np.vstack([shown, shown + BACK * np.ptp(shown[:, 0]) / 8])
        return [replace(View.of("", through, LEFT, BACK, strip, 0), rulers="xy")]
    if is_slice(anatomy):
        return [axial(through, shown, 2 * margin)]
    views = []
    for a, b, c in [(0, 1, 2), (0, 2, 1), (1, 2, 0)][: 3 if anatomy.dim == 3 else 1]:
        title = f"{'xyz'[c]} = {round(through[c], 2):g} mm" if anatomy.dim == 3 else ""
        view = View.of(title, through, np.eye(3)[a], np.eye(3)[b], shown, margin)
        views.append(replace(view, rulers="xyz"[a] + "xyz"[b]))
    return views


def column_count(views: list[View]) -> int:
    """Choose one row of views, or one column if side by side they would be slivers."""
    return len(views) if sum(view.aspect for view in views) < 5 else 1


def heart_views(anatomy: Anatomy) -> dict[str, View]:
    """Make the long-axis and short-axis views by name, all square and to one scale."""
    apex, mitral = np.array(anatomy.apex_mm), np.array(anatomy.mitral_mm)
    wall, along = sample_points(anatomy.myocardium), unit(apex - mitral)
    right = anatomy.levelsets.get("rv_blood")
    leftwards = apex - sample_points(right).mean(axis=0) if right else -DEFAULT_SEPTUM
    lateral = _orthogonal(leftwards, along)
    anterior = np.cross(along, lateral)
    planes = {
        "four-chamber": ("Four-chamber", apex, lateral, along),
        "two-chamber": ("Two-chamber", apex, along, anterior),
        "basal": ("Short axis, basal", mitral + 0.25 * (apex - mitral), lateral, anterior),
        "middle": ("Short axis, middle", mitral + 0.5 * (apex - mitral), lateral, anterior),
        "apical": ("Short axis, apical", mitral + 0.75 * (apex - mitral), lateral, anterior),
    }
    views = {name: View.of(*plane, wall, HEART_MARGIN_MM) for name, plane in planes.items()}
    side_mm = max(view.size.max() for view in views.values())
    return {
        name: replace(
            view.shaped(height_mm=side_mm),
            sides=LONG_AXIS_SIDES.get(name, SHORT_AXIS_SIDES),
            pixels=HEART_PIXELS,
        )
        for name, view in views.items()
    }


def exterior_views(anatomy: Anatomy) -> list[View]:
    """Make views of the heart from the patient's front, left and feet, square and to one scale."""
    wall = sample_points(anatomy.myocardium)
    directions = {
        "From the front": (LEFT, UP, ("Right", "Left", "Head", "Feet")),
        "From the left": (BACK, UP, ("Front", "Back", "Head", "Feet")),
        "From below": (LEFT, -BACK, ("Right", "Left", "Front", "Back")),
    }
    views = [
        replace(View.of(title, wall[0], right, up, wall, HEART_MARGIN_MM), sides=sides)
        for title, (right, up, sides) in directions.items()
    ]
    side_mm = max(view.size.max() for view in views)
    return [replace(view.shaped(height_mm=side_mm), pixels=HEART_PIXELS) for view in views]


def _orthogonal(direction: Array, axis: Array) -> Array:
    """Orthonormalise a direction against an axis, or pick any normal if the two are parallel."""
    parts = (d - (d @ axis) * axis for d in (direction, LEFT, BACK))
    return unit(next(part for part in parts if np.linalg.norm(part) > 1e-3))

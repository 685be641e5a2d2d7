"""The architecture of the atria, by rule: their fibres, their fast bundles and their links.

The rules follow the dissections of Ho and Sánchez-Quintana (2009) and the model of Krueger et al.
(2011). They are written in the atria's coordinates, and so suit any heart.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from heartorso.geometry import unit
from heartorso.geometry.orthotropy import frames_of
from heartorso.physiology.coordinates.atrial_landmarks import LANDMARKS
from heartorso.physiology.coordinates.chart import Chart, Charts, to_disc
from heartorso.runtime.arrays import Array, Mask, Points

LEFT, RIGHT = 0, 1

Place = tuple[float, float]
"""The rotational and apicobasal coordinates of a place in one atrium."""

BUNDLES: tuple[tuple[Place, ...], ...] = (
    ((0.03, 0.47), LANDMARKS["bachmann-left"][1:], (0.41, 0.89)),
    (
        *(LANDMARKS["bachmann-right"][1:], (0.24, 0.6), LANDMARKS["sinus-node"][1:]),
        *(LANDMARKS["crista-terminalis"][1:], (0.68, 0.5), (0.72, 0.74)),
    ),
)
"""The course of each atrium's fast bundle. Bachmann's enters the LA in front of the right veins,
and crosses to the far side of the appendage. The crista terminalis runs from its root down the RA.
"""

BUNDLE_RADIUS_MM, BUNDLE_POINTS = 5.0, 64

PROJECTIONS, LEAST_SLOPE = 4, 0.1
"""The steps by which a course is drawn into the wall, and the least slope of depth in each."""


class Link(NamedTuple):
    """A strand of muscle from the RA to the LA."""

    right: Place
    left: Place
    speed_share: float
    """Its conduction velocity over that along the wall's fibres, before any bundle's ratio."""


LINKS = {
    "bachmann": Link(LANDMARKS["bachmann-right"][1:], BUNDLES[LEFT][0], 1.0),
    "fossa_ovalis": Link(LANDMARKS["fossa-ovalis"][1:], LANDMARKS["fossa-ovalis-left"][1:], 0.3),
    "posterior": Link((0.95, 0.25), (0.95, 0.5), 1.0),
    "coronary_sinus": Link(LANDMARKS["coronary-sinus"][1:], (0.83, 0.9), 1.1),
}

VESTIBULE = (0.72, 0.86)
"""The apicobasal coordinates between which the fibres turn to encircle the valve."""

PECTINATE = (-0.2, -0.4)
"""The values of the disc's x between which the RA's fibres turn into the pectinate muscles."""


@dataclass(frozen=True, eq=False)
class AtrialBundles:
    """The bundles and the links of one heart's atria, in millimetres."""

    courses: tuple[Points, ...]
    """Evenly spaced points along each atrium's bundle."""
    link_ends: Array
    """The left and the right end of each of `LINKS`, with shape (links, 2, 3)."""

    @classmethod
    def of(cls, charts: Charts) -> Self:
        """Lay the bundles and the links in the middle of the wall."""

        def located(side: int, places: Array) -> Points:
            return charts.charts[side].invert(np.c_[np.full(len(places), 0.5), places], charts.wall)

        courses = [located(side, _on_disc(places)) for side, places in enumerate(BUNDLES)]
        right, left, _ = zip(*LINKS.values(), strict=True)
        ends = [located(LEFT, _on_disc(left)), located(RIGHT, _on_disc(right))]
        return cls(
            tuple(map(_along_wall, courses, charts.charts)),
            np.stack(ends, axis=1),
        )

    def on_crest(self, fraction: float) -> Array:
        """Return the point at a fraction of the way down the crista terminalis."""
        crest = self.courses[RIGHT]
        steps = np.linspace(0, 1, len(crest))
        return np.array([np.interp(fraction, steps, axis) for axis in crest.T])

    def frames(self, side: int, chart: Chart, points: Points) -> tuple[Array, Mask]:
        """Return the frames of fibre, sheet and wall's normal, and which points are in the bundle.

        Fibres encircle each valve. Above it they run up the wall and over the roof, as the LA's
        septopulmonary bundle and the RA's intercaval fibres do. In the RA's free wall they leave
        the crista terminalis at right angles, as the pectinate muscles do.
        """
        x, y = chart(points)[:, 1:].T
        # A fibre has no sense, so directions on the disc are blended by their doubled angles.
        radial, doubled = np.exp(2j * np.arctan2(y, x)), np.full(len(x), -1 + 0j)
        if side == RIGHT:
            doubled += np.interp(-x, np.negative(PECTINATE), (0, 1)) * (radial - doubled)
        doubled += np.interp(np.hypot(x, y), VESTIBULE, (0, 1)) * (-radial - doubled)
        angle, (of_x, of_y) = np.angle(doubled)[:, None] / 2, chart.gradients(points).swapaxes(0, 1)
        normals = unit(np.cross(of_x, of_y))
        fibres = np.cross(normals, np.cos(angle) * of_y - np.sin(angle) * of_x)

        course = self.courses[side]
        away_mm, nearest = KDTree(course).query(points, distance_upper_bound=BUNDLE_RADIUS_MM)
        inside = np.isfinite(away_mm)
        fibres[inside] = np.gradient(course, axis=0)[nearest[inside]]
        fibres = unit(fibres + 1e-12)
        return frames_of(fibres, np.cross(normals, fibres)), inside


def _on_disc(places: tuple[Place, ...]) -> Array:
    return np.column_stack(to_disc(*np.transpose(places)))


def _along_wall(corners: Points, chart: Chart) -> Points:
    """Join points by a smooth curve that keeps to the middle of the wall, and space it evenly."""
    course = _resampled(corners, len(corners) * 3)
    depth = chart.fields[0]
    for _ in range(PROJECTIONS):
        slope = np.column_stack([depth(course + e) - depth(course - e) for e in np.eye(3)]) / 2
        rise = (0.5 - depth(course)) / np.maximum((slope**2).sum(axis=1), LEAST_SLOPE**2)
        course = course + np.clip(rise[:, None] * slope, -2, 2)
    return _resampled(course, BUNDLE_POINTS)


def _resampled(points: Points, count: int) -> Points:
    steps_mm = np.maximum(np.linalg.norm(np.diff(points, axis=0), axis=1), 1e-3)
    way_mm = np.r_[0, steps_mm.cumsum()]
    return CubicSpline(way_mm, points, bc_type="natural")(np.linspace(0, way_mm[-1], count))

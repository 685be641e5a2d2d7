"""The public `Coordinates`: from points to coordinates, back again, and from heart to heart."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from heartorso.errors import InputError
from heartorso.geometry import Anatomy
from heartorso.geometry.mesh import HeartMesh
from heartorso.physiology.coordinates.atrial import find_atrial_charts
from heartorso.physiology.coordinates.atrial_landmarks import LANDMARKS
from heartorso.physiology.coordinates.chart import Charts, to_disc
from heartorso.physiology.coordinates.cobiveco import find_cobiveco
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array


class ChamberCoordinates(ABC):
    """The coordinates of a left and a right chamber, which are computed when first used."""

    names = ("transventricular", "transmural", "rotational", "apicobasal")
    _CHAMBERS: tuple[str, str]

    def __init__(self, anatomy: Anatomy | Ventricles) -> None:
        if not isinstance(anatomy, Anatomy | Ventricles):
            raise InputError("Coordinates takes an Anatomy, as segment or load_anatomy returns.")
        self._ventricles = Ventricles(anatomy) if isinstance(anatomy, Anatomy) else anatomy

    @property
    def chambers(self) -> tuple[str, ...]:
        """The names of the chambers that have coordinates, by their number in the first column."""
        return self._CHAMBERS[: len(self.charts.charts)]

    def at(self, points: ArrayLike) -> Array:
        """Return the coordinates, shape (..., 4), of points in millimetres, shape (..., 3).

        A point outside the muscle gets about those of the nearest muscle.
        """
        rows, shape = _rows(points, 3, "points")
        return self.within(self.charts.side(rows) >= 0, rows).reshape(*shape, 4)

    def within(self, sides: Array, points: Array) -> Array:
        """Return the coordinates of points (n, 3), each in a given chamber: 0 left and 1 right."""
        found = np.empty((len(points), 4))
        for side, chart in enumerate(self.charts.charts):
            transmural, x, y = chart(points[sides == side]).T
            turns = np.arctan2(y, x) / (2 * np.pi) % 1
            found[sides == side, 1:] = np.column_stack([transmural, turns, np.hypot(x, y)])
        found[:, 0] = sides
        return np.clip(found, 0, 1)

    def locate(self, coordinates: ArrayLike) -> Array:
        """Return the points in millimetres, shape (..., 3), that have coordinates, shape (..., 4).

        If the heart has no such point, as in a hole of its wall, the most similar one is given.
        """
        rows, shape = _rows(coordinates, 4, "coordinates")
        if (rows < 0).any() or (rows > 1).any() or (rows[:, 0] % 1).any():
            raise InputError(
                f"coordinates: the columns are {', '.join(self.names)}. The first is 0 or 1, and "
                "the others lie from 0 to 1."
            )
        if rows[:, 0].any() and len(self.chambers) < 2:
            raise InputError("This heart has no RV with a free wall. Name a place in its LV.")
        wanted = np.column_stack([rows[:, 1], *to_disc(rows[:, 2], rows[:, 3])])
        points = np.empty((len(rows), 3))
        for side, chart in enumerate(self.charts.charts):
            own = rows[:, 0] == side
            points[own] = chart.invert(wanted[own], self.charts.wall)
        return points.reshape(*shape, 3)

    def transfer(self, points: ArrayLike, to: Self) -> Array:
        """Return the points of the heart `to` that correspond to some points of this one."""
        return self._checked(to).locate(self.at(points))

    def transfer_field(
        self, values: ArrayLike, mesh: HeartMesh, to: Self, points: ArrayLike
    ) -> Array:
        """Carry a field of this heart to some points of another.

        Args:
            values: A value, or a row of them, for each of `mesh.points`. Vectors are not turned.
            mesh: A mesh of this heart, such as `result.isochrones.mesh`.
            to: The coordinates of the other heart.
            points: The points of the other heart in millimetres, shape (n, 3).
        """
        if not isinstance(mesh, HeartMesh) or np.shape(values)[:1] != (len(mesh.points),):
            raise InputError(
                "Give a mesh such as result.isochrones.mesh, and one value for each of its points."
            )
        sources = self._checked(to).transfer(points, self).reshape(-1, 3)
        return mesh.interpolation(sources) @ np.asarray(values)

    def _checked(self, other: Self) -> Self:
        if not isinstance(other, type(self)):
            raise InputError(
                "to: give the same coordinates of the other heart, such as result.coordinates for "
                "the ventricles, or result.coordinates.atria for the atria."
            )
        return other

    @cached_property
    def charts(self) -> Charts:
        """The fields that hold the coordinates. They are no part of the public interface."""
        return self._ventricles.memo.cached("charts", self._CHAMBERS, self._find)

    @abstractmethod
    def _find(self) -> Charts:
        """Compute the charts of the chambers."""


class AtrialCoordinates(ChamberCoordinates):
    """The coordinates of a heart's atria. An array of them has these columns, from 0 to 1:

    - interatrial: 0 in the LA and 1 in the RA, which meet in the middle of the septum.
    - transmural: 0 on the epicardium and in the middle of the septum, and 1 on the endocardium.
    - rotational: on the annulus, 0 is septal, 1/4 anterior, 1/2 lateral and 3/4 inferior.
    - apicobasal: 0 at the point opposite the valve, and 1 on the annulus.
    """

    names = ("interatrial", "transmural", "rotational", "apicobasal")
    _CHAMBERS = ("la", "ra")

    @property
    def landmarks(self) -> dict[str, Array]:
        """The position of each landmark, such as "sinus-node", midway through the wall."""
        rows = [(side, 0.5, *place) for side, *place in LANDMARKS.values()]
        return dict(zip(LANDMARKS, self.locate(rows), strict=True))

    def _find(self) -> Charts:
        return find_atrial_charts(self._ventricles)


class Coordinates(ChamberCoordinates):
    """A heart's consistent biventricular coordinates, Cobiveco (Schuler et al. 2021).

    They are computed when first used. An array of coordinates has these columns, from 0 to 1:

    - transventricular: 0 in the LV and 1 in the RV, which meet in the middle of the septum.
    - transmural: 0 on the epicardium and in the middle of the septum, and 1 on the endocardium.
    - rotational: 0 at the inferior junction, through the free wall to 2/3 at the anterior
      junction, and back through the septum to 1.
    - apicobasal: 0 at the apex and 1 at the base.
    """

    _CHAMBERS = ("lv", "rv")

    @cached_property
    def atria(self) -> AtrialCoordinates:
        """The coordinates of the same heart's atria."""
        return AtrialCoordinates(self._ventricles)

    def _find(self) -> Charts:
        return find_cobiveco(self._ventricles)


def _rows(given: ArrayLike, columns: int, name: str) -> tuple[Array, tuple[int, ...]]:
    """Return a user's array as a table, with the shape of all but its last axis."""
    refusal = InputError(f"{name}: give finite numbers in rows of {columns}.")
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError):
        raise refusal from None
    if array.shape[-1:] != (columns,) or not np.isfinite(array).all():
        raise refusal
    return array.reshape(-1, columns), array.shape[:-1]

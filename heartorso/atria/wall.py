"""The atrial wall as finite elements, with one set of nodes for each atrium.

The two atria touch along their septum, but conduct into each other only through their links. They
are therefore meshed side by side, with the RA moved along x until the two share no node.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil
from typing import Self

import numpy as np
from scipy import sparse

from heartorso.case import SizedMesh
from heartorso.errors import InputError
from heartorso.fem.mesh.active import component_labels
from heartorso.fem.mesh.build import HeartTorsoMesh, grid_mesh
from heartorso.geometry import Anatomy, Field, Grid, HeartMesh, LevelSet, orthotropic
from heartorso.physiology.atrial_bundles import LEFT, RIGHT, AtrialBundles
from heartorso.physiology.coordinates.chart import Charts
from heartorso.physiology.coordinates.public import AtrialCoordinates
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.runtime.arrays import Array, Mask, Points

GAP_STEPS = 4
"""The least number of grid steps between the two atria while they lie side by side."""

MUSCLE_SHARES = np.array([1.0, 0.72])
"""The current that each atrium's wall carries, relative to the LA's. The RA's is paper-thin between
its pectinate muscles, which no scan resolves."""


class MissingWallError(InputError):
    """An atrium has no wall that could be meshed."""


@dataclass(frozen=True, eq=False)
class AtrialWall:
    """The elements of both atria in their place, the LA's first, with their fibres and bundles."""

    mesh: HeartMesh
    side: Array
    """The atrium of each node: `LEFT` or `RIGHT`."""
    frames: Array
    in_bundle: Mask
    """The elements of the crista terminalis and of Bachmann's bundle."""
    stiffness: tuple[sparse.csr_array, ...]
    """The stiffness matrices of a unit conductivity along the fibres, and of one across them."""
    bundles: AtrialBundles
    landmarks: dict[str, Array]

    @classmethod
    def of(cls, ventricles: Ventricles, spacing_mm: float) -> Self:
        """Mesh a heart's atria, or raise an InputError if they have no coordinates."""
        charts = (coordinates := AtrialCoordinates(ventricles)).charts
        bundles, steps = AtrialBundles.of(charts), _shift_steps(charts, spacing_mm)
        _, elements = side_by_side(ventricles, spacing_mm)
        apart = elements.space.linear_mesh(elements.grid)
        side = 1 * (apart.points[:, 0] > charts.wall.grid.bounds[1, 0] + GAP_STEPS / 2 * spacing_mm)
        index = apart.index - np.outer(side, [steps, 0, 0])
        low = index.min(axis=0) - 1
        shape = tuple((index.max(axis=0) - low + 2).tolist())
        grid = Grid(apart.grid.position(low), apart.grid.spacing_mm, shape)
        mesh = HeartMesh(grid, index - low, apart.cells)

        centres, owner = mesh.centres, side[mesh.cells[:, 0]]
        parts = [bundles.frames(k, charts.charts[k], centres[owner == k]) for k in (LEFT, RIGHT)]
        frames, in_bundle = map(np.concatenate, zip(*parts, strict=True))
        shares = MUSCLE_SHARES[owner, None]
        tensors = (orthotropic(frames, shares * axes, 3) for axes in ((1, 0, 0), (0, 1, 1)))
        stiffness = tuple(elements.space.stiffness(elements.scale_by_fraction(t)) for t in tensors)
        return cls(mesh, side, frames, in_bundle, stiffness, bundles, coordinates.landmarks)

    @cached_property
    def points(self) -> Points:
        """The nodes' positions in millimetres."""
        return self.mesh.points

    def nearest(self, point: Array, side: int | None = None) -> int:
        """Return the node that is nearest to a point, in either atrium or in the given one."""
        return int(self.away_mm(point, side).argmin())

    def away_mm(self, point: Array, side: int | None = None) -> Array:
        """Return each node's distance from a point, which is infinite in any other atrium."""
        away_mm = np.sqrt(np.square(self.points - point) @ np.ones(3))
        return away_mm if side is None else np.where(self.side == side, away_mm, np.inf)


def side_by_side(ventricles: Ventricles, spacing_mm: float) -> tuple[Anatomy, HeartTorsoMesh]:
    """Return the two atria as one myocardium in which they lie apart, and its elements."""
    charts = AtrialCoordinates(ventricles).charts
    shift = np.array([spacing_mm * _shift_steps(charts, spacing_mm), 0, 0])
    wall, (low, high) = ventricles.anatomy.levelsets["atrial_wall"], charts.wall.grid.bounds
    distance = partial(_distance_apart, wall, charts.side, shift)
    anatomy = Anatomy({"myocardium": LevelSet(distance, np.array([low, high + shift]))})
    mesh = grid_mesh(anatomy, SizedMesh(spacing_mm=spacing_mm, coarsest_mm=spacing_mm), False)
    # Each atrium is its largest piece. No wave would reach the specks of wall beside it.
    piece, moved = component_labels(mesh.active), mesh.active.centres[:, 0] > high[0]
    if moved.all() or not moved.any():
        raise MissingWallError("One atrium has no wall.")
    kept = np.isin(piece, [np.bincount(piece[half]).argmax() for half in (~moved, moved)])
    on_surface = mesh.on_surface[np.unique(mesh.active.cells[kept])]
    return anatomy, replace(
        mesh, active=mesh.active[kept], fraction=mesh.fraction[kept], on_surface=on_surface
    )


def _shift_steps(charts: Charts, spacing_mm: float) -> int:
    return ceil(np.ptp(charts.wall.grid.bounds[:, 0]) / spacing_mm) + GAP_STEPS


def _distance_apart(wall: LevelSet, side: Field, shift: Array, points: Points) -> Array:
    """Return the distance from the LA, or from the moved RA. `side` rises by 2 each millimetre."""
    moved = points[:, 0] > side.grid.bounds[:, 0].mean() + shift[0] / 2
    at = points - np.outer(moved, shift)
    return np.maximum(wall(at), np.where(moved, -0.5, 0.5) * side(at))

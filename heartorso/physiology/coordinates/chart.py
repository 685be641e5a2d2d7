"""One chamber's coordinates as a smooth map from points to a cylinder, and its inverse."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from heartorso.geometry import Field
from heartorso.physiology.coordinates.lattice import EXTENSION_STEPS, Lattice
from heartorso.runtime.arrays import Array, Points

SCALES_MM = np.array([6.0, 90.0, 90.0])
"""The typical length of a unit of each of a chart's values, which weighs their misfits."""

AGREEMENT = (0.25, 0.5)
"""In grid steps, the gaps between which a chart changes from interpolation to one node's plane."""

TOLERANCE_MM = 1e-3
NEWTON_STEPS = 12

STARTS = (1, 2, 4, 8, 16, 32)
"""The ranks, by likeness of their values, of the samples from which the search starts in turn."""


def to_disc(rotational: Array | float, apicobasal: Array | float) -> tuple[Array, Array]:
    """Return x and y in the unit disc that has the apex at its centre."""
    angle = 2 * np.pi * rotational
    return apicobasal * np.cos(angle), apicobasal * np.sin(angle)


@dataclass(frozen=True, eq=False)
class Chart:
    """The transmural coordinate, with the other two as a point of the disc of `to_disc`.

    Unlike the rotational coordinate, the disc has no seam and no pole, so it can be interpolated.
    """

    fields: tuple[Field, ...]
    """The three values, which continue beyond the wall."""
    nodes: Points
    """The nodes within the wall."""
    slopes: Array
    """The gradients of the disc's x and y at those nodes, shape (nodes, 2, 3)."""
    surface: Points
    """Points on the wall's surface."""

    @classmethod
    def of(cls, cup: Lattice, transmural: Array, disc: Array) -> Chart:
        """Make a chart from a depth on the whole grid, and the disc's x and y at a cup's nodes."""
        slopes = np.stack([cup.gradient(part, passes=2) for part in disc], axis=1)
        fields = tuple(Field(cup.grid, part) for part in (transmural, *map(cup.extended, disc)))
        return cls(fields, cup.points, slopes.astype(np.float32), cup.ends(~cup.whole))

    def __call__(self, points: Points) -> Array:
        """Return the three values at some points, shape (n, 3)."""
        values = np.column_stack([field(points) for field in self.fields])
        # Across a slit or a crevice, a blend of both sides would name a third place.
        nearest = self._node_tree.query(points, eps=0.1)[1]
        offset = points - self.nodes[nearest]
        reach = np.linalg.norm(offset, axis=1, keepdims=True) / (EXTENSION_STEPS * self._spacing_mm)
        gap = self._node_discs[nearest] - values[:, 1:]
        gap += np.einsum("nij,nj->ni", self.slopes[nearest], offset / np.maximum(reach, 1))
        steps = np.linalg.norm(gap * SCALES_MM[1:], axis=1) / self._spacing_mm
        values[:, 1:] += (
            gap * np.interp(steps / np.maximum(reach[:, 0], 1), AGREEMENT, (0, 1))[:, None]
        )
        return values

    def gradients(self, points: Points) -> Array:
        """Return the gradients of the disc's x and y near some points, shape (n, 2, 3)."""
        return self.slopes[self._node_tree.query(points, eps=0.1)[1]].astype(float)

    def invert(self, wanted: Array, wall: Field) -> Points:
        """Find the points that have the wanted values, preferring those within the wall."""
        best, least = np.empty((len(wanted), 3)), np.full(len(wanted), np.inf)
        samples, tree = self._samples
        for rank in STARTS:
            if not len(unsolved := np.flatnonzero(least > TOLERANCE_MM)):
                break
            nearest = tree.query(wanted[unsolved] * SCALES_MM, [rank])[1][:, 0]
            points, misfit = self._newton(samples[nearest], wanted[unsolved])
            misfit += np.maximum(wall(points) - self._spacing_mm / 10, 0)
            better = misfit < least[unsolved]
            best[unsolved[better]], least[unsolved[better]] = points[better], misfit[better]
        return best

    def _newton(self, points: Points, wanted: Array) -> tuple[Points, Array]:
        """Improve points by Newton's method in a trust region, and return their misfits too."""
        residual = (self(points) - wanted) * SCALES_MM
        radius, probe = np.full(len(points), self._spacing_mm), 1e-3 * self._spacing_mm
        for _ in range(NEWTON_STEPS):
            misfit = np.linalg.norm(residual, axis=1)
            if not len(moving := np.flatnonzero(misfit > TOLERANCE_MM)):
                break
            here, goal, off = points[moving], wanted[moving], residual[moving]
            beside = self((here[:, None] + probe * np.eye(3)).reshape(-1, 3)).reshape(-1, 3, 3)
            slopes = ((beside - goal[:, None]) * SCALES_MM - off[:, None]) / probe
            normal = slopes @ slopes.transpose(0, 2, 1) + 1e-6 * np.eye(3)
            step = np.linalg.solve(normal, slopes @ off[..., None])[..., 0]
            step /= np.maximum(np.linalg.norm(step, axis=1) / radius[moving], 1)[:, None]
            off = (self(here - step) - goal) * SCALES_MM
            better = np.linalg.norm(off, axis=1) < misfit[moving]
            points[moving[better]] -= step[better]
            residual[moving[better]] = off[better]
            radius[moving[~better]] /= 3
        return points, np.linalg.norm(residual, axis=1)

    @property
    def _spacing_mm(self) -> float:
        return float(self.fields[0].grid.spacing_mm[0])

    @cached_property
    def _node_tree(self) -> KDTree:
        return KDTree(self.nodes)

    @cached_property
    def _node_discs(self) -> Array:
        return np.column_stack([field(self.nodes) for field in self.fields[1:]])

    @cached_property
    def _samples(self) -> tuple[Points, KDTree]:
        """Points throughout the wall, and a tree of their values."""
        samples = np.vstack([self.nodes, self.surface])
        return samples, KDTree(self(samples) * SCALES_MM)


@dataclass(frozen=True, eq=False)
class Charts:
    """The coordinates of a left and a right chamber."""

    side: Field
    """A field that is negative in the left chamber and positive in the right."""
    charts: tuple[Chart, ...]
    """The left chamber's chart, and the right one's if there is one."""
    wall: Field
    """The level set within which the inverse prefers to end."""

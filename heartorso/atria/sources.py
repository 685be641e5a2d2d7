"""The atria as a source of current in the volume conductor.

The atrial wall is too thin to act back on the torso's conductivity, or to feel the ventricles'
potential. It only draws the current A_i V from the conductor, at the places of its own nodes.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy import sparse

from heartorso.atria.beat import Potential
from heartorso.atria.wall import AtrialWall
from heartorso.ecg.lead_fields import LeadFields
from heartorso.fem.volume_conductor import VolumeConductor
from heartorso.geometry import Anatomy
from heartorso.runtime.arrays import Array
from heartorso.runtime.jit.simd import ROW_WIDTH

MOMENT_DEGREE = 3
"""The multipoles of the atria's currents are followed up to the octupole."""

MOMENT_WEIGHT = 0.2
"""The weight of the multipoles beside the electrodes' signals, in choosing the time courses."""

TOLERANCE = 1e-3
"""The relative residual of the solves for the atria's potential in the torso."""


@dataclass(frozen=True, eq=False)
class AtrialSources:
    """The map from V in an atrial wall to a conductor and its electrodes."""

    wall: AtrialWall
    conductor: VolumeConductor
    reading: sparse.csr_array
    """The matrix from the conductor's unknowns to the wall's nodes."""
    lead_fields: LeadFields | None

    @classmethod
    def of(
        cls,
        wall: AtrialWall,
        anatomy: Anatomy,
        conductor: VolumeConductor,
        lead_fields: LeadFields | None,
    ) -> Self:
        """Find each node of a wall among the conductor's elements."""

        def find() -> sparse.csr_array:
            near = conductor.elements_near(anatomy.levelsets["atrial_wall"])
            element, local = conductor.space.elements[near].locate(wall.points)
            return conductor.space.reading(near[element], local)

        reading = conductor.memo.cached("atrial nodes", wall.mesh.grid.spacing_mm, find)
        return cls(wall, conductor, reading, lead_fields)

    def weights(self, sigma_i: tuple[float, float]) -> Array | None:
        """Return the weights (nodes, electrodes) of V by reciprocity, if there are lead fields."""
        if (parts := self._unit_weights) is None:
            return None
        return np.float32(sigma_i[0]) * parts[0] + np.float32(sigma_i[1]) * parts[1]

    @cached_property
    def _unit_weights(self) -> list[Array] | None:
        if self.lead_fields is None or (near := self.lead_fields.near_atria) is None:
            return None
        fields = self.reading[:, near.unknowns] @ near.fields.T.astype(float)
        return [np.array(-(k @ fields), np.float32, order="C") for k in self.wall.stiffness]

    def modes(self, beat: Potential, sigma_i: tuple[float, float]) -> tuple[Array, Array]:
        """Split a beat's potential in the conductor into a few fields, each with its time course.

        Away from the atria, the potential is a sum of their lowest multipoles. The currents are
        therefore projected onto those multipoles' main time courses, and only these are solved for.
        The electrodes' own signals, if lead fields give them, let half as many courses serve.

        Returns:
            The fields in mV (unknowns, modes), and their courses each millisecond (modes, times).
        """
        stiffness = sigma_i[0] * self.wall.stiffness[0] + sigma_i[1] * self.wall.stiffness[1]
        offsets = self.wall.points - self.wall.points.mean(axis=0)
        offsets /= np.abs(offsets).max()
        monomials = [
            offsets[:, list(axes)].prod(axis=1)
            for degree in range(1, MOMENT_DEGREE + 1)
            for axes in combinations_with_replacement(range(3), degree)
        ]
        moments = beat.sums(stiffness @ np.column_stack(monomials))
        signals, count = moments / np.linalg.norm(moments), 2 * ROW_WIDTH
        if (weights := self.weights(sigma_i)) is not None:
            leads = beat.sums(weights)
            signals = np.vstack([MOMENT_WEIGHT * signals, leads / np.linalg.norm(leads)])
            count = ROW_WIDTH
        courses = np.linalg.svd(signals, full_matrices=False)[2][:count]
        currents = sparse.csr_array(-(self.reading.T @ (stiffness @ beat.combined(courses.T))).T)

        def solve() -> Array:
            fields = self.conductor.solve_each(currents, TOLERANCE)
            return np.column_stack([np.float32(field - field.mean()) for field in fields])

        return self.conductor.memo.cached("atrial fields", currents, solve), courses

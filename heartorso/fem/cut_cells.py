"""Cut cells: the volume fraction of each element that lies inside a level set."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heartorso.fem.forms import ReferenceElement, subdivision
from heartorso.geometry import ORGANS, Anatomy, Elements, LevelSet, unit
from heartorso.geometry.elements import BATCH_ELEMENTS, corners, inverse
from heartorso.runtime.arrays import Array, Mask, Points
from heartorso.runtime.jit.compile import compiled

SUBDIVISIONS = 3
"""An element that a surface may cut is sampled in this many sub-cells along each edge."""

SURFACE_TOLERANCE_MM = 1e-6
"""Under the "element" rule, a vertex this near to the surface counts as inside."""


def sample_points(elements: Elements) -> Array:
    """Return the centres of the reference element's equal sub-cells."""
    return subdivision(elements.dim, elements.is_simplex, SUBDIVISIONS).mean(axis=1) / SUBDIVISIONS


def classify(shape: LevelSet, elements: Elements) -> tuple[Mask, Mask]:
    """Mark the elements whose centre is inside a level set, and those that its surface may cut.

    The second test holds for signed distances, and also for functions that are steeper.
    """
    centre = shape(elements.centres)
    reference = corners(elements.dim, elements.is_simplex)
    radii = (reference - reference.mean(axis=0))[: None if elements.is_simplex else 1]
    edges = np.ascontiguousarray(elements.edges)
    return centre < 0, _may_be_cut(centre, shape(elements.points), elements.cells, radii, edges)


@compiled()
def _may_be_cut(centre: Array, at_points: Array, cells: Array, radii: Array, edges: Array) -> Mask:
    """Test whether |value| at the centre is below its change to a corner, or below the radius.

    The loop is compiled for speed, since every box of the torso is tested against every organ.
    """
    cut = np.zeros(len(centre), np.bool_)
    for e in range(len(centre)):
        for k in range(cells.shape[1]):
            cut[e] |= abs(centre[e]) < abs(at_points[cells[e, k]] - centre[e])
        for k in range(len(radii)):
            squared = 0.0
            for b in range(edges.shape[2]):
                along = 0.0
                for a in range(edges.shape[1]):
                    along += radii[k, a] * edges[e, a, b]
                squared += along * along
            cut[e] |= abs(centre[e]) < np.sqrt(squared)
    return cut


class Coverage(NamedTuple):
    """How a shape covers the elements that it touches. It leaves all others empty."""

    touched: Array
    """The indices of those elements."""
    covered: Array
    """The volume fraction that is inside at each of their samples, shape (touched, samples)."""
    gradient: Array
    """The level set's gradient, shape (touched, dim), which is zero in uncut elements."""

    @classmethod
    def of(cls, shape: LevelSet, elements: Elements) -> "Coverage":
        """Sample a level set in the sub-cells of the elements that its surface may cut."""
        inside, cut = classify(shape, elements)
        touched = np.flatnonzero(inside | cut)
        covered = np.ones((len(touched), SUBDIVISIONS**elements.dim), np.float32)
        gradient, among = np.zeros((len(touched), elements.dim)), cut[touched]
        if among.any():
            crossed = elements[cut]
            covered[among], rise = _sub_cells(shape, crossed)
            gradient[among] = np.einsum("eab,eb->ea", inverse(crossed.edges), rise)
        return cls(touched, covered, gradient)

    @classmethod
    def everywhere(cls, inside: Mask, dim: int) -> "Coverage":
        """Take the samples that are inside, shape (elements, samples), with no gradient."""
        return cls(np.arange(len(inside)), inside.astype(np.float32), np.zeros((len(inside), dim)))

    def spread(self, values: Array, elements: int) -> Array:
        """Give all elements a row: that of `values` if they are touched, and otherwise zeros."""
        rows = np.zeros((elements, *values.shape[1:]), values.dtype)
        rows[self.touched] = values
        return rows


def centroids(shape: LevelSet, elements: Elements, fraction: Array) -> Points:
    """Return the centroid of the part of each element that is inside a level set.

    `fraction` is that part's share of the volume, and tells which elements are whole.
    """
    found, cut = elements.centres.copy(), fraction < 1
    if cut.any():
        local = sample_points(elements)
        parts = [(part, _sub_cells(shape, part)[0] + 1e-9) for part in elements[cut].batches()]
        shifts = [
            np.einsum("ea,eab->eb", covered @ (local - local.mean(axis=0)), part.edges)
            / covered.sum(axis=1, keepdims=True)
            for part, covered in parts
        ]
        found[cut, : elements.dim] += np.concatenate(shifts)
    return found


def _sub_cells(shape: LevelSet, elements: Elements) -> tuple[Array, Array]:
    """Return each sub-cell's volume fraction inside, and the level set's rise along each edge."""
    values = shape(elements.at(sample_points(elements))).reshape(len(elements), -1)
    rise, width = (_simplex_ramp if elements.is_simplex else _box_ramp)(values, elements)
    return np.clip(0.5 - values / (width[:, None] + 1e-30), 0, 1).astype(np.float32), rise


def _box_ramp(values: Array, elements: Elements) -> tuple[Array, Array]:
    """Return the level set's rise along each edge of a box, and the width of a smoothed step.

    A linear ramp of this width has the variance of a sub-cell's exact volume fraction, under a
    plane of any direction.
    """
    # With the elements along the last axis, each operation runs over long rows.
    block = np.ascontiguousarray(values.T).reshape(*[SUBDIVISIONS] * elements.dim, -1)
    rises = [np.diff(block, axis=a).reshape(-1, len(values)) for a in range(elements.dim)]
    width = np.sqrt(sum(np.einsum("ke,ke->e", rise, rise) / len(rise) for rise in rises))
    return SUBDIVISIONS * np.column_stack([rise.mean(axis=0) for rise in rises]), width


def _simplex_ramp(values: Array, elements: Elements) -> tuple[Array, Array]:
    """Return the level set's rise along each edge of a simplex, and the width of a smoothed step.

    The level set varies `SUBDIVISIONS` times less within a sub-cell than within the whole.
    """
    local = sample_points(elements)
    rise = values @ np.linalg.pinv(local - local.mean(axis=0)).T
    return rise, np.sqrt(12 * values.var(axis=1) / (SUBDIVISIONS**2 - 1))


@dataclass(frozen=True)
class CutRule:
    """A rule for the volume fractions of the elements that a surface cuts (`mesh.cut_rule`).

        fraction    the fraction of the volume that is inside
        laminate    that fraction, with the surface's normal for `conductivity.laminate`
        element     1 if the whole element is inside, and otherwise 0
        level-set   1 or 0 at each Gauss point, by the level set's sign

    Fractions have the shape (elements, 1), or under the last rule (elements, Gauss points).
    """

    name: str
    reference: ReferenceElement

    def fraction(self, shape: LevelSet, elements: Elements) -> Array:
        """Return the volume fraction of each element that is inside a level set."""
        found = ((self._coverage(shape, batch), len(batch)) for batch in elements.batches())
        parts = [each.spread(self._reduce(each.covered), count) for each, count in found]
        return np.concatenate(parts or [np.zeros((0, 1))])

    def mean(self, fraction: Array) -> Array:
        """Average volume fractions over each element, shape (elements,)."""
        return fraction[:, 0] if fraction.shape[1] == 1 else fraction @ self.reference.gauss_weights

    def organ_fractions(
        self, anatomy: Anatomy, elements: Elements, fitted: Mapping[str, Mask]
    ) -> tuple[dict[str, Array], Array]:
        """Divide each element among the organs. What is left over is air.

        Args:
            anatomy: The organs' level sets.
            elements: The elements of the heart and the torso.
            fitted: The elements of each organ whose surface the mesh follows.

        Returns:
            The volume fractions by the level sets' names, where `body` has what no organ claims,
            and the unit normal of the surface that divides each element most evenly. The normal is
            zero unless the rule is the laminate.
        """
        batches, normal = [], np.zeros((len(elements), elements.dim))
        for start in range(0, len(elements), BATCH_ELEMENTS):
            batch = slice(start, start + BATCH_ELEMENTS)
            known = {name: inside[batch] for name, inside in fitted.items()}
            fractions, normal[batch] = self._divide(anatomy, elements[batch], known)
            batches.append(fractions)
        fractions = {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}
        return fractions, normal * (self.name == "laminate")

    def _divide(
        self, anatomy: Anatomy, elements: Elements, fitted: Mapping[str, Mask]
    ) -> tuple[dict[str, Array], Array]:
        """Compute `organ_fractions` for one batch of elements."""
        normal, evenness = np.zeros((len(elements), elements.dim)), np.zeros(len(elements))

        def claim(name: str) -> Coverage:
            if name in fitted:
                return Coverage.everywhere(fitted[name][:, None], elements.dim)
            return self._coverage(anatomy.levelsets[name], elements)

        body, fractions = claim("body"), {}
        unclaimed = body.spread(body.covered, len(elements))
        for name in reversed(ORGANS):
            if name == "body" or name not in anatomy.levelsets:
                continue
            touched, covered, gradient = coverage = claim(name)
            if covered.shape[1] > unclaimed.shape[1]:
                unclaimed = unclaimed.repeat(covered.shape[1], axis=1)
            left = unclaimed[touched]
            claimed = covered if name == "myocardium" else np.minimum(covered, left)
            unclaimed[touched] = np.maximum(left - claimed, 0)
            fractions[name] = coverage.spread(reduced := self._reduce(claimed), len(elements))
            even = self.mean(reduced) * (1 - self.mean(reduced))
            # Two organs that meet divide an element equally evenly. The earlier one's normal stays.
            wins = (even > 1.1 * evenness[touched]) & gradient.any(axis=1)
            normal[touched[wins]], evenness[touched[wins]] = unit(gradient[wins]), even[wins]
        return {**fractions, "body": self._reduce(unclaimed)}, normal

    def _coverage(self, shape: LevelSet, elements: Elements) -> Coverage:
        """Return how a level set covers the rule's samples."""
        if self.name == "level-set":
            values = shape(elements.at(self.reference.gauss_points)).reshape(len(elements), -1)
            return Coverage.everywhere(values <= 0, elements.dim)
        if self.name == "element":
            highest = shape(elements.points)[elements.cells].max(axis=1)
            all_inside = (highest <= SURFACE_TOLERANCE_MM) & (shape(elements.centres) < 0)
            return Coverage.everywhere(all_inside[:, None], elements.dim)
        return Coverage.of(shape, elements)

    def _reduce(self, covered: Array) -> Array:
        """Turn fractions at the samples into the shape that the rule's fractions have."""
        if self.name == "level-set":
            return np.broadcast_to(covered, (len(covered), len(self.reference.gauss_points)))
        return np.einsum("es->e", covered, dtype=float)[:, None] / covered.shape[1]

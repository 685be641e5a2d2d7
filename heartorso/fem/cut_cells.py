"""Cut cells: the volume fraction of each element that lies inside a level set."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from heartorso.fem.forms import ReferenceElement, subdivision
from heartorso.geometry import ORGANS, Anatomy, Elements, LevelSet
from heartorso.geometry.elements import BATCH_ELEMENTS, corners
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


def coverage(shape: LevelSet, elements: Elements) -> tuple[Array, Array]:
    """Return the volume fraction of each sub-cell that is inside, and the level set's gradient.

    The shapes are (elements, sub-cells) and (elements, dim). The gradient is zero in uncut
    elements.
    """
    inside, cut = classify(shape, elements)
    covered = np.repeat(inside[:, None].astype(np.float32), SUBDIVISIONS**elements.dim, axis=1)
    gradient = np.zeros((len(elements), elements.dim))
    if cut.any():
        crossed = elements[cut]
        values = shape(crossed.at(sample_points(elements))).reshape(cut.sum(), -1)
        rise, width = (_simplex_ramp if elements.is_simplex else _box_ramp)(values, elements)
        covered[cut] = np.clip(0.5 - values / (width[:, None] + 1e-30), 0, 1)
        gradient[cut] = np.linalg.solve(crossed.edges, rise[..., None])[..., 0]
    return covered, gradient


def centroids(shape: LevelSet, elements: Elements, fraction: Array) -> Points:
    """Return the centroid of the part of each element that is inside a level set.

    `fraction` is that part's share of the volume, and tells which elements are whole.
    """
    found, cut = elements.centres.copy(), fraction < 1
    if cut.any():
        local = sample_points(elements)
        parts = [(part, coverage(shape, part)[0] + 1e-9) for part in elements[cut].batches()]
        shifts = [
            np.einsum("ea,eab->eb", covered @ (local - local.mean(axis=0)), part.edges)
            / covered.sum(axis=1, keepdims=True)
            for part, covered in parts
        ]
        found[cut, : elements.dim] += np.concatenate(shifts)
    return found


def _box_ramp(values: Array, elements: Elements) -> tuple[Array, Array]:
    """Return the level set's rise along each edge of a box, and the width of a smoothed step.

    A linear ramp of this width has the variance of a sub-cell's exact volume fraction, under a
    plane of any direction.
    """
    block = values.reshape(-1, *[SUBDIVISIONS] * elements.dim)
    rises = [np.diff(block, axis=a + 1).reshape(len(block), -1) for a in range(elements.dim)]
    width = np.sqrt(sum((rise**2).mean(axis=1) for rise in rises))
    return SUBDIVISIONS * np.column_stack([rise.mean(axis=1) for rise in rises]), width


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
        parts = [self._reduce(self._coverage(shape, batch)[0]) for batch in elements.batches()]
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

        def claim(name: str) -> tuple[Array, Array]:
            if name in fitted:
                return fitted[name][:, None].astype(np.float32), 0 * normal
            return self._coverage(anatomy.levelsets[name], elements)

        unclaimed, fractions = claim("body")[0], {}
        for name in reversed(ORGANS):
            if name == "body" or name not in anatomy.levelsets:
                continue
            covered, gradient = claim(name)
            claimed = covered if name == "myocardium" else np.minimum(covered, unclaimed)
            unclaimed = np.maximum(unclaimed - claimed, 0)
            fractions[name] = self._reduce(claimed)
            fraction = self.mean(fractions[name])
            # Two organs that meet divide an element equally evenly. The earlier one's normal stays.
            wins = (fraction * (1 - fraction) > 1.1 * evenness) & gradient.any(axis=1)
            normal[wins] = gradient[wins] / np.linalg.norm(gradient[wins], axis=1, keepdims=True)
            evenness[wins] = (fraction * (1 - fraction))[wins]
        return {**fractions, "body": self._reduce(unclaimed)}, normal

    def _coverage(self, shape: LevelSet, elements: Elements) -> tuple[Array, Array]:
        """Return the fraction inside at each of the rule's samples, and the level set's
        gradient."""
        no_gradient = np.zeros((len(elements), elements.dim))
        if self.name == "level-set":
            values = shape(elements.at(self.reference.gauss_points)).reshape(len(elements), -1)
            return (values <= 0).astype(np.float32), no_gradient
        if self.name == "element":
            highest = shape(elements.points)[elements.cells].max(axis=1)
            all_inside = (highest <= SURFACE_TOLERANCE_MM) & (shape(elements.centres) < 0)
            return all_inside[:, None].astype(np.float32), no_gradient
        return coverage(shape, elements)

    def _reduce(self, covered: Array) -> Array:
        """Turn fractions at the samples into the shape that the rule's fractions have."""
        if self.name == "level-set":
            return np.broadcast_to(covered, (len(covered), len(self.reference.gauss_points)))
        return covered.mean(axis=1, dtype=float, keepdims=True)

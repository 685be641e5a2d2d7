"""The metric that the anatomy imposes on every adapted mesh: thin elements along its level sets.

Rioux (2011, section 5.3.4) takes the Hessian of a cosine of the distance. Here the distance gives
the size across a surface directly, and its gradient gives the direction.
"""

from dataclasses import dataclass

import numpy as np

from heartorso.case import SizedMesh
from heartorso.fem.adapt.metric import intersection, isotropic, layered
from heartorso.fem.conductivity import TISSUE_OF
from heartorso.geometry import LevelSet, shape_gradient, unit
from heartorso.physiology.heart import Heart
from heartorso.runtime.arrays import Array, Points

SIZE_GRADIENT = 0.15
"""Elements grow by this many millimetres for each millimetre from the myocardium."""

NORMAL_SIZE_GRADIENT = 0.6
"""Elements at a surface thicken by this many millimetres for each millimetre from it."""

MAX_SURFACE_ASPECT_RATIO = 5.0
"""An element at a surface is at most this many times as long as it is thick."""

ORGAN_THICKNESS_FRACTION = 0.3
"""At the torso's surfaces, elements have this fraction of the thickness of those around them."""

SURFACE_THICKNESS_MM = {1: 0.1, 2: 0.3, 3: 0.7}
"""The default thickness of the elements at the myocardium's surface, by dimension."""

MAX_HEART_ELEMENT_MM = 2.0
"""The size of the heart's largest elements, unless twice the background's spacing is more."""


@dataclass(eq=False)
class AnatomyMetric:
    """The metric that resolves the surfaces of the myocardium, the organs, regions and lesions."""

    heart: Heart
    mesh: SizedMesh
    slack: float = 1.0
    """The factor by which a small budget coarsens all the sizes that the case does not state."""

    @property
    def heart_mm(self) -> float:
        """The size of the heart's largest elements."""
        return max(MAX_HEART_ELEMENT_MM, 2 * self.mesh.spacing_mm)

    @property
    def across_mm(self) -> float:
        """The thickness of elements at the wall, and at the edges of regions and lesions."""
        given, dim = self.mesh.interface_mm, self.heart.ventricles.anatomy.dim
        default_mm = self.slack * SURFACE_THICKNESS_MM[dim]
        return min(default_mm if given == "auto" else given, self.heart_mm)

    def metric(self, points: Points) -> Array:
        """Evaluate the metric at some points, shape (points, dim, dim)."""
        heart, anatomy = self.heart, self.heart.ventricles.anatomy
        torso_mm = max(self.mesh.coarsest_mm, self.heart_mm)
        outside_mm = np.maximum(anatomy.myocardium(points), 0)
        size_mm = np.minimum(self.heart_mm + self.slack * SIZE_GRADIENT * outside_mm, torso_mm)
        metric = isotropic(size_mm, anatomy.dim)

        def refine(shape: LevelSet, thinnest_mm: Array) -> None:
            across_mm = thinnest_mm + NORMAL_SIZE_GRADIENT * np.abs(shape(points))
            near = across_mm < size_mm
            if near.any():
                normals = unit(shape_gradient(shape, points[near], self.across_mm))
                along_mm = np.minimum(MAX_SURFACE_ASPECT_RATIO * across_mm, size_mm)[near]
                wanted = layered(normals[:, : anatomy.dim], across_mm[near], along_mm)
                metric[near] = intersection(metric[near], wanted)

        walls = [] if anatomy.is_box else [anatomy.myocardium]
        for shape in *walls, *heart.places, *heart.lesions.places:
            refine(shape, self.across_mm + NORMAL_SIZE_GRADIENT * outside_mm * (shape not in walls))
        for name, shape in anatomy.levelsets.items():
            if name in TISSUE_OF:
                refine(shape, self.slack * ORGAN_THICKNESS_FRACTION * size_mm)
        return metric

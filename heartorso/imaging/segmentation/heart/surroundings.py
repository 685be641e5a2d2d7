"""What is known around the heart before it is fitted: where to look, and what is not heart."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from heartorso.geometry import Field, Grid, LevelSet
from heartorso.geometry.voxels import morphology
from heartorso.geometry.voxels.gaussian import blurred
from heartorso.imaging.segmentation.body.organs import OrganMasks
from heartorso.runtime.arrays import Array, Mask

PURE_FAT_HU, BLOOD_HU = -90.0, 45.0
"""The intensities of fat, and of blood without contrast."""
GUIDE_TOLERANCE_MM = 3.0
"""Another tool's outline, or a clinic's, may run this far inside the true wall."""
FLUID_BLUR_MM, FLUID_SHARES = 2.0, (0.3, 0.8)
"""An effusion's mask is ragged, so it is blurred, and fades in between these shares of fluid."""
SPINE_BEHIND_MM = 35.0
"""The distance behind the lungs' centre from which only the spine and the aorta separate them."""
MAX_OFF_SPINE_MM = 15.0
"""The largest lateral distance from that gap to the centre of two whole lungs."""
USUAL_LUNG_WIDTH_MM = (245.0, 300.0)
"""The usual range of the width across both lungs. The left ventricle is about 0.3 as long."""
LUNG_EDGE_MM2 = 600.0
"""A sagittal section of lung with this area counts fully towards that width."""
SCALE_RANGE = (0.8, 1.25)
"""The limits of the chest's scale. Beyond them, a missing or overinflated lung is more likely."""
LEFT_HEART_MM = np.array([[0.0, -45.0, -70.0], [65.0, 15.0, 15.0]])
"""A box, relative to the lungs' centre, of which the left heart's blood fills a good part."""


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The organs around the heart, with an optional outline of it and an optional effusion."""

    masks: OrganMasks
    guide: LevelSet | None = None
    """The user's outline of the whole heart, if there is one."""
    fluid: Mask | None = None
    """The mask of an effusion against the heart, on the grid of the organs' masks."""
    aorta: LevelSet | None = None
    """The descending aorta, if nothing else in the scan would part it from the heart."""

    @cached_property
    def lungs_centre_mm(self) -> Array:
        """The lungs' centroid. A grid through it moves with the chest, however that is cropped."""
        return self.masks.image.grid.position(np.array(ndimage.center_of_mass(self.masks.lungs)))

    @cached_property
    def middle_mm(self) -> Array:
        """The lungs' centre: the middle of their bounding box in x and y, their centroid in z."""
        grid, lungs = self.masks.image.grid, self.masks.lungs
        x, y, _ = morphology.extent(grid, lungs).mean(axis=0)
        # A field of view that cuts one lung moves the box, but not the spine between the lungs.
        behind = lungs[:, grid.axes[1] > y + SPINE_BEHIND_MM]
        if (gap := morphology.between(behind, 0) & ~behind).any():
            spine = np.average(grid.axes[0], weights=gap.sum(axis=(1, 2)))
            x = np.clip(x, spine - MAX_OFF_SPINE_MM, spine + MAX_OFF_SPINE_MM)
        return np.array([x, y, np.average(grid.axes[2], weights=lungs.sum(axis=(0, 1)))])

    @cached_property
    def scale(self) -> float:
        """The factor on an average heart's sizes: 1, unless the chest is narrow or broad."""
        grid = self.masks.image.grid
        sections_mm2 = self.masks.lungs.sum(axis=(1, 2)) * grid.spacing_mm[1:].prod()
        # The outermost sections count in part, so that the width does not jump by a voxel.
        shares = np.minimum(sections_mm2 / LUNG_EDGE_MM2, 1)
        spanned = np.minimum(*(np.maximum.accumulate(shares[::way])[::way] for way in (1, -1)))
        width = max(spanned.sum(), 1) * grid.spacing_mm[0]
        low = 1 if self.masks.lungs_are_cut_at_a_side else SCALE_RANGE[0]
        return float(np.clip(width / np.clip(width, *USUAL_LUNG_WIDTH_MM), low, SCALE_RANGE[1]))

    @cached_property
    def guide_centre_mm(self) -> Array | None:
        """The centroid of the guide, or None without one."""
        if self.guide is None:
            return None
        grid = self.masks.image.grid
        return grid.position(np.argwhere(self.guide.on(grid) < 0).mean(axis=0))

    @cached_property
    def enhancement_hu(self) -> float:
        """The contrast enhancement of the blood where the left heart usually is."""
        near = morphology.cropped(self.masks.image, self.middle_mm + LEFT_HEART_MM)
        hu = blurred(near.grid, near.values, 3.0)
        return float(np.percentile(hu[hu > 0], 80)) - BLOOD_HU if np.any(hu > 0) else 0.0

    def cleared(self, image: Field) -> Field:
        """Replace by fat all that is known not to be heart, so that the heart's edge shows."""
        grid = image.grid
        shares: list[Array] = []
        if self.guide is not None:
            shares.append(self.guide.on(grid) > GUIDE_TOLERANCE_MM)
        if self.fluid is not None:
            coarse, (low, high) = self.masks.image.grid, FLUID_SHARES
            fluid = Field(coarse, blurred(coarse, self.fluid, FLUID_BLUR_MM)).on(grid)
            shares.append((fluid - low) / (high - low))
        if self.aorta is not None:
            shares.append(0.5 - self.aorta.on(grid) / grid.spacing_mm[0])
        if not shares:
            return image
        share = np.max(shares, axis=0).astype(np.float32).clip(0, 1)
        return Field(grid, (1 - share) * image.values + share * PURE_FAT_HU)

    def bounded(self, grid: Grid, solid: Array) -> Array:
        """Intersect a signed distance on a grid with the guide, widened by its tolerance."""
        if self.guide is None:
            return solid
        return np.maximum(solid, self.guide.on(grid) - GUIDE_TOLERANCE_MM)

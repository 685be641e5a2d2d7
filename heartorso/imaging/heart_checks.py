"""Refuse a scan that cannot give the right heart, and voice doubts about one that may not have."""

from collections.abc import Iterator

import numpy as np

from heartorso.arrays import Array
from heartorso.errors import InputError
from heartorso.geometry import Anatomy, Field, Grid, Label
from heartorso.imaging.heart_placing import Placement, place_heart
from heartorso.imaging.organs import Tissues

CORRECTION = (
    "Look at segmentation.png. To correct the fit, give geometry.apex_mm and geometry.mitral_mm, "
    "or edit labels.nii.gz and pass it with --labels."
)

SMALLEST_LUNGS_ML = 400.0
"""Even a scan that is cropped to the heart holds more. One of the abdomen holds less."""
LONG_AXIS_MM = (40.0, 160.0)
"""From a child's left ventricle to a grossly dilated one."""
STEEPEST_AXIS_DEG = 80.0
CUT_REFUSED, CUT_DOUBTED = 0.08, 0.015
"""Shares of the ventricles' volume that lie outside the scan."""
MATCH_REFUSED, MATCH_DOUBTED = 0.4, 0.6
"""Hearts match by 0.65 or more. The model laid on a liver or an atrium seldom reaches 0.5."""
SOLID_REFUSED = 0.85
"""A heart is soft tissue throughout; what holds more fat or gas than this allows is not one."""
BESIDE_LUNG_DOUBTED = 0.75
"""The lateral wall lies against the left lung, unless fluid or a mass is in between."""
MIRROR_MARGIN = 4.0
"""A mirror image must score this much higher, which chance does not give it."""
MIRRORS = ("left to right", "front to back", "head to foot")

THICKEST_SLICE_MM = 5.0
WEAK_CONTRAST_HU = 60.0
ADULT_ML = {
    Label.LV_WALL: ("left ventricle's wall", 55, 280),
    Label.LV_BLOOD: ("left ventricle's cavity", 25, 260),
    Label.RV_BLOOD: ("right ventricle's cavity", 25, 300),
}
ADULT_WALL_MM = (5.5, 16.0)
"""Like the volumes, wide enough for any phase of the beat."""


def require_lungs(tissues: Tissues) -> None:
    if tissues.lungs.sum() * np.prod(tissues.image.grid.spacing_mm) / 1000 < SMALLEST_LUNGS_ML:
        raise InputError(
            "No lungs found, or only their edge. Is this a CT of the chest, with the right voxel "
            "size? For MRI, pass --labels."
        )


def require_sound_axis(tissues: Tissues, apex_mm: Array, mitral_mm: Array) -> None:
    """Refuse a long axis, given by the user, that no heart in this scan can have."""
    for key, point in (("apex_mm", apex_mm), ("mitral_mm", mitral_mm)):
        if not _scanned(tissues, point[None])[0]:
            raise InputError(
                f"geometry.{key} lies outside the body. Give millimetres in the patient frame "
                "(LPS); if your viewer shows RAS, change the signs of x and y."
            )
    axis = apex_mm - mitral_mm
    length, (shortest, longest) = np.linalg.norm(axis), LONG_AXIS_MM
    if not shortest <= length <= longest:
        raise InputError(
            f"geometry.apex_mm and mitral_mm are {length:.0f} mm apart, but a left ventricle is "
            f"{shortest:.0f} to {longest:.0f} mm long. Give its tip and the middle of its valve."
        )
    if axis[0] < axis[1] or abs(axis[2]) > length * np.sin(np.radians(STEEPEST_AXIS_DEG)):
        raise InputError(
            "geometry.apex_mm is not to the left or in front of mitral_mm. Are the two swapped?"
        )


def require_whole(tissues: Tissues, placement: Placement) -> None:
    missing = _share_outside(tissues, placement)
    if missing > CUT_REFUSED:
        raise InputError(
            f"The scan does not hold the whole heart: about {missing:.0%} of the ventricles lie "
            "beyond its edge. Use a series that covers the heart from its base to its apex."
        )


def require_heart(tissues: Tissues, placement: Placement) -> None:
    """Refuse a poor match, and name the mirroring that explains it if there is one."""
    if not _doubtful(placement):
        return
    for axis, direction in enumerate(MIRRORS):
        mirrored = place_heart(tissues.mirrored(axis))
        if mirrored.score > placement.score + MIRROR_MARGIN and not _doubtful(mirrored):
            raise InputError(
                f"The chest appears mirrored {direction}. Export the scan again with its true "
                "orientation. If the patient is built that way, pass --labels."
            )
    if placement.match < MATCH_REFUSED or placement.evidence["solid"] < SOLID_REFUSED:
        raise InputError(
            "No whole heart found between the lungs. If there is one, give geometry.apex_mm and "
            "geometry.mitral_mm, or pass --labels."
        )


def doubts_about_fit(tissues: Tissues, placement: Placement) -> Iterator[str]:
    if _doubtful(placement):
        yield (
            "The heart's outline is not as expected: fluid or a mass lies against it, or the model "
            f"is misplaced. {CORRECTION}"
        )
    if (missing := _share_outside(tissues, placement)) > CUT_DOUBTED:
        yield f"About {missing:.0%} of the ventricles lie beyond the scan's edge, and are guessed."


def doubts_about_scan(scan: Field, contrast_hu: float, estimated: bool) -> Iterator[str]:
    if (coarsest := scan.grid.spacing_mm.max()) > THICKEST_SLICE_MM:
        yield (
            f"The slices are {coarsest:.3g} mm apart, too coarse to show the heart's wall. "
            "Use a thinner series if there is one."
        )
    if estimated:
        yield (
            "The scan has no contrast in the left ventricle. The heart's outline is measured, but "
            "its septum, cavities and wall thickness are estimated from an average heart."
        )
    elif contrast_hu < WEAK_CONTRAST_HU:
        yield (
            f"The contrast is weak: blood is only {contrast_hu:.0f} HU brighter than the wall, "
            "so the wall's thickness is uncertain."
        )


def doubts_about_size(anatomy: Anatomy) -> Iterator[str]:
    grid = Grid.covering(anatomy.myocardium.bounds, 1.5)
    labels = anatomy.labels(grid).values
    ml = np.bincount(labels.ravel(), minlength=len(Label)) * np.prod(grid.spacing_mm) / 1000
    unusual = [
        f"the {part} is {ml[label]:.0f} mL (adults: {low} to {high})"
        for label, (part, low, high) in ADULT_ML.items()
        if not low <= ml[label] <= high
    ]
    # The mean depth in a slab is a quarter of its thickness.
    wall = -4 * anatomy.myocardium.on(grid)[labels == Label.LV_WALL].mean()
    low_mm, high_mm = ADULT_WALL_MM
    if not low_mm <= wall <= high_mm:
        unusual.append(f"the wall is {wall:.1f} mm thick (adults: {low_mm:g} to {high_mm:g})")
    if unusual:
        yield f"The heart's size is unusual: {'; '.join(unusual)}. {CORRECTION}"


def _doubtful(placement: Placement) -> bool:
    evidence = placement.evidence
    return (
        placement.match < MATCH_DOUBTED
        or evidence["beside_lung"] < BESIDE_LUNG_DOUBTED
        or evidence["solid"] < SOLID_REFUSED
    )


def _scanned(tissues: Tissues, points: Array) -> Array:
    """Whether each point is in the body, as far as the scan shows it."""
    grid = tissues.image.grid
    within = np.all((points >= grid.bounds[0]) & (points <= grid.bounds[1]), axis=1)
    return within & Field(grid, tissues.body).nearest(points)


def _share_outside(tissues: Tissues, placement: Placement) -> float:
    surfaces = placement.model.surfaces(placement.model.grid(3.0, 3.0))
    inside = np.maximum(surfaces.outline, surfaces.base) < 0
    return 1 - float(_scanned(tissues, surfaces.grid.position(np.argwhere(inside))).mean())

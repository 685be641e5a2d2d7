"""Segmentation of a chest CT volume into an `Anatomy`."""

from dataclasses import replace
from functools import partial

from heartorso.geometry import Anatomy, Field, LevelSet
from heartorso.geometry.mitral_valve import axis_through_mitral_valve
from heartorso.imaging.segmentation.body import checks as scan_checks
from heartorso.imaging.segmentation.body.arms import without_arms
from heartorso.imaging.segmentation.body.organs import find_organ_masks
from heartorso.imaging.segmentation.heart import checks
from heartorso.imaging.segmentation.heart.descending_aorta import find_descending_aorta
from heartorso.imaging.segmentation.heart.effusion import find_effusion
from heartorso.imaging.segmentation.heart.placement import Placement, place_heart
from heartorso.imaging.segmentation.heart.refinement import refine_heart
from heartorso.imaging.segmentation.heart.score import ImageScore
from heartorso.imaging.segmentation.heart.surroundings import Surroundings
from heartorso.imaging.segmentation.heart.vessels import great_vessels, without_bright_vessels
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import Progress, silent
from heartorso.runtime.threads import parallel_map

STAGE = "Segmenting"


def segment_chest(
    scan: Field,
    apex_mm: Array | None = None,
    mitral_mm: Array | None = None,
    progress: Progress = silent,
    guide: LevelSet | None = None,
) -> Anatomy:
    """Segment the organs and the heart's four chambers in a volume of Hounsfield units.

    `apex_mm` and `mitral_mm`, given together, fix the long axis of the left ventricle. `guide` is
    another tool's outline of the whole heart, within which the chambers are sought. An
    implausible scan or fit raises `InputError`, and a doubtful one adds to the anatomy's warnings.
    """
    axis = None if apex_mm is None or mitral_mm is None else (apex_mm, mitral_mm)
    progress(STAGE, 0.0)
    scan_checks.require_ct(scan)
    with scan_checks.with_spacing_hint(scan.grid):
        masks = find_organ_masks(scan)
        scan_checks.require_chest(masks, any_size=axis is not None)
        unusual = scan_checks.scale_warnings(scan.grid, masks)
        progress(STAGE, 0.1)
        scorer, placement, mirrored = _checked_placement(Surroundings(masks, guide), axis)
        aorta = find_descending_aorta(scorer.surroundings, placement.model.mitral_mm)
        surroundings = replace(scorer.surroundings, aorta=aorta)
        progress(STAGE, 0.4)
        refinement = refine_heart(scan, placement.model, surroundings, axis is not None)
        model, chambers = refinement.model, refinement.chambers
        checks.require_whole(masks, model, chambers, 1.0 if axis else placement.match)
    progress(STAGE, 0.7)
    masks = without_bright_vessels(masks, chambers)
    heart, trunk = parallel_map([chambers.levelsets, partial(without_arms, masks, model.mitral_mm)])
    apex, mitral = axis or axis_through_mitral_valve(heart) or (model.apex_mm, model.mitral_mm)
    model = replace(model, apex_mm=apex, mitral_mm=mitral)
    vessels = great_vessels(masks, chambers, model.mitral_mm, heart["vessels"])
    anatomy = Anatomy(
        trunk.levelsets() | heart | {"vessels": vessels},
        model.apex_mm,
        model.mitral_mm,
        estimated="lv" in refinement.unseen,
        scan=scan,
        image_grid=scan.grid,
    ).with_estimated(*refinement.estimated_parts)
    warnings = (
        *unusual,
        *checks.contrast_warnings(refinement),
        *mirrored,
        *checks.base_warnings(refinement),
        *checks.fit_warnings(surroundings, placement, chambers),
        *checks.pose_warnings(surroundings, model),
        *checks.size_warnings(anatomy),
    )
    progress(STAGE, 1.0)
    return replace(anatomy, warnings=warnings)


def _checked_placement(
    surroundings: Surroundings, axis: tuple[Array, Array] | None
) -> tuple[ImageScore, Placement, list[str]]:
    """Place the heart model, and place it again without the effusion if one is found.

    Return the image score that was used, the placement, and any warning about a mirrored scan. A
    user who gives the axis has seen the heart, so a poor match is then not refused.
    """
    checks.require_valid_guide(surroundings)
    if axis:
        checks.require_valid_axis(surroundings.masks, *axis)
    scorer = ImageScore(surroundings)
    placement = place_heart(scorer, axis)
    if (fluid := find_effusion(surroundings.masks, placement.model)) is not None:
        scorer = ImageScore(replace(surroundings, fluid=fluid))
        placement = place_heart(scorer, axis)
    return scorer, placement, [] if axis else checks.require_heart(scorer, placement)

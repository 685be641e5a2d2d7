"""A body for a heart that came as labels: the scan's, or else a standard one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from heartorso.errors import InputError
from heartorso.geometry import Anatomy, Field, LevelSet
from heartorso.imaging.heart_checks import LONG_AXIS_MM
from heartorso.imaging.label_maps import points_inside, united
from heartorso.imaging.organs import FLESH_HU, GAS_HU, find_organs
from heartorso.imaging.pose import turn_to_usual, turned
from heartorso.imaging.standard_torso import in_standard_torso

MOST_IN_GAS, UNRELATED_IN_GAS = 0.1, 0.6
"""Shares of the labelled heart that lie in lung or air: a doubtful one, and an impossible one."""
HEART_ORGANS = {"myocardium", "lv_wall", "lv_blood", "rv_blood", "vessels"}

NO_CT = (
    "The image is no CT, or shows air where the labels have the heart. Only the labels were used."
)
MISPLACED = (
    "About {:.0%} of the labelled heart lies in what the image shows as lung or air. Look at "
    "segmentation.png: the labels may be flipped or shifted."
)
NO_HUMAN = (
    "The left ventricle is {:.3g} mm long, so it got no torso and has no ECG. If it is a human's, "
    "the labels' spacing is lost, or in centimetres or metres."
)
ODD_POSE = (
    "The heart does not lie as in most patients. If the labels' header is wrong, so is the ECG."
)
NOT_TURNED = (
    "The heart does not lie as in a patient, and the case names places or directions in it, so it "
    "was not turned. It is bare, and has no ECG."
)


def check_overlay(path: Path, heart: LevelSet, scan: Field) -> None:
    dim = scan.grid.dim
    middle, (low, high) = heart.bounds.mean(axis=0)[:dim], scan.grid.bounds[:, :dim]
    if heart.dim != dim or np.any((middle < low) | (middle > high)):
        raise InputError(
            f"{path}: the labels do not lie over this image. Check that they were made from it, "
            "and saved with its header."
        )


def is_its_ct(heart: LevelSet, scan: Field) -> bool:
    """A CT has air or lung, and not where the heart is. MRI has none, or seems to be all air."""
    return bool(scan.values.min() < GAS_HU) and _share_in_gas(heart, scan) < UNRELATED_IN_GAS


def organs_around(anatomy: Anatomy, scan: Field) -> Anatomy:
    """The body, lungs, bone and fat of a CT, beside those that the labels have."""
    if (in_gas := _share_in_gas(anatomy.myocardium, scan)) > MOST_IN_GAS:
        anatomy = _warned(anatomy, MISPLACED.format(in_gas))
    try:
        return replace(anatomy, levelsets=united(find_organs(scan), anatomy.levelsets))
    except InputError as error:
        return _warned(anatomy, f"No torso was found in the image: {error}")


def _share_in_gas(heart: LevelSet, scan: Field) -> float:
    under = scan(points_inside(heart))
    return np.count_nonzero(under < FLESH_HU) / max(len(under), 1)


def with_a_body(anatomy: Anatomy, may_turn: bool) -> Anatomy:
    """A human heart in a standard torso. Any other shape stays bare."""
    if anatomy.apex_mm is None or anatomy.mitral_mm is None:
        return anatomy
    length = np.linalg.norm(anatomy.apex_mm - anatomy.mitral_mm)
    if not LONG_AXIS_MM[0] <= length <= LONG_AXIS_MM[1]:
        return _warned(anatomy, NO_HUMAN.format(length))
    if (turn := turn_to_usual(anatomy)) is not None:
        if not HEART_ORGANS.issuperset(anatomy.levelsets):
            anatomy = _warned(anatomy, ODD_POSE)
        elif may_turn:
            anatomy = turned(anatomy, turn)
        else:
            return _warned(anatomy, NOT_TURNED)
    return in_standard_torso(anatomy)


def _warned(anatomy: Anatomy, warning: str) -> Anatomy:
    return replace(anatomy, warnings=(*anatomy.warnings, warning))

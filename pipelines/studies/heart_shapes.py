"""The hearts on which the defaults are fitted, and those that are kept out of that fit.

DATA is a folder with the public scans and hearts that docs/accuracy.md credits, and with a cine
stack that was cut from Rodero's heart.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import heartorso
from heartorso.geometry import Grid, LevelSet, padded
from heartorso.geometry.deformation import Deformation

SCANS = {
    "lidc-0001": "ct/lidc-0001/dicom",
    "lidc-0005": "ct/lidc-0005/ct.nii.gz",
    "pancreas-001": "ct/pancreas-001/ct.mha",
    "cta-crop": "ct/cta-crop/ct.nii.gz",
    "lidc-0002": "ct/lidc-0002/ct.nii.gz",
    "lungdx-a0001": "ct/lungdx-a0001/ct.nii.gz",
    "nlst-101287": "ct/nlst-101287/ct.nrrd",
    "breast-rt": "ct/breast-rt/dicom",
    "lungdx-a0002": "ct/lungdx-a0002/ct.nii.gz",
}
LABELS = {
    "rodero-01": "hearts/rodero-01/labels-mmwhs.nii.gz",
    "cine": "../faults/cine/stack.nii.gz",
}
PHANTOM = Path(__file__).parents[2] / "images" / "phantom.nii.gz"
WARPS = {
    "lidc-0001 thin": ("lidc-0001", -0.6, 1.05, 10),
    "lidc-0005 thick": ("lidc-0005", 0.9, 0.97, -10),
    "rodero-01 thick": ("rodero-01", 0.9, 0.92, 10),
    "pancreas-001 thin": ("pancreas-001", -0.6, 1.0, -10),
}
"""A heart, the millimetres added to each face of its wall, its scale, and its turn in degrees."""

KEPT_OUT = "nlst-101287", "breast-rt", "lungdx-a0002"
FITTED = [name for name in (*SCANS, *LABELS, "phantom", *WARPS) if name not in KEPT_OUT]


def case_of(data: Path, name: str) -> heartorso.Case:
    if name == "phantom":
        return heartorso.Case.for_scan(PHANTOM)
    if name in LABELS:
        return heartorso.Case(geometry={"labels": data / LABELS[name]})
    return (
        case_of(data, WARPS[name][0])
        if name in WARPS
        else heartorso.Case.for_scan(data / SCANS[name])
    )


def anatomy_of(data: Path, name: str) -> heartorso.Anatomy:
    anatomy = heartorso.segment(case_of(data, name))
    return warped(anatomy, *WARPS[name][1:]) if name in WARPS else anatomy


def warped(
    anatomy: heartorso.Anatomy, thicker_mm: float, scale: float, turn_deg: float
) -> heartorso.Anatomy:
    """Thicken or thin the walls, and scale the heart and turn it in the frontal plane."""
    shapes = dict(anatomy.levelsets)
    grown_mm = dict.fromkeys(["myocardium", "lv_wall"], thicker_mm)
    grown_mm |= dict.fromkeys(["lv_blood", "rv_blood"], max(-thicker_mm, 0))
    for name, mm in grown_mm.items():
        shape = shapes[name]
        shapes[name] = LevelSet(partial(_grown, shape, mm), padded(shape.bounds, 1, 3), 3)
    middle = (anatomy.apex_mm + anatomy.mitral_mm) / 2
    matrix = scale * Rotation.from_euler("y", turn_deg, degrees=True).as_matrix() - np.eye(3)
    grid = Grid.covering(padded(anatomy.myocardium.bounds, 50, 3), 3.0)
    shift_mm = ((grid.points() - middle) @ matrix.T).reshape(*grid.shape, 3)
    warp = Deformation(grid, shift_mm.astype(np.float32))
    apex_mm, mitral_mm = warp(np.array([anatomy.apex_mm, anatomy.mitral_mm]))
    return warp.of(replace(anatomy, levelsets=shapes, apex_mm=apex_mm, mitral_mm=mitral_mm))


def _grown(shape: LevelSet, mm: float, points: np.ndarray) -> np.ndarray:
    return shape(points) - mm

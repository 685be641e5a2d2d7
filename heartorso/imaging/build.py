"""Whatever the [geometry] table names becomes an Anatomy."""

from dataclasses import replace

import numpy as np

from heartorso.case import Geometry, Torso
from heartorso.errors import InputError
from heartorso.geometry import Anatomy, LevelSet, triple
from heartorso.imaging.levelsets import from_levelsets
from heartorso.imaging.reading import read_image
from heartorso.progress import Progress, silent


def build_anatomy(geometry: Geometry, torso: Torso, progress: Progress = silent) -> Anatomy:
    if geometry.box_mm is not None:
        box = LevelSet.box(np.zeros(3), geometry.box_mm, len(geometry.box_mm))
        return Anatomy({"myocardium": box}, is_box=True)
    apex, mitral = (
        None if p is None else triple(p) for p in (geometry.apex_mm, geometry.mitral_mm)
    )
    if geometry.levelsets is not None:
        return replace(from_levelsets(geometry), apex_mm=apex, mitral_mm=mitral)
    if geometry.image is None:
        raise InputError("The geometry is empty. Give an image, labels, levelsets or box_mm.")
    from heartorso.imaging.chest import segment_chest

    scan = read_image(geometry.image, geometry.pixel_mm, geometry.window_hu)
    return segment_chest(scan, apex, mitral, progress)

"""The building of an `Anatomy` from whatever the [geometry] table names."""

from dataclasses import replace
from functools import partial

import numpy as np

from heartorso.case import Geometry, Torso
from heartorso.case.tables.geometry import SHAPE_KEYS
from heartorso.geometry import Anatomy, Electrodes, LevelSet
from heartorso.imaging.images import from_images
from heartorso.imaging.labels.completion import complete_heart
from heartorso.imaging.labels.user import add_torso_if_human, warn_if_implausible
from heartorso.imaging.levelsets import from_levelsets, with_folder_as_levelsets
from heartorso.imaging.long_axis import with_long_axis
from heartorso.imaging.meshes.anatomy import from_mesh
from heartorso.imaging.readers.sources import read_cached
from heartorso.imaging.reshaping import reshaped
from heartorso.imaging.ribs.landmarks import with_rib_cage
from heartorso.imaging.segmentation.body.torso import complete_torso
from heartorso.runtime.cache.serialise import copied
from heartorso.runtime.context import Progress, silent

SLICE_WARNING = (
    "This is a 2D model, in which every shape goes on for ever above and below the slice. "
    "The potentials on its skin can differ from a patient's in sign, and severalfold in size."
)


def build_anatomy(
    geometry: Geometry,
    torso: Torso,
    progress: Progress = silent,
    keep_frame: bool = False,
    electrodes: Electrodes | None = None,
) -> Anatomy:
    """Build the anatomy of a box, of level sets, a mesh or images, and complete its torso if asked.

    With `keep_frame`, labels are neither turned nor reinterpreted, because the case gives
    places in their frame. A standard torso is fitted to any `electrodes`.
    """
    if geometry.box_mm is not None:
        box = LevelSet.box(np.zeros(3), geometry.box_mm, len(geometry.box_mm))
        return Anatomy({"myocardium": box}, is_box=True)
    if any(getattr(geometry, key) is not None for key in SHAPE_KEYS):
        plain = geometry.model_copy(update=dict.fromkeys(SHAPE_KEYS))
        return reshaped(build_anatomy(plain, torso, progress, keep_frame, electrodes), geometry)
    progress("Reading the geometry", 0.0)
    geometry = with_folder_as_levelsets(geometry)

    def build() -> Anatomy:
        anatomy = with_rib_cage(_build(geometry, torso, progress, keep_frame), geometry)
        # Level sets that are used as they are may be the caller's own arrays.
        return independent_copy(anatomy) if geometry.levelsets else anatomy

    settings = {"geometry": geometry.as_dict(), "extend": torso.extend, "keep_frame": keep_frame}
    anatomy = read_cached("anatomy", settings, build, progress)
    if torso.extend and anatomy.dim == 3 and not (anatomy.has_torso or geometry.levelsets):
        # This is cached apart, so that another table never has a scan segmented again.
        add = partial(_in_standard_torso, anatomy, geometry, not keep_frame, electrodes)
        anatomy = read_cached("anatomy", settings | {"electrodes": electrodes}, add)
    return independent_copy(anatomy)


def _in_standard_torso(
    anatomy: Anatomy, geometry: Geometry, may_rotate: bool, electrodes: Electrodes | None
) -> Anatomy:
    whole = add_torso_if_human(anatomy, may_rotate, geometry.complete, electrodes)
    return with_rib_cage(whole, geometry) if "bone" in whole.levelsets else whole


def independent_copy(anatomy: Anatomy) -> Anatomy:
    """Copy an anatomy. Only its scan, which is most of it, is shared, and so is made read-only."""
    if scan := anatomy.scan:
        scan.values.flags.writeable = False
        scan = replace(scan, grid=copied(scan.grid), values=scan.values.view())
    return replace(copied(replace(anatomy, scan=None)), scan=scan)


def _build(geometry: Geometry, torso: Torso, progress: Progress, keep_frame: bool) -> Anatomy:
    """Read the geometry, add its long axis, and complete a body that is cut."""
    if geometry.levelsets is not None:
        anatomy = with_long_axis(from_levelsets(geometry), geometry)
    elif geometry.mesh is not None:
        anatomy = warn_if_implausible(from_mesh(geometry))
    else:
        found = from_images(geometry, keep_frame, progress)
        anatomy = with_long_axis(found, geometry)
        # A segmentation brings its own axis, and has checked itself.
        if found.apex_mm is None and anatomy.dim == 3:
            anatomy = warn_if_implausible(anatomy)
    if _is_completed_in_place(anatomy, geometry, torso):
        anatomy = complete_heart(anatomy)
    if anatomy.dim == 2 and anatomy.has_torso:
        return replace(anatomy, warnings=(SLICE_WARNING, *anatomy.warnings))
    return complete_torso(anatomy) if torso.extend else anatomy


def _is_completed_in_place(anatomy: Anatomy, geometry: Geometry, torso: Torso) -> bool:
    """Return whether the heart of labels or of a mesh gets its missing parts as it lies.

    One that is yet to get a standard torso is completed then, after any turn. Without
    `torso.extend` no chamber is added, and a lone ventricle in a drawn body may be an ideal shape.
    """
    if not geometry.complete or geometry.levelsets or (anatomy.scan and not geometry.labels):
        return False
    if not torso.extend:
        return anatomy.levelsets.keys() >= {"rv_blood", "la_blood", "ra_blood"}
    return anatomy.has_torso and bool("rv_blood" in anatomy.levelsets or anatomy.scan)

"""A CT, or one slice of it, in Hounsfield units along the patient's axes."""

from dataclasses import dataclass, replace
from pathlib import Path

from heartorso.errors import InputError
from heartorso.geometry import Field
from heartorso.imaging.readers import hounsfield
from heartorso.imaging.readers.reading import Request, read_spaced
from heartorso.imaging.readers.voxels import Voxels


@dataclass(frozen=True, eq=False)
class Scan(Field):
    """Hounsfield units, with what the reader had to choose or repair."""

    warnings: tuple[str, ...] = ()
    gaps_mm: tuple[tuple[float, float], ...] = ()
    """The ranges of z in which slices were missing."""


def read_image(
    path: Path | str,
    pixel_mm: float | None = None,
    window_hu: tuple[float, float] | None = None,
    series: int | None = None,
    slice_mm: float | None = None,
) -> Scan:
    """A CT or one axial slice of it. The settings are those of the case's [geometry] table."""
    path = Path(path)
    return as_scan(path, read_spaced(path, Request(pixel_mm, slice_mm, series)), window_hu)


def as_scan(path: Path, voxels: Voxels, window_hu: tuple[float, float] | None) -> Scan:
    if sum(n > 1 for n in voxels.shape) < 2:
        raise InputError(f"{path}: is a single row of voxels. Give a chest CT, or one slice of it.")
    if voxels.is_slice and not voxels.is_axial:
        raise InputError(f"{path}: is not an axial slice. Give an axial one, or the whole scan.")
    values = voxels.values
    if voxels.is_picture:
        values = hounsfield.from_window(path, values, window_hu)
    if window_hu and values is voxels.values:
        voxels = voxels.warning(
            "geometry.window_hu has no effect on this image, which holds its own units. "
            "Remove the key."
        )
    values, repairs = hounsfield.calibrated(values)
    field = replace(voxels, values=values).on_patient_axes(path)
    return Scan(field.grid, field.values, voxels.warnings + repairs, voxels.gaps_mm)

"""Any file or folder to a `Field` along the patient's axes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.geometry import Field
from heartorso.imaging import hounsfield
from heartorso.imaging.dicom import is_dicom, read_dicom
from heartorso.imaging.folders import files_in, unpacked
from heartorso.imaging.formats import evenly_spaced, read_nifti, read_npy, read_picture
from heartorso.imaging.itk import read_itk
from heartorso.imaging.label_maps import holds_labels
from heartorso.imaging.voxels import Voxels

NIFTI = (".nii", ".nii.gz")
OTHER_VOLUMES = (".nrrd", ".nhdr", ".mha", ".mhd")
PICTURES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp")
VECTOR_COMPONENTS = 3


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
) -> Scan:
    """A CT or one axial slice of it. The settings are those of the case's [geometry] table."""
    path = Path(path)
    voxels = read_voxels(path, pixel_mm, series)
    if sum(n > 1 for n in voxels.shape) < 2:
        raise InputError(f"{path}: is a single row of voxels. Give a chest CT, or one slice of it.")
    if voxels.is_slice and not voxels.is_axial:
        raise InputError(f"{path}: is not an axial slice. Give an axial one, or the whole scan.")
    values = voxels.values
    if _ends(path, PICTURES) and not holds_labels(values):
        values = hounsfield.from_window(path, values, window_hu)
    values, repairs = hounsfield.calibrated(values)
    field = replace(voxels, values=values).on_patient_axes(path)
    return Scan(field.grid, field.values, voxels.warnings + repairs, voxels.gaps_mm)


def read_labels(path: Path, pixel_mm: float | None = None) -> Field:
    """A label map or a mask. Its values are never blended."""
    return read_voxels(path, pixel_mm).on_patient_axes(path, order=0, outside=0)


def read_attachments(case: Case) -> dict[Path, Field]:
    """Every mask and fibre image that the case names."""
    places = (*case.stimulus, *case.initial, *case.region)
    masks = {place.mask for place in places if place.mask is not None}
    fields = {path: read_labels(path, case.geometry.pixel_mm) for path in masks}
    if isinstance(case.tissue.fibres, Path):
        fields[case.tissue.fibres] = _read_fibres(case.tissue.fibres)
    return fields


def _read_fibres(path: Path) -> Field:
    voxels = read_voxels(path, most_components=VECTOR_COMPONENTS)
    if voxels.values.ndim != 4:
        raise InputError(
            f"{path}: has one value at each voxel, but tissue.fibres needs a vector image with "
            "the components x, y and z."
        )
    missing = VECTOR_COMPONENTS - voxels.values.shape[3]
    vectors = np.pad(np.nan_to_num(voxels.values), [(0, 0)] * 3 + [(0, missing)])
    return replace(voxels, values=vectors.astype(np.float32)).on_patient_axes(path, order=0)


def read_voxels(
    path: Path, pixel_mm: float | None = None, series: int | None = None, most_components: int = 1
) -> Voxels:
    """The values as they are stored, whatever the format."""
    try:
        if path.is_dir():
            voxels = _read_files(path, files_in(path), series)
        elif not path.is_file():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        elif _ends(path, (".zip",)):
            with unpacked(path) as files:
                voxels = _read_files(path, files, series)
        else:
            voxels = _read_file(path, pixel_mm, most_components)
    except OSError as error:
        raise InputError(f"{path}: cannot be opened: {error.strerror}.") from None
    if voxels.values.dtype.kind not in "biuf" or not voxels.values.size:
        raise InputError(f"{path}: does not hold real numbers. Save it as a grey image.")
    return voxels


def _read_file(path: Path, pixel_mm: float | None, most_components: int) -> Voxels:
    if _ends(path, NIFTI):
        return read_nifti(path, most_components)
    if _ends(path, PICTURES):
        return read_picture(path, pixel_mm)
    if _ends(path, (".npy",)):
        return evenly_spaced(path, read_npy(path), pixel_mm)
    if is_dicom(path):
        return read_dicom(path, [path], None)
    return read_itk(path, most_components=most_components)


def _read_files(source: Path, files: list[Path], series: int | None) -> Voxels:
    """The DICOM among the files, or else the one volume."""
    volumes = [file for file in files if _ends(file, NIFTI + OTHER_VOLUMES)]
    if dicom := [file for file in files if file not in volumes and is_dicom(file)]:
        return read_dicom(source, dicom, series)
    if len(volumes) == 1:
        return _read_file(volumes[0], None, 1)
    if volumes:
        raise InputError(f"{source}: holds {len(volumes)} images and no DICOM. Name one of them.")
    raise InputError(f"{source}: holds no DICOM, NIfTI, NRRD or MetaImage files. Check the path.")


def _ends(path: Path, suffixes: tuple[str, ...]) -> bool:
    return path.name.lower().endswith(suffixes)

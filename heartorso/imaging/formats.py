"""The formats that hold an image in one file, each read into `Voxels`."""

import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nibabel
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from heartorso.arrays import Array
from heartorso.errors import InputError
from heartorso.imaging.itk import read_itk, several_volumes, unreadable
from heartorso.imaging.voxels import Voxels, check_size

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0])
NIFTI_UNIT_MM = {1: 1000.0, 3: 0.001}
"""By the code in the header: metres and micrometres. Any other is taken for millimetres."""
RGBA = 4


def read_nifti(path: Path, most_components: int) -> Voxels:
    """Read with nibabel: ITK turns NaN into 0, pads a file that is cut short and rejects a skew."""
    with _nibabel_errors(path):
        image = nibabel.load(path, mmap=False)
    volumes = int(np.prod(image.shape[3:]))
    if volumes > most_components:
        raise several_volumes(path, volumes)
    check_size(path, image.shape)
    shape = (*image.shape, 1, 1)[:3]
    with _nibabel_errors(path):
        values = np.asarray(image.dataobj).reshape(shape if volumes == 1 else (*shape, volumes))

    header = image.header
    if header["sform_code"] or header["qform_code"]:
        placing = RAS_TO_LPS @ image.affine[:3]
    else:
        placing = np.eye(3, 4) * (*header.get_zooms(), 1, 1, 1)[:4]
    placing *= NIFTI_UNIT_MM.get(int(header["xyzt_units"]) % 8, 1.0)
    return Voxels(values, placing[:, 3], placing[:, :3])


def nifti_description(path: Path) -> str:
    """The free text of a NIfTI header. Other formats have none."""
    if not path.name.lower().endswith((".nii", ".nii.gz")) or not path.is_file():
        return ""
    with _nibabel_errors(path):
        return nibabel.load(path).header["descrip"].item().decode("latin-1")


@contextmanager
def _nibabel_errors(path: Path) -> Iterator[None]:
    logger = logging.getLogger("nibabel.global")
    disabled, logger.disabled = logger.disabled, True
    try:
        yield
    except (
        OSError,
        EOFError,
        ValueError,
        OverflowError,
        zlib.error,
        ImageFileError,
        HeaderDataError,
    ):
        raise unreadable(path) from None
    finally:
        logger.disabled = disabled


def read_picture(path: Path, pixel_mm: float | None) -> Voxels:
    """A PNG or TIFF, as radiologists show a slice: the front at the top, the left on the right."""
    values = read_itk(path, most_components=RGBA).values
    if values.shape[2] > 1:
        raise InputError(
            f"{path}: is a stack of {values.shape[2]} pictures, which tells neither their order "
            "nor their distance. Give one slice, or save the stack as NIfTI or NRRD."
        )
    if values.ndim == 4:
        colours = values[..., : 3 if values.shape[3] >= 3 else 1]
        values = np.rint(colours.mean(axis=-1)).astype(values.dtype)
    return evenly_spaced(path, values, pixel_mm)


def read_npy(path: Path) -> Array:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError):
        raise InputError(
            f"{path}: cannot be read as an array of numbers. Write it with numpy.save."
        ) from None
    check_size(path, array.shape)
    return np.array(array)


def evenly_spaced(path: Path | str, values: Array, pixel_mm: float | None) -> Voxels:
    """An array indexed [x, y, z], with its first voxel at the origin."""
    if pixel_mm is None:
        raise InputError(
            f"{path}: does not say how large its pixels are. Set geometry.pixel_mm, for example "
            "with --set geometry.pixel_mm=0.7."
        )
    if not 1 <= values.ndim <= 3:
        raise InputError(f"{path}: has {values.ndim} axes. Give an array indexed [x, y, z].")
    return Voxels(values.reshape((*values.shape, 1, 1)[:3]), np.zeros(3), pixel_mm * np.eye(3))

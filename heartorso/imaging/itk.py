"""SimpleITK, kept quiet, with its failures turned into plain messages."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from heartorso.errors import InputError
from heartorso.imaging.voxels import Voxels, check_size

STANDARD_ERROR = 2


def unreadable(path: Path) -> InputError:
    """The libraries' own messages are left out, because they may quote the header."""
    return InputError(
        f"{path}: cannot be read: it is damaged, cut short or no image. Copy or export it again, "
        "as DICOM, NIfTI, NRRD, MetaImage, PNG or TIFF."
    )


def several_volumes(path: Path, volumes: int) -> InputError:
    return InputError(
        f"{path}: is 4D, with {volumes} values at each voxel. Save one volume of it in a file of "
        "its own; of cardiac phases, take the end of diastole."
    )


@contextmanager
def quietly(path: Path) -> Iterator[None]:
    """ITK's decoders write straight to the process's standard error, whatever ITK is told."""
    kept = os.dup(STANDARD_ERROR)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), STANDARD_ERROR)
        yield
    except RuntimeError:
        raise unreadable(path) from None
    finally:
        os.dup2(kept, STANDARD_ERROR)
        os.close(kept)


def read_header(path: Path, image_io: str = "") -> sitk.ImageFileReader:
    reader = sitk.ImageFileReader()
    reader.SetImageIO(image_io)
    reader.SetFileName(str(path))
    with quietly(path):
        reader.ReadImageInformation()
    return reader


def read_itk(path: Path, image_io: str = "", most_components: int = 1) -> Voxels:
    """One file, in any format that ITK knows."""
    reader = read_header(path, image_io)
    size, components = reader.GetSize(), reader.GetNumberOfComponents()
    volumes = components * int(np.prod(size[3:]))
    if volumes > most_components:
        raise several_volumes(path, volumes)
    check_size(path, size if components == 1 else (*size, components))
    with quietly(path):
        image = reader.Execute()

    stored = image.GetDimension()
    dim = min(stored, 3)
    values = sitk.GetArrayFromImage(image)
    values = np.moveaxis(values, range(stored), range(stored - 1, -1, -1))
    shape = (*size, 1, 1)[:3]
    origin, steps = np.zeros(3), np.eye(3)
    origin[:dim] = image.GetOrigin()[:dim]
    directions = np.reshape(image.GetDirection(), (stored, stored))
    steps[:dim, :dim] = (directions * image.GetSpacing())[:dim, :dim]
    values = values.reshape(shape if volumes == 1 else (*shape, volumes))
    return Voxels(values, origin, steps, names=_segment_names(reader))


def _segment_names(header: sitk.ImageFileReader) -> dict[int, str]:
    """3D Slicer names the labels of a .seg.nrrd in its header."""
    names = {}
    for segment in count():
        keys = f"Segment{segment}_LabelValue", f"Segment{segment}_Name"
        if not all(map(header.HasMetaDataKey, keys)):
            break
        number, name = map(header.GetMetaData, keys)
        if number.isdecimal():
            names[int(number)] = name
    return names

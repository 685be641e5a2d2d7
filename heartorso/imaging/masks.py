"""Masks of one organ each, as one label map."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from heartorso.arrays import Array, Mask
from heartorso.errors import InputError
from heartorso.imaging.label_names import OTHER_TISSUE, meaning
from heartorso.imaging.voxels import Voxels, box_around


def organ_of(file: Path) -> int:
    """What a mask's file name says that it is."""
    return meaning(_stem(file))


def read_masks(files: list[Path], read: Callable[[Path], Voxels]) -> Voxels:
    """The files that name an organ of ours, on the voxels of the heart's."""
    named = sorted((f for f in files if organ_of(f) != OTHER_TISSUE), key=organ_of)
    first = read(named[-1])

    def masks() -> Iterator[tuple[int, Mask]]:
        for number, file in enumerate(named, 1):
            yield number, _mask_like(first, file, first if file is named[-1] else read(file))

    names = {number: _stem(file) for number, file in enumerate(named, 1)}
    return replace(first, values=overlaid(masks(), first.shape), names=names)


def overlaid(masks: Iterable[tuple[int, Mask]], shape: tuple[int, ...]) -> Array:
    """Each mask's number where it is set. The smaller of two wins: it lies within the other."""
    parts = []
    for number, mask in masks:
        if mask.any():
            box = box_around(mask)
            parts.append((number, box, mask[box].copy(order="K")))
    kind = np.min_scalar_type(max((number for number, *_ in parts), default=0))
    labels = np.zeros(shape, kind, order="F")
    for number, box, mask in sorted(parts, key=lambda part: -np.count_nonzero(part[2])):
        np.copyto(labels[box], kind.type(number), where=mask)
    return labels


def _mask_like(like: Voxels, file: Path, voxels: Voxels) -> Mask:
    if voxels.values.min() < 0:
        raise InputError(f"{file}: has an organ's name, but is no mask. Move it, or rename it.")
    mask = voxels.values > 0.5
    to_own = np.linalg.pinv(voxels.steps_mm)
    matrix, offset = to_own @ like.steps_mm, to_own @ (like.origin_mm - voxels.origin_mm)
    same = np.allclose(matrix, np.eye(3), atol=1e-4) and np.allclose(offset, 0, atol=0.1)
    if same and voxels.shape == like.shape:
        return mask
    return ndimage.affine_transform(mask, matrix, offset, like.shape, order=0, mode="grid-constant")


def _stem(file: Path) -> str:
    return file.name.partition(".")[0]

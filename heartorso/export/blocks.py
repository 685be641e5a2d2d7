"""A large image block by block: each fits the processor's cache, and most organs reach few."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from heartorso.geometry import Field, Grid, LevelSet

BLOCK_VOXELS = 64**3


def blocks(grid: Grid) -> Iterator[tuple[tuple[slice, ...], Grid]]:
    """Each block's place in the image, and its own grid."""
    side = round(BLOCK_VOXELS ** (1 / grid.dim))
    for corner in map(np.array, product(*(range(0, n, side) for n in grid.shape))):
        shape = np.minimum(side, grid.shape - corner)
        where = tuple(map(slice, corner, corner + shape))
        yield where, Grid(grid.position(corner), grid.spacing_mm, tuple(shape.tolist()))


def cropped(field: Field, block: Grid) -> Field:
    """Only the samples that a block is interpolated from."""
    low, high = field.grid.index(block.position(np.array([[0, 0, 0], np.array(block.shape) - 1])))
    last = np.array(field.grid.shape) - 1
    low, high = np.clip([np.floor(low), np.ceil(high)], 0, last).astype(int)
    values = np.ascontiguousarray(field.values[tuple(map(slice, low, high + 1))])
    return Field(Grid(field.grid.position(low), field.grid.spacing_mm, values.shape), values)


def reaching(shape: LevelSet, block: Grid) -> LevelSet | None:
    """A shape to be read on a block, or None if it is known not to reach there."""
    if not isinstance(shape.distance, Field):
        return shape
    around = cropped(shape.distance, block)
    return replace(shape, distance=around) if around.values.min() < 0 else None

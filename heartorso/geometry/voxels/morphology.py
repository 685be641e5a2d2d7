"""Resampling, cropping and morphology on a grid, with sizes in millimetres, in 2D and 3D."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from heartorso.geometry.grid import Field, Grid
from heartorso.geometry.points import padded
from heartorso.runtime.arrays import Array, Mask

SLICE_CONNECTIVITY = ndimage.generate_binary_structure(3, 1) & (np.arange(3) == 1)
"""The structuring element that joins the four neighbours within an axial slice."""
FULL_CONNECTIVITY = np.ones((3, 3, 3), bool)
"""The structuring element that joins the 26 neighbours across faces, edges and corners."""


def resampled(image: Field, grid: Grid) -> Field:
    """Resample an image onto a grid. Finer voxels are averaged, so noise does not alias.

    The average is centred on each new node, so it does not depend on where the image starts.
    """
    image = cropped(image, padded(grid.bounds, image.grid.spacing_mm.max()))
    values = np.asarray(image.values)
    widths = np.clip(np.rint(grid.spacing_mm / image.grid.spacing_mm).astype(int), 1, values.shape)
    stored = np.argsort(-np.abs(values.strides), kind="stable")
    origin, spacing = image.grid.origin_mm.astype(float), image.grid.spacing_mm.astype(float)
    for axis in stored[widths[stored] > 1]:
        first = (grid.axes[axis] - origin[axis]) / spacing[axis] - (widths[axis] - 1) / 2
        place = int(np.flatnonzero(stored == axis)[0])
        values = _running_mean(values.transpose(stored), place, first, widths[axis])
        values = values.transpose(np.argsort(stored))
        origin[axis], spacing[axis] = grid.origin_mm[axis], grid.spacing_mm[axis]
    return Field(
        grid, np.ascontiguousarray(Field(Grid(origin, spacing, values.shape), values).on(grid))
    )


def _running_mean(values: Array, axis: int, first: Array, width: int) -> Array:
    """Average `width` voxels along an axis, from each of the fractional indices `first`."""
    values = np.ascontiguousarray(values)
    start, fraction = np.divmod(first, 1)
    fraction = fraction.astype(np.float32).reshape(-1, *[1] * (2 - axis))
    rows = (np.take(values, start.astype(int) + k, axis, mode="clip") for k in range(width + 1))
    total = next(rows) * (1 - fraction)
    for _ in range(width - 1):
        total += next(rows)
    total += next(rows) * fraction
    return total / np.float32(width)


def window(grid: Grid, bounds: Array) -> tuple[Grid, tuple[slice, ...]]:
    """Return the part of a grid that covers a box, and the slices that select it."""
    last = np.array(grid.shape) - 1
    low = np.clip(np.floor(grid.index(bounds[0])).astype(int), 0, last)
    high = np.clip(np.ceil(grid.index(bounds[1])).astype(int), 0, last) + 1
    part = Grid(grid.position(low), grid.spacing_mm, tuple(int(n) for n in high - low))
    return part, tuple(map(slice, low, high))


def cropped(field: Field, bounds: Array) -> Field:
    """Return the part of a field that covers a box. Its values are a view, not a copy."""
    part, slices = window(field.grid, bounds)
    return Field(part, field.values[slices])


def box_around(mask: Array, margin: ArrayLike = 0) -> tuple[slice, ...]:
    """Return the slices of a non-empty mask's bounding box, widened by `margin` voxels."""
    plan = np.asarray(mask.any(axis=2))
    spans = map(np.flatnonzero, (plan.any(axis=1), plan.any(axis=0), mask.any(axis=(0, 1))))
    margins = np.broadcast_to(np.ceil(margin).astype(int), 3)
    return tuple(
        slice(max(int(span[0] - more), 0), int(span[-1] + more + 1))
        for span, more in zip(spans, margins, strict=True)
    )


def extent(grid: Grid, mask: Mask, margin_mm: float = 0.0) -> Array:
    """Return the bounds of a non-empty mask's nodes in millimetres, shape (2, 3), with a margin."""
    ends = [(side.start, side.stop - 1) for side in box_around(mask)]
    return padded(grid.position(np.transpose(ends)), margin_mm)


def eroded(grid: Grid, mask: Mask, radius_mm: float) -> Mask:
    """Erode a mask by a ball. The edge of the grid does not count as a surface."""
    return ~dilated(grid, ~mask, radius_mm)


def dilated(grid: Grid, mask: Mask, radius_mm: float) -> Mask:
    """Dilate a mask by a ball, on a grid of cubic voxels.

    The ball is approximated by a sequence of crosses and boxes, each one voxel in radius. That
    costs in proportion to the radius, and not to its cube as a structuring element does.
    """
    for step in range(round(radius_mm / grid.spacing_mm[0])):
        grown = mask.copy()
        for axis in range(grid.dim):
            source = np.moveaxis(grown.copy() if step % 3 == 1 else mask, axis, 0)
            target = np.moveaxis(grown, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        mask = grown
    return mask


def opened(grid: Grid, mask: Mask, radius_mm: float) -> Mask:
    """Open a mask, which removes the parts that are thinner than a ball of this radius."""
    return dilated(grid, eroded(grid, mask, radius_mm), radius_mm)


def closed(grid: Grid, mask: Mask, radius_mm: float) -> Mask:
    """Close a mask, which fills the gaps that are narrower than a ball of this radius."""
    return ~opened(grid, ~mask, radius_mm)


def largest_component(mask: Mask, neighbours: Mask | None = None) -> Mask:
    """Return a mask's largest connected component. By default voxels connect across faces."""
    pieces, count = ndimage.label(mask, neighbours)
    return pieces == 1 + np.bincount(pieces[mask])[1:].argmax() if count else mask


def touching_slice_border(mask: Mask) -> Mask:
    """Return the components of each axial slice of a mask that touch the slice's border."""
    pieces, count = ndimage.label(mask, SLICE_CONNECTIVITY)
    reaches = np.zeros(count + 1, bool)
    reaches[pieces[[0, -1]]] = reaches[pieces[:, [0, -1]]] = True
    return reaches[pieces] & mask


def filled(mask: Mask) -> Mask:
    """Fill the holes in each axial slice of a mask."""
    return ~touching_slice_border(~mask)


def between(mask: Mask, axis: int) -> Mask:
    """Return the voxels that lie in the mask, or have it on both sides along an axis."""
    before, after = mask.astype(bool), mask.astype(bool)
    # Whole planes at a time are many times quicker than `accumulate`.
    for planes in np.moveaxis(before, axis, 0), np.moveaxis(after, axis, 0)[::-1]:
        for k in range(1, len(planes)):
            planes[k] |= planes[k - 1]
    return before & after

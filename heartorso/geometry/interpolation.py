"""Trilinear interpolation in a 3D array, which repeats the edge values beyond the array.

It is hand-written for speed, against `scipy.ndimage.map_coordinates` at scattered points and
`scipy.ndimage.affine_transform` on a grid, both with `order=1` and `mode="nearest"`.
pipelines/benchmarks/voxels.py measures the ratios.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.jit.compile import compiled
from heartorso.runtime.threads import parallel_map

POINTS_PER_JOB = 20_000
"""Interpolating at fewer points takes little longer than waking a thread."""


class Stencil(NamedTuple):
    """A linear interpolation along one axis: two nodes for each sample, and the upper's weight."""

    below: Array
    above: Array
    weight: Array

    @classmethod
    def at(cls, index: Array, count: int) -> "Stencil":
        """Return the stencil at ascending fractional indices, on an axis of `count` nodes."""
        index = np.clip(index, 0, count - 1)
        below = index.astype(np.uint32)
        return cls(below, np.minimum(below + 1, count - 1), (index - below).astype(np.float32))

    @property
    def span(self) -> slice:
        """The range of nodes that the stencil reads."""
        return slice(int(self.below[0]), int(self.above[-1]) + 1)

    def in_span(self) -> "Stencil":
        """Return the stencil with its nodes counted from the start of `span`."""
        return Stencil(self.below - self.below[0], self.above - self.below[0], self.weight)


def interpolate_separably(values: Array, stencils: dict[int, Stencil]) -> Array:
    """Interpolate along one axis after another, in the order of `stencils`, as float32."""
    values = values[tuple(stencils[axis].span for axis in range(3))]
    # A scan is stored with x running fastest, and transposing it would take longer than the rest.
    stored = np.argsort(-np.abs(values.strides), kind="stable").tolist()
    values = np.require(values.transpose(stored), np.float32, ["C", "W"])
    for axis, stencil in stencils.items():
        place = stored.index(axis)
        before, after = values.shape[:place], values.shape[place + 1 :]
        lines = values.reshape(int(np.prod(before)), values.shape[place], -1)
        blend = np.empty((len(lines), len(stencil.below), lines.shape[2]), np.float32)
        _blend(lines, *stencil.in_span(), blend)
        values = blend.reshape(*before, -1, *after)
    return np.ascontiguousarray(values.transpose(np.argsort(stored)))


@compiled()
def _blend(lines: Array, below: Array, above: Array, weight: Array, blend: Array) -> None:
    """Apply a stencil along the middle axis of `lines`, into `blend`."""
    for i in range(len(blend)):
        if blend.shape[2] == 1:
            for j in range(len(weight)):
                low = lines[i, below[j], 0]
                blend[i, j, 0] = (lines[i, above[j], 0] - low) * weight[j] + low
            continue
        for j in range(len(weight)):
            first, second, fraction = below[j], above[j], weight[j]
            for k in range(blend.shape[2]):
                low = lines[i, first, k]
                blend[i, j, k] = (lines[i, second, k] - low) * fraction + low


@compiled()
def paint_negative(
    values: Array, x: Stencil, y: Stencil, z: Stencil, image: Array, start: Array, lookup: Array
) -> None:
    """Replace each label n of `image` by `lookup[n]` where the interpolated values are negative.

    The image is indexed [z, y, x], and the stencils begin at its node `start`. Only one plane of
    interpolated values is held at a time.
    """
    plane = np.empty((values.shape[1], values.shape[0]), np.float32)
    line = np.empty(values.shape[0], np.float32)
    for k in range(len(z.weight)):
        for i in range(values.shape[0]):
            for j in range(values.shape[1]):
                low = values[i, j, z.below[k]]
                plane[j, i] = (values[i, j, z.above[k]] - low) * z.weight[k] + low
        for j in range(len(y.weight)):
            first, second, fraction, negative = y.below[j], y.above[j], y.weight[j], 0
            for i in range(len(line)):
                line[i] = (plane[second, i] - plane[first, i]) * fraction + plane[first, i]
                negative += line[i] < 0
            row = image[start[2] + k, start[1] + j, start[0] :]
            for i in range(len(x.weight) if negative else 0):
                low = line[x.below[i]]
                if (line[x.above[i]] - low) * x.weight[i] + low < 0:
                    row[i] = lookup[row[i]]


@compiled(forceinline=True)
def bracket(at: float, count: int) -> tuple[np.uint32, np.uint32, float]:
    """Return the two nodes around a fractional index, and the weight of the upper one."""
    at = min(at, count - 1.0) if at > 0 else 0.0
    below = int(at)
    # An unsigned index spares each read the test for a negative one.
    return np.uint32(below), np.uint32(min(below + 1, count - 1)), at - below


def trilinear(values: Array, origin: Array, spacing: Array, points: Points) -> Array:
    """Interpolate at points of shape (n, 3), in an array with the given origin and spacing."""
    found, fill = np.empty(len(points)), partial(_trilinear, values, origin, spacing)
    if len(points) < 2 * POINTS_PER_JOB:
        fill(points, found)
    else:
        parts = [slice(k, k + POINTS_PER_JOB) for k in range(0, len(points), POINTS_PER_JOB)]
        parallel_map([partial(fill, points[part], found[part]) for part in parts])
    return found


@compiled()
def _trilinear(values: Array, origin: Array, spacing: Array, points: Points, found: Array) -> None:
    for n in range(len(points)):
        x0, x1, x = bracket((points[n, 0] - origin[0]) / spacing[0], values.shape[0])
        y0, y1, y = bracket((points[n, 1] - origin[1]) / spacing[1], values.shape[1])
        z0, z1, z = bracket((points[n, 2] - origin[2]) / spacing[2], values.shape[2])
        total = 0.0
        for i, wi in ((x0, 1 - x), (x1, x)):
            for j, wj in ((y0, 1 - y), (y1, y)):
                total += wi * wj * ((1 - z) * values[i, j, z0] + z * values[i, j, z1])
        found[n] = total


@compiled()
def clip_to_box(values: Array, bounds: Array, dim: int, points: Points) -> None:
    """Intersect a level set's values at some points with a box, in place.

    Each value is raised to its point's largest signed distance from a face of the box.
    """
    for n in range(len(points)):
        for axis in range(dim):
            beyond = max(bounds[0, axis] - points[n, axis], points[n, axis] - bounds[1, axis])
            if beyond > values[n] or np.isnan(beyond):
                values[n] = beyond

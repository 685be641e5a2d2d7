"""The nearest marked node of a grid, by lower envelopes (Felzenszwalb and Huttenlocher 2012)."""

import numpy as np
from numpy.typing import ArrayLike

from heartorso.arrays import Array, Mask
from heartorso.jit import compiled


def nearest_marked(marked: Mask, spacing: ArrayLike = 1.0) -> Array:
    """For each node, the place of that one in `values[marked]`. There must be some."""
    which = np.full(marked.shape, -1, np.int32)
    which[marked] = np.arange(np.count_nonzero(marked), dtype=np.int32)
    squared = np.zeros(marked.shape, np.float32)
    steps = np.broadcast_to(np.asarray(spacing, float), marked.ndim)
    for axis in range(marked.ndim):
        lines = int(np.prod(marked.shape[:axis])), marked.shape[axis], -1
        _along(which.reshape(lines), squared.reshape(lines), (steps[axis] / steps[0]) ** 2)
    return which


@compiled()
def _along(which: Array, squared: Array, weight: float) -> None:
    """Let each node take the best that its line along the middle axis has found so far."""
    count = which.shape[1]
    apex, owner = np.empty(count, np.int64), np.empty(count, np.int32)
    height, start = np.empty(count), np.empty(count)
    for i in range(which.shape[0]):
        for k in range(which.shape[2]):
            top = -1
            for j in range(count):
                if which[i, j, k] < 0:
                    continue
                own, takes_over = squared[i, j, k] / weight + j * j, -np.inf
                while top >= 0:
                    takes_over = (own - height[top]) / (2 * (j - apex[top]))
                    if takes_over > start[top]:
                        break
                    top -= 1
                top += 1
                apex[top], owner[top], height[top], start[top] = j, which[i, j, k], own, takes_over
            at = 0
            for j in range(count if top >= 0 else 0):
                while at < top and start[at + 1] < j:
                    at += 1
                which[i, j, k] = owner[at]
                squared[i, j, k] = weight * (height[at] + j * (j - 2 * apex[at]))

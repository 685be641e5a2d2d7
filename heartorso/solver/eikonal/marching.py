"""Fast marching for √(∇T·V∇T) = 1, where V has the squared speeds along and across the fibre.

A node takes the earliest arrival over the far facets of its elements, on each of which T is linear
(Tsitsiklis 1995). A box offers each corner the six triangles of its three far faces. Nodes are
settled in order of time. Where the metric makes an element obtuse that order can be wrong, so
there a settled node may improve, and then passes the news on.
"""

from functools import cache
from itertools import combinations, permutations
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from heartorso.arrays import Array
from heartorso.cache import derived
from heartorso.geometry import HeartMesh
from heartorso.geometry.elements import corners
from heartorso.jit import compiled

NEWS_MS = 1e-4
"""A settled node improves only by more than this."""


class Facets(NamedTuple):
    """The updates within one kind of element."""

    pair: Array
    """For two corners, their column among the element's squared times."""
    starts: Array
    """Of the rows of `partners`, by the corner that has just settled, the one to update, and the
    bits of the settled ones."""
    partners: Array
    """Two more corners of a facet. A lesser facet repeats the one that has just settled."""
    angles: Array
    """The columns of two sides from an updated corner to a facet, and of the side opposite."""


def spans(dim: int, simplex: bool) -> Array:
    """From corner to corner of the unit element, in the order of the squared times. 0 is first."""
    unit = corners(dim, simplex)
    return np.array([0 * unit[0], *(b - a for a, b in combinations(unit, 2))], float)


def first_arrivals(
    mesh: HeartMesh, squared_ms2: Array, links_ms: sparse.csr_array, start_ms: Array
) -> Array:
    """When each node is reached, from when it is excited; infinite for never.

    `squared_ms2` has the square of the time across each of an element's `spans`, or infinity.
    `links_ms` are other ways from node to node, and to points that are numbered after the nodes.
    """
    stencil = derived("stencil", mesh, (), lambda: _stencil(mesh), on_disk=False)
    facets, times_ms = _facets(mesh.dim, mesh.is_simplex), np.array(start_ms, float)
    links = links_ms.indptr.astype(np.int32), links_ms.indices.astype(np.int32), links_ms.data
    heap, flags = np.full((2, len(times_ms) + 1), -1, np.int32), np.zeros((2, len(mesh)), np.uint8)
    _march(stencil, tuple(facets), squared_ms2, links, (*heap, *flags), times_ms)
    return times_ms


def _stencil(mesh: HeartMesh) -> tuple[Array, ...]:
    """The cells, and for each node the range of its seats in them: 8 × element + corner."""
    cells = mesh.cells
    element, corner = np.divmod(np.argsort(cells.ravel(), kind="stable"), cells.shape[1])
    starts = np.r_[0, np.cumsum(np.bincount(cells.ravel()))]
    return tuple(
        np.array(part, np.int32, order="C") for part in (cells, starts, 8 * element + corner)
    )


@cache
def _facets(dim: int, simplex: bool) -> Facets:
    count = len(corners(dim, simplex))
    pair = np.zeros((count, count), np.uint8)
    for column, (a, b) in enumerate(combinations(range(count), 2), 1):
        pair[a, b] = pair[b, a] = column

    def far(x: int) -> list[set[int]]:
        if simplex:
            return [set(range(count)) - {x}]
        return [
            set((x ^ np.cumsum(2 ** np.array(way))).tolist()) for way in permutations(range(dim))
        ]

    starts, partners = [0], []
    for y in range(count):
        for x in range(count):
            others = [sorted(facet - {y}) for facet in far(x) if y in facet]
            parts = sorted({p for o in others for n in range(dim) for p in combinations(o, n)})
            needs = [(sum(1 << corner for corner in p), (*p, y, y)[:2]) for p in parts]
            for settled in range(2**count):
                partners += [two for bits, two in needs if bits & settled == bits]
                starts.append(len(partners))
    angles = {
        (pair[x, a], pair[x, b], pair[a, b])
        for x in range(count)
        for facet in far(x)
        for a, b in combinations(sorted(facet), 2)
    }
    return Facets(
        pair,
        np.array(starts, np.int32),
        np.array(partners, np.uint8),
        np.array(sorted(angles), np.uint8).reshape(-1, 3),
    )


@compiled(_nrt=False, forceinline=True)
def _across(s: Array, pair: Array, x: int, y: int, i: int, j: int, a: float, b: float) -> float:
    """How long after corner y the front is at x, if it is at i and j after a and b.

    Infinite unless it comes from within that facet.
    """
    xy, yi, yj = s[pair[x, y]], s[pair[y, i]], s[pair[y, j]]
    ij = 0.5 * (yi + yj - s[pair[i, j]])
    p, q = 0.5 * (xy + yi - s[pair[x, i]]), 0.5 * (xy + yj - s[pair[x, j]])
    ii, jj = yi + (i == y), yj + (j == y)
    scale = 1 / (ii * jj - ij * ij)
    # The point of the facet's plane that is nearest to x, and the slope of T in that plane.
    near_i, near_j = scale * (jj * p - ij * q), scale * (ii * q - ij * p)
    slope_i, slope_j = scale * (jj * a - ij * b), scale * (ii * b - ij * a)
    left = 1 - a * slope_i - b * slope_j
    way = sqrt(abs((xy - p * near_i - q * near_j) / left))
    u, v = near_i - slope_i * way, near_j - slope_j * way
    within = (left > 0) & (u >= 0) & (v >= 0) & (u + v <= 1)
    return a * near_i + b * near_j + left * way if within else np.inf


@compiled(_nrt=False, forceinline=True)
def _offer(heap: Array, place: Array, size: int, times: Array, node: int, time: float) -> int:
    """Give a node an earlier time, and its place in the binary heap."""
    times[node], at = time, place[node]
    if at < 0:
        at, size = size, size + 1
    while at > 0 and times[heap[(at - 1) >> 1]] > time:
        heap[at] = heap[(at - 1) >> 1]
        place[heap[at]], at = at, (at - 1) >> 1
    heap[at], place[node] = node, at
    return size


@compiled(_nrt=False, forceinline=True)
def _drop_first(heap: Array, place: Array, size: int, times: Array) -> None:
    first, last, at = heap[0], heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += (child + 1 < size) & (times[heap[child + 1]] < times[heap[child]])
        if times[heap[child]] >= times[last]:
            break
        heap[at] = heap[child]
        place[heap[at]], at = at, child
    heap[at], place[last] = last, at
    place[first] = -1


@compiled(_nrt=False)
def _march(stencil: Any, facets: Any, squared: Array, links: Any, work: Any, times: Array) -> None:
    cells, starts, seats = stencil
    pair, first, partners, angles = facets
    heap, place, settled, obtuse = work
    count, size = cells.shape[1], 0
    for e in range(len(cells)):
        for k in range(len(angles)):
            sides = squared[e, angles[k, 0]] + squared[e, angles[k, 1]]
            obtuse[e] |= sides < squared[e, angles[k, 2]]
    for node in range(len(times)):
        if times[node] < np.inf:
            size = _offer(heap, place, size, times, node, times[node])
    while size:
        node, size = heap[0], size - 1
        _drop_first(heap, place, size, times)
        now = times[node]
        for link in range(links[0][node], links[0][node + 1]):
            if now + links[2][link] < times[links[1][link]]:
                size = _offer(heap, place, size, times, links[1][link], now + links[2][link])
        if node >= len(starts) - 1:
            continue
        for seat in range(starts[node], starts[node + 1]):
            e, y = seats[seat] >> 3, seats[seat] & 7
            s = squared[e]
            if not s[1] < np.inf:
                continue
            settled[e] |= 1 << y
            for x in range(count):
                other = cells[e, x]
                if times[other] <= now and (x == y or not obtuse[e]):
                    continue
                row, best = ((y * count + x) << count) + settled[e], np.inf
                for k in range(first[row], first[row + 1]):
                    i, j = partners[k, 0], partners[k, 1]
                    a, b = times[cells[e, i]] - now, times[cells[e, j]] - now
                    best = min(best, _across(s, pair, x, y, i, j, a, b))
                if now + best < times[other] - NEWS_MS * (place[other] < 0):
                    size = _offer(heap, place, size, times, other, now + best)

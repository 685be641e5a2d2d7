"""The compiled kernel: one explicit step of diffusion and reaction, fused, on blocks of nodes.

This is hand-written for speed. `reference.py` has the scheme in NumPy and SciPy, and
`pipelines/benchmarks/kernel.py` times the two.

A block is `WIDTH` consecutive grid points, which are the lanes of one SIMD vector. The potential
lies in a padded box, so that a block's 26 neighbours are 26 contiguous loads. All other data lie
block after block, and are read once, in order.

An ionic model costs far more than the diffusion, and changes fast only in the wavefront. So each
block has its own reaction step, of 1, 3, 5 ... time steps (a multirate scheme). The cell model is
evaluated in the middle of it, and the gates advance over all of it. Between evaluations, the ionic
current is extrapolated linearly.

Away from a front the potential is almost linear in time. A block that is found so calm coasts for
the next few steps: it keeps its diffusion current, and a simple cell's ionic current too, and so
reads none of its weights. Without coasting or long reaction steps, this is the reference scheme.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from heartorso.cells.maths import exprel, maximum, where
from heartorso.cells.model import Rates
from heartorso.runtime.jit.compile import compiled
from heartorso.runtime.jit.intrinsics import map_tail, trailing_zeros, tuple_setitem
from heartorso.runtime.jit.register import make_compilable
from heartorso.runtime.jit.simd import (
    WIDTH,
    accumulate,
    any_lane,
    load,
    load_as,
    load_each,
    prefetch,
    store,
    to_bits,
)
from heartorso.solver.events import detect_events
from heartorso.solver.explicit.reference import half_steps
from heartorso.solver.explicit.thickening import next_factor
from heartorso.solver.explicit.workers import next_chunk

BLOCKS_PER_CHUNK = 64
"""A thread claims this many blocks at a time, so a slow thread simply does less of the work."""

PREFETCH_BLOCKS = 6
"""The distance, in blocks, at which data are prefetched."""


def _stencil_sum(old: Any, start: int, v: Any, rows: Any, weights: Any, w: int, ahead: int) -> Any:
    """Sum weight × (neighbour - v) over a block's neighbours, in `BlockLayout.offsets` order.

    The block's weights start at `w`, and those to prefetch at `ahead`. Summing differences makes
    the current exactly zero where the potential is uniform.
    """
    forward = load_as(weights, w, v) * (load(old, start + 1) - v)
    backward = load_as(weights, w + WIDTH, v) * (load(old, start - 1) - v)
    prefetch((weights,), ahead)
    prefetch((weights,), ahead + WIDTH)
    for row in rows:
        for along in range(-1, 2):
            w, ahead = w + 2 * WIDTH, ahead + 2 * WIDTH
            prefetch((weights,), ahead)
            prefetch((weights,), ahead + WIDTH)
            forward += load_as(weights, w, v) * (load(old, start + row + along) - v)
            backward += load_as(weights, w + WIDTH, v) * (load(old, start - row - along) - v)
    return forward + backward


def _thickened_sum(old: Any, factors: Any, start: int, offsets: Any, weights: Any, w: int) -> Any:
    """Return `_stencil_sum` with each weight times the larger thickening factor of its nodes."""
    v, own = load(old, start), load(factors, start)
    forward = backward = 0 * v
    for k in range(0, len(offsets), 2):
        ahead, behind = start + offsets[k], start - offsets[k]
        weight = load_as(weights, w + k * WIDTH, v) * maximum(own, load(factors, ahead))
        forward += weight * (load(old, ahead) - v)
        weight = load_as(weights, w + (k + 1) * WIDTH, v) * maximum(own, load(factors, behind))
        backward += weight * (load(old, behind) - v)
    return forward + backward


def _advance_gate(y: Any, stored: Any, a: Any, b: Any, step: tuple[int, Any, float]) -> Any:
    """Advance a stored variable by a Rush-Larsen step, and return it at the potential's time."""
    row, dt, lag = step
    first, second = half_steps(y, a, b, dt, lag)
    accumulate(stored, row, first + second)
    return y + first


def _review(coasting: tuple[int, float, Any, Any], block: int, change: Any) -> bool:
    """Decide whether a block is calm, from the change of its rate since that was last computed.

    A stimulated block never is. It takes the next steps too, so its gates must not run ahead.
    """
    steps, max_change, calm, stimulated = coasting
    is_changing = any_lane(~(abs(change) < max_change * (steps if calm[block] else 1)))
    calm[block] = not (is_changing or stimulated[block])
    return bool(calm[block])


def _coast_gate(y: Any, stored: Any, a: Any, b: Any, step: tuple[int, float]) -> Any:
    """Advance a stored variable over the steps for which its block will coast."""
    row, span = step
    accumulate(stored, row, span * exprel(span * a) * (a * load_as(stored, row, y) + b))
    return y


@cache
def compile_kernel(rates: Rates, multirate: bool) -> Callable[..., Any]:
    """Make the kernel of one cell model, for a `WorkerPool`. It is compiled when first called.

    `CompiledStepper` builds its arguments. Without `multirate`, every cell is evaluated at every
    time step, and no front is thickened.
    """
    make_compilable(rates, _advance_gate, _review, _coast_gate, detect_events, next_chunk)
    make_compilable(_stencil_sum, _thickened_sum, next_factor)

    def kernel(
        queue: Any,
        thread: int,
        clock: Any,
        constants: tuple[Any, ...],
        stencil: tuple[Any, ...],
        potentials: Any,
        per_node: tuple[Any, ...],
        reaction: tuple[Any, ...],
        coasting: tuple[Any, ...],
        thickening: tuple[Any, ...],
        detector: tuple[Any, ...],
        states: tuple[Any, ...],
        parameters: Any,
    ) -> None:
        dt, rest, negligible, blow_up_distance = constants
        starts, rows, max_offset, patterns, weights = stencil
        history, forcing, scales = per_node
        max_steps, max_change, evaluated, covered, currents, trends = reaction
        coast_steps, calm = coasting[0], coasting[2]
        thickens, factors, limits, gains, releases, held, offsets = thickening
        low, high = detector[0], detector[1]
        chunks, chunk = (len(starts) + BLOCKS_PER_CHUNK - 1) // BLOCKS_PER_CHUNK, -1
        while True:
            chunk = next_chunk(queue, thread, chunks, chunk)
            if chunk < 0:
                return
            now = clock[0]
            n, t, weight_now, weight_before, lag = now.step, now.t, now.now, now.before, now.lag
            old, new = potentials[n % 2], potentials[1 - n % 2]
            old_factors, new_factors = factors[n % 2], factors[1 - n % 2]
            reviews = n % coast_steps == 0
            for block in range(
                chunk * BLOCKS_PER_CHUNK, min((chunk + 1) * BLOCKS_PER_CHUNK, len(starts))
            ):
                start, at = starts[block], block * WIDTH
                # There are more streams here than a processor prefetches by itself.
                ahead = min(block + PREFETCH_BLOCKS, len(starts) - 1)
                prefetch((history, forcing, scales, low, high), ahead * WIDTH)
                prefetch((new,), starts[ahead] + WIDTH)
                prefetch((old,), starts[ahead] + max_offset + WIDTH)
                if multirate:
                    prefetch((currents, trends), ahead * WIDTH)
                elif reviews or not calm[ahead]:
                    prefetch(states, ahead * WIDTH * (len(states) - 1))
                    prefetch(parameters, ahead * WIDTH)
                v = load(old, start)
                neighbours = old, start, v, rows, weights, patterns[block], patterns[ahead]
                applied, previous = load(forcing, at), load(history, at)

                coasts = calm[block] and not reviews
                steps, due, current, diffusion, rate = 1, not coasts, v, v, previous
                if multirate:
                    current, factor = load(currents, at), where(v == v, 1.0, v)
                    if coasts:
                        diffusion = previous - current
                    elif thickens:
                        factor = load(old_factors, start)
                        applied += (factor - 1) * load(held, at)
                        diffusion = load(scales, at) * _thickened_sum(
                            old, old_factors, start, offsets, weights, patterns[block]
                        )
                    else:
                        diffusion = _stencil_sum(*neighbours) * load(scales, at)
                    current += load(trends, at)
                    # `covered` is the last time step whose middle the gates have reached.
                    steps = 2 * (n - covered[block]) - 1
                    dvdt = maximum(abs(current), abs(current + diffusion + applied))
                    due = steps > 0 and (
                        steps >= max_steps or any_lane(dvdt * (steps + 2) > max_change)
                    )
                if due:
                    row = at * (len(states) - 1)
                    if multirate:
                        # The next block is most likely due as well.
                        prefetch(states, row + WIDTH * (len(states) - 1))
                        prefetch(states, row + WIDTH * (len(states) - 1) + WIDTH // 2)
                    y = tuple_setitem(load_each(states, row, v), 0, v)
                    p = load_each(parameters, at, v)
                    slopes, sources = rates(t, y, p)
                    a, b = load_each(slopes, 0, v), load_each(sources, 0, v)
                    span = steps * dt / factor if multirate else dt
                    y = map_tail(_advance_gate, y, (states, a, b), (row, span, lag))
                    # The compiler drops what neither evaluation uses, and reuses what both do.
                    slopes, sources = rates(t, y, p)
                    predicted, current = current, slopes[0] * v + sources[0] + 0 * v
                    if multirate:
                        correction = (current - predicted) * (lag / max(n - evaluated[block], 1))
                        accumulate(trends, at, correction)
                        evaluated[block], covered[block] = n, covered[block] + steps
                    else:
                        # Here it keeps the processor busy while the cells' divisions finish.
                        rate = current + _stencil_sum(*neighbours) * load(scales, at)
                        if reviews and _review(coasting, block, rate - previous):
                            a, b = load_each(slopes, 0, v), load_each(sources, 0, v)
                            map_tail(_coast_gate, y, (states, a, b), (row, (coast_steps - 1) * dt))
                            previous = rate
                if multirate:
                    store(currents, at, current)
                    rate, is_thick = current + diffusion, False
                    if thickens and not coasts:
                        rate = current / factor + diffusion
                        limit, gain = load(limits, at), load(gains, at)
                        following = next_factor(factor, rate, limit, gain, load(releases, at))
                        store(new_factors, start, following)
                        is_thick = any_lane(maximum(factor, following) > 1)
                    if is_thick:
                        calm[block] = False
                    elif reviews and _review(coasting, block, rate - previous):
                        previous = rate

                after = v + dt * (weight_now * rate + weight_before * previous + applied)
                # On its way to rest the potential would reach denormal numbers, which are slow.
                after = where(abs(after - rest) < negligible, rest, after)
                if any_lane(~(abs(after - rest) < blow_up_distance)):
                    now.blown_up = True
                store(history, at, rate)
                store(new, start, after)

                # Only a node that leaves its window can have an event. See `solver.events`.
                floor, ceiling = load(low, at), load(high, at)
                in_window = (floor < after) & (after < ceiling) & (v < ceiling)
                if any_lane(~in_window):
                    rising = (ceiling != ceiling) & (after > v)
                    store(low, at, where(rising, (after - v) / dt, floor))
                    lanes = to_bits(~(in_window | rising))
                    while lanes:
                        k, lanes = trailing_zeros(lanes), lanes & (lanes - 1)
                        detect_events(detector, at + k, old[start + k], new[start + k], t, dt)

    # Nothing is allocated here, so there are no reference counts for the threads to contend for.
    return compiled(_nrt=False)(kernel)

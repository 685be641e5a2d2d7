"""One step of diffusion and reaction, fused, on runs of neighbouring nodes.

The potential lies in a padded box, so that a run's 26 neighbours are 26 contiguous loads. All
else lies run after run, and is read once, in order.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba.cpython.unsafe.tuple import tuple_setitem

from heartorso.cells.maths import where
from heartorso.cells.model import Rates
from heartorso.jit import compiled
from heartorso.solver.firings import claim, follow
from heartorso.solver.formulas import make_compilable
from heartorso.solver.lanes import WIDTH, any_of, load, load_each, store
from heartorso.solver.stepper import half_steps

RUNS_PER_CLAIM = 128
"""A thread takes this many runs at a time, so a slow thread just does less of the work."""


@cache
def compile_sweep(rates: Rates) -> Callable[..., Any]:
    """The kernel for one cell model. It is compiled when first called, and cached on disk.

    Its last argument counts the claims on runs, and then flags a potential that has blown up.
    """
    # numba notices changes to this file and to the variables that a closure uses, but no others.
    fingerprint = "".join(map(make_compilable, (rates, half_steps, follow)))

    def sweep(
        clock: tuple[float, ...],
        levels: tuple[Any, ...],
        stencil: tuple[Any, ...],
        potentials: tuple[Any, ...],
        per_node: tuple[Any, ...],
        watch: tuple[Any, ...],
        states: tuple[Any, ...],
        parameters: Any,
        counter: Any,
    ) -> int:
        t, dt, weight_now, weight_before, lag = clock
        rest, negligible, escape = levels
        starts, offsets, weights = stencil
        old, new = potentials
        history, forcing = per_node
        low, high = watch[0], watch[1]
        while True:
            first = claim(counter) * RUNS_PER_CLAIM
            if first >= len(starts):
                return len(fingerprint)
            for run in range(first, min(first + RUNS_PER_CLAIM, len(starts))):
                start, at = starts[run], run * WIDTH
                v = load(old, start)
                # Differences, not values: level tissue then feels exactly no current.
                ahead = behind = 0 * v
                for k in range(0, len(offsets), 2):
                    w = at * len(offsets) + k * WIDTH
                    behind += load(weights, w) * (load(old, start + offsets[k]) - v)
                    ahead += load(weights, w + WIDTH) * (load(old, start + offsets[k + 1]) - v)

                y = tuple_setitem(load_each(states, at, v), 0, v)
                p = load_each(parameters, at, v)
                slopes, sources = rates(t, y, p)
                a, b = load_each(slopes, 0, v), load_each(sources, 0, v)
                for k in range(1, len(y)):
                    level, later = half_steps(y[k], a[k], b[k], dt, lag)
                    store(states[k], at, later)
                    y = tuple_setitem(y, k, level)
                # The compiler drops what neither evaluation uses, and shares what both do.
                slopes, sources = rates(t, y, p)
                rate = slopes[0] * v + sources[0] + ahead + behind
                mean = weight_now * rate + weight_before * load(history, at) + load(forcing, at)
                after = v + dt * mean
                # On its way to rest the potential would reach denormal numbers, which are slow.
                after = where(abs(after - rest) < negligible, rest, after)
                if any_of(~(abs(after - rest) < escape)):
                    counter[1] = 1
                store(history, at, rate)
                store(new, start, after)

                ceiling = load(high, at)
                if any_of((after <= load(low, at)) | (after >= ceiling) | (v >= ceiling)):
                    for lane in range(WIDTH):
                        follow(watch, at + lane, old[start + lane], new[start + lane], t, dt)

    # Each model gets its own symbol and its own index in the cache, so none can stand for another.
    sweep.__qualname__ = f"sweep_{fingerprint[:32]}"
    # Without reference counts, which the threads would fight over: nothing is allocated here.
    return compiled(_nrt=False)(sweep)

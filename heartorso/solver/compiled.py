"""The stepper that runs the kernel: how it lays out the nodes, and its threads."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from heartorso.arrays import Array
from heartorso.cells.parameters import Parameters
from heartorso.fem import Operators
from heartorso.geometry import HeartMesh
from heartorso.machine import thread_count
from heartorso.solver.firings import Firings
from heartorso.solver.kernel import compile_sweep
from heartorso.solver.lanes import WIDTH
from heartorso.solver.membrane import Membrane
from heartorso.solver.stepper import Drive, step_weights

RUNS_PER_THREAD = 1000
"""With less work than this, waking a thread costs more than it saves."""


class Runs:
    """The heart's nodes, covered by runs of `WIDTH` places along one axis of a padded box."""

    def __init__(self, mesh: HeartMesh, axis: int) -> None:
        order = [a for a in range(mesh.dim) if a != axis] + [axis]
        shape = np.array(mesh.grid.shape)[order] + 2
        strides = np.r_[np.cumprod(shape[:0:-1])[::-1], 1]
        self.box_size = int(shape.prod()) + WIDTH
        self.place = (mesh.index[:, order] + 1) @ strides
        """Of each node in the box."""
        self.offsets = np.sort(
            [o @ strides for o in product((-1, 0, 1), repeat=mesh.dim) if any(o)]
        )

        places = np.sort(self.place)
        following = np.searchsorted(places, places + WIDTH)
        firsts = [0]
        while following[firsts[-1]] < len(places):
            firsts.append(following[firsts[-1]])
        self.starts = places[firsts]
        run = np.searchsorted(self.starts, self.place, side="right") - 1
        self.slot = run * WIDTH + self.place - self.starts[run]
        """Of each node in the runs."""

    def packed(self, values: Array, spare: float, dtype: DTypeLike) -> Array:
        packed = np.full(len(self.starts) * WIDTH, spare, dtype)
        packed[self.slot] = values
        return packed

    def weights(self, operators: Operators, dtype: DTypeLike) -> Array:
        """The rate at which each neighbour pulls each node, by run, offset and lane."""
        matrix = operators.stepped.tocoo()
        apart = matrix.row != matrix.col
        node, neighbour = matrix.row[apart], matrix.col[apart]
        offset = np.searchsorted(self.offsets, self.place[neighbour] - self.place[node])
        weights = np.zeros((len(self.starts), len(self.offsets), WIDTH), dtype)
        run, lane = np.divmod(self.slot[node], WIDTH)
        weights[run, offset, lane] = -matrix.data[apart] / operators.lumped[node]
        return weights.ravel()


class CompiledStepper:
    """The scheme of `SparseStepper`, for a lumped mass on a regular grid."""

    def __init__(
        self, operators: Operators, membrane: Membrane, step_ms: float, dtype: DTypeLike
    ) -> None:
        mesh, cell = operators.mesh, membrane.cell
        runs = min((Runs(mesh, a) for a in range(mesh.dim)), key=lambda runs: len(runs.starts))
        self.runs, self.step_ms, self.dtype, self.first_step = runs, step_ms, dtype, True
        self.stencil = runs.starts, runs.offsets, runs.weights(operators, dtype)
        self.now: Array = np.full(runs.box_size, cell.rest[0], dtype)
        self.now[runs.place] = membrane.initial[0]
        self.before = self.now.copy()
        # The spare lanes of a run are resting cells, joined to nothing.
        self.states = tuple(
            runs.packed(values, rest, dtype)
            for values, rest in zip(membrane.initial, cell.rest, strict=True)
        )
        self.parameters = membrane.parameters_as(lambda v: runs.packed(v, v[0], dtype))
        if isinstance(self.parameters, Parameters):
            # Generated rates go by position, and users' names stay out of the compiler.
            self.parameters = tuple(self.parameters)
        self.history, self.held, self.forcing = np.zeros((3, len(runs.starts) * WIDTH), dtype)
        self.firings = Firings(membrane, runs.slot, len(self.history), dtype)
        negligible = float(np.finfo(dtype).tiny) ** 0.25
        self.levels = float(cell.rest[0]), negligible, cell.escape_distance
        self.sweep = compile_sweep(cell.rates)
        self.helpers = max(min(thread_count(), len(runs.starts) // RUNS_PER_THREAD) - 1, 0)
        self.pool = ThreadPoolExecutor(max(self.helpers, 1))

    def potential(self, nodes: Array | slice = slice(None), share: float = 1.0) -> Array:
        places = self.runs.place[nodes]
        now = self.now[places]
        return now if share == 1 else share * now + (1 - share) * self.before[places]

    def crossings(self) -> tuple[Array, Array]:
        return self.firings.first()

    def blown_up(self) -> bool:
        return bool(self.counter[1])

    def variables(self) -> Array:
        return np.array([self.potential(), *(row[self.runs.slot] for row in self.states[1:])])

    def hold(self, rate: Array) -> None:
        self.held[self.runs.slot] = rate
        self.forcing[:] = self.held

    def step(self, time_ms: float, drives: Sequence[Drive]) -> None:
        driven = [(self.runs.slot[nodes], extra) for nodes, extra in drives]
        for slots, extra in driven:
            self.forcing[slots] += extra
        self.counter = np.zeros(2, np.int64)
        arguments = (
            (float(time_ms), self.step_ms, *step_weights(self.first_step)),
            self.levels,
            self.stencil,
            (self.now, self.before),
            (self.history, self.forcing),
            self.firings.watch,
            self.states,
            self.parameters,
            self.counter,
        )
        offers = [self.pool.submit(self.sweep, *arguments) for _ in range(self.helpers)]
        self.sweep(*arguments)
        # No thread spins, and none waits for a helper that a busy machine has not yet started.
        for offer in offers:
            if not offer.cancel():
                offer.result()
        self.now, self.before, self.first_step = self.before, self.now, False
        self.firings.make_room()
        for slots, _ in driven:
            self.forcing[slots] = self.held[slots]

    def close(self) -> None:
        self.pool.shutdown()

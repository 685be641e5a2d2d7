"""The explicit time stepper that runs the compiled kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from heartorso.cells.parameters import ParameterTuple
from heartorso.fem.operators import Operators
from heartorso.runtime.arrays import Array
from heartorso.runtime.environment import thread_count
from heartorso.runtime.jit.compile import compiled
from heartorso.runtime.jit.simd import WIDTH
from heartorso.runtime.state import StateFields
from heartorso.solver.events import EventDetector
from heartorso.solver.explicit.kernel import compile_kernel
from heartorso.solver.explicit.layout import BlockLayout, aligned
from heartorso.solver.explicit.reference import step_weights
from heartorso.solver.explicit.thickening import sensor_of
from heartorso.solver.explicit.workers import WorkerPool
from heartorso.solver.interfaces import StimulusCurrent
from heartorso.solver.ionic_field import IonicField

MIN_BLOCKS_PER_THREAD = 500
"""With fewer blocks than this, a thread costs more than it saves."""

MAX_REACTION_CHANGE = 0.004
"""A reaction step is lengthened only while the potential changes over it by at most this fraction
of the action potential's amplitude."""

MAX_COASTING_ERROR = 2e-4
"""A block coasts only while that errs each time by under this fraction of the amplitude."""

MAX_COASTING_STEPS = 6
"""A coasting block misses the approach of a front for up to this many steps."""

MIN_COASTING_STEPS = 3
"""Where diffusion allows fewer, the grid is so fine that coasting would hold a front back."""

MIN_BLOCKS_TO_COAST = 500
"""With fewer blocks than this, a step spends most of its time outside the kernel."""

CLOCK = np.dtype(
    [("step", np.int64), *((name, float) for name in ("t", "now", "before", "lag", "blown_up"))]
)
"""The record through which the kernel gets each step's time and weights, and reports a blow-up."""


class CompiledStepper:
    """The scheme of `SparseStepper` in compiled SIMD code, for a lumped mass on a regular grid.

    Where its potential changes slowly, a biophysical cell model takes reaction steps of up to
    `max_reaction_step_ms`, and the tissue coasts for up to `max_coasting_ms`. Potentials are in the
    cell model's unit.
    """

    state_fields: StateFields = ("by_node", "events")

    def __init__(
        self,
        operators: Operators,
        ionic: IonicField,
        step_ms: float,
        dtype: DTypeLike,
        max_reaction_step_ms: float = 0.0,
        max_coasting_ms: float = 0.0,
    ) -> None:
        cell, layout = ionic.cell, BlockLayout.fewest(operators.mesh)
        self.layout, self.clock, biophysical = layout, np.zeros(1, CLOCK), ionic.is_biophysical
        self.biophysical = biophysical
        self.potentials = aligned((2, layout.box_size), cell.rest[0], dtype)
        self.potentials[:, layout.box_index] = ionic.initial[0]
        # An ionic model's concentrations change too little in a step for single precision.
        shape = len(layout), len(cell.rest) - 1, WIDTH
        self.states = aligned(shape, 0, np.float64 if biophysical else dtype)
        for row, rest in enumerate(cell.rest[1:]):
            # The padding lanes of a block are resting cells that are coupled to nothing.
            values = layout.packed(ionic.initial[row + 1], rest, float)
            self.states[:, row] = values.reshape(-1, WIDTH)
        parameters = ionic.parameters_as(lambda v: layout.packed(v, v[0], dtype))
        if isinstance(parameters, ParameterTuple):
            # Generated rates take parameters by position, so users' names never reach the compiler.
            parameters = tuple(parameters)
        self.history, self.held, self.forcing, self.currents, self.trends = (
            layout.packed(0, 0, dtype) for _ in range(5)
        )
        # For each block, the time step of its last evaluation, and the last that its gates cover.
        self.evaluated, self.covered = np.full((2, len(layout)), -1)
        self.calm, self.stimulated = np.zeros((2, len(layout)), bool)
        self.events = EventDetector(ionic, layout.slot, len(self.history), dtype)

        weights, patterns, scales = layout.weights(operators, dtype)
        negligible = float(np.finfo(dtype).tiny) ** 0.25
        max_steps = max(int(max_reaction_step_ms / step_ms + 1) // 2 * 2 - 1, 1)
        max_change = float(MAX_REACTION_CHANGE * (cell.peak - cell.rest[0]) / step_ms)
        coast_steps = int(np.clip(max_coasting_ms / step_ms, 1, MAX_COASTING_STEPS))
        coasts = coast_steps >= MIN_COASTING_STEPS and len(layout) >= MIN_BLOCKS_TO_COAST
        # The error is half the second derivative times the square of the time.
        max_rate_change = 2 * MAX_COASTING_ERROR * cell.amplitude / (coast_steps**2 * step_ms)
        self.thickens = operators.thickening is not None
        self.factors = aligned((2, layout.box_size * self.thickens), 1, dtype)
        limits = layout.packed(
            1 if operators.thickening is None else operators.thickening, 1, dtype
        )
        sensor = sensor_of(ionic, operators.mesh, step_ms) if self.thickens else (0, 0)
        gains, releases = (layout.packed(values, 0, dtype) for values in sensor)
        flat = self.states.ravel()
        arguments = (
            self.clock,
            (float(step_ms), float(cell.rest[0]), negligible, float(cell.blow_up_distance)),
            (layout.starts, layout.rows, int(layout.offsets.max()), patterns, weights),
            self.potentials,
            (self.history, self.forcing, scales),
            (max_steps, max_change, self.evaluated, self.covered, self.currents, self.trends),
            (coast_steps, float(max_rate_change * coasts), self.calm, self.stimulated),
            (self.thickens, self.factors, limits, gains, releases, self.held, layout.offsets),
            self.events.watch,
            (flat, *(flat[row * WIDTH :] for row in range(len(cell.rest) - 1))),
            parameters,
        )
        threads = max(min(thread_count(), len(layout) // MIN_BLOCKS_PER_THREAD), 1)
        self.pool = WorkerPool(compile_kernel(cell.rates, biophysical), arguments, threads)

    @property
    def by_node(self) -> dict[str, Any]:
        """The state between two steps, in the order of the nodes and so free of the layout."""
        slot, names = self.layout.slot, ("history", "held", "currents", "trends")
        steps = int(self.clock["step"][0])
        return {
            "steps": steps,
            "potential": self.potential(),
            "gates": self.states[slot // WIDTH, :, slot % WIDTH],
            **{name: getattr(self, name)[slot] for name in names[: 4 if self.biophysical else 2]},
            "reaction_steps": np.array([self.evaluated, self.covered])[:, slot // WIDTH]
            if self.biophysical
            else 0,
            "calm": self.calm[slot // WIDTH],
            "factors": self.factors[steps % 2, self.layout.box_index] if self.thickens else 1,
        }

    @by_node.setter
    def by_node(self, saved: dict[str, Any]) -> None:
        slot, self.clock["step"] = self.layout.slot, saved["steps"]
        self.potentials[:, self.layout.box_index] = saved["potential"]
        self.states[slot // WIDTH, :, slot % WIDTH] = saved["gates"]
        self.history[slot] = saved["history"]
        self.hold(saved["held"])
        self.calm[slot // WIDTH] = saved.get("calm", False)
        if self.thickens:
            self.factors[:, self.layout.box_index] = saved["factors"]
        if self.biophysical:
            self.currents[slot], self.trends[slot] = saved["currents"], saved["trends"]
            self.evaluated[slot // WIDTH], self.covered[slot // WIDTH] = saved["reaction_steps"]

    def potential(self, nodes: Array | slice = slice(None), fraction: float = 1.0) -> Array:
        """Return the potential now, or interpolated to a fraction of the last step."""
        indices, parity = self.layout.box_index[nodes], self.clock["step"][0] % 2
        now = _gather(self.potentials[parity], indices)
        if fraction == 1:
            return now
        return fraction * now + (1 - fraction) * _gather(self.potentials[1 - parity], indices)

    def crossings(self) -> tuple[Array, Array]:
        """Return each node's first activation and repolarisation times, infinite if yet to come."""
        return self.events.first()

    def blown_up(self) -> bool:
        """Tell whether the potential left its plausible range, or was NaN, in the last step."""
        return bool(self.clock["blown_up"][0])

    def variables(self) -> Array:
        """Return the state of every cell, of shape (variables, nodes), with the potential first."""
        block, lane = np.divmod(self.layout.slot, WIDTH)
        return np.vstack([self.potential(), self.states[block, :, lane].T])

    def hold(self, rate: Array) -> None:
        """Add this to the rate of each node's potential, at every step until the next call."""
        self.held[self.layout.slot] = rate
        self.forcing[:] = self.held

    def step(self, time_ms: float, drives: Sequence[StimulusCurrent]) -> None:
        """Take one time step from `time_ms`, with these stimulus currents."""
        stimulated = [(self.layout.slot[nodes], extra) for nodes, extra in drives]
        for slots, extra in stimulated:
            self.forcing[slots] += extra
            blocks = slots // WIDTH
            self.calm[blocks], self.stimulated[blocks] = False, True
        taken = self.clock["step"]
        self.clock[0] = (taken[0], time_ms, *step_weights(taken[0] == 0), False)
        self.pool.step()
        taken[0] += 1
        self.events.make_room()
        for slots, _ in stimulated:
            self.forcing[slots] = self.held[slots]
        self.stimulated[:] = False

    def close(self) -> None:
        """Stop the worker threads."""
        self.pool.close()


@compiled()
def _gather(values: Array, indices: Array) -> Array:
    """Return `values[indices]`, without NumPy's check of each index."""
    gathered = np.empty(len(indices), values.dtype)
    for k in range(len(indices)):
        gathered[k] = values[np.uint64(indices[k])]
    return gathered

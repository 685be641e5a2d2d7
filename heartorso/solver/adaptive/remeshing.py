"""Remeshing, the inner loop of Rioux (2011, 5.3.1): predict an interval, and fit a mesh to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heartorso.fem.adapt.adaptation import Adapter
from heartorso.fem.adapt.gradient_recovery import Transfer
from heartorso.fem.discretise import discretise
from heartorso.fem.mesh.build import is_simplicial
from heartorso.fem.mesh.mmg import Mesher, MesherError
from heartorso.fem.mesh.simplices import Simplices
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import RunContext
from heartorso.runtime.state import StateFields
from heartorso.solver.adaptive.predictor import curvature, predict
from heartorso.solver.interfaces import Source
from heartorso.solver.ionic_field import IonicField
from heartorso.solver.problem import DiscreteProblem, Problem
from heartorso.solver.time_step import choose_step

INTERVAL_SAMPLES, EXTRA_SAMPLES = 10, 1
"""An automatic interval lasts for this many of the predictor's samples, and a few more are taken.
"""

MIN_TRAVEL_FRACTION = 0.2
"""Between two samples on the grid, a wavefront crosses at least this fraction of an element."""

MAX_INTERVAL_MS = 100.0

OVERRUN_FRACTION = 0.1
"""The predictor is monodomain and inexact, so it runs past its interval by this fraction."""

DRAFT_NODE_FRACTION = 0.3
"""The fraction of the allowed nodes for a mesh that serves only the next prediction."""

WARNING_TOLERANCE = 0.1
"""The tolerance beyond which the conduction velocity is several percent off."""

WARNING_SLACK = 2.0
"""The user is warned if elements at the organs' surfaces are this many times as thick as usual."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of an adaptive run between two intervals, with its mesh and its sources."""

    time_ms: float
    discrete: DiscreteProblem
    state: Array
    sources: Sequence[Source]


def transfer_state(old: DiscreteProblem, new: DiscreteProblem, state: Array) -> Array:
    """Interpolate a state to another mesh. Rest stays exactly rest, and scar stays inactive."""
    if old.operators.mesh is new.operators.mesh:
        return state
    transfer = Transfer(old.gradient_recovery, new.operators.mesh.points)
    potential = new.ionic.resting + transfer(state[0] - old.ionic.resting)
    transferred = np.array([potential, *map(transfer, state[1:])])
    return np.where(new.operators.scar, new.ionic.base_state, transferred)


class Remesher:
    """Chooses the length of each interval, and adapts a mesh to the solution predicted for it."""

    state_fields: StateFields = ("elements", "is_first", "adapter", "failures", "worst_tolerance")

    def __init__(self, problem: Problem, background: DiscreteProblem, mesher: Mesher) -> None:
        self.problem, self.background = problem, background
        self.settings = problem.discretisation.mesh
        self.monodomain = replace(problem.stepping, stated_scheme="auto", coupling_ms=None)
        """The predictor's time stepping: the monodomain model, with the default scheme."""
        explicit = replace(self.monodomain, step_ms="auto", on_grid=True)
        step = choose_step(replace(problem, stepping=explicit, sources=[]))
        self.grid = replace(background, stepping=explicit, step_ms=min(step.ms, background.step_ms))
        self.adapter = Adapter(problem.heart, problem.discretisation, mesher)
        self.elements = self.adapter.base
        self.is_first = True
        """Whether the present elements are the first mesh, to which the initial states apply."""
        speed = problem.heart.properties.speed_m_per_s[: self.elements.dim].min()
        self.gap_ms = MIN_TRAVEL_FRACTION * self.settings.spacing_mm / speed if speed else 0.0
        self.failures: list[tuple[float, str]] = []
        self.worst_tolerance = 0.0

    def next_mesh(self, now: Snapshot, last_ms: float) -> tuple[DiscreteProblem, float]:
        """Return the problem on the next mesh, and its interval's end, which is `last_ms` at most.

        If the mesher fails, the last mesh is kept.
        """
        settings, first = self.settings, now.discrete is self.background
        # Rioux's Loop 1: within one step, the front stays on the present fine elements.
        stepwise = settings.remesh_ms == 0 and not first
        predictor = replace(now.discrete, stepping=self.monodomain) if stepwise else self.grid
        start = self.elements if stepwise else self.adapter.base
        end_ms, states = self._choose_interval(predictor, now, last_ms)
        try:
            for left in reversed(range(1 if stepwise else settings.passes)):
                widths_mm = self._front_widths_mm(predictor)
                hessians = curvature(predictor, states, widths_mm, self.adapter.least_curvature)
                fraction = DRAFT_NODE_FRACTION if left else 1
                start, met = self.adapter.adapted(
                    start, predictor.gradient_recovery, hessians, fraction
                )
                if left:
                    predictor = self._discretise(start, first, for_prediction=True)
                    states = list(self._predict(predictor, now, end_ms).values())
        except MesherError as error:
            self.failures.append((now.time_ms, error.reason))
            return self.current_problem() if first else now.discrete, end_ms
        self.elements, self.is_first = start, first
        self.worst_tolerance = max(self.worst_tolerance, met)
        return self.current_problem(), end_ms

    def current_problem(self) -> DiscreteProblem:
        """Discretise the problem on the present elements."""
        return self._discretise(self.elements, self.is_first)

    def state_on(self, discrete: DiscreteProblem, now: Snapshot) -> Array:
        """Return the state on a mesh. Initial states are set anew, so their edges stay sharp."""
        state = transfer_state(now.discrete, discrete, now.state)
        return replace(discrete.ionic, base_state=state).initial if now.time_ms == 0 else state

    @property
    def warnings(self) -> list[str]:
        """Warnings of failed remeshes, and of meshes that were too coarse."""
        warnings = []
        if self.failures:
            time_ms, reason = self.failures[0]
            warnings.append(
                f"{len(self.failures)} of the remeshes failed, the first at {time_ms:g} ms (Mmg: "
                f"{reason}). The run kept the last mesh each time, so a front that left its fine "
                "elements may have slowed or stopped. Try a slightly different mesh.tolerance."
            )
        slack = self.adapter.interfaces.slack
        in_torso = self.adapter.anatomy.has_torso and self.background.operators.conductor
        if in_torso and slack > WARNING_SLACK:
            warnings.append(
                f"To keep within mesh.max_nodes, the organs' surfaces have elements {slack:.1f} "
                "times as thick as usual, so potentials may be 5 % off or more. Raise it."
            )
        if self.worst_tolerance > WARNING_TOLERANCE:
            cure = "Raise mesh.max_nodes, or lower mesh.remesh_ms"
            cure = "Lower mesh.tolerance" if self.settings.tolerance > WARNING_TOLERANCE else cure
            warnings.append(
                f"The adapted mesh met a tolerance of only {self.worst_tolerance:.2g}, so the "
                f"front's speed may be several percent off. {cure}."
            )
        return warnings

    def _choose_interval(
        self, predictor: DiscreteProblem, now: Snapshot, last_ms: float
    ) -> tuple[float, list[Array]]:
        """Predict ahead, and return the interval's end, on a whole step, and the sampled states."""
        interval, step_ms = self.settings.remesh_ms, self.background.step_ms
        end_ms = min(now.time_ms + (MAX_INTERVAL_MS if interval == "auto" else interval), last_ms)
        limit = INTERVAL_SAMPLES + EXTRA_SAMPLES if interval == "auto" else np.inf
        samples = self._predict(predictor, now, max(end_ms, now.time_ms + step_ms), limit)
        if len(samples) > limit:
            end_ms = min(list(samples)[INTERVAL_SAMPLES], end_ms)
        end_ms = now.time_ms + step_ms * max(round((end_ms - now.time_ms) / step_ms), 1)
        return last_ms if end_ms > last_ms - step_ms / 2 else end_ms, list(samples.values())

    def _predict(
        self, predictor: DiscreteProblem, now: Snapshot, end_ms: float, max_samples: float = np.inf
    ) -> dict[float, Array]:
        extra_steps = np.floor(OVERRUN_FRACTION * (end_ms - now.time_ms) / predictor.step_ms)
        span_ms = now.time_ms, end_ms + predictor.step_ms * extra_steps
        state, gap_ms = self.state_on(predictor, now), self.gap_ms * (predictor is self.grid)
        return predict(predictor, state, now.sources, span_ms, gap_ms, max_samples)

    def _front_widths_mm(self, discrete: DiscreteProblem) -> Array:
        """Return the narrowest wavefront's width at each viable node, or a quarter of the spacing.

        The latter stands in where the cells do not conduct.
        """
        tissues, region = self.problem.heart.tissues_at(discrete.operators.mesh.points)
        dim, other_mm = self.elements.dim, self.settings.spacing_mm / 4
        widths_mm = [
            m.front.tau_foot_ms * m.speed_m_per_s[:dim].min() if m.front else other_mm
            for m in tissues
        ]
        return np.array(widths_mm)[region[discrete.gradient_recovery.nodes]]

    def _discretise(
        self, elements: Simplices, first: bool, for_prediction: bool = False
    ) -> DiscreteProblem:
        """Discretise on new elements. Values come from the anatomy, never from the last mesh."""
        problem, grid = self.problem, self.background.operators.mesh.grid
        settings = problem.discretisation
        if for_prediction:
            settings = replace(settings, model="monodomain", has_conductor=False)
        heart, thresholds = problem.heart, problem.ionic.thresholds
        mesh = is_simplicial(heart.ventricles.anatomy, settings.mesh, elements, {}, grid)
        operators = discretise(heart, settings, RunContext(), mesh=mesh)
        protocol = problem.protocol if first else replace(problem.protocol, initial_states=())
        ionic = IonicField.on(operators, heart, protocol, thresholds)
        stepping = self.monodomain if for_prediction else problem.stepping
        return DiscreteProblem(stepping, operators, ionic, self.background.step_ms)

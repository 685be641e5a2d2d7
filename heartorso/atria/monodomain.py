"""One beat of the atria by reaction-diffusion, with the ventricles' solver on the atria's nodes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import make_interp_spline

from heartorso.atria.conduction import LATENCY_MS, PATCH_RADIUS_MM, Crossing, Patch
from heartorso.atria.muscle import STEPPING, UNIFORM, cells_at, for_atria, in_atria
from heartorso.atria.wall import AtrialWall, side_by_side
from heartorso.case import Region, SizedMesh, Tissue, Torso
from heartorso.cells.analysis.stimulus import default_duration_ms, default_strength_mv_per_ms
from heartorso.fem.heart_elements import HeartElements
from heartorso.fem.heart_matrices import assemble_heart
from heartorso.fem.resolution import SpacingLimits
from heartorso.fem.settings import Discretisation
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.heart import Heart
from heartorso.physiology.protocol import PacingProtocol
from heartorso.physiology.tissue_properties import TissueProperties
from heartorso.probes.isochrones import IsochroneProbe
from heartorso.probes.sample_times import regular_times
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.cache.memo import Memo
from heartorso.runtime.context import Progress, RunContext
from heartorso.solver.events import EVENTS
from heartorso.solver.interfaces import Source, StimulusCurrent, TissueState
from heartorso.solver.ionic_field import IonicField
from heartorso.solver.loop import integrate
from heartorso.solver.problem import Problem
from heartorso.solver.sampling import Probe
from heartorso.solver.stimuli import StimulusPulse

STAGE = "Solving the atria"

COARSEST_MM = 1.0
"""The largest automatic spacing, which puts a few nodes across the wall."""

PROTOCOL = PacingProtocol(200, UNIFORM, until_rest=True)

FRAME_CHANGE_MV = 5.0
"""A frame of V is kept when some node has changed by this much since the last."""


def automatic_spacing_mm(tissue: Tissue) -> float:
    """Return the largest spacing that keeps the front's velocity within 5 %, in tenths of a mm."""
    with in_atria():
        limits = SpacingLimits(TissueProperties.of(tissue), _discretisation(COARSEST_MM), 3)
    return min(max(int(10 * limits.automatic_mm), 1) / 10, COARSEST_MM)


@dataclass(frozen=True, eq=False)
class SolvedPotential:
    """The potential above rest of one beat, at some times between which it changes little."""

    times_ms: Array
    frames_mv: Array
    """The potential in half precision, with shape (frames, nodes)."""
    events_ms: dict[str, Array]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        muscle: "AtrialMuscle",
        origin: Patch,
        links: list[Crossing],
        longer_ms: float,
        progress: Progress,
    ) -> Self:
        """Stimulate a patch of resting atria, and follow the wave until they rest again."""
        wall, settings = muscle.wall, _discretisation(muscle.spacing_mm)
        operators = assemble_heart(HeartElements(muscle, settings, muscle.elements), settings)
        ionic = cells_at(operators.mesh.points, muscle, longer_ms)
        sources: list[Source] = [_pulse(wall, origin, ionic)]
        sources += [LinkCurrent(link, _pulse(wall, link.patch, ionic), ionic) for link in links]
        problem = Problem(muscle, settings, operators, ionic, PROTOCOL, sources, STEPPING)
        frames, maps = FrameProbe(ionic), IsochroneProbe(operators, ionic, PROTOCOL)
        context = RunContext(lambda _, done: progress(STAGE, done))
        solution = integrate(problem, [frames, maps], context)
        times = {name: getattr(maps.isochrones, f"{name}_ms") for name in EVENTS}
        return cls(
            np.array(list(frames.kept)),
            np.array(list(frames.kept.values())),
            {name: np.nan_to_num(ms, nan=np.inf) for name, ms in times.items()},
            tuple(map(for_atria, (*operators.warnings, *ionic.warnings, *solution.warnings))),
        )

    def sums(self, weights: Array) -> Array:
        """Return Σ w V over the nodes each millisecond, for weights (nodes, columns)."""
        by_frame = np.array([frame.astype(float) @ weights for frame in self.frames_mv])
        return (self._to_milliseconds @ by_frame).T

    def combined(self, weights: Array) -> Array:
        """Return Σ w V over the times at each node, for weights (times, columns)."""
        by_frame = self._to_milliseconds.T @ weights
        return np.einsum("fn,fc->nc", self.frames_mv, by_frame, dtype=float)

    @property
    def _to_milliseconds(self) -> Array:
        line = make_interp_spline(self.times_ms, np.eye(len(self.times_ms)), k=1)
        return line(regular_times(self.times_ms[-1]))


class AtrialMuscle(Heart):
    """The two atria side by side, with the fibres and the fast bundles of their wall."""

    def __init__(
        self, ventricles: Ventricles, wall: AtrialWall, tissue: Tissue, bundle_ratio: float
    ) -> None:
        assert tissue.speed_m_per_s
        self.wall, self.spacing_mm = wall, float(wall.mesh.grid.spacing_mm[0])
        anatomy, self.elements = side_by_side(ventricles, self.spacing_mm)
        super().__init__(Ventricles(anatomy, Memo()), tissue, (), (), {})
        along, across = tissue.speed_m_per_s
        faster = Region(box_mm=((0,), (1,)), speed_m_per_s=(bundle_ratio * along, across))
        self.bundle = self.properties.changed_by(faster, "atria")

    def frames(self, points: Points) -> Array:
        """Return the frames at the elements' centres, which are the only points that have any."""
        return self.wall.frames

    def tissues_at(self, points: Points) -> tuple[list[TissueProperties], Array]:
        """Give the bundles' elements their conductivity. All nodes have the same cells."""
        if points is self.elements.active.centres:
            return [self.properties, self.bundle], self.wall.in_bundle.astype(int)
        return super().tissues_at(points)


class LinkCurrent(Source):
    """A link that stimulates its far end, unless the wave has come there by another way."""

    def __init__(self, link: Crossing, pulse: StimulusPulse, ionic: IonicField) -> None:
        self.link, self.pulse, self.ionic = link, pulse, ionic
        self.ends, self.max_rate_per_ms = np.array([link.start, link.end]), pulse.max_rate_per_ms
        self.due_ms, self.is_blocked = np.inf, False

    def observe(self, time_ms: float, tissue: TissueState) -> None:
        """Note when the near end activates, and whether the far one does before the current."""
        if time_ms < self.due_ms and not self.is_blocked:
            near, self.is_blocked = (
                self.ionic.excitation(tissue.potential(self.ends), self.ends) > 0.5
            )
            if near:
                self.due_ms = min(self.due_ms, time_ms + self.link.delay_ms)

    def current(
        self, start_ms: float, end_ms: float, tissue: TissueState
    ) -> StimulusCurrent | None:
        """Return the pulse's mean current over one step."""
        if self.is_blocked or end_ms < self.due_ms:
            return None
        return self.pulse.current(start_ms - self.due_ms, end_ms - self.due_ms, tissue)


class FrameProbe(Probe):
    """A probe that keeps V above rest whenever it has changed enough, and at the end."""

    def __init__(self, ionic: IonicField) -> None:
        self.ionic, self.kept = ionic, dict[float, Array]()
        self.extend_to(PROTOCOL.duration_ms)
        self.last_mv = np.full(len(ionic.resting), np.inf)

    def extend_to(self, end_ms: float) -> None:
        """Look each millisecond until a later end."""
        self.times_ms = regular_times(end_ms)

    def sample(self, time_ms: float, potential: Array) -> None:
        """Keep a frame if one is due."""
        mv = self.ionic.cell.mv_per_unit * (potential - self.ionic.resting)
        if np.abs(mv - self.last_mv).max() > FRAME_CHANGE_MV or time_ms == self.times_ms[-1]:
            self.kept[time_ms], self.last_mv = mv.astype(np.float16), mv


def _pulse(wall: AtrialWall, patch: Patch, ionic: IonicField) -> StimulusPulse:
    """Make the current that excites a patch from time zero."""
    cell, away_mm = ionic.cell_types[0], wall.away_mm(*patch)
    nodes = np.flatnonzero(away_mm < away_mm.min() + PATCH_RADIUS_MM)
    rate = default_strength_mv_per_ms(cell) / cell.mv_per_unit
    rates, end_ms = np.full(len(nodes), rate), max(default_duration_ms(cell), LATENCY_MS)
    return StimulusPulse("atria", nodes, rates, 0, end_ms, rate / cell.amplitude)


def _discretisation(spacing_mm: float) -> Discretisation:
    mesh = SizedMesh(spacing_mm=spacing_mm)
    return Discretisation(mesh, Torso(), "monodomain", "corrected", False, True)

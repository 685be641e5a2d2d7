"""The cells at the heart's nodes: their parameters, and their state at time zero."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from heartorso.case import Initial
from heartorso.cells import CellModel
from heartorso.errors import InputError
from heartorso.fem.operators import Operators
from heartorso.physiology.apd_gradient import apd_offset_ms
from heartorso.physiology.heart import Heart
from heartorso.physiology.protocol import PacingProtocol
from heartorso.physiology.regions import locate, within
from heartorso.physiology.tissue_properties import TissueProperties
from heartorso.runtime.arrays import Array, Mask, Points
from heartorso.solver.nodal_cells import (
    NodalCells,
    NodalConditions,
    Thresholds,
    composed,
    nodal_cells,
)
from heartorso.solver.stability import multirate_limit_ms


@dataclass(frozen=True, eq=False)
class IonicField:
    """A cell model with its parameters, initial state and thresholds at each node.

    Potentials are in the cell model's own unit.
    """

    cell: CellModel
    """The model that the solvers step. If regions have their own, it is the composite of all."""
    parameters: Any
    """The cell's parameters, with an array for each that differs between nodes."""
    base_state: Array
    """The state at time zero before `overrides` apply, with shape (variables, nodes)."""
    resting: Array
    """The resting potential of each node."""
    amplitude: Array
    """The action potential amplitude of each node, from rest to peak."""
    scar: Mask
    """The nodes that no wave can reach."""
    activation_level: float | Array
    repolarisation_level: float | Array
    """The thresholds of the two events. They are arrays if the nodes differ in rest or amplitude.
    """
    cell_types: tuple[CellModel, ...]
    """The cell models of the bulk tissue and of each region, before any gradient."""
    warnings: tuple[str, ...] = ()
    raised: Array | float = 0.0
    """The elevation of the resting potential by ischaemia. V is stepped without it, because the
    steady injury current only shifts each lead by a constant, which a recorder takes for its
    baseline."""
    overrides: tuple[tuple[int, Mask, float], ...] = ()
    """The case's initial states, each as a variable's row, some nodes, and its value there."""
    region_properties: tuple[TissueProperties, ...] = ()
    region: Array = field(default_factory=lambda: np.zeros(0, int))
    """Each node's index into `cell_types` and `region_properties`. The bulk tissue is 0."""
    cv_scale: Array | float = 1.0
    """The factor by which lesions scale the conduction velocity."""
    fastest_clock: float = 1.0
    """The most by which a lesion or a gradient speeds up a cell after its upstroke."""
    thresholds: Thresholds = Thresholds()  # noqa: RUF009

    @classmethod
    def at(
        cls,
        points: Points,
        heart: Heart,
        protocol: PacingProtocol,
        thresholds: Thresholds,
        scar: Mask | None = None,
        offset_ms: Array | None = None,
        cv_scale: Array | None = None,
    ) -> Self:
        """Give each point its cell. `scar` marks the silent ones, by default those in a scar.

        `offset_ms` is added to each point's APD, and by default follows the heart's gradients.
        `cv_scale` replaces that of the lesions at the points.
        """
        (tissues, region), lesions = heart.tissues_at(points), heart.lesions.at(points)
        if cv_scale is not None:
            lesions = replace(lesions, cv_scale=cv_scale)
        activation, models = protocol.activation, heart.cell_models
        if offset_ms is None:
            tissue = heart.tissue_with_speeds
            offset_ms = apd_offset_ms(heart.ventricles, activation, tissue, points)
        depth = None
        if activation.rhythm != "none" and any(t.cell.transmural for t in models.values()):
            depth = heart.ventricles.coordinates(points).transmural
        any_lesions = lesions if heart.lesions.lesions else None
        asked = NodalConditions(activation, offset_ms, depth, any_lesions, thresholds)
        choice = np.array([list(models).index(tissue.model) for tissue in tissues])[region]
        cells = composed(list(_cells_of_each_model(heart, tissues, region, asked)), choice)
        peak, activation_level, repolarisation_level = cells.levels
        return cls(
            cells.cell,
            cells.parameters,
            cells.state,
            resting=cells.state[0],
            amplitude=peak - cells.state[0],
            scar=lesions.scar if scar is None else scar,
            activation_level=activation_level,
            repolarisation_level=repolarisation_level,
            cell_types=tuple(tissue.cell for tissue in tissues),
            warnings=cells.warnings,
            raised=lesions.rest * cells.cell.amplitude,
            overrides=tuple(_initial_states(points, heart, protocol.initial_states)),
            region_properties=tuple(tissues),
            region=region,
            thresholds=thresholds,
            cv_scale=lesions.cv_scale,
            fastest_clock=1 / float(cells.duration.min(initial=1)),
        )

    @classmethod
    def on(
        cls, operators: Operators, heart: Heart, protocol: PacingProtocol, thresholds: Thresholds
    ) -> Self:
        """Give each node its cell, in the lesions that the elements around it hold."""
        points, scar = operators.mesh.points, operators.scar
        return cls.at(points, heart, protocol, thresholds, scar, cv_scale=operators.cv_scale)

    def subset(self, nodes: Array) -> Self:
        """Return the cells of some nodes, without the case's initial states."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        parts: Any = {k: v[..., nodes] for k, v in values.items() if isinstance(v, np.ndarray)}
        parameters = self.parameters_as(lambda p: p[nodes])
        return replace(self, **parts, parameters=parameters, overrides=())

    @cached_property
    def initial(self) -> Array:
        """The state at time zero, with shape (variables, nodes)."""
        state = self.base_state.copy()
        for row, nodes, value in self.overrides:
            state[row, nodes] = value
        return state

    @property
    def time_scale_ms(self) -> float:
        """The fastest time constant of any cell type."""
        return min(kind.time_scale_ms for kind in self.cell_types)

    @property
    def tau_foot_ms(self) -> float:
        """The shortest time constant of an action potential's foot; infinite if none conducts."""
        fronts = filter(None, (tissue.front for tissue in self.region_properties))
        return min((front.tau_foot_ms for front in fronts), default=np.inf)

    @property
    def multirate_limit_ms(self) -> float:
        """The longest step at which the reaction of every cell is stable outside its upstroke."""
        tissues = self.region_properties
        bulk = {tissue.model: tissue.cell for tissue in reversed(tissues)}
        return min(multirate_limit_ms(t.cell, bulk[t.model]) for t in tissues) / self.fastest_clock

    @property
    def max_step_ms(self) -> float:
        """The longest time step that resolves the stiff concentrations of every cell type."""
        return min(kind.max_step_ms for kind in self.cell_types)

    @property
    def is_biophysical(self) -> bool:
        """Whether any cell type is an ionic model, with concentrations that change slowly."""
        return not all(kind.normalised for kind in self.cell_types)

    def excitation(self, potential: Array, nodes: Array | slice = slice(None)) -> Array:
        """Normalise the potential of some nodes, to 0 at their rest and 1 at their peak."""
        return (potential - self.resting[nodes]) / self.amplitude[nodes]

    def to_mv(self, potential: Array) -> Array:
        """Convert the potential of all nodes to millivolts, with the ischaemic elevation."""
        return self.cell.to_mv(potential + np.asarray(self.raised, potential.dtype))

    def has_blown_up(self, potential: Array) -> bool:
        """Tell whether any potential is implausibly far from rest, or is not a number."""
        return not np.abs(potential - self.cell.rest[0]).max() < self.cell.blow_up_distance

    def parameters_as(self, convert: Callable[[Array], Array]) -> Any:
        """Return the parameters, with a function applied to those that differ between nodes."""
        return self.parameters._make(convert(p) if np.ndim(p) else p for p in self.parameters)

    def crossings_at_start(self) -> tuple[Array, Array]:
        """Return the activation and repolarisation times at the start: 0 or infinite.

        Tissue that starts above the activation threshold counts as activated at time zero.
        """
        excited = self.initial[0] >= self.activation_level
        return np.where(excited, 0.0, np.inf), np.full(len(excited), np.inf)


def _cells_of_each_model(
    heart: Heart, tissues: Sequence[TissueProperties], region: Array, asked: NodalConditions
) -> Iterator[NodalCells]:
    """Yield the cells of each of the heart's models, as if that one filled the whole wall."""
    for model, first in heart.cell_models.items():
        own = [tissue if tissue.model == model else first for tissue in tissues]
        yield nodal_cells(first.cell, own, region, asked)


def _initial_states(
    points: Points, heart: Heart, states: Sequence[Initial]
) -> Iterator[tuple[int, Mask, float]]:
    """Yield the `IonicField.overrides` for the case's initial states."""
    cell = heart.properties.cell
    for number, initial in enumerate(states):
        inside = within(locate(initial, heart.ventricles, heart.auxiliary_images), points)
        if not inside.any():
            raise InputError(
                f"initial[{number}] holds no node of the myocardium. Move it, or make it larger."
            )
        for row, value in cell.indexed_states(initial.state, "initial.state").items():
            yield row, inside, value

"""Each node's cell: its layer, its APD, its drug and its lesion, and the model of its region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from heartorso.case import Activation
from heartorso.cells import CellModel
from heartorso.cells.apd import MAX_STRETCH, duration_parameter, fit_apd, scale_parameter
from heartorso.cells.block import blocked_parameters
from heartorso.cells.composition import composite_model, composite_parameters, conversion
from heartorso.cells.layers import rest_at_depths
from heartorso.cells.model import parameters_by_node
from heartorso.cells.scaling import measure_phases, scaled_model, scaled_parameters
from heartorso.physiology.apd_gradient import rate_adaptation
from heartorso.physiology.lesions import LesionField
from heartorso.physiology.tissue_properties import TissueProperties
from heartorso.runtime.arrays import Array, Mask

WARNING_APD_ERROR_MS = 10.0
"""An APD gradient that is off by this much changes the T wave visibly."""

DEFAULT_APD_MS = 300.0
"""The APD that is assumed for a cell whose APD cannot be measured."""


class Thresholds(NamedTuple):
    """The potentials whose crossings are a node's activation time and its repolarisation time."""

    activation_mv: float | Literal["auto"] = "auto"
    repolarisation_percent: float = 90.0


class NodalConditions(NamedTuple):
    """What the heart asks of the cell at each node, whatever its model."""

    activation: Activation
    offset_ms: Array
    """The time that the heart's gradients add to the APD."""
    depth: Array | None
    """The transmural depth, or None if the wall has no layers."""
    lesions: LesionField | None
    thresholds: Thresholds


@dataclass(frozen=True, eq=False)
class NodalCells:
    """One cell model, with its parameters and its state at each node, in the model's own unit."""

    cell: CellModel
    parameters: Any
    state: Array
    levels: list[Any]
    """The potentials of the peak, of activation and of repolarisation: numbers, or one by node."""
    duration: Array
    """The factor on the APD that is left to each cell's clock."""
    warnings: tuple[str, ...]


def nodal_cells(
    cell: CellModel, tissues: Sequence[TissueProperties], region: Array, asked: NodalConditions
) -> NodalCells:
    """Give each node the cell of its tissue, all of which are variants of the model `cell`.

    The APD gradients are fitted before any current is blocked, or they would undo the block.
    """
    parameters = parameters_by_node([tissue.drug_free for tissue in tissues], region)
    state = np.array([tissue.cell.rest for tissue in tissues], float)[region].T.copy()
    if cell.transmural and asked.depth is not None:
        parameters = cell.transmural(parameters, asked.depth)
        for number, tissue in enumerate(tissues if cell.layer_rests else ()):
            here = region == number
            state[:, here] = rest_at_depths(tissue.cell, asked.depth[here])
    # Biophysical models adapt to the heart rate by themselves, through their concentrations.
    scale = rate_adaptation(asked.activation) if cell.normalised else 1.0
    parameters, stretch, warnings = _fit_apd(parameters, tissues, region, asked.offset_ms, scale)
    parameters = blocked_parameters(cell, parameters, _shares_by_node(tissues, region))

    activated, repolarised = cell.thresholds(*asked.thresholds)
    shift = (state[0] - cell.rest[0]) * asked.thresholds.repolarisation_percent / 100
    levels = [cell.peak, activated, repolarised + shift if shift.any() else repolarised]
    return _scaled(NodalCells(cell, parameters, state, levels, stretch, warnings), asked.lesions)


def composed(models: Sequence[NodalCells], choice: Array) -> NodalCells:
    """Join the cells of several models into one, in which each node follows its `choice` of them.

    Potentials are in the first model's unit. Models with the same equations are evaluated once.
    """
    if len(models) == 1:
        return models[0]
    first, slots = models[0].cell, dict[Any, NodalCells]()
    slot, (potential, *levels) = np.zeros(len(choice)), np.zeros((4, len(choice)))
    for number, cells in enumerate(models):
        here, (factor, offset) = choice == number, conversion(cells.cell, first)
        key = cells.cell.rates, factor, offset
        slots[key] = _overlaid(slots.get(key), cells, here)
        slot[here] = list(slots).index(key)
        for joined, own in zip((potential, *levels), (cells.state[0], *cells.levels), strict=True):
            np.copyto(joined, factor * own + offset, where=here)
    parts = list(slots.values())
    return NodalCells(
        composite_model([part.cell for part in parts]),
        composite_parameters([part.parameters for part in parts], slot),
        np.vstack([potential, *(part.state[1:] for part in parts)]),
        levels,
        np.array([cells.duration for cells in models])[choice, np.arange(len(choice))],
        tuple(text for cells in models for text in cells.warnings),
    )


def _overlaid(below: NodalCells | None, cells: NodalCells, here: Mask) -> NodalCells:
    """Take the parameters and states of `cells` at some nodes, and those of `below` elsewhere.

    With nothing below, the other nodes all get one cell, so that they need no templates of it.
    """
    one = here.argmax()
    elsewhere = (
        below.parameters if below else [np.take(x, one, mode="clip") for x in cells.parameters]
    )
    values = (np.where(here, x, y) for x, y in zip(cells.parameters, elsewhere, strict=True))
    parameters = cells.parameters._make(x if np.ptp(x) else float(x[0]) for x in values)
    state = np.where(here, cells.state, (below or cells).state)
    return replace(below or cells, parameters=parameters, state=state)


def _scaled(cells: NodalCells, lesions: LesionField | None) -> NodalCells:
    """Apply the lesions, and the part of the APD that no parameter gave, by `cells.scaling`."""
    if lesions is None and (cells.duration == 1).all():
        return cells
    state, levels, rest = cells.state, cells.levels, cells.cell.rest[0]
    factors: tuple[Any, ...] = 1.0, 1.0, cells.duration
    if lesions:
        duration = np.maximum(cells.duration * lesions.duration, 1 / MAX_STRETCH)
        factors = lesions.amplitude, lesions.cv_scale, duration
        state[0], *levels = (rest + lesions.amplitude * (u - rest) for u in (state[0], *levels))
    parameters = scaled_parameters(cells.parameters, *factors)
    stretch = measure_phases(cells.cell).after_front(*factors[1:])
    return NodalCells(scaled_model(cells.cell), parameters, state, levels, stretch, cells.warnings)


def _fit_apd(
    parameters: Any,
    tissues: Sequence[TissueProperties],
    region: Array,
    offset_ms: Array,
    scale: float,
) -> tuple[Any, Array, tuple[str, ...]]:
    """Give each node a drug-free APD of scale × (APD + offset), or warn.

    The results are the new parameters, the factor on the APD that they leave to each cell's clock,
    and the warnings.
    """
    cell, (factor, stretch) = tissues[0].drug_free, np.ones((2, len(region)))
    error_ms = scale * (DEFAULT_APD_MS + offset_ms) - DEFAULT_APD_MS
    name = duration_parameter(cell) if error_ms.any() else None
    for number, tissue in enumerate(tissues):
        here = region == number
        if not (tissue.front and error_ms[here].any()):
            continue
        if found := fit_apd(tissue.drug_free, name, offset_ms[here], scale):
            factor[here], stretch[here], error_ms[here] = found
    if name and (factor != 1).any():
        parameters = scale_parameter(parameters, name, factor)
    # A region may be meant not to fire at all, so only the bulk tissue is checked.
    worst_ms = np.abs(error_ms)[region == 0].max(initial=0)
    if worst_ms < WARNING_APD_ERROR_MS:
        return parameters, stretch, ()
    warning = (
        f"{cell.name} cells cannot follow the heart's gradients of duration (they are up to "
        f"{worst_ms:.0f} ms off), so the T wave may have the wrong size or sign. Choose "
        "another tissue.cell, or set the activation.apd_ keys to 0."
    )
    return parameters, stretch, (warning,)


def _shares_by_node(tissues: Sequence[TissueProperties], region: Array) -> dict[str, Any]:
    """Return the blocked share of each current: a number if it is the same at every node."""
    currents = dict.fromkeys(name for tissue in tissues for name in tissue.block)
    shares = {name: np.array([t.block.get(name, 0.0) for t in tissues]) for name in currents}
    return {name: share[region] if np.ptp(share) else share[0] for name, share in shares.items()}

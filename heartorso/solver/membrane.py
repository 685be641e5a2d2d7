"""The cells at the heart's nodes: their parameters, and their state at time zero."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heartorso.arrays import Array, Points
from heartorso.cells import CellModel
from heartorso.errors import InputError
from heartorso.fem import Myocardium, within
from heartorso.physiology import duration_offset_ms, locate


@dataclass(frozen=True, eq=False)
class Membrane:
    cell: CellModel
    parameters: Any
    """The cell's parameters, with an array for each that differs between nodes."""
    initial: Array
    """Shape (state variables, nodes)."""
    activation_level: float
    repolarisation_level: float

    @classmethod
    def at(cls, points: Points, myocardium: Myocardium) -> Membrane:
        case, cell = myocardium.case, myocardium.muscle.cell
        muscles, zone = myocardium.zones(points)
        columns = np.array([muscle.cell.parameters for muscle in muscles], float).T
        parameters = cell.parameters._make(
            values[zone] if np.ptp(values) else float(values[0]) for values in columns
        )
        offset = duration_offset_ms(
            myocardium.ventricles, case.activation, myocardium.tissue, points
        )
        if np.any(offset) and cell.lengthen:
            parameters = cell.lengthen(parameters, offset)
        levels = cell.levels(case.output.activation_mv, case.output.repolarisation_percent)
        return cls(cell, parameters, _initial_state(points, myocardium), *levels)

    @property
    def time_scale_ms(self) -> float:
        fastest = self.cell.fastest_ms
        return float(np.min(fastest(self.parameters))) if fastest else self.cell.time_scale_ms

    def parameters_as(self, convert: Callable[[Array], Array]) -> Any:
        return self.parameters._make(convert(p) if np.ndim(p) else p for p in self.parameters)

    def crossings_at_start(self) -> tuple[Array, Array]:
        """Tissue that starts excited has activated at time zero."""
        excited = self.initial[0] >= self.activation_level
        return np.where(excited, 0.0, np.inf), np.full(len(excited), np.inf)


def _initial_state(points: Points, myocardium: Myocardium) -> Array:
    cell = myocardium.muscle.cell
    state = np.repeat(np.array(cell.rest, float)[:, None], len(points), axis=1)
    for number, initial in enumerate(myocardium.case.initial):
        inside = within(locate(initial, myocardium.ventricles, myocardium.attachments), points)
        if not inside.any():
            raise InputError(
                f"initial[{number}] holds no node of the myocardium. Move it, or make it larger."
            )
        for row, value in cell.state_rows(initial.state, "initial.state").items():
            state[row, inside] = value
    return state

"""Any cell model, with the changes that a lesion makes to its potential.

The injured potential is V = offset + height u, where u is the healthy model's, and V changes
`pace` times as fast. So one description of ischaemia serves simple, ionic and imported cells.
"""

from dataclasses import replace
from typing import Any

from heartorso.cells.formulas.source import rates_of
from heartorso.cells.formulas.tracing import trace
from heartorso.cells.model import CellModel, Split
from heartorso.cells.parameters import Parameters


def with_injury(parameters: Any, offset: Any, height: Any, pace: Any) -> Parameters:
    return Parameters.of(
        parameters._asdict() | {"_offset": offset, "_height": height, "_pace": pace}
    )


def injurable(cell: CellModel) -> CellModel:
    """The same model, with three more parameters, at their healthy values."""

    def rates(t: Any, y: Any, p: Any) -> Split:
        *own, offset, height, pace = p
        a, b = cell.rates(t, ((y[0] - offset) / height, *y[1:]), cell.parameters._make(own))
        return (pace * a[0], *a[1:]), (pace * (height * b[0] - a[0] * offset), *b[1:])

    injured = replace(cell, rates=rates, parameters=with_injury(cell.parameters, 0.0, 1.0, 1.0))
    return replace(injured, rates=rates_of(*trace(injured))) if cell.compiles else injured

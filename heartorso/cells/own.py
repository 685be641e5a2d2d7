"""Users' own models: checked, written out as code that compiles, and given a scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from heartorso.arrays import Array
from heartorso.cells.formulas.source import rates_of
from heartorso.cells.formulas.tracing import trace
from heartorso.cells.lone import find_rest, measure_upstroke
from heartorso.cells.model import PEAK_MV, POLARISED_MV, REST_MV, CellModel, Rates
from heartorso.cells.parameters import Parameters
from heartorso.errors import InputError, suggestion

HEIGHT_MV = PEAK_MV - REST_MV

NEAR_ONE = (0.75, 1.05)
"""A potential that rests at 0 and peaks in this range was meant to run from 0 to 1."""

EXCITED = 0.1
"""A start this share of the usual height away from where a quiet cell settles is no rest."""

SLOWER = 6.0
"""An excited start needs this many times the usual patience: a whole action potential."""

FORM = (
    "rates(t, y, p) must return two tuples, a and b, each with one number for each state, such "
    "that y' = a y + b. Any entry of a may be 0."
)


def from_python(cell: CellModel) -> CellModel:
    """The model as runs use it. Nothing is remembered of the function, which may be edited."""
    try:
        _check_fields(cell)
        return calibrated(_written_out(cell))
    except InputError as error:
        raise InputError(f"tissue.cell: {cell.name}: {error}") from error.__cause__


@lru_cache(maxsize=8)
def calibrated(cell: CellModel) -> CellModel:
    """The model at rest, with the unit and the height of its potential found out."""
    check = _Finite(cell.rates, cell.states, cell.rest, cell.check)
    if problem := check(cell.parameters):
        raise InputError(problem)
    if cell.normalised is None:
        cell = replace(cell, normalised=_is_normalised(cell))
    cell = _at_rest(replace(cell, check=check))
    if cell.normalised and cell.height is None:
        is_usual = abs(cell.rest[0]) < 0.05 and NEAR_ONE[0] < cell.peak < NEAR_ONE[1]
        # Fixed here, so that other parameters change the millivolts and not their scale.
        return replace(cell, height=(1.0 if is_usual else cell.peak) - cell.rest[0])
    return cell


def fires(cell: CellModel, height: float) -> bool:
    """Whether a kick sets off an action potential of about this height."""
    return measure_upstroke(cell.slope, cell.rest, height).fired


def _is_normalised(cell: CellModel) -> bool:
    height = cell.height or 0.0
    return cell.rest[0] > POLARISED_MV and height < -POLARISED_MV and not fires(cell, HEIGHT_MV)


def _at_rest(cell: CellModel) -> CellModel:
    """Tissue must start at rest, where a model for one cell may start excited."""
    far = EXCITED * (1.0 if cell.normalised else HEIGHT_MV)
    rest = find_rest(lambda t, y: SLOWER * cell.slope(0.0, y), cell.rest, far)
    if rest is None:
        return cell
    note = (
        f"{cell.name} starts at {cell.states[0]} = {cell.rest[0]:.3g}, which is not its rest. The "
        f"tissue starts where a quiet cell settles, at {rest[0]:.3g}. Use [[initial]] to excite it."
    )
    return replace(cell, rest=rest, warnings=(*cell.warnings, note))


@dataclass(frozen=True)
class _Finite:
    """A model's `check`, and then whether its rates at rest are numbers."""

    rates: Rates
    states: tuple[str, ...]
    rest: tuple[float, ...]
    first: Callable[[Any], str | None] | None

    def __call__(self, parameters: Any) -> str | None:
        if self.first and (problem := self.first(parameters)):
            return problem
        finite = np.isfinite(_table(self.rates, 0.0, np.array(self.rest), parameters)).all(axis=0)
        if finite.all():
            return None
        return (
            f"the rate of {self.states[finite.argmin()]} is not finite at rest. Look for a "
            "division by zero, or the logarithm or root of a negative number."
        )


def _check_fields(cell: CellModel) -> None:
    states = cell.states
    if not all(isinstance(name, str) for name in states) or not 0 < len(states) == len({*states}):
        raise InputError('states must be distinct names, the potential first, such as ("u", "h").')
    if len(cell.rest) != len(states) or not _are_finite(cell.rest):
        raise InputError(f"rest must hold one finite number for each of the {len(states)} states.")
    if not hasattr(cell.parameters, "_fields") or not _are_finite(cell.parameters):
        raise InputError(
            "parameters must be a dict or a NamedTuple of finite numbers. Use [[region]] for "
            "values that differ from place to place."
        )
    if (name := cell.duration_parameter) and name not in cell.parameters._fields:
        hint = suggestion(str(name), cell.parameters._fields)
        raise InputError(f"duration_parameter is {name!r}, which is no parameter. {hint}")
    if cell.height is not None and not (_are_finite((cell.height,)) and cell.height > 0):
        raise InputError("height must be above 0: the potential rises when the cell fires.")


def _are_finite(values: tuple[Any, ...]) -> bool:
    return all(isinstance(x, int | float | np.number) and np.isfinite(x) for x in values)


def _written_out(cell: CellModel) -> CellModel:
    parameters = cell.parameters._make(map(float, cell.parameters))
    cell = replace(cell, rest=tuple(map(float, cell.rest)), parameters=parameters)
    # Seven cells from rest up to a peak in either unit, with their other variables astir.
    trial = np.outer(cell.rest, np.linspace(1, 0.9, 7))
    trial[0] += [0, 0.11, 0.52, 0.93, 24, 65, 106]
    expected = _table(cell.rates, 1.0, trial, parameters)
    try:
        rates = rates_of(*trace(cell))
    except Exception as error:  # Whatever the user's code raises on meeting a symbol.
        return _uncompiled(cell, str(error).rstrip("."))
    found = _table(rates, 1.0, trial, parameters)
    if not np.isclose(found, expected, rtol=1e-6, atol=1e-9)[np.isfinite(expected)].all():
        return _uncompiled(cell, "its values depend on more than its arguments")
    return replace(cell, rates=rates, parameters=Parameters.of(parameters._asdict()))


def _uncompiled(cell: CellModel, reason: str) -> CellModel:
    note = (
        f"The rates of {cell.name} cannot be compiled ({reason}), so they run on the slower SciPy "
        "path. To compile, use only arithmetic and NumPy's elementary functions."
    )
    # A new object, so that no front that was measured before an edit is taken for this one's.
    return replace(cell, rates=partial(cell.rates), compiles=False, warnings=(note,))


def _table(rates: Rates, t: float, y: Array, parameters: Any) -> Array:
    """`a` and `b` in one array, of shape (2, *y.shape)."""
    try:
        with np.errstate(all="ignore"):
            result = rates(t, tuple(y.copy()), parameters)
    except Exception as error:
        raise InputError(
            f"rates(t, y, p) raised {type(error).__name__}: {str(error).rstrip('.')}. It gets one "
            "array for each state, so write np.where for `if`, and np.exp for math.exp."
        ) from error
    try:
        halves = [[np.broadcast_to(x, y.shape[1:]) for x in half] for half in result]
        table = np.array(halves).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(FORM) from None
    if table.shape != (2, *y.shape):
        raise InputError(FORM)
    return table

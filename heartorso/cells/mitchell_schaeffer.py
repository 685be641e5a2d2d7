"""The two-current model of Mitchell and Schaeffer (2003).

u' = h u² (1 - u) / tau_in - u / tau_out
h' = (1 - h) / tau_open below u_gate, and -h / tau_close above it
"""

from typing import Any, NamedTuple

import numpy as np

from heartorso.arrays import Array
from heartorso.cells.maths import where
from heartorso.cells.model import CellModel

SHORTEST_PLATEAU = 0.25
"""Gradients of duration leave at least this share of tau_close, so that every cell still fires."""


class Parameters(NamedTuple):
    tau_in_ms: Any = 0.3
    tau_out_ms: Any = 6.0
    tau_open_ms: Any = 120.0
    tau_close_ms: Any = 150.0
    u_gate: Any = 0.13


def rates(t: Any, y: Any, p: Parameters) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    u, h = y
    opening = u < p.u_gate
    a = (-1 / p.tau_out_ms, -1 / where(opening, p.tau_open_ms, p.tau_close_ms))
    b = (h * u * u * (1 - u) / p.tau_in_ms, where(opening, 1 / p.tau_open_ms, 0.0))
    return a, b


def lengthen(p: Parameters, extra_ms: Array) -> Parameters:
    # The plateau ends at the fold h = 4 tau_in / tau_out. The cell then lingers there for
    # 2.338 (4 tau_out² tau_close)^(1/3), by the first zero of Airy's function.
    lingering = 2.338 / 3 * (2 * p.tau_out_ms / p.tau_close_ms) ** (2 / 3)
    gain = np.log(np.maximum(p.tau_out_ms / (4 * p.tau_in_ms), 1)) + lingering
    tau_close = np.maximum(p.tau_close_ms + extra_ms / gain, SHORTEST_PLATEAU * p.tau_close_ms)
    return p._replace(tau_close_ms=tau_close)


def check(p: Parameters) -> str | None:
    for name, value in p._asdict().items():
        if value <= 0:
            return f"{name} is {value:g}, but must be above 0."
    if p.u_gate >= 1:
        return f"u_gate is {p.u_gate:g}, but must be below 1, the peak of u."
    return None


MITCHELL_SCHAEFFER = CellModel(
    name="mitchell-schaeffer",
    rates=rates,
    parameters=Parameters(),
    states=("u", "h"),
    rest=(0.0, 1.0),
    normalised=True,
    height=1.0,
    fastest_ms=lambda p: np.minimum(p.tau_in_ms, p.tau_out_ms),
    lengthen=lengthen,
    check=check,
)

"""A gate of the Hodgkin-Huxley kind, w' = a w + b, from each way of writing one."""

from typing import Any

from heartorso.cells.maths import exp, where

Gate = tuple[Any, Any]


def opening_and_closing(alpha: Any, beta: Any) -> Gate:
    """w' = α (1 - w) - β w."""
    return -(alpha + beta), alpha


def relaxing(steady: Any, tau_ms: Any) -> Gate:
    """w' = (w_∞ - w) / τ."""
    rate = 1 / tau_ms
    return -rate, steady * rate


def switching(opening: Any, tau_open_ms: Any, tau_close_ms: Any) -> Gate:
    """w' = (1 - w) / τ_open while the gate is opening, and -w / τ_close otherwise."""
    return -1 / where(opening, tau_open_ms, tau_close_ms), where(opening, 1 / tau_open_ms, 0.0)


def boltzmann(x: Any) -> Any:
    """1 / (1 + exp(x)), which falls from 1 to 0."""
    return 1 / (1 + exp(x))

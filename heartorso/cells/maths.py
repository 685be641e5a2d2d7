"""The functions that a model's rates may call. The kernel has its own version of each."""

from typing import Any

import numpy as np


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise)


def exp(x: Any) -> Any:
    return np.exp(x)


def exprel(x: Any) -> Any:
    """(exp(x) - 1) / x, and 1 at zero."""
    x = np.where(x == 0, 1e-30, x)
    return np.expm1(x) / x

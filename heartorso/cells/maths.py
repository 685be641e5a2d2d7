"""The functions that a model's rates may call. The kernel has its own version of each."""

from typing import Any

import numpy as np


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise)


def exp(x: Any) -> Any:
    return np.exp(x)


def exprel(x: Any) -> Any:
    """(exp(x) - 1) / x, accurate near zero in single precision too."""
    small = abs(x) < 0.03
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040)))))
    return where(small, series, (exp(x) - 1) / where(small, 1.0, x))

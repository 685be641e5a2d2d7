"""The functions that a model's rates may call. The kernel has its own version of each.

Beside them, rates may use + - * / **, `abs`, comparisons, and & | ~ on comparisons.
"""

from typing import Any

import numpy as np
from numpy import cos, divide, exp, floor, log, maximum, minimum, sin, sqrt, tan, tanh

__all__ = [
    "cos",
    "divide",
    "exp",
    "exprel",
    "floor",
    "log",
    "maximum",
    "minimum",
    "power",
    "sin",
    "sqrt",
    "tan",
    "tanh",
    "where",
]


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise)


def power(base: Any, exponent: Any) -> Any:
    return np.power(1.0 * base, exponent)


def exprel(x: Any) -> Any:
    """(exp(x) - 1) / x, and 1 at zero."""
    x = np.where(x == 0, 1e-30, x)
    return np.expm1(x) / x

"""Fitted against unfitted meshes, on one anatomy."""

from heartorso.comparison.differences import difference
from heartorso.comparison.record import Comparison
from heartorso.comparison.runs import compare

__all__ = ["Comparison", "compare", "difference"]

"""The look that all pictures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from heartorso.export.figures.views import View

INK = "#1f2430"
FAINT = "#6b7280"
CAUTION = "#b45309"
HALO = [withStroke(linewidth=1.6, foreground="#000000b0")]
"""Keeps light text legible on any ground."""
LIGHT_HALO = [withStroke(linewidth=2.2, foreground="white")]

LONGEST_ASPECT = 8.0
"""A thinner strip of tissue is stretched, as its rulers then show."""


def frame(axes: Axes, view: View, colour: str = "white") -> None:
    """Title a view, and give it a scale: rulers where it has axes' names, or else a bar."""
    left, right, bottom, top = view.extent
    true_shape = 1 / LONGEST_ASPECT <= view.aspect <= LONGEST_ASPECT
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal" if true_shape else "auto")
    axes.set_title(view.title, fontsize=10, color=INK, pad=4)
    if view.rulers:
        axes.set(xlabel=f"{view.rulers[0]} (mm)", ylabel=f"{view.rulers[1]} (mm)")
        return
    axes.set_axis_off()
    decade = 10 ** np.floor(np.log10((right - left) / 5))
    length = max(n * decade for n in (1, 2, 5) if n * decade <= (right - left) / 5)
    x, y = np.array([left, bottom]) + 0.04 * (top - bottom)
    axes.plot([x, x + length], [y, y], color=colour, linewidth=1.5, solid_capstyle="butt")
    above: dict[str, Any] = {"xytext": (0, 3), "textcoords": "offset points"}
    above["path_effects"] = HALO if colour == "white" else []
    axes.annotate(f"{length:g} mm", (x, y), color=colour, fontsize=7, **above)
    for letter, x in zip(view.sides, (0.02, 0.98), strict=False):
        axes.text(x, 0.5, letter, transform=axes.transAxes, color=colour, fontsize=8, ha="center")

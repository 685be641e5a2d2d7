"""Simplification of contour paths, which keeps vector files small, and their labels."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from heartorso.plots.style import theme
from heartorso.plots.style.page import size_inches
from heartorso.plots.views import View
from heartorso.runtime.arrays import Array

LABEL_GAP_IN = 0.33
DOTS_ACROSS = 250
"""The resolution of a view for simplification. A path moves by at most a ninth of a dot."""


def simplify_path(path: Path, view: View) -> Path:
    """Drop the vertices of a path that make no visible difference in the view."""
    if path.codes is None or not len(path):
        return path
    to_dots = Affine2D().scale(*DOTS_ACROSS / view.size)
    # A closed contour repeats its first vertex, and only open paths can be simplified.
    codes = np.where(path.codes == Path.CLOSEPOLY, Path.LINETO, path.codes)
    cleaned: Any = Path(path.vertices, codes).cleaned(to_dots, simplify=True)
    return Path(to_dots.inverted().transform(cleaned.vertices[:-1]), cleaned.codes[:-1])


def simplify_contours(contours: ContourSet, view: View) -> None:
    """Simplify every path of a contour set in place."""
    contours.set_paths([simplify_path(path, view) for path in contours.get_paths()])


def interior_path(view: View, values: Array) -> Path:
    """Return the outline of the area in which an image of the view is negative."""
    filled: Any = contour_generator(*view.axes, values, fill_type="OuterCode").filled(-np.inf, 0)
    return simplify_path(Path.make_compound_path(*map(Path, *filled)), view)


def boundary_path(view: View, values: Array) -> Path:
    """Return the curves on which an image of the view is zero. They end at the view's edges."""
    lines: Any = contour_generator(*view.axes, values, line_type="SeparateCode").lines(0)
    return Path.make_compound_path(*map(Path, *lines))


def add_path(axes: Axes, path: Path, **style: Any) -> PathPatch:
    """Draw a path on a view. Unlike `add_patch`, this spends no time on the axes' limits."""
    axes.add_artist(patch := PathPatch(path, **style))
    return patch


def label_contours(axes: Axes, lines: ContourSet, view: View, dark: bool = False) -> None:
    """Label each contour at its middle, longest first, unless another label is near."""
    pieces = [
        (piece, level)
        for level, segments in zip(np.asarray(lines.levels), lines.allsegs, strict=True)
        for piece in segments
        if len(piece) > 9
    ]
    gap_mm = LABEL_GAP_IN * np.max(view.size / size_inches(axes))
    size = 7.5 if size_inches(axes).max() > 2.5 else 6.5
    taken = np.full((1, 2), np.inf)
    for piece, level in sorted(pieces, key=lambda found: -len(found[0])):
        at = piece[len(piece) // 2]
        if np.linalg.norm(at - taken, axis=1).min() > gap_mm:
            taken = np.vstack([taken, at])
            theme.halo_text(axes, at[0], at[1], f"{level:g}", dark, fontsize=size)

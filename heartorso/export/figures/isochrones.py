"""Isochrone maps: bands of time on cuts through the wall and on its surface."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from heartorso.arrays import Array, Points
from heartorso.export.contours import band_edges, continued
from heartorso.export.figures import style
from heartorso.export.figures.page import FOOT, WIDTH, GivenAxes, figure_of, inches, lay_out, listed
from heartorso.export.figures.segmentation import draw_scan
from heartorso.export.figures.surface import trace
from heartorso.export.figures.views import (
    View,
    heart_views,
    is_heart,
    outside_views,
    plain_columns,
    plain_views,
)
from heartorso.geometry import Anatomy, HeartMesh

COLOURS = "plasma_r"
"""Lightness falls evenly with time, so the order survives colour blindness and grey print."""
SILENT = "#aab4be"
LABEL_GAP_INCHES = 0.36


class TimeMap:
    """Times at the heart's nodes, ready to be drawn in any view."""

    def __init__(
        self, name: str, mesh: HeartMesh, times_ms: Array, every_ms: float | None = None
    ) -> None:
        self.name, self.mesh, self.times_ms = name, mesh, times_ms
        self.edges = band_edges(times_ms, every_ms)
        self._time = continued(mesh.image(times_ms))
        missed = np.isnan(times_ms)
        self._missed = continued(mesh.image(1.0 * missed)) if missed.any() else None
        self._colours = ListedColormap(
            colormaps[COLOURS](np.linspace(0, 0.96, len(self.edges) - 1))
        )

    def draw_cut(self, axes: Axes, view: View, anatomy: Anatomy) -> None:
        points = view.points()
        wall = np.full(len(points), -1.0) if anatomy.is_box else anatomy.myocardium(points)
        if anatomy.has_torso:
            draw_scan(axes, view, anatomy, brightness=0.75)
        self._draw_bands(axes, view, points, view.image(wall))
        style.frame(axes, view, "white" if anatomy.has_torso else style.FAINT)

    def draw_surface(self, axes: Axes, view: View, anatomy: Anatomy) -> None:
        surface = trace(anatomy.myocardium, view)
        outline = self._draw_bands(axes, view, surface.points, view.image(surface.gap_mm))
        shadow = np.zeros((*view.image(surface.light).shape, 4))
        shadow[..., 3] = 1 - view.image(surface.light)
        shade = axes.imshow(shadow, extent=view.extent, origin="lower", zorder=2.5)
        shade.set_clip_path(outline)
        style.frame(axes, view, style.FAINT)

    def add_scale(self, **placing: Any) -> None:
        """A level colour bar, in `cax` or beside `ax`, with the key to tissue that has no time."""
        figure = figure_of(listed(next(iter(placing.values())))[0])
        scale = ScalarMappable(BoundaryNorm(self.edges, self._colours.N), self._colours)
        bar = figure.colorbar(scale, orientation="horizontal", format="%g", **placing)
        bar.ax.set_xlabel(f"{self.name} (ms)", color=style.INK)
        bar.ax.tick_params(labelsize=9, length=2)
        bar.ax.spines["outline"].set_visible(False)
        if self._missed is not None:
            key = Patch(facecolor=SILENT, hatch="////", label=self._missed_text)
            beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1.02, 0.5)}
            bar.ax.legend(handles=[key], frameon=False, fontsize=9, **beside)

    def draw_cable(self, axes: Axes) -> None:
        x, times = self.mesh.grid.axes[0], self.mesh.image(self.times_ms).values.ravel()
        axes.plot(x, times, color=style.INK, linewidth=1, zorder=3)
        axes.scatter(
            x, times, 14, times, cmap=self._colours, vmin=self.edges[0], vmax=self.edges[-1]
        )
        if self._missed is not None:
            missed = self.mesh.image(np.isnan(self.times_ms)).values.ravel() == 1
            whole_height = axes.get_xaxis_transform()
            shade = axes.fill_between(x, 0, 1, missed.tolist(), transform=whole_height)
            shade.set(facecolor=SILENT, alpha=0.5, hatch="////", label=self._missed_text)
            axes.legend(frameon=False)
        axes.set(xlabel="x (mm)", ylabel=f"{self.name} (ms)", xlim=(x[0], x[-1]), yticks=self.edges)
        axes.grid(axis="y", alpha=0.4)

    @property
    def _missed_text(self) -> str:
        return "Never fired" if self.name == "Activation" else "Not within the run"

    def _draw_bands(self, axes: Axes, view: View, points: Points, wall: Array) -> PathPatch:
        """Contour a little beyond the wall and clip to it, which leaves a smooth edge."""
        outline = PathPatch(_inside(view, wall), fill=False, linewidth=0.5, zorder=3)
        axes.add_patch(outline)
        if wall.min() >= 0:
            return outline
        missed = np.zeros_like(wall) if self._missed is None else view.image(self._missed(points))
        hidden = (wall > 3 * view.pixel_mm) | (missed > 0.99)
        time = np.ma.array(
            np.clip(view.image(self._time(points)), *self.edges[[0, -1]]), mask=hidden
        )
        if not hidden.all():
            bands = axes.contourf(*view.axes, time, self.edges, colors=self._colours.colors)
            bands.set_clip_path(outline)
            levels = self.edges[(time.min() < self.edges) & (self.edges < time.max())]
            time.mask |= (wall > 0) | (missed > 0.5)
            if levels.size and not time.mask.all():
                lines = axes.contour(*view.axes, time, levels, colors="#000000a0", linewidths=0.45)
                label_contours(axes, lines, view)
        if missed.max() > 0.5:
            silent = PathPatch(_inside(view, 0.5 - missed), facecolor=SILENT, hatch="////", lw=0)
            axes.add_patch(silent).set(clip_path=outline, zorder=2.2)
        return outline


def plot_isochrones(times: TimeMap, anatomy: Anatomy, axes: GivenAxes = None) -> Figure:
    """A heart on its long and short axes and from outside; any other shape along x, y and z."""
    if anatomy.dim == 1:
        panel = listed(lay_out([2.0], 1, ruled=True)[1] if axes is None else axes)[0]
        times.draw_cable(panel)
        return figure_of(panel)
    cuts, outside = isochrone_views(times, anatomy)
    views = cuts + [view.shaped() for view in outside]
    if axes is None:
        columns = 3 if outside else plain_columns(views)
        aspects = [view.aspect for view in views]
        page, axes = lay_out(aspects, columns, bool(views[0].rulers), anatomy.estimated)
        times.add_scale(cax=page.place(0.25 * WIDTH, FOOT - 0.3, 0.5 * WIDTH, 0.13))
    else:
        times.add_scale(ax=listed(axes))
    for panel, view in zip(listed(axes), views, strict=False):
        (times.draw_cut if view in cuts else times.draw_surface)(panel, view, anatomy)
    return figure_of(listed(axes)[0])


def isochrone_views(times: TimeMap, anatomy: Anatomy) -> tuple[list[View], list[View]]:
    if is_heart(anatomy):
        views = heart_views(anatomy)
        cuts = ("four-chamber", "two-chamber", "basal", "apical")
        return [views[name] for name in cuts], outside_views(anatomy)
    points = times.mesh.points
    through = np.median(points, axis=0)
    if anatomy.is_box and np.isfinite(times.times_ms).any():
        through = points[np.nanargmin(times.times_ms)]
    return plain_views(anatomy, through, points), []


def _inside(view: View, values: Array) -> Path:
    """The outline of the area where an image is negative."""
    filled: Any = contour_generator(*view.axes, values, fill_type="OuterCode").filled(-np.inf, 0)
    return Path.make_compound_path(*map(Path, *filled))


def label_contours(axes: Axes, lines: ContourSet, view: View, dark: bool = False) -> None:
    """Name each contour at its middle, longest first, wherever no other label is near."""
    pieces = [
        (piece, level)
        for level, segments in zip(np.asarray(lines.levels), lines.allsegs, strict=True)
        for piece in segments
        if len(piece) > 12
    ]
    gap_mm = LABEL_GAP_INCHES * np.max(view.size / inches(axes))
    taken: list[Array] = []
    for piece, level in sorted(pieces, key=lambda found: -len(found[0])):
        at = piece[len(piece) // 2]
        if all(np.linalg.norm(at - other) > gap_mm for other in taken):
            taken.append(at)
            text = axes.text(at[0], at[1], f"{level:g}", ha="center", va="center", zorder=4)
            colour, halo = (style.INK, style.LIGHT_HALO) if dark else ("white", style.HALO)
            text.set(color=colour, fontsize=7.5, path_effects=halo, in_layout=False)

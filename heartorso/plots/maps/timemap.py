"""Isochrone maps: colour bands of one quantity, on sections of the wall and on its surfaces."""

from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch
from scipy import ndimage

from heartorso.geometry import Anatomy, Field, HeartMesh
from heartorso.plots.anatomy.segmentation import draw_scan
from heartorso.plots.anatomy.sphere_tracing import AMBIENT_LIGHT, RayHits, blood_pool, sphere_trace
from heartorso.plots.maps.contours import band_edges, fill_nan
from heartorso.plots.style import theme
from heartorso.plots.style.lines import add_path, interior_path, label_contours, simplify_contours
from heartorso.plots.style.page import figure_of
from heartorso.plots.style.shading import shade_depths
from heartorso.plots.views import View
from heartorso.runtime.arrays import Array, Mask, Points

TIME_COLORMAP, SPEED_COLORMAP = "plasma_r", "viridis"
"""The lightness of both changes evenly, so their order survives colour blindness and grey print."""
NEVER_ACTIVATED_COLOUR, BLOOD_COLOUR = "#aab4be", "#e9e4dc"
VALVE_DISTANCE_MM = 2.5
"""A cavity's surface that is this far from the wall is a valve plane, not endocardium."""
SPEED_QUANTILE = 0.98
"""The colour bar of conduction velocity ends at this quantile, with an open end above it."""
OVER_RANGE_COLOUR = "#e8590c"
"""The colour of that open end."""
MAX_SHADED_BANDS = 24
"""More bands are read by their contours' labels, not by colour, so they are shaded in full."""
MIN_GAP_FRACTION = 0.8
"""On a surface, a node with no velocity is filled in unless this fraction of its neighbours lack
one.
"""


class MissingReason(Enum):
    """The reason why tissue has no value, with its legend text, fill colour and hatch."""

    NEVER_FIRED = "Never fired", NEVER_ACTIVATED_COLOUR, "////"
    SKIPPED = "Not in this beat", "#cfe6cf", "----"
    UNFINISHED = "Run ended first", "#dcebf5", "...."
    REFIRED = "Fired again first", "#d9d2c5", "xxxx"
    NO_FRONT = "Source, collision or edge", "#d5d8dc", ""

    @property
    def look(self) -> dict[str, Any]:
        """The keyword arguments of a Matplotlib patch that marks such tissue."""
        look = dict(zip(("label", "facecolor", "hatch"), self.value, strict=True))
        return look | {"edgecolor": theme.MUTED_COLOUR, "linewidth": 0}


class IsochroneMap:
    """Times or conduction velocities at the heart's nodes, ready to be drawn as bands in any view.

    If `unit` is not "ms", `times_ms` and `every_ms` are velocities in that unit. `blanks` masks the
    nodes without a value, by reason. By default every NaN counts as never activated.
    """

    def __init__(
        self,
        name: str,
        mesh: HeartMesh,
        times_ms: Array,
        every_ms: float | None = None,
        unit: str = "ms",
        blanks: Mapping[MissingReason, Mask] | None = None,
    ) -> None:
        self.name, self.mesh, self.times_ms, self.unit = name, mesh, times_ms, unit
        self._top = np.inf
        if unit != "ms" and np.isfinite(times_ms).any():
            self._top = float(np.nanquantile(times_ms, SPEED_QUANTILE))
        self.edges = band_edges(np.minimum(times_ms, self._top), every_ms)
        self._is_open = unit != "ms" and bool((times_ms > self.edges[-1]).any())
        blanks = {MissingReason.NEVER_FIRED: np.isnan(times_ms)} if blanks is None else blanks
        self.blanks = {reason: nodes for reason, nodes in blanks.items() if nodes.any()}
        fractions = np.linspace(0, 0.96, len(self.edges) - 1)
        self._colours = ListedColormap(
            colormaps[TIME_COLORMAP if unit == "ms" else SPEED_COLORMAP](fractions)
        ).with_extremes(over=OVER_RANGE_COLOUR)

    @cached_property
    def image(self) -> Field:
        """The values on the grid, extrapolated beyond the tissue that has any."""
        return fill_nan(self.mesh.image(self.times_ms))

    @cached_property
    def _blank_images(self) -> dict[MissingReason, Field]:
        return {reason: fill_nan(self.mesh.image(1.0 * at)) for reason, at in self.blanks.items()}

    @cached_property
    def _surface_blanks(self) -> dict[MissingReason, Field]:
        """The masks without thin gaps, which would show as terraces where a surface grazes the
        grid.
        """
        images = dict(self._blank_images)
        if gaps := images.get(MissingReason.NO_FRONT):
            around = ndimage.uniform_filter(gaps.values, 3)
            wide = 0.5 + (around - MIN_GAP_FRACTION) / (2 - 2 * MIN_GAP_FRACTION)
            images[MissingReason.NO_FRONT] = Field(gaps.grid, np.clip(wide, 0, gaps.values))
        return images

    def at(self, points: Points) -> Array:
        """Interpolate the values at points, giving NaN in tissue that has none."""
        blank = sum(image(points) for image in self._blank_images.values())
        return np.where(blank > 0.5, np.nan, self.image(points))

    def rounded(self, value: float) -> str:
        """Format a value to a precision of a fifth of a band or finer."""
        places = max(0, int(np.ceil(np.log10(5 / np.diff(self.edges)[0]) - 1e-9)))
        return f"{value:.{places}f}"

    def draw_cut(self, axes: Axes, view: View, anatomy: Anatomy) -> None:
        """Draw the bands on a section of the wall, over the scan if there is a torso."""
        points = view.points()
        wall = np.full(len(points), -1.0) if anatomy.is_box else anatomy.myocardium(points)
        if anatomy.has_torso:
            draw_scan(axes, view, anatomy, brightness=0.75)
        self.draw_bands(axes, view, points, view.image(wall))
        theme.decorate_axes(axes, view, "white" if anatomy.has_torso else theme.MUTED_COLOUR)

    def draw_surface(self, axes: Axes, view: View, anatomy: Anatomy, inner: bool = False) -> None:
        """Draw the bands on the shaded epicardium, or with `inner` on a cast of the cavities."""
        surface = sphere_trace(blood_pool(anatomy) if inner else anatomy.myocardium, view)
        gap = view.image(surface.gap_mm)
        outline = add_path(
            axes, interior_path(view, gap), facecolor=BLOOD_COLOUR, linewidth=0.5, zorder=0
        )
        if inner:
            near = gap < 3 * view.pixel_mm
            valve = anatomy.myocardium(surface.points[near.ravel()]) - VALVE_DISTANCE_MM
            gap[near] = np.maximum(gap[near], valve)
        self.draw_bands(axes, view, surface.points, gap, on_surface=True)
        shadow = np.zeros((*gap.shape, 4))
        shadow[..., 3] = view.image(self._shadow(surface, gap.ravel() < 0))
        shade = axes.imshow(shadow, extent=view.extent, origin="lower", interpolation="bilinear")
        shade.set(clip_path=outline, zorder=2.5)
        theme.decorate_axes(axes, view, theme.MUTED_COLOUR)

    def _shadow(self, surface: RayHits, banded: Mask) -> Array:
        """Return each pixel's shading, which stops before a band looks like another."""
        shadow = 1 - surface.light
        if self._colours.N > MAX_SHADED_BANDS:
            return shadow
        band = np.searchsorted(self.edges[1:-1], self.image(surface.points[banded]))
        depth = shade_depths(self._colours(range(self._colours.N)))[band]
        shadow[banded] = depth * np.minimum(shadow[banded] / (1 - AMBIENT_LIGHT), 1)
        return shadow

    def add_colorbar(self, **placement: Any) -> None:
        """Add a horizontal colour bar in `cax` or beside `ax`, and a legend of missing values."""
        figure = figure_of(next(iter(placement.values())))
        scale = ScalarMappable(BoundaryNorm(self.edges, self._colours.N), self._colours)
        if self._is_open:
            placement["extend"] = "max"
        bar = figure.colorbar(scale, orientation="horizontal", format="%g", **placement)
        bar.ax.set_xlabel(f"{self.name} ({self.unit})", color=theme.TEXT_COLOUR)
        bar.ax.tick_params(labelsize=9, length=2)
        bar.ax.spines["outline"].set_visible(False)
        if np.isnan(self.times_ms).all():
            bar.set_ticks([])
        if self.blanks:
            handles = [Patch(**reason.look) for reason in self.blanks]
            where: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.05, 2.0)}
            if "ax" in placement:  # Beside the bar are the user's other panels.
                where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
            bar.ax.legend(handles=handles, frameon=False, fontsize=8, **where)

    def draw_cable(self, axes: Axes) -> None:
        """Plot the values against position along a 1D cable."""
        x, times = self.mesh.grid.axes[0], self.mesh.image(self.times_ms).values.ravel()
        axes.plot(x, times, color=theme.TEXT_COLOUR, linewidth=1, zorder=3)
        axes.scatter(
            x, times, 14, times, cmap=self._colours, vmin=self.edges[0], vmax=self.edges[-1]
        )
        for reason, nodes in self.blanks.items():
            blank = self.mesh.image(1.0 * nodes).values.ravel() > 0.5
            whole_height = axes.get_xaxis_transform()
            axes.fill_between(x, 0, 1, blank.tolist(), transform=whole_height, **reason.look)
        if self.blanks:
            axes.legend(frameon=False)
        ticks = self.edges[:: 1 + len(self.edges) // 20]
        axes.set(
            xlabel="x (mm)", ylabel=f"{self.name} ({self.unit})", xlim=x[[0, -1]], yticks=ticks
        )
        axes.grid(axis="y", alpha=0.4)

    def draw_bands(
        self,
        axes: Axes,
        view: View,
        points: Points,
        wall: Array,
        labelled: bool = True,
        on_surface: bool = False,
    ) -> None:
        """Draw filled contours of the values at `points`, where the image `wall` is negative.

        They are computed a little beyond the wall and clipped to it, which leaves a smooth edge.
        """
        outline = add_path(axes, interior_path(view, wall), fill=False, linewidth=0.5, zorder=3)
        if wall.min() >= 0:
            return
        near = wall < 3 * view.pixel_mm

        def sampled(field: Field) -> Array:
            image = np.zeros(wall.shape)
            image[near] = field(points[near.ravel()])
            return image

        images = self._surface_blanks if on_surface else self._blank_images
        blanks = {reason: sampled(image) for reason, image in images.items()}
        blank = sum(blanks.values(), np.zeros(wall.shape))
        hidden = ~near | (blank > 0.99)
        edges = np.append(self.edges, [2 * self.edges[-1]] * self._is_open)
        time = np.ma.array(np.clip(sampled(self.image), *edges[[0, -1]]), mask=hidden)
        if not hidden.all():
            bands = axes.contourf(
                *view.axes, time, edges, colors=self._colours(range(len(edges) - 1))
            )
            simplify_contours(bands, view)
            # Speeds are speckled, and as curves they would fill megabytes.
            bands.set(clip_path=outline, rasterized=self.unit != "ms")
            levels = self.edges[(time.min() < self.edges) & (self.edges < time.max())]
            time.mask |= (wall > 0) | (blank > 0.5)
            if levels.size and not time.mask.all() and self.unit == "ms":
                lines = axes.contour(
                    *view.axes, time, levels, colors="#000000a0", linewidths=0.45, linestyles="-"
                )
                if labelled:
                    label_contours(axes, lines, view)
                simplify_contours(lines, view)
        # Each fill lies over those that follow it, so no seam opens between two.
        for reason, fraction in blanks.items():
            if blank.max() > 0.5:
                fill = add_path(axes, interior_path(view, 0.5 - blank), **reason.look)
                fill.set(clip_path=outline, zorder=2.2)
            blank = blank - fraction

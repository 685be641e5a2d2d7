"""Plots of body-surface potential maps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation
from scipy.interpolate import PchipInterpolator

from heartorso.errors import InputError
from heartorso.geometry import Anatomy, Electrodes, LevelSet
from heartorso.geometry.boundary import boundary_of
from heartorso.geometry.points import LEFT, UP
from heartorso.plots.style.page import FOOTER_IN, WIDTH_IN, Page
from heartorso.plots.style.theme import MUTED_COLOUR, TEXT_COLOUR
from heartorso.plots.views import View, axial
from heartorso.probes.body_surface import BodySurfacePotentials
from heartorso.probes.isochrones import Isochrones
from heartorso.runtime.arrays import Array, Mask, Points

COLORMAP = "RdBu_r"
BANDS = 10
"""The number of colour bands on each side of zero."""

MIN_SCALE_FRACTION = 0.04
"""A colour bar spans at least this fraction of the largest potential, so a quiet instant looks
quiet.
"""

ECG_INSTANTS = "Early QRS", "Peak QRS", "Late QRS", "ST", "T peak"
TISSUE_INSTANTS = "Early front", "Peak", "Late front", "Plateau", "Recovery"
MAX_INSTANTS = 12
COLUMN_IN, MAX_ROW_IN, STRIP_IN = 2.0, 2.6, 1.3


class BodySurfaceView:
    """The body surface seen from one side, or in a slice its outline around the heart."""

    def __init__(self, skin: BodySurfacePotentials, anatomy: Anatomy, view: View) -> None:
        self.skin, self.body, self.view = skin, anatomy.levelsets["body"], view
        self.flat = self.view.flat(skin.points_mm)
        if anatomy.dim == 2:
            heart = boundary_of(anatomy.myocardium, 400)
            self.heart = list(self.view.flat(heart.points)[heart.cells])
            return
        first, second, third = skin.points_mm[skin.cells.T]
        facing = np.cross(second - first, third - first) @ view.normal > 0
        visible = _visible(self.body, skin.points_mm, view)[skin.cells].any(axis=1)
        cells = skin.cells[facing & visible]
        self.triangles = Triangulation(self.flat[:, 0], self.flat[:, 1], cells)
        edges = np.sort(cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
        edges, uses = np.unique(edges, axis=0, return_counts=True)
        self.outline = list(self.flat[edges[uses == 1]])

    def draw(self, axes: Axes, potential_mv: Array, limit_mv: float) -> None:
        """Draw the potential at the surface's points, on a scale from -`limit_mv` to `limit_mv`."""
        if self.body.dim == 2:
            ring = list(self.flat[self.skin.cells])
            values = potential_mv[self.skin.cells].mean(axis=1)
            axes.add_collection(LineCollection(self.heart, colors=MUTED_COLOUR, linewidths=0.6))
            axes.add_collection(LineCollection(ring, colors=MUTED_COLOUR, lw=8, capstyle="round"))
            band = LineCollection(ring, array=values, cmap=COLORMAP, lw=7, capstyle="round")
            axes.add_collection(band).set_clim(-limit_mv, limit_mv)
        else:
            levels = np.linspace(-limit_mv, limit_mv, 2 * BANDS + 1)
            shown = np.clip(potential_mv, 0.999 * levels[0], 0.999 * levels[-1])
            # The outline lies beneath the bands, so that only the silhouette shows.
            axes.add_collection(
                LineCollection(self.outline, colors=MUTED_COLOUR, lw=1.6, zorder=0, snap=False)
            )
            axes.tricontourf(self.triangles, shown, levels, cmap=COLORMAP)
        axes.set(xlim=self.view.extent[:2], ylim=self.view.extent[2:], aspect="equal")
        axes.set_axis_off()

    def draw_electrodes(self, axes: Axes, electrodes: Electrodes) -> None:
        """Mark the electrodes that are visible from this side."""
        points = electrodes.points_mm
        points = points[_visible(self.body, points, self.view)] if self.body.dim == 3 else points
        size, (x, y) = 7 if len(electrodes.names) < 30 else 1.5, self.view.flat(points).T
        axes.scatter(x, y, size, TEXT_COLOUR, linewidths=0, zorder=3)


def body_surface_views(skin: BodySurfacePotentials, anatomy: Anatomy) -> list[BodySurfaceView]:
    """Make the front and back views of a torso, or the single view of a slice."""
    points, margin = skin.points_mm, 0.03 * np.ptp(skin.points_mm, axis=0).max()
    views = [replace(axial(points[0], points, 2 * margin), title="")]
    if anatomy.dim == 3:
        sides = {"Front": LEFT, "Back": -LEFT}
        views = [View.of(side, points[0], x, UP, points, margin) for side, x in sides.items()]
    return [BodySurfaceView(skin, anatomy, view) for view in views]


def key_instants(
    skin: BodySurfacePotentials, isochrones: Isochrones, anatomy: Anatomy
) -> list[tuple[str, float]]:
    """Choose named times of the first beat: three in activation, and one in each later phase."""
    early, main, late, level, wave = ECG_INSTANTS if anatomy.has_ecg else TISSUE_INSTANTS
    times, strength = skin.time_ms, skin.potential_mv.std(axis=1)
    activated, recovered = (
        known[np.isfinite(known)]
        for known in (isochrones.activation_ms, isochrones.repolarisation_ms)
    )
    if not activated.size or activated.max() == activated.min():
        return [("", times[strength.argmax()])]
    start, end = activated.min(), activated.max()

    def strongest(first: float, last: float) -> float:
        return float(times[np.where((first <= times) & (times <= last), strength, -1).argmax()])

    peak = strongest(start, end)
    found = [(early, (start + peak) / 2), (main, peak)]
    found += [(late, peak + 0.4 * (end - peak))]
    if recovered.size and end < recovered.min():
        plateau = end + (recovered.min() - end) / 4
        found += [(level, plateau), (wave, strongest(plateau, recovered.max()))]
    elif recovered.size and end < recovered.max():
        found += [(wave, strongest(end, recovered.max()))]
    return found


def plot_skin(
    skin: BodySurfacePotentials,
    anatomy: Anatomy,
    electrodes: Electrodes | None,
    instants: Sequence[tuple[str, float]],
) -> Figure:
    """Plot a column of maps for each instant, each with its scale, above the extremes in time."""
    first, last = skin.time_ms[[0, -1]]
    if not 0 < len(instants) <= MAX_INSTANTS or not all(first <= t <= last for _, t in instants):
        raise InputError(f"time_ms: give 1 to {MAX_INSTANTS} times from {first:g} to {last:g} ms.")
    views, count = body_surface_views(skin, anatomy), len(instants)
    width = max(WIDTH_IN, COLUMN_IN * count)
    column = (width - 0.4) / count
    row = min(column / views[0].view.aspect, MAX_ROW_IN * (1.5 if count < 3 else 1))
    page = Page(width, STRIP_IN + 0.95 + row * len(views), anatomy.estimated)
    top = FOOTER_IN + STRIP_IN + 0.6 + row * len(views)
    min_mv = MIN_SCALE_FRACTION * abs(skin.potential_mv).max()
    for k, (name, time_ms) in enumerate(instants):
        values, left = skin.at(time_ms), 0.3 + k * column
        limit_mv = round_limit(max(abs(values).max(), min_mv))
        title = f"{name}, " * bool(name) + f"{round(time_ms, 0 if abs(time_ms) >= 10 else 1):g} ms"
        page.write(left + column / 2, top + 0.05, title, ha="center", size=10, color=TEXT_COLOUR)
        for number, view in enumerate(views, 1):
            axes = page.place(left, top - number * row, column, row)
            view.draw(axes, values, limit_mv)
            if electrodes:
                view.draw_electrodes(axes, electrodes)
        bar = page.place(left + column / 2 - 0.7, FOOTER_IN + STRIP_IN + 0.45, 1.4, 0.08)
        add_colorbar(bar, limit_mv)
    for number, view in enumerate(views):
        middle = top - (number + 0.5) * row
        page.write(0.1, middle, view.view.title, rotation=90, va="center", color=MUTED_COLOUR)
    _draw_extremes(page.place(0.9, 0.55, width - 1.2, STRIP_IN + 0.1), skin, instants)
    return page.figure


def round_limit(largest_mv: float) -> float:
    """Round a potential up to a limit that suits a colour bar."""
    return float(MaxNLocator(5).tick_values(0, max(largest_mv, 1e-3))[-1])


def add_colorbar(axes: Axes, limit_mv: float) -> None:
    """Draw a symmetric colour bar of the potential in the given axes."""
    scale = ScalarMappable(Normalize(-limit_mv, limit_mv), COLORMAP)
    bar = axes.figure.colorbar(scale, axes, orientation="horizontal")
    ticks = [-limit_mv, 0, limit_mv]
    bar.set_ticks(ticks, labels=[f"\N{MINUS SIGN}{limit_mv:g}", "0", f"{limit_mv:g} mV"], size=8)
    axes.spines["outline"].set_visible(False)


def _draw_extremes(
    axes: Axes, skin: BodySurfacePotentials, instants: Sequence[tuple[str, float]]
) -> None:
    """Plot the highest and the lowest potential against time, and mark the instants."""
    times_ms = np.union1d(skin.time_ms, np.linspace(skin.time_ms[0], skin.time_ms[-1], 500))
    for extreme, name, colour in ((np.max, "Highest", "#b2182b"), (np.min, "Lowest", "#2166ac")):
        curve = PchipInterpolator(skin.time_ms, extreme(skin.potential_mv, axis=1))
        axes.plot(times_ms, curve(times_ms), color=colour, linewidth=1.2, label=name)
    for _, time_ms in instants:
        axes.axvline(time_ms, color=MUTED_COLOUR, linewidth=0.7, linestyle=":")
    axes.set(xlabel="Time (ms)", ylabel="On the skin (mV)", xlim=skin.time_ms[[0, -1]])
    axes.legend(frameon=False, fontsize=8, ncols=2, loc="lower right")
    axes.spines[["top", "right"]].set_visible(False)


def _visible(body: LevelSet, points: Points, view: View) -> Mask:
    """Tell for each point whether the ray from it to the viewer stays outside the body."""
    size = np.ptp(body.bounds, axis=0).max()
    rays = points[:, None] + np.outer(np.geomspace(0.02, 1, 20) * size, view.normal)
    return np.asarray(body(rays.reshape(-1, 3)).reshape(len(points), 20).min(axis=1) > -0.01 * size)

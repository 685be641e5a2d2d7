"""Plots of the segmentation: the organs' outlines over the scan."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from heartorso.geometry import ATRIA, ORGANS, WINDOW_HU, Anatomy, Electrodes, Grid, LevelSet, unit
from heartorso.plots.style.lines import add_path, boundary_path, interior_path
from heartorso.plots.style.page import AxesLike, axes_list, figure_of, lay_out
from heartorso.plots.style.theme import DARK_HALO, TEXT_COLOUR, decorate_axes
from heartorso.plots.views import (
    View,
    axial,
    cartesian_views,
    column_count,
    corners,
    coronal,
    heart_views,
    is_heart,
    is_slice,
    sample_points,
)
from heartorso.runtime.arrays import Array

ORGAN_STYLES = {
    "body": ("Skin", "#e8c9a0", 30),
    "fat": ("Fat", "", -90),
    "lungs": ("Lungs", "#5ec8e5", -200),
    "bone": ("Bone", "#3fb56b", 400),
    "vessels": ("Vessels", "#b79ced", 240),
    "ra_blood": ("RA blood", "#8fd0ff", 220),
    "la_blood": ("LA blood", "#ff9ecb", 260),
    "atrial_wall": ("Atrial wall", "#ff9633", 110),
    "rv_blood": ("RV blood", "#4d8dff", 220),
    "lv_blood": ("LV blood", "#ff5d6c", 260),
    "myocardium": ("Myocardium", "#ffc933", 110),
}
"""Each organ's label, its outline's colour, and its Hounsfield units where there is no scan."""

SCAR_STYLE = ("Scar", "#d9480f", 110)
FILLED_ORGANS = (*ATRIA, "rv_blood", "lv_blood", "myocardium")
HEART_CUTS = ("four-chamber", "middle", "basal")
OUTLINE_PIXELS = 60_000
"""Outlines are interpolated, so they need fewer pixels than the scan."""
SKIN_MARGIN_MM = 20.0
RIM_MM = 3.0
"""The scan shows this far beyond the skin: enough for missed tissue, but not for burned-in text."""
MAX_LABELS = 16
"""The largest number of electrodes whose names can all be read."""


def plot_segmentation(
    anatomy: Anatomy, electrodes: Electrodes | None = None, axes: AxesLike = None
) -> Figure:
    """Plot the organs' outlines over the scan. Given axes take one view each."""
    views = segmentation_views(anatomy)
    if axes is None:
        columns = (2, 3) if is_heart(anatomy) else column_count(views)
        aspects = [view.aspect for view in views]
        page, axes = lay_out(aspects, columns, bool(views[0].rulers), anatomy.estimated)
        page.add_legend(organ_legend(anatomy), columns=4)
    for panel, view in zip(axes_list(axes), views, strict=False):
        (draw_organs if anatomy.dim > 1 else _draw_cable)(panel, view, anatomy)
        if electrodes and (anatomy.dim == 2 or view.title == "Coronal"):
            draw_electrodes(panel, view, electrodes)
    return figure_of(axes)


def segmentation_views(anatomy: Anatomy) -> list[View]:
    """Choose a heart's axial, coronal, four-chamber and two short-axis views, or another's."""
    centre = np.median(sample_points(anatomy.myocardium), axis=0)
    whole = corners(anatomy.bounds)
    if anatomy.has_torso:
        whole = sample_points(anatomy.levelsets["body"])
    if is_slice(anatomy):
        return [axial(centre, whole, SKIN_MARGIN_MM)]
    if not is_heart(anatomy):
        return cartesian_views(anatomy, anatomy.bounds.mean(0) if anatomy.is_box else centre, whole)
    heart = heart_views(anatomy)
    if anatomy.has_atria:
        heart["four-chamber"] = _with_atria(heart["four-chamber"], anatomy)
    wider = [heart[name].shaped(1, 1.15 * heart[name].size[0]) for name in HEART_CUTS]
    return [axial(centre, whole, SKIN_MARGIN_MM), coronal(centre, whole, SKIN_MARGIN_MM), *wider]


def _with_atria(view: View, anatomy: Anatomy) -> View:
    """Turn a four-chamber view about the long axis into the right atrium, and show both atria."""
    offset = np.array(anatomy.apex_mm) - sample_points(anatomy.levelsets["ra_blood"]).mean(axis=0)
    lateral = unit(offset - (offset @ view.up) * view.up)
    walls = np.vstack([sample_points(anatomy.levelsets[n]) for n in ("myocardium", "atrial_wall")])
    whole = View.of(view.title, np.array(anatomy.apex_mm), lateral, view.up, walls, 0)
    return replace(whole.shaped(height_mm=whole.size.max()), sides=view.sides, pixels=view.pixels)


def organ_legend(anatomy: Anatomy) -> list[Line2D | Patch]:
    """Make a legend handle for each outlined organ, and for the grey of a completed torso."""
    known = dict(ORGAN_STYLES)
    if not anatomy.has_atria:
        known["vessels"] = ("Atria and vessels", *known["vessels"][1:])
    styles = [known[name] for name in reversed(ORGANS) if name in anatomy.levelsets]
    styles += [SCAR_STYLE] * ("scar" in anatomy.levelsets)
    lines = [Line2D([], [], color=hue, linewidth=3, label=name) for name, hue, _ in styles if hue]
    if anatomy.scan is None or not anatomy.torso_completed:
        return [*lines]
    return [*lines, Patch(color=str(_grey(ORGAN_STYLES["body"][2])), label="Completed torso")]


def draw_scan(axes: Axes, view: View, anatomy: Anatomy, brightness: float = 1.0) -> None:
    """Draw the scan in grey on a view."""
    grey = brightness * scan_greys(view, anatomy)
    image = axes.imshow(grey, "gray", vmin=0, vmax=1, extent=view.extent, origin="lower")
    image.set(interpolation="bilinear", interpolation_stage="data")


def scan_greys(view: View, anatomy: Anatomy) -> Array:
    """Return a view's grey levels from 0 to 1: the scan, and beyond it the organs in flat greys.

    The air around the body is left black, since a patient's name may be burned into it.
    """
    points, scan = view.points(), anatomy.scan
    scanned = np.zeros(len(points), bool)
    hu = np.full(len(points), -1000.0)
    if scan is not None:
        scanned = LevelSet.box(scan.grid.bounds[0], scan.grid.bounds[1], anatomy.dim)(points) <= 0
        shown, body = np.flatnonzero(scanned), anatomy.levelsets.get("body")
        shown = shown[body(points[shown]) <= RIM_MM] if body else shown
        hu[shown] = scan(points[shown])
    unseen = np.flatnonzero(~scanned)
    for name in (name for name in ORGANS if name in anatomy.levelsets):
        hu[unseen[anatomy.levelsets[name](points[unseen]) <= 0]] = ORGAN_STYLES[name][2]
    return _grey(view.image(hu))


def _grey(hu: Array | float) -> Array:
    return np.clip((np.asarray(hu) - WINDOW_HU[0]) / np.ptp(WINDOW_HU), 0, 1)


def draw_organs(axes: Axes, view: View, anatomy: Anatomy) -> None:
    """Draw the scan with each organ's outline, and tint the heart."""
    draw_scan(axes, view, anatomy)
    view = replace(view, pixels=min(view.pixels, OUTLINE_PIXELS))
    points = view.points()
    covered: Array | float = np.inf
    for name in (name for name in reversed(ORGANS) if name in anatomy.levelsets):
        colour = ORGAN_STYLES[name][1]
        if not colour:
            continue
        level = view.image(anatomy.levelsets[name](points))
        # The skin encloses the organs. Any other outline stops at an organ that overrides it.
        shown = level if name == "body" else np.maximum(level, -covered)
        covered = np.minimum(covered, level)
        if shown.min() >= 0:
            continue
        if name in FILLED_ORGANS:
            add_path(axes, interior_path(view, shown), color=colour, alpha=0.2, linewidth=0)
        if shown.max() > 0:
            width, order = (1.1, 3) if name == "myocardium" else (0.7, 2)
            line = {"color": colour, "linewidth": width, "joinstyle": "round", "zorder": order}
            add_path(axes, boundary_path(view, shown), fill=False, **line)
    if "scar" in anatomy.levelsets:
        scar = np.maximum(anatomy.levelsets["scar"](points), anatomy.myocardium(points))
        if scar.min() < 0:
            add_path(axes, interior_path(view, view.image(scar)), color=SCAR_STYLE[1], linewidth=0)
    decorate_axes(axes, view)


def draw_electrodes(axes: Axes, view: View, electrodes: Electrodes) -> None:
    """Draw the electrodes projected onto a view, with their names unless there are too many."""
    at = view.flat(electrodes.points_mm)
    axes.scatter(
        at[:, 0], at[:, 1], s=14, c="white", edgecolors=TEXT_COLOUR, linewidths=0.6, zorder=5
    )
    if len(at) > MAX_LABELS:
        return
    for number, name in enumerate(electrodes.names):
        # Neighbours take turns above and below, since V5 and V6 nearly meet in a front view.
        offset = (0, -10 if number % 2 else 4)
        label = axes.annotate(name, at[number], offset, textcoords="offset points", ha="center")
        label.set(color="white", fontsize=7, path_effects=DARK_HALO, parse_math=False, zorder=5)


def _draw_cable(axes: Axes, view: View, anatomy: Anatomy) -> None:
    grid = Grid.covering(anatomy.bounds, view.size[0] / 2000, dim=1)
    for name in (name for name in ORGANS if name in anatomy.levelsets):
        inside = anatomy.levelsets[name].on(grid).ravel() <= 0
        axes.fill_between(
            grid.axes[0], 0, 1, inside.tolist(), color=ORGAN_STYLES[name][1] or "grey"
        )
    axes.set(xlabel="x (mm)", yticks=[], xlim=view.extent[:2], ylim=(0, 1))

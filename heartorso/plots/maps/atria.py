"""The isochrones of the atria, on their outer surface."""

from dataclasses import replace

from matplotlib.figure import Figure

from heartorso.geometry import Anatomy
from heartorso.geometry.points import BACK, LEFT, UP
from heartorso.plots.maps.isochrones import SURFACE_PIXELS
from heartorso.plots.maps.timemap import IsochroneMap
from heartorso.plots.style.page import AxesLike, axes_list, figure_of, lay_out
from heartorso.plots.views import View

DIRECTIONS = {
    "From the right": (-BACK, UP, ("Back", "Front", "Head", "Feet")),
    "From the front": (LEFT, UP, ("Right", "Left", "Head", "Feet")),
    "From above": (LEFT, BACK, ("Right", "Left", "Back", "Front")),
    "From behind": (-LEFT, UP, ("Left", "Right", "Head", "Feet")),
}

MARGIN_MM = 8.0


def atria_alone(anatomy: Anatomy) -> Anatomy:
    """Return an anatomy whose myocardium is the atrial wall, for drawing and contouring a map."""
    wall = {"myocardium": anatomy.levelsets["atrial_wall"]}
    return Anatomy(wall, estimated=anatomy.estimated, registration=anatomy.registration)


def plot_atrial_isochrones(times: IsochroneMap, anatomy: Anatomy, axes: AxesLike = None) -> Figure:
    """Plot a map on the atria from four sides. Given axes take one view each."""
    wall, points = atria_alone(anatomy), times.mesh.points
    views = [
        replace(View.of(title, points[0], right, up, points, MARGIN_MM), sides=sides)
        for title, (right, up, sides) in DIRECTIONS.items()
    ]
    side_mm = max(view.size.max() for view in views)
    if axes is None:
        page, axes = lay_out([1.0] * len(views), len(views), False, wall.estimated)
        times.add_colorbar(cax=page.colorbar_axes())
    else:
        times.add_colorbar(ax=axes_list(axes))
    for panel, view in zip(axes_list(axes), views, strict=False):
        square = replace(view.shaped(height_mm=side_mm), pixels=SURFACE_PIXELS)
        times.draw_surface(panel, square, wall)
    return figure_of(axes)

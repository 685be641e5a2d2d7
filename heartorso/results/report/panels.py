"""A figure taken apart into its panels, their labels and its key.

The page sets the panels side by side or one below the other, as the screen allows. Their labels
are text, which keeps its size when a panel shrinks.
"""

from collections.abc import Iterator, Mapping
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from PIL import Image

from heartorso.results.report.pictures import data_url

ANCHORS = {"left": 0, "top": 0, "center": 50, "right": 100, "bottom": 100, "baseline": 80}
"""Where in a text, in percent of its width or height, lies the point that its alignment names."""


class Label(NamedTuple):
    """A text on a panel."""

    text: str
    colour: str
    at: tuple[float, float]
    """Its place, in percent of the panel from the left and from the top."""
    anchor: tuple[float, float]
    """The point of the text that stands there, in percent of the text."""
    offset_px: float
    """How far below that place it is set, so as not to cover a marker."""
    turn_deg: float


class Panel(NamedTuple):
    """One view of a figure, as an image without any text."""

    title: str
    url: str
    aspect: float
    labels: list[Label]


class KeyEntry(NamedTuple):
    """One entry of a figure's legend. `shape` is "line", "dot", "diamond", "patch" or "hatched"."""

    name: str
    colour: str
    shape: str


class PanelledFigure(NamedTuple):
    """The rows of a figure's panels, and its key."""

    rows: list[list[Panel]]
    key: list[KeyEntry]


def split_figures(figures: Mapping[str, Figure], dim: int) -> dict[str, PanelledFigure]:
    """Take apart those of a result's figures that suit it, by their names in the report.

    The figures lose their texts. One whose views have ticks stays whole.
    """
    names = ("segmentation", "electrodes") if dim == 3 else ("segmentation", "isochrones")
    chosen = {name: figures[f"{name}.png"] for name in names if f"{name}.png" in figures}
    return {name: _split(figure) for name, figure in chosen.items() if _views(figure)}


def _views(figure: Figure) -> list[Axes]:
    return [axes for axes in figure.axes if not axes.axison]


def _split(figure: Figure) -> PanelledFigure:
    views = _views(figure)
    for axes in views:
        axes.apply_aspect()
    labels = [list(_lift_labels(axes)) for axes in views]
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    rows: dict[int, list[Panel]] = {}
    for axes, texts in zip(views, labels, strict=True):
        (left, bottom), (right, top) = np.rint(axes.bbox.padded(-1).get_points()).astype(int)
        image, jpeg = Image.fromarray(pixels[::-1][bottom:top, left:right][::-1, :, :3]), BytesIO()
        image.save(jpeg, "jpeg", quality=92, subsampling=0)
        url, aspect = data_url(jpeg.getvalue(), "jpeg"), image.width / image.height
        row = round(float(axes.get_position(original=True).y0) * 100)
        rows.setdefault(row, []).append(Panel(axes.get_title(), url, aspect, texts))
    return PanelledFigure(list(rows.values()), list(_key(figure)))


def _lift_labels(axes: Axes) -> Iterator[Label]:
    """Remove the texts from a view, and yield all but the transparent copies that are halos."""
    for text in list(axes.texts):
        if isinstance(text, Annotation):
            # An annotation's position is its offset in points from the marker, to its baseline.
            point, anchor = axes.transData.transform(text.xy), (50, 50)
            offset_px = -11 * np.sign(text.get_position()[1])
        else:
            point, offset_px = text.get_transform().transform(text.get_position()), 0
            anchor = ANCHORS[text.get_horizontalalignment()], ANCHORS[text.get_verticalalignment()]
        x, y = 100 * axes.transAxes.inverted().transform(point)
        text.remove()
        if to_rgba(text.get_color())[3] and 0 <= x <= 100 and 0 <= y <= 100:
            at, colour = (round(x, 2), round(100 - y, 2)), to_hex(text.get_color())
            yield Label(text.get_text(), colour, at, anchor, offset_px, -text.get_rotation())


def _key(figure: Figure) -> Iterator[KeyEntry]:
    for legend in filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)]):
        handles: list[Any] = legend.legend_handles
        for text, handle in zip(legend.get_texts(), handles, strict=True):
            if isinstance(handle, Line2D):
                shape = {"o": "dot", "D": "diamond"}.get(str(handle.get_marker()), "line")
                yield KeyEntry(text.get_text(), to_hex(handle.get_color()), shape)
            else:
                shape = "hatched" if handle.get_hatch() else "patch"
                yield KeyEntry(text.get_text(), to_hex(handle.get_facecolor()), shape)

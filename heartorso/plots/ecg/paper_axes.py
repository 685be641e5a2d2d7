"""Axes that look like ECG paper, on which one data unit is one millimetre."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from numpy.typing import ArrayLike

from heartorso.plots.ecg.sheet import SQUARE_MM
from heartorso.plots.style.page import figure_of, size_inches
from heartorso.plots.style.theme import TEXT_COLOUR
from heartorso.runtime.arrays import Array

PAPER_COLOUR, MINOR_COLOUR, MAJOR_COLOUR = "#fffaf8", "#f8dcd8", "#eeaaa4"
FONT_MM = 2.6


@dataclass(frozen=True)
class PaperAxes:
    """Axes of ECG paper, whose lines and text scale with the paper at whatever size it is drawn."""

    axes: Axes
    points_per_mm: float

    @classmethod
    def on(cls, axes: Axes, size_mm: Array) -> "PaperAxes":
        """Set up Matplotlib axes as blank paper of a given width and height."""
        axes.set(xlim=(0, size_mm[0]), ylim=(0, size_mm[1]), aspect="equal", xticks=[], yticks=[])
        axes.set_facecolor(PAPER_COLOUR)
        axes.spines[:].set_visible(False)
        subfigure: Any = axes.figure
        room = size_inches(axes) * subfigure.bbox.size / figure_of(axes).bbox.size
        return cls(axes, 72 * np.min(room / size_mm))

    def draw_grid(self, width: float, height: float) -> None:
        """Draw the 1 mm and 5 mm grid lines."""
        for step, colour, line in ((1, MINOR_COLOUR, 0.08), (SQUARE_MM, MAJOR_COLOUR, 0.14)):
            points = line * self.points_per_mm
            self.axes.vlines(np.arange(0, width + 1, step), 0, height, colour, linewidth=points)
            self.axes.hlines(np.arange(0, height + 1, step), 0, width, colour, linewidth=points)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str = TEXT_COLOUR) -> None:
        """Draw a trace through points given in millimetres."""
        self.axes.plot(x, y, color=colour, linewidth=0.24 * self.points_per_mm)

    def write(
        self,
        x: float,
        y: float,
        text: str,
        max_mm: float,
        colour: str = TEXT_COLOUR,
        bold: bool = False,
    ) -> None:
        """Write one line of text, shortened to `max_mm` if it is longer."""
        font = _font(bold)
        text = shortened(" ".join(text.splitlines()), max_mm, bold)
        font.set_size(FONT_MM * self.points_per_mm)
        self.axes.text(x, y, text, color=colour, font=font, parse_math=False, clip_on=True)


def width_mm(text: str, bold: bool = False) -> float:
    """Return the width of a line of text on the paper."""
    return text_to_path.get_text_width_height_descent(text, _font(bold), ismath=False)[0]


def shortened(text: str, max_mm: float, bold: bool = False) -> str:
    """Cut the middle out of a text that is too wide, since names often differ at the end."""
    if (width := width_mm(text, bold)) <= max_mm:
        return text
    half = max(int(len(text) * max_mm / width) // 2 - 1, 1)
    return f"{text[:half]}…{text[-half:]}"


def _font(bold: bool) -> FontProperties:
    return FontProperties(size=FONT_MM, weight="bold" if bold else "normal")

"""The figure that every picture is drawn on, and its way into a file."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

NOTEBOOK_DPI = 140
PNG_LEVEL = 3
"""Of zlib. Its default, 6, takes much longer for a slightly smaller file."""
EDITABLE_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}
"""Matplotlib's settings that keep text as text, in fonts that journals accept."""


class Picture(Figure):
    """A figure that a notebook shows, even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := BytesIO(), format="png", dpi=min(self.dpi, NOTEBOOK_DPI))
        return png.getvalue()


def write_png(figure: Figure, path: Path) -> None:
    """Faster than `savefig`, which also compresses an alpha channel."""
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    pixels.save(path, compress_level=PNG_LEVEL, dpi=(figure.dpi, figure.dpi))

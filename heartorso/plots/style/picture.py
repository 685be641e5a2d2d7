"""The figure class of every plot, and a fast PNG writer."""

import struct
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from heartorso.runtime.deflate import compress

NOTEBOOK_DPI = 140
EDITABLE_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}
"""The rcParams that keep text as text in SVG and PDF, in fonts that journals accept."""


class NotebookFigure(Figure):
    """A figure that a notebook can display even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := BytesIO(), format="png", dpi=min(self.dpi, NOTEBOOK_DPI))
        return png.getvalue()


def write_png(figure: Figure, path: Path) -> None:
    """Write a figure as a PNG file."""
    path.write_bytes(as_png(figure))


def as_png(figure: Figure) -> bytes:
    """Draw a figure at its own resolution, and encode it as an RGB PNG file.

    The encoder is hand-written for speed. It applies one filter to all rows, whereas Pillow, which
    `savefig` calls, tries five on each row even at its lowest compression level.
    """
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    # Each row starts with the number of its filter, here 2: the change from the row above.
    rows = np.full((height, 1 + 3 * width), 2, np.uint8)
    for colour in range(3):
        rows[:, 1 + colour :: 3] = pixels[..., colour]
    rows[1:, 1:] = rows[1:, 1:] - rows[:-1, 1:]
    per_metre = round(figure.dpi / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + compress(rows.data),
        b"IEND",
    )
    framed = ((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)

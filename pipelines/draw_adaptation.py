"""Animate the mesh of a 2D adaptive run, over its membrane potential.

python pipelines/draw_adaptation.py pipelines/cases/adaptive_slice.toml images/adaptation.gif
"""

import sys

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import heartorso

MARGIN_MM = 5.0
FRONT_MV = -25.0
PIXELS = 660
COLOURS = 32
FRAME_MS = 200
AFTER_MS = 6.0
"""The animation ends this long after the last activation."""


def frame(result: heartorso.Result, shown: int) -> Image.Image:
    """One frame of the fields, under the mesh of its time."""
    meshes, fields = result.extras["meshes"], result.fields
    time_ms, data = fields.time_ms[shown], meshes.cell_data
    now = (data["from_ms"][0] <= time_ms) & (time_ms < data["until_ms"][0])
    triangles, heart = meshes.cells[0].data[now], data["in_heart"][0][now] == 1
    used, triangles = np.unique(triangles, return_inverse=True)
    points, triangles = meshes.points[used], triangles.reshape(-1, 3)
    potential_mv = fields.mesh.interpolation(points) @ fields[shown]

    low, high = fields.mesh.points.min(axis=0), fields.mesh.points.max(axis=0)
    width, height = (high - low)[:2] + 2 * MARGIN_MM
    figure = Figure((PIXELS / 100, PIXELS / 100 * height / width), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1))
    x, y = points[:, :2].T
    levels = [-200, FRONT_MV, 200]
    axes.tricontourf(x, y, triangles[heart], potential_mv, levels, colors=["#dbe8f6", "#f9c9bb"])
    axes.triplot(x, y, triangles, color="#505868", linewidth=0.26)
    if potential_mv.min() < FRONT_MV < potential_mv.max():
        line = {"colors": "red", "linestyles": "solid", "zorder": 3}
        axes.tricontour(x, y, triangles[heart], potential_mv, [FRONT_MV], **line)
    label = f"{time_ms:.0f} ms, {len(points):,} nodes"
    axes.text(0.02, 0.02, label, transform=axes.transAxes, backgroundcolor="white")
    axes.set_xlim(low[0] - MARGIN_MM, high[0] + MARGIN_MM)
    axes.set_ylim(high[1] + MARGIN_MM, low[1] - MARGIN_MM)
    axes.set_axis_off()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def main(source: str, destination: str) -> None:
    """The source is a case, or a saved result that has the meshes and the fields."""
    result = heartorso.run(source) if source.endswith(".toml") else heartorso.load(source)
    last_ms = np.nanmax(result.isochrones.activation_ms)
    frames = [frame(result, k) for k in np.flatnonzero(result.fields.time_ms < last_ms + AFTER_MS)]
    palette = frames[len(frames) // 2].quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in frames)
    first.save(destination, save_all=True, append_images=rest, duration=FRAME_MS, loop=0)


if __name__ == "__main__":
    main(*sys.argv[1:])

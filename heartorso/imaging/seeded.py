"""Any picture, segmented by iterative Chan-Vese from points in its organs (Rioux 2011, 1.3.2)."""

import numpy as np
from scipy import ndimage

from heartorso.arrays import Array, Mask
from heartorso.case import Seeds
from heartorso.errors import InputError
from heartorso.geometry import ORGANS, Field, Label, triple
from heartorso.imaging import morphology
from heartorso.imaging.chan_vese import Phases, blurred, chan_vese

MOST_SPLITS = 6
BLUR_PIXELS, SMOOTHING_PIXELS, EDGE_PIXELS = 1.0, 1.5, 2
DISTINCT = 4.0
"""Two phases are two tissues if their greys are this many spreads apart. Splitting noise gives 2.7,
and splitting an even slope 3.5."""

Pixel = tuple[int, ...]


def labels_from_seeds(image: Field, seeds: Seeds) -> Array:
    """Each organ is the connected phase around each of its seeds. The body holds all the rest."""
    pixels = {name: [_pixel(image, name, point) for point in points] for name, points in seeds}
    labels = np.zeros(image.grid.shape, np.uint8)
    for name, label in (ORGANS | {"myocardium": Label.LV_WALL}).items():
        rivals = {pixel: other for other in pixels if other != name for pixel in pixels[other]}
        for pixel in pixels[name]:
            labels[_phase_around(image, name, pixel, rivals)] = label
    # The blur leaves a seam between two organs whose greys have a third one's between them.
    organs = labels > Label.TORSO
    gap = EDGE_PIXELS * image.grid.spacing_mm[0]
    seams = morphology.closed(image.grid, organs, gap) & ~organs
    nearest = ndimage.distance_transform_edt(~organs, None, False, True)
    labels[seams] = labels[tuple(nearest)][seams]
    if seeds.body:
        labels[
            morphology.filled(morphology.closed(image.grid, labels > 0, gap)) & (labels == 0)
        ] = 1
    return labels


def _pixel(image: Field, name: str, point: tuple[float, ...]) -> Pixel:
    grid = image.grid
    index = np.rint(grid.index(triple(point[: grid.dim], grid.origin_mm[2]))).astype(int)
    if len(point) < grid.dim or np.any((index < 0) | (index >= grid.shape)):
        low, high = (np.round(corner[: grid.dim], 1).tolist() for corner in grid.bounds)
        raise InputError(
            f"geometry.seeds_mm.{name}: {list(point)} is not in the image, which reaches from "
            f"{low} to {high} mm. In a picture, multiply the column and the row by pixel_mm."
        )
    return tuple(index.tolist())


def _phase_around(image: Field, name: str, seed: Pixel, rivals: dict[Pixel, str]) -> Mask:
    """Split until the seed's phase is one tissue, and holds no seed of another organ."""
    step = image.grid.spacing_mm[0]
    region = np.ones(image.grid.shape, bool)
    for _ in range(MOST_SPLITS):
        phases = chan_vese(image, region, BLUR_PIXELS * step, SMOOTHING_PIXELS * step)
        if not _are_distinct(image, phases) and not any(region[pixel] for pixel in rivals):
            break
        pieces, _ = ndimage.label(phases.bright if phases.bright[seed] else phases.dark)
        region = pieces == pieces[seed]
    if name != "body" and region.all():
        raise InputError(
            f"geometry.seeds_mm.{name}: nothing in the image stands out around that point. Add a "
            "seed in the tissue beside it, or give a label picture."
        )
    if same := [other for pixel, other in rivals.items() if region[pixel]]:
        raise InputError(
            f"geometry.seeds_mm: no edge parts {name} from {same[0]}. Check both points, or give "
            "a label picture."
        )
    return region


def _are_distinct(image: Field, phases: Phases) -> bool:
    """Judged away from the edges, whose blur would pass for a tissue of its own."""
    grid, step = image.grid, image.grid.spacing_mm[0]
    grey = blurred(grid, image.values, BLUR_PIXELS * step)
    inner = morphology.eroded(grid, phases.region, EDGE_PIXELS * step)
    dark, bright = grey[phases.dark & inner], grey[phases.bright & inner]
    if not all(
        morphology.eroded(grid, m, EDGE_PIXELS * step).any() for m in (phases.dark, phases.bright)
    ):
        return False
    spread = np.sqrt((dark.var() * dark.size + bright.var() * bright.size) / inner.sum())
    return bool(bright.mean() - dark.mean() > DISTINCT * spread) or bool(
        phases.region.all() and phases.contrast > DISTINCT * spread / 1.4
    )

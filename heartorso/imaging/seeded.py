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
DISTINCT = 3.0
"""An edge is a step of this many times what the greys vary by over the same distance elsewhere."""

Pixel = tuple[int, ...]


def labels_from_seeds(image: Field, seeds: Seeds) -> Array:
    """Each organ is the connected phase around each of its seeds. The body holds all the rest."""
    pixels = {name: [_pixel(image, name, point) for point in points] for name, points in seeds}
    image = Field(
        image.grid, blurred(image.grid, image.values, BLUR_PIXELS * image.grid.spacing_mm[0])
    )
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
        phases = chan_vese(image, region, smoothing_mm=SMOOTHING_PIXELS * step)
        if not _meet_at_an_edge(image, phases) and not any(region[pixel] for pixel in rivals):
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
    return _centred(image, region)


def _meet_at_an_edge(grey: Field, phases: Phases) -> bool:
    """Chan-Vese splits noise, shading and the blur of a border too; those are no second tissue."""
    grid, edge = grey.grid, EDGE_PIXELS * grey.grid.spacing_mm[0]
    dark, bright = (morphology.eroded(grid, part, edge) for part in (phases.dark, phases.bright))
    shores = [
        grey.values[own & morphology.dilated(grid, other, 3 * edge)]
        for own, other in ((dark, bright), (bright, dark))
    ]
    if not all(shore.size for shore in shores):
        return False
    lag, inner = 3 * EDGE_PIXELS, dark | bright
    pairs = [(np.moveaxis(grey.values, a, 0), np.moveaxis(inner, a, 0)) for a in range(grid.dim)]
    changes = np.concatenate([(g[lag:] - g[:-lag])[m[lag:] & m[:-lag]] for g, m in pairs])
    usual = np.median(np.abs(changes)) if changes.size else 0.0
    return bool(shores[1].mean() - shores[0].mean() > DISTINCT * usual)


def _centred(grey: Field, region: Mask) -> Mask:
    """The region with its border halfway between its own grey and that of each neighbour."""
    grid, edge = grey.grid, EDGE_PIXELS * grey.grid.spacing_mm[0]
    core, beyond = (morphology.eroded(grid, part, edge) for part in (region, ~region))
    if not core.any() or not beyond.any():
        return region
    own, other = (
        np.abs(grey.values - grey.values[tuple(ndimage.distance_transform_edt(~m, None, 0, 1))])
        for m in (core, beyond)
    )
    # A part that is too thin to have a core has no grey of its own to compare with.
    border = morphology.dilated(grid, core, 2 * edge) & ~core & ~beyond
    return np.where(border, own < other, region)

"""Segmentation of any image by iterative Chan-Vese from seed points (Rioux 2011, 1.3.2)."""

from collections.abc import Collection

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from heartorso.case.tables.geometry import Seeds
from heartorso.errors import InputError
from heartorso.geometry import ORGANS, Field, Label, extrapolate_nearest, triple
from heartorso.geometry.voxels import morphology
from heartorso.geometry.voxels.gaussian import blurred
from heartorso.imaging.segmentation.chan_vese import PhaseSplit, chan_vese
from heartorso.runtime.arrays import Array, Mask

MAX_SPLITS = 6
BLUR_PIXELS, SMOOTHING_PIXELS, EDGE_PIXELS = 1.0, 1.5, 2
MIN_EDGE_RATIO = 3.0
"""An edge's step over the median change of intensity across the same distance elsewhere."""

MIN_EDGE_FRACTION = 0.18
"""An edge's step over the intensity range. A fainter one is texture, unless it separates seeds."""
POOLS = ("lv_blood", "rv_blood", "vessels")

Pixel = tuple[int, ...]


def labels_from_seeds(image: Field, seeds: Seeds) -> Array:
    """Return a `Label` for each pixel of an image, from seed points in its organs.

    Each organ is the connected phase around each of its seeds. If the body has a seed, it takes all
    the rest but the background.
    """
    pixels = {name: [_pixel(image, name, point) for point in points] for name, points in seeds}
    grid, step = image.grid, image.grid.spacing_mm[0]
    image = Field(grid, blurred(grid, image.values, BLUR_PIXELS * step))
    labels = np.zeros(grid.shape, np.uint8)
    for name, label in (ORGANS | {"myocardium": Label.LV_WALL}).items():
        group = POOLS if name in POOLS else (name,)
        competitors = {p: other for other in pixels if other not in group for p in pixels[other]}
        for pixel in pixels.get(name, ()) if name != "body" else ():
            labels[_organ_around(image, name, pixel, competitors)] = label
    _separate_pools(labels, pixels)
    # The blur leaves a seam between two organs if a third one's intensity is between theirs.
    organs = labels > Label.TORSO
    seams = morphology.closed(grid, organs, EDGE_PIXELS * step) & ~organs
    labels[seams] = extrapolate_nearest(labels, organs)[seams]
    if seeds.body:
        labels[_body(image, pixels["body"], labels > 0) & (labels == 0)] = Label.TORSO
    return labels


def _pixel(image: Field, name: str, point: tuple[float, ...]) -> Pixel:
    """Return the pixel that holds a seed, or raise `InputError` if it is outside the image."""
    grid = image.grid
    index = np.rint(grid.index(triple(point[: grid.dim], grid.origin_mm[2]))).astype(int)
    if len(point) < grid.dim or np.any((index < 0) | (index >= grid.shape)):
        low, high = (np.round(corner[: grid.dim], 1).tolist() for corner in grid.bounds)
        raise InputError(
            f"geometry.seeds_mm.{name}: {list(point)} is not in the image, which reaches from "
            f"{low} to {high} mm. In a picture, multiply the column and the row by pixel_mm."
        )
    return tuple(index.tolist())


def _separate_pools(labels: Array, pixels: dict[str, list[Pixel]]) -> None:
    """Separate connected chambers of one intensity where the blood is narrowest, in place."""
    blood, marks = np.isin(labels, [ORGANS[name] for name in POOLS]), np.zeros_like(labels)
    for name in POOLS:
        for pixel in pixels[name]:
            marks[pixel] = ORGANS[name]
    if blood.any():
        parted = watershed(-ndimage.distance_transform_edt(blood), marks * blood, mask=blood)
        labels[parted > 0] = parted[parted > 0]


def _body(image: Field, seeds: list[Pixel], organs: Mask) -> Mask:
    """Segment the body, whose intensity varies, as all but the phase of the first corner."""
    background = _phase_around(image, (0, 0, 0), seeds)
    if any(background[seed] for seed in seeds):
        return np.ones_like(organs)
    pieces, _ = ndimage.label(~_with_refined_border(image, background) | organs)
    return morphology.filled(np.isin(pieces, [pieces[seed] for seed in seeds]))


def _phase_around(image: Field, seed: Pixel, competitors: Collection[Pixel]) -> Mask:
    """Split the image until the seed's phase is one tissue, and holds no competing seed."""
    step = image.grid.spacing_mm[0]
    region = np.ones(image.grid.shape, bool)
    for _ in range(MAX_SPLITS):
        phases = chan_vese(image, region, smoothing_mm=SMOOTHING_PIXELS * step)
        if not _meet_at_an_edge(image, phases) and not any(region[pixel] for pixel in competitors):
            break
        pieces, _ = ndimage.label(phases.bright if phases.bright[seed] else phases.dark)
        region = pieces == pieces[seed]
    return region


def _organ_around(image: Field, name: str, seed: Pixel, competitors: dict[Pixel, str]) -> Mask:
    """Segment the organ around a seed, or raise `InputError` if no edge bounds it."""
    region = _phase_around(image, seed, competitors)
    if region.all():
        raise InputError(
            f"geometry.seeds_mm.{name}: nothing in the image stands out around that point. Add a "
            "seed in the tissue beside it, or give a label picture."
        )
    if same := [other for pixel, other in competitors.items() if region[pixel]]:
        raise InputError(
            f"geometry.seeds_mm: no edge parts {name} from {same[0]}. Check both points, or give "
            "a label picture."
        )
    return _with_refined_border(image, region)


def _meet_at_an_edge(grey: Field, phases: PhaseSplit) -> bool:
    """Tell whether two phases are distinct tissues, and not noise, shading or a blurred border."""
    grid, edge = grey.grid, EDGE_PIXELS * grey.grid.spacing_mm[0]
    dark, bright = (morphology.eroded(grid, part, edge) for part in (phases.dark, phases.bright))
    rims = [
        grey.values[this & morphology.dilated(grid, other, 3 * edge)]
        for this, other in ((dark, bright), (bright, dark))
    ]
    if not all(rim.size for rim in rims):
        return False
    lag, inner = 3 * EDGE_PIXELS, dark | bright
    pairs = [(np.moveaxis(grey.values, a, 0), np.moveaxis(inner, a, 0)) for a in range(grid.dim)]
    changes = np.concatenate([(g[lag:] - g[:-lag])[m[lag:] & m[:-lag]] for g, m in pairs])
    faintest = MIN_EDGE_FRACTION * np.ptp(np.percentile(grey.values, [0.1, 99.9]))
    usual = np.median(np.abs(changes)) if changes.size else 0.0
    return bool(rims[1].mean() - rims[0].mean() > max(MIN_EDGE_RATIO * usual, faintest))


def _with_refined_border(grey: Field, region: Mask) -> Mask:
    """Move a region's border to halfway between its intensity and that of each neighbour."""
    grid, edge = grey.grid, EDGE_PIXELS * grey.grid.spacing_mm[0]
    core, beyond = (morphology.eroded(grid, part, edge) for part in (region, ~region))
    if not core.any() or not beyond.any():
        return region
    inner, outer = (extrapolate_nearest(grey.values, mask) for mask in (core, beyond))
    # A part that is too thin to have a core has no intensity to compare with.
    border = morphology.dilated(grid, core, 2 * edge) & ~core & ~beyond
    return np.where(border, np.abs(grey.values - inner) < np.abs(grey.values - outer), region)

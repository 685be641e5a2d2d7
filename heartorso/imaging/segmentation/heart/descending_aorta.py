"""The descending aorta in a scan without contrast, where it would pass for the left atrium's back.

It is found as a round section that continues from slice to slice, by a circular Hough transform.
"""

import numpy as np
from scipy import fft, ndimage

from heartorso.geometry import Field, Grid, LevelSet
from heartorso.geometry.voxels.gaussian import blurred
from heartorso.imaging.segmentation.heart.surroundings import BLOOD_HU, PURE_FAT_HU, Surroundings
from heartorso.runtime.arrays import Array

MAX_ENHANCEMENT_HU = 50.0
"""Brighter blood shows the walls between the aorta and the atrium, which then part the two."""
SEARCH_MM = np.array([[-45.0, 0.0, -30.0], [55.0, 100.0, 50.0]])
"""The box that is searched, from the mitral centre."""
SPACING_MM = 2.0
RADII_MM = np.arange(9.0, 19.0, 1.5)
RING_MM = 2.5
"""The distance from a section's outline at which the surrounding fat or lung is read."""
BONE_HU = (80.0, 140.0)
"""The range over which tissue stops counting as blood. A vertebra is round too."""
SPINE_MM, SPINE_SHARE = 14.0, 0.03
"""Bone takes this share of all that is this near the aorta, and less near the heart's own edge."""
ALONG_MM = 4.0
"""The length over which sections are averaged."""
WANDER = (0.35, 0.45, 0.45)
"""The standard deviations, in steps, of the change of radius, x and y from slice to slice."""
SHARPNESS = 12.0
"""The log of the odds of a perfect section against one that scores 0."""
GAP_PENALTY = 2.0
"""How much the share of a section that is not blood counts against the share of fat around it."""
MIN_SCORE = 0.2
"""The least typical score of an aorta. Six real ones have 0.35 to 0.58."""


def find_descending_aorta(surroundings: Surroundings, mitral_mm: Array) -> LevelSet | None:
    """Return the aorta behind the heart, or None if it has contrast or does not show."""
    if surroundings.enhancement_hu > MAX_ENHANCEMENT_HU:
        return None
    grid = Grid.through(surroundings.lungs_centre_mm, mitral_mm + SEARCH_MM, SPACING_MM)
    scores = _round_sections(grid, surroundings.masks.image.on(grid))
    odds = np.exp(SHARPNESS * scores)
    weights = _expected(odds) * odds * _expected(odds[..., ::-1])[..., ::-1]
    weights /= weights.sum(axis=(0, 1, 2))
    if np.median((weights * scores).sum(axis=(0, 1, 2))) < MIN_SCORE:
        return None
    sections = np.meshgrid(RADII_MM, *grid.axes[:2], indexing="ij")
    radii, xs, ys = np.tensordot(sections, weights, 3)
    across, back, _ = np.ix_(*grid.axes)
    return LevelSet.sampled(Field(grid, np.hypot(across - xs, back - ys) - radii))


def _expected(odds: Array) -> Array:
    """Return the chance of each section given all the slices below it, by the forward algorithm."""
    chances = np.ones_like(odds)
    for level in range(1, odds.shape[-1]):
        below = chances[..., level - 1] * odds[..., level - 1]
        chances[..., level] = ndimage.gaussian_filter(below / below.sum(), WANDER, mode="constant")
    return chances


def _round_sections(grid: Grid, hu: Array) -> Array:
    """Score a disc of each radius at each node: 1 if it is all blood, in fat, beside the spine."""
    hu = blurred(grid, hu.clip(PURE_FAT_HU, 2 * BONE_HU[1]), 1.0)
    blood = np.interp(hu, (PURE_FAT_HU, BLOOD_HU / 2, *BONE_HU), (0, 1, 1, 0))
    fat = np.interp(hu, (PURE_FAT_HU, BLOOD_HU / 2), (1, 0))
    bone = np.interp(hu, BONE_HU, (0, 1))
    half = round((RADII_MM[-1] + SPINE_MM) / SPACING_MM)
    distance = SPACING_MM * np.hypot(*np.mgrid[-half : half + 1, -half : half + 1])
    along = ndimage.gaussian_filter1d([blood, fat, bone], ALONG_MM / SPACING_MM, axis=3)
    padded = np.pad(along, [(0, 0), (half, half), (half, half), (0, 0)], "edge")
    # Unlike `scipy.signal.fftconvolve`, this transforms each image once for all the radii, and
    # saves a run the third of a second that importing that package takes.
    size = [fft.next_fast_len(n, real=True) for n in padded.shape[1:3]]
    blood, fat, bone = fft.rfft2(padded, size, axes=(1, 2))

    def mean(spectrum: Array, weights: Array) -> Array:
        product = spectrum * fft.rfft2(weights / weights.sum(), size)[..., None]
        means = fft.irfft2(product, size, axes=(0, 1))
        return means[2 * half : padded.shape[1], 2 * half : padded.shape[2]]

    scores = []
    for radius in RADII_MM:
        disc = ((radius - distance) / SPACING_MM).clip(0, 1)
        ring = (1 - np.abs(distance - radius - RING_MM) / RING_MM).clip(0)
        beside_spine = (mean(bone, distance < radius + SPINE_MM) / SPINE_SHARE).clip(0, 1)
        scores.append(beside_spine * mean(fat, ring) - GAP_PENALTY * (1 - mean(blood, disc)))
    return np.array(scores)

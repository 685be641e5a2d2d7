"""Which ids a label map holds and which of them touch: that tells a wall from its cavities."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from heartorso.arrays import Array

SAMPLE_MM = 1.5
"""Finer voxels than this tell no more about a wall."""
FEW_VOXELS = 2e6
LINED = 0.5
"""The wall lines over this share of the left cavity, and less of any other chamber."""
THICKEST_WALL, LARGEST_WALL_ML = 12, 800.0
"""Times its cavity's volume, and in all. What is larger is a body around an organ."""
SEPTAL = 0.05
"""The septum is more than this share of the right cavity's surface."""


@dataclass(frozen=True, eq=False)
class Survey:
    ml: dict[int, float]
    """The volume of each id but 0."""
    contacts: dict[int, Counter[int]]
    """The area that each id shares with each other one. 0 is the air."""

    @classmethod
    def of(cls, labels: Array, spacing_mm: Array) -> Survey:
        span = int(labels.max()) + 1
        counts = np.zeros(span)
        for plane in labels.T if labels.strides[0] < labels.strides[2] else labels:
            counts += np.bincount(plane.ravel("K"), minlength=span)
        ml = {int(i): counts[i] * spacing_mm.prod() / 1000 for i in np.flatnonzero(counts) if i}

        strides = np.maximum(np.rint(SAMPLE_MM / spacing_mm) * (labels.size > FEW_VOXELS), 1)
        sample = labels[tuple(slice(None, None, int(n)) for n in strides)]
        contacts: dict[int, Counter[int]] = defaultdict(Counter)
        for axis, step in enumerate(spacing_mm * strides):
            rows = np.moveaxis(sample, axis, 0)
            differ = rows[1:] != rows[:-1]
            pairs = rows[1:][differ].astype(np.int64) * span + rows[:-1][differ]
            for pair, count in zip(*np.unique(pairs, return_counts=True), strict=True):
                one, other = divmod(int(pair), span)
                contacts[one][other] += count / step
                contacts[other][one] += count / step
        return cls(ml, contacts)

    @property
    def ids(self) -> list[int]:
        return list(self.ml)

    def share(self, of: int, against: int) -> float:
        """How much of one id's surface another takes."""
        areas = self.contacts[of]
        return areas[against] / areas.total() if areas else 0.0

    def lines(self, wall: int, cavity: int) -> bool:
        """Whether one label is a cup around another."""
        if self.share(cavity, wall) <= LINED:
            return False
        return self.ml[wall] < min(THICKEST_WALL * self.ml[cavity], LARGEST_WALL_ML)

    def ventricles(self) -> dict[str, int]:
        """The wall surrounds the left cavity, and of the rest the right one touches it most."""
        pairs = ((wall, cavity) for cavity in self.ml for wall in self.contacts[cavity] if wall)
        cups = [pair for pair in pairs if self.lines(*pair) and self.share(pair[0], 0)]
        if not cups:
            return {}
        wall, left = max(cups, key=lambda cup: self.ml[cup[1]])
        found = {"myocardium": wall, "lv": left}
        # The left atrium and the aorta touch the wall too, but they open into the left cavity.
        beside = [
            other
            for other in self.ml
            if other != left and self.share(other, wall) > max(SEPTAL, self.share(other, left))
        ]
        return found | {"rv": max(beside, key=lambda i: self.share(wall, i))} if beside else found

"""The waves of flutter and fibrillation, whose timing is prescribed and whose paths are solved."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from heartorso.atria.beat import AtrialBeat
from heartorso.atria.model import Atria
from heartorso.case import ChamberSite
from heartorso.errors import InputError
from heartorso.physiology.atrial_bundles import RIGHT
from heartorso.physiology.coordinates.atrial_landmarks import LANDMARKS
from heartorso.physiology.coordinates.chart import to_disc
from heartorso.runtime.arrays import Array

ISTHMUS, VESTIBULE = 0.75, 0.88
"""The rotational coordinate of the cavotricuspid isthmus, and the height of flutter's circuit."""

BARRIER = (
    (ISTHMUS, 1.05),
    *(LANDMARKS[name][1:] for name in ("inferior-vena-cava", "crista-terminalis")),
    LANDMARKS["superior-vena-cava"][1:],
)
"""The line that typical flutter cannot cross, from one cava to the other along the crista. It is
drawn on through the isthmus, where one turn ends and the next begins."""

BARRIER_WIDTH, BESIDE = 0.05, 0.045
"""Half the line's width in radii of the RA's disc, and the turn from it at which a wave starts."""

ISTHMUS_TURN, ISTHMUS_SPEED = 0.1, 0.5
"""The isthmus reaches this far around the annulus each way, and has this share of the speed."""

DRIVERS = (
    *("left-superior-pulmonary-vein", "right-inferior-pulmonary-vein"),
    *("left-inferior-pulmonary-vein", "crista-terminalis", "coronary-sinus"),
)
"""The places from which the waves of fibrillation spread."""

CHANGE_FRACTION, CYCLES_TO_CROSS = 0.3, 1.8
"""The chance that a wave has another driver than the last, and the cycles that it takes to cross
the atria, which is also the number of fronts that are under way at a time."""

COHERENCE = 0.5
"""The share of a whole front's signal that is left once it has broken into wavelets."""


def flutter_wave(atria: Atria, cycle_ms: float) -> AtrialBeat:
    """Solve one counter-clockwise turn around the tricuspid valve, and scale it to the cycle."""
    side, _, rotational, apicobasal = atria.coordinates.T
    corners = np.array([to_disc(*place) for place in BARRIER])
    line = np.linspace(corners[:-1], corners[1:], 50).reshape(-1, 2)
    away = KDTree(line).query(np.column_stack(to_disc(rotational, apicobasal)))[0]
    barrier = (side == RIGHT) & (away < BARRIER_WIDTH)
    in_isthmus = (
        (side == RIGHT) & (np.abs(rotational - ISTHMUS) < ISTHMUS_TURN) & (apicobasal > 0.66)
    )
    start = ChamberSite(
        chamber="ra", transmural=0.5, rotational=ISTHMUS + BESIDE, apicobasal=VESTIBULE
    )
    times_ms = atria.activation_ms(start, np.where(in_isthmus, ISTHMUS_SPEED, 1.0), barrier)
    if not (reached := times_ms < np.inf).any():
        raise InputError('This right atrium has no path for flutter. Use the rhythm "af".')
    # The muscle within the line follows its nearest neighbour, so that the wall has no gap.
    points = atria.mesh.points
    times_ms[barrier] = times_ms[reached][KDTree(points[reached]).query(points[barrier])[1]]
    around = (side == RIGHT) & (apicobasal > VESTIBULE) & (times_ms < np.inf)
    turn_ms = np.percentile(times_ms[around], 99)
    return atria.beat_from(times_ms * cycle_ms / turn_ms, cycle_ms)


def fibrillation_waves(atria: Atria, cycle_ms: float, seed: int) -> Iterator[AtrialBeat]:
    """Yield slow waves without end, each from the last one's driver or by chance from another."""
    random, known, driver = np.random.default_rng([seed, 3]), dict[str, AtrialBeat](), DRIVERS[0]
    while True:
        if random.random() < CHANGE_FRACTION:
            driver = DRIVERS[random.integers(len(DRIVERS))]
        if driver not in known:
            times_ms = _slowed(atria.map_ms(driver), cycle_ms)
            known[driver] = atria.beat_from(times_ms, cycle_ms, COHERENCE)
        yield known[driver]


def _slowed(times_ms: Array, cycle_ms: float) -> Array:
    return times_ms * (CYCLES_TO_CROSS * cycle_ms / times_ms[times_ms < np.inf].max())

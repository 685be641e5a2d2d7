"""The action potentials that the fast forward model plays at the nodes of its lattice."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np

from heartorso.forward.lattice import Lattice
from heartorso.physiology.protocol import PacingProtocol
from heartorso.runtime.arrays import Array
from heartorso.solver.eikonal.templates import RepolarisationTemplates, UpstrokeTemplates
from heartorso.solver.eikonal.wavefront import bin_nodes, cell_features
from heartorso.solver.ionic_field import IonicField
from heartorso.solver.settings import TimeStepping

TRIAL_OFFSET_MS = 20.0
"""Cells whose APD is this much longer show how far each part of the repolarisation then moves."""

LEVELS = np.array([0.92, 0.76, 0.55, 0.33, 0.1])
"""The levels at which repolarisation is split. One cell stands for all APDs here, so it takes more
parts than the eikonal model's own templates do."""

UPSTROKE_SMOOTHING_TAUS, SMOOTHING_FACTOR = 7.5, 0.87
"""The times of the upstrokes diffuse for this many τ_foot, as a real front rounds its corners, and
those of repolarisation for this multiple of what a pair of cells shows. Both were fitted to
bidomain beats."""


@dataclass(frozen=True, eq=False)
class Templates:
    """The action potential of each group of nodes, as a fraction of its amplitude.

    It is the eikonal model's: an upstroke, and a few parts of the repolarisation that are shifted
    and smoothed apart. Each is sampled every millisecond.
    """

    group: Array
    """The group of each node."""
    curves: list[Array]
    """The upstroke and then each part of the repolarisation, with one row for each group."""
    start_ms: Array
    """The time from a node's activation to the start of each curve, with shape (curves, groups)."""
    stretch: Array
    """How far each curve moves for each millisecond of APD, with the same shape."""
    smoothing_ms: Array
    """Electrotonic coupling smooths each curve's times as if they diffused for this long."""
    cv_scale: Array
    """The factor by which restitution scales the conduction velocity of each group."""

    @classmethod
    def of(
        cls,
        lattice: Lattice,
        plain: IonicField,
        longer: IonicField,
        protocol: PacingProtocol,
        stepping: TimeStepping,
    ) -> Self:
        """Simulate one cell for each group, at the protocol's heart rate.

        `plain` holds the cells of the case's mesh without any gradient of APD, and `longer` holds
        them with `TRIAL_OFFSET_MS` added.
        """
        nodes = lattice.nearest
        features = cell_features(plain, nodes, np.full(len(nodes), np.inf))
        group, exemplars = bin_nodes(features, plain.region[nodes])
        commonest, chosen = int(np.bincount(group).argmax()), nodes[exemplars]
        (found, cv_scale), (trial, _) = (
            _paced(cells.subset(chosen), commonest, protocol, stepping) for cells in (plain, longer)
        )
        return cls.from_cells(group, found, trial.centre_ms - found.centre_ms, cv_scale)

    @classmethod
    def from_cells(
        cls, group: Array, cells: RepolarisationTemplates, moved_ms: Array, cv_scale: Array
    ) -> Self:
        """Take the curves from simulated cells, whose parts a trial offset moves by `moved_ms`."""
        cells.require_rest()
        upstrokes = cells.upstrokes
        rise = (cells.rise - cells.rise[:, :1]) / cells.cells.amplitude[:, None]
        start_ms = np.c_[[0, *[upstrokes.end_ms] * len(cells.parts)]] - upstrokes.arrival_ms
        return cls(
            group,
            [
                np.array(c, np.float32, order="C")
                for c in (rise[:, :: upstrokes.per_ms], *cells.parts)
            ],
            start_ms + np.zeros(len(rise)),
            np.vstack([np.zeros(len(rise)), moved_ms / TRIAL_OFFSET_MS]),
            np.r_[
                UPSTROKE_SMOOTHING_TAUS * cells.cells.tau_foot_ms,
                SMOOTHING_FACTOR * cells.smoothing_ms,
            ],
            cv_scale,
        )

    def stretched(self, factor: float) -> Self:
        """Return the same upstrokes, with a repolarisation that takes `factor` times as long."""
        curves = self.curves[:1]
        for part in self.curves[1:]:
            last = part.shape[1] - 1
            at = np.minimum(np.arange(ceil(factor * last) + 1, dtype=np.float32) / factor, last)
            early, late = part[:, at.astype(int)], part[:, np.ceil(at).astype(int)]
            curves.append(np.ascontiguousarray(early + at % 1 * (late - early), np.float32))
        factors = np.c_[[1, *[factor] * (len(curves) - 1)]]
        start_ms, stretch = factors * self.start_ms, factors * self.stretch
        return replace(self, curves=curves, start_ms=start_ms, stretch=stretch)


def _paced(
    cells: IonicField, commonest: int, protocol: PacingProtocol, stepping: TimeStepping
) -> tuple[RepolarisationTemplates, Array]:
    """Fire cells through the prepacing. Return the next beat, and its factor on the velocity."""
    count, cycle_ms = len(cells.resting), protocol.activation.cycle_ms
    rested = UpstrokeTemplates(stepping, cells)
    beat = RepolarisationTemplates(rested, count, commonest, LEVELS)
    for _ in range(ceil(protocol.activation.run_in_ms / cycle_ms) if cycle_ms else 0):
        state = beat.at(np.arange(count), np.full(count, cycle_ms))
        upstrokes = UpstrokeTemplates(stepping, replace(cells, base_state=state))
        beat = RepolarisationTemplates(upstrokes, count, commonest, LEVELS)
    return beat, np.sqrt(beat.upstrokes.dvdt_max / rested.dvdt_max)

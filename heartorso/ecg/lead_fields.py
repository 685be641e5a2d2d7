"""Lead fields by reciprocity: each electrode's potential is a fixed vector times V.

An electrode reads p·φ_e, where K φ_e = -S V. With K z = p, that is -(Sᵀ z)·V, exactly, for every V.
So one solve for each electrode serves all frames, and one for each frame serves all electrodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from heartorso.ecg.leads import LeadSystem
from heartorso.errors import InputError
from heartorso.geometry import LevelSet
from heartorso.runtime.arrays import Array
from heartorso.runtime.context import Progress, silent

STAGE = "Finding the lead fields"

TOLERANCE = 1e-6
"""The relative residual of the solves from which leads are read."""

MANY_ELECTRODES = 32
"""With more electrodes than this, the solves are announced and kept in single precision."""

MAX_BYTES = 2**29
"""If lead fields would take more memory than this, each frame is solved instead."""


@dataclass(frozen=True, eq=False)
class LocalFields:
    """The lead fields z at some of the conductor's unknowns, for sources that are not its own."""

    unknowns: Array
    fields: Array
    """Shape (electrodes, unknowns), against the first electrode."""


@dataclass(frozen=True, eq=False)
class LeadFields:
    """The linear map from the transmembrane potential at the heart's nodes to the electrodes."""

    system: LeadSystem
    weights: Array | None
    """Shape (electrodes, nodes), against the first electrode. None if each frame is solved."""
    transfer_ohm: list[Array]
    """The potential at the nodes for a unit current between each electrode and the first.

    With many electrodes, it is kept only if it is an output.
    """
    near_atria: LocalFields | None = None

    def by_lead(self) -> Iterator[tuple[str, Array, Array]]:
        """Yield each lead's name, its weights on V, and its potential for a unit current."""
        assert self.weights is not None
        transfer_ohm = np.array([np.zeros_like(self.transfer_ohm[0]), *self.transfer_ohm])
        weights, ohms = map(self.system.leads.combine, (self.weights, transfer_ohm))
        for name in weights:
            yield name, weights[name], ohms[name]


def find_lead_fields(
    system: LeadSystem,
    frames: int,
    exported: bool = False,
    configurations: int = 1,
    progress: Progress = silent,
    atrial_wall: LevelSet | None = None,
) -> LeadFields:
    """Solve for the lead fields, unless solving for each frame takes fewer solves or less memory.

    Args:
        system: The electrodes, on their volume conductor.
        frames: How often the leads will be read.
        exported: Whether the lead fields themselves are an output.
        configurations: How many shapes a moving heart takes, each of which needs its own.
        progress: Takes the progress of the solves.
        atrial_wall: The heart's atria, around which the lead fields are kept too.
    """
    count, nodes = len(system), len(system.conductor.heart)
    many = count > MANY_ELECTRODES
    too_large = many and 4 * count * nodes * configurations > MAX_BYTES
    if exported and too_large:
        raise InputError(
            f"output.extras: the lead fields of {count} electrodes at {nodes:,} nodes are too "
            "large to keep. Use fewer electrodes, or raise mesh.spacing_mm."
        )
    if too_large or (count * configurations > frames and not exported):
        if many:
            progress(f"{count} electrodes: the beat will take a solve each millisecond", 1)
        return LeadFields(system, None, [])
    with_transfer = exported or not many
    solve = partial(solve_lead_fields, system, with_transfer, progress, around=atrial_wall)
    inputs = system.key, with_transfer
    return LeadFields(system, *system.conductor.memo.cached("lead fields", inputs, solve, progress))


def solve_lead_fields(
    system: LeadSystem,
    with_transfer: bool,
    progress: Progress,
    to_grid: sparse.csr_array | None = None,
    scale: float = 1.0,
    around: LevelSet | None = None,
) -> tuple[Array, list[Array], LocalFields | None]:
    """Solve for a unit current into each electrode in turn, and out of the first.

    Args:
        system: The electrodes, on their volume conductor.
        with_transfer: Whether to keep the potentials at the heart's nodes too.
        progress: Takes the progress of the solves.
        to_grid: The matrix from a moved heart's nodes to those on which the conductor reads V.
        scale: A factor on the weights, applied before they are rounded to single precision.
        around: A shape near which the lead fields themselves are kept.

    Returns:
        The `weights`, the `transfer_ohm` and the `near_atria` of `LeadFields`.
    """
    conductor, count, transfer_ohm = system.conductor, len(system) - 1, []
    nodes = len(conductor.heart) if to_grid is None else to_grid.shape[1]
    weights = np.zeros((count + 1, nodes), np.float32 if count >= MANY_ELECTRODES else float)
    stage = STAGE + f": {count} solves, one for each electrode" * (count > MANY_ELECTRODES)
    currents = system.interpolation[1:] - system.interpolation[[0] * count]
    near = conductor.unknowns_near(around) if around else np.zeros(0, int)
    local = LocalFields(near, np.zeros((count + 1, len(near)), np.float32))
    progress(stage, 0)
    for k, field in enumerate(conductor.solve_each(currents, TOLERANCE), 1):
        progress(stage, k / count)
        on_grid = conductor.source.T @ field
        weights[k] = -scale * (on_grid if to_grid is None else to_grid.T @ on_grid)
        local.fields[k] = field[near] - field[near[:1]]
        if with_transfer:
            # S/m times mm is mS, and a lead field is known only up to a constant.
            at_heart = 1000 * field[conductor.heart]
            transfer_ohm.append((at_heart - at_heart.mean()).astype(np.float32))
    return weights, transfer_ohm, local if around else None

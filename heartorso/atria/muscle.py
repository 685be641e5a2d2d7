"""The atria's muscle and cells, as the solvers of the ventricles take them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from heartorso.case import Activation, AtrialTissue, Mesh, Solver, Time, Tissue
from heartorso.cells import CellModel, cell_model
from heartorso.cells.block import shares_that_apply
from heartorso.errors import InputError
from heartorso.geometry import Anatomy, LevelSet
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.heart import Heart
from heartorso.physiology.protocol import PacingProtocol
from heartorso.runtime.arrays import Array, Points
from heartorso.runtime.cache.memo import Memo
from heartorso.solver.eikonal.templates import RepolarisationTemplates, UpstrokeTemplates
from heartorso.solver.events import EVENTS
from heartorso.solver.ionic_field import IonicField
from heartorso.solver.nodal_cells import Thresholds
from heartorso.solver.settings import TimeStepping

STEPPING = TimeStepping.of(Time(), Solver(), Mesh())
UNIFORM = Activation(rhythm="none")
"""The atria have no conduction system of the ventricles' kind, and no gradients of APD."""

LEAD_MS = 8
"""A template begins this long before its activation time."""

UPSTROKE_MS = 4.0
"""A change of APD stretches all that follows this time after activation."""

BLUR_MS = 2.0
"""A template is blurred by about the time that a front takes to cross an element."""

RATE_EXPONENT = 0.25
"""The APD scales with the cycle length to this power: by 0.7 from 60 to 250 beats a minute."""


@contextmanager
def in_atria() -> Iterator[None]:
    """Make the errors of the ventricles' solvers name the atria's keys."""
    try:
        yield
    except InputError as error:
        raise InputError(for_atria(str(error))) from None


def for_atria(message: str) -> str:
    """Turn a message about the ventricles' keys into one about the atria's."""
    return re.sub(r"\b(tissue|mesh)\.(?=cell|speed|model|spacing)", "atria.", message)


def tissue_of(atria: AtrialTissue, block: Mapping[str, float]) -> Tissue:
    """Return the atria's settings as a tissue, which meets a drug in the currents that it has."""
    cell = cell_model(atria.cell, atria.cell_parameters, "atria")
    return Tissue(
        model=atria.model,
        cell=atria.cell,
        cell_parameters=atria.cell_parameters,
        block=shares_that_apply(cell, block),
        fibres=(1, 0, 0),
        sigma_i_s_per_m=atria.sigma_i_s_per_m,
        speed_m_per_s=atria.speed_m_per_s,
    )


def cells_at(points: Points, heart: Heart, longer_ms: float = 0.0) -> IonicField:
    """Give each point the same cell, whose APD is so much longer than its own.

    It activates midway from rest to peak. In tissue, an ionic atrial cell may never reach 0 mV.
    """
    cell = heart.properties.cell
    thresholds = Thresholds((cell.rest_mv + cell.peak_mv) / 2)
    protocol, offset_ms = PacingProtocol(0, UNIFORM), np.full(len(points), longer_ms)
    return IonicField.at(points, heart, protocol, thresholds, offset_ms=offset_ms)


@dataclass(frozen=True, eq=False)
class ActionPotential:
    """The action potential that a passing front gives an atrial cell."""

    time_ms: Array
    """The times of the samples, from activation."""
    mv: Array
    """The potential above rest."""
    events_ms: dict[str, float]
    """The times of the peak, of repolarisation and of recovery, from activation."""
    cv_scale: float
    """The factor by which a drug or changed parameters scale the conduction velocity."""

    @staticmethod
    def of(tissue: Tissue) -> "ActionPotential":
        """Simulate one cell of a tissue, unless the same has been simulated already."""
        cell = cell_model(tissue.cell, tissue.cell_parameters, "atria")
        with in_atria():
            return _simulated(_Cells(cell, tuple(tissue.block.items()), tissue))

    @property
    def apd_ms(self) -> float:
        """The time from activation to 90 % repolarisation."""
        return self.events_ms["repolarisation"]

    def stretched(self, factor: float) -> Self:
        """Return the action potential with its APD multiplied, and with its own upstroke."""
        gain = (factor * self.apd_ms - UPSTROKE_MS) / (self.apd_ms - UPSTROKE_MS) - 1

        def later(time_ms: Array | float) -> Array:
            return time_ms + gain * np.maximum(np.subtract(time_ms, UPSTROKE_MS), 0)

        events_ms = {name: float(later(ms)) for name, ms in self.events_ms.items()}
        return type(self)(later(self.time_ms), self.mv, events_ms, self.cv_scale)

    @property
    def template(self) -> Array:
        """The potential above rest each millisecond, from `LEAD_MS` before activation."""
        per_ms = 4
        times_ms = np.arange(-LEAD_MS, np.ceil(self.time_ms[-1]) + LEAD_MS, 1 / per_ms)
        fine = gaussian_filter1d(np.interp(times_ms, self.time_ms, self.mv), BLUR_MS * per_ms)
        return np.r_[0, fine[per_ms::per_ms]].astype(np.float32)


@dataclass(frozen=True)
class _Cells:
    """A tissue, known by no more than its action potential depends on."""

    cell: CellModel
    block: tuple[tuple[str, float], ...]
    tissue: Tissue = field(compare=False)


@lru_cache(maxsize=64)
def _simulated(cells: _Cells) -> ActionPotential:
    speck = Anatomy({"myocardium": LevelSet.box((0, 0, 0), (1, 1, 1))}, is_box=True)
    heart = Heart(Ventricles(speck, Memo()), cells.tissue, (), (), {})
    upstroke = UpstrokeTemplates(STEPPING, cells_at(np.zeros((1, 3)), heart))
    beat = RepolarisationTemplates(upstroke, 1, 0)
    beat.require_rest()
    events_ms = {name: float(beat.events()[name][0]) for name in EVENTS}
    rise, fall = beat.rise[0, :-1], beat.fall[0]
    time_ms = np.r_[np.arange(len(rise)) / upstroke.per_ms, upstroke.end_ms + np.arange(len(fall))]
    mv = cells.cell.mv_per_unit * (np.r_[rise, fall] - rise[0])
    # An ionic cell creeps back to rest for seconds, which no lead shows.
    mv -= np.interp(time_ms, [events_ms["repolarisation"], time_ms[-1]], [0, mv[-1]])
    fired_ms = events_ms.pop("activation")
    assert cells.tissue.speed_m_per_s
    cv_scale = float(heart.properties.speed_m_per_s[0] / cells.tissue.speed_m_per_s[0])
    later_ms = {name: ms - fired_ms for name, ms in events_ms.items()}
    return ActionPotential(time_ms - fired_ms, mv, later_ms, cv_scale)

"""The unknowns of a person's conduction and recovery, and how far healthy people differ in them.

The spreads here are assumed. The learning of the population starts from them, and what it has
learnt replaces them.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, get_args

import numpy as np

from heartorso.case.person.unknowns import MAX_DEVIATIONS, Tables, Unknown
from heartorso.case.tables.activation import ApdRegion

if TYPE_CHECKING:
    from heartorso.cells import CellModel

SITE_SD_MS = 9.0

APD_SD_MS = 18.0

SHAPE_SD = {"g_Kr": 0.23, "g_CaL": 0.23, "u_plateau": 0.06}
"""The spread of the logarithm of each parameter that shapes the action potential."""

DURATION_SD, MAX_CELL_CHANGE = 0.18, 0.4
"""That of the parameter of duration, and the limit on the others. Within a factor of 1.5 they leave
the front as it is, so a drawn person's duration keeps to it as well."""

HEART_RATE_BPM, RATE_SD = 60.0, 0.15
"""The rate whose APD a rested heart has, and the spread of the logarithm of resting rates."""


def site_unknowns(case: Tables, names: Iterable[str]) -> list[Unknown]:
    """List the delay of each of some sites of the tree."""
    sites = case.activation.sites.present
    return [
        Unknown(f"Delay of {n}", f"activation.sites.{n}.delay_ms", sites[n].delay_ms, SITE_SD_MS)
        for n in names
    ]


def speed_unknowns(case: Tables) -> list[Unknown]:
    """List the conduction velocities, and the delays of a wave that enters the system backwards."""
    activation = case.activation
    layer, entry, back = "endocardial_speed_m_per_s", "entry_delay_ms", "retrograde_delay_ms"
    entry_ms, back_ms = activation.entry_delay_ms, activation.retrograde_delay_ms
    wall = case.tissue.speed_m_per_s
    return [
        *[Unknown("Speed in the wall", "tissue.speed_m_per_s", wall or 0, 0.14, True)] * bool(wall),
        Unknown(
            "Speed of the layer", f"activation.{layer}", getattr(activation, layer), 0.25, True
        ),
        Unknown("Delay into the layer", f"activation.{entry}", entry_ms, 7.0, low=-entry_ms),
        Unknown("Delay into the tree", f"activation.{back}", back_ms, 15.0, low=-back_ms),
    ]


def gradient_unknowns(case: Tables) -> list[Unknown]:
    """List the gradients of APD."""
    return [
        Unknown(f"APD, {name[4:-3]}".replace("_", " "), f"activation.{name}", ms, APD_SD_MS)
        for name, ms in case.activation
        if name.startswith("apd_") and name.endswith("_ms") and isinstance(ms, float)
    ]


def region_unknowns(case: Tables) -> list[Unknown]:
    """List the regions' own APDs."""
    stated = case.activation.apd_regions_ms
    return [
        Unknown(f"APD of {n}", f"activation.apd_regions_ms.{n}", stated.get(n, 0.0), APD_SD_MS)
        for n in get_args(ApdRegion)
    ]


def cell_unknowns(cell: "CellModel", keeps_front: bool = False) -> list[Unknown]:
    """List the cell's parameter of duration, and those of its shape if it has any.

    A limit counts from the cell model's own default, unless the value is beyond it already.
    """
    values = cell.parameters._asdict()

    def unknown(name: str, sd: float, most: float) -> Unknown:
        key = f"tissue.cell_parameters.{name}"
        used = float(np.log(values[name] / cell.parameters._field_defaults.get(name, values[name])))
        used = float(np.clip(used, -most, most)) if abs(used) < most + 1e-3 else 0.0
        high = min(most - used, -np.log(values[name]) if name == "u_plateau" else np.inf)
        return Unknown(f"Cell, {name}", key, values[name], sd, True, low=-most - used, high=high)

    shaping = [name for name in SHAPE_SD if name in cell.plateau_parameters]
    found = [unknown(name, SHAPE_SD[name], MAX_CELL_CHANGE) for name in shaping]
    if cell.duration_parameter:
        most = MAX_CELL_CHANGE if keeps_front else MAX_DEVIATIONS * DURATION_SD
        found.append(unknown(cell.duration_parameter, DURATION_SD, most))
    return found


def rate_unknowns(case: Tables) -> list[Unknown]:
    """List the heart rate, which stays at that of a person at rest."""
    centre = case.activation.heart_rate_bpm or HEART_RATE_BPM
    low, high = np.log(np.array([45, 100]) / HEART_RATE_BPM)
    key = "activation.heart_rate_bpm"
    return [Unknown("Heart rate", key, centre, RATE_SD, True, low=low, high=high)]

"""A human ventricular action potential from four currents, with a front that a 1 mm grid resolves.

The model extends that of Mitchell and Schaeffer (2003), whose single inward current makes both the
upstroke and the plateau. Here sodium makes the upstroke and calcium the plateau, so the downstroke
can be as gradual as a human one while the upstroke stays fast.

    u' = I_Na + I_CaL - I_Kr - I_K1

    I_Na  = h u (u - u_gate)₊ (1 - u) / tau_in
    I_CaL = g_CaL (1 - h)² f² d(u) (u_plateau - u)
    I_Kr  = g_Kr (1 - h)² (1 - r u) u
    I_K1  = u / (tau_out (1 + (u / u_K1)²))

The gates h and f close above u_gate, and reopen below it. The channels of I_CaL and I_Kr open as
that of sodium closes, which spares two gates and keeps them out of the upstroke. The shape of the
plateau and the downstroke was fitted to real T waves.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from heartorso.cells.builtin.gates import switching
from heartorso.cells.builtin.mitchell_schaeffer import check
from heartorso.cells.maths import maximum
from heartorso.cells.model import CellModel, SplitRates

CALCIUM_HALF_ACTIVATION = 0.42
"""The calcium channel is half open this far above `u_gate`, which is at about -15 mV."""

KR_RECTIFICATION = 0.6
"""The fraction r by which the conductance of I_Kr is lower at the peak than at rest."""

K1_RECTIFICATION = 0.036
"""The potential u_K1 at which I_K1 is largest. It hardly flows during the plateau."""

SODIUM_RECOVERY_SHARE = 0.25
"""The sodium gate reopens with this fraction of `tau_open_ms`, so 30 ms by default."""

CALCIUM_CLOSING_SHARE = 0.8
"""The calcium gate closes with this fraction of `tau_close_ms`. The fitted APD then belongs to the
150 ms of Mitchell and Schaeffer, and other values mean about the same in both models."""


class Parameters(NamedTuple):
    """The five parameters of Mitchell and Schaeffer, and four that shape the plateau."""

    tau_in_ms: Any = 0.34
    tau_out_ms: Any = 6.0
    tau_open_ms: Any = 120.0
    tau_close_ms: Any = 150.0
    u_gate: Any = 0.13
    tau_notch_ms: Any = 10.0
    u_plateau: Any = 0.91
    g_CaL: Any = 1.2
    g_Kr: Any = 0.0322


def rates(t: Any, y: Any, p: Parameters) -> SplitRates:
    """Return `a` and `b` of y' = a y + b for the four-current model."""
    u, h, f = y
    at_rest, above = u < p.u_gate, maximum(u - p.u_gate, 0.0)
    d = above * above / (above * above + CALCIUM_HALF_ACTIVATION**2)
    i_na = h * u * above * (1 - u) / p.tau_in_ms
    opened = (1 - h) * (1 - h)
    i_cal = p.g_CaL * opened * f * f * d * (p.u_plateau - u)
    i_kr = p.g_Kr * opened * (1 - KR_RECTIFICATION * u) * u
    i_k1 = u / (p.tau_out_ms * (1 + u * u / K1_RECTIFICATION**2))
    a_h, b_h = switching(at_rest, SODIUM_RECOVERY_SHARE * p.tau_open_ms, p.tau_notch_ms)
    a_f, b_f = switching(at_rest, p.tau_open_ms, CALCIUM_CLOSING_SHARE * p.tau_close_ms)
    return (0.0, a_h, a_f), (i_na + i_cal - i_kr - i_k1, b_h, b_f)


FOUR_CURRENT = CellModel(
    name="four-current",
    rates=rates,
    parameters=Parameters(),
    states=("u", "h", "f"),
    rest=(0.0, 1.0, 1.0),
    normalised=True,
    height=1.0,
    min_tau_ms=lambda p: np.minimum(np.minimum(p.tau_in_ms, p.tau_out_ms), 1 / p.g_CaL),
    duration_parameter="tau_close_ms",
    plateau_parameters=("tau_close_ms", "u_plateau", "g_CaL", "g_Kr"),
    check=check,
    currents={"INa": "1/tau_in_ms", "ICaL": "g_CaL", "IKr": "g_Kr", "IK1": "1/tau_out_ms"},
)

FOUR_CURRENT_ATRIAL = replace(
    FOUR_CURRENT,
    name="four-current-atrial",
    parameters=Parameters(tau_in_ms=0.12, tau_close_ms=116.5, u_plateau=0.7, g_CaL=1.2, g_Kr=0.021),
)
"""An atrial cell, whose action potential falls from a low plateau in a nearly straight line."""

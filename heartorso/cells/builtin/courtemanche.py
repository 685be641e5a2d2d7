"""The human atrial cell of Courtemanche, Ramirez and Nattel (1998).

Potentials are in mV, currents in pA/pF (which is mV/ms) and concentrations in mmol/l.
"""

from typing import Any, NamedTuple

from heartorso.cells.builtin.gates import Gate, boltzmann, opening_and_closing, relaxing
from heartorso.cells.builtin.ten_tusscher import CARRIERS, check
from heartorso.cells.maths import exp, exprel, log, minimum, sqrt, tanh, where
from heartorso.cells.model import CellModel, SplitRates

FARADAY = 96.4867
RT_F = 8.3143 * 310 / FARADAY
"""The thermal voltage RT/F at body temperature, in mV."""

CAPACITANCE_PF = 100.0
V_I, V_UP, V_REL = 13668.0, 1109.52, 96.48
"""The volumes in µm³ of the cytoplasm, and of the reticulum's stores for uptake and release."""

ION_FLUX = CAPACITANCE_PF / (V_I * FARADAY)
"""The rate at which a unit current of singly charged ions changes their cytoplasmic level."""

Q10 = 3.0
"""The factor by which the gates of I_to and I_Kur are faster in the body than where measured."""


class Parameters(NamedTuple):
    """The parameters in the units of the paper's Table 1. `g_Kur` scales a function of V."""

    g_Na: Any = 7.8
    g_K1: Any = 0.09
    g_to: Any = 0.1652
    g_Kur: Any = 1.0
    g_Kr: Any = 0.029411765
    g_Ks: Any = 0.12941176
    g_CaL: Any = 0.12375
    g_bNa: Any = 0.0006744375
    g_bCa: Any = 0.001131
    g_pCa: Any = 0.275
    k_NaCa: Any = 1600.0
    P_NaK: Any = 0.59933874
    I_up_max: Any = 0.005
    K_o: Any = 5.4
    Na_o: Any = 140.0
    Ca_o: Any = 1.8


def sodium_gates(V: Any) -> tuple[Gate, Gate, Gate]:
    """Return the gates m, h and j of I_Na, which are those of Luo and Rudy (1991)."""
    low, W = V < -40, minimum(V, -40.0)
    m = opening_and_closing(3.2 / exprel(-0.1 * (V + 47.13)), 0.08 * exp(-V / 11))
    alpha_h = where(low, 0.135 * exp(-(W + 80) / 6.8), 0.0)
    beta_h = 3.56 * exp(0.079 * W) + 3.1e5 * exp(0.35 * W)
    beta_h = where(low, beta_h, boltzmann(-(V + 10.66) / 11.1) / 0.13)
    alpha_j = (-127140 * exp(0.2444 * W) - 3.474e-5 * exp(-0.04391 * W)) * (W + 37.78)
    alpha_j = where(low, alpha_j * boltzmann(0.311 * (W + 79.23)), 0.0)
    beta_j = 0.1212 * exp(-0.01052 * W) * boltzmann(-0.1378 * (W + 40.14))
    beta_j = where(low, beta_j, 0.3 * exp(-2.535e-7 * V) * boltzmann(-0.1 * (V + 32)))
    return m, opening_and_closing(alpha_h, beta_h), opening_and_closing(alpha_j, beta_j)


def early_potassium_gates(V: Any) -> tuple[Gate, Gate, Gate, Gate]:
    """Return the activation and inactivation gates of I_to, and then those of I_Kur."""
    activating = 0.65 / (exp(-(V + 10) / 8.5) + exp(-(V - 30) / 59))
    activating = activating + 0.65 / (2.5 + exp((V + 82) / 17))
    rate_oi = 1 / (18.53 + exp((V + 113.7) / 10.95)) + 1 / (35.56 + exp(-(V + 1.26) / 7.44))
    rate_ui = 1 / (21 + exp(-(V - 185) / 28)) + exp((V - 158) / 16)
    return (
        relaxing(boltzmann(-(V + 20.47) / 17.54), 1 / (Q10 * activating)),
        relaxing(boltzmann((V + 43.1) / 5.3), 1 / (Q10 * rate_oi)),
        relaxing(boltzmann(-(V + 30.3) / 9.6), 1 / (Q10 * activating)),
        relaxing(boltzmann((V - 99.45) / 27.48), 1 / (Q10 * rate_ui)),
    )


def delayed_rectifier_gates(V: Any) -> tuple[Gate, Gate]:
    """Return the activation gates of I_Kr and I_Ks."""
    rapid = 0.0015 / exprel(-(V + 14.1) / 5) + 7.3898e-5 * 5.1237 / exprel((V - 3.3328) / 5.1237)
    slow = 0.00068 / exprel(-(V - 19.9) / 17) + 0.000315 / exprel((V - 19.9) / 9)
    return (
        relaxing(boltzmann(-(V + 14.1) / 6.5), 1 / rapid),
        relaxing(sqrt(boltzmann(-(V - 19.9) / 12.7)), 0.5 / slow),
    )


def calcium_gates(V: Any, Ca_i: Any) -> tuple[Gate, Gate, Gate]:
    """Return the gates d, f and f_Ca of I_CaL."""
    x = -(V + 10) / 6.24
    return (
        relaxing(boltzmann(-(V + 10) / 8), exprel(x) * boltzmann(x) / (0.035 * 6.24)),
        relaxing(boltzmann((V + 28) / 6.9), 9 / (0.0197 * exp(-((0.0337 * (V + 10)) ** 2)) + 0.02)),
        relaxing(1 / (1 + Ca_i / 0.00035), 2.0),
    )


def release_gates(V: Any, flux: Any) -> tuple[Gate, Gate, Gate]:
    """Return the gates u, v and w of I_rel. `flux` is the paper's F_n, in units of 10⁻¹²."""
    # These sigmoids are too steep for an exponential in single precision.
    triggered = (1 + tanh((flux - 0.34175) / 0.002734)) / 2
    available = (1 - tanh((flux - 0.06835) / 0.002734)) / 2
    x = -(V - 7.9) / 5
    return (
        relaxing(triggered, 8.0),
        relaxing(available, 1.91 + 2.09 * triggered),
        relaxing(boltzmann((V - 40) / 17), 1.2 * exprel(x) / (1 + 0.3 * exp(x))),
    )


def transporters(V: Any, Na_i: Any, Ca_i: Any, p: Parameters) -> tuple[Any, Any]:
    """Return the currents of the sodium-potassium pump and the sodium-calcium exchanger."""
    sigma, ratio = (exp(p.Na_o / 67.3) - 1) / 7, 10 / Na_i
    by_voltage = 1 + 0.1245 * exp(-0.1 * V / RT_F) + 0.0365 * sigma * exp(-V / RT_F)
    pump = p.P_NaK / by_voltage / (1 + ratio * sqrt(ratio)) * p.K_o / (p.K_o + 1.5)
    outward, inward = exp(0.35 * V / RT_F), exp(-0.65 * V / RT_F)
    net = outward * Na_i**3 * p.Ca_o - inward * p.Na_o**3 * Ca_i
    return pump, p.k_NaCa * net / ((87.5**3 + p.Na_o**3) * (1.38 + p.Ca_o) * (1 + 0.1 * inward))


def rates(t: Any, y: Any, p: Parameters) -> SplitRates:
    """Return `a` and `b` of y' = a y + b for the Courtemanche-Ramirez-Nattel model."""
    V, m, h, j, oa, oi, ua, ui, xr, xs, d, f, fCa, u, v, w, Na_i, K_i, Ca_i, Ca_up, Ca_rel = y
    I_NaK, I_NaCa = transporters(V, Na_i, Ca_i, p)
    g_potassium = p.g_K1 * boltzmann(0.07 * (V + 80)) + p.g_to * oa**3 * oi + p.g_Ks * xs**2
    g_potassium = g_potassium + p.g_Kur * (0.005 + 0.05 * boltzmann(-(V - 15) / 13)) * ua**3 * ui
    g_potassium = g_potassium + p.g_Kr * xr * boltzmann((V + 15) / 22.4)
    potassium = g_potassium * (V - RT_F * log(p.K_o / K_i)) - 2 * I_NaK
    sodium = (p.g_Na * m**3 * h * j + p.g_bNa) * (V - RT_F * log(p.Na_o / Na_i))
    sodium = sodium + 3 * I_NaK + 3 * I_NaCa
    I_CaL = p.g_CaL * d * f * fCa * (V - 65)
    I_bCa = p.g_bCa * (V - RT_F / 2 * log(p.Ca_o / Ca_i))
    calcium = I_CaL + I_bCa + p.g_pCa * Ca_i / (Ca_i + 0.0005) - 2 * I_NaCa

    I_rel, I_tr = 30 * u**2 * v * w * (Ca_rel - Ca_i), (Ca_up - Ca_rel) / 180
    I_up = p.I_up_max * (Ca_i / (Ca_i + 0.00092) - Ca_up / 15)
    flux = V_REL * I_rel - CAPACITANCE_PF / (2 * FARADAY) * (0.5 * I_CaL - 0.2 * I_NaCa)
    buffering = 1 + 0.07 * 0.0005 / (Ca_i + 0.0005) ** 2 + 0.05 * 0.00238 / (Ca_i + 0.00238) ** 2
    dCa_i = ((V_REL * I_rel - V_UP * I_up) / V_I - ION_FLUX / 2 * calcium) / buffering
    dCa_rel = (I_tr - I_rel) / (1 + 10 * 0.8 / (Ca_rel + 0.8) ** 2)

    (a_m, b_m), (a_h, b_h), (a_j, b_j) = sodium_gates(V)
    (a_oa, b_oa), (a_oi, b_oi), (a_ua, b_ua), (a_ui, b_ui) = early_potassium_gates(V)
    (a_xr, b_xr), (a_xs, b_xs) = delayed_rectifier_gates(V)
    (a_d, b_d), (a_f, b_f), (a_fca, b_fca) = calcium_gates(V, Ca_i)
    (a_u, b_u), (a_v, b_v), (a_w, b_w) = release_gates(V, flux)
    a = (a_m, a_h, a_j, a_oa, a_oi, a_ua, a_ui, a_xr, a_xs, a_d, a_f, a_fca, a_u, a_v, a_w)
    b = (b_m, b_h, b_j, b_oa, b_oi, b_ua, b_ui, b_xr, b_xs, b_d, b_f, b_fca, b_u, b_v, b_w)
    ions = -ION_FLUX * sodium, -ION_FLUX * potassium, dCa_i, I_up - I_tr * V_REL / V_UP, dCa_rel
    return (0.0, *a, 0.0, 0.0, 0.0, 0.0, 0.0), (-(sodium + potassium + calcium), *b, *ions)


INITIAL = {
    **{"V": -81.18, "m": 0.002908, "h": 0.9649, "j": 0.9775},
    **{"oa": 0.03043, "oi": 0.9992, "ua": 0.004966, "ui": 0.9986, "xr": 3.296e-5, "xs": 0.01869},
    **{"d": 0.0001367, "f": 0.9996, "fCa": 0.7755, "u": 0.0, "v": 1.0, "w": 0.9992},
    **{"Na_i": 11.17, "K_i": 139.0, "Ca_i": 0.0001013, "Ca_up": 1.488, "Ca_rel": 1.488},
}

COURTEMANCHE = CellModel(
    name="courtemanche",
    rates=rates,
    parameters=Parameters(),
    states=tuple(INITIAL),
    rest=tuple(INITIAL.values()),
    duration_parameter="g_CaL",
    currents={**CARRIERS, "IKur": "g_Kur"},
    single_precision=True,
    check=check,
)

"""The unknowns of a person's atria, and of the PR interval."""

import numpy as np

from heartorso.case.person.unknowns import Tables, Unknown
from heartorso.case.tables.atria import USUAL_APD_MS

NORMAL_PR_MS = 115, 205
"""A healthy person's PR interval stays in this range, if the case's own does."""


def atrial_unknowns(case: Tables) -> list[Unknown]:
    """List all in which the atria of healthy people differ, with the PR interval."""
    pr_ms = case.activation.pr_ms
    low, high = np.log(np.divide(NORMAL_PR_MS, pr_ms))
    low, high = (low, high) if low < 0 < high else (-0.15, 0.15)
    pr = Unknown("PR interval", "activation.pr_ms", pr_ms, 0.12, True, low=low, high=high)
    sigma_i, apd_ms = case.atria.sigma_i_s_per_m, case.atria.apd_ms or USUAL_APD_MS
    label, key = "Conductivity across the atrial fibres", "atria.sigma_i_s_per_m"
    across = Unknown(label, key, sigma_i, 0.008, direction=(0, 1), low=-0.7 * sigma_i[1])
    low, high = np.log(np.divide((105, 480), apd_ms))
    apd = Unknown("APD of the atria", "atria.apd_ms", apd_ms, 0.2, True, low=low, high=high)
    return [across, apd, *link_unknowns(case), *p_wave_unknowns(case), pr]


def p_wave_unknowns(case: Tables) -> list[Unknown]:
    """List the atria's speed and conductivity, and last the sinus node's place."""
    atria = case.atria
    sigma_i, site = atria.sigma_i_s_per_m, atria.sinus_site
    return [
        Unknown("Speed in the atria", "atria.speed_m_per_s", atria.speed_m_per_s, 0.12, True),
        Unknown("Conductivity of the atria", "atria.sigma_i_s_per_m", sigma_i, 0.25, True),
        Unknown("Place of the sinus node", "atria.sinus_site", site, 0.2, low=-site, high=1 - site),
    ]


def link_unknowns(case: Tables) -> list[Unknown]:
    """List the speed of Bachmann's bundle, which disease slows, unless the bundle is cut."""
    share = case.atria.links.bachmann
    label, key = "Speed of Bachmann's bundle", "atria.links.bachmann"
    return [Unknown(label, key, share, 0.3, True, high=np.log(4.9 / share))] if share else []

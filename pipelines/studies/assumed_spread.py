"""How the unknowns are assumed to go together, before anything is learnt from real beats."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import toeplitz
from scipy.spatial.distance import cdist

from heartorso.case.person.conductor import CHEST
from heartorso.case.person.unknowns import Unknown
from heartorso.forward.slopes import site_keys
from heartorso.physiology.conduction.system import ConductionSystem

SITE_RANGE_MM, OWN_SHARE, BRANCH_SHARE = 25.0, 0.2, 0.15
"""Sites are early or late together over this distance, but for the shares of their variance that
belong to each site alone, and to its branch."""

ROW_CORRELATION = 0.75
"""The correlation of neighbouring chest electrodes' shifts. They are placed as one row."""


def assumed_covariance(unknowns: Sequence[Unknown], system: ConductionSystem) -> np.ndarray:
    """Return the covariance of unknowns, among which are all the sites of a conduction system."""
    tree, correlation = system.tree, np.eye(len(unknowns))
    keys, labels = [u.key for u in unknowns], [u.label for u in unknowns]
    points, branch = tree.points[tree.site_vertices], tree.branch[tree.site_edges]
    near = np.exp(-cdist(points, points, "sqeuclidean") / (2 * SITE_RANGE_MM**2))
    rows = [keys.index(key) for key in site_keys(system)]
    correlation[np.ix_(rows, rows)] = (
        (1 - OWN_SHARE - BRANCH_SHARE) * near * (tree.site_is_right[:, None] == tree.site_is_right)
        + BRANCH_SHARE * (branch[:, None] == branch)
        + OWN_SHARE * np.eye(len(rows))
    )
    for way in ("sideways", "upwards"):
        if {*(row := [f"Shift of {name}, {way}" for name in CHEST])} <= {*labels}:
            rows = list(map(labels.index, row))
            correlation[np.ix_(rows, rows)] = toeplitz(ROW_CORRELATION ** np.arange(len(rows)))
    sd = np.array([unknown.sd for unknown in unknowns])
    return correlation * np.outer(sd, sd)

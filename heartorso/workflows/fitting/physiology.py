"""How the delays of neighbouring sites go together."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from heartorso.case.person.unknowns import Unknown
from heartorso.forward.slopes import site_keys
from heartorso.physiology.conduction.system import ConductionSystem
from heartorso.runtime.arrays import Array

SITE_RANGE_MM = 25.0
"""The distance over which sites are early or late together."""

OWN_SHARE, BRANCH_SHARE = 0.2, 0.15
"""The shares of a site's variance which belong to the site alone, and to its branch as a whole."""


def prior_covariance(unknowns: Sequence[Unknown], system: ConductionSystem) -> Array:
    """Return the prior covariance of some unknowns, of which only the sites are correlated."""
    correlation, keys, tree = np.eye(len(unknowns)), site_keys(system), system.tree
    rows = [row for row, unknown in enumerate(unknowns) if unknown.key in keys]
    sites = [keys.index(unknowns[row].key) for row in rows]
    points, branch = tree.points[tree.site_vertices][sites], tree.branch[tree.site_edges][sites]
    right = tree.site_is_right[sites]
    near = np.exp(-cdist(points, points, "sqeuclidean") / (2 * SITE_RANGE_MM**2))
    correlation[np.ix_(rows, rows)] = (
        (1 - OWN_SHARE - BRANCH_SHARE) * near * (right[:, None] == right)
        + BRANCH_SHARE * (branch[:, None] == branch)
        + OWN_SHARE * np.eye(len(rows))
    )
    sd = np.array([unknown.sd for unknown in unknowns])
    return correlation * np.outer(sd, sd)

"""A rehearsal on a toy heart, which has a run's later stages compiled while it reads its scan."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy import sparse

from heartorso import pipeline
from heartorso.atria.muscle import ActionPotential, tissue_of
from heartorso.case import AtrialTissue, Case
from heartorso.geometry import Anatomy, Field, Grid, LevelSet
from heartorso.numerics.linalg import smoother
from heartorso.numerics.linalg.amg import MAX_COARSE_UNKNOWNS, Multigrid
from heartorso.numerics.linalg.block_csr import ROW_WIDTH
from heartorso.results.result import Result
from heartorso.runtime.companion import companion
from heartorso.runtime.environment import memory_bytes, thread_count
from heartorso.runtime.jit.compile import is_yet_to_be_stored

LEAST_MEMORY_BYTES = 4e9
"""With less than this free, a whole heart cannot spare the 0.7 GB of a rehearsal."""


def compiling_ahead(case: Case) -> AbstractContextManager[None]:
    """Rehearse in another process, if a case is the first of a whole heart since installing."""
    geometry = case.geometry
    is_slow_to_read = geometry.image or geometry.labels or geometry.mesh
    is_first = is_slow_to_read and is_yet_to_be_stored(smoother.sweep)
    has_room = thread_count() > 1 and memory_bytes() > LEAST_MEMORY_BYTES
    return companion(rehearse) if is_first and has_room else nullcontext()


def rehearse() -> Result:
    """Use the compiled functions of a default run, in the order in which it will need them."""
    # The toy's conductor is so small that it is factorised, and it has no atria.
    size = 4 * MAX_COARSE_UNKNOWNS
    cable = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    multigrid = Multigrid(cable.tocsr())
    for shape in (size, ROW_WIDTH), (size,):
        multigrid.solve(np.ones(shape), 0.1, guess=np.ones(shape))
    ActionPotential.of(tissue_of(AtrialTissue(), {}))
    # On a coarser grid the toy would get another kernel than a whole heart, without quantisation.
    grid = {"mesh.spacing_mm": 1, "mesh.coarsest_mm": 40}
    brief = grid | {"time.duration_ms": 10, "output.error_bars": False}
    return pipeline.simulate(Case.for_scan("unread.nii").updated(brief), _toy())


def _toy() -> Anatomy:
    """Make a small round cup of muscle in a round body."""

    def shape(radius_mm: float, hollow_mm: float, top_mm: float) -> LevelSet:
        grid = Grid.covering(np.outer([-1.2, 1.2], [radius_mm] * 3), radius_mm / 12)
        points = grid.points()
        away_mm = np.linalg.norm(points, axis=1)
        level = np.max([away_mm - radius_mm, hollow_mm - away_mm, points[:, 2] - top_mm], axis=0)
        return LevelSet.sampled(Field(grid, level.reshape(grid.shape).astype(np.float32)))

    organs = {
        "myocardium": shape(25, 16, 8),
        "lv_blood": shape(16, -np.inf, 8),
        "body": shape(120, -np.inf, np.inf),
    }
    return Anatomy(organs, np.array([0, 0, -25.0]), np.array([0, 0, 8.0]))

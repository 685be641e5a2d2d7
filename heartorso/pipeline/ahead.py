"""What a run will need later, which a spare thread finds beside its earlier stages."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeAlias

from heartorso.atria.muscle import tissue_of
from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.imaging.segmentation.heart.registration import template_basis
from heartorso.physiology.conduction.system import conduction_system
from heartorso.physiology.coordinates.public import AtrialCoordinates
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.tissue_properties import TissueProperties

Jobs: TypeAlias = list[Callable[[], object]]


def beside_segmenting(case: Case) -> Jobs:
    """List what does not depend on the anatomy. A user's own cells are left to the run's thread."""
    if not case.geometry.image:
        return []
    jobs: Jobs = [] if case.geometry.labels else [template_basis]
    if case.activation.has_atria and isinstance(case.atria.cell, str):
        jobs.append(lambda: TissueProperties.of(tissue_of(case.atria, case.tissue.block)))
    return jobs


def beside_assembly(case: Case, ventricles: Ventricles) -> Jobs:
    """List what does not depend on the mesh. A user's level sets are left to the run's thread."""
    anatomy, activation = ventricles.anatomy, case.activation
    if anatomy.dim < 3 or activation.rhythm == "none" or ventricles.memo.key.opaque:
        return []
    with suppress(InputError):
        # The summary tells whether these were reused, and learns it only from the run's thread.
        _ = ventricles.faces
        jobs: Jobs = [partial(conduction_system, ventricles, activation)]
        if activation.has_atria and anatomy.has_atria:
            jobs.insert(0, lambda: AtrialCoordinates(ventricles).charts)
        return jobs
    return []

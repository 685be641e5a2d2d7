"""What a run will need later, which a spare thread finds beside its earlier stages."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeAlias

from heartorso.atria.muscle import tissue_of
from heartorso.case import Case
from heartorso.errors import InputError
from heartorso.physiology.conduction.system import conduction_system
from heartorso.physiology.coordinates.public import AtrialCoordinates
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.tissue_properties import TissueProperties
from heartorso.pipeline.ensemble import wants_error_bars
from heartorso.pipeline.fast import FastLeads

Jobs: TypeAlias = list[Callable[[], object]]


def beside_segmenting(case: Case) -> Jobs:
    """List what does not depend on the anatomy. A user's own cells are left to the run's thread."""
    if not (case.geometry.image and case.activation.has_atria and isinstance(case.atria.cell, str)):
        return []
    return [lambda: TissueProperties.of(tissue_of(case.atria, case.tissue.block))]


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


def beside_solving(fast: FastLeads) -> Jobs:
    """List the set-up of the error bars, unless it could call a user's function for a place."""
    case, ventricles = fast.setup.case, fast.setup.heart.ventricles
    is_wanted = wants_error_bars(case) and ventricles.anatomy.has_ecg and fast.has_fast_form
    if not is_wanted or case.places or ventricles.memo.key.opaque:
        return []
    return [lambda: fast.forward, lambda: fast.forward.apd_fields(regions=True)]

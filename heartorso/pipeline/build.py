"""The first half of a simulation: everything that is known before the first beat."""

from dataclasses import dataclass
from functools import partial

from heartorso.atria.model import Atria
from heartorso.case import Case, Output
from heartorso.ecg.lead_fields import LeadFields, find_lead_fields
from heartorso.ecg.leads import LeadSystem
from heartorso.errors import InputError
from heartorso.fem.discretise import discretise
from heartorso.fem.operators import Operators
from heartorso.fem.settings import Discretisation
from heartorso.geometry import Electrodes
from heartorso.imaging import read_auxiliary_images, read_frames
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.electrodes.placement import electrogram_sites, place_electrodes
from heartorso.physiology.heart import Heart
from heartorso.physiology.motion.movement import Movement, make_movement
from heartorso.pipeline.atria import make_atria
from heartorso.pipeline.settings import (
    discretisation_of,
    electrode_table,
    protocol_of,
    thresholds_of,
)
from heartorso.probes.sample_times import regular_times
from heartorso.runtime.cache.memo import Memo
from heartorso.runtime.context import RunContext
from heartorso.runtime.threads import submit
from heartorso.solver.ionic_field import IonicField


@dataclass(frozen=True, eq=False)
class Setup:
    """A case made ready for its beats. Its arrays belong to a memo, and are never written to."""

    case: Case
    heart: Heart
    movement: Movement | None
    discretisation: Discretisation
    operators: Operators
    ionic: IonicField
    lead_fields: LeadFields | None
    """The map from V to the electrodes and the electrograms' sites, if the case has any."""
    warnings: tuple[str, ...]
    atria: Atria | None
    """The excitable atria, unless the case or the anatomy has none."""


def build(case: Case, ventricles: Ventricles, files: Memo, context: RunContext) -> Setup:
    """Describe the heart, discretise it in its torso, and find its cells and its lead fields.

    Each stage that the memo of `ventricles` already holds is reused. `files` holds what has been
    read of the masks, frames and tables that the case names.
    """
    if case.person.seed is not None and not ventricles.anatomy.has_ecg:
        raise InputError(
            "person.seed needs a whole heart in a 3D torso, which this geometry does not have. "
            "Remove the key."
        )
    settings = discretisation_of(case, ventricles.anatomy.has_torso)
    movement = _movement(case, ventricles, files, context)
    with context.stage("physiology"):
        heart = describe_heart(case, ventricles, files)
        electrodes, moved = electrodes_of(case.output, ventricles, files, context)
        sites = electrogram_sites(case.output, ventricles)
    operators = discretise(heart, settings, context, movement)
    ionic = _ionic_field(case, heart, operators, context)
    lead_fields = _lead_fields(case, ventricles, operators, electrodes, sites, context)
    atria, of_atria = make_atria(case, ventricles, operators.conductor, lead_fields, context)
    warnings = operators.warnings + ionic.warnings + ionic.cell.warnings + moved + of_atria
    warnings += movement.warnings if movement else ()
    return Setup(case, heart, movement, settings, operators, ionic, lead_fields, warnings, atria)


def describe_heart(case: Case, ventricles: Ventricles, files: Memo) -> Heart:
    """Give some ventricles the fibres, the regions and the lesions of a case."""
    directions = case.tissue.fibres, case.tissue.sheets
    images = read_auxiliary_images(case.geometry, case.places, directions, files)
    return Heart(ventricles, case.tissue, case.region, case.lesion, images)


def _movement(
    case: Case, ventricles: Ventricles, files: Memo, context: RunContext
) -> Movement | None:
    if not case.motion.moves:
        return None
    with context.stage("motion"):
        read = partial(
            read_frames, case.motion, case.geometry, ventricles.anatomy, context.progress
        )
        inputs = case.motion.frames, case.geometry.as_dict(), ventricles.memo.key
        frames = files.cached("frames", inputs, read)
        return make_movement(ventricles, case.motion, protocol_of(case), frames, context.progress)


def electrodes_of(
    output: Output, ventricles: Ventricles, files: Memo, context: RunContext
) -> tuple[Electrodes | None, tuple[str, ...]]:
    """Place a case's electrodes, and return them with any warnings."""
    anatomy, table = ventricles.anatomy, electrode_table(output, ventricles.anatomy.dim, files)
    place = partial(place_electrodes, output, anatomy, table)
    if output.electrodes == "none" or not anatomy.has_torso:
        return place()
    inputs = table, output.vest, output.electrode_shift_mm
    return ventricles.memo.cached("electrodes", inputs, place, context.progress)


def _ionic_field(case: Case, heart: Heart, operators: Operators, context: RunContext) -> IonicField:
    """Give each node its cell, while another thread sets up a bidomain model's multigrid."""
    coupled = (
        case.tissue.model == "bidomain" and not operators.moving_conductor and operators.conductor
    )
    with context.stage("physiology"):
        wait = submit(coupled.prepare if coupled else lambda: None)
        ionic = IonicField.on(operators, heart, protocol_of(case), thresholds_of(case))
        wait()
    return ionic


def _lead_fields(
    case: Case,
    ventricles: Ventricles,
    operators: Operators,
    electrodes: Electrodes | None,
    sites: Electrodes | None,
    context: RunContext,
) -> LeadFields | None:
    if not (operators.conductor and (electrodes or sites)):
        return None
    # An adaptive run reads its leads on each adapted mesh, and never on this grid.
    frames = 1 if case.mesh.adapts else len(regular_times(protocol_of(case).duration_ms))
    exported, poses = "lead-fields" in case.output.extras, len(operators.moving_conductor or [0])
    with context.stage("lead_fields"):
        system = LeadSystem(operators.conductor, electrodes, sites)
        atria = ventricles.anatomy.levelsets.get("atrial_wall")
        return find_lead_fields(system, frames, exported, poses, context.progress, atria)

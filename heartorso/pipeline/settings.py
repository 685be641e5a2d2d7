"""From a case to the settings of each stage."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from heartorso.case import Case, Geometry, Output, SizedMesh
from heartorso.case.tables.output import MAX_TABLE_ELECTRODES
from heartorso.ecg.leads import lead_weights
from heartorso.errors import InputError
from heartorso.fem.resolution import check_spacing
from heartorso.fem.settings import Discretisation
from heartorso.fem.spacing import automatic_mesh
from heartorso.formats.electrode_table import read_electrodes
from heartorso.geometry import Electrodes
from heartorso.geometry.electrodes import is_clinical
from heartorso.physiology.electrodes.names import with_standard_names
from heartorso.physiology.protocol import PacingProtocol
from heartorso.physiology.tissue_properties import TissueProperties
from heartorso.pipeline.capacity import check_length
from heartorso.runtime.cache.memo import Memo
from heartorso.solver.equations import Bidomain, Eikonal, Equations, Monodomain
from heartorso.solver.nodal_cells import Thresholds
from heartorso.solver.settings import TimeStepping


def equations_of(case: Case) -> Equations:
    """Return the tissue model that a case names."""
    if case.tissue.model == "eikonal":
        return Eikonal(case.tissue.action_potential)
    return Bidomain(case.solver.coupling_ms) if case.tissue.model == "bidomain" else Monodomain()


def protocol_of(case: Case) -> PacingProtocol:
    """Return what starts the beats of a case."""
    until_rest = case.time.duration_ms == "auto" and not case.activation.needs_strip
    return PacingProtocol(case.planned_ms, case.activation, case.stimulus, case.initial, until_rest)


def thresholds_of(case: Case) -> Thresholds:
    """Return the potentials at which a case times activation and repolarisation."""
    return Thresholds(case.output.activation_mv, case.output.repolarisation_percent)


def discretisation_of(case: Case, has_torso: bool) -> Discretisation:
    """Return the mesh's settings, with a volume conductor if the model or an output needs one."""
    output, model = case.output, case.tissue.model
    of_torso = output.electrodes != "none" or (output.fields_every_ms and output.torso_fields)
    recorded = (has_torso and of_torso) or output.electrograms or "conductivity" in output.extras
    has_conductor = bool(model == "bidomain" or recorded)
    is_explicit = case.time.scheme.lower() == "auto" and case.mesh.is_linear_grid
    mesh = case.mesh.sized(case.mesh.nominal_mm)
    settings = Discretisation(mesh, case.torso, model, case.solver.mass, has_conductor, is_explicit)
    if case.mesh.spacing_mm != "auto":
        return settings
    dim = len(case.geometry.box_mm or "xyz")
    return replace(settings, mesh=automatic_mesh(case.tissue, case.region, settings, dim))


def mesh_of(case: Case) -> SizedMesh:
    """Return a case's mesh with the spacing in effect."""
    return discretisation_of(case, has_torso=True).mesh


def geometry_of(case: Case) -> Geometry:
    """Return a case's geometry, to which no wall is added if its own elements are solved on."""
    is_given = case.mesh.kind == "given"
    return case.geometry.model_copy(update={"complete": False}) if is_given else case.geometry


def keeps_frame(case: Case) -> bool:
    """Say whether a case gives a place or a direction in the frame of its labels."""
    return (
        any(place.centre_mm or place.box_mm or place.mask for place in case.places)
        or any(region.fibres or region.sheets for region in case.region)
        or case.tissue.fibres != "rule-based"
        or case.tissue.sheets != "auto"
        or any(site.point_mm for site in case.activation.sites.present.values())
        or bool(case.activation.tree_files)
        or isinstance(case.output.electrodes, Path)
        or any(isinstance(place, tuple) for place in (case.output.electrograms or {}).values())
    )


def anatomy_inputs(case: Case, may_turn: bool = True, may_fit: bool = True) -> list[Any]:
    """List the settings on which a case's anatomy depends.

    Only labels are ever turned, and only a standard torso is fitted to a table of electrodes.
    """
    inputs = [geometry_of(case).as_dict(), case.torso.extend, may_turn and keeps_frame(case)]
    is_fitted = may_fit and case.torso.extend and case.geometry.levelsets is None
    table = case.output.electrodes
    return [*inputs, table] if is_fitted and isinstance(table, Path) else inputs


def assembly_inputs(case: Case) -> dict[str, Any]:
    """List the settings in which two cases of one anatomy must agree to share their matrices."""
    return discretisation_of(case, has_torso=True).inputs(case.tissue, case.region, case.lesion)


def check_settings(case: Case, files: Memo | None = None) -> None:
    """Refuse what can be refused before any time is spent on the geometry."""
    TimeStepping.of(case.time, case.solver, case.mesh)
    healthy = TissueProperties.of(case.tissue)
    for number, region in enumerate(case.region):
        healthy.changed_by(region, f"region[{number}]")
    for number, initial in enumerate(case.initial):
        healthy.cell.indexed_states(initial.state, f"initial[{number}].state")
    healthy.cell.thresholds(*thresholds_of(case))
    if (case.geometry.image or case.geometry.labels or case.geometry.mesh) and not case.region:
        check_spacing(healthy, discretisation_of(case, has_torso=True), dim=2)
    table = electrode_table(case.output, 1, files or Memo())
    if table and not (is_clinical(table.names).any() or case.output.vest):
        lead_weights(table.names)
    check_length(case.output, protocol_of(case).duration_ms, len(table.names) if table else 0)


def electrode_table(output: Output, dim: int, files: Memo) -> Electrodes | None:
    """Read the table of electrodes that the output names, unless `files` holds it already."""
    if not isinstance(path := output.electrodes, Path):
        return None
    return files.cached("table", (path, dim), partial(_read_table, path, dim))


def _read_table(path: Path, dim: int) -> Electrodes:
    table = Electrodes(*read_electrodes(path, dim, MAX_TABLE_ELECTRODES))
    try:
        return with_standard_names(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

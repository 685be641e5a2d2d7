"""The differences between two results on one anatomy, whatever their meshes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from heartorso.ecg.beats.alignment import beat_error
from heartorso.ecg.signal import Ecg
from heartorso.errors import InputError
from heartorso.geometry import HeartMesh
from heartorso.results.result import Result
from heartorso.runtime.arrays import Array

CONVERGENCE_MEASURES = ("activation_rms_ms", "activation_max_ms", "ecg_relative_error")
"""The measures whose order of convergence is given."""

MAX_MISMATCH_FRACTION = 0.005
"""The largest fraction of the myocardium that may activate in only one of two comparable runs. The
last wavefront of a run that is cut short accounts for less."""


def difference(result: Result | Ecg, reference: Result | Ecg) -> dict[str, float | None]:
    """Measure the errors of one result against another on the same anatomy.

    Times are compared at the reference's nodes, each weighted by the volume of tissue around it.
    If either is an ECG, such as a recording, only their typical beats are compared.

    Args:
        result: The result to judge.
        reference: The result that counts as exact. Its mesh may differ.

    Returns:
        The errors by their names in comparison.json, each None if there is nothing to compare: the
        rms, largest and mean difference of the activation and repolarisation times (such as
        `activation_rms_ms`), the fraction `activated_in_one_only`, and the relative L2 norm
        `ecg_relative_error`.
    """
    for name, given in (("first", result), ("second", reference)):
        if not isinstance(given, Result | Ecg):
            raise InputError(
                f"difference compares two results or ECGs, but its {name} argument is of type "
                f"{type(given).__name__}. Give what run, simulate, load or read_ecg returns."
            )
    if isinstance(result, Ecg) or isinstance(reference, Ecg):
        ecgs: list[Any] = [getattr(each, "ecg", each) for each in (result, reference)]
        return {"ecg_relative_error": beat_error(*ecgs)}
    if result.anatomy.dim != reference.anatomy.dim:
        raise InputError(
            f"A {result.anatomy.dim}D result cannot be set against a {reference.anatomy.dim}D one. "
            "Give two results on one anatomy."
        )
    mesh = reference.isochrones.mesh
    # All the nodes of a fitted mesh are tissue. The outer ones of an unfitted mesh are not.
    slack_mm = np.inf if reference.case.mesh.kind in ("fitted", "given") else 1e-6
    weights = _volumes_mm3(mesh) * (reference.anatomy.myocardium(mesh.points) <= slack_mm)
    interpolation = result.isochrones.mesh.interpolation(mesh.points)
    found: dict[str, float | None] = {}
    for kind in ("activation", "repolarisation"):
        ours = interpolation @ getattr(result.isochrones, f"{kind}_ms")
        theirs = getattr(reference.isochrones, f"{kind}_ms")
        both = np.isfinite(ours - theirs) & (weights > 0)
        gap, weight = (ours - theirs)[both], weights[both] / weights[both].sum()
        measures = np.sqrt(weight @ gap**2), np.abs(gap).max(initial=0), weight @ gap
        for name, value in zip(("rms", "max", "mean"), measures, strict=True):
            found[f"{kind}_{name}_ms"] = float(value) if both.any() else None
        if kind == "activation":
            alone = np.isfinite(ours) != np.isfinite(theirs)
            found["activated_in_one_only"] = float(np.average(alone, weights=weights))
    return found | {"ecg_relative_error": _ecg_error(result, reference)}


def spacing_of(result: Result) -> float:
    """Return the size of a result's elements in millimetres, which a given mesh sets itself."""
    is_given = result.case.mesh.kind == "given"
    return float(result.isochrones.mesh.grid.spacing_mm[0]) if is_given else result.spacing_mm


def same_tissue_activated(found: Mapping[str, Any]) -> bool:
    """Return whether both runs activated the same tissue. If not, their times say little."""
    return bool(found["activated_in_one_only"] <= MAX_MISMATCH_FRACTION)


def observed_orders(rows: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Return each error's order of convergence: its least-squares slope in a log-log plot."""
    rows = [row for row in rows if same_tissue_activated(row)]
    if len(rows) < 2:
        return dict.fromkeys(CONVERGENCE_MEASURES)
    spacings = np.log([row["spacing_mm"] for row in rows])
    errors = {key: [row[key] for row in rows] for key in CONVERGENCE_MEASURES}
    return {
        key: float(np.polyfit(spacings, np.log(values), 1)[0]) if all(values) else None
        for key, values in errors.items()
    }


def _ecg_error(result: Result, reference: Result) -> float | None:
    """Return the relative L2 error of the ECG, over the leads and times that both results have.

    A run that ended because its heart had come to rest keeps its last sample from then on.
    """
    if not result.ecg or not reference.ecg:
        return None
    names = [name for name in reference.ecg if name in result.ecg]
    times_ms = max(result.ecg.time_ms, reference.ecg.time_ms, key=len)
    for run in (result, reference):
        if run.ecg and not run.run_summary.get("ended_at_rest"):
            times_ms = times_ms[times_ms <= run.ecg.time_ms[-1]]
    ours, theirs = (
        np.array([np.interp(times_ms, ecg.time_ms, ecg[name]) for name in names])
        for ecg in (result.ecg, reference.ecg)
    )
    size = np.linalg.norm(theirs)
    return float(np.linalg.norm(ours - theirs) / size) if size else None


def _volumes_mm3(mesh: HeartMesh) -> Array:
    """Return the lumped volume of each node."""
    corners = mesh.cells.shape[1]
    return np.bincount(mesh.cells.ravel(), mesh.volumes.repeat(corners) / corners)

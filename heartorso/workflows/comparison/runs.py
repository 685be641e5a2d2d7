"""Running a comparison: one case on both kinds of mesh, and on any further meshes asked for."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from heartorso.case import Case
from heartorso.errors import ComputationError, InputError
from heartorso.fem.mesh.active import find_active_boxes
from heartorso.geometry import Anatomy
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.pipeline import Input, check_settings, mesh_of, read_case, segment
from heartorso.pipeline.entry import simulate_on
from heartorso.results.result import Result
from heartorso.runtime.cache.memo import ROOT, Memo
from heartorso.runtime.context import Progress, silent
from heartorso.workflows.comparison import record
from heartorso.workflows.comparison.differences import (
    difference,
    observed_orders,
    same_tissue_activated,
    spacing_of,
)
from heartorso.workflows.comparison.plan import CUT_RULES, SIDES, ComparisonPlan, without_organs
from heartorso.workflows.comparison.record import Comparison


@dataclass
class Simulations:
    """The simulations of a comparison, which share one anatomy. None is run twice."""

    plan: ComparisonPlan
    ventricles: Ventricles
    """The anatomy, with a memo that keeps its meshes whether the disk cache is on or off."""
    progress: Progress
    done: dict[str, Result] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def run(self, case: Case, remark: str = "") -> Result:
        """Return the result of a case. `remark` tells apart cases that have the same mesh."""
        name = self._name(case, remark)
        if name not in self.done:
            self.done[name] = simulate_on(case, self.ventricles, self.progress_of(name))
        return self.done[name]

    def try_run(self, case: Case, remark: str = "") -> Result | None:
        """Return the result of an optional case, or note its failure and return None."""
        try:
            return self.run(case, remark)
        except (ComputationError, InputError) as error:
            self.failures.append(f"{self._name(case, remark)} is left out. {error}")
            return None

    def with_step_of(self, case: Case, other: Result | None) -> Case:
        """Give a case the time step of another result, if only the boundary is to differ."""
        if self.plan.mode == "best" or other is None or not other.summary["steps"]:
            return case
        return case.updated({"time.step_ms": min(other.summary["step_ms"], case.planned_ms)})

    def progress_of(self, name: str) -> Progress:
        """Return a progress callback that puts a run's name before each stage."""
        return lambda stage, done: self.progress(f"{name}: {stage[:1].lower()}{stage[1:]}", done)

    def _name(self, case: Case, remark: str) -> str:
        mesh, usual = case.mesh, self.plan.case.mesh
        spacing = f"{mesh.spacing_mm:.12g} mm" * (mesh.spacing_mm != usual.spacing_mm)
        rule = mesh.cut_rule * (mesh.cut_rule != usual.cut_rule)
        return ", ".join(filter(None, [mesh.kind.title(), spacing, rule, remark]))


def compare(
    source: Input,
    folder: str | os.PathLike[str] | None = None,
    *,
    mode: Literal["best", "boundary"] = "best",
    series_mm: Sequence[float] = (),
    reference_mm: float | None = None,
    cut_rules: bool = False,
    organs: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Comparison:
    """Run a case on an unfitted and a fitted mesh, and measure how the results differ.

    Both sides have the same anatomy, fibres, activation and electrodes.

    Args:
        source: A `Case`, or the path of a case file or a scan.
        folder: A folder in which each result is saved as soon as it exists, so that a later failure
            loses neither. By default nothing is written.
        mode: With "best", each method runs as it normally does. With "boundary", both have the same
            kind of element, mass, scheme and time step, so only the boundary differs.
        series_mm: Two or more spacings at which both sides are also measured against a finer fitted
            mesh, for their orders of convergence.
        reference_mm: The spacing of that finer mesh. By default it is half the finest of the
            series.
        cut_rules: Whether to run the unfitted side with every cut rule.
        organs: Whether to run both sides in a uniform torso too.
        overwrite: Whether to replace a comparison that the folder holds.
        progress: A function that is called with the name of a stage and the fraction done.
    """
    plan = ComparisonPlan.of(read_case(source), mode, series_mm, reference_mm)
    for case in plan.cases():
        check_settings(case)
    home = None if folder is None else Path(folder).expanduser()
    with record.claimed_for_both(home, plan.case, overwrite) if home else nullcontext():
        anatomy = segment(plan.case, progress)
        if anatomy.tetrahedra and plan.case.mesh.kind == "unfitted":
            plan = replace(plan, case=plan.case.updated({"mesh.kind": "given"}))
            anatomy = segment(plan.case, progress) if anatomy.estimated_parts else anatomy
        runs = Simulations(plan, Ventricles(anatomy, Memo(ROOT)), progress)
        _check_anatomy(plan, anatomy, organs)
        sides = _run_both(runs, home, overwrite)
        comparison = Comparison(*sides, _summary(runs, *sides, cut_rules, organs))
        if home:
            record.save_report(comparison, home, progress)
    return comparison


def _run_both(runs: Simulations, home: Path | None, overwrite: bool) -> tuple[Result, Result]:
    unfitted = runs.run(runs.plan.side("unfitted"))
    if home:
        record.save_unfitted(unfitted, home, overwrite, runs.progress_of("Unfitted"))
    try:
        fitted = runs.run(runs.with_step_of(runs.plan.side("fitted"), unfitted))
    except (ComputationError, InputError) as error:
        kept = f" The unfitted result is complete, in {home / 'unfitted'}." if home else ""
        raise type(error)(f"The fitted side failed. {error}{kept}") from None
    if home:
        fitted.save(home / "fitted", overwrite, runs.progress_of("Fitted"))
    return unfitted, fitted


def _summary(
    runs: Simulations, unfitted: Result, fitted: Result, cut_rules: bool, organs: bool
) -> dict[str, Any]:
    """Make the optional runs, and return the content of comparison.json."""
    plan = runs.plan
    summary: dict[str, Any] = {"mode": plan.mode, **difference(unfitted, fitted)}
    summary |= {"unfitted": _facts(unfitted), "fitted": _facts(fitted)}
    reference = runs.try_run(plan.side("fitted", plan.reference_mm)) if plan.series_mm else None
    if reference:
        summary["series"] = _series(runs, reference)
    if cut_rules:
        summary["cut_rules"] = _cut_rules(runs, unfitted, reference or fitted)
    if organs:
        summary["organs"] = _organs(runs, unfitted, fitted)
    return summary | {"warnings": _warnings(summary, runs)}


def _facts(result: Result) -> dict[str, Any]:
    """Return the discretisation and the cost of a run."""
    mesh, found = result.case.mesh, result.summary
    return {
        "kind": mesh.kind,
        "spacing_mm": spacing_of(result),
        "element": "simplex" if mesh.is_simplicial else "box",
        "degree": mesh.degree,
        "cut_rule": mesh.cut_rule,
        **{key: found[key] for key in ("mass", "scheme", "step_ms", "heart_nodes", "nodes")},
        "seconds": found["seconds"],
    }


def _series(runs: Simulations, reference: Result) -> dict[str, Any]:
    rows: dict[str, list[dict[str, Any]]] = {side: [] for side in SIDES}
    for spacing_mm in runs.plan.series_mm:
        unfitted = runs.try_run(runs.plan.side("unfitted", spacing_mm))
        fitted = runs.try_run(runs.with_step_of(runs.plan.side("fitted", spacing_mm), unfitted))
        for side, result in zip(SIDES, (unfitted, fitted), strict=True):
            if result:
                rows[side].append(_facts(result) | difference(result, reference))
        if unfitted and fitted:
            between = {"spacing_mm": spacing_mm} | difference(unfitted, fitted)
            rows.setdefault("between", []).append(between)
    orders = {name: observed_orders(found) for name, found in rows.items() if len(found) > 1}
    return {"reference": _facts(reference), **rows, "orders": orders}


def _cut_rules(runs: Simulations, unfitted: Result, reference: Result) -> dict[str, Any]:
    cases = {rule: unfitted.case.updated({"mesh.cut_rule": rule}) for rule in CUT_RULES}
    results = {
        rule: runs.try_run(runs.with_step_of(case, unfitted)) for rule, case in cases.items()
    }
    return {rule: difference(result, reference) for rule, result in results.items() if result}


def _organs(runs: Simulations, *sides: Result) -> dict[str, Any]:
    bare = [runs.try_run(without_organs(side.case), "no organs") for side in sides]
    pairs = {name: pair for name, *pair in zip(SIDES, bare, sides, strict=True)} | {"between": bare}
    return {name: difference(a, b) for name, (a, b) in pairs.items() if a and b}


def _warnings(summary: dict[str, Any], runs: Simulations) -> list[str]:
    """Return each warning once, after the name of the first run that gave it unless all did."""
    said = {name: result.summary["warnings"] for name, result in runs.done.items()}
    worded: dict[str, str] = {}
    for name, texts in said.items():
        for text in texts:
            common = all(text in others for others in said.values())
            worded.setdefault(text, text if common else f"{name}: {text}")
    warnings = list(worded.values())
    if not same_tissue_activated(summary):
        warnings.append(
            f"{summary['activated_in_one_only']:.1%} of the tissue activated on one mesh only, and "
            "the times leave it out. Raise time.duration_ms, or lower mesh.spacing_mm."
        )
    return warnings + runs.failures


def _check_anatomy(plan: ComparisonPlan, anatomy: Anatomy, organs: bool) -> None:
    if organs and not anatomy.has_torso:
        raise InputError("This geometry has no torso, so no organs to switch off. Leave that out.")
    if plan.reference_mm:
        try:
            find_active_boxes(anatomy, mesh_of(plan.side("fitted", plan.reference_mm)))
        except InputError as error:
            raise InputError(
                f"The series' reference, at {plan.reference_mm:g} mm, cannot be run. Give a "
                f"coarser --reference, and if need be a coarser series. As a case: {error}"
            ) from None

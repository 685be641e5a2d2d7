"""The texts, numbers and tables that a report gives of a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heartorso.ecg.measurements import without_assumed_qtc
from heartorso.geometry import CHEST_ELECTRODES, HEART_PARTS, LIMB_ELECTRODES
from heartorso.plots.views import is_heart, is_slice
from heartorso.probes.isochrones import Isochrones
from heartorso.results.data import ResultData
from heartorso.results.findings import NOT_EXPLAINED
from heartorso.results.report.page import Rows, Tile
from heartorso.results.report.paper import SvgPaper

RHYTHMS = {
    "sinus": "Sinus rhythm",
    "lbbb": "Left bundle branch block",
    "rbbb": "Right bundle branch block",
    "lafb": "Left anterior fascicular block",
    "lpfb": "Left posterior fascicular block",
    "rbbb-lafb": "Right bundle branch and left anterior fascicular block",
    "rbbb-lpfb": "Right bundle branch and left posterior fascicular block",
    "wpw": "Pre-excitation",
    "avb1": "First-degree AV block",
    "avb2-i": "Second-degree AV block, Mobitz I",
    "avb2-ii": "Second-degree AV block, Mobitz II",
    "avb3": "Complete AV block",
    "flutter": "Atrial flutter",
    "af": "Atrial fibrillation",
    "paced": "Paced rhythm",
}
MEASURES = {
    "heart_rate_bpm": ("Rate", "/min"),
    "pr_ms": ("PR", "ms"),
    "qrs_ms": ("QRS", "ms"),
    "qt_ms": ("QT", "ms"),
    "qtc_ms": ("QTc, Fridericia", "ms"),
    "j_tpeak_ms": ("J-Tpeak", "ms"),
    "tpeak_tend_ms": ("Tpeak-Tend", "ms"),
    "p_axis_deg": ("P axis", "°"),
    "qrs_axis_deg": ("QRS axis", "°"),
    "t_axis_deg": ("T axis", "°"),
}
WAVES = {"p_mv": "P", "q_mv": "Q", "r_mv": "R", "s_mv": "S", "st_mv": "ST", "t_mv": "T"}
PARTS = HEART_PARTS | {
    "myocardium": "Myocardium",
    "lv_wall": "LV wall and septum",
    "atrial_wall": "Atrial wall",
}
SIZES = {"volumes_ml": "ml", "areas_mm2": "mm²", "lengths_mm": "mm"}
STAGES = {"grid": "Assembly", "mesh": "Meshing", "solve": "Time loop"}


def title(result: ResultData) -> str:
    """Name the rhythm and the lesions that the case asked for, or the pattern that a fit found."""
    if fit := result.fit:
        return f"Fitted as {fit.patterns[0].title}" if fit.explained else NOT_EXPLAINED
    case = result.case
    plain = "Stimulated tissue" if case.stimulus or case.initial else "Tissue without a stimulus"
    lesions = dict.fromkeys(
        f"{(lesion.territory or '').upper()} {lesion.kind}".strip() for lesion in case.lesion
    )
    cut = [name.replace("_", " ") for name, branch in case.activation.branches if branch.cut]
    blocks = [f"a block ({name})" for name in cut if case.activation.rhythm != "none"]
    activation, device = case.activation, case.activation.pacemaker
    parts = ["an accessory pathway"] * bool(activation.pathways and activation.rhythm != "wpw")
    parts += ["premature beats"] * bool(activation.premature)
    parts += [f"a pacemaker ({device.mode})"] if device else []
    listed = " and ".join(", ".join([*blocks, *parts, *lesions]).rsplit(", ", 1))
    return RHYTHMS.get(case.activation.rhythm, plain) + f", with {listed}" * bool(listed)


def headline(result: ResultData) -> str:
    """Say in one sentence what was simulated, from what, and with which model and spacing."""
    case, made = result.case, "Activation"
    if result.ecg and not result.anatomy.has_ecg:
        made = "Activation and skin potentials"
    elif result.ecg:
        names = set(result.electrodes.names if result.electrodes else ())
        standard = names == {*LIMB_ELECTRODES, *CHEST_ELECTRODES}
        count = len(result.ecg)
        made = "A 12-lead ECG" if standard else f"An ECG of {count} lead{'s' * (count > 1)}"
    how = f"fitted to {len(result.fit.leads)} recorded leads and simulated" if result.fit else ""
    return (
        f"{made}, {how or 'simulated'} {_source(result)}: {result.duration_ms:g} ms of the "
        f"{case.tissue.model} model at {result.spacing_mm:g} mm."
    )


def _source(result: ResultData) -> str:
    geometry, anatomy = result.case.geometry, result.anatomy
    if geometry.box_mm:
        shape = ("cable", "sheet", "block")[anatomy.dim - 1]
        return f"in a {shape} of {' × '.join(f'{side:g}' for side in geometry.box_mm)} mm"
    flat = "" if anatomy.dim == 3 else f"in {anatomy.dim}D "
    if geometry.mesh:
        return "from a given mesh"
    if geometry.labels:
        return f"{flat}from a given segmentation"
    if geometry.image and (is_heart(anatomy) or is_slice(anatomy)) and not geometry.seeds_mm:
        return f"{flat}from {'one slice of ' if flat else ''}a chest CT"
    return f"{flat}from {'an image' if geometry.image else 'level sets'}"


def tiles(summary: Mapping[str, Any]) -> list[Tile]:
    """List the ECG's main measurements, and the tissue's times where there is room."""
    measured, times = without_assumed_qtc(summary.get("ecg") or {}), summary["isochrones"]
    found = [
        Tile(name, number_text(measured[key], 0), unit)
        for key, (name, unit) in MEASURES.items()
        if measured.get(key) is not None
    ]
    if fit := summary.get("fit"):
        return _fit_tiles(fit) + [tile for tile in found if tile.name in ("Rate", "QRS", "QT")]
    for key, name in (("activation_ms", "Activation"), ("apd_ms", "Action potential")):
        if times[key] and len(found) < 5:
            found.append(Tile(name, _span(*times[key]), "ms"))
    if times["activated_share"] < 1:
        percent = min(round(100 * times["activated_share"]), 99)
        found.append(Tile("Tissue that fired", str(percent), "%"))
    return found


def _fit_tiles(fit: Mapping[str, Any]) -> list[Tile]:
    errors = {"Error": fit["error"], "In hidden leads": fit["hidden_error"]}
    found = [
        Tile(name, number_text(100 * e, 0), "%") for name, e in errors.items() if e is not None
    ]
    spread = Tile("Activation", f"±{fit['activation_sd_ms']:.0f}", "ms")
    return found + [spread] * fit["explained"]


def amplitudes(summary: Mapping[str, Any], paper: SvgPaper) -> Rows | None:
    """Tabulate the waves with a row for each lead, or a column if the paper is wide."""
    leads = (summary.get("ecg") or {}).get("leads") or {}
    rows = [
        [lead.name, *(number_text(leads[lead.name].get(key), 2) for key in WAVES)]
        for lead in paper.leads
        if any(value is not None for value in leads.get(lead.name, {}).values())
    ]
    if not rows:
        return None
    rows.insert(0, ["mV", *WAVES.values()])
    return list(zip(*rows, strict=True)) if paper.is_wide else rows


def intervals(summary: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Return the start and end of the measured P, QRS and ST-T intervals, in ms."""
    measured = summary.get("ecg") or {}
    ends = {
        "P": ("p_onset_ms", "p_offset_ms"),
        "QRS": ("onset_ms", "offset_ms"),
        "ST–T": ("offset_ms", "t_end_ms"),
    }
    found = {name: (measured.get(start), measured.get(end)) for name, (start, end) in ends.items()}
    return {name: (a, b) for name, (a, b) in found.items() if a is not None and b is not None}


def sizes(summary: Mapping[str, Any]) -> list[Tile]:
    """List the sizes of the heart's parts, the ejection fraction and the extent of each lesion."""
    found = [
        Tile(PARTS.get(part, part), number_text(size, int(size < 10)), unit)
        for key, unit in SIZES.items()
        for part, size in summary.get("anatomy", {}).get(key, {}).items()
    ]
    if (ejected := (summary.get("motion") or {}).get("lv_ejection_fraction")) is not None:
        found.append(Tile("LV ejection fraction", number_text(100 * ejected, 0), "%"))
    return found + [
        Tile(lesion["kind"].capitalize(), number_text(100 * lesion["share"], 0), "% of the muscle")
        for lesion in summary.get("lesions") or ()
    ]


ELECTRODE_RULES = {
    "ribs": "The chest electrodes were placed by counting the ribs.",
    "sternum": "The chest electrodes were placed by the sternum, since the ribs were not clear.",
    "proportion": "No sternum was seen, so the electrodes were placed by rules of proportion.",
}
"""The sentence for each `electrode_rule` of a summary."""


def estimates(result: ResultData) -> dict[str, str]:
    """Describe the parts of the anatomy that were estimated and not seen in the image."""
    names = result.summary.get("estimated_electrodes") or ()
    listed = ", ".join(names) if len(names) <= 6 else f"{len(names)} electrodes"
    parts = ", ".join(HEART_PARTS[part] for part in result.anatomy.estimated_parts)
    found = {
        "heart": result.anatomy.estimated and "Inside of the heart estimated",
        "parts": parts and f"Estimated: {parts}",
        "torso": result.anatomy.torso_completed and "Torso completed beyond the image",
        "electrodes": names and f"{listed} on estimated skin",
    }
    return {part: text for part, text in found.items() if text and isinstance(text, str)}


def unactivated_label(times: Isochrones) -> str | None:
    """Return the legend text for tissue that has no activation time, or None if there is none."""
    unactivated = np.isnan(times.activation_ms)
    if not unactivated.any():
        return None
    return "Not fired by the end" if times.cut_short[unactivated].any() else "Never fired"


def computation(result: ResultData) -> Rows:
    """Tabulate the mesh and the numerical method."""
    summary, mesh = result.summary, result.case.mesh
    element = "simplex" if mesh.is_simplicial else "box"
    rows = [["Method", ""], ["Mesh", f"{mesh.kind}, {element}, degree {mesh.degree}"]]
    for key, name in (("heart_nodes", "Nodes in the heart"), ("nodes", "Nodes in all")):
        if key in summary:
            rows.append([name, f"{summary[key]:,}"])
    if summary.get("remeshes"):
        rows.append(["Remeshes", f"{summary['remeshes']:,}"])
    stored = summary.get("scheme") in ("stored", "played")
    if result.case.tissue.is_eikonal:
        rows.append(["Fronts", f"eikonal, {'stored' if stored else 'computed'} action potentials"])
    if "step_ms" in summary and not stored:
        rows.append(["Time steps", f"{summary['steps']:,} of {summary['step_ms']:.3g} ms"])
    speeds = summary.get("tissue", {}).get("speed_m_per_s")
    if speeds and None not in speeds:
        axes = "along, across" if len(speeds) == 2 else "along fibre, sheet, normal"
        rows.append([f"Speed {axes}", ", ".join(f"{speed:.2f}" for speed in speeds) + " m/s"])
    if "precision" in summary:
        rows.append(["Precision", summary["precision"]])
    return rows


def timings(summary: Mapping[str, Any]) -> Rows | None:
    """Tabulate the time of each stage but the writing, which is not over when the page is made."""
    seconds = {stage: s for stage, s in (summary.get("seconds") or {}).items() if stage != "write"}
    decimals = 1 if sum(seconds.values()) >= 10 else 2
    rows = [
        [STAGES.get(stage, stage.replace("_", " ").capitalize()), f"{spent:.{decimals}f} s"]
        for stage, spent in seconds.items()
    ]
    return [["Time taken", f"{sum(seconds.values()):.{decimals}f} s"], *rows] if rows else None


def number_text(value: float | None, decimals: int) -> str:
    """Format a number with a true minus sign, and None as a dash."""
    if value is None:
        return "–"
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def _span(first: float, last: float) -> str:
    return "–".join(dict.fromkeys(number_text(time, int(last < 20)) for time in (first, last)))

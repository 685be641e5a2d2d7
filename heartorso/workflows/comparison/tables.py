"""The numbers of a comparison as tables of text, for both the report and the terminal."""

from collections.abc import Mapping
from typing import Any

from heartorso.results.report.page import Tile
from heartorso.workflows.comparison.differences import CONVERGENCE_MEASURES, same_tissue_activated
from heartorso.workflows.comparison.plan import SIDES

TextTable = list[list[str]]
"""The rows of a table, of which the first holds the headings."""

DIFFERENCE, COST, SERIES = "Unfitted against fitted", "Method and cost", "Series of spacings"
RULES, ORGANS = "Cut rules", "Organs off against on"
ERRORS = ["Activation rms", "Worst", "Leads"]
STAGES = {"mesh": "Meshing", "grid": "Assembly", "lead_fields": "Lead fields", "solve": "Solve"}
NAMES = {"unfitted": "Unfitted", "fitted": "Fitted", "between": "Unfitted against fitted"}
MASSES = {"corrected": "lumped, with the wave's speed corrected"}
SCHEMES = {
    "auto": "explicit",
    "rl3": "Rush-Larsen of order 3",
    "stored": "none: action potentials are stored",
    "played": "none: the beats of a strip are played",
}
"""The words for the schemes that heartorso chooses itself. Any other has the name that the user
gave."""

AGREEMENT = {"activation_rms_ms": 1.0, "activation_max_ms": 5.0, "ecg_relative_error": 0.1}
"""The largest differences at which two meshes are said to agree."""
CRITERION = (
    "Meshes are said to agree if the same tissue fires, within "
    f"{AGREEMENT['activation_rms_ms']:g} ms rms and {AGREEMENT['activation_max_ms']:g} ms at "
    f"worst, and any leads are within {100 * AGREEMENT['ecg_relative_error']:g} %."
)


def headline(summary: Mapping[str, Any]) -> str:
    """Return one sentence on whether the two results agree, and on how far they differ."""
    rms, worst, ecg = _errors(summary)
    if summary["activation_rms_ms"] is None:
        return "No tissue activated on both meshes."
    leads = "" if summary["ecg_relative_error"] is None else f", and the leads by {ecg}"
    gaps = f"activation times differ by {rms} rms and {worst} at worst{leads}"
    if not same_tissue_activated(summary):
        alone = f"{100 * summary['activated_in_one_only']:.1f} % of the tissue fired on one only"
        return f"The two meshes do not agree: {alone}, and elsewhere {gaps}."
    agree = all((summary[key] or 0) <= limit for key, limit in AGREEMENT.items())
    return f"The two meshes {'agree' if agree else 'do not agree at this spacing'}: {gaps}."


def tiles(summary: Mapping[str, Any]) -> list[Tile]:
    """Return the main differences, for the top of the report."""
    found = zip(("Activation, rms", "Activation, worst", "Leads"), _errors(summary), strict=True)
    return [Tile(name, *text.split()) for name, text in found if text != "–"]


def tables(summary: Mapping[str, Any]) -> dict[str, TextTable]:
    """Return every table that a summary has data for, by its title."""
    found = {DIFFERENCE: _difference(summary), COST: _cost(summary)}
    if "series" in summary:
        found[SERIES] = _series(summary["series"])
    for title, key, first in ((RULES, "cut_rules", "Rule"), (ORGANS, "organs", "Mesh")):
        if key in summary:
            rows = [
                [NAMES.get(name, name) + _mismatch_note(row), *_errors(row)]
                for name, row in summary[key].items()
            ]
            found[title] = [[first, *ERRORS], *rows]
    if "between" in summary.get("organs", ()):
        found[ORGANS][-1][0] += ", both off"
    return found


def _difference(summary: Mapping[str, Any]) -> TextTable:
    rows = [["", "Rms", "Worst", "Mean"]]
    for kind in ("activation", "repolarisation"):
        rms, worst, mean = (summary[f"{kind}_{name}_ms"] for name in ("rms", "max", "mean"))
        rows.append([kind.title(), _ms(rms), _ms(worst), _ms(mean, "+")])
    if summary["ecg_relative_error"] is not None:
        rows.append(["Leads", _errors(summary)[2], "", ""])
    return rows


def _cost(summary: Mapping[str, Any]) -> TextTable:
    def column(side: Mapping[str, Any]) -> dict[str, str]:
        return {
            "Elements": f"{side['element']}, degree {side['degree']}, {side['spacing_mm']:g} mm",
            "Mass matrix": MASSES.get(side["mass"], side["mass"]),
            "Time scheme": SCHEMES.get(side["scheme"], side["scheme"]),
            "Time step": f"{side['step_ms']:.3g} ms" if side["step_ms"] else "–",
            "Unknowns in the heart": f"{side['heart_nodes']:,}",
            "Unknowns in all": f"{side['nodes']:,}",
            **{name: f"{side['seconds'][key]:.1f} s" for key, name in STAGES.items()},
        }

    unfitted, fitted = (column(summary[side]) for side in SIDES)
    return [["", "Unfitted", "Fitted"], *([name, unfitted[name], fitted[name]] for name in fitted)]


def _series(series: Mapping[str, Any]) -> TextTable:
    rows = [["", *ERRORS, "Unknowns", "Mesh", "Solve"]]

    def cost(run: Mapping[str, Any]) -> list[str]:
        seconds = (f"{run['seconds'][key]:.1f} s" for key in ("mesh", "solve"))
        return [f"{run['heart_nodes']:,}", *seconds]

    for side in SIDES:
        for run in series[side]:
            rows.append(
                [
                    f"{NAMES[side]}, {run['spacing_mm']:g} mm{_mismatch_note(run)}",
                    *_errors(run),
                    *cost(run),
                ]
            )
        if orders := series["orders"].get(side):
            slopes = [
                "–" if orders[key] is None else f"{orders[key]:.2f}" for key in CONVERGENCE_MEASURES
            ]
            rows.append([f"{NAMES[side]}, order", *slopes, "", "", ""])
    reference = series["reference"]
    return [*rows, [f"Reference, {reference['spacing_mm']:g} mm", "", "", "", *cost(reference)]]


def _mismatch_note(row: Mapping[str, Any]) -> str:
    """Return a note for a row whose runs activated different tissue. Orders leave such rows out."""
    return (
        ""
        if same_tissue_activated(row)
        else f" ({row['activated_in_one_only']:.0%} fired in one run only)"
    )


def _errors(row: Mapping[str, Any]) -> list[str]:
    rms, worst, ecg = (row[key] for key in CONVERGENCE_MEASURES)
    return [_ms(rms), _ms(worst), "–" if ecg is None else f"{100 * ecg:.1f} %"]


def _ms(value: float | None, sign: str = "") -> str:
    if value is None:
        return "–"
    return f"{value:{sign}.{2 if abs(value) >= 0.1 else 3}f} ms".replace("-", "−")

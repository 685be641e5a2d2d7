"""The summary that a command prints at its end: what was found, and what was written."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rich.table import Table

from heartorso.cli.terminal import console, printable, warn
from heartorso.ecg.leads import potentials_title
from heartorso.ecg.measurements import format_measurements, without_assumed_qtc
from heartorso.geometry import HEART_PARTS
from heartorso.results.contents import visible_files
from heartorso.results.summary import read_summary

UNITS = {"volumes_ml": "mL", "areas_mm2": "mm²", "lengths_mm": "mm"}
PICTURES = ("report.html", "overview.png", "isochrones.png", "segmentation.png")
WITHOUT_STEPS = {
    "stored": "eikonal fronts, with stored action potentials",
    "played": "eikonal beats, played on the fast forward model's lattice",
}
"""The files to look at first, in order of preference."""


def print_closing(folder: Path) -> None:
    """Print the main findings, the files and the warnings of a result folder."""
    summary, files = read_summary(folder), visible_files(folder)
    names = dict.fromkeys(name.partition("/")[0] + "/" * ("/" in name) for name in files)
    warnings, screen = summary.get("warnings", []), console()
    screen.print()
    if (fit := summary.get("fit")) and not fit["explained"]:
        screen.print(printable(f"{warnings[0]}\n"), style="bold red")
        warnings = warnings[1:]
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for title, text in [*_findings(summary), ("Wrote", "  ".join(names))]:
        table.add_row(title, printable(text))
    screen.print(table, soft_wrap=False)
    picture = next(name for name in PICTURES if name in files)
    screen.print(printable(f"\nThe result is in {folder}. Look at {folder / picture} first."))
    for warning in warnings:
        warn(warning)


def _findings(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the title and the text of each line that the content of summary.json gives."""
    if fit := summary.get("fit"):
        yield from _fit(fit)
    if credit := summary.get("credit"):
        yield "Credit", credit
    yield "Anatomy", _anatomy(summary["anatomy"])
    if parts := summary["anatomy"].get("estimated_parts"):
        yield "Estimated", ", ".join(HEART_PARTS[part] for part in parts)
    if summary["anatomy"].get("torso_completed"):
        yield "Torso", _torso(summary.get("estimated_electrodes", []))
    if rule := summary.get("electrode_rule"):
        yield "Electrodes", "placed by " + (rule if rule == "proportion" else f"the {rule}")
    if "steps" not in summary:
        return
    nodes = f"{summary['heart_nodes']:,} heart nodes of {summary['nodes']:,}"
    remeshes = summary.get("remeshes")
    yield ("Mesh", f"up to {nodes}, {remeshes:,} remeshes") if remeshes else ("Grid", nodes)
    steps = f"{summary['steps']:,} steps of {summary['step_ms']:.3g} ms"
    work = f"{steps}, {summary['torso_solves']:,} elliptic solves, {summary['kernel']} kernel"
    yield "Solver", WITHOUT_STEPS.get(summary.get("scheme", ""), work)
    yield "Activation", _activation(summary["isochrones"])
    if motion := summary.get("motion"):
        yield "Motion", f"{motion['kind']}; the wall moves up to {motion['displacement_mm']:.1f} mm"
    if leads := summary.get("leads"):
        if (dim := summary["anatomy"]["dim"]) == 3:
            yield "ECG", f"{len(leads)} leads: {_first_of(leads)}"
        else:
            yield "Traces", f"{potentials_title(dim)}, at {_first_of(leads)}"
    if (rhythm := summary.get("rhythm")) and rhythm["beats"] > 1:
        classes = ", ".join(f"{count:,} {symbol}" for symbol, count in rhythm["classes"].items())
        yield "Rhythm", f"{rhythm['beats']:,} beats ({classes}), listed in annotations.json"
    if measured := summary.get("ecg"):
        yield "Measured", _measured(without_assumed_qtc(measured))
    if bars := summary.get("error_bars"):
        yield "90 % within", _error_bars(bars)
    seconds = summary["seconds"]
    stages = ", ".join(f"{name.replace('_', ' ')} {s:.1f}" for name, s in seconds.items())
    yield "Seconds", stages
    if reused := summary.get("reused"):
        yield "Reused", ", ".join(reused).replace("_", " ")


def _fit(found: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield a fit's pattern, its error and its uncertainty."""
    title, chance = found["pattern_title"], min(found["pattern_probability"], 0.99)
    if found["explained"]:
        yield "Pattern", f"{title}, with a probability of {chance:.2f} among those tried"
    else:
        yield "Pattern", f"none fits; the closest is {title}"
    error = (
        "{error:.0%} of the recorded beat; r is {r_qrs:.2f} in the QRS and {r_st_t:.2f} after it"
    )
    hidden = "; {hidden_error:.0%} in the hidden leads" * (found["hidden_error"] is not None)
    yield "Error", (error + hidden).format_map(found)
    spread = "activation ±{activation_sd_ms:.1f} ms typically, and ±{activation_sd_95_ms:.1f} ms"
    spread = f"{spread.format_map(found)} where it is least sure (one standard deviation)"
    yield "Uncertainty", spread if found["explained"] else "not known, since the model does not fit"


def _anatomy(found: Mapping[str, Any]) -> str:
    unit, sizes = next((unit, found[key]) for key, unit in UNITS.items() if key in found)
    shown = {HEART_PARTS.get(part, part).removesuffix(" blood"): s for part, s in sizes.items()}
    if "lv_wall" in sizes:
        del shown["myocardium"]
    listed = ", ".join(f"{name} {float(f'{size:.3g}'):g} {unit}" for name, size in shown.items())
    return f"{found['dim']}D: {listed}" + "; the inside is estimated" * found["estimated"]


def _measured(measured: Mapping[str, Any]) -> str:
    count = len(measured["beats"])
    if not count:
        return "the ECG shows no whole QRS complex"
    text = ", ".join(format_measurements(measured)) or "no QRS complex has a clear start and end"
    if measured["qrs_ms"] and not measured["qt_ms"]:
        text += "; no T wave is seen to end"
    return f"{count} beats: {text}" if count > 1 else text


def _error_bars(bars: Mapping[str, Any]) -> str:
    names = {"qrs_ms": "QRS {} ms", "qt_ms": "QT {} ms", "qrs_axis_deg": "QRS axis {}°"}
    spans = {key: "{:.0f} to {:.0f}".format(*bars["intervals"].get(key, (0, 0))) for key in names}
    text = ", ".join(names[key].format(spans[key]) for key in names if key in bars["intervals"])
    return text + "".join(f"; mostly from the {source}" for source in list(bars["shares"])[:1])


def _torso(estimated_electrodes: list[str]) -> str:
    text = "completed where the image does not show it"
    if estimated_electrodes:
        text += f"; on estimated skin: {_first_of(estimated_electrodes)}"
    return text


def _first_of(names: list[str], limit: int = 12) -> str:
    return " ".join(names[:limit]) + " ..." * (len(names) > limit)


def _activation(times: Mapping[str, Any]) -> str:
    if not times["activation_ms"]:
        return "no tissue fired"
    text = "{:.1f} to {:.1f} ms".format(*times["activation_ms"])
    fraction = times["activated_share"]
    text += (
        ", all of the tissue" if fraction == 1 else f", {min(fraction, 0.999):.1%} of the tissue"
    )
    if times["repolarisation_ms"]:
        text += "; repolarisation {:.0f} to {:.0f} ms".format(*times["repolarisation_ms"])
    return text

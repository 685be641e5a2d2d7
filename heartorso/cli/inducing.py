"""The `induce` command: it runs an S1-S2 protocol, writes the outcome, and says it."""

from pathlib import Path
from typing import Any

from heartorso.case import Case
from heartorso.cli.terminal import console, printable, show_progress, warn
from heartorso.runtime.lock import locked
from heartorso.workflows import induction
from heartorso.workflows.induction.record import FILES, check_folder, headline


def induce(case: Case, folder: Path, overwrite: bool) -> None:
    """Test a heart for ventricular tachycardia. The folder is checked first."""
    with locked(folder), show_progress() as progress:
        check_folder(folder, overwrite)
        found = induction.induce(case, progress)
        found.save(folder, overwrite)
    screen = console()
    screen.print(headline(found.summary), style="bold")
    for site in found.summary["sites"]:
        screen.print(printable(f"{_named(site)}: {_outcome(site)}."))
    repeat = f" Run {folder / FILES[0]} for its ECG and maps." * found.inducible
    screen.print(printable(f"Every trial is in {folder / FILES[-1]}.{repeat}"))
    for warning in found.summary["warnings"]:
        warn(warning)


def _named(place: dict[str, Any]) -> str:
    return str(place["name"] or f"{place['point_mm']} mm")


def _outcome(site: dict[str, Any]) -> str:
    trials = (trial for trial in site["trials"] if trial["outcome"] == site["outcome"])
    if not (trial := next(trials, None)) or not trial["exit"]:
        return str(site["outcome"])
    couplings = " and ".join(f"{ms:g}" for ms in trial["couplings_ms"])
    return (
        f"{site['outcome']} after a coupling of {couplings} ms, with a cycle of "
        f"{trial['cycle_ms']:.0f} ms and its exit at {_named(trial['exit'])}"
    )

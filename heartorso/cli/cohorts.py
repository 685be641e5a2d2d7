"""The `cohort` command: it runs a cohort and reports on its members."""

from pathlib import Path
from typing import Any

from heartorso.cli.terminal import console, print_error, printable, show_progress, warn
from heartorso.workflows.cohort.running import run_cohort

MAX_FAILURES_SHOWN = 10


def cohort(file: Path, folder: Path, **options: Any) -> bool:
    """Run a cohort and return whether every member succeeded. `options` go to `run_cohort`."""
    folder = folder.expanduser()
    with show_progress() as progress:
        found = run_cohort(file, folder, progress=progress, **options)
    failed, screen = len(found.failures), console()
    counts = {
        "run now": found.computed,
        "finished earlier": len(found.rows) - found.computed - failed,
        "failed": failed,
        "not explained by their fit": sum(row.get("explained") is False for row in found.rows),
        "with warnings": sum(bool(row.get("warnings")) for row in found.rows),
    }
    listed = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    screen.print(f"\nMembers: {listed}.")
    if found.light:
        screen.print("Light members have leads and maps, but no pictures; --full adds the rest.")
    names = "cohort.csv", "ecgs.npz", "records", "sensitivity.csv", "overview.png"
    written = ", ".join(name for name in names if (folder / name).exists())
    screen.print(printable(f"In {folder}: {written}, contact_sheet.png."))
    screen.print(printable(f"Look at {folder / 'contact_sheet.png'} first."))
    for warning in found.warnings:
        warn(warning)
    by_reason: dict[str, list[str]] = {}
    for name, reason in found.failures.items():
        by_reason.setdefault(reason, []).append(name)
    for reason, (name, *others) in list(by_reason.items())[:MAX_FAILURES_SHOWN]:
        print_error(f"{name}{f' and {len(others):,} more' * bool(others)}: {reason}")
    if len(by_reason) > MAX_FAILURES_SHOWN:
        print_error("cohort.csv has the other failures.")
    return not failed

"""The `ecg` command: it reads a recording, writes its folder, and says what it found."""

from pathlib import Path

from heartorso.cli.terminal import console, printable, warn
from heartorso.ecg.measurements import format_measurements, without_assumed_qtc
from heartorso.recordings import read_recording
from heartorso.results.contents import visible_files
from heartorso.workflows.recording import RECORDING_FILES, write_recording


def ecg(
    source: Path, rate_hz: float | None, unit: str | None, folder: Path, overwrite: bool
) -> None:
    """Analyse the recording in `source` into a folder, and warn of its faults."""
    summary = write_recording(read_recording(source, rate_hz, unit), folder, overwrite)
    screen, beats = console(), ", ".join(group["title"] for group in summary["groups"])
    seconds = summary["duration_ms"] / 1000
    screen.print(f"{seconds:.3g} s in {len(summary['leads'])} leads. By shape: {beats}.")
    screen.print("   ".join(format_measurements(without_assumed_qtc(summary["ecg"]))), style="bold")
    screen.print(printable(f"In {folder}: {', '.join(visible_files(folder, RECORDING_FILES))}"))
    for warning in summary["warnings"]:
        warn(warning)

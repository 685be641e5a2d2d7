"""The `isochrones` command: it loads a result, exports one map, and says what that shows."""

import json
import warnings
from pathlib import Path

from heartorso.cli.terminal import console, printable, show_progress, warn
from heartorso.migrations.result import FIRST_BEAT_ONLY
from heartorso.probes.isochrones import KINDS
from heartorso.results.contents import is_unfinished, visible_files
from heartorso.results.exports import EXPORT_FILES, METADATA_FILE
from heartorso.results.load import load, older_result_warning
from heartorso.results.writers.isochrone_export import export_isochrones
from heartorso.results.writers.maps import canonical_kind, chosen_maps


def isochrones(
    source: Path,
    kind: str,
    every: float | None,
    beat: int,
    folder: Path | None,
    overwrite: bool,
    atria: bool,
) -> None:
    """Export one map of the result in `source`, and warn of nodes that have no value in it."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        kind, result = canonical_kind(kind), load(source)
    if is_unfinished(source):
        warn(older_result_warning(source))
    times = chosen_maps(result, atria)
    if folder is None:
        number = times.beat(beat).number
        parts = [
            "isochrones",
            atria and "atria",
            kind,
            number and f"beat{number}",
            every and f"every{every:g}",
        ]
        folder = source / "-".join(part for part in parts if isinstance(part, str))
    with show_progress() as progress:
        export_isochrones(
            times, result.anatomy, folder, kind, every, beat, overwrite, progress, atria
        )

    about, screen = json.loads((folder / METADATA_FILE).read_text("utf-8")), console()
    span = (
        "{:.4g} to {:.4g} {}".format(*about["range"], about["unit"]) if about["range"] else "none"
    )
    which = f", beat {about['beat']} of {about['beats']}" if about["beats"] > 1 else ""
    screen.print(f"{KINDS[kind][0]}{which}: {span}")
    screen.print(printable(f"In {folder}: {', '.join(visible_files(folder, EXPORT_FILES))}"))
    blank = about["nodes_without_value"]
    if unfinished := blank.get("unfinished"):
        warn(
            f"The run ended too early for this map at {unfinished:,} of the {about['nodes']:,} "
            "nodes. Raise time.duration_ms, and run it again."
        )
    if silent := blank.get("never_fired", 0) + blank.get("skipped", 0):
        warn(f"{silent:,} of the {about['nodes']:,} nodes did not fire in this beat.")
    if FIRST_BEAT_ONLY in result.summary["warnings"]:
        warn(FIRST_BEAT_ONLY)
    if result.anatomy.scan is None and result.case.geometry.image:
        warn("This result holds no backdrop of its scan, so the organs are flat grey.")

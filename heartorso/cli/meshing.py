"""The `mesh` command: it writes the meshes and prints what they hold."""

from pathlib import Path
from typing import Any

from heartorso.case import Case
from heartorso.cli.terminal import console, printable, show_progress, warn
from heartorso.results.contents import visible_files
from heartorso.results.writers.tagged_meshes import FILES
from heartorso.workflows.meshing import export_mesh


def mesh(case: Case, folder: Path, file_format: Any, overwrite: bool) -> None:
    """Write a case's heart and torso into a folder, and print their sizes, tags and warnings."""
    with show_progress() as progress:
        found = export_mesh(case, folder, file_format, overwrite=overwrite, progress=progress)
    lines = [
        f"{name.title():<7}{count:,} nodes, {found['elements'][name]:,} elements"
        for name, count in found["nodes"].items()
    ]
    lines.append("Tags   " + ", ".join(f"{tag} {name}" for name, tag in found["tags"].items()))
    lines.append("Wrote  " + "  ".join(visible_files(folder, FILES)))
    unit = "millimetres" if found["unit"] == "mm" else "micrometres"
    lines.append(f"\nThe meshes are in {folder}, in {unit} and the patient frame (LPS).")
    for line in lines:
        console().print(printable(line))
    for warning in found["warnings"]:
        warn(warning)

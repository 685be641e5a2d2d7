"""The `tune` command: it tunes the cells, writes a case, and prints what was achieved."""

import os
import shlex
from pathlib import Path

from rich.table import Column, Table

from heartorso.case.toml import table_text
from heartorso.cli.terminal import console, printable, show_progress
from heartorso.errors import InputError
from heartorso.migrations.case import FORMAT_VERSION
from heartorso.results.claims import check_writable
from heartorso.runtime.files import atomic_write
from heartorso.workflows import tuning
from heartorso.workflows.tuning import Tuning, name_and_unit

Request = tuple[float, float, float, float, float]
"""The upstroke, plateau, downstroke and recovery in ms, and the conduction velocity in m/s."""


def tune(request: Request, u_gate: float | None, file: Path | None, overwrite: bool) -> None:
    if file:
        _check_destination(file, overwrite)
    with show_progress() as progress:
        tuned = tuning.tune(*request, u_gate=u_gate, progress=progress)
    if file:
        _check_destination(file, overwrite)
        _write(tuned, file)
    _report(tuned, file)


def _check_destination(file: Path, overwrite: bool) -> None:
    try:
        check_writable(file.parent)
        is_folder = file.is_dir()
    except OSError as error:
        raise InputError(
            f"{file}: cannot write a case there: {error.strerror}. Choose another file."
        ) from None
    if is_folder or file.suffix.lower() != ".toml":
        raise InputError(f"{file} cannot be a case. Name a file that ends in .toml.")
    if os.path.lexists(file) and not overwrite:
        raise InputError(f"{file} exists. Choose another file, or replace it with --overwrite.")


def _write(tuned: Tuning, file: Path) -> None:
    """Write the tuned case atomically, below comments that give what was asked and achieved."""
    notes = [f"{name} {asked}, achieved {achieved}" for name, asked, _, achieved, _ in _rows(tuned)]
    header = "".join(f"# {line}\n" for line in ["A cable of cells tuned for:", *notes])
    stated = {"format_version": FORMAT_VERSION}
    stated |= tuned.case.model_dump(mode="json", exclude_unset=True)
    file.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(file) as draft:
        draft.write(f"{header}\n{table_text(stated, file.parent)}".encode())


def _rows(tuned: Tuning) -> list[tuple[str, ...]]:
    columns = zip(tuned.asked._fields, tuned.asked, tuned.predicted, tuned.achieved, strict=True)
    return [
        (
            "{} ({})".format(*name_and_unit(feature)),
            f"{asked:g}",
            f"{predicted:.4g}",
            f"{achieved:#.4g}".removesuffix("."),
            f"{achieved / asked - 1:+z.2%}",
        )
        for feature, asked, predicted, achieved in columns
    ]


def _report(tuned: Tuning, file: Path | None) -> None:
    titles = ("Asked", "Predicted", "Achieved", "Miss")
    table = Table("", *(Column(title, justify="right") for title in titles), box=None)
    for row in _rows(tuned):
        table.add_row(*row)
    values = ", ".join(f"{name} = {value:g}" for name, value in tuned.parameters.items())
    closing = "Add -o CASE.toml for a cable that shows it."
    if file:
        closing = f"Wrote {file}. See it with: heartorso run {shlex.quote(str(file))}"
    screen = console()
    screen.print()
    screen.print(table)
    screen.print(f'\ncell = "mitchell-schaeffer"\ncell_parameters = {{ {values} }}')
    screen.print(f"reference_parameters = {{ {values} }}")
    screen.print(f"The diffusion at this speed is {tuned.diffusion_mm2_per_ms:.4g} mm²/ms.")
    screen.print(printable(f"\n{closing}"))

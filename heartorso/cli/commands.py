"""The commands. The numerical libraries load only once a command starts."""

import gc
import io
import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heartorso.cli.failures import FAILED, exit_on_failure
from heartorso.cli.options import (
    COHORT_HELP,
    KIND_HELP,
    LEADS_HELP,
    RECORDING_HELP,
    EcgFile,
    Folder,
    Input,
    Labels,
    Overrides,
    Overwrite,
    Rate,
    Unit,
    argument,
    option,
    output_option,
    overwrite_option,
)

if TYPE_CHECKING:
    from heartorso.case import Case

ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000
"""With Python's default, the many small objects of the figures are searched again and again."""

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"heartorso {version('heartorso')}")
        raise typer.Exit


@app.callback()
def heartorso(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate the ECG from a chest CT, or fit it to a recording. Start with: heartorso demo"""


@app.command()
def demo(
    scan: Annotated[
        str | None, option("NAME", "Download a real scan instead. The only one is lidc-0001.")
    ] = None,
    settings: Overrides = None,
    folder: Folder = Path("out-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Draw the CT of a phantom chest and send it through the whole pipeline, offline."""
    with exit_on_failure(folder):
        with _importing():
            from heartorso.cli import jobs

        jobs.demo(scan, settings or [], folder.expanduser(), overwrite)


@app.command()
def run(
    source: Input,
    labels: Labels = None,
    settings: Overrides = None,
    folder: Folder = Path("out"),
    overwrite: Overwrite = False,
) -> None:
    """Simulate a heartbeat, and write its ECG and isochrones."""
    with exit_on_failure(folder):
        case = _read_case(source, labels, settings)
        with _importing():
            from heartorso.cli import jobs

        jobs.run(case, folder.expanduser(), overwrite)


@app.command()
def fit(
    source: Input,
    recording: EcgFile,
    leads: Annotated[str | None, option("I,II,V1,...", LEADS_HELP)] = None,
    rate: Rate = None,
    unit: Unit = None,
    labels: Labels = None,
    settings: Overrides = None,
    folder: Folder = Path("out-fit"),
    overwrite: Overwrite = False,
) -> None:
    """Fit the heart to the person's recorded ECG, and write their own model as a result."""
    with exit_on_failure():
        case = _read_case(source, labels, settings)
        with _importing():
            from heartorso.cli import fitting

        fitting.fit(case, recording.expanduser(), leads, rate, unit, folder.expanduser(), overwrite)


@app.command()
def resume(folder: Annotated[Path, argument("RESULT_DIR", "Where the run was writing.")]) -> None:
    """Continue a run after Ctrl-C, a kill or a full disk, from its last checkpoint."""
    with exit_on_failure(folder):
        with _importing():
            from heartorso.cli import jobs

        jobs.resume(folder.expanduser())


@app.command()
def segment(
    source: Input,
    labels: Labels = None,
    settings: Overrides = None,
    folder: Folder = Path("out"),
    overwrite: Overwrite = False,
) -> None:
    """Find the heart and torso, and write their labels, level sets and picture."""
    with exit_on_failure():
        case = _read_case(source, labels, settings)
        with _importing():
            from heartorso.cli import jobs

        jobs.segment(case, folder.expanduser(), overwrite)


@app.command()
def mesh(
    source: Input,
    file_format: Annotated[
        str, option("opencarp|vtu", "openCARP's files in micrometres, or VTU in mm.", "--format")
    ] = "vtu",
    labels: Labels = None,
    settings: Overrides = None,
    folder: Folder = Path("out-mesh"),
    overwrite: Annotated[
        bool, overwrite_option("Replace the meshes that the folder holds.")
    ] = False,
) -> None:
    """Write a fitted heart and torso for another simulator, with tags, fibres and electrodes."""
    with exit_on_failure():
        case = _read_case(source, labels, settings)
        with _importing():
            from heartorso.cli import meshing

        meshing.mesh(case, folder.expanduser(), file_format, overwrite)


@app.command()
def compare(
    source: Input,
    labels: Labels = None,
    settings: Overrides = None,
    mode: Annotated[
        str,
        option(
            "best|boundary",
            "best: each method as it is normally run. boundary: the same elements, mass, "
            "scheme and step in both runs, so that only the boundary differs.",
        ),
    ] = "best",
    series: Annotated[
        str | None,
        option(
            "MM,MM,...",
            "Repeat both runs at these spacings too, against a fine fitted reference, and "
            "give the orders of convergence.",
        ),
    ] = None,
    reference: Annotated[
        float | None, option("MM", "That reference's spacing; by default half the finest.")
    ] = None,
    cut_rules: Annotated[
        bool, typer.Option("--cut-rules", help="Repeat the unfitted run with every cut rule.")
    ] = False,
    organs: Annotated[
        bool, typer.Option("--organs", help="Repeat both runs in a uniform torso.")
    ] = False,
    folder: Folder = Path("out-compare"),
    overwrite: Overwrite = False,
) -> None:
    """Run a body-fitted and an unfitted mesh on one anatomy, and report how they differ."""
    with exit_on_failure():
        case = _read_case(source, labels, settings)
        with _importing():
            from heartorso.cli import comparing

        extras = {"reference_mm": reference, "cut_rules": cut_rules, "organs": organs}
        comparing.compare(case, folder, series, mode=mode, overwrite=overwrite, **extras)


@app.command()
def isochrones(
    source: Annotated[Path, argument("RESULT_DIR", "What a run wrote.")],
    kind: Annotated[str, option("KIND", KIND_HELP, "--kind")] = "activation",
    every: Annotated[
        float | None, option("MS", "The step between contours; in m/s for the speed.")
    ] = None,
    beat: Annotated[int, option("N", "The beat's number from 1, or -1 for the last.")] = 1,
    folder: Annotated[
        Path | None, output_option("DIR", "By default RESULT_DIR/isochrones-KIND.")
    ] = None,
    overwrite: Annotated[
        bool, overwrite_option("Replace the export that the folder holds.")
    ] = False,
    atria: Annotated[
        bool, typer.Option("--atria", help="Export the atria's first beat, not the ventricles.")
    ] = False,
) -> None:
    """Export a saved result's isochrones as NIfTI, VTU, CSV and figures, without simulating."""
    with exit_on_failure():
        with _importing():
            from heartorso.cli import isochrones

        folder = folder and folder.expanduser()
        isochrones.isochrones(source.expanduser(), kind, every, beat, folder, overwrite, atria)


@app.command()
def ecg(
    source: Annotated[Path, argument("RECORDING", RECORDING_HELP)],
    rate: Rate = None,
    unit: Unit = None,
    folder: Folder = Path("out-ecg"),
    overwrite: Overwrite = False,
) -> None:
    """Read a recorded ECG, check it for faults, and write its median beat and measurements."""
    with exit_on_failure():
        with _importing():
            from heartorso.cli import recordings

        recordings.ecg(source, rate, unit, folder.expanduser(), overwrite)


@app.command()
def locate(
    source: Input,
    recording: EcgFile,
    group: Annotated[
        int | None,
        option("N", "The shape of beat, as `ecg` numbers it; by default the commonest ectopic."),
    ] = None,
    rate: Rate = None,
    unit: Unit = None,
    labels: Labels = None,
    settings: Overrides = None,
    folder: Folder = Path("out-locate"),
    overwrite: Annotated[
        bool, overwrite_option("Replace the origin that the folder holds.")
    ] = False,
) -> None:
    """Find where an ectopic or paced beat began, and map the match over both ventricles."""
    with exit_on_failure():
        case = _read_case(source, labels, settings)
        with _importing():
            from heartorso.cli import locating
            from heartorso.recordings import read_recording

        recorded = read_recording(recording, rate, unit)
        locating.locate(case, recorded, group, folder.expanduser(), overwrite)


@app.command()
def induce(
    source: Input,
    labels: Labels = None,
    settings: Overrides = None,
    folder: Folder = Path("out-induce"),
    overwrite: Annotated[
        bool, overwrite_option("Replace the outcome that the folder holds.")
    ] = False,
) -> None:
    """Pace a scarred heart with premature pulses, and report any ventricular tachycardia."""
    with exit_on_failure():
        case = _read_case(source, labels, settings)
        with _importing():
            from heartorso.cli import inducing

        inducing.induce(case, folder.expanduser(), overwrite)


@app.command()
def cohort(
    file: Annotated[Path, argument("COHORT.toml", COHORT_HELP)],
    scheduler: Annotated[
        str | None, option("ADDRESS", "Join this dask scheduler instead of starting one.")
    ] = None,
    workers: Annotated[
        int | None,
        option(
            "N",
            "Processes on this machine, with one core each; by default as many as fit. "
            "0 runs the members one by one, without dask.",
        ),
    ] = None,
    light: Annotated[
        bool | None,
        typer.Option(
            "--light/--full",
            help="Whether to skip each member's large files and pictures. By default a cohort "
            "of more than 20 does.",
        ),
    ] = None,
    folder: Folder = Path("out-cohort"),
    overwrite: Annotated[
        bool, overwrite_option("Replace outdated members instead of setting them aside.")
    ] = False,
) -> None:
    """Run many scans and settings, here or on a cluster. Run it again to do what is missing."""
    with exit_on_failure():
        from heartorso.cli import cohorts

        complete = cohorts.cohort(
            file, folder, scheduler=scheduler, workers=workers, light=light, overwrite=overwrite
        )
    if not complete:
        raise typer.Exit(FAILED)


@app.command()
def tune(
    upstroke: Annotated[float, option("MS", "From 13 % of the model's amplitude to the peak.")],
    plateau: Annotated[float, option("MS", "From the peak to half of it.")],
    downstroke: Annotated[float, option("MS", "From half of the peak to 5 % of it.")],
    recovery: Annotated[float, option("MS", "From then until the gate is 95 % open.")],
    speed: Annotated[float, option("M_PER_S", "The conduction velocity of the front.")],
    u_gate: Annotated[
        float | None, option("U", "The gate's threshold. By default 0.13, or lower if need be.")
    ] = None,
    file: Annotated[
        Path | None, output_option("CASE.toml", "Write a 1D case that shows it.")
    ] = None,
    overwrite: Annotated[bool, overwrite_option("Replace that file.")] = False,
) -> None:
    """Find the Mitchell-Schaeffer cells whose wave has these four phases and this speed."""
    with exit_on_failure():
        from heartorso.cli import tuning

        request = (upstroke, plateau, downstroke, recovery, speed)
        tuning.tune(request, u_gate, file and file.expanduser(), overwrite)


@contextmanager
def _importing() -> Iterator[None]:
    """Keep the garbage collector away from the modules imported here, which are never freed."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _read_case(source: str, labels: str | None, settings: list[str] | None) -> "Case":
    """Read the case that INPUT, --labels and --set give, and print any warning about its file."""
    from heartorso.case import Case
    from heartorso.cli.terminal import warn

    given = [] if labels is None else [f"geometry.labels={json.dumps(labels, ensure_ascii=False)}"]
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        case = Case.read(source, given + (settings or []))
    for warning in caught:
        warn(str(warning.message))
    return case


def main() -> None:
    """Run the command that the process's arguments name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal cannot spell must not fail a finished run.
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="heartorso")
    finally:
        # Python would otherwise search all objects for cycles once more, on its way out.
        gc.freeze()

"""The arguments and options that several commands share, and their help."""

from pathlib import Path
from typing import Annotated, Any

import typer


def argument(metavar: str, meaning: str) -> Any:
    """Declare a positional argument."""
    return typer.Argument(metavar=metavar, help=meaning, show_default=False)


def option(metavar: str, meaning: str, *flags: str) -> Any:
    """Declare an option that takes a value."""
    return typer.Option(*flags, metavar=metavar, help=meaning)


def output_option(metavar: str, meaning: str) -> Any:
    """Declare the option that says where a command writes."""
    return option(metavar, meaning, "--output", "-o")


def overwrite_option(meaning: str) -> Any:
    """Declare the flag that lets a command replace its earlier output."""
    return typer.Option("--overwrite", help=meaning)


INPUT_HELP = (
    "A case file (.toml); a CT as a DICOM folder or zip, NIfTI, NRRD or MetaImage; "
    "one slice (DICOM, PNG, TIFF), which runs in 2D; or a mesh, a surface or a folder of them."
)
COHORT_HELP = "Scans or a table of patients, with a sweep or random draws of case keys."
RECORDING_HELP = (
    "An ECG of one beat or many, as WFDB, DICOM waveform, GE MUSE XML, Philips XML, HL7 aECG, "
    "SCP-ECG, EDF or CSV."
)
UNIT_HELP = "What one stored number is in a CSV, EDF or WFDB file, such as mV, uV or 4.88uV."
LEADS_HELP = "The leads that the fit may see; by default all without a fault. It predicts the rest."
SET_HELP = "Change one case key, as in mesh.spacing_mm=2 or activation.rhythm=lbbb. Repeatable."
KIND_HELP = "activation (or depolarisation), peak, repolarisation, recovery, apd or speed."

Input = Annotated[str, argument("INPUT", INPUT_HELP)]
Labels = Annotated[
    str | None, option("PATH", "A label map, in place of the segmentation.", "--labels")
]
Overrides = Annotated[list[str] | None, option("KEY=VALUE", SET_HELP, "--set")]
Folder = Annotated[Path, output_option("DIR", "The result folder.")]
Overwrite = Annotated[bool, overwrite_option("Replace the result that the folder holds.")]

EcgFile = Annotated[Path, option("RECORDING", RECORDING_HELP, "--ecg")]
Rate = Annotated[float | None, option("HZ", "The sampling rate of a CSV file that has no times.")]
Unit = Annotated[str | None, option("UNIT", UNIT_HELP, "--unit")]

"""A saved anatomy that serves new runs as the first one did."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from heartorso.case import Case
from heartorso.export import segmentation
from heartorso.geometry import Anatomy, Field
from heartorso.geometry.nifti import read_nifti, write_nifti

SEEN_SKIN = "seen_skin"


def write_seen_skin(anatomy: Anatomy, folder: Path) -> None:
    if (seen := anatomy.seen_skin) is not None:
        mask = Field(seen.grid, seen.values.astype(np.uint8))
        write_nifti(mask, segmentation.levelset_path(folder, SEEN_SKIN))


def read_whole_anatomy(folder: Path, case: Case, summary: dict[str, Any]) -> Anatomy:
    """With its warnings, and with the part of its skin that the image showed."""
    anatomy = segmentation.read_anatomy(folder, case, summary)
    anatomy = replace(anatomy, warnings=tuple(summary["anatomy"].get("warnings", ())))
    if not (path := segmentation.levelset_path(folder, SEEN_SKIN)).exists():
        return anatomy
    mask = read_nifti(path)
    return replace(anatomy, seen_skin=Field(mask.grid, mask.values > 0))

"""Cell models, one a file."""

import os
from collections.abc import Mapping
from pathlib import Path

from heartorso.cells import fitzhugh_nagumo, mitchell_schaeffer_variants, ten_tusscher_2006
from heartorso.cells.beeler_reuter import BEELER_REUTER
from heartorso.cells.cellml import read_cellml
from heartorso.cells.fenton_karma import FENTON_KARMA
from heartorso.cells.front import Front, measure_front
from heartorso.cells.mitchell_schaeffer import MITCHELL_SCHAEFFER
from heartorso.cells.model import CellModel
from heartorso.cells.own import from_python
from heartorso.cells.ten_tusscher_2004 import TEN_TUSSCHER_2004
from heartorso.errors import InputError, suggestion

__all__ = ["CellModel", "Front", "cell_model", "measure_front"]

MODELS = {
    model.name: model
    for model in (
        MITCHELL_SCHAEFFER,
        *mitchell_schaeffer_variants.MODELS,
        *fitzhugh_nagumo.MODELS,
        FENTON_KARMA,
        BEELER_REUTER,
        TEN_TUSSCHER_2004,
        *ten_tusscher_2006.MODELS,
    )
}


def cell_model(
    cell: str | os.PathLike[str] | CellModel, parameters: Mapping[str, float]
) -> CellModel:
    """A built-in model, a CellML file's or a user's own, with some parameters changed."""
    return _model(cell).with_parameters(parameters, "tissue.cell_parameters")


def _model(cell: str | os.PathLike[str] | CellModel) -> CellModel:
    if isinstance(cell, CellModel):
        return cell if any(cell.rates is m.rates for m in MODELS.values()) else from_python(cell)
    if isinstance(cell, str) and cell.lower() in MODELS:
        return MODELS[cell.lower()]
    if str(cell).startswith("python:"):
        raise InputError(
            f"tissue.cell: {str(cell).removeprefix('python:')} was defined in Python, and a case "
            "file holds no code. Pass the model from Python: "
            'heartorso.run(heartorso.Case.read(path).updated({"tissue.cell": model})).'
        )
    if isinstance(cell, os.PathLike) or (isinstance(cell, str) and Path(cell).suffix):
        return read_cellml(Path(cell).expanduser())
    raise InputError(f"tissue.cell: there is no model {cell!r}. {suggestion(str(cell), MODELS)}")

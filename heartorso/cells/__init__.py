"""Cell models, one a file."""

from collections.abc import Mapping

from heartorso.cells.beeler_reuter import BEELER_REUTER
from heartorso.cells.fitzhugh_nagumo import (
    FITZHUGH_NAGUMO,
    FITZHUGH_NAGUMO_ETHIER,
    FITZHUGH_NAGUMO_NERVE,
)
from heartorso.cells.front import Front, measure_front
from heartorso.cells.mitchell_schaeffer import MITCHELL_SCHAEFFER
from heartorso.cells.model import CellModel
from heartorso.errors import InputError, suggestion

__all__ = ["CellModel", "Front", "cell_model", "measure_front"]

MODELS = {
    model.name: model
    for model in (
        MITCHELL_SCHAEFFER,
        FITZHUGH_NAGUMO,
        FITZHUGH_NAGUMO_ETHIER,
        FITZHUGH_NAGUMO_NERVE,
        BEELER_REUTER,
    )
}


def cell_model(name: str, parameters: Mapping[str, float]) -> CellModel:
    if name not in MODELS:
        raise InputError(f"tissue.cell: there is no model {name!r}. {suggestion(name, MODELS)}")
    return MODELS[name].with_parameters(parameters, "tissue.cell_parameters")

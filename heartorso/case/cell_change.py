"""What becomes of the cell parameters of a case when a setting names another cell model."""

import warnings
from collections.abc import Mapping
from typing import Any

from heartorso.case.tables.tissue import Tissue
from heartorso.case.values import FROM_PYTHON
from heartorso.errors import InputError

PARAMETER_KEYS = "cell_parameters", "reference_parameters"


def drop_former_parameters(tissue: dict[str, Any], former: Any, stated: Mapping[str, Any]) -> None:
    """Remove from a `[tissue]` table the parameters that belong to its `former` cell model.

    A stored case lists all of its model's parameters. Those at their defaults say nothing of the
    new model, even where it has one of the same name. A changed value carries over if the new model
    has such a parameter, and is otherwise dropped with a warning. Parameters that were `stated`
    together with the new model all stay.
    """
    former, cell = former or Tissue().cell, tissue.get("cell", Tissue().cell)
    if former == cell or not any(tissue.get(key) for key in PARAMETER_KEYS):
        return
    # A stored case knows a model from Python only by its name, and is now given it again.
    if hasattr(cell, "rates") and former == FROM_PYTHON + getattr(cell, "name", ""):
        return
    if (new := _defaults(cell)) is None:
        return
    old, lost = _defaults(former), list[str]()
    for key in PARAMETER_KEYS:
        if not isinstance(values := tissue.get(key), dict):
            continue
        inherited = {name: x for name, x in values.items() if name not in stated.get(key, ())}
        unchanged = [name for name, x in inherited.items() if old and old.get(name) == x]
        foreign = [name for name in inherited if name not in new and (old is None or name in old)]
        if old and unchanged and not values.keys() >= old.keys():
            # Only some parameters are listed, so the user chose each of these values.
            unchanged = [name for name in unchanged if name in foreign]
        tissue[key] = {name: x for name, x in values.items() if name not in unchanged + foreign}
        lost += [name for name in foreign if name not in unchanged + lost]
    if lost:
        warnings.warn(
            f"The new tissue.cell has no {', '.join(lost[:8])}{' and others' * (len(lost) > 8)}, "
            "so the values that the case gave its former cell model for them are left out.",
            stacklevel=4,
        )


def _defaults(cell: Any) -> dict[str, float] | None:
    """Return a model's own parameters, or None if the model is not to be had."""
    # The cell models import SciPy, which reading a case otherwise does without.
    from heartorso.cells import cell_model

    try:
        return dict(cell_model(Tissue(cell=cell).cell, {}).parameters._asdict())
    except InputError:
        return None

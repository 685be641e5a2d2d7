"""The block of membrane currents by a drug, as a loss of conductance that is the same at any time.

A model's `currents` say what each current is proportional to: a parameter such as "g_Kr", or the
inverse of one such as "1/tau_in_ms".
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heartorso.cells.builtin import MODELS
from heartorso.cells.model import CellModel
from heartorso.errors import InputError

INVERSE = "1/"
"""The prefix of a parameter, such as a time constant, to which a current is inversely
proportional."""

LEAST_REMAINDER = 1e-6
"""The share of a current that a full block leaves, since a model may need its parameters to be
positive and finite."""


def named_shares(cell: CellModel, block: Mapping[str, float], key: str) -> dict[str, float]:
    """Return the blocked shares under the model's own names of its currents.

    Capitals and underscores do not matter, so "I_Kr" is "IKr". Errors name the case key `key`.
    """
    known = {_plain(name): name for name in dict(cell.currents)}
    for name in block:
        if _plain(name) not in known:
            cure = f"Its currents are {', '.join(known.values())}."
            if not known:
                cure = "It names none, so change its cell_parameters instead."
            if others := [key for key, model in MODELS.items() if _has(model, name)]:
                cure += f" Built-in models that have it: {', '.join(others)}."
            raise InputError(f"{key}: {cell.name} has no current {name!r}. {cure}")
    return {known[_plain(name)]: share for name, share in block.items()}


def shares_that_apply(cell: CellModel, block: Mapping[str, float]) -> dict[str, float]:
    """Return the shares of only those currents that a model has, under its own names for them."""
    shares = {_plain(name): share for name, share in block.items()}
    return {name: shares[_plain(name)] for name in dict(cell.currents) if _plain(name) in shares}


def blocked_parameters(cell: CellModel, parameters: Any, shares: Mapping[str, Any]) -> Any:
    """Return the parameters with a share of each named current blocked, by node or everywhere."""
    values = parameters._asdict()
    for current, share in shares.items():
        carrier = dict(cell.currents)[current]
        name = carrier.removeprefix(INVERSE)
        left = np.maximum(1 - share, LEAST_REMAINDER)
        factor = left if name == carrier else 1 / left
        values[name] = values[name] * (factor if np.ndim(factor) else float(factor))
    return parameters._make(values.values())


def blocked(cell: CellModel, block: Mapping[str, float], key: str) -> CellModel:
    """Return the model with a share of each named current blocked. Errors name the key `key`."""
    parameters = blocked_parameters(cell, cell.parameters, named_shares(cell, block, key))
    return cell.with_parameters(parameters._asdict(), key)


def _has(cell: CellModel, current: str) -> bool:
    return _plain(current) in map(_plain, dict(cell.currents))


def _plain(name: str) -> str:
    return str(name).replace("_", "").lower()

"""The longest step at which a scheme is known to be stable on a cell's own reaction."""

import numpy as np

from heartorso.cells import CellModel
from heartorso.schemes import Scheme

UNDERSHOOT = 0.04
"""Gates are judged from this share of the height below rest, where a sodium gate is fastest."""


def reaction_limit_ms(cell: CellModel, scheme: Scheme | None) -> float:
    """What is explicit must stay within the scheme's reach on the negative axis, 1 by default.

    A fully implicit scheme has the energy bound of Rioux (2011, section 3.1): 1 / (4 C), where C
    is the fastest relative growth of the potential away from rest.
    """
    if scheme is None:
        return cell.time_scale_ms
    from_rest = np.linspace(-UNDERSHOOT, 1, 200) * (cell.peak - cell.rest[0])
    y = (cell.rest[0] + from_rest, *(np.full(len(from_rest), value) for value in cell.rest[1:]))
    with np.errstate(all="ignore"):
        a, b = cell.rates(0.0, y, cell.parameters)
    if np.isinf(scheme.reaction_limit):
        growth = float(np.nanmax(((a[0] * y[0] + b[0]) / from_rest)[from_rest > 0]))
        return 1 / (4 * growth) if growth > 0 else np.inf
    gates = [] if scheme.stiff_gates else [float(np.nanmax(np.abs(slope))) for slope in a]
    return scheme.reaction_limit / max([1 / cell.time_scale_ms, *gates])


def beyond_limit(key: str, step_ms: float, limit_ms: float) -> str:
    return (
        f"{key} = {step_ms:g} is beyond the known limit of stability, {limit_ms:.2g} ms, so the "
        "result may oscillate."
    )

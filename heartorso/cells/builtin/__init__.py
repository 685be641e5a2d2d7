"""The built-in cell models, which `tissue.cell` selects by name.

To add one, follow "Adding a built-in model" in docs/cells.md. These models are not calibrated, and
most are compiled as they are written. Each therefore takes its functions from
`heartorso.cells.maths`, and states `normalised=True` unless its potential is in millivolts.

A model for your own use needs no change to the package: see `heartorso.cells`.
"""

from heartorso.cells.builtin import (
    fitzhugh_nagumo,
    mitchell_schaeffer_variants,
    ten_tusscher_2006,
    tor_ord,
)
from heartorso.cells.builtin.beeler_reuter import BEELER_REUTER
from heartorso.cells.builtin.courtemanche import COURTEMANCHE
from heartorso.cells.builtin.fenton_karma import FENTON_KARMA
from heartorso.cells.builtin.four_current import FOUR_CURRENT, FOUR_CURRENT_ATRIAL
from heartorso.cells.builtin.mitchell_schaeffer import MITCHELL_SCHAEFFER
from heartorso.cells.builtin.ten_tusscher_2004 import TEN_TUSSCHER_2004

MODELS = {
    model.name: model
    for model in (
        FOUR_CURRENT,
        FOUR_CURRENT_ATRIAL,
        MITCHELL_SCHAEFFER,
        *mitchell_schaeffer_variants.MODELS,
        *fitzhugh_nagumo.MODELS,
        FENTON_KARMA,
        BEELER_REUTER,
        TEN_TUSSCHER_2004,
        *ten_tusscher_2006.MODELS,
        *tor_ord.MODELS,
        COURTEMANCHE,
    )
}
"""Every built-in model, by name."""

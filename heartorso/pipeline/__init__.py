"""The stages of a run, in order. Only this layer and those above it read a whole `Case`.

    scan ─segment→ Anatomy ─describe→ Heart ─discretise→ Operators ─reciprocity→ LeadFields
    Model (all of those) ─solve→ Solution ─collect→ Result

`build.build` and `solve.solve` are the two halves, and read best in that order.
"""

from heartorso.pipeline.entry import (
    Input,
    read_case,
    run,
    run_with_checkpoints,
    segment,
    simulate,
)
from heartorso.pipeline.model import Model, prepare
from heartorso.pipeline.settings import check_settings, mesh_of

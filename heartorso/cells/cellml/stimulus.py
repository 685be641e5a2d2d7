"""Switch off a file's own protocol, which is whatever depends on time and on no state variable."""

import numpy as np

from heartorso.cells.cellml.equations import Equations
from heartorso.cells.formulas.terms import TIME, Formula, Term, apply, evaluated, reads, rebuilt

BEFORE_MS = -1e-6
TIMES_MS = np.random.default_rng(0).uniform(0, 10_000, 201)
"""Irregular, so as to keep step with no period."""


def unstimulated(equations: Equations) -> list[Formula]:
    """The rates, with each term of the protocol held at its value between pulses."""
    inputs = equations.at_start | {TIME: np.r_[BEFORE_MS, TIMES_MS]}

    def held(formula: Formula, is_compared: bool) -> Formula:
        if not (isinstance(formula, Term) and reads(formula, TIME)) or formula.reads_state:
            return formula
        before, *later = evaluated([formula], inputs)[0].tolist()
        usual = float(np.median(later))
        # A step that never ends is usually on, and a pulse from time zero may be on before it.
        return usual if is_compared else min(usual, before, key=abs)

    def rule(term: Term, operands: list[Formula]) -> Formula:
        if not (term.reads_state and reads(term, TIME)):
            return term
        compared = 2 if term.operation == "if_less" else 0
        return apply(term.operation, *(held(x, k < compared) for k, x in enumerate(operands)))

    return [held(rate, False) for rate in rebuilt(list(equations.rates.values()), rule)]

"""Time schemes: three families behind one interface."""

from heartorso.schemes.multistep import MULTISTEP
from heartorso.schemes.start import stretches
from heartorso.schemes.system import ReactionDiffusion, Scheme, State

__all__ = ["SCHEMES", "ReactionDiffusion", "Scheme", "State", "stretches"]

SCHEMES: dict[str, Scheme] = {**MULTISTEP}

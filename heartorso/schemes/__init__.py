"""Time schemes: three families behind one interface."""

from heartorso.schemes.system import ReactionDiffusion, Scheme, State

__all__ = ["ReactionDiffusion", "Scheme", "State"]

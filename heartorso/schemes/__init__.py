"""Time schemes: three families behind one interface."""

from heartorso.schemes.deferred import DEFERRED
from heartorso.schemes.exponential import EXPONENTIAL
from heartorso.schemes.integrate import deferred_correction
from heartorso.schemes.multistep import MULTISTEP
from heartorso.schemes.runge_kutta import RungeKutta
from heartorso.schemes.start import stretches
from heartorso.schemes.system import ReactionDiffusion, Scheme, State

__all__ = ["SCHEMES", "ReactionDiffusion", "Scheme", "State", "deferred_correction", "stretches"]

SCHEMES: dict[str, Scheme] = {**MULTISTEP, **EXPONENTIAL, **DEFERRED, "rk4": RungeKutta()}

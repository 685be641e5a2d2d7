"""Problems with known answers, solved by the same code as a heart."""

from heartorso.verification.nerve_pulse import nerve_fibre

__all__ = ["nerve_fibre"]

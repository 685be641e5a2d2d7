"""Programmed stimulation: whether premature pulses start a ventricular tachycardia, and where."""

from heartorso.workflows.induction.protocol import induce
from heartorso.workflows.induction.record import Inducibility

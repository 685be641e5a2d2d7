"""The ventricles of an anatomy."""

from dataclasses import dataclass

from heartorso.geometry import Anatomy


@dataclass(frozen=True, eq=False)
class Ventricles:
    anatomy: Anatomy

"""The standard electrodes."""

from heartorso.geometry import Anatomy, Electrodes


def standard_electrodes(anatomy: Anatomy) -> Electrodes:
    raise NotImplementedError

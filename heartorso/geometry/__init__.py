"""Level sets, and the Anatomy that they make up."""

from heartorso.geometry.anatomy import LEVELSET_NAMES, ORGANS, Anatomy, Label
from heartorso.geometry.electrodes import CHEST_ELECTRODES, LIMB_ELECTRODES, Electrodes
from heartorso.geometry.elements import Elements
from heartorso.geometry.grid import Field, Grid, triple
from heartorso.geometry.levelset import LevelSet, mask_distance, signed_distance
from heartorso.geometry.mesh import HeartMesh
from heartorso.geometry.nearest import nearest_marked

__all__ = [
    "CHEST_ELECTRODES",
    "LEVELSET_NAMES",
    "LIMB_ELECTRODES",
    "ORGANS",
    "Anatomy",
    "Electrodes",
    "Elements",
    "Field",
    "Grid",
    "HeartMesh",
    "Label",
    "LevelSet",
    "mask_distance",
    "nearest_marked",
    "signed_distance",
    "triple",
]

"""The unknowns of a person's electrodes, of the heart's pose and of the conductivities."""

from collections.abc import Mapping

import numpy as np

from heartorso.case.person.unknowns import Tables, Unknown
from heartorso.runtime.arrays import Array

CHEST, LIMBS = ("V1", "V2", "V3", "V4", "V5", "V6"), ("RA", "LA", "LL")

USUAL_ANGLES_DEG = dict(zip(LIMBS + CHEST, (-90, 90, 55, -10, 10, 27, 40, 65, 90), strict=True))
USUAL_TANGENTS = {
    name: np.array([[np.cos(angle), np.sin(angle), 0], [0, 0, 1]]).round(3)
    for name, angle in zip(USUAL_ANGLES_DEG, np.radians([*USUAL_ANGLES_DEG.values()]), strict=True)
}
"""The sideways and upward directions at each electrode, on a chest that is not yet known."""

CHEST_SD_MM, COMMON_SD_MM, LIMB_SD_MM = 9.0, 12.0, 20.0
"""The spread of a chest electrode's place, of the height of all six, and of a limb electrode's."""

CHEST_REACH_MM, LIMB_REACH_MM = 35.0, (27.0, 42.0)
"""The limit of each of those shifts on the chest, and those of a limb electrode's sideways and
upwards. However a shoulder curves, the electrode then stays near enough to be put on the skin."""

SHIFT_SD_MM, TURN_SD_DEG = 1.2, 1.8
"""The spread of the heart's pose. It is kept small, since the lead fields are linear in it only for
a few millimetres and degrees. The electrodes' common shift stands for most of a held breath."""

ORGAN_SD = {"torso": 0.2, "lung": 0.3, "blood": 0.12}
SOURCE_SD = 0.2
"""The spreads of the logarithms of the organs' conductivities, and of the intracellular one."""


def place_unknowns(case: Tables, tangents: Mapping[str, Array]) -> list[Unknown]:
    """List the shifts of the standard electrodes, given each one's sideways and upward tangents."""
    stated, found = case.output.electrode_shift_mm or {}, list[Unknown]()

    def add(name: str, way: str, direction: Array, sd_mm: float, most_mm: float) -> None:
        key, centre = f"output.electrode_shift_mm.{name}", (*stated.get(name, ()), 0, 0, 0)[:3]
        label, along = f"Shift of {name}, {way}", tuple(direction.tolist())
        found.append(Unknown(label, key, centre, sd_mm, False, along, -most_mm, most_mm))

    if set(CHEST) & set(tangents):
        add("chest", "upwards", np.eye(3)[2], COMMON_SD_MM, CHEST_REACH_MM)
    for name, (across, up) in tangents.items():
        if name in CHEST + LIMBS:
            sd_mm = CHEST_SD_MM if name in CHEST else LIMB_SD_MM
            reach_mm = (CHEST_REACH_MM,) * 2 if name in CHEST else LIMB_REACH_MM
            add(name, "sideways", across, sd_mm, reach_mm[0])
            add(name, "upwards", up, sd_mm, reach_mm[1])
    return found


def pose_unknowns(case: Tables) -> list[Unknown]:
    """List the shifts and the turns of the heart."""
    shift, turn, found = case.torso.heart_shift_mm, case.torso.heart_turn_deg, []
    for label, key, centre, sd in (
        ("Shift of the heart along", "torso.heart_shift_mm", shift, SHIFT_SD_MM),
        ("Turn of the heart about", "torso.heart_turn_deg", turn, TURN_SD_DEG),
    ):
        for axis, direction in zip("xyz", np.eye(3).tolist(), strict=True):
            found.append(Unknown(f"{label} {axis}", key, centre, sd, direction=tuple(direction)))
    return found


def conductivity_unknowns(case: Tables) -> list[Unknown]:
    """List the conductivities of the muscle and of the organs."""
    organs, sigma_i = case.torso.sigma_s_per_m, case.tissue.sigma_i_s_per_m
    return [
        Unknown("Intracellular conductivity", "tissue.sigma_i_s_per_m", sigma_i, SOURCE_SD, True),
        *(
            Unknown(
                f"Conductivity of {n}", f"torso.sigma_s_per_m.{n}", getattr(organs, n), sd, True
            )
            for n, sd in ORGAN_SD.items()
        ),
    ]

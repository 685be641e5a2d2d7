"""The unknowns of a person's shape, whose spreads are assumed and not learnt."""

from heartorso.case.person.unknowns import Unknown

SHIFT, TURN, STILL = "torso.heart_shift_mm", "torso.heart_turn_deg", (0.0, 0.0, 0.0)

SHAPE_UNKNOWNS = (
    Unknown("Size of the heart", "geometry.heart_size", 1.0, 0.055, is_factor=True, high=0.12),
    Unknown("Thickness of the walls", "geometry.wall_mm", 0.0, 0.8, low=-1.2),
    Unknown(
        "Size of the chest", "geometry.chest_size", (1.0, 1.0), 0.05, is_factor=True, low=-0.08
    ),
    Unknown(
        "Depth of the chest", "geometry.chest_size", (1.0, 1.0), 0.05, False, (0, 1), low=-0.05
    ),
    Unknown("Height of the heart", SHIFT, STILL, 7.0, direction=(0, 0, 1)),
    Unknown("Nod of the heart", TURN, STILL, 4.0, direction=(1, 0, 0)),
    Unknown("Tilt of the heart", TURN, STILL, 8.0, direction=(0, 1, 0)),
    Unknown("Turn of the heart", TURN, STILL, 4.0, direction=(0, 0, 1)),
)
"""A chest may shrink only a little, and a heart grow only a little, or the two would meet."""

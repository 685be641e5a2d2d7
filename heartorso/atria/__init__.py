"""The excitable atria, which have their own mesh and unknowns, and share the ventricles' torso.

`model.Atria` solves their beats. `wall` meshes them, `eikonal` and `monodomain` propagate a wave,
`action_potential` gives the template that an eikonal front plays, and `sources` carries their
currents to the electrodes and the skin.
"""

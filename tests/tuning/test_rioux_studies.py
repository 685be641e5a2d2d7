import pytest


@pytest.mark.parametrize(
    ("cell", "nodes"), [("mitchell-schaeffer", 4000), ("fitzhugh-nagumo", 800)]
)
def test_the_converged_waves_are_those_of_table_3_5(study, cell, nodes):
    tables = study("rioux_resolution")
    assert tables["wave"](cell, nodes) == pytest.approx(tables["CONVERGED"][cell], rel=0.015)


def test_a_premature_beat_lies_on_the_closed_forms_restitution_curves(study):
    curves = study("rioux_restitution")
    rest_ms, cable, diffusion = curves["last_beat"](420, beats=2)
    misses = abs(curves["closed_form"](diffusion, rest_ms) / cable - 1)
    assert (misses < [0.02, 0.02, 0.06, 0.02]).all()
    assert cable[-1] < 0.85 * curves["SPEED_M_PER_S"]

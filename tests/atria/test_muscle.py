import pytest

from heartorso.atria.muscle import ActionPotential
from heartorso.case import AtrialTissue, Tissue
from heartorso.case.tables.atria import USUAL_APD_MS


def test_people_are_drawn_around_the_apd_of_the_default_cell():
    own = ActionPotential.of(Tissue(cell=AtrialTissue().cell))
    assert own.apd_ms == pytest.approx(USUAL_APD_MS, abs=3)

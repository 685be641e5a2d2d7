import re

import numpy as np
import pytest

import heartorso
from heartorso.case import Case
from heartorso.cells import MODELS, measure_front
from heartorso.fem.cv_correction import extra_diffusion
from heartorso.fem.mesh.octree import Hexahedra
from heartorso.fem.resolution import SpacingLimits
from heartorso.geometry import Grid, frames_of
from heartorso.physiology.tissue_properties import TissueProperties
from heartorso.pipeline.settings import discretisation_of

SPEED = 0.3


def cable(cell, spacing_mm, cells=60):
    return heartorso.Case(
        geometry={"box_mm": [cells * spacing_mm]},
        mesh={"spacing_mm": spacing_mm},
        tissue={"cell": cell, "model": "monodomain", "speed_m_per_s": [SPEED, SPEED]},
        stimulus=[{"box_mm": [[0], [max(1, 2 * spacing_mm)]]}],
        time={"duration_ms": 1.7 * cells * spacing_mm / SPEED},
    )


def speed_of(result):
    times = result.isochrones
    middle = slice(len(times.activation_ms) // 2, len(times.activation_ms) * 5 // 6)
    return np.polyfit(times.activation_ms[middle], times.mesh.points[middle, 0], 1)[0]


@pytest.mark.parametrize(
    ("cell", "spacing_mm", "error"),
    [
        ("beeler-reuter", 3, 0.04),
        ("ten-tusscher-2006", 2, 0.04),
        ("fitzhugh-nagumo-ethier", 1, 0.015),
        ("mitchell-schaeffer", 8, 0.015),
    ],
)
def test_too_coarse_a_grid_is_refused_with_a_spacing_that_works(cell, spacing_mm, error):
    """The ionic fronts are thickened as far as they may be, which costs some accuracy."""
    with pytest.raises(heartorso.InputError, match="too coarse to carry") as refusal:
        heartorso.run(cable(cell, spacing_mm))
    enough, coarsest = map(float, re.findall(r"to ([\d.]+)", str(refusal.value)))
    result = heartorso.run(cable(cell, enough))
    assert speed_of(result) == pytest.approx(SPEED, rel=error)
    assert not result.summary["warnings"]
    slow = heartorso.run(
        cable(cell, coarsest, cells=12).updated({"time.duration_ms": 130 * coarsest})
    )
    assert np.isfinite(slow.isochrones.activation_ms).all()


def test_the_warning_says_how_slow_the_front_will_be():
    result = heartorso.run(cable("fenton-karma", 1.7, cells=24))
    (percent,) = re.findall(r"about (\d+) % too slow", " ".join(result.summary["warnings"]))
    assert 1 - speed_of(result) / SPEED == pytest.approx(int(percent) / 100, abs=0.03)


def test_a_scan_is_refused_before_it_is_read(tmp_path):
    (tmp_path / "chest.nii.gz").touch()
    case = heartorso.Case(
        geometry={"image": tmp_path / "chest.nii.gz"},
        tissue={"cell": "beeler-reuter"},
        mesh={"spacing_mm": 6},
    )
    with pytest.raises(heartorso.InputError, match=r"Lower mesh\.spacing_mm"):
        heartorso.run(case)


def test_a_slow_region_only_warns():
    slow = {"box_mm": [[10], [15]], "speed_m_per_s": [0.02, 0.02]}
    result = heartorso.run(cable("mitchell-schaeffer", 1, cells=20).updated({"region": [slow]}))
    assert "may stop" in result.summary["warnings"][0]


def test_the_correction_never_more_than_doubles_the_diffusion():
    fibres = np.random.default_rng(0).standard_normal((20, 3))
    fibres /= np.linalg.norm(fibres, axis=1, keepdims=True)
    front, (along, across) = measure_front(MODELS["beeler-reuter"]), (0.1, 0.02)
    end = np.array([5, 2, 2])
    boxes = Hexahedra.tiling(Grid(np.zeros(3), np.ones(3), (6, 3, 3)), 0 * end, end, 1)
    extra = extra_diffusion(front, np.array([along, across, across]), frames_of(fibres), boxes)[0]
    tensors = across * np.eye(3) + (along - across) * fibres[:, None] * fibres[..., None]
    assert np.linalg.eigvalsh(tensors - extra).min() > -1e-3


def test_the_default_grid_resolves_the_default_hearts_front():
    case = Case.for_scan("unread.nii")
    limits = SpacingLimits(TissueProperties.of(case.tissue), discretisation_of(case, True), 3)
    assert limits.accurate_mm > 1.1 * case.mesh.nominal_mm

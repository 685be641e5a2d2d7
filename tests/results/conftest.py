"""Results made from formulas, so that every saved number has an exact value to be compared with."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from heartorso import Case, Ecg, Fit, Result
from heartorso.geometry import Anatomy, Electrodes, Field, Grid, HeartMesh, LevelSet
from heartorso.probes.isochrones import Isochrones
from heartorso.results.fields import FieldStore
from heartorso.results.summary import summarise_anatomy

SPEEDS = np.array([0.6, 0.3, 0.2])
CENTRE = np.array([30.0, -20.0, -100.0])
LEADS = ("V1", "=1+1", "p.01 é", "<b>$x^$")


def mesh_of(wall, spacing_mm):
    grid, dim = Grid.covering(wall.bounds, spacing_mm, wall.dim), wall.dim
    used = np.arange(3) < dim
    elements = np.argwhere(np.ones(np.array(grid.shape) - used))
    elements = elements[wall(grid.position(elements + used / 2)) < 0.9 * spacing_mm]
    offsets = np.pad(list(product((0, 1), repeat=dim)), ((0, 0), (0, 3 - dim)))
    index, cells = np.unique(
        (elements[:, None] + offsets).reshape(-1, 3), return_inverse=True, axis=0
    )
    return HeartMesh(grid, index, cells.reshape(-1, 2**dim))


def maps_of(activation_ms, repolarisation_ms):
    return {
        "activation_ms": activation_ms,
        "repolarisation_ms": repolarisation_ms,
        "peak_ms": activation_ms + 1,
        "recovery_ms": repolarisation_ms + 10,
        "cut_short": np.isfinite(activation_ms) & np.isnan(repolarisation_ms),
    }


@pytest.fixture(scope="session")
def beat_maps():
    """All maps of a beat, from its activation and repolarisation times."""
    return maps_of


def result_of(case, anatomy, arrival, ecg=None, electrodes=None):
    mesh = mesh_of(anatomy.myocardium, case.mesh.nominal_mm)
    times = arrival(mesh.points)
    fields = FieldStore(mesh)
    for time_ms in (0, 12.5):
        fields.append(time_ms, np.where(times < time_ms, 20, -85))
    fibres = np.tile([1.0, 0, 0], (len(mesh.cells), 1))
    summary = {"anatomy": summarise_anatomy(anatomy), "steps": np.int64(7), "lost": np.nan}
    summary["duration_ms"] = 500.0
    isochrones = Isochrones(mesh, **maps_of(times, times + 250))
    return Result(case, anatomy, isochrones, fibres, ecg, electrodes, summary, fields=fields)


@pytest.fixture(scope="session")
def ellipse():
    """When a wave from the origin arrives, in uniform anisotropic tissue."""
    return lambda points: np.linalg.norm(points / SPEEDS, axis=1)


@pytest.fixture(scope="session")
def box_result(ellipse):
    def make(box_mm, arrival=ellipse):
        case = Case(geometry={"box_mm": box_mm}, mesh={"spacing_mm": 0.25})
        anatomy = Anatomy({"myocardium": LevelSet.box(0, box_mm, len(box_mm))}, is_box=True)
        return result_of(case, anatomy, arrival)

    return make


@pytest.fixture(scope="session")
def heart():
    """A hollow ball in a round torso, far from the origin. Its top never fires."""
    cavity, outer, body = (LevelSet.ball(CENTRE, radius) for radius in (14, 22, 45))
    wall = LevelSet(lambda points: np.maximum(outer(points), -cavity(points)), outer.bounds)
    voxels = Grid(CENTRE - [48, 50, 51], np.array([1.5, 2.0, 3.0]), (64, 50, 34))
    anatomy = Anatomy(
        {"myocardium": wall, "lv_blood": cavity, "body": body},
        apex_mm=CENTRE + np.array([15, -15, -5]),
        mitral_mm=CENTRE - np.array([15, -15, -5]),
        estimated=True,
        scan=Field(voxels, np.where(body.on(voxels) < 0, 40, -1000)),
        image_grid=voxels,
    )
    time_ms = np.arange(401.0)
    ecg = Ecg(time_ms, {name: np.sin(time_ms / 30 + k) for k, name in enumerate(LEADS)})
    electrodes = Electrodes(LEADS, CENTRE + 45 * np.vstack([np.eye(3), [-1, 0, 0]]))
    case = Case(geometry={"image": "Jane Doe/chest.nii.gz"}, mesh={"spacing_mm": 2})

    def arrival(points):
        return np.where(points[:, 2] < CENTRE[2] + 15, points @ [1, 0.5, 0.25] + 40, np.nan)

    return result_of(case, anatomy, arrival, ecg, electrodes)


@pytest.fixture(scope="session")
def moved(heart, tmp_path_factory):
    """The heart's folder, after it was moved."""
    parent = tmp_path_factory.mktemp("heart")
    heart.save(parent / "first")
    return (parent / "first").rename(parent / "p.01 é")


@pytest.fixture(scope="session")
def fitted(heart, drawn_beat, findings_of):
    """The hollow ball as a fit, which saw neither V3 nor V6, since that was not recorded."""
    result = replace(heart, ecg=drawn_beat.between(0, 500), electrodes=None)
    found = findings_of(result)
    leads = [name for name in found.recorded if name != "V6"]
    return Fit.of(
        result, replace(found, recorded=found.recorded.only(leads), leads=found.leads[:-1])
    )


@pytest.fixture(scope="session")
def fit_folder(fitted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    fitted.save(folder)
    return folder

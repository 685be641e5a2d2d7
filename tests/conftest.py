import gc
import locale
import math
import os
import runpy
import signal
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import heartorso
from heartorso.case import Case
from heartorso.fem.discretise import discretise
from heartorso.geometry import LevelSet
from heartorso.imaging.phantom.drawing import draw_phantom
from heartorso.imaging.segmentation.body.torso import complete_torso
from heartorso.physiology.coordinates.ventricular import Ventricles
from heartorso.physiology.heart import Heart
from heartorso.pipeline.settings import discretisation_of
from heartorso.results.findings import FitFindings, FittedValue, PatternScore
from heartorso.runtime.context import RunContext

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

settings.register_profile("quick", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("quick")


SLOWEST = ("test_entry", "test_beat", "test_compare", "test_tune")


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that the workers finish together."""
    items.sort(key=lambda item: item.path.stem not in SLOWEST)


def pytest_collection_finish():
    """Spare the garbage collector the modules and the tests, as the command does."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_sessionstart():
    """A shell has its background jobs ignore Ctrl-C, which some tests press."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """A part that a test calls directly gets the BLAS that it has in a run, and so its bits."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test touches the user's cache. The workers of one session share a new one."""
    session = tmp_path_factory.getbasetemp()
    session = session.parent if "PYTEST_XDIST_WORKER" in os.environ else session
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HEARTORSO_CACHE", str(session / "cache"))
        patch.setenv("HEARTORSO_CACHE_GB", "2")
        # Error bars take seconds, so only the tests that ask for them get them.
        patch.setenv("HEARTORSO_ERROR_BARS", "0")
        yield


@pytest.fixture
def uncached(monkeypatch):
    """For a test that must see every stage computed, as when it compares two equal runs."""
    monkeypatch.setenv("HEARTORSO_CACHE_GB", "0")


@pytest.fixture(autouse=True)
def patched_code_is_run(request):
    """The cache knows nothing of a patch: it would hide it, or hand its effect to other tests."""
    if "monkeypatch" in request.fixturenames:
        request.getfixturevalue("uncached")


@pytest.fixture(autouse=True)
def same_locale():
    """ITK changes it when a test writes a DICOM file, and later tests would write ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)


@pytest.fixture(scope="session")
def shared():
    """The folder of real scans and scoring tools, which is no part of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real scans in ../shared/data are absent")
    return SHARED


@pytest.fixture(scope="session")
def ring_case(tmp_path_factory):
    """A 2D ring of myocardium around blood, off centre in a round torso with six electrodes."""
    electrodes = tmp_path_factory.mktemp("ring") / "electrodes.csv"
    rows = [f"E{k},{40 * math.cos(k)},{40 * math.sin(k)},0" for k in range(6)]
    electrodes.write_text("\n".join(["name,x,y,z", *rows]))
    outer, blood = LevelSet.ball([6.3, -4.2], 15, 2), LevelSet.ball([6.3, -4.2], 9, 2)
    wall = LevelSet(lambda p: np.maximum(outer.distance(p), -blood.distance(p)), outer.bounds, 2)
    shapes = {"myocardium": wall, "lv_blood": blood, "body": LevelSet.ball([0, 0], 40, 2)}
    return Case(
        geometry={"levelsets": shapes},
        torso={"extend": False},
        activation={"rhythm": "none"},
        stimulus=[{"centre_mm": [16.3, -4.2], "radius_mm": 3}],
        output={"electrodes": electrodes},
    )


@pytest.fixture(scope="session")
def operators_of():
    """From a case to its operators, and the heart that they were made of."""

    def build(case):
        heart = Heart(
            Ventricles(heartorso.segment(case)), case.tissue, case.region, case.lesion, {}
        )
        settings = discretisation_of(case, heart.ventricles.anatomy.has_torso)
        return discretise(heart, settings, RunContext()), heart

    return build


@pytest.fixture(scope="session")
def phantom():
    """The average phantom's scan, and its true anatomy."""
    return draw_phantom()


@pytest.fixture(scope="session")
def phantom_model(phantom):
    """The phantom in its completed torso, prepared for the eikonal model on a coarse grid."""
    coarse = {"mesh.spacing_mm": 2, "mesh.coarsest_mm": 20, "output.skin": False}
    case = Case.for_scan("unread.nii").updated(coarse | {"tissue.model": "eikonal"})
    return heartorso.prepare(case, complete_torso(phantom[1]))


@pytest.fixture(scope="session")
def study():
    """The functions of a script in pipelines/studies, by its name."""
    return cache(lambda name: runpy.run_path(str(ROOT / "pipelines" / "studies" / f"{name}.py")))


class Fuzzer:
    """Damages files, and feeds them to a reader that must return a value or raise InputError."""

    tokens = (
        *"\0\n\r\"',;.=[]{}\\~*-",
        *("nan", "inf", "1e999", "1e-320", "0", "9" * 30, "9" * 5000, "[" * 2000, "\\u0000", "²"),
    )

    def damaged(self, samples):
        """Return a strategy for one of the samples with a few pieces inserted, replaced or cut."""
        pieces = st.sampled_from([token.encode() for token in self.tokens]) | st.binary(max_size=3)

        @st.composite
        def contents(draw):
            content = draw(st.sampled_from(samples))
            for _ in range(draw(st.integers(1, 3))):
                at = draw(st.integers(0, len(content)))
                lost = draw(st.sampled_from([0, 0, 1, 4, 9999]))
                content = content[:at] + draw(pieces) + content[at + lost :]
            return content

        return contents()

    def accepted(self, read, *strategies, examples=(), count=50):
        """Call `read` on `count` drawn inputs, and list its results for those that it accepts.

        A test must check the length of the list, or a reader that refuses everything would pass.
        """
        results = []

        @settings(max_examples=count)
        @given(st.tuples(*strategies))
        def attempt(arguments):
            with suppress(heartorso.InputError):
                results.append(read(*arguments))

        for arguments in examples:
            attempt = example(arguments)(attempt)
        attempt()
        return results


@pytest.fixture(scope="session")
def fuzzer():
    """The strategies and the driver of the tests that feed damaged files to a reader."""
    return Fuzzer()


class Recorder:
    """Makes 12-lead ECGs of a moving dipole, whose every wave is known exactly."""

    views = np.array(
        [
            *[(1, 0, 0), (0.5, 0.87, 0), (-0.5, 0.87, 0), (-0.75, -0.435, 0), (0.75, -0.435, 0)],
            *[(0, 0.87, 0), (-0.5, 0, -1.2), (0, 0, -1.8), (0.6, 0.2, -1.4), (1.2, 0.3, -0.8)],
            *[(1.3, 0.3, -0.2), (1.1, 0.3, 0.2)],
        ]
    )
    leads = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
    # Each wave's start and end in ms, and its vector. The fifth wave is a raised ST segment.
    normal = (
        (-160, -60, (0.08, 0.1, 0)),
        (0, 35, (-0.15, 0, -0.3)),
        (15, 70, (1.1, 0.7, 0.3)),
        (45, 90, (-0.2, -0.1, 0.5)),
        (60, 330, (0, 0.05, -0.08)),
        (190, 400, (0.25, 0.2, -0.15)),
    )
    ectopic = ((0, 100, (0.5, -1.2, 0.7)), (50, 150, (0.7, -0.6, 1)), (170, 420, (-0.3, 0.4, -0.4)))

    def ecg(self, time_ms, normal_ms=(0,), ectopic_ms=(), added=0):
        """Return the ECG of beats that start at the given times, plus `added` in mV."""
        vector = np.zeros((len(time_ms), 3))
        for waves, onsets in ((self.normal, normal_ms), (self.ectopic, ectopic_ms)):
            for onset in onsets:
                for start, end, size in waves:
                    phase = np.clip((time_ms - onset - start) / (end - start), 0, 1)
                    vector += np.outer(np.sin(np.pi * phase) ** 2, size)
        samples = vector @ self.views.T + added
        return heartorso.Ecg(time_ms, dict(zip(self.leads, samples.T, strict=True)))


@pytest.fixture(scope="session")
def recorder():
    return Recorder()


@pytest.fixture(scope="session")
def drawn_beat():
    """A 12-lead beat of bell curves, with its QRS complex from 0 to 90 ms."""
    time_ms = np.arange(-200.0, 600)
    shape = np.exp(-(((time_ms - 45) / 18) ** 2)) + 0.3 * np.exp(-(((time_ms - 300) / 50) ** 2))
    limbs = {"I": 0.8, "II": 1.2, "III": 0.4, "aVR": -1.0, "aVL": 0.2, "aVF": 0.8}
    chest = {"V1": -0.8, "V2": -0.5, "V3": 0.5, "V4": 1.2, "V5": 1.4, "V6": 1.1}
    return heartorso.Ecg(time_ms, {name: mv * shape for name, mv in (limbs | chest).items()})


@pytest.fixture(scope="session")
def findings_of():
    """What a fit might have found for a result: a recording that is a quarter larger than it."""

    def make(result, **changes):
        ecg, points = result.ecg, result.isochrones.mesh.points
        sd_ms = 3 + 0.1 * (points[:, 0] - points[:, 0].min()) + 0 * result.isochrones.activation_ms
        found = FitFindings(
            heartorso.Ecg(ecg.time_ms, {name: 1.25 * lead for name, lead in ecg.items()}),
            tuple(name for name in ecg if name not in ("III", "aVR", "aVL", "aVF", "V3")),
            (0.0, 0.25 * ecg.time_ms[-1], 0.9 * ecg.time_ms[-1]),
            {"error": 0.2, "r_qrs": 1.0, "r_st_t": 1.0, "qrs_size": 0.8},
            (PatternScore("lbbb", "left block", 0.2, 0.9), PatternScore("sinus", "none", 0.4, 0.1)),
            (
                FittedValue(
                    "Delay of lv_apex", "activation.sites.lv_apex.delay_ms", 6, 2, (-4, 16)
                ),
                FittedValue("Speed in the wall", "tissue.speed_m_per_s", 1.5, 0.1, (0.8, 1.3)),
            ),
            sd_ms,
            True,
            ("V3 is flat.",),
        )
        return replace(found, **changes)

    return make

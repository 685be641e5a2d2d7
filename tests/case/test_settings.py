import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartorso import Case, InputError
from heartorso.case import Mesh, Tissue, parse_setting
from heartorso.case.schema import schema_of

BOX = Case(geometry={"box_mm": [20, 7, 3]}, stimulus=[{"centre_mm": [0, 0, 0], "radius_mm": 2}])
SCAN = Case(geometry={"image": "chest.nii.gz"})
ALIKE = (
    r"activation\.(sites|branches)\.(?!lv_septal|his)|(activation|induction)\.[\w.]*sites?\.(?!lv_)"
)
KEYS = {key: schema for key, schema in schema_of(Case).below() if not re.match(ALIKE, key)}


def changed(case, *settings):
    return case.updated(dict(map(parse_setting, settings)))


def test_a_box_is_uniform_tissue_with_fibres_along_x():
    assert (BOX.activation.rhythm, BOX.tissue.fibres) == ("none", (1, 0, 0))
    assert (SCAN.activation.rhythm, SCAN.tissue.fibres) == ("sinus", "rule-based")


def test_a_box_keeps_what_the_user_stated_in_a_table_object():
    case = Case(geometry={"box_mm": [5, 5]}, tissue=Tissue(model="monodomain"))
    assert (case.tissue.model, case.tissue.fibres) == ("monodomain", (1, 0, 0))


def test_one_key_of_one_site_keeps_every_other_default():
    case = Case(geometry=SCAN.geometry, activation={"sites": {"rv_septal": {"delay_ms": 40}}})
    expected = SCAN.activation.sites.as_dict()
    expected["rv_septal"]["delay_ms"] = 40
    assert case.activation.sites.as_dict() == expected


def test_speed_and_surface_to_volume_replace_each_other():
    by_chi = changed(BOX, "tissue.surface_to_volume_per_mm=140")
    assert (by_chi.tissue.speed_m_per_s, by_chi.tissue.surface_to_volume_per_mm) == (None, 140)
    back = changed(by_chi, "tissue.speed_m_per_s=[0.5, 0.2]").tissue
    assert (back.speed_m_per_s, back.surface_to_volume_per_mm) == ((0.5, 0.2), None)


def test_none_takes_a_key_back_to_its_default():
    assert BOX.updated({"mesh.spacing_mm": 2}).updated({"mesh.spacing_mm": None}) == BOX


@pytest.mark.parametrize(
    "key", ["stimulus.start_ms", "stimulus.0.start_ms", "stimulus[0].start_ms"]
)
def test_a_table_in_a_list_is_reached_by_its_number(key):
    assert changed(BOX, f"{key}=7").stimulus[0].start_ms == 7


def test_the_next_number_adds_a_table_and_a_site_needs_no_radius():
    case = changed(BOX, "stimulus.1.site=rv-apex")
    assert case.stimulus[0] == BOX.stimulus[0]
    assert case.stimulus[1].radius_mm > 0


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("k=2", 2),
        ("k = .5", 0.5),
        ("k=lbbb", "lbbb"),
        ('k="2"', "2"),
        ("k=False", False),
        ("k=a=b.csv", "a=b.csv"),
        ("k={u=1}", {"u": 1}),
    ],
)
def test_a_setting_is_toml_or_else_a_bare_word(text, value):
    assert parse_setting(text) == ("k", value)


def test_numpy_values_are_accepted():
    case = Case(geometry={"box_mm": np.array([4, 2])}, mesh={"spacing_mm": np.float32(0.5)})
    assert (case.geometry.box_mm, case.mesh.spacing_mm) == ((4, 2), 0.5)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("mesh.spacing_mm=0", "mesh.spacing_mm is 0, but must be a number above 0"),
        ("mesh.spacing_mm=true", "is true, but must be a number"),
        ("mesh.spacing_mm=nan", "is NaN, but must be a number"),
        ('mesh.spacing_mm="2"', "without quotes"),
        ("mesh.spacing_mm=0,5", "with a decimal point"),
        ("mesh.spacing=1", "mesh.spacing is an unknown key. Did you mean spacing_mm?"),
        ("mesh.spacnig_mm=1", "Did you mean spacing_mm?"),
        ("spacing_mm=1", "Did you mean mesh.spacing_mm or atria.spacing_mm?"),
        ("mesh", "write KEY=VALUE"),
        ("mesh=1", "mesh is 1, but must be a table."),
        ("mesh.spacing_mm.x=1", "mesh.spacing_mm is not a table"),
        ("torso.extend=1", "must be true or false"),
        ("time.step_ms=-1", 'must be a number above 0 or "auto"'),
        ("time.step_ms=900", "must not exceed duration_ms"),
        ("tissue.speed_m_per_s=0.6", "must be a list of 2 to 3 numbers above 0"),
        ("tissue.fibres=[0, 0]", "no direction"),
        ("tissue.cell_parameters.u_gate=low", 'tissue.cell_parameters.u_gate is "low"'),
        ("activation.sites.lv_septal.apicobasal=2", "lv_septal.apicobasal is 2"),
        ("geometry.image=ct.nii", "geometry has both image and box_mm"),
        ("geometry.series=1", "series has no effect beside box_mm"),
        ("output.electrodes=vest.csv", "a box has no torso"),
        ("stimulus.box_mm=[[0, 0, 0], [1, 1, 1]]", "stimulus[0] has both centre_mm and box_mm"),
        ("stimulus.centre_mm=[1, 2]", "a point needs 3 numbers"),
        ("stimulus.1.start_ms=5", "stimulus[1] has no place"),
        ("stimulus.1.centre_mm=[1, 1, 1]", "stimulus[1].radius_mm is missing"),
        ("stimulus.5.start_ms=5", "stimulus[5] does not exist"),
        ("initial.site=rvot", "initial[0].state is missing"),
    ],
)
def test_a_bad_setting_is_named_with_its_cure(setting, message):
    with pytest.raises(InputError, match=re.escape(message)):
        changed(BOX, setting)


@pytest.mark.parametrize(
    "setting",
    [
        "mesh.kind=octree",
        "mesh.degree=3",
        "tissue.model=tridomain",
    ],
)
def test_what_is_not_offered_is_refused_as_such(setting):
    with pytest.raises(InputError, match="this version"):
        changed(SCAN, setting)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Case, "geometry is empty"),
        (lambda: Mesh(spacing_mm=-1), "spacing_mm is -1"),
        (lambda: Tissue(speed_m_per_s=(1, 1), surface_to_volume_per_mm=9), "^has both speed"),
        (lambda: SCAN.updated({"geometry.apex_mm": [1, 2, 3]}), "go together"),
        (lambda: SCAN.updated({"geometry.window_hu": [500, 0]}), "must rise"),
        (lambda: SCAN.updated({"geometry.slice_mm": 0}), "slice_mm is 0"),
        (lambda: SCAN.updated({"geometry.label_scheme": "whs"}), '"acdc", "myops" or a table'),
        (lambda: SCAN.updated({"geometry.label_scheme.lv": 1.5}), "lv is 1.5, but must be a whole"),
        (lambda: SCAN.updated({"geometry.seeds_mm.body": [1, 2]}), "myocardium is missing"),
    ],
)
def test_python_callers_get_the_same_errors_and_can_send_them_between_processes(make, message):
    with pytest.raises(InputError, match=message) as raised:
        make()
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@given(VALUES)
def test_any_value_at_any_key_is_accepted_or_explained(value):
    for key in KEYS:
        try:
            BOX.updated({key: value})
        except InputError as error:
            assert "pydantic" not in str(error) and str(error).endswith((".", "?"))


def test_a_key_that_another_makes_idle_is_reported():
    case = Case(geometry={"box_mm": [5]}, tissue={"model": "monodomain"})
    assert not case.warnings
    assert "no effect" in case.updated({"solver.coupling_ms": 2}).warnings[0]


def test_the_kernel_is_not_given_a_mass_that_it_cannot_step():
    with pytest.raises(InputError, match="cannot step a consistent mass"):
        Case(geometry={"box_mm": [5]}, solver={"mass": "consistent", "kernel": "compiled"})

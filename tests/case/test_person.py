"""`person.seed`, and the distribution that it draws from."""

import numpy as np
import pytest

from heartorso import Case, InputError
from heartorso.case.person.conductor import LIMBS
from heartorso.case.person.distribution import Distribution, healthy
from heartorso.case.person.draws import Centre, unknowns_of
from heartorso.case.person.unknowns import Unknown

PLAIN = Case.for_scan("unread.nii")


def person(seed, **tables):
    return Case(geometry=PLAIN.geometry, person={"seed": seed}, **tables)


def test_a_draw_is_ordinary_keys_which_the_case_file_repeats_without_the_seed(tmp_path):
    drawn = person(3)
    text = drawn.to_toml(tmp_path)
    (tmp_path / "with.toml").write_text(text)
    (tmp_path / "without.toml").write_text(text.replace("seed = 3\n", ""))
    again, bare = (Case.read(tmp_path / f"{n}.toml", need_files=False) for n in ("with", "without"))
    assert again == drawn == PLAIN.updated({"person.seed": 3})
    assert bare.person.seed is None
    assert bare.as_dict() | {"person": {"seed": 3}} == drawn.as_dict()
    assert drawn.activation.sites != PLAIN.activation.sites != person(4).activation.sites


def test_another_seed_replaces_the_whole_person_and_no_seed_leaves_the_centre():
    assert person(3).updated({"person.seed": 4}) == person(4)
    assert person(3).updated({"person.seed": None}) == PLAIN
    assert person(3).updated({"activation.apd_transmural_ms": None}) == person(3)


def test_a_stated_key_keeps_its_value_even_if_that_is_the_default():
    usual = PLAIN.tissue.speed_m_per_s
    stated = {"tissue.speed_m_per_s": usual, "activation.sites.lv_apex": False}
    case = PLAIN.updated({"person.seed": 3} | stated).updated({"person.seed": 4})
    assert case.tissue.speed_m_per_s == usual != person(4).tissue.speed_m_per_s
    assert "lv_apex" not in case.activation.sites.present
    assert case.activation.apd_regions_ms == person(4).activation.apd_regions_ms


@pytest.mark.parametrize(
    ("changes", "gone"),
    [
        ({"activation.rhythm": "paced"}, "activation.heart_rate_bpm"),
        ({"activation.heart_rate_bpm": 140}, "activation.run_in_ms"),
        ({"activation.tree": "direct"}, "activation.sites"),
        ({"tissue.cell": "mitchell-schaeffer"}, "tissue.cell_parameters"),
        ({"tissue.surface_to_volume_per_mm": 140}, "tissue.speed_m_per_s"),
        ({"atria.cell": "courtemanche"}, "atria.apd_ms"),
        ({"output.electrodes": "none"}, "output.electrode_shift_mm"),
    ],
)
def test_what_another_setting_leaves_without_meaning_is_not_drawn(changes, gone):
    table, key = gone.split(".")
    drawn, plain = (getattr(case.updated(changes), table) for case in (person(3), PLAIN))
    assert getattr(drawn, key) == getattr(plain, key) != getattr(getattr(person(3), table), key)


def test_a_box_and_a_bad_seed_are_refused():
    with pytest.raises(InputError, match="a box of tissue is no person"):
        Case(geometry={"box_mm": [5]}, person={"seed": 1})
    for seed in (-1, 1.5, "one", True):
        with pytest.raises(InputError, match=r"person\.seed"):
            person(seed)


def test_the_draws_have_the_learnt_means_spreads_and_correlations():
    keys = "apd_transmural_ms", "apd_apicobasal_ms", "apd_anteroposterior_ms"
    unknowns = [u for u in unknowns_of(Centre()) if u.key.removeprefix("activation.") in keys]
    people = [person(seed).activation for seed in range(300)]
    x = np.array([[getattr(p, key) for key in keys] for p in people]) - [u.centre for u in unknowns]
    known = healthy().of(unknowns)
    sd = np.sqrt(np.diag(known.covariance))
    assert np.abs((x.mean(axis=0) - known.mean) / sd).max() < 0.3
    assert np.allclose(x.std(axis=0), sd, rtol=0.2)
    assert np.allclose(np.corrcoef(x.T), known.covariance / np.outer(sd, sd), atol=0.2)


def test_the_default_is_a_usual_person_in_every_key():
    known = healthy().of(unknowns := unknowns_of(Centre()))
    assert np.all(np.abs(known.mean) < 2 * np.sqrt(np.diag(known.covariance)))
    assert all(u.bounds[0] < x < u.bounds[1] for u, x in zip(unknowns, known.mean, strict=True))


def test_no_drawn_limb_electrode_is_too_far_to_be_put_on_the_skin():
    shifts = [person(seed).output.electrode_shift_mm for seed in range(100)]
    assert np.linalg.norm([[mm[name] for name in LIMBS] for mm in shifts], axis=2).max() < 50


def test_a_distribution_is_read_as_written_and_leaves_other_unknowns_independent():
    known = healthy()
    again = Distribution.from_text(known.to_text())
    sd = np.sqrt(np.diag(known.covariance))
    assert np.abs((again.covariance - known.covariance) / np.outer(sd, sd)).max() < 0.005
    pair = Distribution.from_text("a;3;4;1\nb;0;1;0.6;0.8\n")
    assert np.allclose(pair.changes(np.array([[1.0, 0], [0, -1]])), [[7, 0.6], [3, -0.8]])
    part = pair.of([Unknown(label, "", 0, sd) for label, sd in (("b", 2), ("c", 3), ("a", 5))])
    assert np.allclose(part.covariance, [[4, 0, 4.8], [0, 9, 0], [4.8, 0, 16]])
    assert np.allclose(part.mean, [0, 0, 3]) and np.allclose(part.centred().spread, [2, 3, 5])
    assert not part.centred().mean.any()


def test_everything_that_was_learnt_is_still_drawn():
    assert set(healthy().labels) <= {unknown.label for unknown in unknowns_of(Centre())}

"""What the name of a mask, a contour or a label says that it is."""

import re
from collections.abc import Mapping
from difflib import get_close_matches

from heartorso.errors import InputError
from heartorso.geometry import Label

WHOLE_HEART, OTHER_TISSUE = 10, 11
"""Beside the `Label`s: the heart as one blob, and an organ that conducts like the torso."""

NAMES: dict[int, str] = {
    Label.AIR: "air, background",
    Label.TORSO: "body, torso, trunk, external, skin, patient, outline, body trunc, body outline, "
    "outer contour",
    Label.LUNG: "lungs, lung, lungs total, lung total, lungs both, lung both, lungs whole, "
    "lung whole",
    Label.BONE: "bone, bones, skeleton, ribs, spine, sternum, vertebrae",
    Label.FAT: "fat, subcutaneous fat, torso fat",
    Label.LV_WALL: "myocardium, lv_wall, wall, myo, lvm, lv myo, lv myocardium, lv epi, "
    "lv epicardium, heart myocardium",
    Label.RV_WALL: "rv_wall, rvm, rv myo, rv myocardium, rv epi, rv epicardium",
    Label.LV_BLOOD: "lv_blood, lv, lvc, lv cavity, lv blood cavity, lv blood pool, lv endo, "
    "lv endocardium, heart lv",
    Label.RV_BLOOD: "rv_blood, rv, rvc, rv cavity, rv blood cavity, rv blood pool, rv endo, "
    "rv endocardium, heart rv",
    Label.VESSELS: "vessels, atria, la, ra, la blood, ra blood, heart la, heart ra, aorta, ao, aa, "
    "a aorta, ascending aorta, descending aorta, pa, pulmonary_artery, a pulmonary, "
    "pulmonary vein, great vessels, superior vena cava, inferior vena cava, atrial appendage left",
    WHOLE_HEART: "heart, whole heart, pericardium, herz, coeur, cuore, corazon, hart",
}
"""Those of TotalSegmentator, of radiotherapy and of common speech. The order of words is free."""
SHORT_FORMS = {"l": "left", "lt": "left", "r": "right", "rt": "right", "ventricular": "ventricle"}
CHAMBERS = {
    "lv": {"left", "ventricle"},
    "rv": {"right", "ventricle"},
    "la": {"left", "atrium"},
    "ra": {"right", "atrium"},
}

IdTable = Mapping[str, int | tuple[int, ...]]


def _words(name: str) -> frozenset[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    words = {SHORT_FORMS.get(word, word) for word in re.findall(r"[^\W_]+|[+]", parted)}
    for short, long in CHAMBERS.items():
        if long <= words:
            words = words - long | {short}
    return frozenset(words - {"of", "the", "mask", "seg"})


KNOWN = {_words(name): label for label, names in NAMES.items() for name in names.split(", ")}
PART_WORDS = {"left", "right", "upper", "middle", "lower", "lobe"}
BONES = ({"rib"}, {"vertebra"}, {"vertebrae"}, {"clavicula"}, {"scapula"})
MISSPELT = 0.86
"""A name as like a known one as this is a slip of the finger, and no other organ."""


def meaning(name: str) -> int:
    """Every word counts, so that "Heart PRV" and "lung vessels" are neither heart nor lung."""
    words = _words(name)
    if words in KNOWN:
        return KNOWN[words]
    organ = {word for word in words - PART_WORDS if not re.fullmatch(r"[ctls]?\d+", word)}
    if organ in BONES:
        return Label.BONE
    return Label.LUNG if words - PART_WORDS == {"lung"} else OTHER_TISSUE


def shows_a_heart(meanings: Mapping[int, int]) -> bool:
    return not {Label.LV_WALL, Label.RV_WALL, WHOLE_HEART}.isdisjoint(meanings.values())


def meanings_in(table: IdTable) -> dict[int, int]:
    """What each id of a table of name = id means. A misspelt name is refused."""
    known = [name.replace(" ", "_") for name in ", ".join(NAMES.values()).split(", ")]
    meanings: dict[int, int] = {}
    for name, ids in table.items():
        label = meaning(name)
        if label == OTHER_TISSUE and (near := get_close_matches(name.lower(), known, 1, MISSPELT)):
            raise InputError(
                f"geometry.label_scheme: unknown name {name!r}. Did you mean {near[0]}?"
            )
        for number in ids if isinstance(ids, tuple) else (ids,):
            if meanings.setdefault(number, label) != label:
                raise InputError(f"geometry.label_scheme gives the id {number} twice. Keep one.")
    return meanings

import re
import runpy
from pathlib import Path

from heartorso import Case
from heartorso.case import Place, parse_setting
from heartorso.case.schema import schema_of

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "pipelines" / "write_case_reference.py"))
PAGE = SCRIPT["PAGE"].read_text(encoding="utf-8")
DEFAULTS = dict(re.findall(r"^\| `([\w.]+)` \| *(.*?) *\|", PAGE, re.MULTILINE))


def test_the_page_is_what_the_settings_give():
    assert SCRIPT["refreshed"](PAGE) == PAGE, "run python pipelines/write_case_reference.py"


def test_every_key_has_a_row():
    of_a_place = rf"^\w+\.(?=({'|'.join(Place.model_fields)})\b)"
    for key, schema in schema_of(Case).below():
        key = re.sub(r"(sites|branches)\.\w+\.", r"\1.NAME.", key)
        key = re.sub(r"^(activation|induction)\.[\w.]*site(s(?!\.NAME))?\.", "site.", key)
        key = key if key.startswith("geometry") else re.sub(of_a_place, "", key)
        assert key in DEFAULTS or schema.names, key


def test_typing_a_default_of_the_page_changes_nothing():
    case = Case(
        geometry={"image": "chest.nii.gz"},
        activation={"pathways": [{}], "premature": [{}], "pacemaker": {}},
        stimulus=[{"site": "rvot"}],
        region=[{"site": "rvot"}],
        lesion=[{"kind": "scar", "territory": "lad"}],
    )
    typed = [
        f"{key}={cell.strip('`')}"
        for key, cell in DEFAULTS.items()
        if cell.startswith("`") and not re.search(r"NAME|^site\.|seeds_mm", key)
    ]
    assert len(typed) > 60
    assert not [text for text in typed if case.updated(dict([parse_setting(text)])) != case]

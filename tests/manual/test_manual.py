"""The README and the manual: their links lead somewhere, and their code is right for this version.

The code blocks of a guide are run in order, in one empty folder. Those of every page are parsed.
"""

import ast
import csv
import re
import runpy
import shlex
import shutil
import tomllib
from contextlib import chdir
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import heartorso
from heartorso import Case
from heartorso.case import parse_setting
from heartorso.case.schema import schema_of
from heartorso.cells import MODELS
from heartorso.cli.commands import app
from heartorso.workflows.cohort.design.file import CohortFile, Design

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
STUDIES = ROOT / "pipelines" / "studies" / "README.md"
PAGES = [README, ROOT / "CHANGELOG.md", STUDIES, *sorted(DOCS.glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
SOURCES = [
    file for top in ("heartorso", "pipelines", "tests") for file in ROOT.glob(f"{top}/**/*.py")
]
SCRIPTS = sorted([*ROOT.glob("pipelines/*.py"), *ROOT.glob("pipelines/*/*.py")])
COARSE = "mesh.spacing_mm=2"

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@dataclass(frozen=True)
class Block:
    language: str
    text: str

    @property
    def commands(self):
        """The words of each command, without its environment or its program's folder."""
        for line in self.text.replace("\\\n", " ").splitlines() if self.language == "sh" else ():
            for command in line.split(" && "):
                words = shlex.split(command, comments=True)
                while words and "=" in words[0]:
                    del words[0]
                if words:
                    yield [Path(words[0]).name, *words[1:]]


def blocks(page, language=None):
    found = [Block(kind, text) for _, kind, text in FENCE.findall(page.read_text("utf-8"))]
    return [block for block in found if language in (None, block.language)]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target.partition("#")[::2] for target in targets if "://" not in target]


@every_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in links(page):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_contents_list_every_page():
    listed = re.findall(r"^\|.*\(docs/(\S+)\)", prose(README), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in DOCS.glob("*.md"))


def test_every_page_that_the_code_names_exists():
    named = {
        name for file in SOURCES for name in re.findall(r"docs/[\w-]+\.md", file.read_text("utf-8"))
    }
    assert named and not [name for name in named if not (ROOT / name).exists()]


def test_the_bibliography_has_every_work_that_is_cited():
    """A citation is a surname and a year, and the surname may be that of any of the authors."""
    entries = (DOCS / "bibliography.md").read_text("utf-8").splitlines()
    citation = re.compile(r"\b([A-Z]\w*[a-z]\w*)(?: et al\.)? \(?((?:19|20)\d\d)[),;]")
    files = [*PAGES, *ROOT.glob("heartorso/**/*.py"), *SCRIPTS]
    cited = {work for file in files for work in citation.findall(file.read_text("utf-8"))}
    assert len(cited) > 40
    assert not [
        (name, year)
        for name, year in cited
        if not any(name in entry and f"({year})" in entry for entry in entries)
    ]


@every_page
def test_every_flag_that_a_page_names_exists(page):
    commands = get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts + p.secondary_opts}
    of_studies = {"--kinds"} if page == STUDIES else set()
    assert set(re.findall(r"`(--[\w-]+)", prose(page))) <= flags | of_studies


@every_page
def test_every_file_of_the_repository_that_a_page_names_exists(page):
    text = page.read_text("utf-8")
    paths = re.findall(r"(?<![\w/.])(?:pipelines|images|tests|heartorso)/[\w/.]*\w", text)
    assert not [path for path in paths if not (ROOT / path).exists()]
    modules = re.findall(r"`([\w/]+\.py)`", text)
    assert not [name for name in modules if not any(file.match(name) for file in SOURCES)]


@every_page
def test_every_case_key_that_a_page_names_exists(page):
    tables = "|".join(Case.model_fields)
    named = re.findall(rf"`(?:--set )?((?:{tables})\.[\w.]*[a-z])[` =]", prose(page))
    file = r"\.(py|gz|xdmf|h5|png|gif|toml|json|vtu|pts|elem|lon)$"
    keys = [key for key in named if not re.search(f"{file}|mesh.points", key)]
    assert not [key for key in keys if not is_case_key(key)]


def test_the_table_of_cell_parameters_gives_their_defaults():
    """A row that starts with a hyphen is a variant. A second sentence is of another layer."""
    table = prose(DOCS / "cells.md").split("\n## Parameters\n")[1].partition("\n## ")[0]
    rows, family = re.findall(r"^\| `([\w-]+)` \| (.*) \|.*\|$", table, re.MULTILINE), ""
    assert len(rows) > 10
    for name, text in rows:
        family = family if name.startswith("-") else name
        defaults = MODELS[family + name if name.startswith("-") else name].parameters._asdict()
        pairs = re.findall(r"`(\w+)` (\d+(?:\.\d+)?(?:e-\d+)?)", text.partition(". ")[0])
        stated = {key: float(value) for key, value in pairs}
        assert stated == pytest.approx({key: defaults[key] for key in stated}, rel=1e-4), name


def is_case_key(key):
    schema = schema_of(Case)
    for name in key.replace("sites.NAME", "sites.lv_septal").partition(".NAME")[0].split("."):
        if not name.isdigit():
            schema = schema[name][0] if schema[name].is_table_list else schema[name]
    return bool(schema.forms)


@every_page
def test_every_command_parses_and_its_settings_make_a_case(page):
    commands = get_command(app).commands
    for words in (words for block in blocks(page) for words in block.commands):
        if "heartorso" not in words[:3] or words[0] not in ("heartorso", "time"):
            continue
        name, *arguments = words[words.index("heartorso") + 1 :]
        given = commands[name].make_context(name, arguments).params
        source, settings = str(given.get("source")), given.get("settings") or ()
        if name != "cohort" and source.endswith(".toml") and (ROOT / source).exists():
            Case.read(ROOT / source, settings, need_files=False)
        elif source.endswith(".toml"):
            assert all(is_case_key(key) for key, _ in map(parse_setting, settings)), settings
        else:
            Case.for_scan(source).updated(dict(map(parse_setting, settings)))


@every_page
def test_every_toml_block_is_a_case_or_a_cohort(page, tmp_path):
    file = tmp_path / "example.toml"
    for block in blocks(page, "toml"):
        table = tomllib.loads(block.text)
        if set(table) & set(CohortFile.model_fields) - {"format_version"}:
            read_as_cohort(table, block.text, file)
        else:
            file.write_text(block.text, "utf-8")
            whole = "geometry" in table or "frames" in table.get("motion", {})
            Case.read(file, [] if whole else ["geometry.image=chest"], need_files=False)


def read_as_cohort(table, text, file):
    """A scan stands in for the people whom it names."""
    text = re.sub(r"^(inputs|members) *=.*", "", text, flags=re.MULTILINE)
    file.write_text('inputs = "chest"\n' + text, "utf-8")
    design = Design.read(file, file.parent / "out")
    CohortFile(**table)
    first = {key: values[0] for key, values in design.sweep.items()}
    if not any(key.startswith("geometry") for key in design.common):
        Case.for_scan("chest").updated(design.common | first)


@every_page
def test_every_python_block_compiles_and_calls_what_exists(page):
    for node in (node for b in blocks(page, "python") for node in ast.walk(ast.parse(b.text))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("heartorso"):
            assert {name.name for name in node.names} <= set(import_module(node.module).__all__)
        if isinstance(node, ast.Call) and re.fullmatch(r"heartorso[\w.]+", ast.unparse(node.func)):
            function = reduce(getattr, ast.unparse(node.func).split(".")[1:], heartorso)
            signature(function).bind(*node.args, **{word.arg: word for word in node.keywords})


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_script_finds_what_it_imports(script, monkeypatch):
    monkeypatch.syspath_prepend(script.parent)
    assert runpy.run_path(str(script))["__doc__"]


def follow(page, heading="", **variables):
    """Do as a reader would, from the start or under one heading. Gives the Python variables.

    A TOML block whose first line is a comment with a file's name is saved as that file. To keep the
    test short, every mesh of a command is coarse.
    """
    text = page.read_text("utf-8")
    if heading:
        text = text.split(f"\n{heading}\n")[1].partition("\n## ")[0]
    for _, language, code in FENCE.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), variables)
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
            Path(named[1]).write_text(code.replace("[set]\n", f"[set]\n{COARSE}\n"), "utf-8")
        for program, *words in Block(language, code).commands:
            if program == "heartorso":
                coarse = ["--set", COARSE] if words[0] in ("demo", "run", "compare") else []
                outcome = CliRunner().invoke(app, [*words, *coarse], catch_exceptions=False)
                assert outcome.exit_code == 0, outcome.output
    return variables


@pytest.fixture
def empty_folder(tmp_path):
    with chdir(tmp_path):
        yield


@pytest.mark.slow
def test_the_tutorial_does_what_it_says_and_the_pages_on_outputs_go_on_from_it(empty_folder):
    seen = follow(DOCS / "tutorial.md")
    sinus, thicker, block = (run.summary for run in (seen["sinus"], *seen["others"]))
    before, after = (run["anatomy"]["volumes_ml"] for run in (sinus, thicker))
    assert after["lv_wall"] > before["lv_wall"] + 5 and after["lv_blood"] < before["lv_blood"] - 5
    assert thicker["anatomy"]["apex_mm"] == pytest.approx(sinus["anatomy"]["apex_mm"], abs=0.1)
    assert block["ecg"]["qrs_ms"] > 120 > sinus["ecg"]["qrs_ms"]
    assert {"anatomy", "operators", "lead_fields"} <= set(block["reused"])
    assert seen["in_wall"] > 0.75
    assert seen["qrs_ms"][0] < seen["qrs_ms"][1] < seen["qrs_ms"][2]
    with Path("cohort/cohort.csv").open(encoding="utf-8") as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["ok"] * 6
    files = re.findall(
        r"`((?:sinus|thicker|lbbb|maps|cost|cohort)/[^`]+)`", prose(DOCS / "tutorial.md")
    )
    assert files and not [name for name in files if not Path(name).exists()]

    shutil.copytree("sinus", "out")
    shutil.copy("sinus/ecg.csv", "patient.csv")
    follow(DOCS / "outputs.md", "## The ECG")
    follow(DOCS / "outputs.md", "### Maps in Python", heartorso=heartorso)
    follow(DOCS / "outputs.md", "## Body-surface potentials", result=seen["sinus"])
    assert all(map(Path.exists, map(Path, ["three.pdf", "both.pdf", "apd.pdf", "maps.pdf"])))


@pytest.mark.slow
def test_the_tutorial_of_the_fit_finds_the_block_and_paces_it_away(empty_folder):
    Path("images").mkdir()
    shutil.copy(ROOT / "images" / "phantom.nii.gz", "images")
    runpy.run_path(str(ROOT / "pipelines" / "make_recording.py"))["main"]("recording")
    seen = follow(DOCS / "fitting.md", "## Tutorial: from files to a pacing study")
    fitted, qrs_ms = heartorso.load("fit"), seen["qrs_ms"]
    assert fitted.fit.explained and fitted.fit.pattern == "lbbb"
    assert max(fitted.summary["fit"][name] for name in ("error", "hidden_error")) < 0.3
    assert seen["untreated"].ecg.samples == pytest.approx(fitted.ecg.samples, abs=1e-3)
    assert qrs_ms["His"] == pytest.approx(qrs_ms["none"], abs=5)
    assert max(qrs_ms["biventricular"], qrs_ms["left bundle"]) < qrs_ms["none"] - 15
    assert heartorso.load("biventricular").fit is None
    assert not [path for path in Path("fit").glob("*.*") if b"patient.hea" in path.read_bytes()]


@pytest.mark.slow
def test_the_prepared_model_of_the_guide_simulates_each_change(empty_folder):
    """A slice stands in for the scan, under both of the names that the guide gives it."""
    Path("chest").mkdir()
    for name in ("chest/slice.nii.gz", "chest.nii.gz"):
        shutil.copy(ROOT / "images" / "phantom_slice.nii.gz", name)
    seen = follow(DOCS / "many-runs.md", "## A prepared model")
    assert seen["result"].case.tissue.speed_m_per_s == (0.7, 0.3)
    assert seen["model"].case.activation.rhythm == "sinus"
    sinus, block = (heartorso.load(name).isochrones.activation_ms for name in ("sinus", "lbbb"))
    assert np.nanmax(block) > np.nanmax(sinus) + 20


def test_the_cell_model_of_the_guide_carries_a_wave_and_repeats(empty_folder):
    seen = follow(DOCS / "cells.md", "## Your own cell model")
    times_ms = seen["result"].isochrones.activation_ms
    assert 20 / (times_ms[40] - times_ms[20]) == pytest.approx(0.6, rel=0.05)
    assert np.array_equal(seen["again"].isochrones.activation_ms, times_ms)


def test_the_level_set_of_the_guide_is_a_ring_that_activates_all_round(empty_folder):
    times = follow(DOCS / "inputs.md", "## Level sets")["result"].isochrones
    assert times.mesh.points[np.argmax(times.activation_ms), 0] < -15
    assert np.isfinite(times.activation_ms).all()


def test_the_single_cell_and_the_equation_of_the_guide_are_solved(empty_folder):
    trace = follow(DOCS / "cells.md", "## A single cell")["trace"]
    assert 20 < trace.time_ms[np.argmax(trace.vm_mv)] < 25
    solution = follow(DOCS / "numerics.md", "### Your own equations")["solution"]
    assert solution.u[-1] == pytest.approx(1 / 2, abs=1e-5)


def test_the_probe_of_the_guide_sees_the_wave_pass_at_its_speed(empty_folder):
    probe = follow(DOCS / "outputs.md", "## A probe of your own")["probe"]
    near_ms, far_ms = probe.times_ms[np.argmax(np.array(probe.traces_mv) > -22.5, axis=0)]
    assert 20 / (far_ms - near_ms) == pytest.approx(0.6, rel=0.05)
    assert (probe.excited[0], max(probe.excited), probe.excited[-1]) == (0, 1, 0)

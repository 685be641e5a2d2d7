import sys

import pytest

from heartorso import InputError
from heartorso.cells import cell_model

START = "time [ms]; V [mV] = -80; "
LEAK = START + "g = 1; dot(V) == -g * (V + 80)"


def refused(file, problem):
    with pytest.raises(InputError, match=problem) as error:
        cell_model(file, {})
    assert str(error.value).startswith("tissue.cell: ")
    assert file.name in str(error.value)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (START + "a; b; a == b + V; b == 2 * a; dot(V) == a", r"algebraic loop through cell\.[ab]"),
        (START + "dot(V) == dot(V) / 2", "algebraic loop"),
        (START + "a; a * a == V; dot(V) == a", "myokit cannot read it"),
        (START + "g; dot(V) == g * V", "cell.g has no value"),
        (START + "dot(V) == missing", "myokit cannot read it"),
        (START + "dot(V) == ln(V)", "the rate of V is not finite at rest"),
        ("time [ms]; V [mV]; dot(V) == -V", "initial value"),
        ("a; a == 2", "no differential equation"),
        ("time [ms]; c [mM] = 1; dot(c) == -c * c", "behaves like a membrane potential"),
        ("time [ms]; v = 1; dot(v) == -v * v", "behaves like a membrane potential"),
        (
            "time [ms]; V [mV]; V == (0 if time > 5 else -80); u = 0; dot(u) == exp(V) * (1 - u)",
            "behaves like a membrane potential",
        ),
        ("time [ms]; V [mV] = 0 #membrane_voltage; m = 0; dot(m) == V - m", "voltage clamp"),
    ],
)
def test_equations_that_cannot_run_are_refused_with_the_cause(cellml, version, text, problem):
    refused(cellml(text, version), problem)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("</model>", "", "cut short"),
        ("<model ", "\x00\xff<model ", "not XML"),
        ("www.cellml.org/cellml", "www.sbml.org/sbml", "not CellML"),
        ("</component>", '<reset variable="V"/></component>', "resets"),
        ("</model>", "<import/></model>", "never fetched"),
        ('name="g"', 'name="g; import os"', "myokit cannot read it"),
        ('initial_value="1"', 'initial_value="exit()"', "myokit cannot read it"),
        (">80<", ">__import__('os')<", "myokit cannot read it"),
        ("<times/>", "<factorial/>", "myokit cannot read it"),
        ("<ci>g</ci>", "<apply><plus/>" + 5000 * "<ci>g</ci>" + "</apply>", "too long|myokit"),
    ],
    ids=lambda text: text[:20].isprintable() and text[:20],
)
def test_a_damaged_or_unsupported_file_is_refused_with_the_cause(cellml, old, new, problem):
    file = cellml(LEAK, "2.0")
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")
    refused(file, problem)


def test_an_external_entity_is_not_read(cellml, tmp_path):
    (number := tmp_path / "number.txt").write_text("80")
    file = cellml(LEAK)
    doctype = f'<!DOCTYPE model [<!ENTITY e SYSTEM "{number.as_uri()}">]>'
    file.write_text(doctype + file.read_text().replace(">80<", ">&e;<"))
    refused(file, "entities")


def test_faults_in_metadata_and_in_unused_variables_do_no_harm(cellml):
    file = cellml(LEAK + "; a #twice; b #twice")
    file.write_text(file.read_text().replace("</component>", '<doc xmlns="urn:x"/></component>'))
    assert cell_model(file, {}).states == ("V",)


def test_a_folder_and_an_empty_file_are_refused(tmp_path):
    refused(tmp_path, "cannot read")
    (empty := tmp_path / "empty.cellml").touch()
    refused(empty, "not XML")


def test_without_myokit_the_error_gives_the_command_that_installs_it(cellml, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("heartorso.cells.cellml.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "myokit", None)
    refused(cellml(LEAK + " + 0"), r'pip install "heartorso\[cellml\]"')

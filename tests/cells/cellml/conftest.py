"""Small CellML files, written from equations in Python's syntax."""

import ast
import re

import pytest

UNITS = """
<units name="ms"><unit units="second" prefix="milli"/></units>
<units name="mV"><unit units="volt" prefix="milli"/></units>
<units name="mM"><unit units="mole"/><unit units="metre" exponent="-3"/></units>"""

OPERATORS = {
    ast.Add: "plus",
    ast.Sub: "minus",
    ast.USub: "minus",
    ast.Mult: "times",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "rem",
    ast.Lt: "lt",
    ast.LtE: "leq",
    ast.Gt: "gt",
    ast.GtE: "geq",
    ast.Eq: "eq",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
}


def mathml(node):
    match node:
        case ast.Constant(value):
            return f'<cn cellml:units="dimensionless">{value!r}</cn>'
        case ast.Name(name):
            return f"<ci>{name}</ci>"
        case ast.IfExp(test, then, otherwise):
            piece = f"<piece>{mathml(then)}{mathml(test)}</piece>"
            return f"<piecewise>{piece}<otherwise>{mathml(otherwise)}</otherwise></piecewise>"
        case ast.Call(ast.Name("dot"), [state]):
            return f"<apply><diff/><bvar><ci>time</ci></bvar>{mathml(state)}</apply>"
        case ast.Call(ast.Name(name), operands):
            pass
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            name, operands = OPERATORS[type(operator)], [left, right]
        case ast.BoolOp(operator, operands):
            name = OPERATORS[type(operator)]
        case ast.UnaryOp(operator, operand):
            name, operands = OPERATORS[type(operator)], [operand]
    return f"<apply><{name}/>{''.join(map(mathml, operands))}</apply>"


def component(name, text, version):
    """Lines declare, as in `V [mV] = -85` and `V [mV] in`, or equate, as in `dot(V) == -V`."""
    variables, equations = [], []
    for line in filter(None, map(str.strip, re.split("[\n;]", text))):
        if declared := re.fullmatch(r"(\w+)(?: \[(\w+)\])?(?: = (\S+))?( in)?(?: #(\w+))?", line):
            variable, unit, value, received, label = declared.groups()
            keys = {"name": variable, "units": unit or "dimensionless", "initial_value": value}
            if version == "2.0":
                keys |= {"interface": "public", "id": label}
            else:
                keys |= {"public_interface": "in" if received else "out", "cmeta:id": label}
            attributes = " ".join(f'{key}="{value}"' for key, value in keys.items() if value)
            variables.append(f"<variable {attributes}/>")
        else:
            sides = (mathml(ast.parse(side, mode="eval").body) for side in line.split(" == ", 1))
            equations.append(f"<apply><eq/>{''.join(sides)}</apply>")
    math = f'<math xmlns="http://www.w3.org/1998/Math/MathML">{"".join(equations)}</math>'
    return f'<component name="{name}">{"".join(variables)}{math}</component>'


def connection(first, second, variables, version):
    ends = f'component_1="{first}" component_2="{second}"'
    pairs = "".join(f'<map_variables variable_1="{v}" variable_2="{v}"/>' for v in variables)
    if version == "2.0":
        return f"<connection {ends}>{pairs}</connection>"
    return f"<connection><map_components {ends}/>{pairs}</connection>"


@pytest.fixture
def cellml(tmp_path):
    """Writes a file of a component `cell`, and of others that share some variables with it."""

    def write(text, version="1.0", shares=(), **others):
        space = f"http://www.cellml.org/cellml/{version}#"
        parts = [component(name, body, version) for name, body in {"cell": text, **others}.items()]
        parts += [connection("cell", other, shares, version) for other in others]
        file = tmp_path / "model.cellml"
        file.write_text(
            f'<model name="m" xmlns="{space}" xmlns:cellml="{space}" '
            f'xmlns:cmeta="http://www.cellml.org/metadata/1.0#">{UNITS}{"".join(parts)}</model>'
        )
        return file

    return write

"""The columns of an ECG in a text table, as recorders, scripts and spreadsheets save it.

Messages give a cell's place and never its content, which could identify a patient.
"""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from heartorso.errors import InputError
from heartorso.formats.text import rows_of
from heartorso.recordings.channels import lead_name, unit_mv
from heartorso.runtime.arrays import Array

SEPARATORS = ",;\t| "
MAX_PREAMBLE_ROWS = 200
MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
TIME = (
    r"(?:elapsed ?)?(?:time(?:stamp)?|zeit|temps|t)?"
    r"[ _/]*[(\[]?(ms|msec|millis\w*|s|secs?|seconds?)?[)\]]?"
)
GROUPED = r"-?[1-9]\d{0,2}[.,' \xa0\u202f]\d{3}"
"""A number that is in the thousands if the table's other numbers are whole."""

Row = tuple[int, list[str]]


class Column(NamedTuple):
    """A lead or the clock, with the unit that the table states for it, or an empty text."""

    name: str
    unit: str
    values: Array


def read_columns(text: str) -> tuple[str, Column | None, list[Column]]:
    """Return the text above the header, the column of times if there is one, and the leads."""
    rows = _rows(text)
    (line, header), *body = rows
    units = [_unit(cell) for cell in header]
    if body and any(_is_unit(_bare(cell)) for cell in body[0][1]):
        below = [_bare(cell) for cell in body.pop(0)[1]] + [""] * len(header)
        units = [stated or unit for stated, unit in zip(below, units, strict=False)]
    if len(body) < 2:
        raise InputError("the table has no samples below its header. Export it again.")
    labels = {k: _without_unit(cell) for k, cell in enumerate(header)}
    names = {k: name for k, label in labels.items() if (name := lead_name(label))}
    if len(set(names.values())) < len(names):
        raise InputError(f"line {line} names a lead twice. Give each lead one column.")
    _check_widths(body, header)
    leads = [Column(name, units[k], _numbers(body, k, name)) for k, name in names.items()]
    clocks = (_clock(body, k, cell, units[k]) for k, cell in enumerate(header) if k not in names)
    return "\n".join(text.split("\n", line)[: line - 1]), next(filter(None, clocks), None), leads


def _rows(text: str) -> list[Row]:
    """Split the text at whichever separator gives a line with the most lead names, from there."""
    head = "\n".join(text.split("\n", MAX_PREAMBLE_ROWS)[:MAX_PREAMBLE_ROWS])
    best, separator, first, sideways = 0, ",", 0, False
    for each in SEPARATORS:
        # A lone quotation mark in a title must not swallow the lines below it.
        rows = [next(rows_of(line[:10_000], each), (0, [""]))[1] for line in head.split("\n")]
        counts = [_lead_count(cells) for cells in rows]
        if max(counts) > best:
            best, separator, sideways = max(counts), each, False
            first = len(counts) - 1 - counts[::-1].index(best)
        long = [cells[0] if len(cells) > MAX_PREAMBLE_ROWS else "" for cells in rows]
        if _lead_count(long) > best:
            best, separator, sideways = _lead_count(long), each, True
            first = next(k for k, cell in enumerate(long) if cell)
    if not best:
        raise InputError(
            "no line names the leads, so their order, unit and rate are unknown. Add a first line "
            "such as time_ms,I,II,V1,V2,V3,V4,V5,V6. Without times or in counts, also give --rate "
            "or --unit (in Python, rate_hz or unit)."
        )
    lines = islice(text.split("\n"), first, None)
    kept = (_uncommented(line) if k else line.lstrip("# ") for k, line in enumerate(lines))
    found = [(first + line, cells) for line, cells in rows_of("\n".join(kept), separator)]
    if sideways:
        columns = zip(*(cells for _, cells in found), strict=True)
        return [(found[0][0], list(cells)) for cells in columns]
    return found[:1] + [row for row in found[1:] if row[1] != found[0][1]]


def _uncommented(line: str) -> str:
    """Drop a comment, but keep a row that starts with a spreadsheet's error, such as #REF!."""
    return "" if re.match(r"#(?!N/A|[A-Z/0]+[!?])", line) else line.lstrip(" ")


def _lead_count(cells: list[str]) -> int:
    return sum(bool(lead_name(_without_unit(cell))) for cell in cells[:MAX_PREAMBLE_ROWS])


def _bare(cell: str) -> str:
    return cell.strip("'\"()[] ")


def _is_unit(cell: str) -> bool:
    return bool(unit_mv(cell) or (cell and re.fullmatch(TIME, cell.lower())))


def _unit(cell: str) -> str:
    """Return the voltage at the end of a heading such as "II (µV)" or "V1_mV", if there is one."""
    found = re.search(r"(?:[(\[]([^(\[]*)|[ _/](\w+))[)\]]?$", cell.strip("'")[-40:])
    unit = _bare(found[1] or found[2] or "") if found else ""
    return unit if unit_mv(unit) else ""


def _without_unit(cell: str) -> str:
    unit = _unit(cell)
    return cell[: cell.rindex(unit)].rstrip("([ _/") if unit else cell


def _check_widths(body: list[Row], header: list[str]) -> None:
    named = max(k for k, cell in enumerate(header) if cell) + 1
    for line, cells in body:
        if len(cells) < named or any(cells[len(header) :]):
            raise InputError(
                f"line {line} has {len(cells)} values, but the header names {named}. Complete or "
                "remove that line. Decimal commas need semicolons between the columns."
            )


def _numbers(body: list[Row], k: int, name: str) -> Array:
    """Convert a column, in which an empty cell is a missing sample."""
    cells = [row[k].lstrip("'").replace("\N{MINUS SIGN}", "-") for _, row in body]
    marked = [
        cell for cell in cells if not cell.lstrip("-").isdigit() and cell.lower() not in MISSING
    ]
    if marked and all(re.fullmatch(GROUPED, cell) for cell in marked) and _has_hundreds(cells):
        cells = [re.sub(r"[^-\d]", "", cell) for cell in cells]
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if cell.lower() not in MISSING:
            try:
                values[row] = float(cell.replace(",", "."))
            except ValueError:
                raise InputError(
                    f"line {body[row][0]} has no number under {name}. Correct or remove that line."
                ) from None
    return values


def _has_hundreds(cells: list[str]) -> bool:
    return any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in cells)


def _clock(body: list[Row], k: int, heading: str, unit: str) -> Column | None:
    """Return a column as the clock, in "s", "ms" or no unit, if its heading says that it is."""
    if not (found := re.fullmatch(TIME, heading.strip("'").lower())) or not found[0]:
        return None
    stated = found[1] or unit.lower()
    unit = "ms" if stated.startswith(("ms", "milli")) else "s" if stated.startswith("s") else ""
    if re.search(r"\d:\d\d", body[0][1][k]):
        unit, values = "s", np.array([_seconds(row[k]) for _, row in body])
    else:
        values = _numbers(body, k, "the time")
    if not (rises := np.isfinite(values) & (np.diff(values, prepend=-np.inf) > 0)).all():
        raise InputError(
            f"the time in line {body[rises.argmin()][0]} is missing, or not later than the one "
            "before. Give times that rise, or remove them and give --rate (in Python, rate_hz)."
        )
    return Column("time", unit, values)


def _seconds(cell: str) -> float:
    """Convert a time such as 0:01.250 or 14:30:01.250, and ignore a date beside it."""
    if not (found := re.search(r"(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d{1,9})?)", cell)):
        return np.nan
    return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3].replace(",", "."))

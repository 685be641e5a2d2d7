"""CSV tables of signals through time, and of named points."""

import array
import codecs
import csv
import re
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path

import numpy as np

from heartorso.runtime.arrays import Array, Points


def write_signals(time_ms: Array, signals: Mapping[str, Array], path: Path) -> None:
    """Write the column time_ms, and then one column for each signal."""
    rows = zip(time_ms, *signals.values(), strict=True)
    _write(path, ["time_ms", *map(escape_formula, signals)], (map(_digits, row) for row in rows))


def read_signals(path: Path) -> tuple[Array, dict[str, Array]]:
    """Read the times and the signals by name, also as a spreadsheet saves them.

    The file may be in UTF-8 or UTF-16, and have lines above the header. Its delimiter may be a
    comma, or else a semicolon or a tab, which allow decimal commas.

    Raises:
        ValueError: The content is not such a table. The message says why.
    """
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if wide else "utf-8-sig")
    start = re.search(r'(?im)^ *"?time[_ (]+ms\)?"? *([,;\t])', text)
    if not start:
        raise ValueError("no line starts with time_ms and goes on with the names of the leads")
    lines = (line.rstrip().rstrip(start[1]) for line in text[start.start() :].splitlines())
    reader = csv.reader(lines, delimiter=start[1], skipinitialspace=True)
    above = len(text[: start.start()].splitlines())
    rows = ((above + reader.line_num, row) for row in reader if "".join(row).strip())
    _, header = next(rows)
    names = [re.sub(r"^'(?=[-=+@])", "", name.strip()) for name in header[1:]]
    if not all(names) or len(set(names)) < len(names):
        raise ValueError("each lead needs a name of its own")
    numbers, last_ms = array.array("d"), -np.inf
    for line, row in rows:
        numbers.extend(values := _numbers(line, row, header, start[1] != ","))
        if not values[0] > last_ms:
            raise ValueError(
                f"line {line} has the time {row[0][:20]}, but times must rise row by row"
            )
        last_ms = values[0]
    if not numbers:
        raise ValueError(f"it needs rows of {len(header)} numbers below the header")
    time_ms, *leads = np.reshape(numbers, (-1, len(header))).T
    return time_ms, dict(zip(names, leads, strict=True))


def _numbers(line: int, row: list[str], header: list[str], decimal_comma: bool) -> list[float]:
    """Convert one row of a table of signals, or say what is wrong with it and where."""
    if len(row) != len(header):
        raise ValueError(
            f"line {line} has {len(row)} values, but the header asks for rows of {len(header)} "
            "numbers"
        )
    numbers = []
    for name, cell in zip(header, row, strict=True):
        number = cell.replace("\N{MINUS SIGN}", "-")
        try:
            numbers.append(float(number.replace(",", ".") if decimal_comma else number))
        except ValueError:
            found = repr(cell[:20]) if cell else "nothing"
            raise ValueError(f"line {line} has {found} under {name}, and needs a number") from None
    return numbers


def write_points(names: Iterable[str], points_mm: Points, path: Path) -> None:
    """Write the columns name, x, y and z."""
    pairs = zip(names, points_mm, strict=True)
    _write(path, ["name", "x", "y", "z"], ([escape_formula(n), *map(_digits, p)] for n, p in pairs))


def _write(path: Path, header: list[str], rows: Iterable[Iterable[str]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(chain([header], rows))


def _digits(number: float) -> str:
    """Format a number to nine digits, which keeps single precision, and with no negative zero."""
    return f"{number + 0.0:.9g}"


def escape_formula(name: str) -> str:
    """Put an apostrophe before a name such as "=1+1", which a spreadsheet would run."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name

"""The values of a fit in groups, each placed on a bar against its normal range."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from heartorso.case import Case
from heartorso.results.findings import FittedValue

BRANCHES = {
    "left_anterior": "left anterior fascicle",
    "left_septal": "left septal fascicle",
    "left_posterior": "left posterior fascicle",
    "right_bundle": "right bundle branch",
    "moderator_band": "moderator band",
}
GROUPS = {
    r"atria\.|activation\.pr_ms": "Atria",
    r"stimulus\.": "Origin of the beat",
    r"activation\.apd|tissue\.cell_parameters": "Recovery",
    r"output\.electrode": "Electrodes",
    r"torso\.heart": "Pose of the heart",
    r".*sigma": "Conductivities",
}
"""The group of the keys that start with each pattern. Any other key is one of conduction."""
CONDUCTION = "Conduction"

UNITS = {"ms": "ms", "mm": "mm", "deg": "°", "m_per_s": "m/s", "s_per_m": "S/m"}
UNIT = re.compile(rf"_({'|'.join(UNITS)})\b")
FACTORS = re.compile(r"(tissue|atria)\.(speed|sigma)")
"""The pattern of the keys that hold a number for each axis, on which a fit finds one factor."""

NORMAL_PERCENT = 25, 75
"""Where the normal range lies on a bar."""


class ValueRow(NamedTuple):
    """One fitted value as texts, and as places on its bar in percent."""

    label: str
    value: str
    normal: str
    is_normal: bool
    at: float
    spread: tuple[float, float]
    """The places one standard deviation below and above the value."""


class ValueGroup(NamedTuple):
    """The fitted values of one kind, or the delays of one branch's sites."""

    title: str
    rows: list[ValueRow]

    @property
    def unusual(self) -> int:
        """The number of values outside their normal ranges."""
        return sum(not row.is_normal for row in self.rows)


def value_groups(values: Sequence[FittedValue], case: Case) -> list[ValueGroup]:
    """Group the values of a fit, with those of conduction first."""
    groups: dict[str, list[ValueRow]] = {CONDUCTION: []}
    for value in values:
        groups.setdefault(_group(value.key, case), []).append(_row(value))
    return [ValueGroup(title, rows) for title, rows in groups.items() if rows]


def _group(key: str, case: Case) -> str:
    if key.startswith("activation.sites."):
        branch = case.activation.sites.present[key.split(".")[2]].branch
        return f"Sites of the {BRANCHES.get(branch, branch.replace('_', ' '))}"
    return next((title for start, title in GROUPS.items() if re.match(start, key)), CONDUCTION)


def _row(value: FittedValue) -> ValueRow:
    low, high = value.normal_range
    width = high - low or 1.0
    decimals = max(0, math.ceil(1 - math.log10(width)))

    def text(number: float) -> str:
        return f"{round(number, decimals) + 0.0:.{decimals}f}".replace("-", "−")

    def place(number: float) -> float:
        start, end = NORMAL_PERCENT
        return round(min(max(start + (end - start) * (number - low) / width, 0), 100), 1)

    return ValueRow(
        _label(value.label),
        f"{text(value.value)} ± {text(value.sd)} {_unit(value.key)}".replace(" °", "°").strip(),
        f"{text(low)} to {text(high)}",
        value.is_normal,
        place(value.value),
        (place(value.value - value.sd), place(value.value + value.sd)),
    )


def _label(label: str) -> str:
    """Spell a site's or a region's name as words. A cell's parameter keeps its own spelling."""
    return re.sub(r"\b([lr]v)_(\w+)", lambda m: f"{m[1].upper()} {m[2].replace('_', ' ')}", label)


def _unit(key: str) -> str:
    if FACTORS.match(key):
        return "×"
    return UNITS[named[1]] if (named := UNIT.search(key)) else ""

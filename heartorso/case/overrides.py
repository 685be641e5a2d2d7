"""Changing one setting by its dotted key, as `--set` does."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from heartorso.case.cell_change import drop_former_parameters
from heartorso.case.messages import Key, SettingError
from heartorso.case.person.draws import shed_person
from heartorso.case.schema import Schema
from heartorso.case.tables.purkinje import shed_defaults
from heartorso.case.toml import normalise, spelling
from heartorso.case.values import Table
from heartorso.errors import InputError

ALTERNATIVES = {
    "speed_m_per_s": ("surface_to_volume_per_mm",),
    "surface_to_volume_per_mm": ("speed_m_per_s",),
    "centre_mm": ("site", "territory"),
    "site": ("centre_mm", "territory"),
    "mask": ("territory",),
    "territory": ("centre_mm", "site", "radius_mm", "box_mm", "mask"),
    "cobiveco": ("apicobasal", "angle_deg", "point_mm"),
    "point_mm": ("apicobasal", "angle_deg", "cobiveco"),
    "apicobasal": ("point_mm",),
    "angle_deg": ("point_mm",),
}
"""The keys that are removed when a key is set, since they say the same thing in another way."""


def parse_setting(text: str) -> tuple[str, Any]:
    """Split "KEY=VALUE" into its key and value. The value is TOML, or else a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text}: write KEY=VALUE, such as mesh.spacing_mm=2.")
    with suppress(ValueError, RecursionError):
        return key, tomllib.loads(f"value = {value}")["value"]
    with suppress(ValueError):
        return key, float(value)
    return key, {"true": True, "false": False}.get(value.lower(), value)


def assign_all(table: dict[str, Any], settings: Iterable[tuple[str, Any]], schema: Schema) -> None:
    """Set dotted keys in the tables of a case, in order.

    A new cell model sheds the old one's parameters, and a new tree the old one's default sites.
    What a person's seed gave is shed too, and comes back as far as it still applies.
    """
    settings = list(settings)
    if table.get("person") or any(key.strip().lower().startswith("person") for key, _ in settings):
        shed_person(table)
    former = tissue.get("cell") if isinstance(tissue := table.get("tissue"), dict) else None
    stated: dict[str, Any] = {}
    for key, value in settings:
        tree = _tree(table)
        assign(table, key, value, schema)
        if _tree(table) != tree:
            shed_defaults(table.get("activation", {}), tree)
        if key.strip().lower().startswith("tissue"):
            assign(stated, key, value, schema)
    if isinstance(tissue := table.get("tissue"), dict) and isinstance(stated.get("tissue"), dict):
        drop_former_parameters(tissue, former, stated["tissue"])


def opened(table: Table, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a table as nested dictionaries, to which some changes can be assigned.

    A number changes the default of no other key. If all the changes are numbers, the tables that
    none of them names therefore stay as they are, and need not be validated again.
    """
    if not all(isinstance(value, int | float) and _is_plain(key) for key, value in changes.items()):
        return table.as_dict()
    return table.as_dict(only={part for key in changes for part in key.split(".")})


def _is_plain(key: Any) -> bool:
    return isinstance(key, str) and bool(re.fullmatch(r"[a-z_.]+", key))


def _tree(table: dict[str, Any]) -> Any:
    activation = table.get("activation")
    return activation.get("tree", "grown") if isinstance(activation, dict) else "grown"


def assign(table: dict[str, Any], key: str, value: Any, schema: Schema) -> None:
    """Set a dotted key in nested tables. None takes the key back to its default."""
    first, *rest = re.findall(r"[^.\[\]]+", key) or [key]
    _assign(table, first, rest, value, schema, ())


def _assign(
    table: dict[str, Any], name: str, rest: list[str], value: Any, schema: Schema, at: Key
) -> None:
    name = spelling(name, schema.names)
    schema, at = schema[name], (*at, name)
    if schema.is_table_list and rest:
        number = int(rest.pop(0)) if rest[0].isdecimal() else None
        inner, schema = _entry(table.setdefault(name, []), number, at), schema[0]
    elif rest or (isinstance(value, dict) and schema.is_table):
        if schema.is_table and table.get(name) in [*schema.words, False]:
            del table[name]
        inner = table.setdefault(name, {})
    else:
        table.pop(name, None)
        if value is not None:
            for other in ALTERNATIVES.get(name, ()):
                table.pop(other, None)
            table[name] = normalise(value, schema, Path())
        return
    if not isinstance(inner, dict) or (rest and schema[0].forms):
        raise SettingError(at, " is not a table. Set it as a whole.")
    if not rest and not isinstance(value, dict):
        raise SettingError(at, " holds tables. Name one of their keys, or give a table.")
    for part, given in [(rest[0], value)] if rest else value.items():
        _assign(inner, part, rest[1:], given, schema, at)


def _entry(tables: Any, number: int | None, at: Key) -> Any:
    """Return one table of a list of tables. The number after the last one adds a table."""
    if not isinstance(tables, list):
        return tables
    if number is None and len(tables) > 1:
        raise SettingError(at, f": there are {len(tables)}. Say which, as in {at[-1]}.0.KEY.")
    number = number or 0
    if number > len(tables):
        raise SettingError(
            (*at, number), f" does not exist. They count from 0, so the next is {len(tables)}."
        )
    if number == len(tables):
        tables.append({})
    return tables[number]

"""Conversion of a case's tables from an older format to the present one.

Format 1 had six early sites with no fibres between them, which is the tree "direct" of format 2.
Listing the five sites other than `lv_lateral` removed that site. In format 2, a site that is not
listed keeps its default, and `lv_lateral = false` removes it.

In format 1, `speed_m_per_s` was that of the cells as `cell_parameters` changed them. In format 2 it
is that of the reference cell, which is unchanged unless `reference_parameters` are given.

Format 1 had a spacing of 1 mm by default. It also had other defaults for the tissue and for the
gradients of APD, and no atria.
"""

import json
from collections.abc import Mapping
from typing import Any

from heartorso.errors import InputError

FORMAT_VERSION = 2
"""The present version of the case format. It rises when a key changes its meaning."""

OTHER_SITES = ("lv_anterior", "lv_septal", "lv_posterior", "rv_septal", "rv_free_wall")

TISSUE = {
    "cell": "mitchell-schaeffer",
    "sigma_i_s_per_m": (0.185, 0.04),
    "sigma_e_s_per_m": (0.55, 0.25),
}
SPEED = {"speed_m_per_s": (0.6, 0.3)}
"""The tissue that format 1 had by default."""

MESH = {"spacing_mm": 1.0}

RECOVERY = {
    "apd_transmural_ms": 22.0,
    "apd_apicobasal_ms": 12.0,
    "apd_right_to_left_ms": 0.0,
    "apd_anteroposterior_ms": 0.0,
    "apd_interventricular_ms": 0.0,
    "apd_compensation": 0.35,
    "apd_rate_exponent": 0.33,
}
"""The gradients of APD that format 1 had by default."""

CONDUCTION = {
    "tree": "direct",
    "endocardial_speed_m_per_s": 0.85,
    "endocardial_reach": 0.85,
    "compact_wall_mm": False,
    "entry_delay_ms": 15.0,
}
"""The conduction system that format 1 had by default."""

TUNED_PARAMETERS = {"tau_in_ms", "tau_out_ms", "tau_open_ms", "tau_close_ms", "u_gate"}
"""The parameters that `heartorso tune` prints and writes."""

SPELLED_OUT = {
    "mesh": {"kind", "spacing_mm", "coarsest_mm", "cut_rule", "element", "degree"},
    "tissue": {"model", "cell", "fibres", "helix_deg", "sigma_i_s_per_m", "sigma_e_s_per_m"},
}
"""The case of an early result states no version, but all of these keys."""

SPEED_IS_KEPT = (
    "Under format_version = 1, tissue.cell_parameters do not change the conduction velocity. For "
    f"them to do so, write format_version = {FORMAT_VERSION}. To keep the velocity without this "
    "warning, also repeat them as tissue.reference_parameters."
)
"""The warning for a typed file. It is not given for `tau_close_ms`, which never had that effect."""


def check_version(stated: Any) -> None:
    """Refuse a `format_version` that is not a whole number, or is newer than this code reads."""
    if type(stated) is not int or stated < 1:
        fault = f"but must be a whole number. Set it to {FORMAT_VERSION}, or remove it."
    elif stated > FORMAT_VERSION:
        fault = "so this case is for a newer heartorso. Upgrade to read it."
    else:
        return
    raise InputError(f"format_version is {json.dumps(stated, default=str)[:60]}, {fault}")


def upgrade(tables: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """Return a case's tables in the present format, and a warning for the user or None."""
    stored = _is_stored(tables)
    tables, of_speeds = upgrade_speeds(tables)
    tables, of_sites = upgrade_sites(upgrade_defaults(tables, stored))
    return tables, " ".join(filter(None, [of_speeds, of_sites])) or None


def upgrade_defaults(tables: Mapping[str, Any], stored: bool) -> dict[str, Any]:
    """State the defaults of format 1 in a case that is `stored` in that format.

    A typed case gets the present ones, but keeps its cell if it sets `tau_out_ms`, as tuned
    Mitchell-Schaeffer cells do.
    """
    tissue, activation = tables.get("tissue", {}), tables.get("activation", {})
    is_valid = isinstance(tissue, Mapping) and isinstance(activation, Mapping)
    if tables.get("format_version", 1) > 1 or not is_valid:
        return dict(tables)
    if stored:
        if isinstance(mesh := tables.get("mesh", {}), Mapping):
            tables = {**tables, "mesh": {**MESH, **mesh}}
        tissue = {**TISSUE, **({} if "surface_to_volume_per_mm" in tissue else SPEED), **tissue}
        return {
            **tables,
            "tissue": tissue,
            "activation": {"atria": False, **RECOVERY, **activation},
        }
    if "tau_out_ms" in _table(tissue, "cell_parameters"):
        return {**tables, "tissue": {"cell": TISSUE["cell"], **tissue}}
    return dict(tables)


def upgrade_speeds(tables: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """Make the changed cells of a format 1 case its reference cells, so that it keeps its speeds.

    Without a `format_version`, only what heartorso itself wrote is converted. Whoever typed other
    cell parameters meant them to have their effect.
    """
    check_version(version := tables.get("format_version", 1))
    tissue, regions = _table(tables, "tissue"), tables.get("region")
    if version > 1 or "reference_parameters" in tissue:
        return dict(tables), None
    is_tuned = _table(tissue, "cell_parameters").keys() == TUNED_PARAMETERS
    is_cable = is_tuned and "initial" in tables and "early_fields" in _table(tables, "output")
    if _is_stored(tables) or is_cable:
        upgraded = {"tissue": _with_reference(tables["tissue"])} if tissue else {}
        if isinstance(regions, list | tuple):
            upgraded["region"] = list(map(_with_reference, regions))
        is_typed = not (is_tuned or _is_result(tables) or "surface_to_volume_per_mm" in tissue)
        may_cancel = is_typed and _table(tissue, "cell_parameters").keys() - {"tau_close_ms"}
        return {**tables, **upgraded}, SPEED_IS_KEPT if may_cancel else None
    warning = (
        "tissue.speed_m_per_s is now the speed of the unchanged cell model, so these cells conduct "
        "at another. If they were tuned for that speed, repeat them as "
        f"tissue.reference_parameters. If not, write format_version = {FORMAT_VERSION} at the top "
        "of the file."
    )
    return dict(tables), warning if is_tuned and "surface_to_volume_per_mm" not in tissue else None


def upgrade_sites(tables: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """Give a case of format 1 its six sites, and mark the tables as being in the present format.

    Tables that were typed without a `format_version` get the present tree, unless they list the
    whole of the former set of sites. They may have been typed for either format, so that warns.
    """
    check_version(version := tables.get("format_version", 1))
    upgraded = {**tables, "format_version": FORMAT_VERSION}
    activation = _table(tables, "activation")
    sites = _table(activation, "sites")
    lists_all = sites.keys() - {"lv_lateral"} == set(OTHER_SITES)
    is_valid = isinstance(tables.get("activation", {}), Mapping) and "tree" not in activation
    if version > 1 or not is_valid or not (lists_all or _is_stored(tables)):
        return upgraded, None
    removed = {"sites": {"lv_lateral": False} | sites} if lists_all else {}
    upgraded["activation"] = CONDUCTION | activation | removed
    warning = (
        "activation.sites lists the sites of format 1, and the file states no format_version, so "
        "these are the only sites, with no His-Purkinje tree. For the tree, write format_version = "
        f"{FORMAT_VERSION} at the top of the file. To keep them without this warning, write "
        "format_version = 1."
    )
    return upgraded, None if _is_stored(tables) else warning


def _is_stored(tables: Mapping[str, Any]) -> bool:
    """Tell whether a case states its format, or else is an early result's."""
    return "format_version" in tables or _is_result(tables)


def _is_result(tables: Mapping[str, Any]) -> bool:
    return all(_table(tables, name).keys() >= keys for name, keys in SPELLED_OUT.items())


def _with_reference(table: Any) -> Any:
    parameters = _table(table, "cell_parameters")
    return {"reference_parameters": parameters, **table} if parameters else table


def _table(tables: Any, name: str) -> dict[str, Any]:
    """Return a copy of one table. The tables are not yet validated, so may have any shape."""
    found = tables.get(name) if isinstance(tables, Mapping) else None
    return dict(found) if isinstance(found, Mapping) else {}

"""What the seeds of `[person]` do: they give other defaults to the keys in which people differ."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from heartorso.case.person import conductor, physiology
from heartorso.case.person.atria import atrial_unknowns
from heartorso.case.person.distribution import Distribution, healthy, learnt
from heartorso.case.person.shape import SHAPE_UNKNOWNS
from heartorso.case.person.unknowns import Tables, Unknown, settings_of, within_bounds
from heartorso.case.tables.activation import Activation
from heartorso.case.tables.atria import AtrialTissue
from heartorso.case.tables.output import Output
from heartorso.case.tables.tissue import Tissue
from heartorso.case.tables.torso import Torso
from heartorso.case.values import Table, as_tuples, leaves, stated_keys
from heartorso.runtime.arrays import Array
from heartorso.runtime.chance import normal

Path = tuple[str, ...]

RATE, RUN_IN = ("activation", "heart_rate_bpm"), ("activation", "run_in_ms")
SPEED, CELL = ("tissue", "speed_m_per_s"), ("tissue", "cell_parameters")
ATRIAL_APD = "atria", "apd_ms"
POSE = ("torso", "heart_shift_mm"), ("torso", "heart_turn_deg")
NO_POSE = dict.fromkeys(POSE, (0, 0, 0))


class Centre(Table):
    """The default tables, from which the population's changes count."""

    activation: Activation = Activation()
    atria: AtrialTissue = AtrialTissue()
    tissue: Tissue = Tissue()
    torso: Torso = Torso()
    output: Output = Output()


def unknowns_of(case: Tables) -> list[Unknown]:
    """List all in which a drawn person differs from a case, with the spreads that were learnt."""
    # The cell models import SciPy, which reading a case otherwise does without.
    from heartorso.cells import cell_model

    cell = cell_model(case.tissue.cell, case.tissue.cell_parameters)
    found = [
        *physiology.site_unknowns(case, case.activation.sites.present),
        *physiology.speed_unknowns(case),
        *physiology.gradient_unknowns(case),
        *physiology.region_unknowns(case),
        *physiology.cell_unknowns(cell, keeps_front=True),
        *physiology.rate_unknowns(case),
        *atrial_unknowns(case),
        *conductor.place_unknowns(case, conductor.USUAL_TANGENTS),
        *conductor.conductivity_unknowns(case),
    ]
    return learnt(found)


def with_person(tables: dict[str, Any]) -> dict[str, Any]:
    """Complete the stated tables of a case with the values of its person, if it names one."""
    if not (drawn := _drawn_for(tables)):
        return tables
    skipped, found = _not_drawn(tables), dict(tables)
    copies: dict[Path, Any] = {(): found}
    for path, value in drawn.items():
        if not any(path[: len(start)] == start for start in skipped):
            _own_table(copies, path[:-1]).setdefault(path[-1], value)
    return found


def shed_person(tables: dict[str, Any]) -> None:
    """Remove the values that only spell out the person, or the centre if there is none."""
    drawn = _drawn_for(tables)
    former = _spare_parameters() if RATE in drawn else _centre()
    for path, value in (former | ({} if POSE[0] in drawn else NO_POSE) | drawn).items():
        _remove(tables, path, value)


def person_settings(seed: int) -> dict[str, Any]:
    """Return the dotted keys and the values that a `person.seed` stands for."""
    return {".".join(path): value for path, value in _drawn(seed).items()}


def _drawn_for(tables: Mapping[str, Any]) -> dict[Path, Any]:
    person, found = stated_keys(tables.get("person")), dict[Path, Any]()
    for key, draw in (("seed", _drawn), ("shape_seed", _shape)):
        found |= draw(person[key]) if type(person.get(key)) is int else {}
    return found


def _by_path(unknowns: Sequence[Unknown], changes: Array) -> dict[Path, Any]:
    settings = settings_of(unknowns, within_bounds(unknowns, changes))
    return {tuple(key.split(".")): as_tuples(value) for key, value in settings.items()}


@lru_cache(8)
def _shape(seed: int) -> dict[Path, Any]:
    changes = [unknown.sd * normal(f"shape {seed} ", unknown.label) for unknown in SHAPE_UNKNOWNS]
    return _by_path(SHAPE_UNKNOWNS, np.array(changes))


@cache
def _population() -> tuple[list[Unknown], Distribution]:
    unknowns = unknowns_of(Centre())
    return unknowns, healthy().of(unknowns)


@lru_cache(8)
def _drawn(seed: int) -> dict[Path, Any]:
    unknowns, distribution = _population()
    scores = np.array([normal(f"person {seed} ", label) for label in distribution.labels])
    # At a resting rate, prepacing changes the APD by a few milliseconds and doubles a run's time.
    return _by_path(unknowns, distribution.changes(scores)) | {RUN_IN: 0.0}


@cache
def _centre() -> dict[Path, Any]:
    """Return the default of each drawn key that has one."""
    found = {tuple(u.key.split(".")): u.centre for u in _population()[0]}
    return found | {RATE: None, ATRIAL_APD: None, RUN_IN: Activation().run_in_ms}


@cache
def _spare_parameters() -> dict[Path, Any]:
    """Return the default cell's parameters, which a stored case lists beside the drawn ones."""
    from heartorso.cells import cell_model

    values = cell_model(Tissue().cell, {}).parameters._asdict()
    return {(*CELL, *name): value for name, value in leaves(values)}


def _not_drawn(tables: Mapping[str, Any]) -> list[Path]:
    """List the keys that the stated ones leave without a meaning."""
    activation, tissue, atria, output = (
        stated_keys(tables.get(name)) for name in ("activation", "tissue", "atria", "output")
    )
    has_own_rate = "heart_rate_bpm" in activation or (
        activation.get("rhythm") in ("paced", "none", "af", "flutter")
    )
    reasons = {
        RATE: has_own_rate,
        RUN_IN: has_own_rate,
        ("activation", "sites"): activation.get("tree", "grown") != "grown",
        ("activation", "retrograde_delay_ms"): activation.get("tree", "grown") != "grown",
        SPEED: "surface_to_volume_per_mm" in tissue,
        CELL: tissue.get("cell", Tissue().cell) != Tissue().cell,
        ATRIAL_APD: atria.get("cell", AtrialTissue().cell) != AtrialTissue().cell
        or bool(atria.get("cell_parameters")),
        ("output", "electrode_shift_mm"): output.get("electrodes", "standard") != "standard",
    }
    motion, kind = stated_keys(tables.get("motion")), stated_keys(tables.get("mesh")).get("kind")
    moves = motion.get("frames") or motion.get("kind", "none") != "none"
    reasons |= dict.fromkeys(POSE, moves or kind in ("adaptive", "given"))
    return [path for path, applies in reasons.items() if applies]


def _own_table(copies: dict[Path, Any], path: Path) -> dict[str, Any]:
    """Put a copy of a nested table in its place. What is no table stays, and gets nothing."""
    if path not in copies:
        outer = _own_table(copies, path[:-1])
        copies[path] = stated_keys(given := outer.get(path[-1]))
        if given is None or isinstance(given, Mapping | Table):
            outer[path[-1]] = copies[path]
    return copies[path]


def _remove(table: Any, path: Path, value: Any) -> None:
    if not isinstance(table, dict) or path[0] not in table:
        return
    if len(path) > 1:
        _remove(table[path[0]], path[1:], value)
    if table[path[0]] == {} if len(path) > 1 else as_tuples(table[path[0]]) == value:
        del table[path[0]]

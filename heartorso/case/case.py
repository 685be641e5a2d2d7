"""`Case`, and the ways to read, change and write one."""

import os
import warnings
from collections.abc import Container, Iterable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, Self

from heartorso.case.messages import Key, dotted
from heartorso.case.overrides import assign_all, opened, parse_setting
from heartorso.case.schema import Schema, schema_of
from heartorso.case.tables.geometry import Geometry
from heartorso.case.toml import read_table, table_text
from heartorso.case.values import absolute, leaves
from heartorso.case.whole import CaseTables
from heartorso.errors import InputError
from heartorso.formats.mesh_export import exported_case
from heartorso.formats.mesh_files import holds_only_meshes
from heartorso.migrations.case import FORMAT_VERSION, upgrade


class Case(CaseTables):
    """All the settings of one run, validated and immutable.

    Each argument is a table of the case file, given as a dictionary, or as a list of dictionaries
    for `stimulus`, `initial`, `region` and `lesion`. docs/reference.md lists their keys. Only
    `geometry` is required, and a bad setting raises `InputError`.

    >>> Case(geometry={"box_mm": [20, 7, 3]}, mesh={"spacing_mm": 0.5}).activation.rhythm
    'none'
    """

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], settings: Iterable[str] = (), need_files: bool = True
    ) -> Self:
        """Read a case file, or make the default case for a scan.

        A file in an older format keeps its meaning.

        Args:
            path: A case file, whose name ends in .toml, or else a scan. Paths in the file start
                from its folder.
            settings: Changes as "KEY=VALUE" texts, like those of `--set`. Paths in them start from
                the working folder.
            need_files: Whether the case is meant to be run, so that the files it names must exist.
                False reads the record of an earlier run, and gives no warning about its format.

        Raises:
            InputError: A file is missing or unreadable, or a setting is not valid.
        """
        table, warning = upgrade(read_source(path))
        if warning and need_files:
            warnings.warn(f"{path}: {warning}", stacklevel=2)
        assign_all(table, map(parse_setting, settings), schema_of(cls))
        case = cls(**table)
        if need_files:
            case.require_files()
        return case

    @classmethod
    def for_scan(cls, path: str | os.PathLike[str]) -> Self:
        """Return the default case for a scan.

        Args:
            path: A chest CT or one slice of it. The file is not opened until the case is run.
        """
        return cls(geometry=Geometry(image=Path(path)))

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with some keys changed, as in `case.updated({"mesh.spacing_mm": 2})`.

        Args:
            changes: The new values by dotted key. None takes a key back to its default, and a
                dictionary changes only the keys that it names.
        """
        is_drawn = self.person.as_dict() or any("person" in str(key) for key in changes)
        table = self.as_dict() if is_drawn else opened(self, changes)
        assign_all(table, changes.items(), schema_of(type(self)))
        return type(self)(**table)

    def to_toml(self, folder: Path) -> str:
        """Return the text of a case file that states every setting.

        Args:
            folder: The folder in which the file will be kept. Paths into it are written relative to
                it, so that it can be moved.
        """
        return table_text({"format_version": FORMAT_VERSION} | self.as_dict(), folder)

    @property
    def files(self) -> dict[Key, Path]:
        """Every file or folder that the case names, by its key."""
        return {key: value for key, value in leaves(self.as_dict()) if isinstance(value, Path)}

    def require_files(self, already_read: Container[Path] = ()) -> None:
        """Raise one `InputError` that names all the missing files, before any file is read."""
        missing = []
        for key, path in self.files.items():
            if path not in already_read and not os.path.exists(path):  # noqa: PTH110 (never raises)
                schema = reduce(Schema.__getitem__, key, schema_of(type(self)))
                cure = f" It must be {schema}." if schema.words else ""
                missing.append(f"{dotted(key)}: no such file or folder: {path}.{cure}")
        if missing:
            raise InputError("\n".join(missing))


def read_source(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the tables of a case file, or those that a scan stands for.

    They are neither validated nor converted to the present format.
    """
    source = absolute(path)
    if os.path.isfile(elements := f"{source}.elem") and not os.path.exists(source):  # noqa: PTH110, PTH113
        source = Path(elements)  # openCARP names a mesh without its suffixes.
    if not os.fspath(path) or not os.path.exists(source):  # noqa: PTH110 (never raises)
        raise InputError(f"{path}: no such file or folder. Give a CT scan or a case file.")
    if source.suffix.lower() == ".toml":
        return read_table(source, schema_of(Case))
    if (source / "case.toml").is_file() and (source / "summary.json").is_file():
        raise InputError(f"{path} is a result. To repeat it, run {Path(path, 'case.toml')}.")
    if (source / "unfinished.toml").is_file():
        raise InputError(f"{path} holds an unfinished run. Continue it with `heartorso resume`.")
    return exported_case(source) or {
        "geometry": {"mesh" if holds_only_meshes(source) else "image": source}
    }

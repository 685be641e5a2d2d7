"""The types of value that settings take, and the base class of a case's tables."""

import os
import re
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from heartorso.case.messages import SettingError, explain
from heartorso.case.schema import schema_of

FROM_PYTHON = "python:"
"""The prefix in a case file for the name of a cell model that was a Python object."""

CELL_FILE = rf"^(?!{FROM_PYTHON}).*[./\\]"
"""The pattern of a cell model's path. No built-in model has a dot or a slash in its name."""


def absolute(path: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """Make a typed path absolute, from `folder`. `~` is home, and a backslash separates folders."""
    typed = folder / os.path.expanduser(path)  # noqa: PTH111 (Path's raises on "~unknown")
    if not os.path.lexists(typed):
        typed = Path(str(typed).replace("\\", "/"))
    return typed.absolute()


def _file(value: Any) -> Any:
    return absolute(value) if value != "" and isinstance(value, str | os.PathLike) else value


def _levelset_source(value: Any) -> Any:
    if callable(value) or hasattr(value, "shape") or isinstance(value, Shape):
        return value
    if isinstance(value, Mapping):
        return Shape(**{str(name).lower(): inner for name, inner in value.items()})
    if not isinstance(value, str | os.PathLike):
        raise ValueError("neither a file, a shape, an array nor a function")
    return absolute(value)


def _cell_source(value: Any) -> Any:
    if isinstance(value, str):
        return absolute(value) if re.search(CELL_FILE, value) else value
    if not (isinstance(value, os.PathLike) or hasattr(value, "rates")):
        raise ValueError("neither a name, a file nor a CellModel")
    return _file(value)


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Vector = Annotated[tuple[float, ...], Field(min_length=1, max_length=3)]
PrincipalValues = Annotated[tuple[Positive, ...], Field(min_length=2, max_length=3)]
"""Values along the fibre, the sheet and its normal, or a pair along and across the fibre."""
File = Annotated[Path, BeforeValidator(_file)]
"""A path that is made absolute, so that a case means the same from every working folder."""
LevelSetSource = Annotated[
    Any, BeforeValidator(_levelset_source), WithJsonSchema({"type": "string", "format": "path"})
]
CellSource = Annotated[
    Any,
    BeforeValidator(_cell_source),
    WithJsonSchema(
        {"anyOf": [{"type": "string"}, {"type": "string", "format": "path", "pattern": CELL_FILE}]}
    ),
]


class Table(BaseModel):
    """One table of a case file: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explain(error, schema_of(type(self)), keys) from None

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        keys = {name: as_tuples(value) for name, value in given.items() if value is not None}
        for name, value in keys.items():
            default = getattr(cls.model_fields.get(name), "default", None)
            if isinstance(default, Table) and isinstance(value, Mapping):
                keys[name] = default.model_dump(exclude_unset=True) | dict(value)
        return cls._with_defaults(keys)

    @classmethod
    def _with_defaults(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """Add the defaults that depend on other keys, and expand shorthand, before validation."""
        return keys

    def _given(self, *names: str) -> list[str]:
        """Return those of the named keys that have a value."""
        return [name for name in names if getattr(self, name) is not None]

    def _changed(self, *names: str) -> list[str]:
        """Return those of the named keys that differ from their defaults."""
        fields = type(self).model_fields
        return [name for name in names if getattr(self, name) != fields[name].default]

    def _refuse_beside(self, chosen: str, *names: str) -> None:
        """Refuse the keys that the key `chosen` would leave without effect."""
        for name in self._given(*names):
            raise SettingError((name,), f" has no effect beside {chosen}. Remove one of the two.")

    def as_dict(self, only: Container[str] | None = None) -> dict[str, Any]:
        """Return every key that has a value, as nested dictionaries and lists.

        If `only` is given, the tables with other names stay tables.
        """
        return {
            name: _unpacked(value)
            if only is None or not isinstance(value, Table)
            else value.as_dict(only)
            if name in only
            else value
            for name, value in self
            if value is not None
        }


class Shape(Table):
    """A level set in closed form: a ball or a box, with as many dimensions as its points have."""

    centre_mm: Vector | None = None
    """The centre of a ball-shaped level set. It needs `radius_mm`."""
    radius_mm: Positive | None = None
    """The radius of a ball-shaped level set."""
    box_mm: tuple[Vector, Vector] | None = None
    """Two opposite corners of a box-shaped level set."""

    @model_validator(mode="after")
    def _is_a_ball_or_a_box(self) -> Self:
        if self._given(*type(self).model_fields) not in (["centre_mm", "radius_mm"], ["box_mm"]):
            raise SettingError((), " is no shape. Give centre_mm with radius_mm, or else box_mm.")
        low, high = self.box_mm or ((), ())
        if len(low) != len(high) or any(a == b for a, b in zip(low, high, strict=True)):
            raise SettingError(("box_mm",), " needs two corners that differ in every number.")
        return self


def leaves(value: Any, key: tuple[str | int, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Yield the key and the value of every scalar in nested dictionaries and lists."""
    if isinstance(value, dict | list):
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, (*key, part))
    else:
        yield key, value


def stated_keys(table: Any) -> dict[str, Any]:
    """Return the keys that the user gave, from a dictionary or a table."""
    if isinstance(table, Table):
        table = {name: getattr(table, name) for name in table.model_fields_set}
    pairs = table.items() if isinstance(table, Mapping) else ()
    return {name: value for name, value in pairs if value is not None}


def as_tuples(value: Any) -> Any:
    """Convert nested lists and NumPy arrays to tuples, which strict validation requires."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return tuple(map(as_tuples, value)) if isinstance(value, list | tuple) else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, Table):
        return value.as_dict()
    if isinstance(value, tuple):
        return [_unpacked(item) for item in value]
    if isinstance(value, dict):
        return {name: _unpacked(inner) for name, inner in value.items()}
    return value

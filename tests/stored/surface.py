"""The public interface, one fact to a line. Run it to add what is new to surface.txt."""

import dataclasses
import inspect
from pathlib import Path

import typer

import heartorso
from heartorso import verification
from heartorso.case.schema import schema_of
from heartorso.cli.commands import app

PROMISED = Path(__file__).with_name("surface.txt")


def facts():
    for module in (heartorso, verification):
        for name in module.__all__:
            yield from of_object(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        needed = [option.name for option in command.params if option.required]
        yield f"$ {name} needs {len(needed)}"
        flags = (flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        yield from (f"$ {name} {flag}" for flag in flags if flag.startswith("-"))
    for key, schema in schema_of(heartorso.Case).below():
        yield f"[case] {key}"
        yield from (f"[case] {key} = {word}" for word in schema.words)


def of_object(name, value):
    yield name
    if inspect.isfunction(value) or inspect.ismethod(value) or dataclasses.is_dataclass(value):
        yield from of_arguments(name, value)
    if inspect.isclass(value):
        own = [base for base in value.__mro__ if base.__module__.startswith("heartorso")]
        members = {key for base in own for key in (*vars(base), *inspect.get_annotations(base))}
        for key in members:
            if not key.startswith(("_", "model_")):
                yield from of_object(f"{name}.{key}", _method(value, key))


def _method(owner, key):
    member = getattr(owner, key, None)
    return member if inspect.isroutine(member) else None


def of_arguments(name, function):
    """Each one's place, or * if it goes by its name alone; and which have no default."""
    arguments = [a for a in inspect.signature(function).parameters.values() if a.name != "self"]
    needed = [a.name for a in arguments if a.default is a.empty and "*" not in str(a)]
    yield f"{name} needs ({', '.join(needed)})"
    for place, argument in enumerate(arguments):
        if not argument.name.startswith("_"):
            by_name = argument.kind is argument.KEYWORD_ONLY
            yield f"{name}({'*' if by_name else place}: {argument.name})"


if __name__ == "__main__":
    known = PROMISED.read_text("utf-8").splitlines() if PROMISED.exists() else []
    PROMISED.write_text("\n".join(sorted({*known, *facts()})) + "\n", "utf-8")

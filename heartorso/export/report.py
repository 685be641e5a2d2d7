"""A report: one HTML file that opens offline. Every text in it is escaped."""

from base64 import b64encode
from collections.abc import Sequence
from importlib.metadata import version
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined


class Section(NamedTuple):
    title: str
    note: str
    table: Sequence[Sequence[str]] | None = None
    """Rows, of which the first is the head."""
    picture: bytes | None = None
    """A PNG file."""


def page(title: str, headline: str, warnings: Sequence[str], sections: Sequence[Section]) -> str:
    jinja = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    jinja.filters["base64"] = lambda content: b64encode(content).decode()
    template = jinja.from_string(files(__package__).joinpath("report.html.j2").read_text("utf-8"))
    return template.render(
        title=title,
        headline=headline,
        warnings=warnings,
        sections=sections,
        version=version("heartorso"),
    )

"""Reports: HTML pages that open offline, and a result's display in a notebook."""

from heartorso.export.report.page import Section, Tile, page
from heartorso.export.report.paper import Paper
from heartorso.export.report.result import notebook_html, write_report

__all__ = ["Paper", "Section", "Tile", "notebook_html", "page", "write_report"]

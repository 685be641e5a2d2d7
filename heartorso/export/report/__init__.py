"""Reports: HTML pages that open offline, and a result's display in a notebook."""

from heartorso.export.report.page import Section, Tile, page
from heartorso.export.report.paper import Paper
from heartorso.export.report.result import notebook_html, write_report
from heartorso.export.report.scene import build_scene

__all__ = ["Paper", "Section", "Tile", "build_scene", "notebook_html", "page", "write_report"]

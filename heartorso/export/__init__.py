"""Results, and the folders that keep them."""

from heartorso.export.collector import Collector
from heartorso.export.fields import FieldStore
from heartorso.export.folder import claimed, result_files
from heartorso.export.loading import load, load_anatomy
from heartorso.export.result import Result
from heartorso.export.run_summary import summarise_run
from heartorso.export.segmentation import save_segmentation
from heartorso.export.summary import FORMAT_VERSION, read_summary, summarise_anatomy

__all__ = [
    "FORMAT_VERSION",
    "Collector",
    "FieldStore",
    "Result",
    "claimed",
    "load",
    "load_anatomy",
    "read_summary",
    "result_files",
    "save_segmentation",
    "summarise_anatomy",
    "summarise_run",
]

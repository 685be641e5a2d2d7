"""Files in, Anatomy out."""

from heartorso.imaging.build import build_anatomy
from heartorso.imaging.catalogue import fetch_scan, write_phantom
from heartorso.imaging.reading import read_attachments, read_image

__all__ = ["build_anatomy", "fetch_scan", "read_attachments", "read_image", "write_phantom"]

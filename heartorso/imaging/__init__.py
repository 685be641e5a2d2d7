"""Files in, Anatomy out."""

from heartorso.imaging.build import build_anatomy
from heartorso.imaging.reading import read_attachments, read_image

__all__ = ["build_anatomy", "read_attachments", "read_image"]

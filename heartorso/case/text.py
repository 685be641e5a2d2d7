"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from heartorso.errors import InputError

LARGEST_BYTES = 16_000_000
"""Far above any case file or electrode table, and below most scans given by mistake."""
PASTED_ALONG = r"(?m)^```\w* *$|\x1b\[[\d;]*m"
"""The fence around an example, and a terminal's colours. The lines keep their numbers."""


def read_text(path: Path, what: str) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16 or Windows' Western encoding."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read {what}: {error.strerror}.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if len(raw) > LARGEST_BYTES or "\0" in text:
        raise InputError(f"{path}: {what} must be plain text. Save it as UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return re.sub(PASTED_ALONG, "", text)

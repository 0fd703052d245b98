"""Which encoding a text file is in."""

from __future__ import annotations

import codecs
from typing import IO

from steinman._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CHUNK_BYTES = 1 << 20
# Enough text for a code page to show, and little enough to judge at once.
_EVIDENCE_BYTES = 1 << 15


def detect_encoding(file: IO[bytes]) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    file.seek(0)
    start = file.read(1024)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, False
    if b"\0" in start.rstrip(b"\0"):
        return _wide_encoding(start), False
    evidence = _lines_outside_utf8(file)
    return ("utf-8", False) if evidence is None else (_code_page(evidence), True)


def _wide_encoding(start: bytes) -> str:
    """UTF-16 or UTF-32 without a mark: the one under which a table is mostly printable ASCII."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = start.decode(encoding, "replace")
        if "\0" not in text and 2 * sum(" " <= character <= "~" for character in text) > len(text):
            return encoding
    raise InputError("The file is not text, xlsx, .npy or Parquet.")


def _lines_outside_utf8(file: IO[bytes]) -> bytes | None:
    """Some lines that are not ASCII, or None if the whole file is valid UTF-8."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while chunk := file.read(_CHUNK_BYTES):
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError:
            lines = (line for line in chunk.splitlines() if not line.isascii())
            return b"\n".join(lines)[:_EVIDENCE_BYTES]
    return None


def _code_page(evidence: bytes) -> str:
    from charset_normalizer import from_bytes

    # A few accents or degree signs fit many code pages, and this is by far the commonest.
    western = evidence.decode("cp1252", "replace")
    runs = zip(western, western[1:], western[2:], strict=False)
    if "\ufffd" not in western and not any(min(run) > "\x7f" for run in runs):
        return "cp1252"
    best = from_bytes(evidence, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    return "latin-1" if best is None else best.encoding

"""Which encoding a text file is in."""

from __future__ import annotations

import codecs
from typing import IO, NamedTuple

from steinman._base.errors import InputError, warn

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
# Text in a code page is hardly ever valid UTF-8 for most of its length.
_STRAY_SHARE = 0.25


class Encoding(NamedTuple):
    name: str
    errors: str = "strict"
    is_guess: bool = False


def detect_encoding(file: IO[bytes]) -> Encoding:
    file.seek(0)
    start = file.read(1024)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return Encoding(encoding)
    if b"\0" in start.rstrip(b"\0"):
        return Encoding(_wide_encoding(start))
    evidence = _lines_outside_utf8(file)
    if evidence is None:
        return Encoding("utf-8")
    letters = [c for c in evidence.decode("utf-8", "replace") if not c.isascii()]
    if letters.count("\ufffd") <= _STRAY_SHARE * len(letters):
        warn("The file is UTF-8 but for some stray bytes, which were read as \ufffd.")
        return Encoding("utf-8", "replace")
    return Encoding(_code_page(evidence), is_guess=True)


def _wide_encoding(start: bytes) -> str:
    """UTF-16 or UTF-32 without a mark: the one under which a table is mostly printable ASCII."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = start.decode(encoding, "replace")
        if "\0" not in text and 2 * sum(" " <= character <= "~" for character in text) > len(text):
            return encoding
    raise InputError(
        "The file holds NUL bytes, so it is not text; nor is it xlsx, .npy or Parquet."
    )


def _lines_outside_utf8(file: IO[bytes]) -> bytes | None:
    """Some lines that are not ASCII, or None if the whole file is valid UTF-8."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    while chunk := file.read(_CHUNK_BYTES):
        if chunk.isascii() and not decoder.getstate()[0]:
            continue
        try:
            decoder.decode(chunk)
        except UnicodeDecodeError:
            lines = (line for line in chunk.splitlines() if not line.isascii())
            return b"\n".join(lines)[:_EVIDENCE_BYTES]
    return None


def _code_page(evidence: bytes) -> str:
    # A few accents or degree signs fit many code pages, and this is by far the commonest.
    western = evidence.decode("cp1252", "replace")
    runs = zip(western, western[1:], western[2:], strict=False)
    if "\ufffd" not in western and not any(min(run) > "\x7f" for run in runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(evidence, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    name = "latin-1" if best is None else best.encoding
    warn(f"The file was taken to be in {name}; if its labels look wrong, pass encoding=.")
    return name

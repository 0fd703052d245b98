"""From the bytes of a text file to rows of cells: its encoding, its lines, and their splitting."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import IO, NamedTuple, TypeAlias

from steinman._base.errors import InputError, warn
from steinman._files.tables.body import Row
from steinman._files.tables.table import quoted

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

# Room for the most columns that a table may have, at full precision.
MAX_LINE_LENGTH = 4_000_000
# A run has about this many characters: enough to hide the cost of a call, in little memory.
_RUN_LENGTH = 1 << 21

Lines: TypeAlias = Iterator[tuple[int, str]]

SPACES, WIDE_GAPS, NOTHING = " ", "  ", "\n"
"""The separators that are not one character: any white space, two spaces or more, and none."""

# A spreadsheet's errors, such as #DIV/0!, start as comments do.
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|!)[#%/!]*\s*")
DECLARED = re.compile(r'"?sep=(.)"?\s*')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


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


class _BorrowedText(io.TextIOWrapper):
    def close(self) -> None:
        """Leave the file open for the next reader."""


class LineReader:
    """An iterator of a file's numbered lines, from its start. One may be in use at a time.

    Attributes
    ----------
    number : int
        How many lines have been given out.
    """

    def __init__(self, file: IO[bytes], code: Encoding) -> None:
        file.seek(0)
        try:
            self._text = _BorrowedText(file, code.name, code.errors)
        except LookupError:
            raise InputError(f"Unknown encoding {code.name!r}.") from None
        self.number, self._encoding = 0, code.name
        self._returned: deque[io.StringIO] = deque()

    def __iter__(self) -> LineReader:
        return self

    def __next__(self) -> tuple[int, str]:
        line = self._line()
        if not line:
            raise StopIteration
        self.number += 1
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(f"Line {self.number} is over {MAX_LINE_LENGTH:,} characters long.")
        return self.number, line.lstrip("\ufeff").rstrip("\n\x1a\0")

    def run(self) -> str:
        """The next whole lines; "" at the end. Add them to `number`, or else `give_back`."""
        while self._returned:
            if run := self._returned.popleft().read():
                return run
        run = self._decoded(self._text.read, _RUN_LENGTH)
        run += self._decoded(self._text.readline, MAX_LINE_LENGTH + 1)
        return run

    def give_back(self, runs: list[str]) -> None:
        """Undo the latest calls of `run`."""
        self._returned.extendleft(map(io.StringIO, reversed(runs)))

    def _line(self) -> str:
        while self._returned:
            if line := self._returned[0].readline():
                return line
            self._returned.popleft()
        return self._decoded(self._text.readline, MAX_LINE_LENGTH + 1)

    def _decoded(self, read: Callable[[int], str], size: int) -> str:
        try:
            return read(size)
        except UnicodeError:
            raise InputError(
                f"The file is not {self._encoding} text; pass its own as encoding=."
            ) from None


def split_rows(lines: Lines, separator: str) -> Iterator[Row]:
    for number, text in lines:
        if comment := COMMENT.match(text):
            plain = text[comment.end() :].replace('"', "")
            yield Row(number, _split(plain, separator), is_comment=True)
        elif '"' in text and separator not in (SPACES, WIDE_GAPS, NOTHING):
            yield Row(number, _quoted_record(number, text, lines, separator))
        elif not (text.startswith("sep=") and DECLARED.fullmatch(text)):
            yield Row(number, _split(text, separator))


def _split(text: str, separator: str) -> list[str]:
    if separator == NOTHING:
        return [text.strip().strip('"')]
    if separator not in (SPACES, WIDE_GAPS):
        return text.split(separator)
    if '"' not in text:
        text = text.partition(" #")[0]
    if separator == WIDE_GAPS:
        return re.split(r"\s{2,}|\t", text.strip())
    if '"' in text:
        return [inside.replace('""', '"') or bare for inside, bare in _WORD.findall(text)]
    words = text.split()
    if "(" in text or "[" in text:  # "lat (deg)" is one name
        words = re.findall(r"\S+(?:\s[(\[][^()\[\]]{0,20}[)\]](?!\S))?", text)
    return words or [""]


def _quoted_record(number: int, text: str, rest: Lines, separator: str) -> list[str]:
    """Split a record with quotes, which may go on over the following lines."""

    def following() -> Iterator[str]:
        yield from (line + "\n" for _, line in rest)
        raise csv.Error

    source: Iterable[str] = chain([text + "\n"], following())
    try:
        return next(csv.reader(source, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(
            f"Line {number} opens a quotation that is never closed: {quoted(text)}."
        ) from None

"""The lines of a text file, one at a time or in runs."""

from __future__ import annotations

import io
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from steinman._base.errors import InputError
from steinman._files.formats.encoding import Encoding

# Room for the most columns that a table may have, at full precision.
MAX_LINE_LENGTH = 4_000_000
# A run has about this many characters: enough to hide the cost of a call, in little memory.
_RUN_LENGTH = 1 << 21


class LineReader:
    """An iterator of numbered lines.

    Attributes
    ----------
    number : int
        How many lines have been given out.
    """

    def __init__(self, text: IO[str], encoding: str) -> None:
        self.number = 0
        self._text, self._encoding = text, encoding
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
        """The next whole lines, uncounted; "" at the end. Follow it with `skip` or `give_back`."""
        while self._returned:
            if run := self._returned.popleft().read():
                return run
        run = self._decoded(self._text.read, _RUN_LENGTH)
        run += self._decoded(self._text.readline, MAX_LINE_LENGTH + 1)
        return run

    def skip(self, count: int) -> None:
        self.number += count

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


@contextmanager
def open_lines(file: IO[bytes], code: Encoding) -> Iterator[LineReader]:
    """The lines from the start. One such reader may be in use at a time."""
    file.seek(0)
    try:
        text = io.TextIOWrapper(file, code.name, code.errors)
    except LookupError:
        raise InputError(f"Unknown encoding {code.name!r}.") from None
    try:
        yield LineReader(text, code.name)
    finally:
        if not file.closed:
            text.detach()  # or the wrapper would close the file

"""What reaches the terminal: results on standard output, warnings and errors on standard error."""

from __future__ import annotations

import json
import re
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TextIO

from steinman._base.errors import Note, SteinmanWarning, handling, warn

BAD_INPUT = 2

_OPTIONS = (
    "by|columns|coords|decimal|draws|encoding|flip|group|method|missing|normalize|radians|ridge|sheet|unit"
    "|axial|background|clusters|penalty|robust|rounded|serial|symmetry|weights|where"
)
_KEYWORD = re.compile(
    rf"""`?(?<![\w'"-])({_OPTIONS})=(?:True|(["'])(.*?)\2|(-?\d[\d.e+-]*\d|-?\d))?`?"""
)
# Control characters, and those that reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: str = "") -> None:
    _write(text, sys.stdout)


def say_json(content: dict[str, Any]) -> None:
    from steinman._inference.serialisation import FORMAT_VERSION  # --help has no need of it

    record = {"format_version": FORMAT_VERSION, **content}
    say(json.dumps(record, allow_nan=False, default=lambda array: array.tolist()))


def say_table(rows: Sequence[Sequence[str]], numeric: Sequence[int] = ()) -> None:
    """Print rows in aligned columns, the `numeric` ones flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(widths[i]) if i in numeric else cell.ljust(widths[i])
            for i, cell in enumerate(row)
        )
        say("  ".join(cells).rstrip())


def report_error(message: str) -> None:
    _write(f"error: {with_flags(message)}", sys.stderr)


def with_flags(message: str) -> str:
    """A message with its Python keywords, such as method="mle", spelt as flags."""

    def flag(match: re.Match[str]) -> str:
        value = match[3] or match[4]
        joint = "=" if value and value.startswith("-") else " "  # or it would pass for a flag
        name = "gamma" if match[1] == "robust" and value else match[1]
        return f"--{name}" + (joint + shlex.quote(value) if value else "")

    return _KEYWORD.sub(flag, message.replace('confint(method="bootstrap")', "--bootstrap"))


def warnings_as_lines(subject: str = "") -> AbstractContextManager[None]:
    """Print each distinct warning once, as a plain line that starts with its `subject`."""
    seen = set()

    def show(note: Note) -> None:
        if note.text not in seen:
            seen.add(note.text)
            _write(f"warning: {subject}{with_flags(note.text)}", sys.stderr)

    return handling(show)


@contextmanager
def showing_other_warnings() -> Iterator[None]:
    """Show as steinman's own what Python's filters let through, such as a font's missing glyph."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, SteinmanWarning):  # from a thread that has no handler
            _write(f"warning: {with_flags(str(message))}", sys.stderr)
        else:
            warn(str(message))

    usual, warnings.showwarning = warnings.showwarning, show
    try:
        yield
    finally:
        warnings.showwarning = usual


def _write(text: str, stream: TextIO) -> None:
    text = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)

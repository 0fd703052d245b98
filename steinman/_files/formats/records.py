"""Splitting lines of text into the cells of rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TypeAlias

from steinman._base.errors import InputError
from steinman._files.tables.body import Row
from steinman._files.tables.table import quoted

Lines: TypeAlias = Iterator[tuple[int, str]]

SPACES, WIDE_GAPS, NOTHING = " ", "  ", "\n"
"""The separators that are not one character: any white space, two spaces or more, and none."""

# A spreadsheet's errors, such as #DIV/0!, start as comments do.
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|!)[#%/!]*\s*")
DECLARED = re.compile(r'"?sep=(.)"?\s*')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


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

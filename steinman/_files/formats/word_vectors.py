"""The text files of word2vec and GloVe, whose words may look like comments, quotes or totals."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from steinman._base.errors import InputError
from steinman._files.tables.body import Row, in_blocks
from steinman._files.tables.numbers import number_with
from steinman._files.tables.table import Block, Kind, Table, check_width, counted

_PROBED_LINES = 20
# Rows of a word and this many numbers, under no header, are embeddings: GloVe's have 25 or more.
_LEAST_DIMENSION = 25
_COUNTS = re.compile(r"\d{1,12} (\d{1,9}) ?")
_MARKER = re.compile(r"[#%!]+|//")


def open_word_vectors(lines: Callable[[], Iterable[tuple[int, str]]]) -> Table | None:
    """The table, if every one of the first lines is a word and then the same count of numbers."""

    def filled() -> Iterator[tuple[int, str]]:
        return (line for line in lines() if line[1].strip())

    top = [text for _, text in islice(filled(), _PROBED_LINES)]
    counts = _COUNTS.fullmatch(top[0]) if top else None
    rows = [_split(text) for text in top[bool(counts) :]]
    if not rows or (width := len(rows[0])) < 3:
        return None
    check_width(width)
    if counts:
        is_marked = int(counts[1]) == width - 1
    else:
        is_marked = width > _LEAST_DIMENSION or any(_MARKER.fullmatch(row[0]) for row in rows)
    if not is_marked or 2 * sum(_is_number(row[0]) for row in rows) >= len(rows):
        return None
    if not all(len(row) == width and all(map(_is_number, row[1:])) for row in rows):
        return None
    if all(cell.isdecimal() for cell in rows[0][1:]) and not counts:
        return None  # perhaps a header that numbers the columns

    def body() -> Iterator[Row]:
        for number, text in islice(filled(), bool(counts), None):
            cells = _split(text)
            word, vector = cells[: 1 - width], cells[1 - width :]  # a word may hold spaces
            if not word or (len(word) > 1 and _is_number(word[-1])):
                raise InputError(
                    f"Line {number} has {counted(len(cells), 'cell')}, but the others have a word "
                    f"and {width - 1} numbers."
                )
            yield Row(number, [" ".join(word), *vector])

    def blocks(values: Sequence[int], labels: Sequence[int]) -> Iterator[Block]:
        return in_blocks(body(), width, values, labels)

    kinds: list[Kind] = ["number" if column else "text" for column in range(width)]
    return Table(None, kinds, blocks, "line", first_rows=rows)


def _split(text: str) -> list[str]:
    return list(filter(None, text.replace("\t", " ").split(" ")))  # other spaces may be words


def _is_number(cell: str) -> bool:
    return number_with(cell, ".", grouped=False) is not None

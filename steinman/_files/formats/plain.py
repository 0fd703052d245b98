"""Reading lines with pyarrow, where that gives just what splitting them by hand would."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from string import ascii_letters, digits
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from steinman._files.formats.lines import NOTHING, SPACES, WIDE_GAPS
from steinman._files.tables.body import TOTAL_WORDS, TableLayout
from steinman._files.tables.notation import number_with, tidy
from steinman._files.tables.table import CellBlock, Cells

_NULLS = ["", "NA", "N/A", "NaN", "nan", "NULL", "null", "None"]
# What is stripped from the ends of a line; and what, between spaces, does more than fill a cell.
_STRIPPED = "\0\x1a\ufeff"
_SPECIAL_AMONG_SPACES = '"#([\v\f\x1c\x1d\x1e\x1f'
_DOUBTFUL_START = rf"(?i)^ *([^ -~]|[#%/!]|$|{TOTAL_WORDS})"


def _ordinary_starts() -> Cells:
    """For each pair of bytes, whether a cell that starts with it cannot match `_DOUBTFUL_START`."""
    table = np.zeros((256, 256), dtype=bool)
    table[list((ascii_letters + digits + "+-.").encode())] = True
    for word in re.findall(r"\w{2,}", TOTAL_WORDS):
        firsts, seconds = ([ord(c), ord(c.upper())] for c in word[:2])
        table[np.ix_(firsts, seconds)] = False
    return table


_ORDINARY_STARTS = _ordinary_starts()


def read_plain(
    run: str,
    separator: str,
    decimal: str | None,
    layout: TableLayout,
    values: Sequence[int],
    labels: Sequence[int],
) -> tuple[CellBlock, Cells] | None:
    """A row for each line, and which rows may not be data; None unless every line is plain.

    A plain line has the table's width, and finite numbers or gaps in the columns of values. The
    lines are numbered from 1.
    """
    data = _delimited(run, separator)
    if data is None or not values:
        return None
    if decimal is None and any(mark in run for mark in ".," if mark != separator):
        return None  # 1.234 may be a thousand and more
    texts = sorted({*labels, *({0} - {*values})})

    def read(types: Mapping[int, Any]) -> Any:
        return _read_csv(data, separator, decimal or ".", layout.width, types)

    try:
        table = read(dict.fromkeys(texts, pa.string()) | dict.fromkeys(values, pa.float64()))
        words = read(dict.fromkeys(texts, pa.string())) if {*texts} & {*values} else table
    except pa.ArrowInvalid:
        return None
    numbers, is_gap = _numbers([table[str(column)] for column in values])
    if not (np.isfinite(numbers) | is_gap).all():
        return None

    is_doubtful = np.asarray(is_gap.all(axis=1))
    if 0 not in values:
        is_doubtful |= _starts_oddly(words["0"])
    elif separator not in ",;|":  # after an empty cell and a tab, a comment may start
        is_doubtful |= is_gap[:, values.index(0)]
    header = layout.header or []
    for k, column in enumerate(values):  # a header such as 0, 1, 2 may be repeated
        number = number_with(tidy(header[column]), decimal or ".") if column < len(header) else None
        if number is not None:
            is_doubtful |= numbers[:, k] == number
    lines = np.arange(1, len(numbers) + 1)
    strings = [_strings(words[str(column)]) for column in labels]
    return CellBlock(lines, numbers, strings), is_doubtful


def _delimited(run: str, separator: str) -> bytes | None:
    """The lines with one separator between cells, unless pyarrow might split them otherwise."""
    if separator == WIDE_GAPS or not separator.isascii() or any(c in run for c in _STRIPPED):
        return None
    if separator == SPACES:
        is_simple = run.isascii() and not any(c in run for c in _SPECIAL_AMONG_SPACES)
        return _single_spaced(run.replace("\t", " ").encode()) if is_simple else None
    if '"' in run and (separator == NOTHING or not _quotes_whole_cells(run, separator)):
        return None
    return run.encode()


def _single_spaced(data: bytes) -> bytes:
    codes = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
    for neighbours, side in ((b" \n", 1), (b"\n", -1)):  # spaces after these, then before these
        is_neighbour = np.any([codes == code for code in neighbours], axis=0)
        is_spare = (codes == ord(" ")) & np.roll(is_neighbour, side)
        codes = codes[~is_spare] if is_spare.any() else codes
    return codes.tobytes()


def _quotes_whole_cells(run: str, separator: str) -> bool:
    """Whether each quotation fills a cell, and ends on its own line."""
    inside = rf"[^{re.escape(separator)}\n]"
    quotation = rf'(?<!{inside})(?:"[^"\n]*+")++(?!{inside})'
    return re.fullmatch(rf'(?:[^"]*+{quotation})*+[^"]*+', run) is not None


def _read_csv(
    data: bytes, separator: str, decimal: str, width: int, types: Mapping[int, Any]
) -> Any:
    return csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(
            column_names=list(map(str, range(width))), use_threads=False, block_size=len(data) + 1
        ),
        # A lone column is split at a character that `_delimited` has ruled out.
        csv.ParseOptions(
            delimiter="\x1a" if separator == NOTHING else separator,
            quote_char='"' if b'"' in data else False,
            ignore_empty_lines=False,
        ),
        csv.ConvertOptions(
            column_types={str(column): kind for column, kind in types.items()},
            include_columns=list(map(str, types)),
            null_values=_NULLS,
            decimal_point=decimal,
        ),
    )


def _numbers(columns: Sequence[Any]) -> tuple[Cells, Cells]:
    """The columns side by side with NaN for null, and where the nulls are.

    They are taken from their buffers, since pyarrow's `to_numpy` imports pandas if it can.
    """
    count = len(columns[0])
    numbers, is_gap = np.empty((len(columns), count)), np.zeros((len(columns), count), dtype=bool)
    for k, column in enumerate(columns):
        array = _whole(column)
        validity, data = array.buffers()
        numbers[k] = np.frombuffer(data, np.float64, count)
        if array.null_count:
            is_gap[k] = ~_bits(validity, count)
            numbers[k, is_gap[k]] = np.nan
    return numbers.T, is_gap.T


def _starts_oddly(column: Any) -> Cells:
    """Which cells may be blank, or start a comment or a row of totals."""
    array = _whole(column)
    _, offsets, data = array.buffers()
    ends = np.frombuffer(offsets, np.int32, len(array) + 1)
    if np.diff(ends).all():  # the first two bytes nearly always settle it, for much less
        codes = np.frombuffer(data, np.uint8)
        starts = codes.take(ends[:-1]), codes.take(ends[:-1] + 1, mode="clip")
        if _ORDINARY_STARTS[starts].all():
            return np.zeros(len(array), dtype=bool)
    from pyarrow.compute import match_substring_regex

    matches = match_substring_regex(array, _DOUBTFUL_START)
    return _bits(matches.buffers()[1], len(matches))


def _strings(column: Any) -> Cells:
    """Equal labels share one string."""
    coded = _whole(column).dictionary_encode()
    codes = np.frombuffer(coded.indices.buffers()[1], np.int32, len(coded))
    return np.array(coded.dictionary.to_pylist(), dtype=object)[codes]


def _whole(column: Any) -> Any:
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def _bits(buffer: Any, count: int) -> Cells:
    return np.unpackbits(np.frombuffer(buffer, np.uint8), count=count, bitorder="little").view(bool)

"""Finding the table among the rows of a text file or a sheet: titles, header, units and data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from steinman._base.errors import InputError, warn
from steinman._files.tables.body import (
    Body,
    Row,
    Spacing,
    TableLayout,
    count_filled,
    in_blocks,
    is_blank,
    is_rule,
)
from steinman._files.tables.headers import ALIASES, Header, is_part, is_unit
from steinman._files.tables.notation import (
    any_number,
    decimal_mark,
    is_compass_point,
    is_missing,
    is_placeholder,
    looks_numeric,
    value_test,
)
from steinman._files.tables.planes import find_planes, is_pair, split_planes
from steinman._files.tables.table import CellBlock, FileTable, Kind, check_width, listed, quoted
from steinman._files.tables.traces import is_trace

# The layout is judged from the first rows: enough to pass any preamble, few enough to be instant.
_HEAD_ROWS = 400
_HEAD_CELLS = 20_000
# Too many letters for a slip in typing a number.
_PHRASE = re.compile(r"[^\W\d_]{3}\s")
# In a comment: a name with any unit, one such as Ti or q1, what may lead them, and signs of prose.
_NAME = re.compile(r"[^\s,;|]+(?:\s[(\[][^()\[\]]{0,20}[)\]])?")
_SYMBOL = re.compile(r"[^\W\d]{1,2}|[^\W\d]+[\d_]\w*")
_LEAD = re.compile(r"(?i)^\s*(columns?|fields?)\s*:")
_PROSE = frozenset({"and", "or", "of", "in", "the", "for", "from", "at", "with", "vs", "data"})


class NoTableError(InputError):
    """The rows hold no column of numbers."""


class _DataPattern(NamedTuple):
    """What most rows of data share: their width, their columns of values, and the test of one."""

    width: int
    numeric: list[int]
    is_value: Callable[[str], bool]

    def tally(self, row: Row) -> tuple[int, int]:
        """How many values and how many words a row has in the columns of values."""
        cells = [row.cells[i] for i in self.numeric if i < len(row.cells)]
        numbers = sum(map(self.is_value, cells))
        stand_ins = sum(is_placeholder(cell) or (numbers > 0 and is_trace(cell)) for cell in cells)
        return numbers, len(cells) - numbers - stand_ins


def head(rows: Iterable[Row]) -> list[Row]:
    """The first rows that hold anything, with the last comment of each run among them."""
    kept: list[Row] = []
    cells = data_rows = 0
    for row in rows:
        check_width(len(row.cells))
        if is_blank(row.cells):
            if kept and kept[-1].line == row.line - 1 and is_rule(row.cells):
                kept[-1] = kept[-1]._replace(is_underlined=True)
            continue
        if row.is_comment and len(kept) > 1 and kept[-1].is_comment and kept[-2].is_comment:
            del kept[-2]  # two stay, for a header with a row of units
        kept.append(row)
        if not row.is_comment:
            cells, data_rows = cells + len(row.cells), data_rows + 1
            if data_rows >= _HEAD_ROWS or (cells >= _HEAD_CELLS and data_rows >= 8):
                break
    return kept


def find_table(
    rows: Callable[[], Iterator[Row]],
    row_word: str,
    usual_decimal: str | None = ".",
    spacing: Spacing = "separators",
    bulk: Callable[[Body, Sequence[int], Sequence[int]], Iterator[CellBlock]] | None = None,
) -> FileTable:
    """The table in `rows()`. `bulk` is a faster way to the blocks of its body."""
    top = head(rows())
    planes = find_planes(top)
    if planes:
        top = list(split_planes(top, planes))
    layout = _find_layout(top, row_word, spacing)
    data = [row.cells for row in top if row.line >= layout.first_line and not row.is_comment]
    kinds = _kinds(data, layout.width, value_test(data))

    def blocks(values: Sequence[int], labels: Sequence[int]) -> Iterator[CellBlock]:
        body = Body(layout, row_word, spacing)
        if bulk and not planes and all(kinds[column] == "number" for column in values):
            yield from bulk(body, values, labels)
        else:
            source = split_planes(rows(), planes) if planes else rows()
            yield from in_blocks(body.rows(source), layout.width, values, labels)
        body.warn_of_oddities()

    numbers = (
        cell for row in data for cell, kind in zip(row, kinds, strict=False) if kind == "number"
    )
    table = FileTable(layout.names, kinds, blocks, row_word, decimal_mark(numbers, usual_decimal))
    table.first_rows = [cells for cells in data if cells != layout.header]
    if layout.names is None and any(r.line < layout.first_line and not r.is_comment for r in top):
        table.notes.append(f"from {row_word} {layout.first_line}")
    return table


def _find_layout(top: list[Row], row_word: str, spacing: Spacing) -> TableLayout:
    """The header and the first line of data: pandas' 0, 1, 2, or a row of names, or no header."""
    pattern = _data_pattern(top, row_word)
    start = _first_data_row(top, pattern)
    filled = max(count_filled(r.cells[: pattern.width]) for r in top[start:] if not r.is_comment)
    header = _numbered_header(top, start, filled, row_word)
    if header is None:
        top = [*(_split_afresh(row, filled) for row in top[:start]), *top[start:]]
        header = _named_header(top, start, filled, pattern, spacing)
    if header is not None:
        return _layout_below(top[header], top[header + 1 :], pattern.width, filled)
    while start and _is_faulty_data(top[start - 1], filled, pattern):
        start -= 1
    return TableLayout(None, None, top[start].line, pattern.width)


def _split_afresh(row: Row, width: int) -> Row:
    """A comment as a header, if it names the columns with another separator than the rows have."""
    if not row.is_comment or count_filled(row.cells) == width:
        return row
    text = _LEAD.sub("", "\t".join(row.cells))
    for names in (re.split(r"\s*[,;|\t]\s*|\s{2,}", text.strip()), _NAME.findall(text)):
        is_list = len(names) == width and _PROSE.isdisjoint(map(str.casefold, names))
        if is_list and 2 * sum(map(_is_like_a_name, names)) >= width:
            return row._replace(cells=names)
    return row


def _is_like_a_name(word: str) -> bool:
    header = Header.parse(word)
    is_known = is_unit(word) or header.unit or header.cycle or header.has_role(*ALIASES)
    return bool(is_known or _SYMBOL.fullmatch(word))


def _data_pattern(top: list[Row], row_word: str) -> _DataPattern:
    body = [row for row in top if not row.is_comment]
    if not body:
        raise NoTableError("The file holds no rows.")
    is_value = value_test([row.cells for row in body])
    numeric_rows = [row.cells for row in body if any(map(is_value, row.cells))]
    if not numeric_rows:
        message = (
            f"The file holds no table of numbers; {row_word} {body[0].line} starts with "
            f"{quoted(body[0].cells[0])}."
        )
        pairs = [cell for row in body for cell in row.cells if is_pair(cell)]
        if pairs:
            message += (
                f" {quoted(pairs[0])} could be a date or a fraction; if it is a plane, give its "
                "column a header such as strike/dip."
            )
        raise NoTableError(message)
    width = Counter(map(len, reversed(numeric_rows))).most_common(1)[0][0]
    wanted = "compass" if is_value is is_compass_point else "number"
    numeric = [i for i, kind in enumerate(_kinds(numeric_rows, width, is_value)) if kind == wanted]
    return _DataPattern(width, numeric, is_value)


def _first_data_row(top: list[Row], pattern: _DataPattern) -> int:
    rows = [i for i, row in enumerate(top) if not row.is_comment]
    for i in rows:
        numbers, words = pattern.tally(top[i])
        if not words and numbers >= min(2, len(pattern.numeric)):
            return i
    # Every row has a gap or a fault, which reading it will report.
    return next(i for i in rows if pattern.tally(top[i])[0])


def _numbered_header(top: list[Row], start: int, filled: int, row_word: str) -> int | None:
    """The header that pandas wrote, if any: the row taken for the first of data, or that above."""
    for i in range(max(0, start - 1), start + 1):
        below = [row.cells for row in top[i + 1 :] if not row.is_comment]
        place = f"{row_word.capitalize()} {top[i].line}"
        is_whole = not top[i].is_comment and len(top[i].cells) >= filled - 1
        if is_whole and _is_numbered_header(top[i].cells, below, place):
            return i
    return None


def _named_header(
    top: list[Row], start: int, filled: int, pattern: _DataPattern, spacing: Spacing
) -> int | None:
    """The row of words above the data that is most like a header, if any is."""

    def could_be_header(row: Row) -> bool:
        numbers, words = pattern.tally(row)
        named = count_filled(row.cells)
        fits = named == filled if row.is_comment else named >= min(filled, max(2, filled - 1))
        if spacing == "spaces" and named > pattern.width:
            return False  # a sentence
        return fits and words > numbers and 2 * words >= min(len(pattern.numeric), 2 * (named - 1))

    def rank(i: int) -> tuple[bool, int, bool, int]:
        names_an_angle = pattern.width == 1 and _names_an_angle(top[i])
        return not top[i].is_comment, pattern.tally(top[i])[1], names_an_angle, i

    candidates = [i for i in range(start) if could_be_header(top[i])]
    named = [i for i in candidates if i - 1 not in candidates or not _is_below_header(top[i])]
    if not named:
        return None
    best = max(named, key=rank)
    is_next_to_data = all(row.is_comment for row in top[best:start])
    return best if not top[best].is_comment or is_next_to_data else None


def _is_faulty_data(row: Row, filled: int, pattern: _DataPattern) -> bool:
    """Whether a row above the first clean one is data with a gap or a slip, and not a title."""
    if row.is_comment or len(row.cells) != pattern.width:
        return False
    numbers, words = pattern.tally(row)
    if words > numbers or (words and count_filled(row.cells) < filled):
        return False
    return not any(_PHRASE.search(row.cells[i]) for i in pattern.numeric)


def _layout_below(header: Row, below: list[Row], width: int, filled: int) -> TableLayout:
    names = [" ".join(cell.split()) for cell in header.cells]
    first_line = header.line + 1
    if _is_units(below[0]):
        units = (cell.strip("()[] ") for cell in below[0].cells)
        names = [
            f"{name} ({unit})".lstrip() if is_unit(unit) or is_part(unit) else name
            for name, unit in zip_longest(names, units, fillvalue="")
        ]
        first_line, below = below[0].line + 1, below[1:]
    if len(names) == filled - 1 and _are_row_names([r.cells[0] for r in below if not r.is_comment]):
        names.insert(0, "")  # R's write.table gives row names no header
    width = max(width, count_filled(names))
    return TableLayout((names + [""] * width)[:width], header.cells, first_line, width)


def _names_an_angle(row: Row) -> bool:
    """In a lone column, only this tells a header from a word that stands for a reading below it."""
    header = Header.parse(row.cells[0])
    return bool(header.unit or header.cycle) or header.has_role("angle", "azimuth")


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells]
    if not row.is_underlined:
        return any(map(is_unit, cells)) and not any(map(looks_numeric, cells))
    # Between VizieR's names and its rule stand units of any kind, such as 0.1s, and blanks.
    has_number = any(any_number(cell) is not None for cell in cells)
    is_unlike_names = "" in cells or len(set(cells)) < len(cells)
    is_worded = 2 * sum(map(looks_numeric, cells)) < len(cells)
    return not has_number and is_worded and (is_unlike_names or any(map(is_unit, cells)))


def _is_below_header(row: Row) -> bool:
    """Whether a row of words holds units, or one word throughout for want of readings."""
    return _is_units(row) or len({cell.strip() for cell in row.cells}) == 1 < len(row.cells)


def _are_row_names(cells: list[str]) -> bool:
    if all(cell.strip().isdecimal() and len(cell) < 20 for cell in cells):
        return all(int(first) < int(second) for first, second in pairwise(cells))
    return not all(looks_numeric(cell) or is_missing(cell) for cell in cells)


def _kinds(rows: list[list[str]], width: int, is_value: Callable[[str], bool]) -> list[Kind]:
    is_number = looks_numeric if is_value is is_compass_point else is_value
    kinds: list[Kind] = []
    for column in range(width):
        cells = [row[column] for row in rows if column < len(row)]
        others = [cell for cell in cells if not is_number(cell)]
        numbers = len(cells) - len(others)
        words = [cell for cell in others if not is_placeholder(cell)]
        if not numbers and all(map(is_missing, others)):
            kinds.append("empty")
        elif numbers >= max(1, len(words)):
            kinds.append("number")
        else:
            is_compass = 2 * sum(map(is_compass_point, words)) > len(words) + numbers
            kinds.append("compass" if is_compass else "text")
    return kinds


def _is_numbered_header(cells: list[str], below: list[list[str]], place: str) -> bool:
    """Whether a row is the 0, 1, 2, … that pandas writes for unnamed columns.

    It may have named columns too. Where it could as well be data, it is, with a warning.
    """
    cells = [cell.strip() for cell in cells]
    numbered = [i for i, cell in enumerate(cells) if looks_numeric(cell)]
    numbers = [cells[i] for i in numbered]
    counting = [str(i) for i in range(len(numbers) + 1)]
    if len(numbers) < 2 or numbers not in (counting[:-1], counting[1:]) or not below:
        return False

    def column(i: int) -> list[str]:
        return [row[i].strip() for row in below if i < len(row) and not is_missing(row[i])]

    named = {
        i: column(i) for i, cell in enumerate(cells) if i not in numbered and not is_missing(cell)
    }
    if any(values and all(map(looks_numeric, values)) for values in named.values()):
        return True  # a word above numbers
    has_fractions = any(set(cell) & set(".,") for i in numbered for cell in column(i))
    # The labels of groups recur, and the name of their column does not.
    has_name = any(
        cells[i] not in values and 2 * len(set(values)) <= len(values) > 0
        for i, values in named.items()
    )
    is_from_zero, is_long = numbers[0] == "0", len(numbers) > 2  # 0, 1 is also a unit vector
    if is_from_zero and (has_fractions + has_name + is_long >= 2):
        return True
    if (is_from_zero and has_fractions) or (is_long and (is_from_zero or has_fractions)):
        start = ", ".join([*numbers[:3], "…"] if len(numbers) > 3 else numbers)
        warn(f"{place} is {start}: it was read as data, not as a header.")
    return False


def choose_sheet(
    names: list[str], wanted: str | int | None, open_sheet: Callable[[str], FileTable], noun: str
) -> FileTable:
    """Open the sheet with this name or number from 1; by default, the first that holds a table."""
    if wanted is not None:
        names = [_find_sheet(names, str(wanted), noun)]
    tables = {}
    for name in names:
        try:
            tables[name] = open_sheet(name)
        except NoTableError:
            if len(names) == 1:
                raise
    if not tables:
        raise InputError(f"No {noun} of the file holds a table of numbers.")
    chosen, *others = tables
    if others:
        warn(
            f"Read the {noun} {quoted(chosen)} and not {listed([quoted(n) for n in others])}; "
            "choose with sheet=."
        )
    tables[chosen].sheet = f"{noun} {quoted(chosen)}"
    return tables[chosen]


def _find_sheet(names: list[str], wanted: str, noun: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    known = numbered | {name.casefold(): name for name in names}
    if wanted.casefold() not in known:
        raise InputError(
            f"The file has no {noun} {wanted!r}; it has {listed([quoted(n) for n in names])}."
        )
    return known[wanted.casefold()]

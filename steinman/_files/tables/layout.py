"""Finding the table among the rows of a text file or a sheet: titles, header, units and data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, zip_longest

from steinman._base.errors import InputError, warn
from steinman._files.tables.body import (
    Body,
    Layout,
    Row,
    Spacing,
    count_filled,
    in_blocks,
    is_blank,
    is_rule,
)
from steinman._files.tables.headers import Header, is_part, is_unit
from steinman._files.tables.notation import (
    decimal_mark,
    is_compass_point,
    is_missing,
    is_placeholder,
    looks_numeric,
    number_with,
    value_test,
)
from steinman._files.tables.planes import find_planes, is_pair, split_planes
from steinman._files.tables.table import Block, Kind, Table, check_width, listed, quoted

# The layout is judged from the first rows: enough to pass any preamble, few enough to be instant.
_HEAD_ROWS = 400
_HEAD_CELLS = 20_000
# Too many letters for a slip in typing a number.
_PHRASE = re.compile(r"[^\W\d_]{3}\s")


class NoTableError(InputError):
    """The rows hold no column of numbers."""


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
    bulk: Callable[[Body, Sequence[int], Sequence[int]], Iterator[Block]] | None = None,
) -> Table:
    """The table in `rows()`. `bulk` is a faster way to the blocks of its body."""
    top = head(rows())
    if planes := find_planes(top):
        top = list(split_planes(top, planes))
    layout = _find_layout(top, row_word, spacing)
    data = [row.cells for row in top if row.line >= layout.first_line and not row.is_comment]
    kinds = _kinds(data, layout.width, value_test(data))

    def blocks(values: Sequence[int], labels: Sequence[int]) -> Iterator[Block]:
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
    table = Table(layout.names, kinds, blocks, row_word, decimal_mark(numbers, usual_decimal))
    table.first_rows = [cells for cells in data if cells != layout.header]
    if layout.names is None and any(r.line < layout.first_line and not r.is_comment for r in top):
        table.notes.append(f"from {row_word} {layout.first_line}")
    return table


def _find_layout(top: list[Row], row_word: str, spacing: Spacing) -> Layout:
    body = [row for row in top if not row.is_comment]
    if not body:
        raise NoTableError("The file holds no rows.")
    is_value = value_test([row.cells for row in body])
    numeric_rows = [row.cells for row in body if any(map(is_value, row.cells))]
    if not numeric_rows:
        pair = next((cell for row in body for cell in row.cells if is_pair(cell)), None)
        advice = (
            f" {quoted(pair)} could be a date or a fraction; if it is a plane, give its column a "
            "header such as strike/dip."
            if pair
            else ""
        )
        raise NoTableError(
            f"The file holds no table of numbers; {row_word} {body[0].line} starts with "
            f"{quoted(body[0].cells[0])}.{advice}"
        )
    width = Counter(map(len, reversed(numeric_rows))).most_common(1)[0][0]
    wanted = "compass" if is_value is is_compass_point else "number"
    numeric = [i for i, kind in enumerate(_kinds(numeric_rows, width, is_value)) if kind == wanted]

    def tally(row: Row) -> tuple[int, int]:
        cells = [row.cells[i] for i in numeric if i < len(row.cells)]
        numbers = sum(map(is_value, cells))
        return numbers, len(cells) - numbers - sum(map(is_placeholder, cells))

    def is_data(row: Row) -> bool:
        numbers, words = tally(row)
        return not row.is_comment and not words and numbers >= min(2, len(numeric))

    start = next((i for i, row in enumerate(top) if is_data(row)), None)
    if start is None:  # every row has a gap or a fault, which reading it will report
        start = next(i for i, row in enumerate(top) if not row.is_comment and tally(row)[0])
    filled = max(count_filled(row.cells[:width]) for row in top[start:] if not row.is_comment)
    for i in range(max(0, start - 1), start + 1):
        below = [row.cells for row in top[i + 1 :] if not row.is_comment]
        place = f"{row_word.capitalize()} {top[i].line}"
        is_whole = not top[i].is_comment and len(top[i].cells) >= filled - 1
        if is_whole and is_numbered_header(top[i].cells, below, place):
            return _layout_below(top[i], top[i + 1 :], width, filled)

    def could_be_header(row: Row) -> bool:
        numbers, words = tally(row)
        named = count_filled(row.cells)
        fits = named == filled if row.is_comment else named >= min(filled, max(2, filled - 1))
        if spacing == "spaces" and named > width:
            return False  # a sentence
        return fits and words > numbers and 2 * words >= min(len(numeric), 2 * (named - 1))

    candidates = [i for i in range(start) if could_be_header(top[i])]
    named = [i for i in candidates if i - 1 not in candidates or not _is_below_header(top[i])]
    if named:
        best = max(
            named,
            key=lambda i: (
                not top[i].is_comment,
                tally(top[i])[1],
                width == 1 and _names_an_angle(top[i]),
                i,
            ),
        )
        if not top[best].is_comment or all(row.is_comment for row in top[best:start]):
            return _layout_below(top[best], top[best + 1 :], width, filled)
    while start and not top[start - 1].is_comment and len(top[start - 1].cells) == width:
        numbers, words = tally(top[start - 1])
        if words > numbers or (words and count_filled(top[start - 1].cells) < filled):
            break
        if any(_PHRASE.search(top[start - 1].cells[i]) for i in numeric):
            break
        start -= 1  # a row with a gap or a typing error is data, not a title
    return Layout(None, None, top[start].line, width)


def _layout_below(header: Row, below: list[Row], width: int, filled: int) -> Layout:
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
    return Layout((names + [""] * width)[:width], header.cells, first_line, width)


def _names_an_angle(row: Row) -> bool:
    """In a lone column, only this tells a header from a word that stands for a reading below it."""
    header = Header.parse(row.cells[0])
    return bool(header.unit or header.cycle) or any(
        header.qualifier(role) is not None for role in ("angle", "azimuth")
    )


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells]
    if not row.is_underlined:
        return any(map(is_unit, cells)) and not any(map(looks_numeric, cells))
    # Between VizieR's names and its rule stand units of any kind, such as 0.1s, and blanks.
    has_number = any(number_with(cell, mark) is not None for cell in cells for mark in ".,")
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


def is_numbered_header(cells: list[str], below: list[list[str]], place: str) -> bool:
    """Whether a row is such a header, perhaps with named columns too. A doubt draws a warning."""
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
        start = ", ".join(numbers[:3]) + ", …" * (len(numbers) > 3)
        warn(f"{place} is {start}: it was read as data, not as a header.")
    return False


def choose_sheet(
    names: list[str], wanted: str | int | None, open_sheet: Callable[[str], Table], noun: str
) -> Table:
    """Open the sheet with this name or number from 1; by default, the first that holds a table."""
    if wanted is not None:
        names = [_find(names, str(wanted), noun)]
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


def _find(names: list[str], wanted: str, noun: str) -> str:
    numbered = {str(number): name for number, name in enumerate(names, 1)}
    known = numbered | {name.casefold(): name for name in names}
    if wanted.casefold() not in known:
        raise InputError(
            f"The file has no {noun} {wanted!r}; it has {listed([quoted(n) for n in names])}."
        )
    return known[wanted.casefold()]

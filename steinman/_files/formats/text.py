"""Text files: CSV, TSV, tables aligned with spaces, MagIC, VizieR, ECSV, STAR and embeddings."""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import compress, dropwhile, islice, takewhile
from typing import IO

import numpy as np

from steinman._base.errors import InputError, counted, warn
from steinman._files.formats.ecsv import stated_units
from steinman._files.formats.lines import (
    COMMENT,
    DECLARED,
    MAX_LINE_LENGTH,
    NOTHING,
    SPACES,
    WIDE_GAPS,
    Encoding,
    LineReader,
    Lines,
    detect_encoding,
    split_rows,
)
from steinman._files.tables.body import Body, Row, in_blocks
from steinman._files.tables.layout import choose_sheet, find_table
from steinman._files.tables.notation import is_missing, looks_numeric, number_with, value_test
from steinman._files.tables.planes import is_pair
from steinman._files.tables.table import (
    CellBlock,
    Cells,
    FileTable,
    Kind,
    check_width,
    quoted,
)

# The separator is judged from this many lines, or characters, and this many cells of each line.
_SNIFFED_LINES = 200
_SNIFFED_CHARACTERS = 1 << 20
_SNIFFED_CELLS = 24
# Titles and footnotes may differ in width from the table, but no more than this share of rows.
_ODD_ROWS = 0.2

_SEPARATORS = ("\t", ";", "|", ",", SPACES, WIDE_GAPS, NOTHING)  # in order of preference
_DELIBERATE = ("\t", ";", "|")  # unlike commas and spaces, these seldom stand inside a cell
_MAGIC = re.compile(r"tab(?: delimited)?\s*\t(\w+)\s*")
_VIZIER = re.compile(r"#\s*VizieR Astronomical Server|#RESOURCE=")
_VIZIER_TABLE = re.compile(r"#Table\s+(\S+?):?\s*")
_STAR_BLOCK = re.compile(r"\s*data_(\S*)\s*")
_ANG = re.compile(r"#\s*(TEM_PIXperUM|GRID:\s*(Sqr|Hex)Grid)")
# The first columns of an .ang file of orientations, which has no header.
_ANG_NAMES = ("phi1 (rad)", "Phi (rad)", "phi2 (rad)", "x", "y", "IQ", "CI", "phase")
_DIGIT = re.compile(r"\d")
_UNSPLIT = re.compile(r"[;|,]|\d\s|\s[+-]?\d")

_PROBED_LINES = 20
# Rows of a word and this many numbers, under no header, are embeddings: GloVe's have 25 or more.
_LEAST_DIMENSION = 25
_COUNTS = re.compile(r"\d{1,12} (\d{1,9}) ?")
_MARKER = re.compile(r"[#%!]+|//")

# Fewer characters are split by hand in less time than pyarrow takes to import.
_SHORTEST_RUN = 1 << 16
# Threads parse the next runs while this one becomes points. More would only wait for that.
_THREADS = 2


def open_text(
    file: IO[bytes], encoding: str | None, decimal: str | None, sheet: str | int | None
) -> FileTable:
    code = Encoding(encoding) if encoding else detect_encoding(file)
    lines = partial(LineReader, file, code)
    first = next((text for _, text in lines() if text.strip()), "")
    if _MAGIC.fullmatch(first):
        table = _open_magic(lines, sheet)
    else:
        declared = DECLARED.fullmatch(first)
        table = (
            _open_word_vectors(lines)
            or _open_vizier(lines, sheet, decimal)
            or _open_star(lines, sheet)
            or _open_separated(lines, declared[1] if declared else None, decimal, lines)
        )
    table.first_lines = lambda: (text for _, text in islice(lines(), _SNIFFED_LINES))
    if first.startswith("# %ECSV"):
        comments = takewhile(lambda line: line[1][:1] in "#", lines())
        table.units = stated_units(text[2:] for _, text in comments)
    elif first.startswith("#") and not table.names and any(map(_ANG.match, table.first_lines())):
        table.names = [*_ANG_NAMES, *[""] * len(table.kinds)][: len(table.kinds)]
    if code.is_guess:
        table.notes.append(f"encoding taken to be {code.name}")
    return table


def _open_separated(
    lines: Callable[[], Lines],
    declared: str | None,
    decimal: str | None,
    whole_file: Callable[[], LineReader] | None = None,
) -> FileTable:
    """The table in `lines()`. Where those are the `whole_file`, its body is read in bulk."""
    top = _first_lines(lines())
    separator = declared or _best_separator(top, decimal)
    if separator == NOTHING and decimal == "." and _score(top, ",")[0]:
        separator = ","

    def bulk(body: Body, values: Sequence[int], labels: Sequence[int]) -> Iterator[CellBlock]:
        assert whole_file is not None
        return _read_body(whole_file(), separator, table.decimal, body, values, labels)

    table = find_table(
        lambda: split_rows(lines(), separator),
        "line",
        usual_decimal=None if separator == ";" else ".",
        spacing="spaces" if separator in (SPACES, WIDE_GAPS) else "separators",
        bulk=bulk if whole_file else None,
    )
    if separator == NOTHING and decimal is None:
        _warn_of_lone_commas(table)
    return table


def _open_magic(lines: Callable[[], Lines], sheet: str | int | None) -> FileTable:
    """One of the tables of a MagIC file; by default that of the sites."""
    titles = sorted(_titles(lines(), _MAGIC), key=lambda t: t[0] not in ("sites", "pmag_sites"))
    starts = dict(titles)

    def open_one(name: str) -> FileTable:
        table = find_table(lambda: split_rows(_part(lines(), starts[name], ">>>>"), "\t"), "line")
        table.magic_title = name
        return table

    return choose_sheet(list(starts), sheet, open_one, "MagIC table")


def _open_vizier(
    lines: Callable[[], Lines], sheet: str | int | None, decimal: str | None
) -> FileTable | None:
    """One of the tables of an export of VizieR; None unless the file is one that has several."""
    is_export = any(_VIZIER.match(text) for _, text in islice(lines(), _SNIFFED_LINES))
    starts = dict(_titles(lines(), _VIZIER_TABLE)) if is_export else {}

    def open_one(name: str) -> FileTable:
        return _open_separated(lambda: _part(lines(), starts[name], "#Table"), None, decimal)

    return choose_sheet(list(starts), sheet, open_one, "VizieR table") if len(starts) > 1 else None


def _open_star(lines: Callable[[], Lines], sheet: str | int | None) -> FileTable | None:
    """One of the loops of a STAR file, by default that of the particles; None for other files."""
    top = (text for _, text in lines() if text.strip() and not COMMENT.match(text))
    if not (
        _STAR_BLOCK.fullmatch(next(top, "")) and next(top, "").lstrip().startswith(("loop_", "_"))
    ):
        return None
    starts = dict(_titles(lines(), _STAR_BLOCK))

    def loop(name: str) -> Lines:
        names = []
        below = islice(lines(), starts[name], None)
        block = takewhile(lambda line: not _STAR_BLOCK.fullmatch(line[1]), below)
        for number, text in dropwhile(lambda line: line[1].strip() != "loop_", block):
            if text.lstrip().startswith("_"):
                names.append(text.split()[0][1:])
            elif names and text.strip():
                yield from [(number - 1, " ".join(names)), (number, text)]
                yield from block

    def open_one(name: str) -> FileTable:
        return _open_separated(partial(loop, name), SPACES, ".")

    usual = "particles" if "particles" in starts else None
    return choose_sheet(list(starts), usual if sheet is None else sheet, open_one, "STAR table")


def _titles(lines: Lines, form: re.Pattern[str]) -> list[tuple[str, int]]:
    """The name of each table, and the line of its title."""
    matches = ((form.fullmatch(text), number) for number, text in lines)
    return [(match[1], number) for match, number in matches if match]


def _part(lines: Lines, title_line: int, end: str) -> Lines:
    """The lines below a title, up to one that starts with `end`."""
    below = dropwhile(lambda line: line[0] <= title_line, lines)
    return takewhile(lambda line: not line[1].startswith(end), below)


def _first_lines(lines: Lines) -> list[tuple[int, str]]:
    top: list[tuple[int, str]] = []
    characters = 0
    for number, text in lines:
        if text.strip() and ('"' in text or not COMMENT.match(text)):  # it may close a quotation
            top.append((number, text))
            characters += len(text)
            if len(top) >= _SNIFFED_LINES or characters >= _SNIFFED_CHARACTERS:
                break
    return top


def _best_separator(top: list[tuple[int, str]], decimal: str | None) -> str:
    candidates = [separator for separator in _SEPARATORS if separator != decimal]
    absent = [s for s in (*_DELIBERATE, ",") if not any(s in text for _, text in top)]
    scores = {}
    for separator in [*(s for s in candidates if s not in absent), *absent[:1]]:  # those are alike
        scores[separator] = _score(top, separator)
        if all(scores[separator]):
            return separator
    return max((s for s in candidates if s in scores), key=scores.__getitem__)


def _score(top: list[tuple[int, str]], separator: str) -> tuple[bool, ...]:
    """How well a separator explains the first lines; the tests come in order of importance."""
    rows: list[list[str]] = []
    with suppress(InputError):  # the lines may end inside a quotation
        rows.extend(row.cells for row in split_rows(iter(top), separator) if not row.is_comment)
    is_single = value_test([cells[:_SNIFFED_CELLS] for cells in rows])

    def is_value(cell: str) -> bool:
        return is_single(cell) or is_pair(cell)

    rows = _without_titles(rows, is_value)
    is_data = [any(map(is_value, cells[:_SNIFFED_CELLS])) for cells in rows]
    data = list(compress(rows, is_data))
    if not data:
        return (False,)
    width, count = Counter(map(len, reversed(data))).most_common(1)[0]
    start = next(i for i, cells in enumerate(rows) if is_data[i] and len(cells) == width)
    # A row of words alone, such as "calm", speaks for no separator and against none.
    below = sum(is_data[i] or any(map(_DIGIT.search, rows[i])) for i in range(start, len(rows)))
    columns = zip(*(cells[:_SNIFFED_CELLS] for cells in data if len(cells) == width), strict=True)
    headers = [cells for cells in rows[:start] if len(cells) == width]
    if separator == NOTHING:  # "calm,2" is a row of two columns, not the name of one
        headers = [cells for cells in headers if not any(map(is_value, cells[0].split(",")))]
    return (
        width > 1 or (separator == NOTHING and len(data) >= (1 - _ODD_ROWS) * below),
        2 * len(data) >= below,
        count >= (1 - _ODD_ROWS) * len(data),
        bool(headers),
        all(_is_well_split(column, separator, is_value) for column in columns),
    )


def _is_well_split(column: Iterable[str], separator: str, is_value: Callable[[str], bool]) -> bool:
    """Whether no other separator would explain a column better. A word among values is no fault."""
    cells = [cell.strip() for cell in column if not is_missing(cell)]
    words = [cell for cell in cells if not is_value(cell)]
    if separator in _DELIBERATE:
        return not any(all(map(is_value, word.split())) for word in words)
    return not words or (len(words) < len(cells) and not any(map(_UNSPLIT.search, words)))


def _without_titles(rows: list[list[str]], is_value: Callable[[str], bool]) -> list[list[str]]:
    """The rows from the header on, if there is one: a title may hold numbers, as a date does."""
    shapes = [(len(cells), tuple(map(is_value, cells[:_SNIFFED_CELLS]))) for cells in rows]
    usual = Counter(shape for shape in reversed(shapes) if any(shape[1])).most_common(1)
    if not usual:
        return rows
    (width, _), start = usual[0][0], shapes.index(usual[0][0])
    headers = (i for i in range(start) if shapes[i][0] == width and not any(shapes[i][1]))
    return rows[max(headers, default=0) :]


def _warn_of_lone_commas(table: FileTable) -> None:
    """Below a title and no header, two columns of whole numbers look like one of decimals."""
    header = table.header(0)
    is_angle = header.unit or header.has_role("angle", "azimuth")
    cells = list(filter(looks_numeric, table.peek(0)))
    if cells and all("," in cell for cell in cells) and not is_angle:
        warn(
            f"Read {quoted(cells[0])} as one number. Confirm it with decimal=',', or pass "
            "decimal='.' if the commas separate columns."
        )


def _open_word_vectors(lines: Callable[[], Iterable[tuple[int, str]]]) -> FileTable | None:
    """The table of word2vec or GloVe, whose words may look like comments, quotes or totals.

    None unless every one of the first lines is a word and then the same count of numbers.
    """

    def filled() -> Iterator[tuple[int, str]]:
        return (line for line in lines() if line[1].strip())

    top = [text for _, text in islice(filled(), _PROBED_LINES)]
    counts = _COUNTS.fullmatch(top[0]) if top else None
    header_lines = 1 if counts else 0
    rows = [_split_words(text) for text in top[header_lines:]]
    width = len(rows[0]) if rows else 0
    if width < 3:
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
        for number, text in islice(filled(), header_lines, None):
            cells = _split_words(text)
            word, vector = cells[: 1 - width], cells[1 - width :]  # a word may hold spaces
            if not word or (len(word) > 1 and _is_number(word[-1])):
                raise InputError(
                    f"Line {number} has {counted(len(cells), 'cell')}, but the others have a word "
                    f"and {width - 1} numbers."
                )
            yield Row(number, [" ".join(word), *vector])

    def blocks(values: Sequence[int], labels: Sequence[int]) -> Iterator[CellBlock]:
        return in_blocks(body(), width, values, labels)

    kinds: list[Kind] = ["number" if column else "text" for column in range(width)]
    return FileTable(None, kinds, blocks, "line", first_rows=rows)


def _split_words(text: str) -> list[str]:
    return list(filter(None, text.replace("\t", " ").split(" ")))  # other spaces may be words


def _is_number(cell: str) -> bool:
    return number_with(cell, ".", grouped=False) is not None


def _read_body(
    reader: LineReader,
    separator: str,
    decimal: str | None,
    body: Body,
    values: Sequence[int],
    labels: Sequence[int],
) -> Iterator[CellBlock]:
    """The blocks of a table, in runs of lines. pyarrow reads the plain runs, into numbers."""
    rows = split_rows(reader, separator)

    def blocks_split_by_hand(last_line: int) -> Iterator[CellBlock]:
        def rows_to_last_line() -> Iterator[Row]:  # and beyond it, to close a quotation
            while reader.number < last_line and (row := next(rows, None)):
                yield row

        return in_blocks(body.rows(rows_to_last_line()), body.layout.width, values, labels)

    yield from blocks_split_by_hand(body.layout.first_line - 1)

    def parse(run: str) -> tuple[CellBlock, Cells] | None:
        from steinman._files.formats.plain import read_plain

        return read_plain(run, separator, decimal, body.layout, values, labels)

    ahead: deque[tuple[str, Future[tuple[CellBlock, Cells] | None] | None]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        while True:
            while len(ahead) <= _THREADS and (run := reader.run()):
                is_worthwhile = _SHORTEST_RUN <= len(run) <= MAX_LINE_LENGTH
                ahead.append((run, pool.submit(parse, run) if is_worthwhile else None))
            if not ahead:
                return
            run, parsed = ahead.popleft()
            plain = parsed and parsed.result()
            if plain:
                block, is_doubtful = plain
                block = block._replace(lines=block.lines + reader.number)
                reader.number += len(block.lines)
                if is_doubtful.any():
                    block = _screened(block, is_doubtful, run, separator, body)
                if len(block.lines):
                    yield block
            else:  # its last record may reach into the next run
                reader.give_back([run, *(later for later, _ in ahead)])
                ahead.clear()
                yield from blocks_split_by_hand(reader.number + run.count("\n", 0, -1) + 1)


def _screened(
    block: CellBlock, is_doubtful: Cells, run: str, separator: str, body: Body
) -> CellBlock:
    """The block without those of its doubtful rows that are not data."""
    texts = run.split("\n")
    lines = ((int(block.lines[i]), texts[i]) for i in np.flatnonzero(is_doubtful))
    data = [row.line for row in body.rows(split_rows(lines, separator))]
    kept = ~is_doubtful | np.isin(block.lines, data)
    return CellBlock(block.lines[kept], block.values[kept], [each[kept] for each in block.labels])

"""The body of a text file, in runs of lines. pyarrow reads those that are plain."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from steinman._files.formats.lines import MAX_LINE_LENGTH, LineReader
from steinman._files.formats.records import split_rows
from steinman._files.tables.body import Body, Row, in_blocks
from steinman._files.tables.table import Block, Cells

# Fewer characters are split by hand in less time than pyarrow takes to import.
_SHORTEST_RUN = 1 << 16
# They parse the next runs while this one becomes points. More would only wait for that.
_THREADS = 2


def read_body(
    reader: LineReader,
    separator: str,
    decimal: str | None,
    body: Body,
    values: Sequence[int],
    labels: Sequence[int],
) -> Iterator[Block]:
    """The blocks of a table, whose values are numbers where pyarrow has read them."""
    rows = split_rows(reader, separator)

    def careful_blocks(last_line: int) -> Iterator[Block]:
        def rows_to_last_line() -> Iterator[Row]:  # and beyond it, to close a quotation
            while reader.number < last_line and (row := next(rows, None)):
                yield row

        return in_blocks(body.rows(rows_to_last_line()), body.layout.width, values, labels)

    yield from careful_blocks(body.layout.first_line - 1)

    def parse(run: str) -> tuple[Block, Cells] | None:
        from steinman._files.formats.plain import read_plain

        return read_plain(run, separator, decimal, body.layout, values, labels)

    ahead: deque[tuple[str, Future[tuple[Block, Cells] | None] | None]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        while True:
            while len(ahead) <= _THREADS and (run := reader.run()):
                is_worthwhile = _SHORTEST_RUN <= len(run) <= MAX_LINE_LENGTH
                ahead.append((run, pool.submit(parse, run) if is_worthwhile else None))
            if not ahead:
                return
            run, parsed = ahead.popleft()
            if plain := parsed and parsed.result():
                block, is_doubtful = plain
                block = block._replace(lines=block.lines + reader.number)
                reader.skip(len(block.lines))
                if is_doubtful.any():
                    block = _screened(block, is_doubtful, run, separator, body)
                if len(block.lines):
                    yield block
            else:  # its last record may reach into the next run
                reader.give_back([run, *(later for later, _ in ahead)])
                ahead.clear()
                yield from careful_blocks(reader.number + run.count("\n", 0, -1) + 1)


def _screened(block: Block, is_doubtful: Cells, run: str, separator: str, body: Body) -> Block:
    """The block without those of its doubtful rows that are not data."""
    texts = run.split("\n")
    lines = ((int(block.lines[i]), texts[i]) for i in np.flatnonzero(is_doubtful))
    data = [row.line for row in body.rows(split_rows(lines, separator))]
    kept = ~is_doubtful | np.isin(block.lines, data)
    return Block(block.lines[kept], block.values[kept], [each[kept] for each in block.labels])

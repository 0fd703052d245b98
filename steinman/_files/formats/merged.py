"""Merged cells of a sheet. A label merged over several rows is the label of each."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import IO, NamedTuple

from steinman._files.tables.table import Block, Cells

_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})["']""")
_CHUNK = 1 << 20
_OVERLAP = 200  # longer than any match


class _Range(NamedTuple):
    """Rows are counted from 1 and columns from 0, both ends included."""

    top: int
    bottom: int
    left: int
    right: int


class MergedCells:
    """The merged ranges of a sheet, found in its XML: openpyxl skips them when it streams."""

    def __init__(self, xml: IO[bytes]) -> None:
        ranges, tail = set(), b""
        while chunk := xml.read(_CHUNK):
            for left, top, right, bottom in _MERGE.findall(tail + chunk):
                ranges.add(_Range(int(top), int(bottom), _index(left), _index(right)))
            tail = chunk[-_OVERLAP:]
        self._ranges = sorted(ranges)
        self._corners: dict[int, dict[int, str]] = {}
        for merged in self._ranges:
            self._corners.setdefault(merged.top, {})[merged.left] = ""

    def remember(self, line: int, cells: list[str]) -> None:
        """Keep the text of the ranges that start in this row."""
        corners = self._corners.get(line, {})
        corners.update({left: cells[left] for left in corners if left < len(cells)})

    def labelled(
        self, blocks: Callable[[Sequence[int], Sequence[int]], Iterator[Block]]
    ) -> Callable[[Sequence[int], Sequence[int]], Iterator[Block]]:
        """`blocks` with its labels filled in. A merged measurement still counts only once."""

        def filled_blocks(values: Sequence[int], labels: Sequence[int]) -> Iterator[Block]:
            for block in blocks(values, labels):
                for column, cells in zip(labels, block.labels, strict=True):
                    self._fill(column, cells, block.lines)
                yield block

        return filled_blocks

    def _fill(self, column: int, cells: Cells, lines: Cells) -> None:
        ranges = [merged for merged in self._ranges if merged.left <= column <= merged.right]
        tops = [merged.top for merged in ranges]
        for row, line in enumerate(lines):
            above = bisect_right(tops, line)
            if above and line <= (merged := ranges[above - 1]).bottom:
                cells[row] = self._corners[merged.top][merged.left]


def _index(letters: bytes) -> int:
    return sum((code - ord("@")) * 26**place for place, code in enumerate(letters[::-1])) - 1

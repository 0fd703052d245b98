"""Gathering blocks into one array, on disk where it is large."""

from __future__ import annotations

import math
import tempfile
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from steinman._files.tables.table import Cells, block_rows

# Beyond this size, an array goes to a temporary file that vanishes with it.
_MEMORY_BYTES = 1 << 25


class Spool:
    """Blocks of rows, appended one by one. The first sets the shape of a row and the type."""

    def __init__(self) -> None:
        self._memory = bytearray()  # it grows in place, which spares a second copy of every row
        self._file: IO[bytes] | None = None
        self._empty: Cells | None = None
        self._rows = 0

    def append(self, block: Cells) -> None:
        if self._empty is None:
            self._empty = block[:0].copy()
        self._rows += len(block)
        self._memory += np.ascontiguousarray(block, self._empty.dtype).data
        if self._file is None and len(self._memory) > _MEMORY_BYTES:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        if self._file is not None:
            self._file.write(self._memory)
            self._memory.clear()

    def array(self) -> Cells:
        """Every row. Nothing may be appended afterwards."""
        assert self._empty is not None
        dtype, shape = self._empty.dtype, (self._rows, *self._empty.shape[1:])
        if self._file is None:
            return np.frombuffer(self._memory, dtype).reshape(shape)
        with self._file as file:
            file.flush()
            return np.memmap(file, dtype, "r", shape=shape)


def split(array: Cells, groups: Cells, counts: Cells) -> list[Cells]:
    """The rows of each group, in their order. Row i is in group `groups[i]`."""
    result = _allocate(array.shape, array.dtype)
    ends = np.cumsum(counts)
    free = ends - counts  # the next free row of each group
    step = block_rows(math.prod(array.shape[1:]))
    for start in range(0, len(array), step):
        codes = np.asarray(groups[start : start + step])
        order = np.argsort(codes, kind="stable")
        here = np.bincount(codes, minlength=len(counts))
        offsets = free - (np.cumsum(here) - here)
        result[offsets[codes[order]] + np.arange(len(codes))] = array[start : start + step][order]
        free = free + here
    return np.split(result, ends[:-1])


def _allocate(shape: tuple[int, ...], dtype: DTypeLike) -> Cells:
    if math.prod(shape) * np.dtype(dtype).itemsize <= _MEMORY_BYTES:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)

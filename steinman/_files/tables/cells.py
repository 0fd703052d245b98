"""Turning the cells of a block into numbers, angles and labels."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._files.tables.notation import RADIANS_PER, parse_angle
from steinman._files.tables.numbers import parse_number
from steinman._files.tables.table import Cells, Table, quoted

T = TypeVar("T")


def numbers(table: Table, cells: Cells, lines: Cells, columns: Sequence[int]) -> Array:
    """Cells (b, k) as numbers, with NaN where they are missing."""
    if cells.dtype != object:
        return np.asarray(cells, dtype=np.float64)
    if table.decimal == "." and (plain := _plain(cells)) is not None:
        return plain
    result = np.empty(cells.shape)
    for k, column in enumerate(columns):
        plain = _plain(cells[:, k]) if table.decimal == "." else None
        if plain is None:
            result[:, k] = _each(
                table, cells[:, k], lines, column, lambda cell: parse_number(cell, table.decimal)
            )
        else:
            result[:, k] = plain
    return result


def angles(
    table: Table, cells: Cells, lines: Cells, column: int, role: str, unit: str | None, default: str
) -> tuple[Array, Array | None, set[str]]:
    """A column in radians, the azimuths of its quadrant letters, and the units that cells showed.

    A bare number is in `unit`, the header's, or else in `default`.
    """
    scale = RADIANS_PER[unit or default]
    plain = _plain(cells)
    if plain is not None:
        return plain * scale, None, set()
    parsed = _each(table, cells, lines, column, lambda cell: parse_angle(cell, role, unit))
    radians = np.array([a.value * (RADIANS_PER[a.unit] if a.unit else scale) for a in parsed])
    towards = np.radians([angle.towards for angle in parsed])
    return radians, towards, {angle.unit for angle in parsed if angle.unit}


def labels(cells: Cells) -> tuple[list[str], Cells]:
    """The distinct labels of a column in order of appearance, and each cell's index among them."""
    index: dict[str, int] = {}
    if cells.dtype == object:
        known = {cell: index.setdefault(label(cell), len(index)) for cell in dict.fromkeys(cells)}
        return list(index), np.array([known[cell] for cell in cells], dtype=np.intp)
    distinct, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
    codes = np.empty(len(distinct), dtype=np.intp)
    for k in np.argsort(first):
        codes[k] = index.setdefault(label(distinct[k]), len(index))
    return list(index), codes[inverse]


def label(value: object) -> str:
    """A value as text. Whole numbers lose the ".0" that a column of floats gave them."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    return unicodedata.normalize("NFC", " ".join(str(value).split()))


def _plain(cells: Cells) -> Array | None:
    """The cells as numbers, if Python reads every one of them."""
    if cells.dtype != object:
        return np.asarray(cells, dtype=np.float64)
    try:
        values = cells.astype(np.float64)
    except ValueError:
        return None
    return None if "_" in "".join(cells.flat) else values  # Python alone reads 1_2 as twelve


def _each(
    table: Table, cells: Cells, lines: Cells, column: int, parse: Callable[[str], T]
) -> list[T]:
    parsed = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            parsed.append(parse(cell))
        except InputError as fault:
            raise InputError(f"{table.place(line, column)}: {quoted(cell)} {fault}") from None
    return parsed

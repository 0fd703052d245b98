"""Winds and currents that are written as their components to the east and to the north."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from steinman._base.angles import COMPONENTS
from steinman._base.errors import InputError, warn
from steinman._base.types import Array
from steinman._base.units import DEGREES, Unit
from steinman._files.directions.recognition import Choice, numeric_columns
from steinman._files.directions.units import extreme_codes
from steinman._files.tables import cells
from steinman._files.tables.table import Cells, FileTable


def named_components(table: FileTable, columns: Sequence[int]) -> tuple[int, int] | None:
    """The eastward and the northward column, where the names show one of each."""
    headers = {i: table.header(i) for i in columns if table.kinds[i] == "number"}
    east, north = (
        [i for i, header in headers.items() if header.has_role(role) or word in header.words]
        for role, word in (("u", "east"), ("v", "north"))
    )
    return (east[0], north[0]) if len(east) == len(north) == 1 and east != north else None


def choose_components(table: FileTable, columns: list[int], coords: str, is_listed: bool) -> Choice:
    if named := named_components(table, columns):
        return Choice(coords, named)
    numeric = columns if is_listed else numeric_columns(table, columns)
    if len(numeric) != 2:
        raise InputError(
            f"Which two of {table.labels(columns)} are the components to the east and to the "
            "north? Name them in that order with columns=."
        )
    return Choice(coords, tuple(numeric))


class ComponentReader:
    """Like `AngleReader`, for components. Each row counts once, whatever its speed."""

    step = 1.0

    def __init__(self, table: FileTable, choice: Choice, unit: Unit | None) -> None:
        self._table, self._flow = table, COMPONENTS[choice.coords]
        self.columns, self.unit = list(choice.columns), unit or DEGREES
        self._codes: set[float] = set()

    def values(self, block: Cells, lines: Cells) -> Array:
        values = cells.numbers(self._table, block, lines, self.columns)
        is_infinite = np.isinf(values).any(axis=1)
        if is_infinite.any():
            raise InputError(f"{self._table.place(lines[is_infinite.argmax()])} is infinite.")
        return values

    def points(self, values: Array) -> Array:
        self._codes |= extreme_codes(values)
        return self.vectors(values)

    def vectors(self, values: Array) -> Array:
        """Unit vectors to the north and east, as those of an azimuth are."""
        return np.asarray(self._flow.sign * values[:, ::-1] / np.hypot(*values.T)[:, None])

    def describe(self) -> str:
        east, north = map(self._table.label, self.columns)
        return f"east from column {east} and north from column {north}, as {self._flow.meaning}"

    def check(self, asks: bool, may_be_axes: bool) -> None:
        for code in sorted(self._codes):
            warn(f"Read {code:g} as a component; if it stands for no value, pass missing={code:g}.")

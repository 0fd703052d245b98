"""Lines on planes, each written as a strike, a dip and a rake."""

from __future__ import annotations

import numpy as np

from steinman._base.angles import RAKES, ROLES
from steinman._base.errors import InputError, warn
from steinman._base.types import Array
from steinman._files.directions.recognition import Choice, numeric_columns
from steinman._files.tables.table import Cells, FileTable

# A letter within about 1° of the dip direction names neither end of the strike.
_ACROSS_STRIKE = 0.02


def named_rakes(table: FileTable, columns: list[int]) -> Choice | None:
    """The strike, the dip and the rake, if one of the columns is named as each."""
    headers = {i: table.header(i) for i in columns if table.kinds[i] != "compass"}
    found = [[i for i in headers if headers[i].has_role(role)] for role in ROLES[RAKES]]
    found = [[i for i in each if table.kinds[i] == "number"] or each for each in found]
    chosen = tuple(each[0] for each in found if len(each) == 1)
    return Choice(RAKES, chosen) if len(set(chosen)) == 3 else None


def warn_of_rakes(table: FileTable) -> None:
    """Name the rakes of a table whose planes alone were read."""
    named = named_rakes(table, list(range(len(table.kinds))))
    if named and len(table.peek(named.columns[2])) > 1:
        warn(
            f"Read the planes and not the rakes of column {table.label(named.columns[2])}. For the "
            f"lines, pass coords={RAKES!r}; for the planes, confirm coords='strike-dip'."
        )


def choose_rakes(table: FileTable, columns: list[int], listed: bool) -> Choice:
    """The three angles among some `columns`, which are all of them if the user `listed` them."""
    if named := named_rakes(table, columns):
        return named
    columns = columns if listed else numeric_columns(table, columns)
    if len(columns) != 3 or (table.names and not listed):
        raise InputError(
            f"Which of {table.labels(columns)} hold the strike, the dip and the rake? Name the "
            "three, in that order, with columns=."
        )
    return Choice(RAKES, tuple(columns))


class RakeEnds:
    """Measures every rake from the strike of the right-hand rule, whichever end a letter names."""

    def __init__(self, table: FileTable, column: int) -> None:
        self._table, self._column = table, column
        self._has_letters = self._has_bare = self._has_negative = False

    def turned(self, strikes: Array, rakes: Array, ends: Array | None, lines: Cells) -> Array:
        """The rakes, given the azimuths of their letters. All are in radians."""
        ends = np.full(len(rakes), np.nan) if ends is None else ends
        agreement, is_oblique = np.cos(strikes - ends), np.abs(np.sin(2 * rakes)) > _ACROSS_STRIKE
        wrong = is_oblique & (np.abs(agreement) < _ACROSS_STRIKE)
        if wrong.any():
            place = self._table.place(lines[wrong.argmax()], self._column)
            raise InputError(f"{place}: the letter names neither end of the strike.")
        self._has_letters |= bool(np.isfinite(ends).any())
        self._has_bare |= bool((is_oblique & np.isnan(ends)).any())
        self._has_negative |= bool((np.sin(rakes) < -_ACROSS_STRIKE).any())
        return np.where(agreement < 0, np.pi - rakes, rakes)

    def check(self) -> None:
        label = self._table.label(self._column)
        if self._has_letters and self._has_bare:
            warn(
                f"Only some rakes in column {label} have a letter. The others were measured from "
                "the strike of the right-hand rule, which is wrong if they are trends."
            )
        if self._has_negative:
            warn(
                f"Column {label} has rakes outside 0° to 180°. Positive ones were taken to point "
                "down; if they point up, as in Aki and Richards' convention, change every sign."
            )

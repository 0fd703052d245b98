"""Calms: a wind or a current of speed 0 has no direction, and files write 0 for it."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import warn
from steinman._base.types import Array
from steinman._files.tables import cells
from steinman._files.tables.headers import Header
from steinman._files.tables.table import Cells, Table, counted


def speed_column(table: Table, direction: int) -> int | None:
    """The speed that goes with a direction: that whose name is most alike, then the nearest."""
    if table.names is None:
        return None
    headers = [Header.parse(name) for name in table.names]
    own = headers[direction]
    is_bearing = any(own.qualifier(role) is not None for role in ("compass", "azimuth", "wind"))
    if not (is_bearing or own.key in ("dd", "cog", "course")):
        return None
    speeds = [
        i
        for i, header in enumerate(headers)
        if i != direction and table.kinds[i] == "number" and header.qualifier("speed") is not None
    ]
    return min(
        speeds,
        key=lambda i: (len({*own.words} ^ {*headers[i].words}), abs(i - direction)),
        default=None,
    )


class Calms:
    """Finds the rows whose direction and speed are both 0."""

    def __init__(self, table: Table, column: int) -> None:
        self.column = column
        self.reason = f"of calm, with direction 0 and 0 in column {table.label(column)}"
        self.advice = f"To keep calms, pass where={table.name(column) + '>=0'!r}."
        self._table = table
        self._still = 0

    def among(self, angles: Array, speeds: Cells) -> Cells:
        values = cells.plain(speeds)
        if values is None:
            labels, codes = cells.labels(speeds)
            is_zero = [cells.key(label) == 0 or label.casefold() == "calm" for label in labels]
            still = np.array(is_zero)[codes]
        else:
            still = values == 0
        calm: Cells = still & (angles == 0)
        self._still += int(still.sum() - calm.sum())
        return calm

    def warn_of_doubts(self) -> None:
        if self._still:
            warn(
                f"Kept {counted(self._still, 'row')} with a direction but a speed of 0; to leave "
                f"out all such rows, pass where={self._table.name(self.column) + '>0'!r}."
            )

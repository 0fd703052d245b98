"""The column that says which rows belong together."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import InputError
from steinman._files.tables import cells
from steinman._files.tables.table import Cells, FileTable


def cluster_numbers(
    table: FileTable, column: int, groups: dict[str, range | Cells]
) -> dict[str, Cells]:
    """A number for the label in each group's rows, which are places in the table from 0."""
    numbers, found = {"": 0}, []
    for lines, _, (written,) in table.blocks([], [column]):
        labels, codes = cells.labels(written)
        own = np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.intp)
        found.append(np.column_stack([lines, own[codes]]))
    lines, clusters = np.concatenate(found).T
    for rows in groups.values():
        if not clusters[rows].all():  # to leave the row out would change the estimate
            place = table.place(lines[rows][clusters[rows].argmin()], column)
            raise InputError(f"{place}: the row has no cluster. Fill it in, or leave the row out.")
    return {label: clusters[rows] for label, rows in groups.items()}

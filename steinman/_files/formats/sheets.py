"""Choosing among the tables of a file that has several."""

from __future__ import annotations

from collections.abc import Callable

from steinman._base.errors import InputError, warn
from steinman._files.tables.layout import NoTableError
from steinman._files.tables.table import Table, listed, quoted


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

"""Finding the column that a user's name or number stands for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from typing import TypeAlias

from steinman._base.errors import InputError
from steinman._files.tables.headers import Header
from steinman._files.tables.table import Table, listed

Column: TypeAlias = str | int

_RANGE = re.compile(r"(\d{1,9})-(\d{1,9})")
# A name that may be matched loosely. Other signs, as in "mag>" or "-z", would be lost on the way.
_PLAIN_NAME = re.compile(r"\w+(?:[\s.-]+\w+)*\s*(?:°|[(\[][^()\[\]]*[)\]])?")


def find_columns(table: Table, wanted: Column) -> list[int]:
    """The columns meant by a name, a number from 1, a range such as "2-4", or a list's name."""
    width, text = len(table.kinds), str(wanted).strip()
    if isinstance(wanted, str) and (found := _named(table, text)):
        return found
    if span := _RANGE.fullmatch(text) or _RANGE.fullmatch(f"{text}-{text}"):
        first, last = int(span[1]), int(span[2])
        if not 1 <= first <= last <= width:
            raise InputError(f"There is no column {text}: they are numbered from 1 to {width}.")
        return list(range(first - 1, last))
    if table.names is None:
        raise InputError(
            f"There is no column {text!r}: the table has no header, so give a number from 1 to "
            f"{width}."
        )
    raise InputError(f"There is no column {text!r}; the table has {table.labels(range(width))}.")


def find_column(table: Table, wanted: Column) -> int:
    found = find_columns(table, wanted)
    if len(found) > 1:
        raise InputError(f"{wanted!r} stands for {len(found)} columns, where one is needed.")
    return found[0]


def _named(table: Table, text: str) -> list[int]:
    names = [unicodedata.normalize("NFC", name) for name in table.names or ()]
    text = unicodedata.normalize("NFC", text)
    forms: list[Callable[[str], str]] = [str, str.casefold]
    if _PLAIN_NAME.fullmatch(text):
        forms.append(lambda name: Header.parse(name).key)
    for form in forms:
        found = [i for i, name in enumerate(names) if form(name) and form(name) == form(text)]
        if len(found) > 1:
            numbers = listed([str(i + 1) for i in found])
            raise InputError(f"Columns {numbers} are all called {text!r}; choose by number.")
        if found:
            return found
    return [i for i, name in enumerate(names) if text and name.rpartition(".")[0] == text]

"""Numbers as people write them: with either decimal mark, or marked as missing."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from steinman._base.errors import InputError

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "#n/a", "nan", "-nan", "null", "\\n", "none", "nd", "n.d."}
    | {"missing", "?", ".", "—"}
)
# What instruments and observers write where there is no reading. "M" and "MM" only in capitals.
_PLACEHOLDER = re.compile(r"(?i:calme?|clm|vrbl?|variable|no ?data|n/?[dr]|nil)|M+|[*/]+")
_TYPOGRAPHY = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("′’´", "'")
    | dict.fromkeys("″”", '"')
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+(\{mark}\d*)?|\{mark}\d+)([eEdD][+-]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '\{other}]\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}


def tidy(cell: str) -> str:
    """A cell without padding, and with typographic signs replaced by plain ones."""
    return cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip()


def is_missing(cell: str) -> bool:
    text = tidy(cell)
    return text.casefold() in _MISSING or not text.strip("-")


def is_placeholder(cell: str) -> bool:
    """Whether a cell stands where a number would, and so says nothing about the table's layout."""
    return is_missing(cell) or _PLACEHOLDER.fullmatch(tidy(cell)) is not None


def number_with(text: str, mark: str, grouped: bool = True) -> float | None:
    """The value of tidy text under one decimal mark, or None if it is not a number that way."""
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", ".").lower().replace("d", "e"))  # Fortran writes 1.5D+02
    if grouped and _GROUPED[mark].fullmatch(text):
        return float(re.sub(rf"[^\d+\-\{mark}]", "", text).replace(",", "."))
    return None


def parse_number(cell: str, decimal: str | None) -> float:
    """A cell's value, NaN if it is missing. With no known decimal mark, 1,234 is an error."""
    if is_missing(cell):
        return math.nan
    text = tidy(cell)
    readings = {mark: number_with(text, mark) for mark in ".,"}
    values = {readings[mark] for mark in decimal or ".,"} - {None}
    if len(values) > 1:
        raise InputError(
            "could hold a decimal mark or a thousands separator; pass decimal='.' or decimal=','."
        )
    for value in values:
        assert value is not None
        return value
    if any(reading is not None for reading in readings.values()):
        raise InputError(f"does not use the table's decimal mark, {decimal!r}.")
    raise InputError("is not a number.")


def decimal_mark(cells: Iterable[str], usual: str | None) -> str | None:
    """The decimal mark that most cells prove; failing proof, `usual` unless a cell casts doubt."""
    proofs = {".": 0, ",": 0}
    for cell in map(tidy, cells):
        point, comma = number_with(cell, "."), number_with(cell, ",")
        if (point is None) != (comma is None):
            proofs["." if comma is None else ","] += 1
        elif point != comma and "," in cell:
            usual = None
    return max(proofs, key=proofs.__getitem__) if any(proofs.values()) else usual

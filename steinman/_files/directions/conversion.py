"""Reading columns of angles: their units, their ranges and their compass letters."""

from __future__ import annotations

import math

import numpy as np

from steinman._base.angles import ANGLES, PLANES, to_points
from steinman._base.errors import InputError, warn
from steinman._base.types import Array
from steinman._files.directions.letters import find_letters, with_letters
from steinman._files.directions.recognition import Choice
from steinman._files.directions.sexagesimal import joined, sign_column
from steinman._files.tables import cells
from steinman._files.tables.headers import Header
from steinman._files.tables.table import Cells, Table

# Radians rounded to two decimals, such as 1.57 and 3.14 or 3.142, pass a limit by less than this.
_ROUNDING = {"rad": 5e-3, "deg": 1e-9, "hour": 1e-9}
_LIMITS = {
    "lat": ("latitude", -90, 90),
    "colat": ("colatitude", 0, 180),
    "inc": ("inclination", -90, 90),
    "plunge": ("plunge", -90, 90),
    "dip": ("dip", 0, 90),
    "celestial dec": ("declination", -90, 90),
    "ra": ("right ascension", -360, 360),
}
# An azimuth beyond two turns is a code for a missing value, such as 999, or the wrong column.
_MOST_DEGREES = 720
# A quadrant letter within about 1° of the strike does not say to which side the plane dips.
_ALONG_STRIKE = 0.02
_UNIT_NAMES = {"deg": "degrees", "rad": "radians", "hour": "hours"}


class Directions:
    """Turns blocks of the chosen columns into points, and remembers what it saw in them.

    Attributes
    ----------
    columns : list of int
        The columns to read: the angles, then any with their minutes, seconds, letters or signs.
    """

    def __init__(self, table: Table, choice: Choice, radians: bool) -> None:
        self._table, self._choice = table, choice
        self._roles = ANGLES.get(choice.coords) or ("angle",) * len(choice.columns)
        self._headers = [Header.parse(table.name(column)) for column in choice.columns]
        self._default = "rad" if radians else "deg"
        self._shown: list[set[str]] = [set() for _ in self._roles]
        self._largest = np.zeros(len(self._roles))
        self._saw_quadrants = False
        self._parts = choice.parts or ((),) * len(choice.columns)
        spans = [(whole, *own) for whole, own in zip(choice.columns, self._parts, strict=True)]
        self._letters = find_letters(table, self._roles, spans)
        signs = {k: sign_column(table, span[0]) for k, span in enumerate(spans) if span[1:]}
        self._signs = {k: column for k, column in signs.items() if column is not None}
        self.columns = [*choice.columns, *(part for own in self._parts for part in own)]
        self.columns += [*self._letters.values(), *self._signs.values()]
        for column, header in zip(choice.columns, self._headers, strict=True):
            if radians and header.unit not in (None, "rad"):
                raise InputError(
                    f"Column {table.label(column)} is not in radians; leave out radians=True."
                )

    @property
    def radians(self) -> bool:
        return all(self._units(k) == ["rad"] for k in range(len(self._roles)))

    def values(self, block: Cells, lines: Cells) -> Array:
        """The angles (b, k) in radians, with NaN where they are missing."""
        angles = np.empty((len(block), len(self._roles)))
        for k, role in enumerate(self._roles):
            column, header = self._choice.columns[k], self._headers[k]
            written = self._written(block, k)
            angles[:, k], towards, shown = cells.angles(
                self._table, written, lines, column, role, header.unit, self._default
            )
            self._shown[k] |= shown
            if header.is_reversed(role):
                angles[:, k] = self._reversed(angles[:, k], written)
            self._check_range(k, angles[:, k], written, lines)
            if role == "dip" and towards is not None:
                self._apply_quadrants(angles, towards, lines)
        return angles

    def points(self, angles: Array) -> Array:
        self._largest = np.maximum(self._largest, np.abs(angles).max(axis=0))
        return to_points(angles, self._choice.coords)

    def describe(self) -> str:
        parts = []
        for k, column in enumerate(self._choice.columns):
            part = f"{self._roles[k]} from column {self._table.label(column)}"
            if self._parts[k]:
                what = "minutes and seconds" if self._parts[k][1:] else "minutes"
                part += f" with the {what} of {self._table.labels(self._parts[k])}"
            if k in self._signs:
                part += f" with the signs of {self._table.label(self._signs[k])}"
            if k in self._letters:
                part += f" with the letters of {self._table.label(self._letters[k])}"
            if self._headers[k].is_reversed(self._roles[k]):
                part += " with its sign reversed"
            parts.append(part)
        units = [" or ".join(_UNIT_NAMES[u] for u in self._units(k)) for k in range(len(parts))]
        text = f"{' and '.join(parts)}, in {' and '.join(dict.fromkeys(units))}"
        if self._choice.coords == "strike-dip":
            text += ", by quadrant letter" if self._saw_quadrants else ", by the right-hand rule"
        return text + (", as poles to planes" if self._choice.coords in PLANES else "")

    def warn_of_doubts(self) -> None:
        """Warn where the sizes of all the angles suggest another unit."""
        unstated = [not h.unit and not s for h, s in zip(self._headers, self._shown, strict=True)]
        largest = np.degrees(self._largest)
        if (
            self._default == "deg"
            and all(unstated)
            and largest.max() <= math.tau + _ROUNDING["rad"]
        ):
            warn(
                "Every angle lies within 2π but was read in degrees; "
                "if they are radians, pass radians=True."
            )
        elif self._roles[0] == "ra" and self._default == "deg" and unstated[0] and largest[0] <= 24:
            warn(
                "Every right ascension is at most 24 but was read in degrees; "
                "if they are hours, end the header with (h)."
            )
        elif largest.max() > _MOST_DEGREES:
            warn(
                "Some angles are beyond two full turns; check their unit, "
                "and that none is a code for a missing value."
            )

    def _written(self, block: Cells, k: int) -> Cells:
        """The cells of an angle, with what other columns hold of it joined on."""
        written, place = block[:, k], self.columns.index
        if self._parts[k]:
            signs = block[:, place(self._signs[k])] if k in self._signs else None
            written = joined(block[:, [k, *map(place, self._parts[k])]], signs)
        if k in self._letters:
            written = with_letters(written, block[:, place(self._letters[k])], self._roles[k])
        return written

    def _units(self, k: int) -> list[str]:
        return sorted(self._shown[k]) or [self._headers[k].unit or self._default]

    @staticmethod
    def _reversed(angles: Array, written: Cells) -> Array:
        """Change the sign, except where a cell's own hemisphere letter has set it."""
        if written.dtype != object:
            return -angles
        has_letter = [bool({c.strip()[:1], c.strip()[-1:]} & set("NSEWnsew")) for c in written]
        return np.where(has_letter, angles, -angles)

    def _check_range(self, k: int, angles: Array, written: Cells, lines: Cells) -> None:
        role, coords = self._roles[k], self._choice.coords
        key = "celestial dec" if (coords, role) == ("ra-dec", "dec") else role
        most = np.finfo(float).max if role == "angle" else _MOST_DEGREES
        name, low, high = _LIMITS.get(key, (role, -most, most))
        slack = _ROUNDING[self._units(k)[0]]
        beyond = (angles < math.radians(low) - slack) | (angles > math.radians(high) + slack)
        if not beyond.any():
            return
        row = int(beyond.argmax())
        place = self._table.place(lines[row], self._choice.columns[k])
        if np.isinf(angles[row]):
            raise InputError(f"{place} is infinite.")
        advice = "If the columns are the other way round, give their order with columns=."
        if self._units(k) == ["rad"]:
            advice = "It was read in radians."
        elif "hour" in self._units(k):
            advice = "It was read in hours; if it is in degrees, end the header with (deg)."
        elif key not in _LIMITS:
            advice = "Write NA for a missing value."
        elif self._headers[k].qualifier(role) is not None:
            advice = "Correct it, or write NA if it is missing."
        raise InputError(
            f"{place}: the {name} {cells.label(written[row])} is outside "
            f"{low}° to {high}°. {advice}"
        )

    def _apply_quadrants(self, angles: Array, towards: Array, lines: Cells) -> None:
        """Turn each strike so that, by the right-hand rule, its plane dips as its letter says."""
        is_strike = self._choice.coords == "strike-dip"
        agreement = np.cos(angles[:, 0] + (math.pi / 2 if is_strike else 0) - towards)
        self._saw_quadrants |= bool(np.isfinite(towards).any())
        is_tilted = (angles[:, 1] > 0) & (angles[:, 1] < math.pi / 2)
        wrong = is_tilted & ((np.abs(agreement) if is_strike else agreement) < _ALONG_STRIKE)
        if wrong.any():
            fault = "points along the strike" if is_strike else "contradicts the dip direction"
            place = self._table.place(lines[wrong.argmax()], self._choice.columns[1])
            raise InputError(f"{place}: the quadrant letter {fault}.")
        angles[agreement < 0, 0] += math.pi

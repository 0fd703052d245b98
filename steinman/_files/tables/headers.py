"""What the name of a column says: which angle it holds, and in which unit."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from steinman._base.units import HOURS, Unit, period
from steinman._files.tables.vocabulary import CYCLES, ROLES, UNIT_PHRASES, UNIT_WORDS

_ALIASES = {role: frozenset(names.split()) for role, names in ROLES.items()}
_PERIOD = re.compile(r"(?i)[(\[]period (\d{1,15}(?:\.\d+)?)[)\]]")
PART_NAMES = (
    ("minutes", "minute", "mins", "min", "arcmin", "mm", "m", "'"),
    ("seconds", "second", "secs", "sec", "arcsec", "ss", "s", '"', "''"),
)
"""What a header calls the minutes of an angle, and its seconds."""
_REVERSING_WORDS = {"lat": {"s", "south"}, "lon": {"w", "west"}}
_FILLER_WORDS = frozenset({"in", "decimal", "n", "north", "e", "east", "s", "south", "west"})
_ROW_NAMES = frozenset({"", "rownames", "rowname", "row", "id", "index", "no", "nr", "unnamed0"})
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class Header(NamedTuple):
    """A column's name, as its lower-case words outside brackets and inside them.

    `turn` is the length of a turn that it states, as "day (period 365)" does, or else 0.
    """

    words: tuple[str, ...]
    remarks: tuple[str, ...]
    turn: float = 0

    @classmethod
    def parse(cls, name: str) -> Header:
        name = unicodedata.normalize("NFKC", name.replace("º", "°"))
        name = re.sub(r"(?i)\b([hd]):m:s", r"\1ms", name)
        name = re.sub(r"(?i)\bdegT\b", "deg", name)  # true north
        outside, inside = _BRACKETED.sub(" ", name), " ".join(_BRACKETED.findall(name))
        stated = _PERIOD.search(name)
        return cls(_words(outside), _words(inside), float(stated[1]) if stated else 0)

    @property
    def unit(self) -> Unit | None:
        """The unit that the name states."""
        if self.turn:
            return period(self.turn)
        for words, start in ((self.remarks, 0), (self.words, 1)):
            if phrased := _matching(UNIT_PHRASES, words):
                return phrased
            for i, word in enumerate(words[start:], start):
                is_duration = UNIT_WORDS.get(word) == HOURS and i and words[i - 1].isdigit()
                if word in UNIT_WORDS and not is_duration:  # as in "direction (1 h mean)"
                    return UNIT_WORDS[word]
        return None

    @property
    def cycle(self) -> Unit | None:
        """The unit that a name such as "hour" or "day of year" implies."""
        return _matching(CYCLES, self.words) or _matching(CYCLES, self.remarks)

    @property
    def key(self) -> str:
        """The name without case, spacing or unit."""
        return "".join(word for i, word in enumerate(self.words) if not i or word not in UNIT_WORDS)

    @property
    def is_row_names(self) -> bool:
        return self.key in _ROW_NAMES or self.key == "indexlevel0"

    def qualifier(self, role: str) -> tuple[str, ...] | None:
        """The other words of a name that has this role, such as ("vgp",); None if it has not."""
        words = [w for w in self.words if w not in UNIT_WORDS and w not in _FILLER_WORDS]
        words = [part for word in words for part in re.findall(r"\d+|\D+", word)]  # lat1
        if words[1:] == ["d"]:  # degrees, as in lat_d
            del words[1]
        if role == "lon":
            words = [word for word in words if word != "w"]
        if role in ("dip", "angle", "azimuth") and self.qualifier("dipdir") is not None:
            return None
        if role == "lat" and self.qualifier("colat") is not None:
            return None
        for length in (2, 1):
            for start in range(len(words) - length + 1):
                if "".join(words[start : start + length]) in _ALIASES[role]:
                    return (*words[:start], *words[start + length :])
        return None

    def is_reversed(self, role: str) -> bool:
        """Whether the column counts southwards or westwards, as "Longitude (°W)" does."""
        compass = {*self.words, *self.remarks} & {
            "n",
            "north",
            "e",
            "east",
            "s",
            "south",
            "w",
            "west",
        }
        return bool(compass) and compass <= _REVERSING_WORDS.get(role, set())


def is_part(cell: str) -> bool:
    """Whether a cell of a row of units marks minutes or seconds."""
    return any(cell.strip("()[]. ").casefold() in names for names in PART_NAMES)


def aliases(role: str) -> frozenset[str]:
    """The names of a column that has this role."""
    return _ALIASES[role]


def is_unit(cell: str) -> bool:
    """Whether a cell names a unit of angle, as those of a row beneath the header may."""
    words = Header.parse(f"({cell.strip('()[] ')})").remarks
    if _matching(UNIT_PHRASES, words):
        return True
    return any(word in UNIT_WORDS for word in words) and set(words) <= {
        *UNIT_WORDS,
        *_FILLER_WORDS,
        "w",
    }


def _matching(patterns: dict[str, Unit], words: tuple[str, ...]) -> Unit | None:
    text = " ".join(words)
    return next((unit for pattern, unit in patterns.items() if re.search(pattern, text)), None)


def _words(text: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=RA|DE)(?=[a-z]{3})", " ", text)
    return tuple(re.findall(r"°|[^\W_]+", spaced.casefold()))

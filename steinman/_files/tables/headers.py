"""What the name of a column says: which angle it holds, and in which unit."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

_ROLES = {
    "lat": "lat latitude latd glat elat plat breite breitengrad latitud",
    "lon": "lon long lng longitude lond longd glon elon plon plong länge längengrad longitud",
    "colat": "colat colatitude",
    "ra": "ra rah rightascension raj2000 raicrs",
    "dec": "dec de ded decd decl declination dej2000 decj2000 deicrs",
    "inc": "inc incl inclination",
    "trend": "trend azimuth az bearing",
    "plunge": "plunge",
    "strike": "strike",
    "dipdir": "dipdir dipdirection dipazimuth dipaz",
    "dip": "dip dipangle",
    "angle": "angle theta θ phi φ psi ψ direction dir phase heading azimuth az bearing",
    "azimuth": "azimuth az bearing heading winddirection winddir strike trend",
    "elevation": "el elev elevation alt altitude zenith dip inc incl inclination plunge",
    "compass": "direction dir heading azi azim",
    "altitude": "el elev elevation alt altitude",
    "zenith": "zenith zen",
    "phi": "phi φ",
    "psi": "psi ψ",
    "w": "w qw q0 qr qs real scalar",
    "x": "x qx",
    "y": "y qy",
    "z": "z qz",
}
_ALIASES = {role: frozenset(names.split()) for role, names in _ROLES.items()}
_UNITS = {
    **dict.fromkeys(("°", "deg", "degs", "degree", "degrees", "dd", "dms"), "deg"),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), "rad"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hms"), "hour"),
}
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
    """A column's name, as its lower-case words outside brackets and inside them."""

    words: tuple[str, ...]
    remarks: tuple[str, ...]

    @classmethod
    def parse(cls, name: str) -> Header:
        name = unicodedata.normalize("NFKC", name.replace("º", "°"))
        name = re.sub(r"(?i)\b([hd]):m:s", r"\1ms", name)
        return cls(_words(_BRACKETED.sub(" ", name)), _words(" ".join(_BRACKETED.findall(name))))

    @property
    def unit(self) -> str | None:
        """The unit: deg, rad or hour."""
        return next((_UNITS[w] for w in (*self.remarks, *self.words[1:]) if w in _UNITS), None)

    @property
    def key(self) -> str:
        """The name without case, spacing or unit."""
        return "".join(word for i, word in enumerate(self.words) if not i or word not in _UNITS)

    @property
    def is_row_names(self) -> bool:
        return self.key in _ROW_NAMES or self.key == "indexlevel0"

    def qualifier(self, role: str) -> tuple[str, ...] | None:
        """The other words of a name that has this role, such as ("vgp",); None if it has not."""
        words = [w for w in self.words if w not in _UNITS and w not in _FILLER_WORDS]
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
    return any(word in _UNITS for word in words) and set(words) <= {*_UNITS, *_FILLER_WORDS, "w"}


def _words(text: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=RA|DE)(?=[a-z]{3})", " ", text)
    return tuple(re.findall(r"°|[^\W_]+", spaced.casefold()))

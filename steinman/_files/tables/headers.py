"""What the name of a column says: which angle it holds, and in which unit."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import NamedTuple

from steinman._base.units import DEGREES, GONS, HOURS, RADIANS, Unit, period

_PERIOD = re.compile(r"(?i)[(\[]period (\d{1,15}(?:\.\d+)?)[)\]]")
PART_NAMES = (
    ("minutes", "minute", "mins", "min", "arcmin", "mm", "m", "'"),
    ("seconds", "second", "secs", "sec", "arcsec", "ss", "s", '"', "''"),
)
"""What a header calls the minutes of an angle, and its seconds."""
_REVERSING_WORDS = {"lat": {"s", "south"}, "lon": {"w", "west"}}
_COMPASS_WORDS = frozenset({"n", "north", "e", "east", "s", "south", "w", "west"})
_FILLER_WORDS = (_COMPASS_WORDS - {"w"}) | {"in", "decimal"}  # w may be a quaternion's real part
_ROW_NAMES = frozenset({"", "rownames", "rowname", "row", "id", "index", "no", "nr", "unnamed0"})
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BRACKETS = re.compile(r"[()\[\]]")

# The vocabulary. To teach the reader a name, add it here.
_WIND = "winddirection winddir wdir wd drct wdr windrichtung"
_TILT = "dip dipangle inc incl inclination plunge"

_ROLE_NAMES = {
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
    "rake": "rake pitch",
    "angle": "angle theta θ phi φ psi ψ direction dir phase heading azimuth az bearing",
    "azimuth": f"azimuth az bearing heading strike trend {_WIND}",
    "elevation": f"el elev elevation alt altitude zenith {_TILT} pitch tilt polar colat colatitude "
    "pendage plongement inclinaison einfallen fallwinkel neigung buzamiento inclinación mergulho",
    "tilt": "slope plg plng pl dp inclin vertical angle theta θ phi φ",
    "compass": "direction dir heading azi azim",
    "altitude": "el elev elevation alt altitude",
    "zenith": "zenith zen",
    "phi": "phi φ",
    "psi": "psi ψ",
    "w": "w qw q0 qr qs real scalar",
    "x": "x qx",
    "y": "y qy",
    "z": "z qz",
    "wind": f"wind vent viento {_WIND}",
    "speed": "speed spd sp windspeed windspd wspd wsp ws sknt sped ff velocity vel sog "
    "windgeschwindigkeit geschwindigkeit vitesse vit velocidad",
    "time": "time times clock day days date minute minutes week season hhmm zeit uhrzeit tod "
    "dates datum timestamp datetime onset",
    "day": "day dy dom dayofmonth tag jour",
    "week": "week wk epiweek woche semaine",
    "year": "year yr yyyy jahr année",
    "u": "u uo ua uas uwnd uwind ugrd ucur uvel ucomp eastward zonal",
    "v": "v vo va vas vwnd vwind vgrd vcur vvel vcomp northward meridional",
    "count": "count counts freq frequency frequencies tally cases births deaths events admissions "
    "anzahl häufigkeit effectif frecuencia",
    "weight": "w wt weight weights number num total obs observations percent pct proportion",
    "bin": "bin class sector interval range group",
    "axis": "strike axis orientation lineament lineation fibre fiber",
    "attitude": "orientation aspect cog mwd trd strk dip plunge plg inc inclination declination",
    "doubt": "err error sigma sd std unc uncert uncertainty flag qc quality",
    "no angle": "id no nr n number count counts freq frequency weight weights w length len size "
    "width depth height distance dist thickness aperture spacing speed site station sample set "
    "group class type year age quality x y z time date day hour temp temperature case patient",
}
ALIASES = {role: frozenset(names.split()) for role, names in _ROLE_NAMES.items()}
"""The words by which the name of a column shows what it holds."""

UNIT_WORDS = {
    **dict.fromkeys(("°", "deg", "degs", "degree", "degrees", "dd", "dms"), DEGREES),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), RADIANS),
    # A bare "grad" is left out: it is German for a degree.
    **dict.fromkeys(("gon", "gons", "grads", "gradian", "gradians", "neugrad"), GONS),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "hms"), HOURS),
    "mrad": period(2000 * math.pi),
}
"""Words that state a unit, in brackets or after the name."""

UNIT_PHRASES = {
    r"\b(10 ?s|tens|dizaines)( of| de)? (deg|°)|\bdeca ?deg": period(36),
    r"\b(tenths?|10ths|0 1|1 10)( of)?( a)? (deg|°)|\bdeci ?deg": period(3600),
}
"""Patterns that state a unit in several words, with one space between words. They come first."""

BRACKETED_UNITS = {
    ("hourangle",): HOURS._replace(spec=24.0),  # no time of day, so that any angle may be in it
    ("arcmin",): period(360 * 60),
    ("arcsec",): period(360 * 3600),
    ("mas",): period(360 * 3600e3),
    ("uas",): period(360 * 3600e6),
    ("cycle",): period(1),
}
"""Astropy's other units of angle, which count only where they stand alone in brackets."""

CYCLES = {
    r"\b(day ?of ?(the )?year|doy|y ?day|year ?day|j ?day|(julian|ordinal) ?(day|date))\b": (
        period(365)
    ),
    r"\b(day ?of ?(the )?week|dow|week ?day|wday)\b": period(7),
    r"\b(minutes? ?of ?(the )?day|min(ute)?s? (after|since|past) midnight)\b": period(1440),
    r"\b(seconds? ?of ?(the )?day|sec(ond)?s? (after|since|past) midnight)\b": period(86_400),
    r"\b(hours?|hrs?|hh|hour ?of ?day|stunde|heure|hora)\b|^h$": HOURS,
    r"\b(months?|monat|mois)\b": period(12),
}
"""Patterns of names that are places in a cycle, and so imply their unit."""

OPEN_UNITS = frozenset({"mil", "mils", "turn", "turns", "cycles", "rev", "hhmm", "days", "months"})
"""Units in brackets that are not degrees, and do not settle the length of a turn."""

MISSING_CODES = (
    *(-1.0, -9.0, -88.0, -99.0, -99.9, -99.99, -888.0, -999.0, -999.9, -999.25, -999.99),
    *(-9999.0, -9999.9, -99999.0, -32767.0, -32768.0),
    *(99.0, 99.9, 99.99, 777.0, 888.0, 990.0, 999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0),
)
"""Numbers that often stand for no value. They are named in warnings, and never dropped unasked."""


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
        if self.remarks in BRACKETED_UNITS:
            return BRACKETED_UNITS[self.remarks]
        for words, start in ((self.remarks, 0), (self.words, 1)):
            phrased = _matching(UNIT_PHRASES, words)
            if phrased:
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
        if role in ("dip", "angle", "azimuth") and self.has_role("dipdir"):
            return None
        if role == "lat" and self.has_role("colat"):
            return None
        for length in (2, 1):
            for start in range(len(words) - length + 1):
                if "".join(words[start : start + length]) in ALIASES[role]:
                    return (*words[:start], *words[start + length :])
        return None

    def has_role(self, *roles: str) -> bool:
        """Whether the name has any of these roles."""
        return any(self.qualifier(role) is not None for role in roles)

    def is_reversed(self, role: str) -> bool:
        """Whether the column counts southwards or westwards, as "Longitude (°W)" does."""
        compass = _COMPASS_WORDS.intersection((*self.words, *self.remarks))
        return bool(compass) and compass <= _REVERSING_WORDS.get(role, set())


def is_part(cell: str) -> bool:
    """Whether a cell of a row of units marks minutes or seconds."""
    return any(cell.strip("()[]. ").casefold() in names for names in PART_NAMES)


def is_unit(cell: str) -> bool:
    """Whether a cell names a unit of angle, as those of a row beneath the header may."""
    words = Header.parse(f"({_BRACKETS.sub(' ', cell)})").remarks  # "lat (deg)" is a name
    if _matching(UNIT_PHRASES, words) or words in BRACKETED_UNITS:
        return True
    known = {*UNIT_WORDS, *_FILLER_WORDS, "w"}
    return any(word in UNIT_WORDS for word in words) and known.issuperset(words)


def _matching(patterns: dict[str, Unit], words: tuple[str, ...]) -> Unit | None:
    text = " ".join(words)
    return next((unit for pattern, unit in patterns.items() if re.search(pattern, text)), None)


def _words(text: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=RA|DE)(?=[a-z]{3})", " ", text)
    return tuple(re.findall(r"°|[^\W_]+", spaced.casefold()))

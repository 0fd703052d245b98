"""What the words of headers and cells mean. Data alone: to teach the reader a name, add it here."""

from __future__ import annotations

import math

from steinman._base.units import DEGREES, GONS, HOURS, RADIANS, period

_WIND = "winddirection winddir wdir wd drct wdr windrichtung"
_TILT = "dip dipangle inc incl inclination plunge"

ROLES = {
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
    "time": "time times clock day days date minute minutes week season hhmm zeit uhrzeit tod",
    "no angle": "id no nr n number count counts freq frequency weight weights w length len size "
    "width depth height distance dist thickness aperture spacing speed site station sample set "
    "group class type year age quality x y z time date day hour temp temperature",
}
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

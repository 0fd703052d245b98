"""MagIC tables, read by their data model: versions 2.5 and 3.0 (earthref.org/MagIC).

A row is a result, not a site. A site has one for each frame and component, and its direction is
repeated on the row of its pole.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from steinman._base.errors import counted, warn
from steinman._base.types import Array
from steinman._files.directions.recognition import Choice
from steinman._files.tables import cells
from steinman._files.tables.table import Cells, FileTable, listed, quoted

# Columns are given by `Header.key`; of several, the first that a table has is the one.
DECLINATIONS = ("dirdec", "measurementdec", "specimendec", "sampledec", "sitedec", "averagedec")
_POLES = ("vgplat", "polelat")
# What a row may be about, from the finest, and the columns that name it.
_LEVELS = {
    "measurement": ("measurement", "measurementnumber"),
    "specimen": ("specimen", "erspecimenname"),
    "sample": ("sample", "ersamplename"),
    "site": ("site", "ersitename"),
    "result": ("pmagresultname", "ersitenames"),
    "location": ("resultname", "location"),
}
# Version 2.5 starts a name with the level, for which {} stands.
_FIELDS = {
    "location": ("location", "erlocationname", "erlocationnames"),
    "frame": ("dirtiltcorrection", "{}tiltcorrection", "tiltcorrection"),
    "component": ("dircompname", "dircomp", "{}compname", "polecompname"),
    "quality": ("resultquality", "{}flag", "quality"),
    "shape": ("{}directiontype", "directiontype"),
    "methods": ("methodcodes", "magicmethodcodes"),
    "scatter": ("diralpha95", "dirk", "{}alpha95", "{}k", "averagealpha95"),
    "kind": ("datatype",),
}
_PLANE_CODE = "DE-BFP"
# The mean of lines and planes lists the codes of both, and is a direction.
_DIRECTION_CODES = ("DE-BFL", "DE-FM", "DE-DI", "DE-VGP")
_REASONS = {
    "quality": ("of quality 'b'", "b"),
    "shape": ("with the pole of a plane in place of a direction", "p"),
    "kind": ("with an average of other rows", "a"),
}
# The row of a pole may repeat a direction as an earlier run rounded it, 1° or so away.
_SAME_RESULT = np.radians(3)


class _MagicResult(NamedTuple):
    frame: str | float
    component: str
    point: Array


class MagicRules:
    """A MagIC table's rules. `chosen` are the columns that the user selects or groups by."""

    def __init__(self, table: FileTable, choice: Choice, chosen: Collection[int]) -> None:
        self._table, self._chosen = table, chosen
        self._is_titled = bool(table.magic_title)
        title = table.magic_title.rstrip("s")
        levels = [level for level in _LEVELS if title.endswith(level)]
        levels += [level for level, keys in _LEVELS.items() if table.keyed(keys) is not None]
        self._level = next(iter(levels), "site")
        fields = {"name": () if self._level == "measurement" else _LEVELS[self._level], **_FIELDS}
        first = table.header(choice.columns[0]).key
        if first in _POLES:
            used = fields.keys() - {"shape", "methods", "scatter"}
        elif choice.coords == "dec-inc":
            used = set(fields)
        else:  # a place or a bedding plane belongs to the site, whatever its results
            used = {"name", "location"}
        if not self._is_titled and table.keyed((*DECLINATIONS, *_POLES)) is None:
            used = {"frame"}
        found = {f: table.keyed([k.format(self._level) for k in fields[f]]) for f in used}
        self._fields = {field: column for field, column in found.items() if column is not None}
        if "kind" in self._fields and "i" not in table.peek(self._fields["kind"]):
            del self._fields["kind"]  # averages alone repeat nothing
        self.columns = sorted(self._fields.values())
        self._kept: dict[tuple[str, ...], list[_MagicResult]] = defaultdict(list)
        self._mixed: dict[str, dict[str | float, str]] = {"frame": {}, "component": {}}
        self._discordant: list[str] = []
        self._group_of: dict[tuple[object, ...], str] = {}

    def unwanted(
        self, labels: Mapping[int, Cells], points: Array, groups: Cells | None
    ) -> Iterator[tuple[str, Cells, str]]:
        """For each rule, the reason, the rows that it leaves out, and how to keep them."""
        texts = {
            field: list(map(cells.label, labels[column])) for field, column in self._fields.items()
        }
        rows = [defaultdict(str, {f: t[i] for f, t in texts.items()}) for i in range(len(points))]
        names = [
            ("" if groups is None else cells.label(groups[i]), row["location"], row["name"])
            for i, row in enumerate(rows)
        ]
        faults = list(map(self._fault, rows))
        # The row of a pole has no quality of its own, and shares that of the result it repeats.
        bad = {(names[i], *points[i]) for i, fault in enumerate(faults) if fault == "quality"}
        for i, row in enumerate(rows):
            if row["name"] and not row["quality"] and (names[i], *points[i]) in bad:
                faults[i] = "quality"
            if not faults[i] and (
                self._is_elsewhere(names[i], row, points[i])
                or self._repeats(names[i], row, points[i])
            ):
                faults[i] = "name"
        for field, (reason, value) in _REASONS.items():
            advice = ""
            if field in self._fields:
                option = f"{self._table.name(self._fields[field])}={value}"
                advice = f"To read those, pass where={option!r}."
            yield reason, np.array(faults) == field, advice
        repeated = f"with a {self._level} that an earlier row has"
        yield repeated, np.array(faults) == "name", f"Each {self._level} counts once."

    def warn_of_conflicts(self) -> None:
        for field, noun in (("frame", "frames of reference"), ("component", "components")):
            values = self._mixed[field]
            if len(values) > 1 and self._fields[field] not in self._chosen:
                example = values.get(100.0) or max(values.values())
                option = f"{self._table.name(self._fields[field])}={example}"
                warn(
                    f"The rows mix {noun} ({listed(sorted(map(quoted, values.values())))}); "
                    f"keep one, as with where={option!r}."
                )
        if self._discordant:
            names = list(dict.fromkeys(self._discordant))
            outcome = "the first was read" if self._is_titled else "each row was read"
            warn(
                f"The rows of {counted(len(names), self._level)} differ in direction "
                f"({listed([quoted(name) for name in names])}), and {outcome}; choose with where=."
            )

    def _fault(self, row: Mapping[str, str]) -> str:
        """The field for which a row is not a result to use; empty if it is one."""
        for field, (_, value) in _REASONS.items():
            if row[field].casefold() == value and self._fields[field] not in self._chosen:
                return field
        if row["shape"] or self._fields.get("methods") in self._chosen:
            return ""
        codes = row["methods"].upper()
        is_mean = self._level not in ("specimen", "sample") and row["scatter"]
        is_direction = is_mean or any(code in codes for code in _DIRECTION_CODES)
        return "shape" if _PLANE_CODE in codes and not is_direction else ""

    def _is_elsewhere(self, name: tuple[str, ...], row: Mapping[str, str], point: Array) -> bool:
        """Whether another group has this very result, as when a pole's row has another polarity."""
        group, *site = name
        asked = (row[field] for field, column in self._fields.items() if column in self._chosen)
        key = (*site, row["frame"], *asked, *point)
        return bool(group and row["name"]) and self._group_of.setdefault(key, group) != group

    def _repeats(self, name: tuple[str, ...], row: Mapping[str, str], point: Array) -> bool:
        """Whether a result is one that was read already. If not, it is remembered."""
        new = _MagicResult(cells.key(row["frame"]), row["component"], point)
        earlier = self._kept[name]  # rows without a name are never among them
        for old in earlier:
            is_near = np.linalg.norm(old.point - point) < _SAME_RESULT
            if old.frame != new.frame and not (is_near and "" in (old.frame, new.frame)):
                continue
            if new.component not in ("", old.component) and (old.component or not is_near):
                continue
            # Without its title, a table may as well hold the samples of each site.
            if np.array_equal(old.point, point) or (is_near and self._is_titled):
                return True
            others = (np.linalg.norm(each.point - point) for each in earlier)
            if min(others) >= _SAME_RESULT or not self._is_titled:
                self._discordant.append(row["name"])
            if self._is_titled:
                return True
        if row["name"]:
            earlier.append(new)
        self._mixed["frame"].setdefault(new.frame, row["frame"])
        if new.component:
            self._mixed["component"].setdefault(new.component, new.component)
        return False


def magic_rules(table: FileTable, choice: Choice, chosen: Collection[int]) -> MagicRules | None:
    """The rules, if the table has MagIC's title or its columns."""
    if not table.magic_title and table.keyed((*DECLINATIONS, "dirtiltcorrection")) is None:
        return None
    rules = MagicRules(table, choice, chosen)
    return rules if rules.columns else None

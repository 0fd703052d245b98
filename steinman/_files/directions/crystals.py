"""Orientations of crystals: their symmetry, and the points of a map that were not indexed."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._base.types import Array
from steinman._files.tables import cells
from steinman._files.tables.table import Cells, FileTable, listed, quoted, rows_per_block

# Each group as SciPy or its crystal system names it, and its number in a .ctf and an .ang file.
_CRYSTALS = (
    ("triclinic", "C1", "1", "1"),
    ("monoclinic", "C2", "2", "2"),
    ("orthorhombic", "D2", "3", "22"),
    ("C4", "C4", "4", "4"),
    ("tetragonal", "D4", "5", "42"),
    ("C3", "C3", "6", "3"),
    ("trigonal", "D3", "7", "32"),
    ("C6", "C6", "8", "6"),
    ("hexagonal", "D6", "9", "62"),
    ("T", "T", "10", "23"),
    ("cubic", "O", "11", "43"),
)
_SYSTEMS = {name: group for name, group, *_ in _CRYSTALS if name != group}
# The lines that name a crystal, each with the symmetries by what it captures.
_MENTIONS = {
    r"^[\d.,;]+\t[\d.,;]+\t[^\t]*[^\W\d][^\t]*\t(\d+)": {c[2]: c[0] for c in _CRYSTALS},
    r"^#\s*symmetry\s+(\d+)": {c[3]: c[0] for c in _CRYSTALS},
    rf"\b({'|'.join(_SYSTEMS)})\b": {name: name for name in _SYSTEMS},
}
_PHASES = ("phase", "phaseid", "phaseindex", "phasename", "mineral")
_NO_PHASE = frozenset({"-1", "notindexed", "not indexed", "unindexed", "zero solutions"})
# An .ang file writes 4π to five decimals for each angle of a point that was not indexed.
_IDENTITY = 1e-4
# The mean is sought from so many rows in turn, among so many, in at most so many steps.
_STARTS, _PILOT_ROWS, _STEPS = 12, 2000, 50


def symmetry_group(name: object) -> Array:
    """The rotations (g, 3, 3) of a crystal system, or of a group as SciPy names it."""
    from scipy.spatial.transform import Rotation

    system = str(name).casefold()
    group = _SYSTEMS.get(system, system.upper())
    if not re.fullmatch(r"[IOT]|[CD][1-9]\d?", group):
        raise InputError(
            f"Unknown symmetry {name!r}; choose {', '.join(_SYSTEMS)}, or one of SciPy's groups: "
            "I, O, T, and Cn or Dn with a number for n."
        )
    axis = "Y" if system == "monoclinic" else "Z"  # its unique axis is b
    return np.asarray(Rotation.create_group(group, axis).as_matrix()).reshape(-1, 3, 3)


def warn_of_crystal(table: FileTable) -> None:
    """Ask for the symmetry, if the top of the file names one."""
    found = dict.fromkeys(
        names.get(match[1])
        for line in table.first_lines()
        for form, names in _MENTIONS.items()
        if (match := re.search(form, line[:200].casefold()))
    )
    options = [f"symmetry={name!r}" for name in found if name not in (None, "triclinic")]
    if options:
        warn(
            "The file names a crystal, whose equivalent orientations were read as different "
            f"rotations. To merge them, pass {' or '.join(options)}."
        )


class Symmetry:
    """Replaces each rotation R by the equivalent RS that is nearest their mean.

    With `on_left` the equivalents are SR. Later calls choose the mean that is nearest the first.
    """

    def __init__(self, group: Array, on_left: bool) -> None:
        self._group, self._on_left = group, on_left
        self._first_mean: Array | None = None

    def reduce(self, points: Cells, weights: Cells | None, out: Cells) -> Cells:
        """Write the equivalents of flattened rotations (n, 9) to `out`, and return it."""
        matrices, result = points.reshape(-1, 3, 3), out.reshape(-1, 3, 3)
        if self._on_left:  # the transpose of SR is RᵀSᵀ
            matrices, result = matrices.mT, result.mT
        mean = self._mean(matrices, np.ones(len(points)) if weights is None else weights)
        if self._first_mean is None:
            self._first_mean = mean
        mean = self._nearest(mean[None], self._first_mean)[0]
        step = rows_per_block(len(self._group) + 9)
        for start in range(0, len(points), step):
            result[start : start + step] = self._nearest(matrices[start : start + step], mean)
        return out

    def _nearest(self, matrices: Array, mean: Array) -> Array:
        traces = (matrices.mT @ mean).reshape(-1, 9) @ self._group.reshape(-1, 9).T
        return np.asarray(matrices @ self._group[traces.argmax(axis=1)])

    def _mean(self, matrices: Array, weights: Array) -> Array:
        """The chordal mean of the equivalents that are nearest to it, by alternating the two."""
        from scipy.spatial.transform import Rotation

        rows = np.random.default_rng(0).permutation(np.flatnonzero(weights))[:_PILOT_ROWS]
        if not len(rows):
            return np.eye(3)
        pilot, shares = np.array(matrices[rows]), weights[rows] / weights[rows].sum()

        def climb(mean: Array) -> tuple[float, Array]:
            for _ in range(_STEPS):
                total = np.tensordot(shares, self._nearest(pilot, mean), 1)
                left, _, right = np.linalg.svd(total)
                left[:, -1] *= np.sign(np.linalg.det(left @ right))
                mean, before = left @ right, mean
                if np.allclose(mean, before):
                    break
            return round(float((total * mean).sum()), 9), mean

        _, mean = max(map(climb, pilot[:_STARTS]), key=lambda found: found[0])
        turns = Rotation.from_matrix(self._group).magnitude()
        angles = Rotation.from_matrix(mean.T @ self._nearest(pilot, mean)).magnitude()
        if shares @ (angles > turns[turns > _IDENTITY].min(initial=np.inf) / 3) > 0.5:
            warn(
                "Even with their symmetry the rotations form no one cluster, so a fit will show "
                "more concentration than they have; select one grain with where=."
            )
        return mean


class IndexingRules:
    """Finds the points of a map of Bunge's angles at which no phase was recognised."""

    def __init__(self, table: FileTable, chosen: Collection[int]) -> None:
        self._table, phase = table, table.keyed(_PHASES)
        self.columns = [] if phase is None else [phase]
        self._is_chosen, self._is_ctf = phase in chosen, table.keyed(("bands",)) is not None
        self._phases: dict[str, None] = {}
        self._blank_rows = 0

    def unwanted(
        self, labels: Mapping[int, Cells], points: Array, groups: Any
    ) -> Iterator[tuple[str, Cells, str]]:
        """The reason, the rows that it leaves out, and no advice."""
        is_blank = np.abs(points - np.eye(3).ravel()).max(axis=1) < _IDENTITY
        if not self.columns:
            self._blank_rows += int(is_blank.sum())
            return
        phases = labels[self.columns[0]]
        # Outside .ctf files, 0 may also be the first phase.
        failed = (is_blank | self._is_ctf) & cells.mask(phases, lambda text: cells.key(text) == 0)
        failed |= cells.mask(phases, lambda text: text.casefold() in _NO_PHASE)
        if len(self._phases) < 2:
            self._phases |= dict.fromkeys(cells.labels(phases[~failed])[0])
        yield f"not indexed, by column {self._table.labels(self.columns)}", failed, ""

    def warn_of_conflicts(self) -> None:
        if self._blank_rows > 1:
            warn(
                f"Kept {self._blank_rows} rows with no rotation at all; if they are points that "
                "were not indexed, leave them out with where=."
            )
        if len(self._phases) > 1 and not self._is_chosen:
            option = f"{self._table.name(self.columns[0])}={next(iter(self._phases))}"
            warn(
                f"The rows mix phases ({listed(list(map(quoted, self._phases)))}); keep one, as "
                f"with where={option!r}."
            )

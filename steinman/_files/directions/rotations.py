"""Finding the columns of rotations, and asking where their convention is in doubt."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from steinman._base.errors import InputError, counted, warn
from steinman._base.rotations import EULER, MATRICES, QUATERNIONS
from steinman._files.directions.recognition import (
    Choice,
    first_numbers,
    numeric_columns,
    recognised,
)
from steinman._files.tables.table import FileTable

_ENTRY = re.compile(r"(\D*)(\d)(\d)|(.*)([xyz])([xyz])")
_EULER_NAME = re.compile(r"(?i:euler)[\W_]?([xyz]{3}|[XYZ]{3})[\W_]?\d")
_ANGLE_NAME = re.compile(r"(euler|eul|angle|phi|φ|theta|θ|psi|ψ|alpha|beta|gamma|α|β|γ|r[xyz])\d?")
_ABOUT = {"roll": "x", "pitch": "y", "yaw": "z", "heading": "z"}
_BUNGE = (["phi1", "phi", "phi2"], ["euler1", "euler2", "euler3"])
RELION = ["rlnanglerot", "rlnangletilt", "rlnanglepsi"]
"""The names of the angles in a STAR file, which are "euler-ZYZ" in this order."""
# Entries of RᵀR − I are smaller than this in a rotation matrix that was rounded.
_ROUNDED = 0.02
_SIZES = {3: "Euler angles", 4: "a quaternion", 9: "a matrix"}


def choose_rotations(
    table: FileTable, columns: list[int], coords: str | None, listed: bool
) -> Choice:
    """The convention of some `columns`, which are all of them if the user `listed` them."""
    size = None if coords is None else 3 if coords in EULER else 9 if coords in MATRICES else 4
    if not listed:
        columns = _find(table, numeric_columns(table, columns), size)
    if len(columns) not in ((size,) if size else _SIZES):
        wanted = f"coords={coords!r} takes {size} columns" if size else ""
        usual = "A rotation is 3 Euler angles, the 4 parts of a quaternion or a 3 × 3 matrix"
        raise InputError(
            f"{wanted or usual}, not the {counted(len(columns), 'column')} "
            f"{table.labels(columns)}; choose with columns=."
        )
    if len(columns) == 9:
        return _matrix(table, columns, coords)
    return (
        _quaternion(table, columns, coords) if len(columns) == 4 else _euler(table, columns, coords)
    )


def look_like_matrices(table: FileTable, columns: Sequence[int]) -> bool:
    if len(columns) != 9:
        return False
    matrices = first_numbers(table, columns).reshape(-1, 3, 3)
    with np.errstate(all="ignore"):
        errors = np.abs(matrices.mT @ matrices - np.eye(3)).max(axis=(1, 2))
    return bool(len(errors) and np.median(errors) < _ROUNDED)


def _find(table: FileTable, numeric: list[int], size: int | None) -> list[int]:
    """Among other columns of numbers, those whose names go together."""
    if table.names is None or len(numeric) == size:
        return numeric
    keys = {i: table.header(i).key for i in numeric}
    parts: dict[str, list[int]] = defaultdict(list)
    for i, key in keys.items():  # qw, qx, qy, qz, beside a position x, y, z
        if key[-1:] in "wxyz":
            parts[key[:-1]].append(i)
    named = []
    with suppress(InputError):  # a position beside a quaternion is no ambiguity here
        named = [list(c.columns) for c in recognised(table, numeric, "cartesian")]
    groups = [
        *parts.values(),
        *(group for group in named if len(group) > 3),
        list(_entries(table, numeric) or ()),
    ]
    groups = [sorted(group) for group in groups if len(group) in (4, 9)]
    groups += [[i for i in numeric if keys[i] in names] for names in (_ABOUT, RELION)]
    groups.append(
        [i for i in numeric if _ANGLE_NAME.fullmatch(keys[i]) or _EULER_NAME.match(table.name(i))]
    )
    found = {tuple(g) for g in groups if len(g) in ((size,) if size else _SIZES)}
    exact = {g for g in found if len(g) > 3} or found  # these need no more to be said of them
    if len(exact) > 1:
        options = " or ".join(table.option(g) for g in sorted(exact))
        raise InputError(f"The table holds several rotations; pass {options}.")
    return list(exact.pop()) if exact else numeric


def _entries(table: FileTable, columns: Sequence[int]) -> tuple[int, ...] | None:
    """The columns row by row, where their names give each one's row and column, as r21 does."""
    if not table.names:
        return None
    stems: dict[str, dict[tuple[str, ...], int]] = defaultdict(dict)
    for i in columns:
        text = re.sub(r"[\W_]", "", table.name(i).casefold())
        if match := _ENTRY.fullmatch(text):
            stem, *place = (part for part in match.groups() if part is not None)
            stems[stem][tuple(place)] = i
    whole = [s for s in stems.values() if len(s) == 9 and len({*sum(s, ())}) == 3]
    return tuple(i for _, i in sorted(whole[0].items())) if len(whole) == 1 else None


def _matrix(table: FileTable, columns: list[int], coords: str | None) -> Choice:
    named = _entries(table, columns)
    if coords == "matrix-columns":
        if named and np.reshape(named, (3, 3)).T.ravel().tolist() != columns:
            raise InputError(
                f"The names {table.labels(columns)} do not run column by column; pass "
                "coords='matrix' to follow them."
            )
        return Choice(coords, tuple(columns))
    is_sampled = [table.name(i) for i in columns] == [f"x{i}" for i in range(9)]  # by steinman
    if not (coords or named or is_sampled or table.row_shape == (3, 3)):
        warn(
            "The entries of each matrix were assumed to run row by row; confirm that with "
            "coords='matrix'. If they run column by column, as R and MATLAB write them, the "
            "rotations were inverted: pass coords='matrix-columns'."
        )
    return Choice(coords or "cartesian", named or tuple(columns))


def _quaternion(table: FileTable, columns: list[int], coords: str | None) -> Choice:
    headers = [table.header(i) for i in columns] if table.names else []
    pairs = list(zip(columns, headers, strict=False))
    roles = {
        role: [i for i, h in pairs if h.has_role(role) or h.key[-1:] in ends]
        for role, ends in {"w": ("w", "0"), "x": ("x",), "y": ("y",), "z": ("z",)}.items()
    }
    if len(roles["w"]) == 1:
        (real,) = roles["w"]
        rest = [roles[role][0] for role in "xyz" if len(roles[role]) == 1]
        rest = rest if len({*rest} - {real}) == 3 else [i for i in columns if i != real]
        is_last = real == columns[-1]
        shown = "quaternion-xyzw" if is_last else "quaternion-wxyz"
        if coords in QUATERNIONS and coords != shown:
            raise InputError(
                f"Column {table.label(real)} is named as the real part, which coords={coords!r} "
                "contradicts; pass coords='quaternion' to follow the names."
            )
        return Choice(shown, (*rest, real) if is_last else (real, *rest))
    if coords in QUATERNIONS:
        return Choice(coords, tuple(columns))
    sizes = np.abs(first_numbers(table, columns)).sum(axis=0)
    hint = ""
    if sizes.any() and sizes.argmax() in (0, 3):
        hint = f" If the turns are small, it is {table.label(columns[int(sizes.argmax())])}."
    raise InputError(
        f"Which of {table.labels(columns)} is the real part of the quaternion? Pass "
        "coords='quaternion-wxyz' if it is the first, or coords='quaternion-xyzw' if it is the "
        f"last.{hint}"
    )


def _euler(table: FileTable, columns: list[int], coords: str | None) -> Choice:
    keys = [table.header(i).key for i in columns]
    if sorted(keys) == sorted(RELION) and coords in (None, "euler-ZYZ"):
        return Choice("euler-ZYZ", tuple(columns[keys.index(key)] for key in RELION))
    matches = (_EULER_NAME.match(table.name(i)) for i in columns)
    stated = {match[1] if match else "" for match in matches}
    if coords is None and len(stated) == 1 and f"euler-{min(stated)}" in EULER:
        coords = f"euler-{stated.pop()}"
    about = [_ABOUT.get(key, key[1:] if key in ("rx", "ry", "rz") else "") for key in keys]
    is_nautical = sorted(about) == list("xyz")
    if coords is None:
        usual = ""
        if is_nautical:
            usual = " Yaw, pitch and roll are usually coords='euler-ZYX'."
        elif keys in _BUNGE:
            usual = " Bunge's angles are coords='euler-ZXZ', or coords='bunge'."
        raise InputError(
            f"If {table.labels(columns)} are Euler angles, name their axes in order: "
            "coords='euler-zxz' and the like for fixed axes, or with capitals, as in "
            f"coords='euler-ZXZ', for axes that turn with the body.{usual}"
        )
    axes = EULER[coords].lower()
    if is_nautical and sorted(axes) == list("xyz"):
        columns = [columns[about.index(axis)] for axis in axes]
    is_named = (keys, coords) in ((_BUNGE[0], "euler-zxz"), (RELION, "euler-zyz"))
    if is_named or (is_nautical and coords == "euler-zyx"):
        warn(
            f"Read {table.labels(columns)} as turns about fixed axes, as asked. By their names, "
            f"the axes turn with the body, which is coords='euler-{axes.upper()}'."
        )
    return Choice(coords, tuple(columns))

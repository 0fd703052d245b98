"""Points that were read from a file, with the convention that they were written in."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from steinman._base.types import Array
from steinman._base.units import DEGREES, RADIANS, as_unit


@dataclass(frozen=True, eq=False)
class Observations:
    """What `steinman.read` returns. `steinman.fit` takes it in place of an array.

    Attributes
    ----------
    points : ndarray (n, d), or (n, 3, 3) for rotations
        Cartesian coordinates, or angles in radians where `coords` is "torus". Those of a large
        file are memory-mapped.
    weights : ndarray (n,) or None
        Frequency weights.
    coords : str
        The coordinate system of the file, such as "lat-lon".
    radians : bool
        Whether its angles were in radians.
    columns : tuple of str
        The columns that the points came from: their names, or their numbers from 1.
    description : str
        What was read, and by which convention.
    unit : str or float
        The unit of its angles, as `steinman.read` takes it. A fit reports in this unit.
    rows : sequence of int (n,), or None
        The place of each point among the table's rows of data, from 0.
    total_rows : int or None
        The number of rows of data in the table, with those that were left out.
    left_out : dict
        How many rows of the table were left out, by reason.
    axial : bool
        Whether the rows are axes. The points of a lone angle are then at twice that angle, and a
        fit reports from 0° to 180°.
    rounded : float or None
        The width of the sector that each angle stands for, in radians of the angle as fitted.
    symmetry : str or None
        The symmetry by which rotations were replaced with their equivalents nearest the mean.
    clusters : ndarray (n,) or None
        A label for each point; those with one label depend on each other.
    """

    points: Array
    weights: Array | None = None
    coords: str = "cartesian"
    radians: bool = False
    columns: tuple[str, ...] = ()
    description: str = ""
    unit: str | float = DEGREES.spec
    rows: range | np.ndarray[Any, Any] | None = None
    total_rows: int | None = None
    left_out: dict[str, int] = field(default_factory=dict)
    axial: bool = False
    rounded: float | None = None
    symmetry: str | None = None
    clusters: np.ndarray[Any, Any] | None = None

    def __post_init__(self) -> None:
        unit = RADIANS if self.radians else as_unit(self.unit)
        object.__setattr__(self, "unit", unit.spec)
        object.__setattr__(self, "radians", unit == RADIANS)

    def __len__(self) -> int:
        return len(self.points)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.points, dtype=dtype, copy=copy)

"""Points that were read from a file, with the convention that they were written in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.types import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """What `steinman.read` returns. `steinman.fit` takes it in place of an array.

    Attributes
    ----------
    points : ndarray (n, d)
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
    """

    points: Array
    weights: Array | None = None
    coords: str = "cartesian"
    radians: bool = False
    columns: tuple[str, ...] = ()
    description: str = ""

    def __len__(self) -> int:
        return len(self.points)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.points, dtype=dtype, copy=copy)

"""Points that were read from a file, with the convention that they were written in."""

from __future__ import annotations

from dataclasses import dataclass

from steinman._types import Array


@dataclass(frozen=True, eq=False)
class Observations:
    """What `steinman.read` returns. `steinman.fit` takes it in place of an array.

    Attributes
    ----------
    points : ndarray (n, d)
        Cartesian coordinates.
    weights : ndarray (n,) or None
        Frequency weights.
    coords : str
        The coordinate system of the file, such as "lat-lon".
    radians : bool
        Whether its angles were in radians.
    """

    points: Array
    weights: Array | None = None
    coords: str = "cartesian"
    radians: bool = False

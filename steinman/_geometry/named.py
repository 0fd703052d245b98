"""The manifolds that `steinman.manifold` knows by name. Each loads sympy only when it is made."""

from __future__ import annotations

import numbers
from collections.abc import Callable

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._geometry.manifold import Manifold


def rotations(n: int = 3) -> Manifold:
    """SO(n), in which a turn by the angle t has length t."""
    from steinman._geometry.stiefel import SpecialOrthogonal

    return SpecialOrthogonal(_rows(n, 2))


def positive_definite(n: int) -> Manifold:
    """The symmetric positive definite n×n matrices, with the affine-invariant metric.

    As the domain of a parameter, n may be the symbol for a sphere's dimension.
    """
    from steinman._geometry.positive_definite import SPDMatrices

    return SPDMatrices(n if getattr(n, "is_Symbol", False) else _rows(n, 1))


def simplex(dim: int) -> Manifold:
    """The compositions of `dim` + 1 parts."""
    from steinman._geometry.simplex import Simplex

    return Simplex(dim)


def _rows(n: int, least: int) -> int:
    if isinstance(n, bool) or not isinstance(n, numbers.Integral) or n < least:
        raise InputError(
            f"The size of these matrices is a whole number from {least} up, not {n!r}."
        )
    limits.COORDINATES.check(int(n) ** 2, "A matrix of this size has")
    return int(n)


NAMED: dict[str, Callable[..., Manifold]] = {
    "positive-definite": positive_definite,
    "rotations": rotations,
    "simplex": simplex,
}

"""Checks on the values of tensors, such as whether points lie on a manifold."""

from __future__ import annotations

import functools
import math
from typing import Any

import sympy as sp
import torch
from torch import Tensor

from steinman._base.errors import InputError
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere
from steinman.torch._autograd import GraphFunction
from steinman.torch._graphs import function_of_point

# A constraint may be missed by this much, or by so many roundings in a type with few digits.
_TOLERANCE, _ROUNDINGS = 1e-4, 4


def tolerance(dtype: torch.dtype) -> float:
    rounding = torch.finfo(dtype).eps if dtype.is_floating_point else 0.0
    return max(_TOLERANCE, _ROUNDINGS * rounding)


def require(is_right: Tensor, message: str) -> None:
    """Raise unless it holds throughout a batch. Tensors on the device "meta" have no values."""
    if not is_right.is_meta and not is_right.all():
        where = f", at the index {(~is_right).nonzero()[0].tolist()}" if is_right.ndim else ""
        raise InputError(f"{message}{where}.")


def has_unit_length(vectors: Tensor, tolerance: float) -> Tensor:
    lengths: Tensor = torch.linalg.vector_norm(vectors, dim=-1)
    return (lengths - 1).abs() <= tolerance


def is_finite(entries: Tensor) -> Tensor:
    """Along the last axis. A sum is far quicker than a test of each entry."""
    return entries.sum(-1).isfinite()


class Membership:
    """Tests whether flattened points (..., D) lie on a manifold."""

    def __init__(self, manifold: Manifold) -> None:
        self._manifold = manifold
        slacks = [*manifold._inequalities(), *manifold._faces()]
        self._slacks = function_of_point(manifold, slacks) if slacks else None

    def contains(self, points: Tensor, tolerance: float) -> Tensor:
        is_on = is_finite(self.cut(points, points))
        for part, first in self._manifold._simple_factors():
            is_on = is_on & _is_on_factor(part, points[..., first : first + part._size], tolerance)
        return is_on

    def cut(self, points: Tensor, values: Tensor) -> Tensor:
        """The values (..., k), with −∞ where an inequality is missed by more than rounding."""
        if self._slacks is None:
            return values
        (slacks,) = self._slacks(points.detach()[..., None])
        return torch.where((slacks >= -torch.finfo(torch.float32).eps).all(-2), values, -math.inf)


@functools.lru_cache(maxsize=64)
def membership(manifold: Manifold) -> Membership:
    return Membership(manifold)


def _is_on_factor(part: Manifold, points: Tensor, tolerance: float) -> Tensor:
    if type(part) is Sphere:
        return has_unit_length(points, tolerance)
    (gaps,) = _gaps(part)(points[..., None])
    is_on = (gaps[..., 0] <= 2 * tolerance).all(-1)
    matrices = points.reshape(*points.shape[:-1], *part.shape)
    if part._is_positive_definite:
        is_on = is_on & (torch.linalg.cholesky_ex(matrices).info == 0)
    if part._kind == "rotations":
        is_on = is_on & (torch.linalg.det(matrices) > 0)
    return is_on


@functools.lru_cache(maxsize=64)
def _gaps(part: Manifold) -> GraphFunction:
    """How far each constraint is from being met, against the size of its terms."""

    def size(value: Any) -> Any:
        return sp.Abs(value, evaluate=False)

    gaps = [size(c) / (1 + sp.Add(*map(size, sp.Add.make_args(c)))) for c in part.constraints()]
    if not part._is_positive_definite:  # its minors grow too fast
        gaps += [-h for h in part._implicit_inequalities(part.coords)]
    return function_of_point(part, gaps or [0])

"""What the engine needs to know about a manifold, and the regions that `restrict` cuts from it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Mask, Matrix, Symbol
from steinman._geometry.points import ROUNDING_TOLERANCE, finite_rows, refuse_rows

if TYPE_CHECKING:
    from steinman._geometry.zero_set import ZeroSet
    from steinman._symbolic.compile import Compiled

# Logarithms of the volume element that agree this well differ by rounding error alone.
_SAME_VOLUME = 1e-12


class Manifold(ABC):
    """A Riemannian manifold whose points are arrays of coordinates.

    The Laplace-Beltrami operator of every manifold has the form

        Δf = tr(P ∇²f) + Hᵀ∇f,

    with ∇ the ordinary derivative in the D flattened coordinates. For a submanifold of Euclidean
    space, P is the tangent projector and H the mean curvature vector. Under any other metric, P is
    the inverse metric, which turns ∇f into the Riemannian gradient, and H is still Δx.

    A subclass sets `dim` and `shape`, and defines `projector`, `mean_curvature` and, unless the
    coordinates are free, `constraints`.

    Attributes
    ----------
    dim : int
        The intrinsic dimension.
    shape : tuple of int
        The shape of one point.
    """

    dim: int
    shape: tuple[int, ...]
    _dimension: Symbol = None  # what stands for the dimension, where that is left open
    _kind: str | None = None  # what its points are, if files and plots have conventions for them

    @cached_property
    def coords(self) -> Matrix:
        """The coordinates: a sympy Matrix of real symbols in the shape of a point."""
        import sympy as sp

        if len(self.shape) == 2:
            return sp.ImmutableMatrix(*self.shape, lambda i, j: sp.Symbol(f"x{i}_{j}", real=True))
        return sp.ImmutableMatrix([sp.Symbol(f"x{i}", real=True) for i in range(self._size)])

    @abstractmethod
    def projector(self) -> Matrix:
        """P, as a sympy Matrix (D, D)."""

    @abstractmethod
    def mean_curvature(self) -> Matrix:
        """H, as a sympy Matrix (D, 1)."""

    def constraints(self) -> list[Expr]:
        """The expressions that are zero on the manifold."""
        return []

    def projector_at(self, points: Array) -> Array:
        """P at flattened points (n, D), as an array (n, D, D)."""
        return self._compiled_projector(points).T.reshape(len(points), self._size, self._size)

    def mean_curvature_at(self, points: Array) -> Array:
        """H at flattened points (n, D), as an array (n, D)."""
        return self._compiled_curvature(points).T

    def restrict(self, *inequalities: Expr) -> Manifold:
        """The part of the manifold where every one of the expressions is positive.

        Parameters
        ----------
        *inequalities : sympy expressions or inequalities
            Smooth expressions in `coords`. ``x[2] > c`` means the same as ``x[2] - c``.

        Returns
        -------
        Manifold
            The region, with the same coordinates and metric. It includes its boundary.
        """
        self._require_dimension()
        return Region(self, inequalities)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim}, shape={self.shape})"

    def __getstate__(self) -> dict[str, Any]:
        # What was compiled is cheaper to rebuild on demand than on loading.
        return {k: v for k, v in vars(self).items() if not k.startswith(("_compiled", "_cache"))}

    def _require_dimension(self) -> None:
        if self._dimension is not None:
            raise InputError(
                f"{self!r} has a symbolic dimension, which only a Model and its domains take. "
                "Give it a number here."
            )

    @property
    def _size(self) -> int:
        """D, the number of coordinates."""
        return math.prod(self.shape)

    @cached_property
    def _symbols(self) -> tuple[Symbol, ...]:
        """The coordinates, flattened row by row."""
        return tuple(self.coords)

    @property
    def _periods(self) -> tuple[float | None, ...]:
        """The period of each coordinate that is an angle, and None for the others."""
        return (None,) * self._size

    def _boundary_weight(self) -> Expr:
        """w: positive inside, zero on the boundary, and the constant 1 where there is none."""
        import sympy as sp

        return sp.S.One

    def _on_unweighted_boundary(self, points: Array) -> Mask:
        """Which points (n, D) lie on a boundary at which P itself stands in for the weight."""
        return np.zeros(len(points), dtype=bool)

    @property
    def _as_factor(self) -> Manifold:
        """The form in which it enters a product."""
        return self

    def _project(self, points: Array, vectors: Array) -> Array:
        """P v for k vectors at each of n points. The vectors and the result are (k, D, n)."""
        result: Array = np.einsum("nab,kbn->kan", self.projector_at(points), vectors)
        return result

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        """Check flattened points (n, D), and move those that rounding displaced onto the manifold.

        A point that is not finite, is off the manifold or outside the region, or is singular raises
        an `InputError` that names its row, counted from `first_row`. With `normalize`, points at
        any distance are projected. The input is never modified, and is itself returned when it
        needs no change.
        """
        refuse_rows(~finite_rows(points), first_row, "holds NaN or infinity")
        nearest = self._nearest(points)
        if nearest is not points:
            distance = np.linalg.norm(nearest - points, axis=1)
            limit = np.inf if normalize else ROUNDING_TOLERANCE * self._length_scale(nearest)
            far = ~(distance <= limit)
            if far.any():
                row = int(far.argmax())
                detail = (
                    f"it lies {distance[row]:.3g} away. Pass normalize=True to project it"
                    if np.isfinite(distance[row])
                    else "it is too far away to project, or the constraints are singular there"
                )
                raise InputError(f"Row {first_row + row} is not on {self!r}: {detail}.")
        self._refuse_unusable(nearest, first_row)
        return nearest

    def _nearest(self, points: Array) -> Array:
        """Points that satisfy the constraints, near the given ones (n, D); NaN where none is found.

        The input itself is returned if it satisfies them already.
        """
        return points if self.dim == self._size else self._zero_set.project(points)

    def _length_scale(self, points: Array) -> Array | float:
        """The length that a rounding error at each of the points is small against."""
        return self._zero_set.length_scale(points)

    def _refuse_unusable(self, points: Array, first_row: int) -> None:
        """Raise for a point that satisfies the constraints and still cannot be used."""
        if self.dim < self._size:
            refuse_rows(
                self._zero_set.singular(points),
                first_row,
                f"is at a point where the constraints of {self!r} are singular",
            )

    def _contains(self, points: Array) -> Mask:
        """Which of the flattened points (n, D) satisfy the inequalities of a region."""
        return np.ones(len(points), dtype=bool)

    def _inequalities(self) -> list[Expr]:
        """The expressions that were given to `restrict`."""
        return []

    def _margins(self, points: Array) -> Array:
        """The values (k, n) of the inequalities at flattened points (n, D)."""
        return self._compiled_inequalities(points)

    def _log_volume(self, points: Array) -> Array:
        """log pdet(P)^(-1/2): the Riemannian volume against that of the coordinates, (n,)."""
        if self._constant_log_volume is None:
            return self._measure_log_volume(points)
        return np.full(len(points), self._constant_log_volume)

    @cached_property
    def _constant_log_volume(self) -> float | None:
        values = self._measure_log_volume(self._random_points(8, np.random.default_rng(0)))
        return float(values.mean()) if np.ptp(values) < _SAME_VOLUME else None

    def _measure_log_volume(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            projector = self.projector_at(points)
            finite = finite_rows(projector)
            spectrum = np.linalg.eigvalsh(np.where(finite[:, None, None], projector, 0.0))
            return np.where(finite, -0.5 * np.log(spectrum[:, -self.dim :]).sum(axis=1), np.nan)

    @property
    def _unrestricted(self) -> Manifold:
        """The manifold that a region was cut from; any other manifold is its own."""
        return self

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Flattened points (count, D) spread over the manifold, inside any boundary."""
        if self.dim == self._size:
            return rng.standard_normal((count, self._size))
        return self._zero_set.random_points(count, rng)

    @cached_property
    def _zero_set(self) -> ZeroSet:
        from steinman._geometry.zero_set import ZeroSet

        if not self.constraints():
            raise InputError(
                f"{self!r} has dimension {self.dim} in {self._size} coordinates, so it must define "
                "constraints()."
            )
        return ZeroSet(self.constraints(), self._symbols, self._size - self.dim)

    @cached_property
    def _cache(self) -> dict[str, Any]:
        """Room for what other modules work out about this manifold. It is not pickled."""
        return {}

    @cached_property
    def _compiled_inequalities(self) -> Compiled:
        from steinman._symbolic.compile import Compiled

        return Compiled(self._inequalities(), self._symbols)

    @cached_property
    def _compiled_projector(self) -> Compiled:
        from steinman._symbolic.compile import Compiled

        return Compiled(list(self.projector()), self._symbols)

    @cached_property
    def _compiled_curvature(self) -> Compiled:
        from steinman._symbolic.compile import Compiled

        return Compiled(list(self.mean_curvature()), self._symbols)


class Variant(Manifold):
    """A manifold that answers as its parent does, until a subclass says otherwise."""

    def __init__(self, parent: Manifold) -> None:
        self._parent = parent
        self.dim, self.shape = parent.dim, parent.shape

    @cached_property
    def coords(self) -> Matrix:
        return self._parent.coords

    def constraints(self) -> list[Expr]:
        return self._parent.constraints()

    def projector(self) -> Matrix:
        return self._parent.projector()

    def mean_curvature(self) -> Matrix:
        return self._parent.mean_curvature()

    def projector_at(self, points: Array) -> Array:
        return self._parent.projector_at(points)

    def mean_curvature_at(self, points: Array) -> Array:
        return self._parent.mean_curvature_at(points)

    @property
    def _periods(self) -> tuple[float | None, ...]:
        return self._parent._periods

    @cached_property
    def _zero_set(self) -> ZeroSet:
        return self._parent._zero_set

    def _boundary_weight(self) -> Expr:
        return self._parent._boundary_weight()

    def _project(self, points: Array, vectors: Array) -> Array:
        return self._parent._project(points, vectors)

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        return self._parent._conform(points, first_row, normalize)

    def _nearest(self, points: Array) -> Array:
        return self._parent._nearest(points)

    def _contains(self, points: Array) -> Mask:
        return self._parent._contains(points)

    def _inequalities(self) -> list[Expr]:
        return self._parent._inequalities()

    def _log_volume(self, points: Array) -> Array:
        return self._parent._log_volume(points)

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        return self._parent._random_points(count, rng)


class Region(Variant):
    """What `Manifold.restrict` returns. The product of the inequalities is the boundary weight."""

    def __init__(self, parent: Manifold, inequalities: Sequence[Any]) -> None:
        from steinman._geometry.inequalities import Inequalities, positive_expressions

        given = positive_expressions(inequalities, parent)
        if isinstance(parent, Region):
            given, parent = [*parent._own, *given], parent._parent
        super().__init__(parent)
        self._own: list[Expr] = list(dict.fromkeys(given))
        self._bounds = Inequalities(parent, self._own)

    def __repr__(self) -> str:
        return f"{self._parent!r}.restrict({self._bounds})"

    @property
    def _unrestricted(self) -> Manifold:
        return self._parent._unrestricted

    def _inequalities(self) -> list[Expr]:
        return [*self._own, *self._parent._inequalities()]

    def _boundary_weight(self) -> Expr:
        return math.prod(self._own, start=self._parent._boundary_weight())

    def _contains(self, points: Array) -> Mask:
        result: Mask = self._parent._contains(points) & self._bounds.satisfied(points).all(axis=0)
        return result

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        result = self._parent._conform(points, first_row, normalize)
        if result is not points:
            self._bounds.keep_on_boundary(points, result)
        self._bounds.require(result, first_row)
        return result

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        return self._bounds.random_points(count, rng)


KINDS = ("sphere", "torus", "rotations", "simplex")


def kind_of(manifold: Manifold) -> str | None:
    """One of `KINDS`, for such a manifold or a region of one, however it was written."""
    whole = manifold._unrestricted
    if whole._kind == "sphere":
        return "sphere"
    if all(whole._periods):
        return "torus"
    if getattr(whole, "_total", None) == 1 and set(whole._symbols) <= {*manifold._inequalities()}:
        return "simplex"
    while isinstance(whole, Variant):  # with a scaled metric
        whole = whole._parent
    return "rotations" if whole._kind == "rotations" and whole.shape == (3, 3) else None

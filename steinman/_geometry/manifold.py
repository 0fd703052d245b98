"""What the engine needs to know about a manifold, and the regions that `restrict` cuts from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steinman._base.types import Array, Expr, Mask, Matrix, Symbol
from steinman._geometry.points import PointSet, finite_rows

if TYPE_CHECKING:
    from steinman._geometry.parametrisation import Parametrisation
    from steinman._geometry.tails import PathFinder, Paths
    from steinman._geometry.zero_set import ZeroSet
    from steinman._symbolic.compile import Compiled

# Logarithms of the volume element that agree this well differ by rounding error alone.
_SAME_VOLUME = 1e-12
# The key of that component of a gradient whose square is subtracted from those of the others.
# It is the only kind of key that is negative.
RADIAL = -1


class Factor(NamedTuple):
    """A factor of a manifold, and the first of the columns that hold its coordinates."""

    manifold: Manifold
    first: int

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.manifold._size)


class Manifold(PointSet, ABC):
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

    _kind: str | None = None  # what its points are, if files and plots have conventions for them
    _has_unweighted_boundary = False  # whether P vanishes across a boundary, in place of a weight
    _has_explicit_metric = False  # whether the user wrote the metric, so that it may have poles

    @abstractmethod
    def projector(self) -> Matrix:
        """P, which is the tangent projector or the inverse metric.

        Returns
        -------
        sympy Matrix (D, D)
            P in terms of `coords`.
        """

    @abstractmethod
    def mean_curvature(self) -> Matrix:
        """H = Δx, which for a submanifold of Euclidean space is the mean curvature vector.

        Returns
        -------
        sympy Matrix (D, 1)
            H in terms of `coords`.
        """

    def projector_at(self, points: Array) -> Array:
        """Evaluate `projector`. A subclass may override this with faster code.

        Parameters
        ----------
        points : ndarray (n, D)
            Flattened points of the manifold.

        Returns
        -------
        ndarray (n, D, D)
            P at each point.
        """
        return self._compiled_projector(points).T.reshape(len(points), self._size, self._size)

    def mean_curvature_at(self, points: Array) -> Array:
        """Evaluate `mean_curvature`. A subclass may override this with faster code.

        Parameters
        ----------
        points : ndarray (n, D)
            Flattened points of the manifold.

        Returns
        -------
        ndarray (n, D)
            H at each point.
        """
        return self._compiled_curvature(points).T

    def restrict(self, *inequalities: Expr) -> Manifold:
        """The part of the manifold where every one of the expressions is positive.

        Parameters
        ----------
        *inequalities : sympy expressions or inequalities
            Smooth expressions in `coords`. `x[2] > c` means the same as `x[2] - c`. One in an angle
            must be periodic: the arc within h of c is `cos(t - c) > cos(h)`.

        Returns
        -------
        Manifold
            The region, with the same coordinates and metric. It includes its boundary.
        """
        self._require_dimension()
        return Region(self, inequalities)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim}, shape={self.shape})"

    # Its parts

    @property
    def _unrestricted(self) -> Manifold:
        """The manifold that a region was cut from; any other manifold is its own."""
        return self

    @property
    def _as_factor(self) -> Manifold:
        """The form in which it enters a product."""
        return self

    def _at_dimension(self, sizes: dict[Symbol, int]) -> Manifold:
        """The same kind of manifold, with a number for its symbolic dimension if it has one."""
        return self

    def _parts(self) -> Iterator[tuple[Manifold, slice]]:
        """The factors of a product, and the columns that hold their coordinates."""
        return iter(())

    def _simple_factors(self, first: int = 0) -> list[Factor]:
        """The manifolds that it is made of by products, regions and scalings of the metric."""
        return [Factor(self, first)]

    def _factor_of(self, k: int, first: int = 0) -> Factor:
        """The smallest factor that holds coordinate k, and has the same P and H there."""
        return Factor(self, first)

    # The operator

    def _project(self, points: Array, vectors: Array) -> Array:
        """P v for k vectors at each of n points. The vectors and the result are (k, D, n)."""
        result: Array = np.einsum("nab,kbn->kan", self.projector_at(points), vectors)
        return result

    def _faces(self) -> list[Expr]:
        """For each face that needs a weight, a function that is zero on it and positive inside."""
        return []

    def _coupled_coordinates(self) -> list[Sequence[int]]:
        """Groups of coordinates that may be weighted apart, since P is zero between them."""
        return [range(self._size)]

    def _geometry_for(self, log_density: Expr) -> Manifold:
        """The same points, with the P and H that the operator of this density should use."""
        return self

    def _orthant_geometry(self, region: Manifold, log_density: Expr) -> Manifold:
        """What `_geometry_for` gives for a region of it in which every coordinate is positive."""
        return region

    def _on_unweighted_boundary(self, points: Array) -> Mask:
        """Which points (n, D) lie on a boundary at which P itself stands in for the weight."""
        return np.zeros(len(points), dtype=bool)

    def _off_unweighted_boundary(self, points: Array, share: float) -> Array:
        """Such points (n, D), moved this share of the way to a point inside."""
        return points

    def _without_poles(self, functions: Iterable[Expr]) -> list[Expr]:
        """Like functions that stay smooth enough at such a boundary to be test functions."""
        return list(functions)

    def _coordinate_derivatives(self, k: int, x: Any) -> tuple[dict[Any, Any], Any] | None:
        """The gradient and the Laplacian of coordinate k, as numbers or formulas in its value x.

        The gradient is given by its components along numbered orthonormal directions, and perhaps
        a `RADIAL` one. None if there is no closed form, so that they must be read from P and H.
        """
        return None

    def _times_root(self, points: Array, vectors: Array) -> Array | None:
        """Lᵀv with P = LLᵀ, for vectors (k, D, n); None if L has no closed form."""
        return None

    @property
    def _has_isolated_antipodes(self) -> bool:
        """Whether the distance acos(μᵀx) bends only at single points, which is harmless."""
        return False

    # Volumes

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

    def _log_total_volume(self) -> float | None:
        """The logarithm of the whole volume; None unless `_random_points` are uniform draws."""
        return None

    def _log_lebesgue_ratio(self) -> Expr:
        """The logarithm of the Riemannian volume against the Lebesgue measure of the coordinates.

        Where linear equations tie the coordinates, as in a symmetric matrix or a composition, the
        Lebesgue measure is that of the first independent ones, as in textbooks. On a curved set it
        is the surface measure in the space of the coordinates.
        """
        import sympy as sp

        from steinman._geometry.symbolic import log_slant

        slant = log_slant(self.constraints(), self._symbols)
        if self._constant_log_volume is not None:
            return sp.Float(self._constant_log_volume) + slant
        # The product of P's eigenvalues that are not zero is a coefficient of its polynomial.
        coefficient = sp.Matrix(self.projector()).charpoly().all_coeffs()[self.dim]
        return slant - sp.log((-1) ** self.dim * coefficient) / 2

    # Integration

    def _parametrisation(self, smooth: bool = False) -> Parametrisation | None:
        """What `_parametrise` gives, cached; None in too many dimensions for quadrature."""
        from steinman._geometry.parametrisation import MAX_DIM, MAX_SMOOTH_DIM

        key = "smooth parametrisation" if smooth else "parametrisation"
        if key not in self._cache:
            is_small = self.dim <= (MAX_SMOOTH_DIM if smooth else MAX_DIM)
            found = self._parametrise(smooth) if is_small else None
            self._cache[key] = found if found and (found.suits_product_rule or not smooth) else None
        result: Parametrisation | None = self._cache[key]
        return result

    def _parametrise(self, smooth: bool) -> Parametrisation | None:
        """A map from boxes that covers the manifold; None if none is known.

        For adaptive cells, it may cover the manifold that this is a region of. A `smooth` one is
        for a single product rule, which cannot stop at a boundary.
        """
        from steinman._geometry.parametrisation import box, torus

        if smooth and all(self._periods):
            return torus([period or 0.0 for period in self._periods]).weighted(self._log_volume)
        if smooth:
            return None if self._inequalities() else self._parametrisation()
        if self.dim == self._size:
            return box(self._ranges).weighted(self._log_volume)
        from steinman._geometry.implicit import parametrise_zero_set

        found = parametrise_zero_set(self.constraints(), self._symbols, self._zero_set)
        return found and found.weighted(self._log_volume)

    def _parametrise_orthant(self) -> Parametrisation | None:
        """A smooth parametrisation of the part where every coordinate is positive, or None."""
        return None

    @cached_property
    def _has_tails(self) -> bool:
        """Whether the mass of a density could run to infinity, or pile up at a boundary."""
        is_compact = all(factor.manifold._is_compact for factor in self._simple_factors())
        return not is_compact or bool(self._inequalities())

    def _tail_paths(self, finder: PathFinder, columns: slice) -> Iterator[Paths]:
        """Paths to infinity in a simple factor that is not compact, and has these columns.

        There need be none in free coordinates, which are followed in all factors together.
        """
        if self.dim < self._size:
            yield from finder.on_zero_set(self._zero_set, columns, self._log_volume)

    def _is_regular(self, points: Array) -> Mask:
        """At which points (n, D) the metric is finite and positive definite, despite rounding."""
        return np.ones(len(points), dtype=bool)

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

    def _faces(self) -> list[Expr]:
        return self._parent._faces()

    def _coupled_coordinates(self) -> list[Sequence[int]]:
        return self._parent._coupled_coordinates()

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

    def _simple_factors(self, first: int = 0) -> list[Factor]:
        return self._parent._simple_factors(first)

    def _log_lebesgue_ratio(self) -> Expr:
        return self._parent._log_lebesgue_ratio()


class Region(Variant):
    """What `Manifold.restrict` returns. Each inequality is a face."""

    def __init__(self, parent: Manifold, inequalities: Sequence[Any]) -> None:
        from steinman._geometry.inequalities import positive_expressions

        given = positive_expressions(inequalities, parent)
        if isinstance(parent, Region):
            given, parent = [*parent._own, *given], parent._parent
        super().__init__(parent)
        self._own: list[Expr] = list(dict.fromkeys(given))

    def __repr__(self) -> str:
        from steinman._geometry.symbolic import abbreviate

        return f"{self._parent!r}.restrict({abbreviate(self._own, 'inequalities')})"

    @property
    def _unrestricted(self) -> Manifold:
        return self._parent._unrestricted

    def _inequalities(self) -> list[Expr]:
        return [*self._own, *self._parent._inequalities()]

    def _faces(self) -> list[Expr]:
        return [*self._own, *self._parent._faces()]

    def _geometry_for(self, log_density: Expr) -> Manifold:
        is_in_orthant = {*self._symbols} <= {*self._own}
        return self._parent._orthant_geometry(self, log_density) if is_in_orthant else self

    def _contains(self, points: Array) -> Mask:
        from steinman._geometry.inequalities import satisfied

        result: Mask = self._parent._contains(points) & satisfied(self, points).all(axis=0)
        return result

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        from steinman._geometry.inequalities import keep_on_boundary, require_inside

        result = self._parent._conform(points, first_row, normalize)
        if result is not points:
            keep_on_boundary(self, points, result)
        require_inside(self, result, first_row)
        return result

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        from steinman._geometry.inequalities import points_inside

        return points_inside(self, self._parent, self._parent._project, count, rng)

    def _factor_of(self, k: int, first: int = 0) -> Factor:
        return self._parent._factor_of(k, first)

    def _parametrise(self, smooth: bool) -> Parametrisation | None:
        if not smooth:
            return self._parent._parametrisation()
        return self._parent._parametrise_orthant() if {*self._own} == {*self._symbols} else None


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

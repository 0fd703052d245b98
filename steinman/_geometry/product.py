"""Products of manifolds, and the conversion of geomstats spaces, which may be products too."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import InputError, RowError
from steinman._base.types import Array, Expr, Mask, Matrix
from steinman._geometry.manifold import Factor, Manifold

if TYPE_CHECKING:
    from steinman._geometry.parametrisation import Parametrisation


class Product(Manifold):
    """The product of manifolds. A point is the factors' flattened points, one after another.

    The factors' symbols are kept if their names all differ. Otherwise the coordinates are named
    x0, x1, … from first to last.

    Parameters
    ----------
    *factors : Manifold or geomstats manifold
        One or more manifolds, in the order of their coordinates.

    Examples
    --------
    >>> import steinman
    >>> steinman.Product(steinman.Sphere(2), steinman.Torus(1)).shape
    (4,)
    """

    def __init__(self, *factors: Any) -> None:
        if not factors:
            raise InputError("A Product needs at least one factor.")
        self._factors = tuple(as_manifold(factor)._as_factor for factor in factors)
        ends = list(itertools.accumulate((f._size for f in self._factors), initial=0))
        self._slices = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.dim = sum(factor.dim for factor in self._factors)
        self.shape = (ends[-1],)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self._factors))})"

    @cached_property
    def coords(self) -> Matrix:
        """The coordinates of all the factors, from first to last, as a sympy Matrix."""
        import sympy as sp

        symbols = [symbol for factor in self._factors for symbol in factor._symbols]
        if len(self.shape) == 1 and len({symbol.name for symbol in symbols}) == len(symbols):
            return sp.ImmutableMatrix(symbols)
        return super().coords

    def constraints(self) -> list[Expr]:
        return [c.xreplace(names) for f, names in self._renamings() for c in f.constraints()]

    def projector(self) -> Matrix:
        import sympy as sp

        return sp.diag(*(f.projector().xreplace(names) for f, names in self._renamings()))

    def mean_curvature(self) -> Matrix:
        import sympy as sp

        parts = [sp.Matrix(f.mean_curvature()).xreplace(names) for f, names in self._renamings()]
        return sp.Matrix.vstack(*parts)

    def projector_at(self, points: Array) -> Array:
        result = np.zeros((len(points), self._size, self._size))
        for factor, part in self._parts():
            result[:, part, part] = factor.projector_at(points[:, part])
        return result

    def mean_curvature_at(self, points: Array) -> Array:
        return np.hstack([f.mean_curvature_at(points[:, part]) for f, part in self._parts()])

    def _parts(self) -> Iterator[tuple[Manifold, slice]]:
        return zip(self._factors, self._slices, strict=True)

    def _simple_factors(self, first: int = 0) -> list[Factor]:
        return [simple for f, p in self._parts() for simple in f._simple_factors(first + p.start)]

    def _factor_of(self, k: int, first: int = 0) -> Factor:
        factor, part = next((f, part) for f, part in self._parts() if k < first + part.stop)
        return factor._factor_of(k, first + part.start)

    def _renamings(self) -> Iterator[tuple[Manifold, dict[Any, Any]]]:
        for factor, part in self._parts():
            yield factor, dict(zip(factor._symbols, self._symbols[part], strict=True))

    @property
    def _periods(self) -> tuple[float | None, ...]:
        return tuple(period for factor in self._factors for period in factor._periods)

    @property
    def _unrestricted(self) -> Manifold:
        if not self._inequalities():
            return self
        return self._with_factors(factor._unrestricted for factor in self._factors)

    def _with_factors(self, factors: Iterable[Manifold]) -> Product:
        """The product of other factors, in the same coordinates."""
        product = Product(*factors)
        product.shape, product.coords = self.shape, self.coords
        return product

    def _inequalities(self) -> list[Expr]:
        return [h.xreplace(names) for f, names in self._renamings() for h in f._inequalities()]

    def _faces(self) -> list[Expr]:
        return [h.xreplace(names) for f, names in self._renamings() for h in f._faces()]

    def _coupled_coordinates(self) -> list[Sequence[int]]:
        groups = [(p.start, group) for f, p in self._parts() for group in f._coupled_coordinates()]
        return [[first + k for k in group] for first, group in groups]

    def _geometry_for(self, log_density: Expr) -> Manifold:
        import sympy as sp

        if not self._inequalities():
            return self
        others, factors = {symbol: sp.Dummy() for symbol in self._symbols}, []
        for factor, names in self._renamings():
            own = others | {new: old for old, new in names.items()}
            factors.append(factor._geometry_for(log_density.xreplace(own)))
        return self if tuple(factors) == self._factors else self._with_factors(factors)

    def _project(self, points: Array, vectors: Array) -> Array:
        parts = [f._project(points[:, part], vectors[:, part]) for f, part in self._parts()]
        return np.concatenate(parts, axis=1)

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        result = points
        for factor, part in self._parts():
            given = points[:, part]
            try:
                moved = factor._conform(given, first_row, normalize)
            except RowError as error:
                where = f"coordinates {part.start} to {part.stop - 1} of {self!r}"
                reason = f"{error.reason}. This concerns {where}"
                raise RowError.at(error.row, reason, error.can_normalize) from None
            if moved is not given:
                result = points.copy() if result is points else result
                result[:, part] = moved
        return result

    def _nearest(self, points: Array) -> Array:
        return np.hstack([f._nearest(points[:, part]) for f, part in self._parts()])

    def _contains(self, points: Array) -> Mask:
        result: Mask = np.all([f._contains(points[:, part]) for f, part in self._parts()], axis=0)
        return result

    def _log_volume(self, points: Array) -> Array:
        result: Array = np.sum([f._log_volume(points[:, p]) for f, p in self._parts()], axis=0)
        return result

    def _log_total_volume(self) -> float | None:
        parts = [factor._log_total_volume() for factor in self._factors]
        return None if None in parts else sum(part or 0.0 for part in parts)

    def _log_lebesgue_ratio(self) -> Expr:
        return sum(f._log_lebesgue_ratio().xreplace(names) for f, names in self._renamings())

    def _parametrise(self, smooth: bool) -> Parametrisation | None:
        from steinman._geometry.parametrisation import product

        parts = [factor._parametrisation(smooth) for factor in self._factors]
        return product([part for part in parts if part]) if all(parts) else None

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        return np.hstack([factor._random_points(count, rng) for factor in self._factors])


def as_manifold(obj: Any) -> Manifold:
    """Return a `Manifold` as it is, and convert a geomstats manifold, with its metric."""
    if isinstance(obj, Manifold):
        obj._require_dimension()
        return obj
    # Whoever made the object has imported geomstats; importing it here would alter the logging.
    lineage = [(cls.__module__, cls.__name__) for cls in type(obj).__mro__]
    if ("geomstats.geometry.manifold", "Manifold") in lineage:
        from steinman._geometry.from_geomstats import from_geomstats

        return from_geomstats(obj, Product)
    if ("geomstats.geometry.complex_manifold", "ComplexManifold") in lineage:
        raise InputError(
            f"The geomstats space {type(obj).__name__} has complex coordinates. Write it in their "
            "real and imaginary parts, as a steinman.LevelSet or a steinman.Chart."
        )
    given = f"the class {obj.__name__} itself" if isinstance(obj, type) else type(obj).__name__
    raise InputError(
        f"Expected a manifold, such as steinman.Sphere(2) or a geomstats space, not {given}."
    )

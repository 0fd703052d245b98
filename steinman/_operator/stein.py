"""The Laplace-Beltrami Stein operator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Matrix, Symbol
from steinman._data.sample import Rows, as_numbers
from steinman._geometry.manifold import Manifold
from steinman._geometry.product import as_manifold
from steinman._geometry.symbolic import jacobian
from steinman._operator.block_geometry import BlockGeometries
from steinman._operator.calculus import Calculus, Functions
from steinman._operator.diffusion import Diffusion
from steinman._symbolic.coefficients import Coefficients
from steinman._symbolic.compile import as_expression, as_scalar, gradient
from steinman._symbolic.dot import written_out
from steinman._symbolic.rows import RowFunctions


class SteinOperator:
    """The operator A f = Δf + <∇log p, ∇f> of a density p, for which E[A f(X)] = 0.

    Δ and ∇ are those of the manifold. With a boundary, the operator is div(p D ∇f) / p, for weights
    D that let nothing flow through it.

    Parameters
    ----------
    manifold : Manifold or geomstats manifold
        Where the points lie.
    log_density : sympy expression, optional
        log p in the manifold's `coords`, up to a constant. Other symbols are parameters.
    density : sympy expression, optional
        p itself, up to a factor, in place of `log_density`.

    References
    ----------
    Fischer, Gaunt and Swan (2024), "Stein's Method of Moments on the Sphere", arXiv:2407.02299.

    Examples
    --------
    >>> import sympy as sp
    >>> import steinman
    >>> sphere, kappa = steinman.Sphere(2), sp.Symbol("kappa", positive=True)
    >>> A = steinman.SteinOperator(sphere, kappa * sphere.coords[2])
    >>> A(sphere.coords[2])
    kappa*(1 - x2**2) - 2*x2
    """

    _operator_weight: Expr | None = None  # a user's, in place of the default

    def __init__(
        self, manifold: Any, log_density: Expr | None = None, *, density: Expr | None = None
    ) -> None:
        self.manifold: Manifold = as_manifold(manifold)
        self.log_density: Expr = written_out(log_of(log_density, density))
        refuse_lookalikes(self.log_density, self.manifold._symbols)
        self._compiled: dict[Expr, tuple[list[Symbol], BlockGeometries, RowFunctions]] = {}

    def __call__(self, f: Expr) -> Expr:
        """Apply the operator to a test function.

        Parameters
        ----------
        f : sympy expression
            A scalar function of the manifold's `coords`.

        Returns
        -------
        sympy expression
            A f.
        """
        coords = self.manifold._symbols
        first = gradient(self._test_function(f), coords)
        second = [
            self._projector[a, b] * entry
            for a, derivative in enumerate(first)
            if derivative.free_symbols
            for b, entry in enumerate(gradient(derivative, coords))
        ]
        return sp.Add(*second, *map(sp.Mul, self._drift, first), *map(sp.Mul, self._score, first))

    def evaluate(self, f: Expr, X: Any, params: Mapping[Any, Any] | None = None) -> Array:
        """The values of A f at points.

        Parameters
        ----------
        f : sympy expression
            A scalar function of the manifold's `coords`.
        X : array, list or frame
            The points, one in each row.
        params : dict, optional
            A value for each parameter, by symbol or by name. A Matrix of symbols takes an array.

        Returns
        -------
        ndarray (n,)
            One value for each row. Their mean is near zero if the rows follow the density.
        """
        f = self._test_function(f)
        if f not in self._compiled:
            self._compiled[f] = self._compile(f)
        symbols, geometries, operator = self._compiled[f]
        values = _values_of(symbols, params or {})
        parts = []
        for block, _ in geometries.of(Rows(self.manifold, X), geometries.block_rows(1)):
            parts.append(operator.values(block, values)[0])
            block.require_finite(parts[-1])
        return np.concatenate(parts)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": {}}

    def __repr__(self) -> str:
        return f"SteinOperator({self.manifold!r}, {self.log_density})"

    def _test_function(self, f: Expr) -> Expr:
        f = as_expression(f, "A test function")
        refuse_lookalikes(f, self.manifold._symbols)
        return f

    def _compile(self, f: Expr) -> tuple[list[Symbol], BlockGeometries, RowFunctions]:
        """The parameters, which are all the other symbols and matrix entries, and A f."""
        columns = {symbol: ("x", k) for k, symbol in enumerate(self.manifold._symbols)}
        both = sp.Tuple(self.log_density, f)
        entries = {entry: sp.Symbol(str(entry)) for entry in both.atoms(MatrixElement)}
        log_density, f = both = both.xreplace(entries)
        symbols = sorted(both.free_symbols - columns.keys(), key=str)
        coefficients = Coefficients(len(symbols), symbols.index)
        point = sp.ImmutableMatrix(self.manifold.coords)
        calculus = Calculus(
            self.manifold, log_density, coefficients, point, columns.get, self._operator_weight
        )
        return symbols, calculus.geometries, Functions(calculus, [f]).stein

    @cached_property
    def _diffusion(self) -> Diffusion:
        return Diffusion.of(self.manifold, self.log_density, self._operator_weight)

    @cached_property
    def _projector(self) -> Matrix:
        return self._diffusion.scalar * sp.Matrix(self._diffusion.projector)

    @cached_property
    def _drift(self) -> Matrix:
        weight, diffusion = self._diffusion.scalar, self._diffusion
        inward = diffusion.projector * jacobian([weight], self.manifold._symbols).T
        return weight * diffusion.curvature + inward

    @cached_property
    def _score(self) -> Matrix:
        return self._projector * sp.Matrix(gradient(self.log_density, self.manifold._symbols))


def log_of(log_density: Expr | None, density: Expr | None) -> Expr:
    """The log-density, from whichever of the two the user gave."""
    if (log_density is None) == (density is None):
        raise InputError("Give either a log-density or density=..., and not both.")
    if density is None:
        return as_scalar(log_density, "The log-density")
    return _log(as_scalar(density, "The density"))


def _log(density: Expr) -> Expr:
    """log p, split over factors so that parameters in exponents are seen to enter linearly."""
    if isinstance(density, sp.exp):
        return density.exp
    if density == 0:
        return -sp.oo
    if isinstance(density, sp.Piecewise):
        return sp.Piecewise(*((_log(piece), condition) for piece, condition in density.args))
    if density.is_Pow and density.exp.is_even:
        return density.exp / 2 * sp.log(density.base**2)  # the base may be negative
    if density.is_Pow:
        return density.exp * _log(density.base)
    if density.is_Mul:
        # Factors of unknown sign stay together: only their product is sure to be positive.
        sure, unsure = sp.sift(density.args, _is_never_negative, binary=True)
        return sp.Add(
            *map(_log, sure), _log(unsure[0]) if len(unsure) == 1 else sp.log(sp.Mul(*unsure))
        )
    return sp.log(density)


def _is_never_negative(factor: Expr) -> bool:
    real_power = factor.is_Pow and not factor.exp.is_odd
    return bool(isinstance(factor, sp.exp) or real_power or factor.is_nonnegative)


def refuse_lookalikes(expression: Expr, coords: Iterable[Symbol]) -> None:
    """sympy tells symbols of one name apart by their assumptions, which users seldom intend."""
    by_name = {coord.name: coord for coord in coords}
    for symbol in expression.free_symbols:
        if by_name.get(symbol.name, symbol) != symbol:
            raise InputError(
                f"The symbol {symbol} has the name of a coordinate but other assumptions, so sympy "
                "takes it for a different one. Take coordinates from manifold.coords."
            )


def _values_of(symbols: Iterable[Symbol], params: Mapping[Any, Any]) -> Array:
    known: dict[str, float] = {}
    for key, value in params.items():
        names = list(sp.Matrix(key)) if getattr(key, "is_Matrix", False) else [key]
        numbers = as_numbers(value, f"The value of {key}").ravel()
        if len(numbers) != len(names) or not np.isfinite(numbers).all():
            raise InputError(f"{key} needs {len(names)} finite number(s), not {value!r}.")
        known.update(zip(map(str, names), numbers, strict=True))
    missing = [str(symbol) for symbol in symbols if str(symbol) not in known]
    if missing:
        raise InputError(f"No value was given for {', '.join(missing)}.")
    return np.array([known[str(symbol)] for symbol in symbols], dtype=np.float64)

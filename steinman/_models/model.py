"""A parametric density on a manifold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Matrix, Symbol
from steinman._data.sample import as_records
from steinman._geometry.manifold import Manifold
from steinman._geometry.simplex import Simplex
from steinman._geometry.sphere import Sphere
from steinman._integration.target import Target
from steinman._models.covariates import Covariates
from steinman._models.declaration import Declaration
from steinman._models.measure import log_volume
from steinman._models.parameters import Parameters
from steinman._models.poles import boundary_powers
from steinman._operator.calculus import Calculus, Functions
from steinman._operator.frames import Frame
from steinman._operator.stein import log_of, refuse_lookalikes
from steinman._symbolic.coefficients import Coefficients
from steinman._symbolic.compile import as_scalar, gradient
from steinman._symbolic.dot import with_traces
from steinman._symbolic.rows import Projections
from steinman._symbolic.translation import Translation

# A model for every dimension is checked in the first of these that its indices allow.
_TRIAL_DIMENSIONS = (3, 8)


class Model:
    """An unnormalised density on a manifold, and the parameters to estimate.

    Parameters
    ----------
    manifold : Manifold or geomstats manifold
        With `Sphere(d - 1)` for a sympy symbol d, the model serves every dimension.
    log_density : sympy expression
        log p in the manifold's coordinates, up to a constant.
    params : list or dict
        Symbols, MatrixSymbols, or Matrices of symbols; a dict gives them names. A Matrix may repeat
        a symbol or hold a constant, as a symmetric one does. A column comes back as a vector.
        Assumptions such as `positive=True` are respected.
    density : sympy expression
        p itself, up to a factor, in place of `log_density`.
    constraints : list of sympy expressions and inequalities
        Expressions in the parameters that must be zero, such as `dot(mu, mu) - 1`, and
        inequalities, such as `dot(m, m) < 1`.
    domains : dict
        For a parameter or its name, the sympy Interval that holds it (each entry, of a vector or
        a matrix), or the manifold that it lies on.
    measure : "riemannian" or "lebesgue"
        What the density is taken with respect to: by default the manifold's own volume, or else
        the Lebesgue measure of its coordinates.
    covariates : list or dict
        Symbols, MatrixSymbols or Matrices of symbols whose values are known for each row. The
        density is then that of a point given them.

    Attributes
    ----------
    manifold : Manifold
    log_density : sympy expression
        In scalar symbols, unless the dimension is symbolic.
    params : dict
        The Symbol or Matrix of each parameter, by name.
    """

    def __init__(
        self,
        manifold: Any,
        log_density: Expr | None = None,
        params: Any = (),
        *,
        density: Expr | None = None,
        constraints: Iterable[Expr] = (),
        domains: Mapping[Any, Any] | None = None,
        measure: str | None = None,
        covariates: Any = (),
    ) -> None:
        expression = log_of(log_density, density)
        self._declare(
            Declaration.of(manifold, expression, params, constraints, domains, measure, covariates)
        )

    def __repr__(self) -> str:
        said = self._declared
        given = f", covariates=[{', '.join(said.covariates)}]" if said.covariates else ""
        names = ", ".join(said.params)
        return f"Model({self.manifold!r}, {said.log_density}, params=[{names}]{given})"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was compiled: it is quicker to rebuild on demand than to unpickle."""
        return {"manifold": self.manifold, "_declared": self._declared, "_cache": {}}

    @cached_property
    def log_density(self) -> Expr:
        written = self._declared.log_density
        return written if self._is_generic else self._written_out(written)

    @cached_property
    def params(self) -> dict[str, Any]:
        return dict(self._declared.params if self._is_generic else self._parameters.templates)

    @property
    def _is_generic(self) -> bool:
        """Whether the dimension is a symbol. Only the result of `_at` then does any arithmetic."""
        return self.manifold._dimension is not None

    def _at(self, d: int) -> Model:
        """The model for points of d coordinates."""
        if not self._is_generic:
            return self
        if d not in self._cache:
            if d < 2:
                raise InputError(
                    f"Points of {self.manifold!r} have 2 or more coordinates, not {d}."
                )
            model = Model.__new__(Model)
            try:
                model._declare(self._declared.at(d))
            except IndexError:
                raise InputError(
                    f"The model reads an entry that does not exist at d = {d}."
                ) from None
            self._cache[d] = model
        sized: Model = self._cache[d]
        return sized

    def _raised_to(self, power: float, poles: tuple[int, ...] = ()) -> Model:
        """The model whose Riemannian density is a power of this one, but for some of `_poles`."""
        if (key := ("power", power, poles)) not in self._cache:
            terms = [power * term for term in sp.Add.make_args(self._without(poles))]
            terms += [sp.Mul(*self._boundary_powers[i]) for i in poles]
            declared = replace(self._declared, log_density=sp.Add(*terms), measure="riemannian")
            model = Model.__new__(Model)
            model._declare(declared)
            self._cache[key] = model
        raised: Model = self._cache[key]
        return raised

    def _poles(self, theta: Array, records: Array) -> tuple[int, ...]:
        """Which of the `_boundary_powers` make the density infinite, for any of these rows."""
        if not self._boundary_powers:
            return ()
        exponents = self._functions(exponent for _, exponent in self._boundary_powers)
        is_pole = (exponents.plain.values(self._frame(records), theta) < 0).any(axis=1)
        return tuple(np.flatnonzero(is_pole).tolist())

    def _without(self, poles: tuple[int, ...]) -> Expr:
        return self._riemannian.xreplace({self._boundary_powers[i][0]: sp.S.Zero for i in poles})

    def _density_without(self, poles: tuple[int, ...]) -> Functions:
        if (key := ("without", poles)) not in self._cache:
            self._cache[key] = self._functions([self._without(poles)])
        density: Functions = self._cache[key]
        return density

    @cached_property
    def _boundary_powers(self) -> list[tuple[Expr, Expr]]:
        return boundary_powers(self.manifold, self._riemannian)

    def _declare(self, declared: Declaration) -> None:
        self._declared = declared
        self.manifold: Manifold = declared.manifold
        self._cache: dict[Any, Any] = {}  # for what the layers above work out about this model
        if self._is_generic:
            self._check_in_some_dimension()
        else:
            self._declared = declared = declared.rewritten(self._covariates.written_out)
            self._check_covariates()
            self._require_declared(declared.log_density, "The density")
            self._check_parameters()
            self._require_periodic(declared.log_density, "The density")

    def _check_in_some_dimension(self) -> None:
        errors = []
        for d in _TRIAL_DIMENSIONS:
            try:
                self._at(d)
                return
            except InputError as error:
                errors.append(error)
        raise errors[-1]

    def _expressions(self, values: Iterable[Any], what: str) -> list[Expr]:
        """A user's expressions and the entries of their matrices, checked like the density."""
        found = []
        for value in values:
            if isinstance(value, sp.Basic):
                value = with_traces(value).xreplace(self._declared.sizes)
                value = self._covariates.written_out(value)
            is_matrix = isinstance(value, sp.MatrixExpr)
            for entry in value.as_explicit() if is_matrix else [value]:
                found.append(as_scalar(entry, what))
                self._require_declared(found[-1], what)
                self._require_periodic(found[-1], what)
        return found

    def _require_declared(self, expression: Expr, what: str) -> None:
        parameters, symbols = self._parameters, expression.free_symbols - {self._point}
        if self._declared.point is None:
            refuse_lookalikes(expression, self.manifold._symbols)
        unknown = [s for s in symbols if not parameters.holds(s) and self._column(s) is None]
        if unknown:
            known = {
                *map(str, parameters.symbols),
                *parameters.declared,
                *map(str, self._covariates.symbols),
                *map(str, self._declared.sizes),
            }
            undeclared = sorted(map(str, unknown))
            raise InputError(
                f"{what} has the undeclared symbol {', '.join(undeclared)}: it is neither a "
                "coordinate of the manifold nor listed in params."
                + " A declared symbol has that name but other assumptions."
                * (not known.isdisjoint(undeclared))
            )

    def _require_periodic(self, expression: Expr, what: str) -> None:
        if any(self.manifold._periods):
            theta = self._parameters.draw(np.random.default_rng(0))
            values = self._functions([expression]).plain.values
            self.manifold._require_periodic(
                lambda points: values(self._frame(self._probed(points)), theta), what
            )

    def _check_covariates(self) -> None:
        present = self._declared.log_density.free_symbols
        for name, symbols in self._covariates.entries.items():
            for symbol in symbols:
                if self._parameters.holds(symbol) or symbol in self._coordinates:
                    role = "coordinate" if symbol in self._coordinates else "parameter"
                    raise InputError(f"{symbol} is a {role}, so it cannot also be a covariate.")
            if present.isdisjoint(symbols) and name not in map(str, present):
                raise InputError(f"The covariate {name} does not appear in the density.")

    def _check_parameters(self) -> None:
        parameters = self._parameters
        present: set[Symbol] = set()
        # A constraint can tie a parameter to those that the density does hold.
        shaping = {s for c in self._declared.constraints for s in c.free_symbols}
        for term in sp.Add.make_args(self._declared.log_density):
            symbols = term.free_symbols
            present |= symbols
            if any(s == self._point or self._coordinate(s) for s in symbols):
                shaping |= symbols
        matrices = [t for t in parameters.declared.values() if isinstance(t, sp.MatrixSymbol)]
        for symbol in [*parameters.scalars, *matrices]:
            if symbol == self._point or self._column(symbol):
                raise InputError(f"{symbol} is a coordinate, so it cannot also be a parameter.")
            if symbol not in present | shaping:
                raise InputError(f"The parameter {symbol} does not appear in the density.")
            if symbol not in shaping:
                raise InputError(
                    f"The parameter {symbol} only multiplies the density by a constant, "
                    "so it cannot be estimated; leave it out."
                )

    def _written_out(self, expression: Expr) -> Expr:
        """An expression in the scalar symbols of the coordinates and the parameters."""
        expression, point = self._parameters.written_out(expression), self._declared.point
        if point is None:
            return expression
        return expression.xreplace(
            dict(zip(point.as_explicit(), self.manifold._symbols, strict=True))
        )

    def _column(self, symbol: Symbol) -> tuple[str, int] | None:
        """The key of a symbol whose value differs from row to row."""
        return self._covariates.keys.get(symbol) or self._coordinate(symbol)

    def _coordinate(self, symbol: Symbol) -> tuple[str, int] | None:
        if self._declared.point is not None and self._parameters.holds(symbol):
            return None  # without making a symbol for every coordinate
        return self._coordinates.get(symbol)

    @cached_property
    def _coordinates(self) -> dict[Symbol, tuple[str, int]]:
        return {symbol: ("x", k) for k, symbol in enumerate(self.manifold._symbols)}

    @cached_property
    def _covariates(self) -> Covariates:
        return Covariates(self._declared.covariates)

    def _probes(self, count: int, rng: np.random.Generator) -> Array:
        """Random records, at which a formula can be tried before there are data."""
        return self._probed(self.manifold._random_points(count, rng))

    def _probed(self, points: Array) -> Array:
        return as_records(points, self._covariates.probes(len(points)))

    @cached_property
    def _point(self) -> Matrix:
        point = self._declared.point
        return sp.ImmutableMatrix(self.manifold.coords) if point is None else point

    @cached_property
    def _parameters(self) -> Parameters:
        self.manifold._require_dimension()
        return Parameters(self._declared.params, self._declared.constraints, self._declared.domains)

    @cached_property
    def _log_volume(self) -> Expr:
        """The logarithm of the Riemannian volume against the model's measure."""
        return log_volume(self.manifold) if self._declared.measure == "lebesgue" else sp.S.Zero

    @cached_property
    def _riemannian(self) -> Expr:
        """log p with respect to the Riemannian volume, which is what the operator takes."""
        return self._declared.log_density - self._log_volume

    @cached_property
    def _calculus(self) -> Calculus:
        coefficients = self._parameters.coefficients
        return Calculus(self.manifold, self._riemannian, coefficients, self._point, self._column)

    def _functions(self, expressions: Iterable[Expr]) -> Functions:
        return Functions(self._calculus, list(expressions))

    def _frame(self, records: Array) -> Frame:
        """Here and below, rows are records (n, D + k): points, and then any covariates."""
        return self._calculus.frames.at(records)

    @cached_property
    def _density(self) -> Functions:
        return self._functions([self._riemannian])

    @cached_property
    def _density_as_written(self) -> Functions:
        return self._functions([self._declared.log_density])

    @cached_property
    def _tests_without_poles(self) -> list[Expr] | None:
        """∂log p/∂θ, made smooth at the faces of a simplex; None if it is so already."""
        assert isinstance(self.manifold, Simplex)
        slopes = gradient(self.log_density, self._parameters.symbols)
        tamed = self.manifold._without_poles(slopes)
        return None if tamed == list(slopes) else tamed

    @cached_property
    def _degrees_of_freedom(self) -> int:
        return self._parameters.degrees_of_freedom(range(self._parameters.size))

    def _log_density_at(self, theta: Array, points: Array) -> Array:
        """log p with respect to the Riemannian volume, (n,)."""
        values: Array = self._density.plain.values(self._frame(points), theta)[0]
        return values

    def _sensitivities_at(self, theta: Array, points: Array, basis: Array) -> Array:
        """∂log p/∂θ along a basis (p, q), as an array (q, n)."""
        slopes: Array = self._density.plain.slopes(self._frame(points), theta, basis)[0]
        return slopes

    def _gradient_at(self, theta: Array, points: Array) -> Array:
        """The ordinary gradient of log p, as an array (n, D)."""
        gradients: Array = self._density.gradients(self._frame(points), theta)[0].T
        return gradients

    def _score(self, frame: Frame, theta: Array) -> Array:
        """P∇log p, as an array (D, n)."""
        score: Array = frame.project(self._density.gradients(frame, theta))[0]
        return score

    @cached_property
    def _projections(self) -> Projections:
        """Of θ followed by one row's covariates, which are then numbers like any other."""
        parameters, keys = self._parameters, self._covariates.keys

        def place(symbol: Symbol) -> Any:
            return (
                parameters.size + keys[symbol][1] if symbol in keys else parameters._place(symbol)
            )

        coefficients = (
            Coefficients(parameters.size + len(keys), place) if keys else parameters.coefficients
        )
        forms = Translation(coefficients, self._point, self._coordinate, True)
        return Projections(forms, forms(self._riemannian))

    def _target(
        self, theta: Array, with_span: bool = True, covariates: Array | None = None
    ) -> Target:
        """The density of the points, given one row's covariates (k,) if the model has any."""
        given = np.empty(0) if covariates is None else covariates
        if len(given) != len(self._covariates):
            raise InputError(
                f"The density depends on the covariates {self._covariates}, so there is no single "
                "distribution. Fit the model, and use fit.distribution_at(...)."
            )
        has_span = with_span and isinstance(self.manifold, Sphere)
        return Target(
            self.manifold,
            partial(_given, self._log_density_at, theta, given),
            partial(_given, self._gradient_at, theta, given),
            self._projections(np.concatenate([theta, given])) if has_span else None,
        )


def _given(
    function: Callable[[Array, Array], Array], theta: Array, covariates: Array, points: Array
) -> Array:
    return function(theta, as_records(points, covariates))

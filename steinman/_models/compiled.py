"""A model as the engine uses it: its density and derivatives as functions on arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Matrix, Symbol, cached_on_first
from steinman._data.sample import Rows, with_covariates
from steinman._geometry.sphere import Sphere
from steinman._integration.target import Target
from steinman._models.covariates import Covariates
from steinman._models.declaration import Declaration
from steinman._models.domain import FreeParameters
from steinman._models.normalizer import LogNormalizer
from steinman._models.parameters import Parameters
from steinman._models.support import Support, find_edges, without_cuts
from steinman._operator.block_geometry import BlockGeometry
from steinman._operator.calculus import Calculus, Functions
from steinman._operator.smoothness import nonsmooth_parts
from steinman._operator.stein import refuse_lookalikes
from steinman._symbolic.coefficients import Coefficients
from steinman._symbolic.compile import as_scalar, gradient
from steinman._symbolic.dot import with_traces
from steinman._symbolic.rows import Projections, RowFunctions
from steinman._symbolic.translation import Translation

# A second difference in θ of this share of the log-density, at a few points, is no rounding error.
_NONLINEAR, _PROBES = 1e-9, 8


class CompiledModel:
    """Everything is compiled on first use.

    θ is (p,), or (B, p) for a batch; results then have the same leading axis. `rows` (n, D + k)
    hold points, and then any covariates. A model with a symbolic dimension `is_generic`, and does
    no arithmetic.
    """

    def __init__(self, declared: Declaration) -> None:
        self.manifold, self.declared = declared.manifold, declared
        self.is_generic = self.manifold._dimension is not None
        self.has_covariates = bool(declared.covariates)
        if not self.is_generic:
            self.declared = declared.rewritten(self.covariates.written_out)

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledModel, (self.declared,)

    # On arrays

    def log_density(self, theta: Array, rows: Array) -> Array:
        """log p with respect to the Riemannian volume, up to a constant: (..., n)."""
        return self.density.plain.values(self.block(rows), theta)[..., 0, :]

    def score(self, theta: Array, rows: Array, basis: Array) -> Array:
        """∂log p/∂θ along a basis (..., p, q), as an array (..., q, n)."""
        return self.density.plain.jacobian(self.block(rows), theta, basis)[..., 0, :, :]

    def gradient(self, theta: Array, rows: Array) -> Array:
        """∂log p/∂x, as an array (..., n, D)."""
        return self.density.gradients(self.block(rows), theta)[..., 0, :, :].mT

    def target(
        self, theta: Array, covariates: Array | None = None, with_span: bool = True
    ) -> Target:
        """The density of the points at one θ, given one row's covariates (k,) if there are any."""
        given = np.empty(0) if covariates is None else covariates
        if len(given) != len(self.covariates.symbols):
            raise InputError(
                f"The density depends on the covariates {self.covariates}, so there is no single "
                "distribution. Fit the model, and use fit.distribution_at(...)."
            )
        has_span = with_span and isinstance(self.manifold, Sphere)  # the sphere's fast path
        # In many dimensions that path is worth more than a rule that knows the edges.
        is_whole = has_span and self.manifold.dim > 2
        return Target(
            self.manifold if is_whole else self.support.region(theta, given),
            partial(_given, self.log_density, theta, given),
            partial(_given, self.gradient, theta, given),
            self.projections(np.concatenate([theta, given]))
            if is_whole or (has_span and not self.support.edges)
            else None,
        )

    def block(self, rows: Array) -> BlockGeometry:
        return self.calculus.geometries.at(rows)

    def blocks(self, data: Rows, size: int) -> Iterator[tuple[BlockGeometry, Array]]:
        """The rows of positive weight in blocks of this size, with their weights."""
        return self.calculus.geometries.of(data, size)

    def probes(self, count: int, rng: np.random.Generator) -> Array:
        """Random rows, at which a formula can be tried before there are data."""
        return self._with_probes(self.manifold._random_points(count, rng))

    # The parts

    @cached_property
    def parameters(self) -> Parameters:
        self.manifold._require_dimension()
        return Parameters(self.declared.params, self.declared.constraints, self.declared.domains)

    @cached_property
    def covariates(self) -> Covariates:
        return Covariates(self.declared.covariates)

    @cached_property
    def point(self) -> Matrix:
        """What stands for x in the expressions."""
        point = self.declared.point
        return sp.ImmutableMatrix(self.manifold.coords) if point is None else point

    @cached_property
    def log_volume(self) -> Expr:
        """The logarithm of the Riemannian volume against the model's measure."""
        return (
            self.manifold._log_lebesgue_ratio()
            if self.declared.measure == "lebesgue"
            else sp.S.Zero
        )

    @cached_property
    def formula(self) -> Expr:
        """log p as it was declared, inside a support that moves with the parameters."""
        return self._formula_and_cuts[0]

    @cached_property
    def support(self) -> Support:
        edges = self.declared.edges
        if edges is None:
            cuts = self._formula_and_cuts[1]
            edges = find_edges(self.calculus, self.parameters, self.riemannian, cuts, self.probes)
        return Support(self.calculus, self.riemannian, edges)

    @cached_property
    def _formula_and_cuts(self) -> tuple[Expr, list[Expr]]:
        return without_cuts(self.declared.log_density, self.parameters.holds)

    @cached_property
    def riemannian(self) -> Expr:
        """log p with respect to the Riemannian volume, which is what the operator takes."""
        return self.formula - self.log_volume

    @cached_property
    def calculus(self) -> Calculus:
        coefficients, weight = self.parameters.coefficients, self.declared.operator_weight
        return Calculus(
            self.manifold, self.riemannian, coefficients, self.point, self._column, weight
        )

    def functions(self, expressions: Iterable[Expr]) -> Functions:
        return Functions(self.calculus, list(expressions))

    @cached_property
    def density(self) -> Functions:
        return self.functions([self.support.cut(self.riemannian)])

    @cached_property
    def density_as_written(self) -> Functions:
        return self.functions([self.support.cut(self.formula)])

    @cached_property
    def log_normalizer(self) -> LogNormalizer | None:
        """The model's own formula, if it has one. Raises `InputError` if that is wrong."""
        if self.declared.log_normalizer is None:
            return None
        function = self.functions([self.declared.log_normalizer]).plain
        any_point = self.manifold._random_points(1, np.random.default_rng(0))

        def formula(theta: Array, covariates: Array) -> float:
            return float(
                function.values(self.block(with_covariates(any_point, covariates)), theta)[0, 0]
            )

        return LogNormalizer(formula, self.target, self.parameters, self.covariates)

    @cached_property
    def log_likelihood(self) -> RowFunctions | None:
        """log p − log Z in the model's own measure; None without a formula for log Z."""
        if self.log_normalizer is None:
            return None
        node = Translation(self.parameters.coefficients, self.point, self._column, True)
        log_p = node(self.support.cut(self.formula))
        return RowFunctions(node, [log_p - node(self.declared.log_normalizer)])

    @cached_property
    def projections(self) -> Projections:
        """Those of the density, for θ followed by one row's covariates."""
        parameters, keys = self.parameters, self.covariates.keys

        def place(symbol: Symbol) -> Any:
            return parameters.size + keys[symbol][1] if symbol in keys else parameters.place(symbol)

        coefficients = parameters.coefficients
        if keys:
            coefficients = Coefficients(parameters.size + len(keys), place)
        forms = Translation(coefficients, self.point, self._coordinate, True)
        return Projections(forms, forms(self.support.cut(self.riemannian)))

    # What kind of density it is

    @cached_property
    def nonsmooth_parts(self) -> list[Expr]:
        """The parts of the density that may hide a kink or a jump."""
        return nonsmooth_parts(self.formula, self.manifold, self.calculus.node.moves)

    def require_no_cut(self, nonsmooth_parts: Iterable[Expr]) -> None:
        if any(part.has(-sp.oo) for part in nonsmooth_parts):
            raise InputError(
                "The density drops to zero inside the manifold, where the Stein identity "
                "fails. Write it without the cut, on manifold.restrict(...)."
            )

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it surely has no kink and no cusp."""
        cusps = self.formula.atoms(sp.acos, sp.asin)
        return not (self.nonsmooth_parts or any(map(self.calculus.node.moves, cusps)))

    @cached_property
    def locations(self) -> dict[int, list[tuple[int, float]]]:
        """For each coordinate x, the entries θ that stand beside it as in x − θ, and θ/x there."""
        found: dict[int, dict[int, float]] = {}
        parameters, node = self.parameters, self.calculus.node
        for total in self.declared.log_density.atoms(sp.Add):
            terms = [term.as_coeff_Mul() for term in total.args if not term.is_number]
            if self.has_covariates:  # x − θ − f(z) still has its location in θ
                terms = [(c, t) for c, t in terms if node.moves(t) or not node.varies(t)]
            if len(terms) != 2 or not all(t.is_symbol for _, t in terms):
                continue
            coordinates = [(c, node.index(t)) for c, t in terms if node.varies(t)]
            others = [(c, parameters.index(t)) for c, t in terms if not node.varies(t)]
            if len(coordinates) == len(others) == 1:
                ((a, k),), ((b, index),) = coordinates, others
                if k is not None and index is not None:
                    found.setdefault(k, {})[index] = float(-a / b)
        return {k: sorted(pairs.items()) for k, pairs in found.items()}

    def is_exponential_family(self, free: FreeParameters) -> bool:
        """Whether log p is linear in the free entries of θ, and no equation ties those."""
        is_unconstrained = self.parameters.degrees_of_freedom(free) == len(free)
        return is_unconstrained and self.sufficient_statistics(free) is not None

    @cached_on_first
    def sufficient_statistics(self, free: FreeParameters) -> tuple[list[Expr], Expr] | None:
        """T and h with log p = θᵀT(x) + h(x) + a constant, or None if there are none."""
        if self.support.edges or self._is_seen_to_be_nonlinear(free):
            return None
        unknowns = [self.parameters.symbols[i] for i in free.indices]
        coords, varies = self.manifold._symbols, self.calculus.node.moves

        def without_constants(expression: Expr) -> Expr:
            return sp.Add(*filter(varies, sp.Add.make_args(expression)))

        def holds_unknowns(expression: Expr) -> bool:
            return not expression.free_symbols.isdisjoint(unknowns)

        log_density = without_constants(self.written_out(self.riemannian))
        statistics = gradient(log_density, unknowns)
        for statistic in filter(holds_unknowns, statistics):
            if any(map(holds_unknowns, gradient(statistic, coords))):
                return None
        origin = dict.fromkeys(unknowns, sp.S.Zero)
        parts = [without_constants(part).xreplace(origin) for part in [*statistics, log_density]]
        if any(part.has(sp.nan, sp.zoo, sp.oo, -sp.oo) for part in parts):
            return None
        return parts[:-1], parts[-1]

    def _is_seen_to_be_nonlinear(self, free: FreeParameters) -> bool:
        """A test on numbers, which spares differentiating a large formula to no purpose."""
        rng, size = np.random.default_rng(0), self.manifold._size
        rows = self.probes(_PROBES, rng)
        rows[:, size:] = rows[0, size:]  # so that terms without the point cancel
        for scale in (1.0, 0.3, 0.1, 3.0):
            middle = self.parameters.draw(rng, scale)
            step = np.zeros(len(middle))
            step[free.indices] = 0.05 * rng.uniform(0.5, 1, len(free)) * middle[free.indices]
            values = self.log_density(np.array([middle - step, middle, middle + step]), rows)
            values = values[:, np.isfinite(values).all(axis=0)]
            if values.size and np.ptp([1, -2, 1] @ values) > _NONLINEAR * np.abs(values).max():
                return True
        return False

    # Users' expressions

    def written_out(self, expression: Expr) -> Expr:
        """An expression in the scalar symbols of the coordinates and the parameters."""
        expression, point = self.parameters.written_out(expression), self.declared.point
        if point is None:
            return expression
        entries = dict(zip(point.as_explicit(), self.manifold._symbols, strict=True))
        return expression.xreplace(entries)

    def expressions(self, values: Iterable[Any], what: str) -> list[Expr]:
        """A user's expressions and the entries of their matrices, checked like the density."""
        found = []
        for value in values:
            if isinstance(value, sp.Basic):
                value = with_traces(value).xreplace(self.declared.sizes)
                value = self.covariates.written_out(value)
            is_matrix = isinstance(value, sp.MatrixExpr)
            for entry in value.as_explicit() if is_matrix else [value]:
                found.append(as_scalar(entry, what))
                self._require_declared(found[-1], what)
                self._require_periodic(found[-1], what)
        return found

    def check(self) -> None:
        """Raise an `InputError` if the declaration makes no model."""
        self._check_covariates()
        self._require_declared(self.declared.log_density, "The density")
        self._check_parameters()
        self._require_periodic(self.declared.log_density, "The density")
        if (log_normalizer := self.declared.log_normalizer) is not None:
            self._require_declared(log_normalizer, "log_normalizer")
            if any(s == self.point or self._coordinate(s) for s in log_normalizer.free_symbols):
                raise InputError(
                    "log_normalizer holds a coordinate, but it is an integral over the points, so "
                    "it may hold only parameters and covariates."
                )

    def _require_declared(self, expression: Expr, what: str) -> None:
        parameters, symbols = self.parameters, expression.free_symbols - {self.point}
        if self.declared.point is None:
            refuse_lookalikes(expression, self.manifold._symbols)
        unknown = sorted(
            str(s) for s in symbols if not parameters.holds(s) and self._column(s) is None
        )
        if not unknown:
            return
        message = (
            f"{what} has the undeclared symbol {', '.join(unknown)}: it is neither a "
            "coordinate of the manifold nor listed in params."
        )
        known = [
            *parameters.symbols,
            *parameters.declared,
            *self.covariates.symbols,
            *self.declared.sizes,
        ]
        if not set(map(str, known)).isdisjoint(unknown):
            message += " A declared symbol has that name but other assumptions."
        raise InputError(message)

    def _require_periodic(self, expression: Expr, what: str) -> None:
        if not any(self.manifold._periods):
            return
        theta, function = (
            self.parameters.draw(np.random.default_rng(0)),
            self.functions([expression]),
        )

        def values(points: Array) -> Array:
            return function.plain.values(self.block(self._with_probes(points)), theta)

        self.manifold._require_periodic(values, what)

    def _check_covariates(self) -> None:
        present = self.declared.log_density.free_symbols
        for name, symbols in self.covariates.entries.items():
            for symbol in symbols:
                if self.parameters.holds(symbol) or symbol in self._coordinates:
                    role = "coordinate" if symbol in self._coordinates else "parameter"
                    raise InputError(f"{symbol} is a {role}, so it cannot also be a covariate.")
            if present.isdisjoint(symbols) and name not in map(str, present):
                raise InputError(f"The covariate {name} does not appear in the density.")

    def _check_parameters(self) -> None:
        parameters = self.parameters
        present: set[Symbol] = set()
        # A constraint can tie a parameter to those that the density does hold.
        shaping = {s for c in self.declared.constraints for s in c.free_symbols}
        for term in sp.Add.make_args(self.declared.log_density):
            symbols = term.free_symbols
            present |= symbols
            if any(s == self.point or self._coordinate(s) for s in symbols):
                shaping |= symbols
        matrices = [t for t in parameters.declared.values() if isinstance(t, sp.MatrixSymbol)]
        for symbol in [*parameters.scalars, *matrices]:
            if symbol == self.point or self._column(symbol):
                raise InputError(f"{symbol} is a coordinate, so it cannot also be a parameter.")
            if symbol not in present | shaping:
                raise InputError(f"The parameter {symbol} does not appear in the density.")
            if symbol not in shaping:
                raise InputError(
                    f"The parameter {symbol} only multiplies the density by a constant, "
                    "so it cannot be estimated; leave it out."
                )

    def _column(self, symbol: Symbol) -> tuple[str, int] | None:
        """The key of a symbol whose value differs from row to row."""
        return self.covariates.keys.get(symbol) or self._coordinate(symbol)

    def _coordinate(self, symbol: Symbol) -> tuple[str, int] | None:
        if self.declared.point is not None and self.parameters.holds(symbol):
            return None  # without making a symbol for every coordinate
        return self._coordinates.get(symbol)

    @cached_property
    def _coordinates(self) -> dict[Symbol, tuple[str, int]]:
        return {symbol: ("x", k) for k, symbol in enumerate(self.manifold._symbols)}

    def _with_probes(self, points: Array) -> Array:
        if not self.has_covariates:
            return points
        return with_covariates(points, self.covariates.probes(len(points)))


def _given(
    function: Callable[[Array, Array], Array], theta: Array, covariates: Array, points: Array
) -> Array:
    return function(theta, with_covariates(points, covariates))

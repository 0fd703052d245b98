"""A parametric density on a manifold."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr
from steinman._geometry.convert import as_manifold
from steinman._geometry.manifold import Manifold
from steinman._geometry.periodic import require_periodic
from steinman._models.parameters import Parameters
from steinman._operator.calculus import Calculus, Frame
from steinman._operator.stein import log_of, refuse_lookalikes
from steinman._symbolic.derivatives import Functions, gradient

if TYPE_CHECKING:
    from steinman._integration.target import Target


class Model:
    """An unnormalised density on a manifold, and the parameters to estimate.

    Parameters
    ----------
    manifold : Manifold or geomstats manifold
    log_density : sympy expression
        log p in the manifold's coordinates, up to a constant. Densities are taken with respect
        to the Riemannian volume.
    params : list or dict
        Symbols, MatrixSymbols, or Matrices of symbols; a dict gives them names. A Matrix may repeat
        a symbol or hold a constant, as a symmetric one does. A column comes back as a vector.
        Assumptions such as `positive=True` are respected.
    density : sympy expression
        p itself, up to a factor, in place of `log_density`.
    constraints : list of sympy expressions
        Expressions in the parameters that must be zero, such as `mu.dot(mu) - 1`.

    Attributes
    ----------
    manifold : Manifold
    log_density : sympy expression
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
    ) -> None:
        self.manifold: Manifold = as_manifold(manifold)
        if isinstance(constraints, sp.Expr | sp.Eq):
            constraints = [constraints]
        self._parameters = Parameters(params, constraints)
        self.params: dict[str, Any] = dict(self._parameters.templates)
        self.log_density: Expr = self._expression(log_of(log_density, density), "The density")
        self._check_parameters()
        self._cache: dict[Any, Any] = {}  # for what the layers above work out about this model

    def __repr__(self) -> str:
        return f"Model({self.manifold!r}, {self.log_density}, params=[{', '.join(self.params)}])"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was compiled: it is quicker to rebuild on demand than to unpickle."""
        kept = ("manifold", "_parameters", "params", "log_density")
        return {name: getattr(self, name) for name in kept} | {"_cache": {}}

    def _expression(self, value: Any, what: str) -> Expr:
        """A user's expression, checked to hold nothing but coordinates and parameters."""
        expression = self._parameters.expression(value, what)
        refuse_lookalikes(expression, self.manifold._symbols)
        declared = {*self.manifold._symbols, *self._parameters.symbols}
        undeclared = sorted(map(str, expression.free_symbols - declared))
        if undeclared:
            twin = set(undeclared) & set(map(str, declared))
            raise InputError(
                f"{what} has the undeclared symbol {', '.join(undeclared)}: it is neither a "
                "coordinate of the manifold nor listed in params."
                + (" A declared symbol has that name but other assumptions." if twin else "")
            )
        if any(self.manifold._periods):
            theta = self._parameters.draw(np.random.default_rng(0))
            require_periodic(expression, self.manifold, what, self._parameters.symbols, theta)
        return expression

    def _check_parameters(self) -> None:
        coords = set(self.manifold._symbols)
        terms = sp.Add.make_args(self.log_density)
        shaping = {s for term in terms if term.free_symbols & coords for s in term.free_symbols}
        # A constraint can tie a parameter to those that the density does hold.
        shaping.update(
            *(constraint.free_symbols for constraint in self._parameters.constraints.expressions)
        )
        for symbol in self._parameters.symbols:
            if symbol in coords:
                raise InputError(f"{symbol} is a coordinate, so it cannot also be a parameter.")
            if symbol not in self.log_density.free_symbols | shaping:
                raise InputError(f"The parameter {symbol} does not appear in the density.")
            if symbol not in shaping:
                raise InputError(
                    f"The parameter {symbol} only multiplies the density by a constant, "
                    "so it cannot be estimated; leave it out."
                )

    def _functions(self, expressions: Iterable[Expr]) -> Functions:
        return Functions(list(expressions), self.manifold._symbols, self._parameters.symbols)

    @cached_property
    def _calculus(self) -> Calculus:
        return Calculus(self.manifold, self.log_density)

    @cached_property
    def _density(self) -> Functions:
        return self._functions([self.log_density])

    @cached_property
    def _sensitivities(self) -> Functions:
        """∂log p/∂θ: the sufficient statistics of a linear model."""
        return self._functions(gradient(self.log_density, self._parameters.symbols))

    @cached_property
    def _degrees_of_freedom(self) -> int:
        return self._parameters.degrees_of_freedom(range(len(self._parameters.symbols)))

    def _log_density_at(self, theta: Array, points: Array) -> Array:
        values: Array = self._density.values_at(points, theta)[0]
        return values

    def _gradient_at(self, theta: Array, points: Array) -> Array:
        """The ordinary gradient of log p, as an array (n, D)."""
        gradients: Array = self._density.gradients_at(points, theta)[0].T
        return gradients

    def _score(self, frame: Frame, theta: Array) -> Array:
        """P∇log p, as an array (D, n)."""
        score: Array = frame.project(self._density.gradients_at(frame.points, theta))[0]
        return score

    def _target(self, theta: Array) -> Target:
        from steinman._integration.target import Target

        return Target(
            self.manifold, partial(self._log_density_at, theta), partial(self._gradient_at, theta)
        )

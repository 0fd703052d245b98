"""A model's parameters: their layout in θ, and the domain that their declarations give them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Params, Symbol
from steinman._geometry.manifold import Manifold
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.sphere import Sphere
from steinman._models.domain import Domain, Edge
from steinman._models.layout import GIVEN_TOLERANCE, Layout
from steinman._symbolic.compile import as_scalar
from steinman._symbolic.dot import Dot, with_traces

_DRAWS = 200


class Parameters(Layout):
    """`domains` maps names to sympy Intervals or to manifolds.

    Attributes
    ----------
    signs : ndarray (p,)
        +1 or −1 where a symbol's assumptions fix its sign, else 0.
    domain : Domain
    """

    def __init__(
        self, declared: Mapping[str, Any], constraints: Sequence[Any], domains: Mapping[str, Any]
    ) -> None:
        manifolds = {name: m for name, m in domains.items() if isinstance(m, Manifold)}
        for name, manifold in manifolds.items():
            _require_shape(name, declared[name], manifold)
        symmetric = [n for n, m in manifolds.items() if isinstance(m._unrestricted, SPDMatrices)]
        super().__init__(declared, symmetric)
        self.signs = np.zeros(self.size)
        bounds: list[Edge] = []
        for symbol, index in self.scalars.items():
            self.signs[index] = sign = _sign(symbol)
            if sign:
                rule = f"{symbol} is declared {_assumption(symbol)}"
                bounds.append(Edge(rule, symbol.is_zero is None, index, sign, is_assumption=True))
        equations: dict[Expr, str] = {}
        inequalities: dict[Expr, Edge] = {}
        for constraint in constraints:
            if isinstance(constraint, sp.Rel) and not isinstance(constraint, sp.Eq):
                margin = self._in_parameters(constraint.gts - constraint.lts)
                is_closed = isinstance(constraint, sp.Ge | sp.Le)
                inequalities[margin] = Edge(f"the model requires {constraint}", is_closed)
            else:
                zero = (
                    constraint.lhs - constraint.rhs if isinstance(constraint, sp.Eq) else constraint
                )
                equations[self._in_parameters(zero)] = (
                    f"satisfy {as_scalar(zero, 'A constraint')} = 0"
                )
        for name, domain in domains.items():
            rule = f"{name} must lie in {_describe(domain)}"
            if name in manifolds:
                zeros, margins = self._conditions(name, domain)
                equations.update(dict.fromkeys(zeros, f"have {name} on {domain!r}"))
                inequalities.update(dict.fromkeys(margins, Edge(rule, True)))
                continue
            for sign, limit, is_closed in _ends(domain):
                places = self.places(name).ravel()
                bounds += [
                    Edge(rule, is_closed, i, sign, limit) for i in set(places.tolist()) - {-1}
                ]
                for i in np.flatnonzero(places < 0):
                    inequalities[sign * (declared[name][int(i)] - limit)] = Edge(rule, is_closed)
        self.domain = Domain(self, equations, bounds, inequalities, manifolds)
        self.conditions = [*equations, *inequalities]

    def pack(self, values: Params) -> Array:
        """θ from a value for every parameter, checked against the domain."""
        theta = self.pack_some(values)
        self.require(np.flatnonzero(np.isnan(theta)).tolist())
        return theta

    def pack_some(self, values: Mapping[Any, Any]) -> Array:
        """Like `pack`, with NaN for each entry that was not given."""
        theta, domain = self.read(values), self.domain
        if not values:
            return theta
        for edge in (domain.edges[i] for i in domain.crossed(theta)):
            given = (
                f"was given as {theta[edge.index]:g}"
                if edge.sign
                else "the values given break that"
            )
            raise InputError(f"{edge.rule}, but {given}.")
        for symbol, index in self.scalars.items():
            if theta[index] == 0 and symbol.is_zero is False:
                raise InputError(f"{symbol} is declared nonzero, but was given as 0.")
        for rule, gap in zip(domain.equations.values(), domain.residuals(theta), strict=True):
            if abs(gap) > GIVEN_TOLERANCE:
                raise InputError(f"The parameters must {rule}, not {gap:.3g} away from it.")
        for name in domain.strays(theta):
            raise InputError(f"{name} was given a value that is not in {domain.manifolds[name]!r}.")
        return theta

    def degrees_of_freedom(self, free: Sequence[int]) -> int:
        """In how many directions the constraints let the free entries of θ move."""
        if not self.domain.equations:
            return len(free)
        return len(free) - len(self.domain.normals(self.draw(np.random.default_rng(0)), free))

    def draw(self, rng: np.random.Generator, scale: float = 1.0) -> Array:
        """A random θ in the domain."""
        for attempt in range(_DRAWS):
            # Inequalities may leave only a small region, most often about the origin.
            theta = scale * 0.8 ** (attempt // 4 % 25) * rng.standard_normal(self.size)
            for name, manifold in self.domain.manifolds.items():
                self.put(theta, name, manifold._random_points(1, rng))
            if (admitted := self.admit(theta)) is not None:
                return admitted
        raise InputError("No parameter values satisfy the model's constraints and assumptions.")

    def put(self, theta: Array, name: str, value: Array) -> None:
        """Write a value into θ, as far as the parameter's entries are plain symbols."""
        places = self.places(name).ravel()
        theta[places[places >= 0]] = np.ravel(value)[places >= 0]

    def admit(self, theta: Array, free: Sequence[int] | None = None) -> Array | None:
        """A θ in the domain that is near the given one, or its reflection in a bound."""
        low, high = self.domain.low, self.domain.high
        with np.errstate(invalid="ignore"):
            beyond = np.maximum(low - theta, theta - high)
            inward = np.where(np.isfinite(high - low), (high - low) * beyond / (1 + beyond), beyond)
            theta = np.where(
                theta < low, low + inward, np.where(theta > high, high - inward, theta)
            )
        projected = self.domain.project(theta, range(len(theta)) if free is None else free)
        return projected if projected is not None and self.domain.contains(projected) else None

    def _in_parameters(self, value: Any) -> Expr:
        expression = with_traces(as_scalar(value, "A constraint"))
        self.require_declared(expression)
        return expression

    def _conditions(self, name: str, manifold: Manifold) -> tuple[list[Expr], list[Expr]]:
        """What is zero, and what is not negative, when a parameter lies in a manifold."""
        template = self.declared[name]
        if isinstance(manifold, Sphere):
            return [Dot(template, template) - 1], []
        if isinstance(manifold, SPDMatrices) and isinstance(template, sp.MatrixSymbol):
            return [], []
        entries = list(self.templates[name]) if template.is_Matrix else [template]
        names = dict(zip(manifold._symbols, entries, strict=True))
        zeros = [zero.xreplace(names) for zero in manifold.constraints()]
        return [z for z in zeros if z != 0], [h.xreplace(names) for h in manifold._inequalities()]


def _require_shape(name: str, template: Any, manifold: Manifold) -> None:
    shape = tuple(int(n) for n in getattr(template, "shape", ()) if n != 1)
    if shape != tuple(n for n in manifold.shape if n != 1):
        raise InputError(
            f"{name} has shape {shape}, but its domain {manifold!r} holds points of shape "
            f"{manifold.shape}."
        )


def _ends(interval: Any) -> Iterator[tuple[float, float, bool]]:
    """The direction that leads inside, the limit and whether it belongs, for each finite end."""
    ends = [(1.0, interval.start, interval.left_open), (-1.0, interval.end, interval.right_open)]
    for sign, end, is_open in ends:
        if not end.is_number:
            raise InputError(
                f"The ends of {interval} must be numbers. To bound one parameter by another, put "
                "an inequality in constraints=[...]."
            )
        if math.isfinite(end):
            yield sign, float(end), not is_open


def _describe(domain: Any) -> str:
    if isinstance(domain, Manifold):
        return repr(domain)
    ends = ", ".join(f"{float(end):g}" if end.is_Float else str(end) for end in domain.args[:2])
    return f"{'(' if domain.left_open else '['}{ends}{')' if domain.right_open else ']'}"


def _assumption(symbol: Symbol) -> str:
    words = ("positive", "negative", "nonnegative", "nonpositive")
    return next(word for word in words if getattr(symbol, f"is_{word}"))


def _sign(symbol: Symbol) -> float:
    if symbol.is_integer or symbol.is_real is False:
        raise InputError(f"{symbol} must be free to take real values; check its assumptions.")
    return 1.0 if symbol.is_nonnegative else -1.0 if symbol.is_nonpositive else 0.0

"""A model's parameters: their layout in θ, and the domain that their declarations give them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Params, Symbol, cached_on_first
from steinman._geometry.manifold import Manifold
from steinman._models.domain import Domain, FreeParameters, Inequality
from steinman._models.layout import GIVEN_TOLERANCE, Layout
from steinman._symbolic.compile import as_scalar
from steinman._symbolic.dot import with_traces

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
        symmetric = [n for n, m in manifolds.items() if m._unrestricted._is_positive_definite]
        super().__init__(declared, symmetric)
        self.signs = np.zeros(self.size)
        bounds: list[Inequality] = []
        for symbol, index in self.scalars.items():
            self.signs[index] = sign = _sign(symbol)
            if sign:
                rule = f"{symbol} is declared {_assumption(symbol)}"
                bounds.append(
                    Inequality(rule, symbol.is_zero is None, index, sign, is_assumption=True)
                )
        equations: dict[Expr, str] = {}
        inequalities: dict[Expr, Inequality] = {}
        for constraint in constraints:
            if isinstance(constraint, sp.Rel) and not isinstance(constraint, sp.Eq):
                slack = self._in_parameters(constraint.gts - constraint.lts)
                is_closed = isinstance(constraint, sp.Ge | sp.Le)
                inequalities[slack] = Inequality(f"the model requires {constraint}", is_closed)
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
                zeros, slacks = self.conditions_of(name, domain)
                equations.update(dict.fromkeys(zeros, f"have {name} on {domain!r}"))
                inequalities.update(dict.fromkeys(slacks, Inequality(rule, True)))
                continue
            for sign, limit, is_closed in _ends(domain):
                places = self.places(name).ravel()
                bounds += [
                    Inequality(rule, is_closed, i, sign, limit) for i in set(places.tolist()) - {-1}
                ]
                for i in np.flatnonzero(places < 0):
                    inequalities[sign * (declared[name][int(i)] - limit)] = Inequality(
                        rule, is_closed
                    )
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
        if violated := domain.violated(theta):
            first = violated[0]
            if first.sign:
                raise InputError(f"{first.rule}, but was given as {theta[first.index]:g}.")
            raise InputError(f"{first.rule}, but the values given break that.")
        for symbol, index in self.scalars.items():
            if theta[index] == 0 and symbol.is_zero is False:
                raise InputError(f"{symbol} is declared nonzero, but was given as 0.")
        for rule, gap in zip(domain.equations.values(), domain.zeros.as_vector(theta), strict=True):
            if abs(gap) > GIVEN_TOLERANCE:
                raise InputError(f"The parameters must {rule}, not {gap:.3g} away from it.")
        for name, is_outside in domain.outside_manifolds(theta).items():
            if is_outside:
                manifold = domain.manifolds[name]
                raise InputError(f"{name} was given a value that is not in {manifold!r}.")
        return theta

    def free(self, fixed: Iterable[Any] = ()) -> FreeParameters:
        """All the entries of θ but those of some parameters, given by name or as declared."""
        return self._free_but(self.indices_of(fixed))

    @cached_on_first
    def _free_but(self, held: tuple[int, ...]) -> FreeParameters:
        return FreeParameters(self.domain, set(range(self.size)).difference(held))

    @cached_on_first
    def degrees_of_freedom(self, free: FreeParameters) -> int:
        """In how many directions the constraints let the free entries of θ move."""
        if not self.domain.equations:
            return len(free)
        return len(free) - len(free.normals(self.draw(np.random.default_rng(0))))

    def draw(self, rng: np.random.Generator, scale: float = 1.0) -> Array:
        """A random θ in the domain."""
        for attempt in range(_DRAWS):
            # Inequalities may leave only a small region, most often about the origin.
            theta = scale * 0.8 ** (attempt // 4 % 25) * rng.standard_normal(self.size)
            for name, manifold in self.domain.manifolds.items():
                self.put(theta, name, manifold._random_points(1, rng))
            theta = self.free().make_feasible(theta)
            if not np.isnan(theta).any():
                return theta
        raise InputError("No parameter values satisfy the model's constraints and assumptions.")

    def generic(self, theta: Array, free: FreeParameters) -> Array:
        """θ with generic free entries. At special values, such as κ = 0, some have no effect."""
        rng = np.random.default_rng(0)
        for attempt in range(3):
            values = self.draw(rng) if attempt else rng.uniform(0.5, 1.5, len(theta))
            found = free.make_feasible(np.where(free.mask, values, theta))
            if not np.isnan(found).any():
                return found
        return np.nan_to_num(theta)

    def put(self, theta: Array, name: str, value: Array) -> None:
        """Write a value into θ, as far as the parameter's entries are plain symbols."""
        places = self.places(name).ravel()
        theta[places[places >= 0]] = np.ravel(value)[places >= 0]

    def _in_parameters(self, value: Any) -> Expr:
        expression = with_traces(as_scalar(value, "A constraint"))
        self.require_declared(expression)
        return expression

    def conditions_of(self, name: str, manifold: Manifold) -> tuple[list[Expr], list[Expr]]:
        """What is zero, and what is not negative, when a parameter lies in a manifold."""
        template = self.declared[name]
        return manifold._as_parameter(
            template, lambda: list(self.templates[name]) if template.is_Matrix else [template]
        )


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

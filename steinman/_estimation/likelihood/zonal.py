"""Recognises a zonal density: one that depends on a point of a sphere only through t = vᵀx.

Its normaliser then depends on θ and the covariates only through a few numbers, such as ‖v‖².
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Matrix, Symbol
from steinman._geometry.manifold import kind_of
from steinman._models.compiled import CompiledModel
from steinman._symbolic.dot import Dot

# An interpolant in more numbers would take longer than the nodes that it replaces.
_MOST_NUMBERS = 2
# Two expressions are taken as equal if they agree this well at so many θ, with so many rows each.
_SAME, _PROBES = 1e-11, 5

PROJECTION = sp.Dummy("t", real=True)


@dataclass(frozen=True)
class ZonalForm:
    """log p̃ = offset + profile, which is a function of `PROJECTION` and the keys of `numbers`.

    It was found at random θ and covariates, so it must be checked at those where it is used.
    """

    vector: Matrix
    projection: Expr
    squared_length: Expr  # of the vector: the first key of `numbers`, or else a constant
    numbers: dict[Symbol, Expr]
    profile: Expr
    offset: Expr


class _NotZonal(Exception):
    pass


def zonal_form(model: CompiledModel) -> ZonalForm | None:
    """None unless the density is zonal and has no kink, on a whole sphere or circle."""
    manifold, kind = model.manifold, kind_of(model.manifold)
    is_round = kind == "sphere" or (kind == "torus" and manifold.dim == 1)
    if not is_round or manifold._inequalities() or manifold._log_total_volume() is None:
        return None
    if model.nonsmooth_parts or model.support.edges:
        return None
    try:
        return _Reader(model).form()
    except _NotZonal:
        return None


class _Reader:
    """Parts are compared by their values, since one formula can be written in many ways."""

    def __init__(self, model: CompiledModel) -> None:
        self._model, self._moves, rng = model, model.calculus.node.moves, np.random.default_rng(0)
        self._thetas = np.array([model.parameters.draw(rng) for _ in range(_PROBES)])
        self._block = model.block(model.probes(_PROBES, rng))
        self._numbers: dict[Symbol, Expr] = {}
        self._first: tuple[Matrix, Expr, Expr] | None = None

    def form(self) -> ZonalForm:
        terms, offset = sp.sift(sp.Add.make_args(self._model.riemannian), self._moves, binary=True)
        # The first pass finds the projection, so that the second knows its length from the start.
        profile = self._with_projection(sp.Add(*terms))
        profile = self._with_numbers(profile)
        if self._first is None or not self._numbers:
            raise _NotZonal
        return ZonalForm(*self._first, self._numbers, profile, sp.Add(*offset))

    def _with_projection(self, part: Expr) -> Expr:
        """The part with a multiple of `PROJECTION` for all that is linear in the point."""
        if not self._moves(part):
            return part
        if (linear := self._linear(part)) is not None:
            if self._first is None:
                factor, vector = linear
                length = Dot(vector, vector)
                length = factor**2 * (self._combination(length, [sp.S.One]) or length)
                self._first = factor * vector, part, self._with_numbers(length, is_length=True)
            if (multiple := self._combination(part, [self._first[1]], [PROJECTION])) is None:
                raise _NotZonal
            return multiple
        if not _is_call(part):
            raise _NotZonal
        args = part.args
        if part.is_Add:
            others, terms = sp.sift(args, lambda term: self._linear(term) is None, binary=True)
            args = (sp.Add(*terms), *others)
        return part.func(*map(self._with_projection, args))

    def _linear(self, part: Expr) -> tuple[Expr, Matrix] | None:
        """A number c and a vector w such that the part is c wᵀx; None if it has no such form."""
        point, (period, *_) = self._model.point, self._model.manifold._periods
        moving, constant = sp.sift(part.args, self._moves, binary=True)
        if part.is_Mul and len(moving) == 1 and (inner := self._linear(moving[0])):
            return sp.Mul(*constant, inner[0]), inner[1]
        if part.is_Add and not constant:
            terms = [linear for term in moving if (linear := self._linear(term))]
            vectors = [factor * vector for factor, vector in terms]
            return (sp.S.One, sum(vectors[1:], vectors[0])) if len(terms) == len(moving) else None
        if period:  # the circle's point is (cos, sin) of the angle
            if not isinstance(part, sp.cos | sp.sin):
                return None
            rate = part.args[0].diff(point[0]) * period / math.tau
            ends = [part.xreplace({point[0]: sp.Float(at)}) for at in (0, period / 4)]
            return (
                (sp.S.One, sp.ImmutableMatrix(ends))
                if rate.is_number and abs(float(rate)) == 1
                else None
            )
        if isinstance(part, Dot) and moving == [point]:
            return sp.S.One, constant[0]
        if (k := self._model.calculus.node.index(part)) is not None:
            return sp.S.One, sp.ImmutableMatrix(point.rows, 1, lambda i, _: int(i == k))
        return None

    def _with_numbers(self, part: Expr, is_length: bool = False) -> Expr:
        """The part in terms of the numbers, which gain whatever they cannot express."""
        if part == PROJECTION:
            return part
        if part.has(PROJECTION):
            args = part.args
            if part.is_Add or part.is_Mul:
                moving, constant = sp.sift(args, lambda arg: arg.has(PROJECTION), binary=True)
                args = (part.func(*constant), *moving)
            return part.func(*map(self._with_numbers, args))
        if (known := self._known(part)) is not None:
            return known
        if len(self._numbers) == _MOST_NUMBERS:
            raise _NotZonal
        symbol = sp.Dummy(positive=True) if is_length else sp.Dummy(real=True)
        self._numbers[symbol] = part
        return symbol

    def _known(self, part: Expr) -> Expr | None:
        if part.is_number:
            return part
        one, found = sp.S.One, self._combination(part, [sp.S.One])
        for symbol, number in self._numbers.items():
            found = found or self._combination(part, [number], [symbol])
            found = found or self._combination(part, [one, number], [one, symbol])
        if found is not None or not _is_call(part):
            return found
        args = list(map(self._known, part.args))
        return None if None in args else part.func(*args)

    def _combination(
        self, part: Expr, terms: list[Expr], names: list[Expr] | None = None
    ) -> Expr | None:
        """The part as a sum of multiples of the terms, under their `names`; None if it is none."""
        values = self._model.functions([part, *terms]).plain.values(self._block, self._thetas)
        target, *columns = values.swapaxes(0, 1).reshape(1 + len(terms), -1)
        design: Array = np.transpose(columns) / target[:, None]  # so that errors are relative
        if not np.isfinite(design).all():
            return None
        factors = np.linalg.lstsq(design, np.ones(len(design)))[0]
        if np.abs(design @ factors - 1).max() > _SAME:
            return None
        # Rounding in 1 + ρ² would show beside the pole of a density such as Cauchy's.
        rounded = [sp.Rational(f"{factor:.14g}") for factor in factors]
        return sp.Add(*map(sp.Mul, rounded, names or terms))


def _is_call(part: Expr) -> bool:
    """Whether it is an operation on scalars."""
    is_operation = isinstance(part, sp.Add | sp.Mul | sp.Pow | sp.Function)
    return is_operation and not isinstance(part, sp.Piecewise) and not part.is_Matrix

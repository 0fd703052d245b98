"""Finds vectors and matrices in an expression, whether it names them or only their entries."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from itertools import combinations_with_replacement, product
from operator import add, matmul
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from steinman._base.types import Expr, Matrix, Symbol
from steinman._derivation.symbolic.algebra import Atom, WordSum, axis, entry, is_hidden, scalar
from steinman._derivation.symbolic.terms import degree, distribute
from steinman._symbolic.dot import Dot, written_out

# A linear or quadratic form with more operations than this gets a name for its coefficients.
_LONG_FORM = 30
# Beyond this size, nobody writes out a determinant.
_LARGEST_DETERMINANT = 4
# Two matrices that agree this well at random values are the same.
_SAME = 1e-9
_DENOMINATOR = 100

# The number that some matrices make, and its coefficient for each product of their entries.
_Pattern = tuple[Expr, dict[Expr, Expr]]


class NotInMatrices(Exception):
    """The part of an expression that cannot be written in vectors and matrices."""


class MatrixRecogniser:
    """Restates an expression in the traces and forms of the algebra.

    `spellings` maps each MatrixSymbol, or Matrix of symbols, to the atom that it stands for.
    `entries` gives the Matrix of symbols of each atom, unless the dimension is a symbol.
    """

    def __init__(
        self,
        point: Atom,
        spellings: Mapping[Matrix, Atom],
        entries: Mapping[Atom, Matrix],
        definite: set[Atom],
        unknowns: set[Symbol],
        scalars: Callable[[Expr], Expr],
    ) -> None:
        self._point, self._spellings, self._entries = point, spellings, entries
        self._definite, self._unknowns, self._scalars = definite, unknowns, scalars
        self._places: dict[Symbol, tuple[Atom, int, int]] = {}
        for atom, matrix in entries.items():
            for i, j in np.ndindex(matrix.shape):
                if matrix[i, j].is_Symbol:
                    self._places.setdefault(matrix[i, j], (atom, i, j))
        self._coords = set(entries.get(point, ()))
        self._tables: dict[Matrix, Atom] = {}

    def __call__(self, expression: Expr) -> Expr:
        restated = self._named(expression)
        if not self._places.keys().isdisjoint(restated.free_symbols):
            restated = self._with_patterns(restated, self._wholes)
            restated = self._with_patterns(restated, self._columns)
            restated = self._by_entry(self._tabulated(restated))
        if is_hidden(restated, {self._point}):
            raise NotInMatrices(expression)
        return restated

    def matrix(self, matrix: Matrix) -> WordSum:
        if isinstance(matrix, sp.MatrixBase):
            matrix = sp.ImmutableMatrix(matrix)
        if matrix in self._spellings:
            return self._spellings[matrix].sum
        if isinstance(matrix, sp.MatrixBase):
            return self._explicit(matrix)
        if isinstance(matrix, sp.Transpose):
            return self.matrix(matrix.arg).T
        if isinstance(matrix, sp.Identity):
            return WordSum.of(1, matrix.rows)
        if isinstance(matrix, sp.ZeroMatrix):
            return WordSum(matrix.shape)
        if isinstance(matrix, sp.MatPow) and matrix.exp.is_Integer and matrix.exp:
            base = self.matrix(matrix.base)
            return reduce(matmul, [base if matrix.exp > 0 else base.inverse()] * abs(matrix.exp))
        if isinstance(matrix, sp.MatAdd):
            return reduce(add, map(self.matrix, matrix.args))
        if isinstance(matrix, sp.MatMul):
            factors, numbers = sp.sift(matrix.args, lambda arg: bool(arg.is_Matrix), binary=True)
            whole: WordSum = reduce(matmul, map(self.matrix, factors))
            return whole.times(self(sp.Mul(*numbers)))
        raise NotInMatrices(matrix)

    def _explicit(self, matrix: Matrix) -> WordSum:
        if matrix.shape == (1, 1):
            return WordSum.of(self(matrix[0]))
        for atom, entries in self._entries.items():
            for spelled, found in ((entries, atom.sum), (entries.T, atom.sum.T)):
                if spelled.shape == matrix.shape:
                    pairs = list(zip(matrix, spelled, strict=True))
                    factor = next(a / b for a, b in pairs if b != 0)
                    if self._places.keys().isdisjoint(factor.free_symbols) and all(
                        a == factor * b for a, b in pairs
                    ):
                        return found.times(self(factor))
        if matrix.is_square and matrix == matrix[0] * sp.eye(matrix.rows):
            return WordSum.of(self(matrix[0]), sp.S(matrix.rows))
        if not self._coords.isdisjoint(matrix.free_symbols):
            raise NotInMatrices(matrix)
        return self._table(matrix.T).T if matrix.rows == 1 else self._table(matrix)

    def _named(self, part: Expr) -> Expr:
        """With each dot, trace, determinant and entry of a matrix as a number of the algebra."""
        if not isinstance(part, Dot | sp.Trace | sp.Determinant | MatrixElement | sp.Sum):
            if part.is_Matrix:
                raise NotInMatrices(part)
            args = [self._named(arg) for arg in part.args]
            return part if args == list(part.args) else part.func(*args)
        try:
            return self._number(part)
        except NotInMatrices:
            plain = written_out(part) if self._entries else part
            if plain == part:
                raise
            return self._named(plain)

    def _number(self, part: Expr) -> Expr:
        if isinstance(part, Dot):
            return self.matrix(part.args[0]).dot(self.matrix(part.args[1]))
        if isinstance(part, sp.Trace):
            return self.matrix(part.arg).trace()
        if isinstance(part, MatrixElement):
            if self._entries and part.parent in self._spellings:  # it may be part of a longer form
                return self._entries[self._spellings[part.parent]][part.i, part.j]
            if self._entries and isinstance(part.parent, sp.MatrixSymbol):
                return self._scalars(part)
            return entry(self.matrix(part.parent), part.i, part.j)
        if isinstance(part, sp.Determinant) and self._spellings.get(part.arg) in self._definite:
            return sp.exp(scalar("logdet", self._spellings[part.arg]))
        raise NotInMatrices(part)

    # Sums of products of entries

    def _with_patterns(self, part: Expr, patterns: list[_Pattern]) -> Expr:
        if not part.args or self._places.keys().isdisjoint(part.free_symbols):
            return part
        part = part.func(*(self._with_patterns(arg, patterns) for arg in part.args))
        if not part.is_Add:
            return part
        groups: dict[Expr, dict[Expr, Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
        for term in (t for arg in part.args for t in distribute(arg, self._has_coordinate, False)):
            number, rest = term.as_coeff_Mul()
            own, others = sp.sift(sp.Mul.make_args(rest), self._is_entry, binary=True)
            groups[sp.Mul(*others)][sp.Mul(*own)] += number
        found = []
        for (cofactor, terms), (value, pattern) in product(groups.items(), patterns):
            ratios = {terms.get(monomial, 0) / count for monomial, count in pattern.items()}
            if len(ratios) == 1 and 0 not in ratios:
                found.append(ratios.pop() * cofactor * value)
                for monomial in pattern:
                    del terms[monomial]
        rest = [c * cofactor * m for cofactor, terms in groups.items() for m, c in terms.items()]
        return sp.Add(*found, *rest) if found else part

    def _has_coordinate(self, part: Expr) -> bool:
        return not self._coords.isdisjoint(part.free_symbols)

    def _is_entry(self, factor: Expr) -> bool:
        base, power = factor.as_base_exp()
        return base in self._places and bool(power.is_Integer and power > 0)

    @cached_property
    def _wholes(self) -> list[_Pattern]:
        """Dot products, xᵀAx, uᵀAx, uᵀXv, traces and determinants."""
        known = [(atom.sum, entries) for atom, entries in self._entries.items()]
        X, x = self._point.sum, self._entries[self._point]
        transposed = [(a.T, A.T) for a, A in known if A.cols > 1 and A != A.T]
        pairs = [
            *combinations_with_replacement(known, 2),
            *(((X, x), other) for other in transposed),
            *(
                ((X, x), (a @ b, A * B))
                for (a, A), (b, B) in product(known + transposed, known)
                if A.cols == B.rows > 1 and (A.rows, B.cols) == x.shape
            ),
            *(
                ((X, x), (a @ b.T, A * B.T))
                for (a, A), (b, B) in product(known, known)
                if A.cols == B.cols == 1 < x.cols and (A.rows, B.rows) == x.shape
            ),
        ]
        found = [(a.dot(b), Dot(A, B)) for (a, A), (b, B) in pairs if A.shape == B.shape]
        found += [(a.trace(), A.trace()) for a, A in known if A.is_square]
        found += [
            (sp.exp(scalar("logdet", atom)), A.det())
            for atom, A in self._entries.items()
            if atom in self._definite and A.rows <= _LARGEST_DETERMINANT
        ]
        return _patterns(found)

    @cached_property
    def _columns(self) -> list[_Pattern]:
        """The entries of Ax and Aᵀx."""
        x = self._entries[self._point]
        return _patterns(
            [
                (entry(a @ self._point.sum, i, 0), (A * x)[i])
                for atom, entries in self._entries.items()
                for a, A in ((atom.sum, entries), (atom.sum.T, entries.T))
                if x.cols == 1 < A.rows and A.cols == x.rows
                for i in range(A.rows)
            ]
        )

    # Forms whose coefficients are formulas of their own

    def _tabulated(self, part: Expr) -> Expr:
        if self._point.shape[1] != 1 or self._coords.isdisjoint(part.free_symbols) or not part.args:
            return part
        if not part.is_Add:
            return part.func(*map(self._tabulated, part.args))
        found = []
        for order, terms in sp.sift(part.args, self._order).items():
            form = sp.Add(*terms)
            is_opaque = degree(form, self._unknowns) != 1  # a linear model keeps its unknowns
            if order in (1, 2) and is_opaque and sp.count_ops(form) > _LONG_FORM:
                found.append(self._form(form, order))
            else:
                found += map(self._tabulated, terms)
        return sp.Add(*found)

    def _order(self, part: Expr) -> int | None:
        """The degree of a homogeneous polynomial in the coordinates."""
        if part in self._coords:
            return 1
        if degree(part, {self._point, *self._coords}) == 0:
            return 0
        orders: list[Any] = [self._order(arg) for arg in part.args]
        if None in orders or not orders:
            return None
        if part.is_Mul:
            return int(sum(orders))
        if part.is_Pow and part.exp.is_Integer and part.exp > 0:
            return int(orders[0] * part.exp)
        return orders[0] if part.is_Add and len(set(orders)) == 1 else None

    def _form(self, form: Expr, order: int) -> Expr:
        x, coords = self._point.sum, list(self._entries[self._point])
        coefficients = np.full((len(coords),) * order, sp.S.Zero)
        for term in distribute(form, self._has_coordinate):
            constant, monomial = term.as_independent(*coords, as_Add=False)
            powers = monomial.as_powers_dict()
            place = tuple(i for i, c in enumerate(coords) for _ in range(powers.get(c, 0)))
            coefficients[place] += constant / 2
            coefficients[place[::-1]] += constant / 2
        table = self._table(sp.ImmutableMatrix(coefficients.tolist()))
        return x.dot(table if order == 1 else table @ x)

    def _table(self, matrix: Matrix) -> WordSum:
        if inverse := self._as_inverse(matrix):
            return inverse
        if matrix.cols == 1 and sorted(matrix, key=str) == [0] * (matrix.rows - 1) + [1]:
            return axis(list(matrix).index(1), sp.S(matrix.rows))
        for other, table in self._tables.items():
            if other.shape != matrix.shape or sp.Tuple(other, matrix).has(sp.MatrixSymbol):
                continue
            if factor := _multiple(*_at_some_values(matrix, other)):
                return table.sum.times(factor)
        if matrix not in self._tables:
            name = ("c" if matrix.cols == 1 else "Q") + str(len(self._tables) or "")
            content = matrix.applyfunc(lambda e: self._by_entry(self._named(e)))
            shape = (sp.S(matrix.rows), sp.S(matrix.cols))
            self._tables[matrix] = Atom(name, shape, "table", content, matrix == matrix.T)
        return self._tables[matrix].sum

    def _as_inverse(self, matrix: Matrix) -> WordSum | None:
        """The matrix as a multiple of the inverse of a parameter; None if it is not one."""
        for atom, entries in self._entries.items():
            is_alike = entries.shape == matrix.shape and entries.free_symbols == matrix.free_symbols
            if matrix.is_square and is_alike:
                one, other = _at_some_values(entries, matrix)
                if factor := _multiple(one @ other, np.eye(len(one))):
                    return atom.sum.inverse().times(factor)
        return None

    def _by_entry(self, part: Expr) -> Expr:
        places = {s: self._places[s] for s in part.free_symbols & self._places.keys()}
        return part.xreplace({s: entry(atom.sum, i, j) for s, (atom, i, j) in places.items()})


def _at_some_values(*matrices: Matrix) -> list[Any]:
    symbols = sorted(sp.Tuple(*matrices).free_symbols, key=str)
    values = dict(zip(symbols, np.random.default_rng(0).uniform(0.1, 1, len(symbols)), strict=True))
    return [np.array(matrix.xreplace(values), dtype=complex) for matrix in matrices]


def _multiple(one: Any, other: Any) -> Expr | None:
    """The simple fraction, if any, that takes the other array to the one."""
    ratio = (np.vdot(other, one) / np.vdot(other, other)).real if other.any() else np.nan
    factor = sp.Rational(ratio).limit_denominator(_DENOMINATOR) if np.isfinite(ratio) else None
    is_same = factor and np.abs(one - float(factor) * other).max() < _SAME * np.abs(one).max()
    return factor if is_same else None


def _patterns(found: list[tuple[Expr, Expr]]) -> list[_Pattern]:
    expanded = [(v, sp.Add(*distribute(e, lambda _: True))) for v, e in found]
    return [(value, dict(e.as_coefficients_dict())) for value, e in expanded if e.is_Add]

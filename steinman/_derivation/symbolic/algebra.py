"""Sums of products of matrices, whose sizes may be symbols.

sympy's matrix expressions cannot see that xᵀμ is the number μᵀx, and differentiate slowly. Here a
product is a word of atoms. Wherever a word passes through a number it is cut, and that number
becomes a symbol, so that sympy does the scalar algebra alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args
from weakref import WeakValueDictionary

import sympy as sp

from steinman._base.types import Expr, Symbol
from steinman._operator.smoothness import without_deltas
from steinman._symbolic.invariants import scalar_factors

# A form is written with its factors in this order, where it has the choice: μᵀx, not xᵀμ.
Role = Literal["axis", "parameter", "table", "inverse", "group", "mean", "point"]
_ORDER = get_args(Role)


@dataclass(frozen=True)
class Atom:
    """A matrix that is not taken apart.

    `content` is the index of an axis, the explicit Matrix of a table, or the `WordSum` that is
    inverted, bracketed or averaged. An isometry has MᵀM = I. `orthogonal_to` names the vectors
    that are at right angles to this one.
    """

    name: str
    shape: tuple[Expr, Expr]
    role: Role = "parameter"
    content: Any = None
    is_symmetric: bool = False
    is_isometry: bool = False
    orthogonal_to: frozenset[str] = frozenset()

    @property
    def sum(self) -> WordSum:
        return WordSum(self.shape, [(((self, False),), sp.S.One)])


WordFactor = tuple[Atom, bool]  # and whether it is transposed
Word = tuple[WordFactor, ...]


class Scalar(sp.Dummy):  # type: ignore[misc]
    """A number made of matrices: the trace of a word, log det of an atom, or a sample mean."""

    role: Literal["trace", "logdet", "mean"]
    content: Any


_scalars: WeakValueDictionary[Any, Scalar] = WeakValueDictionary()


def scalar(role: Literal["trace", "logdet", "mean"], content: Any) -> Expr:
    found = _scalars.get((role, content))
    if found is None:
        label = _label(content) if role == "trace" else getattr(content, "name", str(content))
        found = _scalars[role, content] = Scalar(f"{role} {label}", real=True)
        found.role, found.content = role, content
    return found


class WordSum:
    """Words with scalar coefficients. The empty word is the identity, or the number 1."""

    def __init__(self, shape: tuple[Expr, Expr], terms: Iterable[tuple[Word, Expr]] = ()) -> None:
        self.shape = shape
        parts: dict[Word, list[Expr]] = {}
        for word, coefficient in terms:
            parts.setdefault(word, []).append(coefficient)
        totals = {word: sp.Add(*coefficients) for word, coefficients in parts.items()}
        self.terms = {word: total for word, total in totals.items() if total != 0}

    @staticmethod
    def of(value: Any, size: Expr = 1) -> WordSum:
        """A number, or that multiple of the identity."""
        return WordSum((size, size), [((), sp.S(value))])

    @property
    def is_number(self) -> bool:
        return self.shape == (1, 1)

    @property
    def number(self) -> Expr:
        return self.terms.get((), sp.S.Zero)

    @cached_property
    def T(self) -> WordSum:
        return WordSum(self.shape[::-1], [(reverse(w), c) for w, c in self.terms.items()])

    def __add__(self, other: WordSum) -> WordSum:
        return WordSum(self.shape, [*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: WordSum) -> WordSum:
        return self + other * -1

    def times(self, factor: Any) -> WordSum:
        return WordSum(self.shape, [(word, c * factor) for word, c in self.terms.items()])

    __mul__ = times

    def __matmul__(self, other: WordSum) -> WordSum:
        terms = []
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                word, number = _cut(left + right)
                terms.append((word, a * b * number))
        return WordSum((self.shape[0], other.shape[1]), terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WordSum) and (self.shape, self.terms) == (other.shape, other.terms)

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __str__(self) -> str:
        return " + ".join(sorted(f"{c} {_label(word)}" for word, c in self.terms.items()))

    def trace(self) -> Expr:
        return sp.Add(*(c * _trace(word, self.shape[0]) for word, c in self.terms.items()))

    def dot(self, other: WordSum) -> Expr:
        return (self.T @ other).trace()

    def inverse(self) -> WordSum:
        if self.is_number:
            return WordSum.of(1 / self.number)
        if len(self.terms) == 1:
            ((word, coefficient),) = self.terms.items()
            if all(atom.shape == self.shape for atom, _ in word):
                return chain(map(_inverted, reversed(word)), self.shape[0]).times(1 / coefficient)
        return enclose("inverse", self).sum


def enclose(role: Role, content: WordSum) -> Atom:
    return Atom(f"{role}({content})", content.shape, role, content, content == content.T)


def axis(index: Expr, size: Expr) -> WordSum:
    """The unit vector along one coordinate."""
    if size == 1:
        return WordSum.of(1)
    return Atom(f"e{index}", (size, 1), "axis", sp.S(index), is_isometry=True).sum


def entry(matrix: WordSum, i: Expr, j: Expr) -> Expr:
    return (axis(i, matrix.shape[0]).T @ matrix @ axis(j, matrix.shape[1])).number


def chain(factors: Iterable[WordFactor], size: Expr) -> WordSum:
    """The product of the factors; the identity of this size if there are none."""
    word = tuple(factors)
    if not word:
        return WordSum.of(1, size)
    return WordSum((shape_of(word[0])[0], shape_of(word[-1])[1]), [_cut(word)])


def shape_of(factor: WordFactor) -> tuple[Expr, Expr]:
    return factor[0].shape[::-1] if factor[1] else factor[0].shape


def reverse(word: Word) -> Word:
    return tuple(
        (atom, not (transposed or atom.is_symmetric)) for atom, transposed in reversed(word)
    )


def parts(thing: Any) -> Iterator[Any]:
    """The atoms and symbols in an expression, a `WordSum` or a word, each after those inside it."""
    if isinstance(thing, WordSum):
        for word, coefficient in thing.terms.items():
            yield from parts(coefficient)
            yield from parts(word)
    elif isinstance(thing, tuple):
        for atom, _ in thing:
            yield from parts(atom)
    elif isinstance(thing, Atom | Scalar):
        yield from parts(thing.content)
        yield thing
    elif isinstance(thing, sp.Symbol):
        yield thing
    elif thing is not None:
        for symbol in sorted(thing.free_symbols, key=str):
            yield from parts(symbol)


def mentions(thing: Any, leaves: Any) -> bool:
    if isinstance(thing, sp.Expr) and thing.args:  # `parts` would sort them, which is slow
        return any(mentions(symbol, leaves) for symbol in thing.free_symbols)
    return any(part in leaves for part in parts(thing))


def changes(word: Word, atom: Atom) -> Iterator[tuple[WordSum, bool, WordSum]]:
    """A word's derivative along a change E of the atom: terms L·E·R or, if transposed, L·Eᵀ·R."""
    for i, factor in enumerate(word):
        rows, columns = shape_of(factor)
        if factor[0] == atom:
            yield chain(word[:i], rows), factor[1], chain(word[i + 1 :], columns)
        elif factor[0].role == "inverse" and factor[0].content == atom.sum:
            yield chain(word[: i + 1], rows) * -1, factor[1], chain(word[i:], columns)


def gradient(expression: Expr, atom: Atom | Symbol) -> WordSum:
    """The ordinary gradient in a matrix or a number, unless that `is_hidden`."""
    if not isinstance(atom, Atom):
        return WordSum.of(without_deltas(expression.diff(atom)))
    total = WordSum(atom.shape)
    for symbol in sorted(expression.free_symbols, key=str):
        if isinstance(symbol, Scalar) and mentions(symbol, {atom}):
            total += _gradient_of_scalar(symbol, atom) * without_deltas(expression.diff(symbol))
    return (total + total.T) * sp.S.Half if atom.is_symmetric else total


def is_hidden(thing: Any, leaves: Any) -> bool:
    """Whether one of the leaves lies inside a table, or inside the inverse of a sum."""
    return any(
        mentions(part.content, leaves)
        for part in parts(thing)
        if isinstance(part, Atom)
        and (part.role == "table" or (part.role == "inverse" and not _is_atom(part.content)))
    )


def _is_atom(matrix: WordSum) -> bool:
    return len(matrix.terms) == 1 and all(len(word) == 1 for word in matrix.terms)


def _gradient_of_scalar(symbol: Scalar, atom: Atom) -> WordSum:
    if symbol.role == "logdet":
        return atom.sum.inverse().T
    total = WordSum(atom.shape)
    for left, transposed, right in changes(symbol.content, atom):
        total += right @ left if transposed else (right @ left).T
    return total


def _inverted(factor: WordFactor) -> WordFactor:
    atom, transposed = factor
    if atom.is_isometry:
        return reverse((factor,))[0]
    if atom.role == "inverse" and _is_atom(atom.content):
        return next(iter(atom.content.terms))[0][0], transposed
    return enclose("inverse", atom.sum), transposed


def _cancels(left: WordFactor, right: WordFactor) -> bool:
    rows, columns = left[0].shape
    if columns == 1:
        return False
    if rows == columns:
        may_cancel = left[0].is_isometry or "inverse" in (left[0].role, right[0].role)
        return may_cancel and _inverted(left) == right
    return left[0].is_isometry and left == (right[0], True) and not right[1]


def _cancelled(word: Word) -> Word:
    kept: list[WordFactor] = []
    for factor in word:
        if kept and _cancels(kept[-1], factor):
            kept.pop()
        else:
            kept.append(factor)
    return tuple(kept)


def _columns(factor: WordFactor) -> Expr:
    return shape_of(factor)[1]


def _cut(word: Word) -> tuple[Word, Expr]:
    """The word without the numbers in it, and their product."""
    word = _cancelled(word)
    starts = [i for i, factor in enumerate(word) if shape_of(factor)[0] == 1]
    stops = [i + 1 for i, factor in enumerate(word) if _columns(factor) == 1]
    if not starts or not stops or starts[0] >= stops[-1]:
        return word, sp.S.One
    numbers = scalar_factors(word[starts[0] : stops[-1]], _columns)
    return word[: starts[0]] + word[stops[-1] :], sp.Mul(*map(_form, numbers))


def _form(word: Word) -> Expr:
    if len(word) == 2:
        (u, _), (v, _) = word
        if u == v and u.is_isometry:
            return sp.S.One
        if u.role == v.role == "axis" or (v.role == "parameter" and v.name in u.orthogonal_to):
            return sp.S.Zero
    return scalar("trace", min(word, reverse(word), key=_rank))


def _trace(word: Word, size: Expr) -> Expr:
    """The trace of a word, spelled alike for all its cyclic rotations and their transposes."""
    while len(word) > 1 and _cancels(word[-1], word[0]):
        word, size = word[1:-1], shape_of(word[0])[1]
    if not word:
        return sp.S(size)
    if numbers := scalar_factors(word, _columns):
        return sp.Mul(*map(_form, numbers))
    rotations = [w[i:] + w[:i] for w in (word, reverse(word)) for i in range(len(word))]
    return scalar(
        "trace", min(rotations, key=lambda w: ([r[:2] for r in _rank(w)], [f[1] for f in w[::-1]]))
    )


def _rank(word: Word) -> list[tuple[int, str, bool]]:
    return [(_ORDER.index(atom.role), atom.name, transposed) for atom, transposed in word]


def _label(word: Word) -> str:
    return " ".join(f"{atom.name}'" if transposed else atom.name for atom, transposed in word)

"""Sums of products of matrices, whose sizes may be symbols.

sympy's matrix expressions cannot see that xᵀμ is the number μᵀx, and differentiate slowly. Here a
product is a word of atoms. Wherever a word passes through a number it is cut, and that number
becomes a symbol, so that sympy does the scalar algebra alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal
from weakref import WeakValueDictionary

import sympy as sp

from steinman._base.types import Expr

Role = Literal["axis", "parameter", "table", "inverse", "group", "mean", "point"]
# A form is written with its factors in this order, where it has the choice: μᵀx, not xᵀμ.
_ORDER = ("axis", "parameter", "table", "inverse", "group", "mean", "point")


@dataclass(frozen=True)
class Atom:
    """A matrix that is not taken apart.

    `content` is the index of an axis, the explicit Matrix of a table, or the `Sum` that is
    inverted, bracketed or averaged. An isometry has MᵀM = I. `across` names the vectors that are
    at right angles to this one.
    """

    name: str
    shape: tuple[Expr, Expr]
    role: Role = "parameter"
    content: Any = None
    is_symmetric: bool = False
    is_isometry: bool = False
    across: frozenset[str] = frozenset()

    @property
    def sum(self) -> Sum:
        return Sum(self.shape, [(((self, False),), sp.S.One)])


Factor = tuple[Atom, bool]  # and whether it is transposed
Word = tuple[Factor, ...]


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


class Sum:
    """Words with scalar coefficients. The empty word is the identity, or the number 1."""

    def __init__(self, shape: tuple[Expr, Expr], terms: Iterable[tuple[Word, Expr]] = ()) -> None:
        self.shape = shape
        parts: dict[Word, list[Expr]] = {}
        for word, coefficient in terms:
            parts.setdefault(word, []).append(coefficient)
        self.terms = {word: total for word in parts if (total := sp.Add(*parts[word])) != 0}

    @staticmethod
    def of(value: Any, size: Expr = 1) -> Sum:
        """A number, or that multiple of the identity."""
        return Sum((size, size), [((), sp.S(value))])

    @property
    def is_number(self) -> bool:
        return self.shape == (1, 1)

    @property
    def number(self) -> Expr:
        return self.terms.get((), sp.S.Zero)

    @cached_property
    def T(self) -> Sum:
        return Sum(self.shape[::-1], [(reverse(w), c) for w, c in self.terms.items()])

    def __add__(self, other: Sum) -> Sum:
        return Sum(self.shape, [*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: Sum) -> Sum:
        return self + other * -1

    def times(self, factor: Any) -> Sum:
        return Sum(self.shape, [(word, c * factor) for word, c in self.terms.items()])

    __mul__ = times

    def __matmul__(self, other: Sum) -> Sum:
        terms = []
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                word, number = _cut(left + right)
                terms.append((word, a * b * number))
        return Sum((self.shape[0], other.shape[1]), terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sum) and (self.shape, self.terms) == (other.shape, other.terms)

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __str__(self) -> str:
        return " + ".join(sorted(f"{c} {_label(word)}" for word, c in self.terms.items()))

    def trace(self) -> Expr:
        return sp.Add(*(c * _closed(word, self.shape[0]) for word, c in self.terms.items()))

    def dot(self, other: Sum) -> Expr:
        return (self.T @ other).trace()

    def inverse(self) -> Sum:
        if self.is_number:
            return Sum.of(1 / self.number)
        if len(self.terms) == 1:
            ((word, coefficient),) = self.terms.items()
            if all(atom.shape == self.shape for atom, _ in word):
                return chain(map(_inverted, reversed(word)), self.shape[0]).times(1 / coefficient)
        return enclose("inverse", self).sum


def enclose(role: Role, content: Sum) -> Atom:
    return Atom(f"{role}({content})", content.shape, role, content, content == content.T)


def axis(index: Expr, size: Expr) -> Sum:
    """The unit vector along one coordinate."""
    if size == 1:
        return Sum.of(1)
    return Atom(f"e{index}", (size, 1), "axis", sp.S(index), is_isometry=True).sum


def entry(matrix: Sum, i: Expr, j: Expr) -> Expr:
    return (axis(i, matrix.shape[0]).T @ matrix @ axis(j, matrix.shape[1])).number


def chain(factors: Iterable[Factor], size: Expr) -> Sum:
    """The product of the factors; the identity of this size if there are none."""
    word = tuple(factors)
    if not word:
        return Sum.of(1, size)
    return Sum((shape_of(word[0])[0], shape_of(word[-1])[1]), [_cut(word)])


def shape_of(factor: Factor) -> tuple[Expr, Expr]:
    return factor[0].shape[::-1] if factor[1] else factor[0].shape


def reverse(word: Word) -> Word:
    return tuple((atom, not (turned or atom.is_symmetric)) for atom, turned in reversed(word))


def parts(thing: Any) -> Iterator[Any]:
    """The atoms and symbols in an expression, a `Sum` or a word, each after those inside it."""
    if isinstance(thing, Sum):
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
    return any(part in leaves for part in parts(thing))


def changes(word: Word, atom: Atom) -> Iterator[tuple[Sum, bool, Sum]]:
    """A word's derivative along a change E of the atom, as terms L·E·R or, if turned, L·Eᵀ·R."""
    for i, factor in enumerate(word):
        rows, columns = shape_of(factor)
        if factor[0] == atom:
            yield chain(word[:i], rows), factor[1], chain(word[i + 1 :], columns)
        elif factor[0].role == "inverse" and factor[0].content == atom.sum:
            yield chain(word[: i + 1], rows) * -1, factor[1], chain(word[i:], columns)


def gradient(expression: Expr, atom: Atom) -> Sum:
    """The ordinary gradient, unless the atom `is_hidden`."""
    total = Sum(atom.shape)
    for symbol in sorted(expression.free_symbols, key=str):
        if isinstance(symbol, Scalar) and mentions(symbol, {atom}):
            total += _slope(symbol, atom) * expression.diff(symbol)
    return (total + total.T) * sp.S.Half if atom.is_symmetric else total


def is_hidden(thing: Any, leaves: Any) -> bool:
    """Whether one of the leaves lies inside a table, or inside the inverse of a sum."""
    return any(
        mentions(part.content, leaves)
        for part in parts(thing)
        if isinstance(part, Atom)
        and (part.role == "table" or (part.role == "inverse" and not _is_atom(part.content)))
    )


def _is_atom(matrix: Sum) -> bool:
    return len(matrix.terms) == 1 and all(len(word) == 1 for word in matrix.terms)


def _slope(symbol: Scalar, atom: Atom) -> Sum:
    if symbol.role == "logdet":
        return atom.sum.inverse().T
    total = Sum(atom.shape)
    for left, turned, right in changes(symbol.content, atom):
        total += right @ left if turned else (right @ left).T
    return total


def _inverted(factor: Factor) -> Factor:
    atom, turned = factor
    if atom.is_isometry:
        return reverse((factor,))[0]
    if atom.role == "inverse" and _is_atom(atom.content):
        return next(iter(atom.content.terms))[0][0], turned
    return enclose("inverse", atom.sum), turned


def _cancels(left: Factor, right: Factor) -> bool:
    rows, columns = left[0].shape
    if columns == 1:
        return False
    if rows == columns:
        may_cancel = left[0].is_isometry or "inverse" in (left[0].role, right[0].role)
        return may_cancel and _inverted(left) == right
    return left[0].is_isometry and left == (right[0], True) and not right[1]


def _cancelled(word: Word) -> Word:
    kept: list[Factor] = []
    for factor in word:
        if kept and _cancels(kept[-1], factor):
            kept.pop()
        else:
            kept.append(factor)
    return tuple(kept)


def _joints(word: Word) -> list[int]:
    """The places at which the product passes through a single row or column."""
    sizes = [shape_of(factor)[0] for factor in word] + [shape_of(f)[1] for f in word[-1:]]
    return [i for i, size in enumerate(sizes) if size == 1]


def _cut(word: Word) -> tuple[Word, Expr]:
    """The word without the numbers in it, and their product."""
    word = _cancelled(word)
    joints = _joints(word)
    if len(joints) < 2:
        return word, sp.S.One
    numbers = [_form(word[start:stop]) for start, stop in pairwise(joints)]
    return word[: joints[0]] + word[joints[-1] :], sp.Mul(*numbers)


def _form(word: Word) -> Expr:
    if len(word) == 2:
        (u, _), (v, _) = word
        if u == v and u.is_isometry:
            return sp.S.One
        if u.role == v.role == "axis" or (v.role == "parameter" and v.name in u.across):
            return sp.S.Zero
    return scalar("trace", min(word, reverse(word), key=_rank))


def _closed(word: Word, size: Expr) -> Expr:
    while len(word) > 1 and _cancels(word[-1], word[0]):
        word, size = word[1:-1], shape_of(word[0])[1]
    if not word:
        return sp.S(size)
    if joints := _joints(word):
        return _cut(word[joints[0] :] + word[: joints[0]])[1]
    turns = [w[i:] + w[:i] for w in (word, reverse(word)) for i in range(len(word))]
    return scalar(
        "trace", min(turns, key=lambda w: ([r[:2] for r in _rank(w)], [f[1] for f in w[::-1]]))
    )


def _rank(word: Word) -> list[tuple[int, str, bool]]:
    return [(_ORDER.index(atom.role), atom.name, turned) for atom, turned in word]


def _label(word: Word) -> str:
    return " ".join(atom.name + "'" * turned for atom, turned in word)

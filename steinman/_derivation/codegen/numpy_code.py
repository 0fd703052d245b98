"""Formulas as NumPy expressions. What differs from row to row has the rows as its first axis."""

from __future__ import annotations

import builtins
import functools
import keyword
import re
from collections.abc import Iterable
from typing import Any

import sympy as sp
from sympy.printing.codeprinter import PrintMethodNotImplementedError
from sympy.printing.numpy import NumPyPrinter

from steinman._base.errors import InputError
from steinman._base.types import Expr, Symbol
from steinman._derivation.printing.notation import ordered_words
from steinman._derivation.symbolic.algebra import (
    Atom,
    Scalar,
    Word,
    WordSum,
    mentions,
    parts,
    shape_of,
)
from steinman._derivation.symbolic.statement import Statement, SymbolNames

# Expressions with more operations than this have their common parts worked out first.
_LONG = 25
_FROM_MATH = {"erf": "erf", "erfc": "erfc", "gamma": "gamma", "loggamma": "lgamma"}


class _Printer(NumPyPrinter):  # type: ignore[misc]
    def __init__(self, code: NumpyCode) -> None:
        super().__init__()
        self._code = code

    def _print(self, part: Any, **settings: Any) -> str:
        name = type(part).__name__
        if isinstance(part, sp.Symbol):
            return self._code.symbol(part)
        if name in _FROM_MATH:
            self._code.needs_math = True
            return f"np.vectorize(math.{_FROM_MATH[name]})({self._print(part.args[0])})"
        if isinstance(part, sp.besseli) and part.args[0] == 0:
            return f"np.i0({self._print(part.args[1])})"
        if isinstance(part, sp.Min | sp.Max):
            nested = f"np.{name.lower()}imum({{}}, {{}})".format
            return functools.reduce(nested, map(self._print, part.args))
        if isinstance(part, sp.Heaviside):
            return f"np.heaviside({self._print(part.args[0])}, 0.5)"
        return str(super()._print(part, **settings))

    def _print_Rational(self, number: Expr) -> str:
        return f"{number.p}/{number.q}"

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp == -1:
            return f"1/{self.parenthesize(power.base, 60)}"
        return str(super()._print_Pow(power, rational))


class NumpyCode:
    """Gives every symbol an identifier of its own, whatever the user called it."""

    def __init__(self, statement: Statement, reserved: Iterable[str], has_names: bool) -> None:
        self._statement, self._random = statement, statement.random
        self._taken = {*keyword.kwlist, *dir(builtins), *reserved}
        self._names: dict[Any, str] = {}
        self._done: set[Any] = set()
        self._kept: set[Any] = set()
        self._sums = {
            p: n
            for p, n in SymbolNames(statement).of_parts(statement).items()
            if has_names and not p.is_Symbol
        }
        self._named: dict[Expr, Symbol] = {}
        self.needs_math = False
        for variable in statement.variables:
            self.name(variable.leaf)

    def identifier(self, preferred: str) -> str:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", preferred).strip("_")
        stem = stem if stem[:1].isalpha() else f"p{stem}"
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name

    def name(self, leaf: Any, preferred: str | None = None) -> str:
        if leaf not in self._names:
            self._names[leaf] = self.identifier(preferred or leaf.name)
        return self._names[leaf]

    def __call__(self, thing: Any) -> str:
        if isinstance(thing, WordSum):
            return self(thing.number) if thing.is_number else self._matrix(thing)
        if isinstance(thing, list):
            return f"[{', '.join(map(self, thing))}]"
        printer = _Printer(self)
        try:
            text = str(printer.doprint(sp.S(thing).xreplace(self._named)))
        except PrintMethodNotImplementedError:
            text = None
        if text is None or set(printer.module_imports) - {"numpy"}:
            functions = sorted({type(f).__name__ for f in thing.atoms(sp.Function, sp.Max, sp.Min)})
            raise InputError(
                f"A formula with {', '.join(functions)} cannot be written with NumPy alone."
            )
        return text.replace("numpy.", "np.")

    def symbol(self, symbol: Symbol) -> str:
        if symbol in self._done or not isinstance(symbol, Scalar):
            return self.name(symbol)
        if symbol.role == "mean":
            return f"np.mean({self(symbol.content)})"
        if symbol.role == "logdet":
            return f"np.linalg.slogdet({self._atom(symbol.content)})[1]"
        text = self._number(symbol.content)
        return f"({text})" if re.search(r"^[^(]*@", text) else text

    def prepare(
        self, things: list[Any], varying: Any = (), keep: bool = False, named: bool = True
    ) -> list[str]:
        """Statements for the forms, tables and plain moments in the things that lack `varying`.

        With `keep`, they serve all that follows; otherwise until the next call.
        """
        self._done = set(self._kept)
        lines, self._named = [], {}
        sums = self._sums if named and not keep else {}
        for part in dict.fromkeys(part for thing in [*things, *sums] for part in parts(thing)):
            preferred = _preferred_name(part)
            if preferred is None or part in self._done or mentions(part, varying):
                continue
            if isinstance(part, Atom) and part.role == "table":
                steps, entries = self.steps(list(part.content))
                rows = sp.Matrix(*part.content.shape, entries).tolist()
                lines += steps
                text = f"np.array({self(entries if part.shape[1] == 1 else rows)}, dtype=float)"
            else:
                text = self._atom(part) if isinstance(part, Atom) else self.symbol(part)
                text = text[1:-1] if text.startswith("(") else text
            lines.append(f"{self.name(part, preferred)} = {text}")
            self._done.add(part)
        for part, symbol in sums.items():
            lines.append(f"{self.name(symbol)} = {self(part)}")
            self._named[part] = symbol
        if keep:
            self._kept = set(self._done)
        return lines

    def steps(self, expressions: list[Expr]) -> tuple[list[str], list[Expr]]:
        """Statements for the common parts of long expressions, and what is then left of them."""
        expressions = [expression.xreplace(self._named) for expression in expressions]
        if sp.count_ops(expressions) <= _LONG:
            return [], expressions
        fresh = (sp.Dummy(f"c{i}") for i in range(1, 10**9))
        common, rest = sp.cse(expressions, symbols=fresh, order="none")
        return [f"{self.name(symbol)} = {self(value)}" for symbol, value in common], rest

    def _atom(self, atom: Atom) -> str:
        if atom in self._done or atom.role == "parameter":
            return self.name(atom)
        match atom.role:
            case "point":
                return "X"
            case "axis":
                return f"np.eye({self(atom.shape[0])})[{self(atom.content)}]"
            case "inverse":
                return f"np.linalg.inv({self(atom.content)})"
            case "group":
                return f"({self(atom.content)})"
        return self._mean(atom.content)

    def _matrix(self, matrix: WordSum) -> str:
        terms = []
        for word, coefficient in ordered_words(matrix):
            text = self._word(word) if word else f"np.eye({self(matrix.shape[0])})"
            number = f"({self(coefficient)})" if coefficient.is_Add else self(coefficient)
            terms.append({"1": text, "-1": f"-{text}"}.get(number, f"{number} * {text}"))
        shape = [size for size in matrix.shape if size != 1]
        return " + ".join(terms).replace("+ -", "- ") or f"np.zeros({self(shape)})"

    def _word(self, word: Word) -> str:
        """A product in which any point is a matrix. Vectors have one axis."""
        joint = next((i for i in range(1, len(word)) if shape_of(word[i])[0] == 1), None)
        if joint is not None:
            after = next(
                (i for i in range(joint, len(word)) if word[i][0].role == "point"), len(word)
            )
            before = max((i + 1 for i in range(joint) if word[i][0].role == "point"), default=0)
            outer = f"np.outer({self._word(word[before:joint])}, {self._word(word[joint:after])})"
            return " @ ".join(
                filter(None, [self._word(word[:before]), outer, self._word(word[after:])])
            )
        return " @ ".join(self._factor(*factor) for factor in word)

    def _factor(self, atom: Atom, transposed: bool) -> str:
        if not transposed or atom.shape[1] == 1:
            return self._atom(atom)
        return self._atom(atom) + (".mT" if atom.role == "point" else ".T")

    def _number(self, word: Word) -> str:
        first, last = word[0][0], word[-1][0]
        if shape_of(word[0])[0] != 1:
            rows = ", axis1=1, axis2=2" if mentions(word, self._random) else ""
            return f"np.trace({self._word(word)}{rows})"
        if len(word) == 2 and first.role == "axis":
            rows = ":, " if last.role == "point" else ""
            return f"{self._atom(last)}[{rows}{self(first.content)}]"
        if len(word) == 3 and first.role == last.role == "axis" and word[1][0].role == "parameter":
            i, j = [self(end.content) for end in (first, last)][:: -1 if word[1][1] else 1]
            return f"{self._atom(word[1][0])}[{i}, {j}]"
        if first.role == "point":
            return f"np.sum(X @ {self._word(word[1:-1])} * X, axis=1)"
        if last.role == "point":
            vector = self._word(word[:-1])
            return f"X @ {vector}" if len(word) == 2 else f"X @ ({vector})"
        if mentions(word, self._random):
            return f"{self._atom(first)} @ ({self._word(word[1:-1])}) @ {self._atom(last)}"
        return self._word(word)

    def _mean(self, integrand: WordSum) -> str:
        ((word, factor),) = integrand.terms.items()
        weights = self(factor) if factor.is_Symbol else f"({self(factor)})"
        if word[0][0].shape[1] != 1:
            rows = self._word(word)
            return (
                f"np.mean({rows}, axis=0)"
                if factor == 1
                else f"np.tensordot({weights} / n, {rows}, 1)"
            )
        if len(word) == 1:
            return "X.mean(axis=0)" if factor == 1 else f"({weights} @ X / n)"
        return "(X.T @ X / n)" if factor == 1 else f"({weights} * X.T @ X / n)"


def _preferred_name(part: Any) -> str | None:
    """A name for what deserves a statement of its own."""
    role = getattr(part, "role", None)
    if role == "table":
        return str(part.name)
    if role == "inverse":
        words = list(part.content.terms)
        return f"{words[0][0][0].name}_inv" if len(words) == 1 else None
    if role == "logdet":
        return f"logdet_{part.content.name}"
    if role == "trace":
        if any(atom.role == "axis" for atom, _ in part.content) and len(part.content) <= 3:
            return None
        return "_".join(
            _preferred_name(atom) or (atom.name if atom.role != "group" else "M")
            for atom, _ in part.content
        )
    if role == "mean" and isinstance(part, Atom):
        ((word, factor),) = part.content.terms.items()
        if factor == 1 and all(atom.role == "point" for atom, _ in word):
            return "E_" + "".join(atom.name for atom, _ in word)
    return None

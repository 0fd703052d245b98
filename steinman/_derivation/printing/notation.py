"""Formulas as people read them: in Unicode, in ASCII, or in LaTeX.

sympy's printers cannot serve, since it has no objects for the words of `symbolic.algebra`.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy.printing.conventions import split_super_sub
from sympy.printing.latex import greek_letters_set, other_symbols

from steinman._base.types import Expr, Symbol
from steinman._derivation.symbolic.algebra import (
    Atom,
    Scalar,
    Word,
    WordFactor,
    WordSum,
    parts,
    shape_of,
)

# How tightly a piece of a formula holds together. A form is a product such as μᵀx.
SUM, QUOTIENT, FORM, PRODUCT, POWER, WHOLE = range(6)

_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
# The signs of fixed formulas, in ASCII and in LaTeX.
_SIGNS = {
    "∂": ("d", r"\partial "),
    "∇": ("grad ", r"\nabla "),
    "Δ": ("Laplacian ", r"\Delta "),
    "θ": ("theta", r"\theta "),
    "≻": (">>", r"\succ"),
    "…": ("...", r"\ldots"),
    "′": ("'", "'"),
    "ᵀ": (".T ", r"^{\top} "),
    "−": ("-", "-"),
    "·": ("*", r"\,"),
    "⁻": ("^-", "^{-"),
    "¹": ("1", "1}"),
}
_ASCII_SIGNS = {ord(sign): plain for sign, (plain, _) in _SIGNS.items()}
_LATEX_SIGNS = {ord(sign): latex for sign, (_, latex) in _SIGNS.items()}
_LATEX_ESCAPES = str.maketrans(
    {c: f"\\{c}" for c in "_#$%&{} "}
    | {c: f"{{{c}}}" for c in "<>"}
    | {"\\": r"\backslash{}", "^": r"{}^{\wedge}{}", "~": r"\sim{}"}
)
# The commands that a name may hold: signs, and those that take one argument.
_LATEX_LETTERS = {*greek_letters_set, *other_symbols, "infty", "perp", "prime", "star", "ast"}
_LATEX_ACCENTS = re.compile(
    r"(wide)?(hat|tilde)|bar|overline|vec|d?dot|check|text|boldsymbol|math(rm|bf|it|sf|cal|bb|frak)"
)


def ordered(terms: Sequence[Expr]) -> list[Expr]:
    """Simple terms first, but a positive one at the head, and a number last if it is negative."""

    def rank(term: Expr) -> tuple[bool, int, str]:
        size = sum(1 for _ in parts(term)) + sp.count_ops(term.as_coeff_Mul()[1])
        is_shift = term.is_number and (term != 1 or all(t.is_integer for t in terms))
        return bool(is_shift), size, str(term.as_coeff_Mul()[1])

    found = sorted(terms, key=rank)
    head = next((i for i, term in enumerate(found) if not is_negative(term)), 0)
    return [found[head], *found[:head], *found[head + 1 :]]


def is_negative(term: Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def ordered_words(matrix: WordSum) -> list[tuple[Word, Expr]]:
    def rank(term: tuple[Word, Expr]) -> tuple[int, int, str]:
        means = sum(getattr(part, "role", "") == "mean" for part in parts(term[0]))
        return means, sum(1 for _ in parts(term[0])), str(WordSum(matrix.shape, [term]))

    found = sorted(matrix.terms.items(), key=rank)
    head = next((i for i, term in enumerate(found) if not is_negative(term[1])), 0)
    return [*found[head : head + 1], *found[:head], *found[head + 1 :]]


class Unicode:
    """`names` holds the symbols that stand for parts of the formulas."""

    minus, times, over, transposed, inverted = "−", "·", " / ", "ᵀ", "⁻¹"

    def __init__(self, names: Mapping[Expr, Symbol] | None = None) -> None:
        self._given = dict(names or {})
        # sympy multiplies a number into a sum, which is then no longer the part that has a name.
        multiples = {
            k * p: k * name for p, name in self._given.items() if p.is_Add for k in (-2, -1, 2)
        }
        self.names = multiples | self._given

    def __call__(self, thing: Any) -> str:
        return " ".join(self.terms(thing))

    def terms(self, thing: Any) -> list[str]:
        """The terms of a sum, each after the first with its sign."""
        if isinstance(thing, Atom):
            return [self.atom(thing)]
        if isinstance(thing, WordSum) and not thing.is_number:
            pairs = [(word, c.xreplace(self.names)) for word, c in ordered_words(thing)]
            return self._signed([(c, self.word(word) or "I") for word, c in pairs]) or ["0"]
        number = (thing.number if isinstance(thing, WordSum) else sp.S(thing)).xreplace(self.names)
        if not number.is_Add or _is_count(number):
            return [self._scalar(number)[0]]
        return self._signed([(term, "") for term in ordered(number.args)])

    def meaning(self, part: Expr) -> list[str]:
        """The terms of what a name stands for."""
        return type(self)({p: name for p, name in self._given.items() if p != part}).terms(part)

    def word(self, word: Word) -> str:
        return self.adjoin([self._factor(factor) for factor in word])

    def atom(self, atom: Atom) -> str:
        match atom.role:
            case "axis":
                return self.indexed("e", [atom.content])
            case "inverse":
                ((word, coefficient), *others) = atom.content.terms.items()
                is_plain = not others and coefficient == 1 and len(word) == 1
                inner = self(atom.content)
                return (inner if is_plain else self.bracket(inner)) + self.inverted
            case "group":
                return self.bracket(self(atom.content))
            case "mean":
                ((word, factor),) = atom.content.terms.items()
                return self.mean(
                    self._product(factor.xreplace(self.names), self.word(word), True)[0]
                )
        return self.name(atom.name)

    # What differs between notations

    def name(self, name: str) -> str:
        if not re.fullmatch(r"\w+", name):
            return _printable(name)
        stem, raised, lowered = split_super_sub(name)
        if raised or not all(index.isdigit() for index in lowered):
            return name
        if stem.lower() in greek_letters_set:
            case = "CAPITAL" if stem[0].isupper() else "SMALL"
            letter = stem.upper().replace("LAMBDA", "LAMDA")
            stem = unicodedata.lookup(f"GREEK {case} LETTER {letter}")
        joint = "," if any(len(index) > 1 for index in lowered) else ""
        return str(stem + joint.join(lowered).translate(_SUBSCRIPTS))

    def indexed(self, text: str, indices: Sequence[Expr]) -> str:
        if all(index.is_Integer and index < 10 for index in indices):
            return text + "".join(map(str, indices)).translate(_SUBSCRIPTS)
        return f"{text}[{', '.join(map(self, indices))}]"

    def adjoin(self, factors: list[str]) -> str:
        """Side by side, with a space only where a name of several letters would run on."""
        text = factors[0] if factors else ""
        for before, factor in pairwise(factors):
            runs_on = re.fullmatch(r"[A-Za-z]{2,}", before) or re.match(r"[A-Za-z]{2}", factor)
            text += f" {factor}" if runs_on and not before.endswith("ᵀ") else factor
        return text

    def multiply(self, factors: list[str]) -> str:
        text = factors[0]
        for before, factor in pairwise(factors):
            is_tight = (
                before.isdigit()
                or (factor[0] == "(" and len(before) < 2)
                or before[-1] + factor[0] == ")("
            )
            text += ("" if is_tight and not factor[0].isdigit() else self.times) + factor
        return text

    def divide(self, top: tuple[str, int], bottom: tuple[str, int]) -> tuple[str, int]:
        above, below = self._bracketed(top, QUOTIENT + 1), self._bracketed(bottom, POWER)
        over = self.over if " " in above + below else "/"
        return above + over + below, QUOTIENT

    def power(self, base: str, exponent: Expr) -> str:
        if exponent.is_Integer:
            return base + str(exponent).translate(_SUPERSCRIPTS)
        return f"{base}^{self._bracketed(self._scalar(exponent), WHOLE)}"

    def root(self, inner: tuple[str, int]) -> str:
        return "√" + self._bracketed(inner, WHOLE)

    def decimal(self, text: str) -> str:
        return text

    def transpose(self, text: str) -> str:
        return text + self.transposed

    def bracket(self, text: str) -> str:
        return f"({text})"

    def mean(self, text: str) -> str:
        return f"E[{text}]"

    def call(self, name: str, text: str) -> str:
        return name + self.bracket(text)

    def other(self, part: Expr, texts: dict[Symbol, str]) -> str:
        """Whatever has no rule here, with these texts for its symbols."""
        if part is sp.pi:
            return self.name("pi")
        plain = part.xreplace({symbol: sp.Symbol(text) for symbol, text in texts.items()})
        return str(sp.sstr(plain, full_prec=False))

    def relation(self, sign: str) -> str:
        return {"==": "=", "<=": "≤", ">=": "≥"}.get(sign, sign)

    def signs(self, text: str) -> str:
        """A fixed formula, which is given in Unicode."""
        return text

    # Scalars

    def _factor(self, factor: WordFactor) -> str:
        text = self.atom(factor[0])
        return self.transpose(text) if factor[1] else text

    def _bracketed(self, piece: tuple[str, int], needed: int) -> str:
        return piece[0] if piece[1] >= needed else self.bracket(piece[0])

    def _signed(self, terms: list[tuple[Expr, str]]) -> list[str]:
        found: list[str] = []
        for coefficient, word in terms:
            coefficient = _with_sign_outside(coefficient) if len(terms) > 1 else coefficient
            is_minus = is_negative(coefficient)
            piece = self._product(-coefficient if is_minus else coefficient, word)
            text = self._bracketed(piece, QUOTIENT if is_minus or len(terms) > 1 else SUM)
            if found:
                found.append(f"{self.minus if is_minus else '+'} {text}")
            else:
                found.append(self.minus + text if is_minus else text)
        return found

    def _scalar(self, part: Expr) -> tuple[str, int]:
        if part.is_Add or is_negative(part):
            terms = self._signed([(term, "") for term in ordered(sp.Add.make_args(part))])
            text = " ".join(terms)
            return re.sub(r" ([+−-]) ", r"\1", text) if _is_count(part) else text, SUM
        if part.is_Mul or (part.is_Pow and is_negative(part.exp)) or part.is_Rational:
            return (str(part), WHOLE) if part.is_Integer else self._product(part, "")
        if part.is_Pow and part.exp == sp.S.Half:
            return self.root(self._scalar(part.base)), POWER
        if part.is_Pow:
            return self.power(self._bracketed(self._scalar(part.base), WHOLE), part.exp), POWER
        if part.is_Float:
            return self.decimal(f"{float(part):.12g}"), POWER
        if isinstance(part, Scalar):
            return self._made_of_matrices(part)
        if part.is_Symbol:
            return self.name(part.name), WHOLE
        if isinstance(part, sp.exp) and getattr(part.exp, "role", "") == "logdet":
            return self.call("det", self(part.exp.content)), WHOLE
        if isinstance(part, sp.Function) and all(isinstance(arg, sp.Expr) for arg in part.args):
            return self.call(type(part).__name__, ", ".join(map(self, part.args))), WHOLE
        texts = {s: self._bracketed(self._scalar(s), WHOLE) for s in part.free_symbols}
        return self.other(part, texts), WHOLE

    def _product(
        self, coefficient: Expr, word: str, is_one_fraction: bool = False
    ) -> tuple[str, int]:
        number, rest = coefficient.as_coeff_Mul(rational=True)
        above, below = [sp.Integer(number.p)], [sp.Integer(number.q)]
        for factor in sorted(sp.Mul.make_args(rest), key=_place):
            is_below = factor.is_Pow and is_negative(factor.exp)
            (below if is_below else above).append(factor.base**-factor.exp if is_below else factor)
        # Moments stand after a fraction of parameters, as a matrix does.
        after = [] if any(map(_is_mean, below)) else [f for f in above if _is_mean(f)]
        top, bottom, tail = (
            [self._scalar(f) for f in side if f not in (1, 1.0)]
            for side in ([f for f in above if f not in after], below, after)
        )
        if word:
            tail.append((word, PRODUCT))
        if not bottom:
            return self._joined(top + tail)
        if is_one_fraction:
            top, tail = top + tail, []
        return self._joined([self.divide(self._joined(top), self._joined(bottom)), *tail])

    def _joined(self, pieces: list[tuple[str, int]]) -> tuple[str, int]:
        if len(pieces) < 2:
            return pieces[0] if pieces else ("1", WHOLE)
        texts = [self._bracketed(piece, PRODUCT) for piece in pieces[:-1]]
        return self.multiply([*texts, self._bracketed(pieces[-1], FORM)]), PRODUCT

    def _made_of_matrices(self, part: Scalar) -> tuple[str, int]:
        if part.role == "mean":
            return self.mean(self(part.content)), WHOLE
        if part.role == "logdet":
            return self.call("log det", self(part.content)), WHOLE
        word = part.content
        if shape_of(word[0])[0] != 1:
            return self.call("tr", self.word(word)), WHOLE
        axes = [i for i in (0, len(word) - 1) if word[i][0].role == "axis"]
        inner = tuple(factor for i, factor in enumerate(word) if i not in axes)
        if axes != [0, len(word) - 1][: len(axes)] or not axes:
            return self.word(word), FORM
        indices = [word[i][0].content for i in axes]
        if len(inner) == 1:
            return self.indexed(self.atom(inner[0][0]), indices[:: -1 if inner[0][1] else 1]), WHOLE
        return self.indexed(self.bracket(self.word(inner)), indices), WHOLE


class Ascii(Unicode):
    """Python's spelling, with the symbols' own names."""

    minus, times, over, transposed, inverted = "-", "*", "/", ".T", ".inv()"

    def name(self, name: str) -> str:
        return _printable(name)

    def indexed(self, text: str, indices: Sequence[Expr]) -> str:
        return f"{text}[{', '.join(map(self, indices))}]"

    def adjoin(self, factors: list[str]) -> str:
        return "*".join(factors)

    multiply = adjoin

    def power(self, base: str, exponent: Expr) -> str:
        return f"{base}**{self._bracketed(self._scalar(exponent), WHOLE)}"

    def root(self, inner: tuple[str, int]) -> str:
        return self.call("sqrt", inner[0])

    def relation(self, sign: str) -> str:
        return "=" if sign == "==" else sign

    def signs(self, text: str) -> str:
        return text.translate(_ASCII_SIGNS)


class Latex(Unicode):
    minus, inverted = "-", "^{-1}"

    def name(self, name: str) -> str:
        if not re.fullmatch(r"[^\W_]+(_[^\W_]+)*", name):
            if re.search(r"[\\{^]", name) and _is_latex_symbol(name):
                return f"{{{name}}}"
            return rf"\mathrm{{{_printable(name).translate(_LATEX_ESCAPES)}}}"
        stem = split_super_sub(name)[0]
        text = str(sp.latex(sp.Symbol(name)))
        return (
            text.replace(stem, rf"\mathrm{{{stem}}}", 1)
            if len(stem) > 1 and text.startswith(stem)
            else text
        )

    def indexed(self, text: str, indices: Sequence[Expr]) -> str:
        base = f"{{{text}}}" if "_" in text or "^" in text else text
        return f"{base}_{{{','.join(map(self, indices))}}}"

    def adjoin(self, factors: list[str]) -> str:
        return " ".join(factors)

    def multiply(self, factors: list[str]) -> str:
        text = factors[0]
        for factor in factors[1:]:
            if factor[0].isdigit():
                text += r" \cdot"
            elif factor.startswith((r"\mathbb", r"\mathrm")):
                text += r" \,"
            text += f" {factor}"
        return re.sub(r"^(\d+) \\, ", r"\1 ", text)

    def divide(self, top: tuple[str, int], bottom: tuple[str, int]) -> tuple[str, int]:
        return rf"\frac{{{top[0]}}}{{{bottom[0]}}}", PRODUCT

    def power(self, base: str, exponent: Expr) -> str:
        return f"{base}^{{{exponent if exponent.is_Rational else self(exponent)}}}"

    def root(self, inner: tuple[str, int]) -> str:
        return rf"\sqrt{{{inner[0]}}}"

    def transpose(self, text: str) -> str:
        return text[:-3] + r"-\top}" if text.endswith("^{-1}") else text + r"^{\top}"

    def decimal(self, text: str) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text).removeprefix(r"1 \cdot ")

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)" if r"\frac" in text or r"\left" in text else f"({text})"

    def mean(self, text: str) -> str:
        return rf"\mathbb{{E}}\left[{text}\right]"

    def call(self, name: str, text: str) -> str:
        spelled = name.replace("_", r"\_").replace(" ", r"\,").replace("′", "'")
        return rf"\operatorname{{{spelled}}}{self.bracket(text)}"

    def other(self, part: Expr, texts: dict[Symbol, str]) -> str:
        return str(sp.latex(part, symbol_names=texts))

    def relation(self, sign: str) -> str:
        return {"==": "=", "<=": r"\le", ">=": r"\ge"}.get(sign, sign)

    def signs(self, text: str) -> str:
        text = text.replace("log", r"\log").replace("E[", r"\mathbb{E}[")
        return text.translate(_LATEX_SIGNS)


def _printable(name: str) -> str:
    return "".join(c if c.isprintable() else " " for c in name)


def _is_latex_symbol(name: str) -> bool:
    r"""Whether a name is one well-formed symbol, such as \hat{\mu}_{1}, and no other LaTeX."""

    def reduced(command: re.Match[str]) -> str:
        if _LATEX_ACCENTS.fullmatch(command[1]):
            return "@"
        return "x" if command[1].lower().removeprefix("var") in _LATEX_LETTERS else "\\"

    sign = r"(?:[^\W_]|[,+*()-])"
    piece = rf"(?:@?{sign}(?:_{sign}(?:\^{sign})?|\^{sign}(?:_{sign})?)? ?)"
    text, groups = re.sub(r"\\([A-Za-z]+) ?", reduced, name), 1
    while groups:  # from the innermost braces outwards
        text, groups = re.subn(rf"\{{{piece}+\}}", "x", text)
    return re.fullmatch(f"{piece}+", text) is not None


def _with_sign_outside(term: Expr) -> Expr:
    """So that a sum reads − (d−1)·t, and not + (1−d)·t."""
    if not term.is_Mul:
        return term
    for factor in term.args:
        if factor.is_Add and all(
            is_negative(t) for t in factor.args if not (t.is_number and factor.is_integer)
        ):
            others = [f for f in term.args if f is not factor]
            if any(not f.is_number for f in others):
                return sp.Mul(-1, *others, -factor)
    return term


def _is_count(part: Expr) -> bool:
    """Whether it is like d − 1, which reads as one number."""
    return bool(part.is_Add and part.is_integer and len(part.args) == 2)


def _is_mean(factor: Expr) -> bool:
    return any(getattr(symbol, "role", None) == "mean" for symbol in factor.free_symbols)


def _place(factor: Expr) -> tuple[int, str]:
    """Numbers come first in a product, then parameters, then brackets, forms and means."""
    base = factor.as_base_exp()[0]
    kinds = [getattr(symbol, "role", None) for symbol in factor.free_symbols]
    rank = 0 if factor.is_number else 1 if base.is_integer else 2 if base.is_Symbol else 3
    return 5 if "mean" in kinds else 4 if {"trace", "logdet"} & {*kinds} else rank, str(factor)

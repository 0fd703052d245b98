"""What a derivation says, in the fullest form that fits on one screen."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import sympy as sp

from steinman._base.types import Expr, Symbol
from steinman._derivation.printing.layout import (
    COLUMNS,
    LATEX_COLUMNS,
    PageLine,
    Section,
    as_latex,
    as_text,
    formula,
    listed,
    sentence,
)
from steinman._derivation.printing.notation import Ascii, Latex, Unicode
from steinman._derivation.symbolic.algebra import Atom, WordSum, enclose, entry, mentions, parts
from steinman._derivation.symbolic.derivation import Derivation
from steinman._derivation.symbolic.statement import SymbolNames, Variable
from steinman._derivation.symbolic.terms import gathered, is_longer, mean

SCREEN = 1200  # characters
# More equations than this cannot fit, so they are not multiplied out to find that out.
_MOST_EQUATIONS = 6
# Nor can derivatives of log p with more nodes than this, even with names for their parts.
_LONGEST_SCORES = 4 * SCREEN
# A definition or a list that is longer is described instead.
_LONGEST_ASIDE = 160
_SELECTIONS = {
    "vech": "vech lists the lower triangle",
    "vech′": "vech′ lists the lower triangle without its last entry",
}


class Page:
    """A derivation as text or LaTeX.

    At level 0 every equation is written out. At 1 score matching shows its loss alone, and at 2
    that loss in the derivatives of log p. At 3 those derivatives, and the matrix of a linear
    system, are only named.
    """

    def __init__(self, derivation: Derivation) -> None:
        self._derivation, self._statement = derivation, derivation.statement
        self._known = self._statement.known_names
        names = SymbolNames(self._statement)
        self._names = {} if derivation.is_linear else names.of_parts(self._statement)
        self._letters = {letter: names.one(letter, letter * 2).name for letter in "JVLWbg"}
        self._derivative_letter = names.one("phi", "ell").name

    def text(self, ascii_only: bool = False) -> str:
        # A short formula in scalars is spelled so that it can be pasted into Python.
        in_scalars = self._statement.geometry.point is None and self._derivation.is_linear
        is_python = in_scalars and len(self._statement.unknowns) == 1 and self._level == 0
        return self._text(Ascii if ascii_only or is_python else Unicode, self._level)

    def latex(self) -> str:
        views = (self._sections(kind(self._names), self._level) for kind in (Latex, Unicode))
        return as_latex(*views)

    @cached_property
    def _level(self) -> int:
        derivation, count = self._derivation, len(self._statement.tests or self._statement.unknowns)
        is_loss = self._statement.tests is None and not derivation.is_linear
        if is_longer(sp.Tuple(*derivation.scores.values()), _LONGEST_SCORES):
            return 3
        is_few = count <= _MOST_EQUATIONS and not (is_loss and derivation.loss_gradients is None)
        levels = [0] if is_few else []
        if is_loss:
            levels += [1, 2]
        for level in levels:
            text = self._text(Unicode, level)
            is_narrow = not is_loss or max(map(len, text.splitlines())) <= COLUMNS
            if len(text) < SCREEN and is_narrow:
                return level
        return 3

    def _text(self, kind: type[Unicode], level: int) -> str:
        return as_text(self._sections(kind(self._names), level))

    def _sections(self, write: Unicode, level: int) -> list[Section]:
        is_linear = self._derivation.is_linear
        if self._statement.tests is None and not is_linear:
            equations = self._loss(write, level)
        elif level == 0:
            equations = self._equations(write)
        else:
            equations = self._system(write) if is_linear else self._nonlinear(write)
        known = listed([write.name(name) for name in self._known])
        return [
            Section("", list(self._model(write, level))),
            Section("Equations, with E the sample mean:", list(equations)),
            Section(
                f"Solution, given {known}:" if known else "Solution:",
                list(self._solution(write, level)),
            ),
        ]

    # The model

    def _model(self, write: Unicode, level: int) -> Iterator[PageLine]:
        statement = self._statement
        yield PageLine(write.signs("log p"), write.terms(statement.log_density))
        for part, name in self._names.items():
            yield PageLine(write.name(name.name), write.meaning(part))
        for table in dict.fromkeys(p for thing in statement.formulas for p in parts(thing)):
            if isinstance(table, Atom) and table.role == "table":
                yield from self._table(write, table)
        if statement.weight != 1:
            yield PageLine("w", write.terms(statement.weight))
        weights = sp.Tuple(*statement.diffusion.weights)
        if not statement.diffusion.is_scalar and is_longer(weights, _LONGEST_ASIDE):
            yield sentence("Along each coordinate, the faces that bound it weight the operator.")
        elif not statement.diffusion.is_scalar:
            yield PageLine("w", [write.bracket(", ".join(map(write, weights)))])
            yield sentence("These weight the operator along each coordinate in turn.")
        space = repr(statement.model.manifold)
        facts = listed(list(self._facts(write)))
        if len(list(self._facts(Unicode()))) > 4 * _MOST_EQUATIONS:
            facts = "the model's constraints"
        yield sentence(f"on {space}, with {facts}" if facts else f"on {space}")
        compiled = statement.compiled
        if compiled.declared.measure == "lebesgue" and not compiled.log_volume.is_number:
            yield sentence("The density is restated for the Riemannian volume.")

    def _table(self, write: Unicode, table: Atom) -> Iterator[PageLine]:
        def rows(notation: Unicode) -> str:
            cells = [", ".join(map(notation, row)) for row in table.content.tolist()]
            return notation.bracket(("; " if table.shape[1] > 1 else ", ").join(cells))

        if sp.count_ops(table.content) < _LONGEST_ASIDE and len(rows(Unicode())) < _LONGEST_ASIDE:
            yield PageLine(write(table), [rows(write)])
        else:
            kind = "vector" if table.shape[1] == 1 else "matrix"
            yield sentence(
                f"{formula(write(table))} is the {kind} of coefficients that the model gives"
            )

    def _facts(self, write: Unicode) -> Iterator[str]:
        statement, signs = self._statement, []
        for variable in statement.variables:
            leaf, name = variable.leaf, write(variable.leaf)
            if isinstance(leaf, Atom):
                yield from self._matrix_facts(write, variable)
            if variable.interval != sp.Reals and not variable.is_known:
                signs.append((variable.interval, name))
        for interval in dict.fromkeys(interval for interval, _ in signs):
            yield _between(write, interval, ", ".join(n for i, n in signs if i == interval))
        for condition in statement.unknown_conditions:
            left, right = condition.args
            if right == 0 and left.is_Add:
                constant, left = left.as_independent(*left.free_symbols - {statement.dimension})
                right = -constant
            yield f"{write(left)} {write.relation(condition.rel_op)} {write(right)}"

    def _matrix_facts(self, write: Unicode, variable: Variable) -> Iterator[str]:
        atom = variable.leaf
        name, transposed = write(atom), write.transpose(write(atom))
        if atom.is_isometry:
            yield f"{write.adjoin([transposed, name])} = {1 if atom.shape[1] == 1 else 'I'}"
        for other in sorted(self._statement.orthogonal_before(atom), key=lambda a: a.name):
            yield f"{write.adjoin([write.transpose(write(other)), name])} = 0"
        if variable.is_definite:
            yield f"{name} {write.signs('≻')} 0"
        elif atom.is_symmetric:
            yield f"{name} = {transposed}"
        zeros = [
            (i, j) for i, j in variable.zeros if not (atom.is_symmetric and (i - j).is_positive)
        ]
        if zeros:
            yield " = ".join([*(write(entry(atom.sum, i, j)) for i, j in zeros), "0"])

    # The equations

    def _equations(self, write: Unicode) -> Iterator[PageLine]:
        derivation = self._derivation
        for block, equation in zip(derivation.tests or (), derivation.equations, strict=True):
            left, right = self._grouped(equation.left), equation.right
            test = self._selected(write, block.value, block.selection)
            if not right.terms:
                yield PageLine("0", write.terms(left), test)
            elif len(Unicode(self._names)(left)) > LATEX_COLUMNS // 2:
                yield PageLine(write(right), write.terms(left), test)
            else:
                yield PageLine(write(left), write.terms(right), test)
        yield from self._legend(write)
        if self._statement.tests is None and any(v.zeros for v in self._statement.unknowns):
            yield sentence("An entry that is held at zero has no equation.")

    def _grouped(self, side: WordSum) -> WordSum:
        """With its common factors outside a bracket, unless that is too long to stay on a line."""
        unknowns = [variable.leaf for variable in self._statement.unknowns]
        is_linear = side.is_number and self._derivation.is_linear
        has_matrices = self._statement.geometry.point is not None
        if is_linear and has_matrices and all(isinstance(u, sp.Symbol) for u in unknowns):
            by_unknown = WordSum.of(sp.Add(*(u * side.number.diff(u) for u in unknowns)))
            if max(map(len, Unicode().terms(by_unknown))) < LATEX_COLUMNS:
                side = by_unknown
        short = gathered(side)
        return short if len(Unicode(self._names)(short)) < LATEX_COLUMNS else side

    def _legend(self, write: Unicode) -> Iterator[PageLine]:
        for selection in dict.fromkeys(block.selection for block in self._statement.tests or ()):
            if selection != "all":
                yield sentence(_SELECTIONS[selection].replace("′", write.signs("′")) + ".")

    def _selected(self, write: Unicode, value: WordSum, selection: str) -> str:
        if selection == "all":
            return write(gathered(value))
        return write.call(write.signs(selection), write(value))

    def _system(self, write: Unicode) -> Iterator[PageLine]:
        """A linear system too large to write out."""
        statement, W, b = self._statement, self._letters["W"], self._letters["b"]
        w = "w·" if statement.weight != 1 else ""
        yield PageLine(write.signs(f"{W}θ"), [b])
        yield PageLine(W, [write.signs(f"E[{w}∇fᵀP∇T]")])
        rest = statement.log_density.xreplace(
            {v.leaf: 0 for v in statement.unknowns if isinstance(v.leaf, sp.Symbol)}
        )
        has_rest = bool(self._known) or (
            statement.geometry.point is None and mentions(rest, statement.random)
        )
        terms = "w·Δf + ∇fᵀP∇w" if w else "Δf"
        if has_rest:
            terms += f" + {w}∇fᵀP∇h"
        yield PageLine(b, [write.signs(f"−E[{terms}]")])
        yield PageLine(write.signs("log p"), [write.signs("θᵀT + h" if has_rest else "θᵀT")])
        yield from self._tests(write)
        yield self._operators(write)

    def _operators(self, write: Unicode) -> PageLine:
        P, laplacian = formula("P"), formula(write.signs("Δ"))
        if self._statement.diffusion.is_plain:
            return sentence(f"{P} is the manifold's projector, and {laplacian} its Laplacian.")
        divergence = formula(write.signs("div(P∇f)"))
        return sentence(
            f"{P} is the projector weighted for the boundary, and {laplacian} of f is {divergence}."
        )

    def _tests(self, write: Unicode) -> Iterator[PageLine]:
        tests = self._statement.tests
        if tests is None:
            yield PageLine("f", ["T"])
            return
        plain = [self._selected(Unicode(self._names), b.value, b.selection) for b in tests]
        shown = max(
            1, sum(len(", ".join(plain[: k + 1])) < 2 * _LONGEST_ASIDE for k in range(len(plain)))
        )
        texts = [self._selected(write, b.value, b.selection) for b in tests[:shown]]
        if shown < len(tests):
            texts.append(write.signs("…"))
        yield PageLine("f", [*(text + "," for text in texts[:-1]), texts[-1]])
        yield from self._legend(write)

    def _nonlinear(self, write: Unicode) -> Iterator[PageLine]:
        """Equations that are not linear, and too large to write out."""
        w = self._statement.weight != 1
        terms = "w·Δf + ∇fᵀP∇w + w·∇fᵀP∇log p" if w else "Δf + ∇fᵀP∇log p"
        yield PageLine("0", [write.signs(f"E[{terms}]")])
        yield from self._tests(write)
        yield self._operators(write)

    def _loss(self, write: Unicode, level: int) -> Iterator[PageLine]:
        derivation, L = self._derivation, self._letters["L"]
        if level >= 2:
            yield from self._outline(write, level)
        else:
            yield PageLine(L, write.terms(derivation.mean(WordSum.of(derivation.loss))))
        if level:
            yield PageLine("0", [write.signs(f"∂{L}/∂θ")])
            return
        unknowns = self._statement.unknowns
        for variable, gradient in zip(unknowns, derivation.loss_gradients or (), strict=True):
            leaf, averaged = variable.leaf, derivation.mean(gradient)
            test = write.signs("∂log p/∂") + write(leaf)
            if not (isinstance(leaf, Atom) and leaf.is_isometry):
                yield PageLine("0", write.terms(self._grouped(averaged)), test)
                continue
            # A unit vector or a frame moves only along its manifold.
            M, g = leaf.sum, Atom(self._letters["g"], leaf.shape).sum
            if leaf.shape[1] == 1:
                averaged = WordSum(
                    leaf.shape, [t for t in averaged.terms.items() if t[0] not in M.terms]
                )
                tangent = enclose("group", WordSum.of(1, leaf.shape[0]) - M @ M.T).sum @ g
            else:
                tangent = g - M @ g.T @ M
            yield PageLine("0", write.terms(tangent), test)
            yield PageLine(write(g), write.terms(averaged), is_indented=True)
        has_equality = any(isinstance(c, sp.Eq) for c in self._statement.conditions)
        matrices = [v for v in unknowns if isinstance(v.leaf, Atom)]
        if has_equality or any(v.leaf.orthogonal_to or v.zeros for v in matrices):
            yield sentence("These hold in the directions that the constraints leave free.")

    def _outline(self, write: Unicode, level: int) -> Iterator[PageLine]:
        """The loss in the derivatives of log p, which keep their names."""
        derivation, L = self._derivation, self._letters["L"]
        invariants = derivation.invariants
        if len(derivation.pairs) > 2 * _MOST_EQUATIONS:
            terms = "Δlog p + ∇log pᵀP∇log p/2"
            has_weight = self._statement.weight != 1
            yield PageLine(
                L, [write.signs(f"E[w·({terms}) + ∇log pᵀP∇w]" if has_weight else f"E[{terms}]")]
            )
            yield self._operators(write)
            return
        letter = self._derivative_letter
        base = 0 if self._statement.geometry.point is None else 1  # coordinates count from 0
        number = {t: i for i, t in enumerate(invariants, base)}
        first = {t: sp.Symbol(f"{letter}{number[t]}") for t in invariants}
        second = {
            (s, t): sp.Symbol(f"{letter}{number[s]}_{number[t]}") for s, t in derivation.pairs
        }
        random = {*self._statement.random, *first.values(), *second.values()}
        loss = WordSum.of(derivation.loss_from(first, second))
        yield PageLine(L, write.terms(mean(loss, random, False)))
        if level == 2:
            for t in invariants:
                yield PageLine(write(first[t]), write.terms(derivation.scores[t]))
        indexed, log_p = formula(write.name(letter)), formula(write.signs("log p"))
        names = listed([write(t) for t in invariants])
        yield sentence(f"The indices of {indexed} mark derivatives of {log_p} in {names}.")

    # The solution

    def _solution(self, write: Unicode, level: int) -> Iterator[PageLine]:
        derivation, statement = self._derivation, self._statement
        unknowns = listed([write.name(name) for name in statement.unknown_names])
        if not derivation.is_linear:
            why = "linear but constrained" if derivation.has_linear_equations else "not linear"
            yield sentence(
                f"None in closed form: the equations are {why}, and are solved numerically."
            )
            if statement.tests is None:
                bound = " under the constraints" if any(self._facts(write)) else ""
                yield sentence(
                    f"The estimate minimises {formula(self._letters['L'])} over {unknowns}{bound}."
                )
            return
        if level:
            W, b = self._letters["W"], self._letters["b"]
            solve = f"({W}ᵀ{W})⁻¹{W}ᵀ{b}" if statement.has_spare_equations else f"{W}⁻¹{b}"
            yield PageLine(write.signs("θ"), [write.signs(solve)])
            yield sentence(f"{formula(write.signs('θ'))} lists the free entries of {unknowns}.")
        elif derivation.formulas is not None:
            for variable, value in derivation.formulas.items():
                yield PageLine(write(variable.leaf), write.terms(value))
        elif derivation.sole_unknown is not None:
            yield from self._least_squares(write, derivation.sole_unknown)
        else:
            manner = "by least squares" if statement.has_spare_equations else "as one system"
            yield sentence(f"The equations are linear in {unknowns}: solve them {manner}.")

    def _least_squares(self, write: Unicode, unknown: Symbol) -> Iterator[PageLine]:
        equations = self._derivation.equations
        top: Expr = sp.S.Zero
        bottom: Expr = sp.S.Zero
        definitions = []
        for i, equation in enumerate(equations, 1):
            index = str(i) if len(equations) > 1 else ""
            labels = [self._letters[letter] + index for letter in "JV"]
            shape = equation.left.shape if equation.selection == "all" else (sp.Dummy(), 1)
            J, V = (
                WordSum.of(sp.Symbol(n)) if shape == (1, 1) else Atom(n, shape).sum for n in labels
            )
            top, bottom = top + J.dot(V), bottom + J.dot(J)
            sides = self._derivation.column(equation, unknown), equation.right
            for label, side in zip(labels, sides, strict=True):
                whole = [self._selected(write, side, equation.selection)]
                terms = write.terms(gathered(side)) if equation.selection == "all" else whole
                definitions.append(PageLine(write.name(label), terms))
        yield PageLine(write(unknown), write.terms(top / bottom))
        yield from definitions


def _between(write: Unicode, interval: Any, name: str) -> str:
    low, high = (write.relation("<" if is_open else "<=") for is_open in interval.args[2:])
    if interval.end.is_infinite:
        return (
            f"{name} {write.relation('>' if interval.left_open else '>=')} {write(interval.start)}"
        )
    start = "" if interval.start.is_infinite else f"{write(interval.start)} {low} "
    return f"{start}{name} {high} {write(interval.end)}"

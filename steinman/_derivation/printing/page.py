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
    Line,
    Section,
    as_latex,
    as_text,
    formula,
    listed,
    say,
)
from steinman._derivation.printing.notation import Ascii, Latex, Unicode
from steinman._derivation.symbolic.algebra import Atom, Sum, enclose, entry, mentions, parts
from steinman._derivation.symbolic.derivation import Derivation, Equation
from steinman._derivation.symbolic.statement import Names, Variable
from steinman._derivation.symbolic.terms import gathered, mean

SCREEN = 1200  # characters
# More equations than this cannot fit, so they are not multiplied out to find that out.
_MOST_EQUATIONS = 6
# A definition or a list that is longer is described instead.
_LONGEST_ASIDE = 160
_SELECTIONS = {
    "vech": "vech lists the lower triangle",
    "vech′": "vech′ lists the lower triangle without its last entry",
}


class Page:
    """`known` names the parameters that are given.

    At level 0 every equation is written out. At 1 score matching shows its loss alone, and at 2
    that loss in the derivatives of log p. At 3 those derivatives, and the matrix of a linear
    system, are only named.
    """

    def __init__(self, derivation: Derivation, known: list[str]) -> None:
        self._derivation, self._said, self._known = derivation, derivation.statement, known
        names = Names(self._said)
        self._names = {} if derivation.is_linear else names.of_parts(self._said)
        self._letters = {letter: names.one(letter, letter * 2).name for letter in "JVLWbg"}
        self._slope = names.one("phi", "ell").name

    def text(self, ascii_only: bool = False) -> str:
        # A short formula in scalars is spelled so that it can be pasted into Python.
        in_scalars = self._said.geometry.point is None and self._derivation.is_linear
        is_python = in_scalars and len(self._said.unknowns) == 1
        return self._text(Ascii if ascii_only or is_python else Unicode, self._level)

    def latex(self) -> str:
        views = (self._sections(kind(self._names), self._level) for kind in (Latex, Unicode))
        return as_latex(*views)

    @cached_property
    def _level(self) -> int:
        derivation, count = self._derivation, len(self._said.tests or self._said.unknowns)
        is_loss = self._said.tests is None and not derivation.is_linear
        is_few = count <= _MOST_EQUATIONS and not (is_loss and derivation.slopes is None)
        for level in [0] * is_few + [1, 2] * is_loss:
            text = self._text(Unicode, level)
            is_narrow = not is_loss or max(map(len, text.splitlines())) <= COLUMNS
            if len(text) < SCREEN and is_narrow:
                return level
        return 3

    def _text(self, kind: type[Unicode], level: int) -> str:
        return as_text(self._sections(kind(self._names), level))

    def _sections(self, write: Unicode, level: int) -> list[Section]:
        derivation = self._derivation
        if derivation.is_linear:
            equations = (
                self._system(write) if level else self._equations(write, derivation.equations)
            )
        elif self._said.tests is None:
            equations = self._loss(write, level)
        else:
            equations = self._nonlinear(write, level)
        known = listed([write.name(name) for name in self._known], ", ")
        return [
            Section("", list(self._model(write, level))),
            Section("Equations, with E the sample mean:", list(equations)),
            Section(
                f"Solution, given {known}:" if known else "Solution:",
                list(self._solution(write, level)),
            ),
        ]

    # The model

    def _model(self, write: Unicode, level: int) -> Iterator[Line]:
        said = self._said
        yield Line(write.signs("log p"), write.terms(said.log_density))
        for part, name in self._names.items():
            yield Line(write.name(name.name), write.meaning(part))
        things = [said.log_density, *(block.value for block in said.tests or ())]
        for table in dict.fromkeys(p for thing in things for p in parts(thing)):
            if isinstance(table, Atom) and table.role == "table":
                yield from self._table(write, table)
        if said.weight != 1:
            yield Line("w", write.terms(said.weight))
        space = repr(said.model.manifold)
        facts = listed(list(self._facts(write)), ", ")
        if len(list(self._facts(Unicode()))) > 4 * _MOST_EQUATIONS:
            facts = "the model's constraints"
        yield say(f"on {space}" + f", with {facts}" * bool(facts))
        if said.model._declared.measure == "lebesgue" and not said.model._log_volume.is_number:
            yield say("The density is restated for the Riemannian volume.")

    def _table(self, write: Unicode, table: Atom) -> Iterator[Line]:
        def rows(notation: Unicode) -> str:
            cells = [", ".join(map(notation, row)) for row in table.content.tolist()]
            return notation.bracket(("; " if table.shape[1] > 1 else ", ").join(cells))

        if sp.count_ops(table.content) < _LONGEST_ASIDE and len(rows(Unicode())) < _LONGEST_ASIDE:
            yield Line(write(table), [rows(write)])
        else:
            kind = "vector" if table.shape[1] == 1 else "matrix"
            yield say(f"{formula(write(table))} is the {kind} of coefficients that the model gives")

    def _facts(self, write: Unicode) -> Iterator[str]:
        said, signs = self._said, []
        seen: set[str] = set()
        for variable in said.variables:
            leaf, name = variable.leaf, write(variable.leaf)
            if isinstance(leaf, Atom):
                yield from self._matrix_facts(write, variable, seen)
                seen.add(leaf.name)
            if variable.interval != sp.Reals and not variable.is_known:
                signs.append((variable.interval, name))
        for interval in dict.fromkeys(interval for interval, _ in signs):
            yield _between(write, interval, ", ".join(n for i, n in signs if i == interval))
        implied = [c for c in said.conditions if mentions(c, said.unknown_leaves)]
        for condition in implied:
            left, right = condition.args
            if right == 0 and left.is_Add:
                constant, left = left.as_independent(*left.free_symbols - {said.dimension})
                right = -constant
            yield f"{write(left)} {write.relation(condition.rel_op)} {write(right)}"

    def _matrix_facts(self, write: Unicode, variable: Variable, seen: set[str]) -> Iterator[str]:
        atom = variable.leaf
        name, turned = write(atom), write.transpose(write(atom))
        if atom.is_isometry:
            yield f"{write.adjoin([turned, name])} = {1 if atom.shape[1] == 1 else 'I'}"
        for other in sorted(atom.across & seen):
            yield f"{write.adjoin([write.transpose(write.name(other)), name])} = 0"
        if variable.is_definite:
            yield f"{name} {write.signs('≻')} 0"
        elif atom.is_symmetric:
            yield f"{name} = {turned}"
        zeros = [
            (i, j) for i, j in variable.zeros if not (atom.is_symmetric and (i - j).is_positive)
        ]
        if zeros:
            yield " = ".join([*(write(entry(atom.sum, i, j)) for i, j in zeros), "0"])

    # The equations

    def _equations(self, write: Unicode, equations: list[Equation]) -> Iterator[Line]:
        for block, equation in zip(self._derivation.tests or (), equations, strict=True):
            left, right = self._grouped(equation.left), equation.right
            test = self._selected(write, block.value, block.selection)
            if not right.terms:
                yield Line("0", write.terms(left), test)
            elif len(Unicode(self._names)(left)) > LATEX_COLUMNS // 2:
                yield Line(write(right), write.terms(left), test)
            else:
                yield Line(write(left), write.terms(right), test)
        yield from self._legend(write)
        if self._said.tests is None and any(v.zeros for v in self._said.unknowns):
            yield say("An entry that is held at zero has no equation.")

    def _grouped(self, side: Sum) -> Sum:
        """With its common factors outside a bracket, unless that is too long to stay on a line."""
        whole = side
        if side.is_number and self._derivation.is_linear:
            unknowns = [v.leaf for v in self._said.unknowns if isinstance(v.leaf, sp.Symbol)]
            if len(unknowns) == len(self._said.unknowns) and self._said.geometry.point is not None:
                side = Sum.of(sp.Add(*(u * side.number.diff(u) for u in unknowns)))
                side = side if max(map(len, Unicode().terms(side))) < LATEX_COLUMNS else whole
        short = gathered(side)
        return short if len(Unicode(self._names)(short)) < LATEX_COLUMNS else side

    def _legend(self, write: Unicode) -> Iterator[Line]:
        for selection in dict.fromkeys(block.selection for block in self._said.tests or ()):
            if selection != "all":
                yield say(_SELECTIONS[selection].replace("′", write.signs("′")) + ".")

    def _selected(self, write: Unicode, value: Sum, selection: str) -> str:
        if selection == "all":
            return write(gathered(value))
        return write.call(write.signs(selection), write(value))

    def _system(self, write: Unicode) -> Iterator[Line]:
        """A linear system too large to write out."""
        said, W, b = self._said, self._letters["W"], self._letters["b"]
        w = "w·" * (said.weight != 1)
        yield Line(write.signs(f"{W}θ"), [b])
        yield Line(W, [write.signs(f"E[{w}∇fᵀP∇T]")])
        rest = said.log_density.xreplace(
            {v.leaf: 0 for v in said.unknowns if isinstance(v.leaf, sp.Symbol)}
        )
        has_rest = bool(self._known) or (
            said.geometry.point is None and mentions(rest, said.random)
        )
        terms = f"{w}Δf" + " + ∇fᵀP∇w" * bool(w) + f" + {w}∇fᵀP∇h" * has_rest
        yield Line(b, [write.signs(f"−E[{terms}]")])
        yield Line(write.signs("log p"), [write.signs("θᵀT" + " + h" * has_rest)])
        yield from self._tests(write, "T")
        yield _operators(write)

    def _tests(self, write: Unicode, default: str) -> Iterator[Line]:
        tests = self._said.tests
        if tests is None:
            yield Line("f", [default])
            return
        plain = [self._selected(Unicode(self._names), b.value, b.selection) for b in tests]
        shown = max(
            1, sum(len(", ".join(plain[: k + 1])) < 2 * _LONGEST_ASIDE for k in range(len(plain)))
        )
        texts = [self._selected(write, b.value, b.selection) for b in tests[:shown]]
        texts += [write.signs("…")] * (shown < len(tests))
        yield Line("f", [*(text + "," for text in texts[:-1]), texts[-1]])
        yield from self._legend(write)

    def _nonlinear(self, write: Unicode, level: int) -> Iterator[Line]:
        derivation = self._derivation
        if level == 0:
            yield from self._equations(write, derivation.equations)
            return
        w = self._said.weight != 1
        terms = "w·Δf + ∇fᵀP∇w + w·∇fᵀP∇log p" if w else "Δf + ∇fᵀP∇log p"
        yield Line("0", [write.signs(f"E[{terms}]")])
        yield from self._tests(write, "")
        yield _operators(write)

    def _loss(self, write: Unicode, level: int) -> Iterator[Line]:
        derivation, L = self._derivation, self._letters["L"]
        if level >= 2:
            yield from self._outline(write, level)
        else:
            yield Line(L, write.terms(derivation.mean(Sum.of(derivation.loss))))
        if level:
            yield Line("0", [write.signs(f"∂{L}/∂θ")])
            return
        for variable, slope in zip(self._said.unknowns, derivation.slopes or (), strict=True):
            leaf, averaged = variable.leaf, derivation.mean(slope)
            test = write.signs("∂log p/∂") + write(leaf)
            if not (isinstance(leaf, Atom) and leaf.is_isometry):
                yield Line("0", write.terms(self._grouped(averaged)), test)
                continue
            # A unit vector or a frame moves only across itself.
            M, g = leaf.sum, Atom(self._letters["g"], leaf.shape).sum
            if leaf.shape[1] == 1:
                averaged = Sum(
                    leaf.shape, [t for t in averaged.terms.items() if t[0] not in M.terms]
                )
                across = enclose("group", Sum.of(1, leaf.shape[0]) - M @ M.T).sum @ g
            else:
                across = g - M @ g.T @ M
            yield Line("0", write.terms(across), test)
            yield Line(write(g), write.terms(averaged), is_indented=True)
        if any(isinstance(c, sp.Eq) for c in self._said.conditions) or any(
            isinstance(v.leaf, Atom) and (v.leaf.across or v.zeros) for v in self._said.unknowns
        ):
            yield say("These hold in the directions that the constraints leave free.")

    def _outline(self, write: Unicode, level: int) -> Iterator[Line]:
        """The loss in the derivatives of log p, which keep their names."""
        derivation, L = self._derivation, self._letters["L"]
        invariants = derivation.invariants
        if len(derivation.pairs) > 2 * _MOST_EQUATIONS:
            terms = "Δlog p + ∇log pᵀP∇log p/2"
            has_weight = self._said.weight != 1
            yield Line(
                L, [write.signs(f"E[w·({terms}) + ∇log pᵀP∇w]" if has_weight else f"E[{terms}]")]
            )
            yield _operators(write)
            return
        number = {
            t: i for i, t in enumerate(invariants, int(self._said.geometry.point is not None))
        }
        first = {t: sp.Symbol(f"{self._slope}{number[t]}") for t in invariants}
        second = {
            (s, t): sp.Symbol(f"{self._slope}{number[s]}_{number[t]}") for s, t in derivation.pairs
        }
        random = {*self._said.random, *first.values(), *second.values()}
        yield Line(L, write.terms(mean(Sum.of(derivation.loss_from(first, second)), random, False)))
        if level == 2:
            yield from (
                Line(write(first[t]), write.terms(derivation.scores[t])) for t in invariants
            )
        letter, letters = (
            formula(write.name(self._slope)),
            listed([write(t) for t in invariants], ", "),
        )
        log_p = formula(write.signs("log p"))
        yield say(f"The indices of {letter} mark derivatives of {log_p} in {letters}.")

    # The solution

    def _solution(self, write: Unicode, level: int) -> Iterator[Line]:
        derivation, said = self._derivation, self._said
        unknowns = listed([write.name(name) for name in said.unknown_names], ", ")
        if not derivation.is_linear:
            why = "linear but constrained" if derivation.has_linear_equations else "not linear"
            yield say(f"None in closed form: the equations are {why}, and are solved numerically.")
            if said.tests is None:
                bound = " under the constraints" * any(self._facts(write))
                yield say(
                    f"The estimate minimises {formula(self._letters['L'])} over {unknowns}{bound}."
                )
            return
        if level:
            W, b = self._letters["W"], self._letters["b"]
            solve = f"({W}ᵀ{W})⁻¹{W}ᵀ{b}" if derivation.has_spare_equations else f"{W}⁻¹{b}"
            yield Line(write.signs("θ"), [write.signs(solve)])
            yield say(f"{formula(write.signs('θ'))} lists the free entries of {unknowns}.")
        elif derivation.formulas is not None:
            for variable, value in derivation.formulas.items():
                yield Line(write(variable.leaf), write.terms(value))
        elif derivation.sole_unknown is not None:
            yield from self._least_squares(write, derivation.sole_unknown)
        else:
            manner = "by least squares" if derivation.has_spare_equations else "as one system"
            yield say(f"The equations are linear in {unknowns}: solve them {manner}.")

    def _least_squares(self, write: Unicode, unknown: Symbol) -> Iterator[Line]:
        equations = self._derivation.equations
        top: Expr = sp.S.Zero
        bottom: Expr = sp.S.Zero
        definitions = []
        for i, equation in enumerate(equations, 1):
            labels = [self._letters[letter] + str(i) * (len(equations) > 1) for letter in "JV"]
            shape = equation.left.shape if equation.selection == "all" else (sp.Dummy(), 1)
            J, V = (Sum.of(sp.Symbol(n)) if shape == (1, 1) else Atom(n, shape).sum for n in labels)
            top, bottom = top + J.dot(V), bottom + J.dot(J)
            sides = self._derivation.column(equation, unknown), equation.right
            for label, side in zip(labels, sides, strict=True):
                whole = [self._selected(write, side, equation.selection)]
                terms = write.terms(gathered(side)) if equation.selection == "all" else whole
                definitions.append(Line(write.name(label), terms))
        yield Line(write(unknown), write.terms(top / bottom))
        yield from definitions


def _between(write: Unicode, interval: Any, name: str) -> str:
    low, high = (write.relation("<" if is_open else "<=") for is_open in interval.args[2:])
    if interval.end.is_infinite:
        return (
            f"{name} {write.relation('>' if interval.left_open else '>=')} {write(interval.start)}"
        )
    start = "" if interval.start.is_infinite else f"{write(interval.start)} {low} "
    return f"{start}{name} {high} {write(interval.end)}"


def _operators(write: Unicode) -> Line:
    laplacian = formula(write.signs("Δ"))
    return say(f"{formula('P')} is the manifold's projector, and {laplacian} its Laplacian.")

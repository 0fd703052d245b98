"""Writes an estimator as the source of a function that needs NumPy alone."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from steinman._base.types import Symbol
from steinman._derivation.codegen.assembly import function, listed, search, stacked, wrapped
from steinman._derivation.codegen.numpy_code import NumpyCode
from steinman._derivation.symbolic.algebra import Atom, WordSum, mentions, parts
from steinman._derivation.symbolic.derivation import Derivation
from steinman._derivation.symbolic.statement import Variable
from steinman._derivation.symbolic.terms import gathered
from steinman._geometry.stiefel import SpecialOrthogonal

# The names that the generated function uses for itself.
_RESERVED = re.findall(
    r"\w+",
    """np math X n W b theta start starts draw draws minima rng scale rank entries lower estimate
    solve unpack equations loss loss_gradient row_losses log_density constraints is_inside
    derivative onto_constraints along_constraints minimise promise search""",
)


class PythonSource:
    """The source of `estimate(X)`.

    `plug_in` is empty, or statements that work out the given parameters and call `solve`.
    """

    def __init__(self, derivation: Derivation, plug_in: str) -> None:
        self._derivation, self._statement, self._plug_in = derivation, derivation.statement, plug_in
        self._code = code = NumpyCode(self._statement, _RESERVED, not derivation.is_linear)
        self._unknowns = self._statement.unknowns
        self._names = ", ".join(code.name(variable.leaf) for variable in self._unknowns)
        self._are_scalars = not any(isinstance(v.leaf, Atom) for v in self._unknowns)
        self._point_shape = getattr(self._statement.geometry.point, "shape", None)
        self._masks = {
            v: code.identifier(f"free_{v.leaf.name}")
            for v in self._unknowns
            if isinstance(v.leaf, Atom) and (v.zeros or v.leaf.is_symmetric)
        }

    def text(self) -> str:
        derivation, note = self._derivation, ""
        arguments, setup = self._given()
        covariates, rows = self._rows()
        if not derivation.is_linear:
            body, residuals = self._search(), ""
            arguments.append("start=None")
            note = f"`start` lists the free entries of {self._names}."
        elif derivation.sole_unknown is not None:
            body, residuals = self._quotient(derivation.sole_unknown)
        else:
            body, residuals = self._system(), "equations(theta)"
        if self._plug_in and residuals:
            ending = f"{self._result()}, np.linalg.norm({residuals})"
            solve = function(f"solve({', '.join(arguments)})", [*setup, *body, ending])
            lines, arguments = ["", *solve, textwrap.dedent(self._plug_in).strip()], []
        else:
            lines = [*setup, *body, self._result()]
        shape = ", ".join(map(self._code, self._statement.model.manifold.shape))
        summary = f"Stein estimate from points X of shape (n, {shape}), which are not checked."
        head = [f'"""{summary}\n\n{note}\n"""' if note else f'"""{summary}"""']
        if self._code.needs_math:
            head.append("import math\n")
        head.append("import numpy as np\n")
        signature = ", ".join(["X", *covariates, *arguments])
        return wrapped("\n".join(function(f"estimate({signature})", [*head, *rows, *lines])))

    # Arguments and results

    def _rows(self) -> tuple[list[str], list[str]]:
        """The names of the covariates, and the statements that take the data apart."""
        statement, code, manifold = self._statement, self._code, self._statement.model.manifold
        lines = ["X = np.asarray(X, dtype=float)"]
        if statement.dimension is not None:
            shift = manifold.shape[0] - statement.dimension
            d = code.name(statement.dimension)
            lines.append(f"n, {d} = len(X), X.shape[1] - {shift}" if shift else f"n, {d} = X.shape")
        elif statement.geometry.point is None:
            lines.append(f"{self._unpacked(manifold._symbols)} = X.reshape(len(X), -1).T")
        else:
            lines += ["n = len(X)", f"X = X.reshape(n, {', '.join(map(str, manifold.shape))})"]
        arguments = []
        for name, symbols in statement.covariates.items():
            arguments.append(code.name(symbols[0]) if len(symbols) == 1 else code.identifier(name))
            columns = f"np.asarray({arguments[-1]}, dtype=float).reshape(len(X), -1).T"
            lines.append(f"{self._unpacked(symbols)} = {columns}")
        return arguments, lines

    def _given(self) -> tuple[list[str], list[str]]:
        code, arguments, setup = self._code, [], []
        known = {variable.leaf for variable in self._statement.variables if variable.is_known}
        for name, value in self._statement.params.items():
            if isinstance(value, sp.MatrixBase):
                if given := {e: i for i, e in enumerate(value) if e in known}:
                    arguments.append(code.identifier(name))
                    entries = f"np.ravel({arguments[-1]})"
                    setup += [f"{code(e)} = {entries}[{i}]" for e, i in given.items()]
            elif value in known:
                argument = code.name(value)
                arguments.append(argument)
                if isinstance(value, Atom) and not self._plug_in:
                    setup.append(f"{argument} = np.reshape({argument}, {self._shape(value)})")
        return arguments, setup

    def _result(self) -> str:
        code, items = self._code, []
        for name, value in self._statement.params.items():
            if isinstance(value, Atom):
                items.append(f"{name!r}: {code.name(value)}")
            elif value.is_Matrix:
                entries = list(value) if value.cols == 1 else value.tolist()
                items.append(f"{name!r}: np.array({code(entries)})")
            else:
                items.append(f"{name!r}: float({code(value)})")
        return "return " + listed("{", items, "}")

    def _unpacked(self, symbols: Any) -> str:
        names = ", ".join(map(self._code.name, symbols))
        return names if len(symbols) > 1 else f"({names},)"

    def _shape(self, atom: Atom) -> str:
        rows, columns = map(self._code, atom.shape)
        return rows if columns == "1" else f"({rows}, {columns})"

    # θ, the flat vector of the unknowns

    def _size(self, variable: Variable) -> Any:
        leaf = variable.leaf
        if not isinstance(leaf, Atom):
            return sp.S.One
        rows, columns = leaf.shape
        zeros = {frozenset(z) if leaf.is_symmetric else z for z in variable.zeros}
        return (rows * (rows + 1) / 2 if leaf.is_symmetric else rows * columns) - len(zeros)

    def _count(self, size: Any) -> str:
        return re.sub(r"\(1/2\)\*(\w+\*\([^()]*\))", r"\1//2", self._code(size))

    def _layout(self) -> list[str]:
        """The masks of the free entries, and `unpack`."""
        if self._are_scalars:
            return []
        lines: list[str] = []
        body, offset = [], sp.S.Zero
        for variable in self._unknowns:
            leaf, name = variable.leaf, self._code.name(variable.leaf)
            end = offset + self._size(variable)
            stop = "" if variable is self._unknowns[-1] else self._count(end)
            entries = f"theta[{self._count(offset) if offset else ''}:{stop}]".replace("[:]", "")
            if not isinstance(leaf, Atom):
                body.append(f"{name} = theta[{self._count(offset)}]")
            elif mask := self._masks.get(variable):
                lines += self._mask(variable)
                body += [f"{name} = np.zeros({self._shape(leaf)})", f"{name}[{mask}] = {entries}"]
                if leaf.is_symmetric:
                    body.append(f"{name} += np.triu({name}, 1).T")
            elif leaf.shape[1] == 1:
                body.append(f"{name} = {entries}")
            else:
                body.append(f"{name} = {entries}.reshape{self._shape(leaf)}")
            offset = end
        unpack = function("unpack(theta)", [*body, f"return {self._names}"])
        return [*dict.fromkeys(lines), "", *unpack]

    def _mask(self, variable: Variable) -> Iterator[str]:
        """The statements that mark the free entries of a matrix."""
        leaf, mask = variable.leaf, self._masks[variable]
        ones = f"np.ones({self._shape(leaf)}, dtype=bool)"
        yield f"{mask} = np.triu({ones})" if leaf.is_symmetric else f"{mask} = {ones}"
        for i, j in variable.zeros:
            yield f"{mask}{self._code([i] if leaf.shape[1] == 1 else [i, j])} = False"
            if leaf.is_symmetric:
                yield f"{mask}{self._code([j, i])} = False"

    @property
    def _unpack(self) -> str:
        if self._are_scalars:
            return f"{self._unpacked([v.leaf for v in self._unknowns])} = theta"
        return f"{self._names} = unpack(theta)"

    def _of_theta(self, name: str, body: list[str]) -> list[str]:
        return function(f"{name}(theta)", [self._unpack, *body])

    def _flat(
        self, value: WordSum, selection: str = "all", variable: Variable | None = None
    ) -> str:
        """The entries that count, as a vector or a number."""
        text = self._code(gathered(value))
        if variable is not None and variable in self._masks:
            if variable.leaf.is_symmetric:
                text = f"({text}) * (2 - np.eye({self._code(value.shape[0])}))"
            else:
                text = f"({text})"
            return f"({text})[{self._masks[variable]}]"
        if selection != "all":
            return f"({text})[lower][:-1]" if selection == "vech′" else f"({text})[lower]"
        return text if value.shape[1] == 1 else f"np.ravel({text})"

    def _lower(self) -> list[str]:
        if all(block.selection == "all" for block in self._statement.tests or ()):
            return []
        return [f"lower = np.tril_indices({self._code(self._statement.model.manifold.shape[0])})"]

    # The equations

    def _quotient(self, unknown: Symbol) -> tuple[list[str], str]:
        code, equations = self._code, self._derivation.equations
        columns = [self._derivation.column(equation, unknown) for equation in equations]
        rights = [equation.right for equation in equations]
        lines = [*self._lower(), *code.prepare([*columns, *rights])]
        J, V, name = code.identifier("J"), code.identifier("V"), code.name(unknown)
        for label, sides in ((J, columns), (V, rights)):
            flats = [self._flat(s, e.selection) for s, e in zip(sides, equations, strict=True)]
            lines.append(f"{label} = {flats[0] if len(flats) == 1 else stacked(flats)}")
        is_number = len(equations) == 1 and equations[0].left.is_number
        lines.append(f"{name} = {V} / {J}" if is_number else f"{name} = {J} @ {V} / ({J} @ {J})")
        return [*lines, *self._domain_check()], f"{name} * {J} - {V}"

    def _equations(self) -> list[str]:
        """The moments without unknowns, and the function `equations`."""
        derivation = self._derivation
        if all(value.is_number for value in derivation.operated):
            return self._of_rows("equations", [value.number for value in derivation.operated])
        sides = [equation.left - equation.right for equation in derivation.equations]
        selections = [equation.selection for equation in derivation.equations]
        owners = self._unknowns if self._statement.tests is None else [None] * len(sides)
        return [*self._lower(), *self._of_means("equations", sides, selections, owners)]

    def _of_means(self, name: str, means: list[WordSum], *layout: Sequence[Any]) -> list[str]:
        """A function of θ that stacks the means. `layout` has the other arguments of `_flat`."""
        fixed = self._code.prepare(means, self._statement.unknown_leaves, keep=True)
        body = self._code.prepare(means)
        flats = list(map(self._flat, means, *layout))
        return [*fixed, "", *self._of_theta(name, [*body, f"return {stacked(flats)}"])]

    def _of_rows(self, name: str, expressions: list[Any]) -> list[str]:
        code = self._code
        fixed = code.prepare(expressions, self._statement.unknown_leaves, keep=True)
        body = code.prepare(expressions)
        steps, rest = code.steps(expressions)
        means = [f"np.mean({code(expression)})" for expression in rest]
        result = stacked(means) if name == "equations" else code(rest[0])
        return [*fixed, "", *self._of_theta(name, [*body, *steps, f"return {result}"])]

    def _system(self) -> list[str]:
        size = self._count(sum(map(self._size, self._unknowns)))
        return [
            *self._layout(),
            *self._equations(),
            "# The equations are linear, W @ theta = b, so each unit vector gives a column of W.",
            f"b = -equations(np.zeros({size}))",
            f"W = np.transpose([equations(theta) + b for theta in np.eye({size})])",
            "scale = np.linalg.norm(np.asarray_chkfinite(W), axis=0) + 1e-300",
            "theta, _, rank, _ = np.linalg.lstsq(W / scale, b, rcond=None)",
            "if rank < len(theta):",
            '    raise ValueError("The equations do not determine the parameters.")',
            "theta /= scale",
            self._unpack,
            *self._domain_check(),
        ]

    def _search(self) -> list[str]:
        derivation, code = self._derivation, self._code
        lines = [*self._layout(), *self._of_rows("row_losses", [derivation.loss])]
        lines += function("loss(theta)", ["return np.mean(row_losses(theta))"])
        density, finite = self._statement.log_density, ["np.isfinite(loss(theta))"]
        if any(mentions(call, self._statement.unknown_leaves) for call in density.atoms(sp.log)):
            lines += self._of_rows("log_density", [density])
            finite.append("np.isfinite(log_density(theta)).all()")
        lines += self._loss_gradient()
        has_tests = self._statement.tests is not None
        if has_tests:
            lines += self._equations()
        steps = self._code.prepare([c.lhs - c.rhs for c in self._statement.conditions], named=False)
        zeros, inequalities = list(self._zeros()), list(self._inequalities(True))
        if zeros:
            lines += self._of_theta("constraints", [*steps, f"return {stacked(zeros)}"])
            inequalities.insert(0, "np.abs(constraints(theta)).max() < 1e-9")
        inside = listed("all([", [*finite, *inequalities], "])")
        lines += self._of_theta(
            "is_inside", [*steps, f"return np.isfinite(theta).all() and {inside}"]
        )
        lines += function(
            "draw(rng, scale)", [f"return {stacked(list(map(self._draw, self._unknowns)))}"]
        )
        angles = [code.name(v.leaf) for v in self._unknowns if self._is_angle(v)]
        turns = [f"{angle} = ({angle} + np.pi) % (2 * np.pi) - np.pi" for angle in angles]
        return [*lines, search(bool(zeros), has_tests), self._unpack, *turns]

    def _loss_gradient(self) -> list[str]:
        """The function `loss_gradient`: in formulas where they are short, else by differences."""
        derivation, statement = self._derivation, self._statement
        is_in_scalars = self._are_scalars and statement.geometry.point is None
        if derivation.loss_gradients is None or is_in_scalars:
            return function("loss_gradient(theta)", ["return derivative(loss, theta)"])
        means = [derivation.mean(gradient) for gradient in derivation.loss_gradients]
        return self._of_means("loss_gradient", means, ["all"] * len(means), self._unknowns)

    def _is_angle(self, variable: Variable) -> bool:
        """Whether a full turn of a parameter changes nothing."""
        leaf, density = variable.leaf, self._statement.log_density
        if isinstance(leaf, Atom) or variable.interval != sp.Reals:
            return False
        contents = [part.content for part in parts(density) if isinstance(part, Atom)]
        is_free = not any(mentions(c, {leaf}) for c in [*contents, *self._statement.conditions])
        return is_free and density.xreplace({leaf: leaf + 2 * sp.pi}) == density

    # The domain

    def _zeros(self) -> Iterator[str]:
        code = self._code
        atoms = [v.leaf for v in self._statement.variables if isinstance(v.leaf, Atom)]
        unknown = self._statement.unknown_leaves
        for atom in atoms:
            name = code.name(atom)
            if atom.is_isometry and atom in unknown:
                square = f"np.ravel({name}.T @ {name} - np.eye({code(atom.shape[1])}))"
                yield f"{name} @ {name} - 1" if atom.shape[1] == 1 else square
            for other in self._statement.orthogonal_before(atom):
                if {atom, other} & unknown:
                    yield f"{code.name(other)} @ {name}"
        for condition in self._statement.unknown_conditions:
            if isinstance(condition, sp.Eq):
                yield code(condition.lhs - condition.rhs)

    def _inequalities(self, with_assumptions: bool) -> Iterator[str]:
        code = self._code
        for variable in self._unknowns:
            name, interval = code.name(variable.leaf), variable.interval
            is_atom = isinstance(variable.leaf, Atom)
            if with_assumptions or variable.has_domain:
                least, most = (f"{name}.min()", f"{name}.max()") if is_atom else (name, name)
                if interval.start.is_finite:
                    yield f"{least} {'>' if interval.left_open else '>='} {code(interval.start)}"
                if interval.end.is_finite:
                    yield f"{most} {'<' if interval.right_open else '<='} {code(interval.end)}"
            if variable.is_definite:
                yield f"np.linalg.eigvalsh({name})[0] > 0"
            if isinstance(variable.manifold, SpecialOrthogonal):
                yield f"np.linalg.det({name}) > 0"
        for condition in self._statement.unknown_conditions:
            if not isinstance(condition, sp.Eq):
                yield f"{code(condition.lhs)} {condition.rel_op} {code(condition.rhs)}"

    def _domain_check(self) -> list[str]:
        """A symbol's sign is left to the caller, whose plug-in may try both."""
        slacks = [c.lhs - c.rhs for c in self._statement.unknown_conditions]
        steps = self._code.prepare(slacks, named=False)
        inequalities = list(self._inequalities(False))
        if not inequalities:
            return []
        return [
            *steps,
            f"if not {listed('all([', inequalities, '])')}:",
            '    raise ValueError("The solution of the equations lies outside the domain.")',
        ]

    def _draw_angle(self, angle: Symbol) -> str:
        """The value at some row, if the angle is subtracted from a coordinate."""
        for part in sorted(self._statement.log_density.atoms(sp.Add), key=str):
            for x in part.free_symbols & self._statement.random:
                if part.xreplace({angle: x}) == 0:
                    return f"rng.choice({self._code(x)})"
        return "rng.uniform(-np.pi, np.pi)"

    def _draw(self, variable: Variable) -> str:
        code, interval, leaf = self._code, variable.interval, variable.leaf
        size = f"size={self._count(self._size(variable))}" if isinstance(leaf, Atom) else ""
        is_frame = isinstance(leaf, Atom) and leaf.is_isometry
        if is_frame and leaf.shape == self._point_shape and variable not in self._masks:
            return "X[rng.choice(n, 1 + rng.integers(20))].mean(axis=0).ravel()"
        if self._is_angle(variable):
            return self._draw_angle(leaf)
        if variable.is_definite:
            identity = f"np.eye({code(leaf.shape[0])})[{self._masks[variable]}]"
            return f"{identity} + scale / {code(2 * leaf.shape[0])} * rng.normal({size})"
        if interval.start.is_finite and interval.end.is_finite:
            arguments = filter(None, [code(interval.start), code(interval.end), size])
            return f"rng.uniform({', '.join(arguments)})"
        if interval.start.is_finite:
            shift = f"{code(interval.start)} + " if interval.start else ""
            return f"{shift}scale * rng.exponential({size})"
        if interval.end.is_finite:
            return f"{code(interval.end)} - scale * rng.exponential({size})"
        return f"scale * rng.normal({size})"

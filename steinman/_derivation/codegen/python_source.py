"""Writes an estimator as the source of a function that needs NumPy alone."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from typing import Any

import sympy as sp

from steinman._base.types import Symbol
from steinman._derivation.codegen import search
from steinman._derivation.codegen.assembly import wrapped
from steinman._derivation.codegen.numpy_code import Code
from steinman._derivation.symbolic.algebra import Atom, Sum, mentions, parts
from steinman._derivation.symbolic.derivation import Derivation
from steinman._derivation.symbolic.statement import Variable
from steinman._derivation.symbolic.terms import gathered
from steinman._geometry.stiefel import SpecialOrthogonal

_RESERVED = (
    *("np", "math", "X", "n", "W", "b", "theta", "start", "starts", "draw", "draws", "minima"),
    *("loss", "loss_gradient", "equations", "constraints", "is_inside", "unpack", "solve", "rng"),
    *(
        "estimate",
        "scale",
        "rank",
        "entries",
        "derivative",
        "minimise",
        "lower",
        "search",
        "promise",
        "row_losses",
        "log_density",
    ),
    *re.findall(r"^def (\w+)", search.CONSTRAINED, re.MULTILINE),
)
_COLUMNS = 88


class Source:
    """`plug_in` is empty, or statements that work out the given parameters and call `solve`."""

    def __init__(self, derivation: Derivation, plug_in: str) -> None:
        self._derivation, self._said, self._plug_in = derivation, derivation.statement, plug_in
        self._code = code = Code(self._said, _RESERVED, not derivation.is_linear)
        self._unknowns = self._said.unknowns
        self._names = ", ".join(code.name(variable.leaf) for variable in self._unknowns)
        self._are_scalars = not any(isinstance(v.leaf, Atom) for v in self._unknowns)
        self._point_shape = getattr(self._said.geometry.point, "shape", None)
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
            solve = _function(f"solve({', '.join(arguments)})", [*setup, *body, ending])
            lines, arguments = ["", *solve, textwrap.dedent(self._plug_in).strip()], []
        else:
            lines = [*setup, *body, self._result()]
        shape = ", ".join(map(self._code, self._said.model.manifold.shape))
        summary = f"Stein estimate from points X of shape (n, {shape}), which are not checked."
        head = [
            f'"""{summary}\n\n{note}\n"""' if note else f'"""{summary}"""',
            *["import math\n"] * self._code.needs_math,
            "import numpy as np\n",
        ]
        signature = ", ".join(["X", *covariates, *arguments])
        return wrapped("\n".join(_function(f"estimate({signature})", [*head, *rows, *lines])))

    # Arguments and results

    def _rows(self) -> tuple[list[str], list[str]]:
        """The names of the covariates, and the statements that take the data apart."""
        said, code, manifold = self._said, self._code, self._said.model.manifold
        lines = ["X = np.asarray(X, dtype=float)"]
        if said.dimension is not None:
            shift = manifold.shape[0] - said.dimension
            d = code.name(said.dimension)
            lines.append(f"n, {d} = len(X), X.shape[1] - {shift}" if shift else f"n, {d} = X.shape")
        elif said.geometry.point is None:
            lines.append(f"{self._unpacked(manifold._symbols)} = X.reshape(len(X), -1).T")
        else:
            lines += ["n = len(X)", f"X = X.reshape(n, {', '.join(map(str, manifold.shape))})"]
        arguments = []
        for name, symbols in said.covariates.items():
            arguments.append(code.name(symbols[0]) if len(symbols) == 1 else code.identifier(name))
            columns = f"np.asarray({arguments[-1]}, dtype=float).reshape(len(X), -1).T"
            lines.append(f"{self._unpacked(symbols)} = {columns}")
        return arguments, lines

    def _given(self) -> tuple[list[str], list[str]]:
        code, arguments, setup = self._code, [], []
        known = {variable.leaf for variable in self._said.variables if variable.is_known}
        for name, value in self._said.params.items():
            if not isinstance(value, sp.MatrixBase):
                arguments += [code.name(value)] * (value in known)
                if isinstance(value, Atom) and value in known and not self._plug_in:
                    setup.append(
                        f"{code.name(value)} = np.reshape({code.name(value)}, {self._shape(value)})"
                    )
            elif given := {e: i for i, e in enumerate(value) if e in known}:
                arguments.append(code.identifier(name))
                setup += [f"{code(e)} = np.ravel({arguments[-1]})[{i}]" for e, i in given.items()]
        return arguments, setup

    def _result(self) -> str:
        code, items = self._code, []
        for name, value in self._said.params.items():
            if isinstance(value, Atom):
                items.append(f"{name!r}: {code.name(value)}")
            elif value.is_Matrix:
                entries = list(value) if value.cols == 1 else value.tolist()
                items.append(f"{name!r}: np.array({code(entries)})")
            else:
                items.append(f"{name!r}: float({code(value)})")
        return "return " + _listed("{", items, "}")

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
        lines, body, offset = [], [], sp.S.Zero
        for variable in self._unknowns:
            leaf, name, end = (
                variable.leaf,
                self._code.name(variable.leaf),
                offset + self._size(variable),
            )
            stop = "" if variable is self._unknowns[-1] else self._count(end)
            entries = f"theta[{self._count(offset) if offset else ''}:{stop}]".replace("[:]", "")
            if not isinstance(leaf, Atom):
                body.append(f"{name} = theta[{self._count(offset)}]")
            elif mask := self._masks.get(variable):
                ones = f"np.ones({self._shape(leaf)}, dtype=bool)"
                lines.append(
                    f"{mask} = np.triu({ones})" if leaf.is_symmetric else f"{mask} = {ones}"
                )
                for i, j in variable.zeros:
                    places = dict.fromkeys([(i, j), (j, i)][: 1 + leaf.is_symmetric])
                    lines += [
                        f"{mask}{self._code([a, b][: 1 + (leaf.shape[1] != 1)])} = False"
                        for a, b in places
                    ]
                body += [f"{name} = np.zeros({self._shape(leaf)})", f"{name}[{mask}] = {entries}"]
                body += [f"{name} += np.triu({name}, 1).T"] * leaf.is_symmetric
            else:
                body.append(
                    f"{name} = {entries}" + f".reshape{self._shape(leaf)}" * (leaf.shape[1] != 1)
                )
            offset = end
        return [
            *dict.fromkeys(lines),
            "",
            *_function("unpack(theta)", [*body, f"return {self._names}"]),
        ]

    @property
    def _unpack(self) -> str:
        if self._are_scalars:
            return f"{self._unpacked([v.leaf for v in self._unknowns])} = theta"
        return f"{self._names} = unpack(theta)"

    def _of_theta(self, name: str, body: list[str]) -> list[str]:
        return _function(f"{name}(theta)", [self._unpack, *body])

    def _flat(self, value: Sum, selection: str = "all", variable: Variable | None = None) -> str:
        """The entries that count, as a vector or a number."""
        text = self._code(gathered(value))
        if variable in self._masks:
            assert variable is not None
            doubled = f" * (2 - np.eye({self._code(value.shape[0])}))" * variable.leaf.is_symmetric
            return f"(({text}){doubled})[{self._masks[variable]}]"
        if selection != "all":
            return f"({text})[lower]" + "[:-1]" * (selection == "vech′")
        return text if value.shape[1] == 1 else f"np.ravel({text})"

    def _lower(self) -> list[str]:
        is_needed = any(block.selection != "all" for block in self._said.tests or ())
        return [
            f"lower = np.tril_indices({self._code(self._said.model.manifold.shape[0])})"
        ] * is_needed

    # The equations

    def _quotient(self, unknown: Symbol) -> tuple[list[str], str]:
        code, equations = self._code, self._derivation.equations
        columns = [self._derivation.column(equation, unknown) for equation in equations]
        rights = [equation.right for equation in equations]
        lines = [*self._lower(), *code.prepare([*columns, *rights])]
        J, V, name = code.identifier("J"), code.identifier("V"), code.name(unknown)
        for label, sides in ((J, columns), (V, rights)):
            flats = [self._flat(s, e.selection) for s, e in zip(sides, equations, strict=True)]
            lines.append(f"{label} = {flats[0] if len(flats) == 1 else _stacked(flats)}")
        is_number = len(equations) == 1 and equations[0].left.is_number
        lines.append(f"{name} = {V} / {J}" if is_number else f"{name} = {J} @ {V} / ({J} @ {J})")
        return [*lines, *self._domain_check()], f"{name} * {J} - {V}"

    def _equations(self) -> list[str]:
        """The moments without unknowns, and the function `equations`."""
        derivation, code = self._derivation, self._code
        if all(value.is_number for value in derivation.operated):
            return self._of_rows("equations", [value.number for value in derivation.operated])
        sides = [equation.left - equation.right for equation in derivation.equations]
        fixed = code.prepare(sides, self._said.unknown_leaves, keep=True)
        body = code.prepare(sides)
        owners = self._unknowns if self._said.tests is None else [None] * len(sides)
        triples = zip(sides, derivation.equations, owners, strict=True)
        flats = [self._flat(side, equation.selection, owner) for side, equation, owner in triples]
        return [
            *self._lower(),
            *fixed,
            "",
            *self._of_theta("equations", [*body, f"return {_stacked(flats)}"]),
        ]

    def _of_rows(self, name: str, expressions: list[Any]) -> list[str]:
        code = self._code
        fixed = code.prepare(expressions, self._said.unknown_leaves, keep=True)
        body = code.prepare(expressions)
        steps, rest = code.steps(expressions)
        means = [f"np.mean({code(expression)})" for expression in rest]
        result = _stacked(means) if name == "equations" else code(rest[0])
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
        lines += _function("loss(theta)", ["return np.mean(row_losses(theta))"])
        density, finite = self._said.log_density, ["np.isfinite(loss(theta))"]
        if any(mentions(call, self._said.unknown_leaves) for call in density.atoms(sp.log)):
            lines += self._of_rows("log_density", [density])
            finite.append("np.isfinite(log_density(theta)).all()")
        if derivation.slopes is None or (self._are_scalars and self._said.geometry.point is None):
            gradient = _function("loss_gradient(theta)", ["return derivative(loss, theta)"])
        else:
            slopes = [derivation.mean(slope) for slope in derivation.slopes]
            lines += code.prepare(slopes, self._said.unknown_leaves, keep=True)
            body = code.prepare(slopes)
            flats = [self._flat(s, "all", v) for s, v in zip(slopes, self._unknowns, strict=True)]
            gradient = ["", *self._of_theta("loss_gradient", [*body, f"return {_stacked(flats)}"])]
        lines += gradient
        has_tests = self._said.tests is not None
        lines += self._equations() if has_tests else []
        steps = self._code.prepare([c.lhs - c.rhs for c in self._said.conditions], named=False)
        zeros, margins = list(self._zeros()), list(self._margins(True))
        if zeros:
            lines += self._of_theta("constraints", [*steps, f"return {_stacked(zeros)}"])
            margins.insert(0, "np.abs(constraints(theta)).max() < 1e-9")
        inside = _listed("all([", [*finite, *margins], "])")
        lines += self._of_theta(
            "is_inside", [*steps, f"return np.isfinite(theta).all() and {inside}"]
        )
        lines += _function(
            "draw(rng, scale)", [f"return {_stacked(list(map(self._draw, self._unknowns)))}"]
        )
        lines += [search.DERIVATIVE, *[search.CONSTRAINED] * bool(zeros)]
        ending = search.minimiser(bool(zeros)) + search.REFINEMENT * has_tests + search.VERDICT
        angles = [code.name(v.leaf) for v in self._unknowns if self._is_angle(v)]
        turns = [f"{angle} = ({angle} + np.pi) % (2 * np.pi) - np.pi" for angle in angles]
        return [*lines, ending + self._unpack, *turns]

    def _is_angle(self, variable: Variable) -> bool:
        """Whether a full turn of a parameter changes nothing."""
        leaf, said = variable.leaf, self._said
        if isinstance(leaf, Atom) or variable.interval != sp.Reals:
            return False
        inside = any(
            mentions(p.content, {leaf}) for p in parts(said.log_density) if isinstance(p, Atom)
        )
        is_free = not inside and not any(mentions(c, {leaf}) for c in said.conditions)
        return is_free and said.log_density.xreplace({leaf: leaf + 2 * sp.pi}) == said.log_density

    # The domain

    def _zeros(self) -> Iterator[str]:
        code = self._code
        seen: set[str] = set()
        atoms = [v.leaf for v in self._said.variables if isinstance(v.leaf, Atom)]
        unknown = self._said.unknown_leaves
        for atom in atoms:
            name = code.name(atom)
            if atom.is_isometry and atom in unknown:
                square = f"np.ravel({name}.T @ {name} - np.eye({code(atom.shape[1])}))"
                yield f"{name} @ {name} - 1" if atom.shape[1] == 1 else square
            for other in atoms:
                if other.name in atom.across & seen and {atom, other} & unknown:
                    yield f"{code.name(other)} @ {name}"
            seen.add(atom.name)
        for condition in self._said.conditions:
            if isinstance(condition, sp.Eq) and mentions(condition, unknown):
                yield code(condition.lhs - condition.rhs)

    def _margins(self, with_assumptions: bool) -> Iterator[str]:
        code = self._code
        for variable in self._unknowns:
            name, interval = code.name(variable.leaf), variable.interval
            is_atom = isinstance(variable.leaf, Atom)
            if with_assumptions or variable.has_domain:
                least, most = (f"{name}.min()", f"{name}.max()") if is_atom else (name, name)
                if interval.start.is_finite:
                    yield f"{least} >{'=' * (not interval.left_open)} {code(interval.start)}"
                if interval.end.is_finite:
                    yield f"{most} <{'=' * (not interval.right_open)} {code(interval.end)}"
            if variable.is_definite:
                yield f"np.linalg.eigvalsh({name})[0] > 0"
            if isinstance(variable.manifold, SpecialOrthogonal):
                yield f"np.linalg.det({name}) > 0"
        for condition in self._said.conditions:
            if not isinstance(condition, sp.Eq) and mentions(condition, self._said.unknown_leaves):
                yield f"{code(condition.lhs)} {condition.rel_op} {code(condition.rhs)}"

    def _domain_check(self) -> list[str]:
        """A symbol's sign is left to the caller, whose plug-in may try both."""
        steps = self._code.prepare(
            [
                c.lhs - c.rhs
                for c in self._said.conditions
                if mentions(c, self._said.unknown_leaves)
            ],
            named=False,
        )
        if not (margins := list(self._margins(False))):
            return []
        return [
            *steps,
            f"if not {_listed('all([', margins, '])')}:",
            '    raise ValueError("The solution of the equations lies outside the domain.")',
        ]

    def _draw_angle(self, angle: Symbol) -> str:
        """The value at some row, if the angle is subtracted from a coordinate."""
        for part in sorted(self._said.log_density.atoms(sp.Add), key=str):
            for x in part.free_symbols & self._said.random:
                if part.xreplace({angle: x}) == 0:
                    return f"rng.choice({self._code(x)})"
        return "rng.uniform(-np.pi, np.pi)"

    def _draw(self, variable: Variable) -> str:
        code, interval, leaf = self._code, variable.interval, variable.leaf
        size = f"size={self._count(self._size(variable))}" if isinstance(leaf, Atom) else ""
        if (
            isinstance(leaf, Atom)
            and leaf.is_isometry
            and leaf.shape == self._point_shape
            and variable not in self._masks
        ):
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
            return (
                f"{code(interval.start)} + " * bool(interval.start)
                + f"scale * rng.exponential({size})"
            )
        if interval.end.is_finite:
            return f"{code(interval.end)} - scale * rng.exponential({size})"
        return f"scale * rng.normal({size})"


def _function(signature: str, body: list[str]) -> list[str]:
    text = re.sub(r"\n{3,}", "\n\n", "\n".join(body))
    return [f"def {signature}:", textwrap.indent(text, "    "), ""]


def _listed(opening: str, items: list[str], closing: str) -> str:
    if len(line := opening + ", ".join(items) + closing) <= _COLUMNS - 10:
        return line
    return opening + "".join(f"\n    {item}," for item in items) + "\n" + closing


def _stacked(items: list[str]) -> str:
    return _listed("np.hstack([", items, "])")

"""Writes an estimator as the source of a function that needs NumPy alone."""

from __future__ import annotations

import builtins
import keyword
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.printing.codeprinter import PrintMethodNotImplementedError
from sympy.printing.numpy import NumPyPrinter

from steinman._base.errors import InputError
from steinman._base.types import Expr, Matrix, Symbol
from steinman._estimation.equations import Equations

_SEARCH = '''\
def derivative(function, theta):
    steps = np.diag(1e-5 * (0.1 + np.abs(theta)))
    columns = [(function(theta + h) - function(theta - h)) / (2 * h.sum()) for h in steps]
    return np.transpose(columns)

def onto_constraints(theta):
    for _ in range(50):
        if not np.abs(constraints(theta)).max(initial=0) > 1e-13:
            break
        theta = theta - np.linalg.pinv(derivative(constraints, theta), 1e-8) @ constraints(theta)
    return theta

def along_constraints(theta):
    normals = derivative(constraints, theta)
    return np.eye(len(theta)) - np.linalg.pinv(normals, 1e-8) @ normals

def minimise(objective, gradient, theta):
    """Damped Newton steps. Returns None unless they converge."""
    def slope(theta):
        return along_constraints(theta) @ gradient(theta)

    theta, damping = onto_constraints(theta), 1.0
    for _ in range(100):
        tangent, value = along_constraints(theta), objective(theta)
        hessian = tangent @ derivative(slope, theta) @ tangent
        if not np.isfinite(hessian).all():
            return None
        curvatures, axes = np.linalg.eigh(hessian + hessian.T)
        curvatures = np.abs(curvatures) / 2 + 1e-12 * np.abs(curvatures).max()
        pulls = axes.T @ slope(theta)
        if np.abs(tangent @ axes @ (pulls / curvatures)).max() < 1e-8 * (1 + np.abs(theta).max()):
            return theta
        trial = onto_constraints(theta - tangent @ axes @ (pulls / (curvatures + damping)))
        if (signs * trial >= 0).all() and objective(trial) <= value + 1e-13 * abs(value):
            theta, damping = trial, damping / 10
        else:
            damping *= 10
    return None

if start is None:
    draws = np.random.default_rng(0).normal(size=(8, len(signs)))
    starts = np.where(signs == 0, draws, signs * np.abs(draws))
else:
    starts = [np.array(start, dtype=float)]
with np.errstate(all="ignore"):
    minima = [minimise(loss, loss_gradient, theta) for theta in starts]
theta = min((theta for theta in minima if theta is not None), key=loss, default=None)
'''

_REFINEMENT = """\
if theta is not None:
    # The estimate is the least-squares solution that lies next to that of score matching.
    theta = minimise(
        lambda theta: equations(theta) @ equations(theta) / 2,
        lambda theta: equations(theta) @ derivative(equations, theta),
        theta,
    )
"""

_RESERVED = {
    *keyword.kwlist,
    *dir(builtins),
    *("np", "X", "W", "right", "theta", "signs", "start", "starts", "draws", "minima", "estimate"),
    *("loss", "loss_gradient", "equations", "constraints", "solve"),
    *re.findall(r"^def (\w+)", _SEARCH, re.MULTILINE),
}


def linear(
    equations: Equations, system: Matrix, right: Matrix, moments: dict[Symbol, Expr], plug_in: str
) -> str:
    """`plug_in` is empty, or statements that work out the given parameters and call `solve`."""
    writer = _Writer(equations, moments)
    solve = (
        "np.linalg.solve(W, right)"
        if system.is_square
        else "np.linalg.lstsq(W, right, rcond=None)[0]"
    )
    body = [
        *writer.moments(moments),
        "",
        "# The estimating equations, one row a test function: W @ theta = right",
        "W = np.array([",
        *(f"    {writer.code(row)}," for row in system.tolist()),
        "], dtype=float)",
        f"right = {writer.array(right)}",
        f"{writer.unpacked(equations.unknowns)} = {solve}",
    ]
    given, lines = writer.statements(body)
    if not plug_in:
        return writer.function(given, lines)
    lines[-1] += f", np.linalg.norm(W @ {writer.code(equations.unknowns)} - right)"
    inner = textwrap.indent("\n".join(lines), "    ")
    ending = textwrap.dedent(plug_in).strip()
    return writer.function([], ["", f"def solve({', '.join(given)}):", inner, "", ending])


def nonlinear(
    equations: Equations,
    loss: Expr,
    slopes: Sequence[Expr],
    others: Sequence[Expr],
    moments: dict[Symbol, Expr],
) -> str:
    writer = _Writer(equations, moments)
    varying = {m: f for m, f in moments.items() if f.has(*equations.unknowns)}
    unpack = f"{writer.unpacked(equations.unknowns)} = theta"

    def of_theta(name: str, expressions: Sequence[Expr], result: str) -> list[str]:
        needed = {m: f for m, f in varying.items() if any(e.has(m) for e in expressions)}
        inner = "\n".join([unpack, *writer.moments(needed), f"return {result}"])
        return [f"def {name}(theta):", textwrap.indent(inner, "    "), ""]

    body = [
        *writer.moments({m: f for m, f in moments.items() if m not in varying}),
        f"signs = np.array({equations.parameters.signs[equations.free].astype(int).tolist()})",
        "",
        *of_theta("loss", [loss], writer.code(loss)),
        *of_theta("loss_gradient", slopes, writer.array(slopes)),
        *(of_theta("equations", others, writer.array(others)) if others else []),
        *of_theta("constraints", [], writer.array(equations.constraints)),
        (_SEARCH + _REFINEMENT * bool(others)).rstrip(),
        "if theta is None:",
        '    raise ValueError("The search did not converge; pass a start near the estimate.")',
        unpack,
    ]
    given, lines = writer.statements(body)
    note = f"`start` lists values for {writer.code(equations.unknowns)}."
    return writer.function([*given, "start=None"], lines, note)


class _Writer:
    """Gives every symbol an identifier of its own, whatever the user called it."""

    def __init__(self, equations: Equations, moments: dict[Symbol, Expr]) -> None:
        self._equations = equations
        self._model = equations.model
        self._taken = set(_RESERVED)
        symbols = (*equations.parameters.symbols, *self._model.manifold._symbols)
        self._names = {symbol: sp.Symbol(self._identifier(str(symbol))) for symbol in symbols}
        for moment, integrand in moments.items():
            words = re.findall(r"\w+", str(integrand).replace("**", "p").replace("/", "_over_"))
            name = "_".join(["mean", *words])
            self._names[moment] = sp.Symbol(self._identifier(name if len(name) <= 32 else "mean"))

    def code(self, value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(self.code, value))}]"
        printer = NumPyPrinter()
        try:
            text = str(printer.doprint(value.xreplace(self._names)))
        except PrintMethodNotImplementedError:
            text = None
        if text is None or set(printer.module_imports) - {"numpy"}:
            raise InputError(f"{value} cannot be written with NumPy alone.")
        return text.replace("numpy.", "np.")

    def array(self, entries: Iterable[Expr]) -> str:
        lines = "".join(f"\n    {self.code(entry)}," for entry in entries)
        return f"np.array([{lines}{chr(10) * bool(lines)}], dtype=float)"

    def unpacked(self, symbols: Sequence[Symbol]) -> str:
        names = ", ".join(map(self.code, symbols))
        return names if len(symbols) > 1 else f"({names},)"

    def moments(self, moments: dict[Symbol, Expr]) -> list[str]:
        return [f"{self.code(m)} = np.mean({self.code(f)})" for m, f in moments.items()]

    def statements(self, body: list[str]) -> tuple[list[str], list[str]]:
        """The names of the given parameters, and the body from unpacking them to the return."""
        arguments, setup, results = [], [], []
        for name, template in self._model.params.items():
            entries = list(template) if template.is_Matrix else [template]
            given = {
                e: i
                for i, e in enumerate(entries)
                if e.is_Symbol and e not in self._equations.unknowns
            }
            if given and template.is_Matrix:
                arguments.append(self._identifier(name))
                setup += [
                    f"{self.code(e)} = np.ravel({arguments[-1]})[{i}]" for e, i in given.items()
                ]
            elif given:
                arguments.append(self.code(template))
            if template.is_Matrix:
                value = (
                    f"np.array({self.code(entries if template.cols == 1 else template.tolist())})"
                )
            else:
                value = f"float({self.code(template)})"
            results.append(f"    {name!r}: {value},")
        return arguments, [*setup, *body, "return {", *results, "}"]

    def function(self, arguments: list[str], body: list[str], note: str = "") -> str:
        manifold = self._model.manifold
        shape = ", ".join(map(str, manifold.shape))
        summary = f"Stein estimate from points X of shape (n, {shape}), which are not checked."
        lines = [
            f'"""{summary}\n\n{note}\n"""' if note else f'"""{summary}"""',
            "import numpy as np",
            "",
            "X = np.asarray(X, dtype=float)",
            f"{self.unpacked(manifold._symbols)} = X.reshape(len(X), -1).T",
            *body,
        ]
        signature = ", ".join(["X", *arguments])
        return f"def estimate({signature}):\n" + textwrap.indent("\n".join(lines), "    ") + "\n"

    def _identifier(self, wish: str) -> str:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", wish).strip("_")
        stem = stem if stem[:1].isalpha() else f"p{stem}"
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name

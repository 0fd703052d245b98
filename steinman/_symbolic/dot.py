"""The scalar product of vectors or matrices, and sympy's other spellings of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from steinman._base.errors import InputError
from steinman._base.types import Expr, Matrix


def dot(a: Any, b: Any) -> Expr:
    """The scalar aᵀb of two vectors, or tr(aᵀb) of two matrices.

    Parameters
    ----------
    a, b : Matrix, MatrixSymbol, matrix expression, or array of numbers
        They must have the same shape, which may hold a symbolic dimension.

    Returns
    -------
    sympy expression
        A scalar, which is written out in entries only if both arguments are.

    Examples
    --------
    >>> import sympy as sp
    >>> import steinman
    >>> x, A = sp.MatrixSymbol("x", 3, 1), sp.MatrixSymbol("A", 3, 3)
    >>> steinman.dot(x, A * x)
    dot(x, A*x)
    """
    a, b = _as_matrix(a), _as_matrix(b)
    if a.shape != b.shape:
        raise InputError(f"dot needs two of one shape, not {a.shape} and {b.shape}.")
    return Dot(a, b)


class Dot(sp.Expr):  # type: ignore[misc]
    is_commutative = True
    is_real = True

    def __new__(cls, a: Matrix, b: Matrix) -> Any:
        if isinstance(a, sp.MatrixBase) and isinstance(b, sp.MatrixBase):
            return sp.Add(*map(sp.Mul, a, b))
        return super().__new__(cls, sp.sympify(a, strict=True), sp.sympify(b, strict=True))

    def _eval_derivative(self, symbol: Expr) -> Expr:
        a, b = self.args
        pairs = [(a, b), (b, a)]
        return sp.Add(*(Dot(u.diff(symbol), v) for u, v in pairs if u.has(symbol)))

    def _sympystr(self, printer: Any) -> str:
        return f"dot({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        a, b = self.args
        product = sp.MatMul(sp.Transpose(a), b)
        text = str(printer._print(product if a.cols == 1 else sp.Trace(product)))
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


def written_out(expression: Expr) -> Expr:
    """The expression with every dot, trace, determinant and sum of a known size in its entries."""

    def entries(part: Expr) -> Expr:
        if isinstance(part, sp.Sum):
            return part.doit(deep=False)
        if any(size.free_symbols for size in sp.Tuple(*part.args[0].shape)):
            return part
        return part.func(*(arg.as_explicit() for arg in part.args)).doit(deep=False)

    kinds = (Dot, sp.Trace, sp.Determinant, sp.Sum)
    return expression.replace(lambda part: isinstance(part, kinds), entries)


def unrolled(expression: Expr) -> Expr:
    """A Sum or a Product, term by term."""
    index, low, high = expression.limits[-1]
    if not (low.is_Integer and high.is_Integer):
        raise InputError(f"The limits of {expression} must be whole numbers, or the dimension.")
    inner = expression.function
    if len(expression.limits) > 1:
        inner = expression.func(inner, *expression.limits[:-1])
    join = sp.Add if isinstance(expression, sp.Sum) else sp.Mul
    return join(*(inner.xreplace({index: sp.Integer(i)}) for i in range(low, high + 1)))


def with_traces(expression: Expr) -> Expr:
    """The expression with sums over indices as traces, where they are products of matrices.

    sympy gives such a sum for `(a.T * b)[0]` if the dimension is a symbol.
    """
    return expression.replace(lambda part: isinstance(part, sp.Sum), _as_trace)


def _as_trace(total: Expr) -> Expr:
    lengths = {index: high - low + 1 for index, low, high in total.limits if low == 0}
    if len(lengths) < len(total.limits):
        return total
    traces = [_chain(term, lengths) for term in sp.Add.make_args(_distributed(total.function))]
    return total if None in traces else sp.Add(*traces)


def _distributed(expression: Expr) -> Expr:
    return sp.expand(expression, deep=False, power_base=False, power_exp=False, log=False)


def _chain(term: Expr, lengths: dict[Expr, Expr]) -> Expr | None:
    """The sum of one product over the indices, if each index joins two matrices."""
    constant, links = [], []
    for factor in sp.Mul.make_args(term):
        base, count = factor.as_base_exp()
        if not factor.has(*lengths):
            constant.append(factor)
        elif isinstance(base, MatrixElement) and count in (1, 2):
            ends = zip((base.i, base.j), base.parent.shape, strict=True)
            if any(lengths.get(index, 1 if index == 0 else None) != size for index, size in ends):
                return None
            links += [(base.parent, base.i, base.j)] * int(count)
        else:
            return None
    if any(sum(link[1:].count(index) for link in links) != 2 for index in lengths):
        return None
    while links:
        matrices: list[Matrix] = []
        first = 0 if any(0 in link[1:] for link in links) else links[0][1]
        index = first
        while not matrices or index != first:
            matrix, i, j = links.pop(next(k for k, link in enumerate(links) if index in link[1:]))
            matrices.append(matrix if i == index else matrix.T)
            index = j if i == index else i
        constant.append(sp.Trace(sp.MatMul(*matrices)))
    return sp.Mul(*constant)


def _as_matrix(value: Any) -> Matrix:
    if isinstance(value, sp.MatrixExpr | sp.MatrixBase):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        entries = np.array(value, dtype=object)
        if entries.ndim in (1, 2) and not any(isinstance(entry, str) for entry in entries.flat):
            return sp.ImmutableMatrix(entries.tolist())
    raise InputError(f"dot takes vectors or matrices, not {value!r}.")

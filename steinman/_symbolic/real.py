"""Real expressions that are written with complex numbers, such as z*Az."""

from __future__ import annotations

import functools

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from steinman._base.errors import InputError
from steinman._base.types import Expr
from steinman._symbolic.dot import written_out

COMPLEX = (type(sp.I), sp.conjugate, sp.adjoint, sp.Adjoint, sp.re, sp.im)
# An imaginary part below this share of the real one comes from rounding in the user's numbers.
_ROUNDING, _TRIALS = 1e-12, 4


def real_form(expression: Expr, what: str) -> Expr:
    """The expression without complex numbers. Every symbol is taken to be real."""

    @functools.cache
    def parts(part: Expr) -> tuple[Expr, Expr]:
        if not part.has(*COMPLEX):
            return part, sp.S.Zero
        if part is sp.I:
            return sp.S.Zero, sp.S.One
        pairs = list(map(parts, part.args))
        if part.is_Add:
            return sp.Add(*(a for a, _ in pairs)), sp.Add(*(b for _, b in pairs))
        if part.is_Mul:
            return functools.reduce(_times, pairs)
        if isinstance(part, sp.conjugate | sp.adjoint):
            return pairs[0][0], -pairs[0][1]
        if isinstance(part, sp.re | sp.im):
            return pairs[0][isinstance(part, sp.im)], sp.S.Zero
        if all(_is_real(*pair) for pair in pairs):
            return part.func(*(a for a, _ in pairs)), sp.S.Zero
        # Placeholders keep sympy from expanding the arguments.
        names = {a: a if a.is_number else sp.Dummy(real=True) for pair in pairs for a in pair}
        real, imaginary = part.func(*(names[a] + sp.I * names[b] for a, b in pairs)).as_real_imag()
        back = {name: a for a, name in names.items()}
        return real.xreplace(back), imaginary.xreplace(back)

    real, imaginary = parts(written_out(expression))
    if real.has(*COMPLEX):
        raise InputError(f"{what} has a real part that sympy cannot find; write it without I.")
    if not _is_real(real, imaginary):
        raise InputError(
            f"{what} must be real, but it is complex: its imaginary part is {imaginary}. In a form "
            "z*Az, the matrix A must be Hermitian."
        )
    return real


def _times(u: tuple[Expr, Expr], v: tuple[Expr, Expr]) -> tuple[Expr, Expr]:
    return u[0] * v[0] - u[1] * v[1], u[0] * v[1] + u[1] * v[0]


def _is_real(real: Expr, imaginary: Expr) -> bool:
    """Whether the imaginary part vanishes at random values, which spares expanding it."""
    if imaginary == 0:
        return True
    both, rng = sp.Tuple(real, imaginary), np.random.default_rng(0)
    unknowns = sorted(both.atoms(sp.Symbol, MatrixElement), key=str)
    for _ in range(_TRIALS):
        values = both.xreplace({s: sp.Float(rng.uniform(0.1, 0.9), 30) for s in unknowns})
        size, error = (abs(value.evalf()) for value in values)
        if not (error.is_Number and size.is_Number and error <= _ROUNDING * size + 1e-25):
            return False
    return True

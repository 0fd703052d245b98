"""What all five families have in common."""

from __future__ import annotations

import numbers
from typing import Any

import steinman


class SphericalFamily(steinman.Family):
    """A family on the unit sphere of the data's dimension."""

    reserves_name = True  # no other package could ever take these five names

    def manifold(self, d: int) -> steinman.Sphere:
        if is_number(d) and d < 2:
            raise steinman.InputError(
                f"{self.name} needs unit vectors of 2 or more columns, not {d}. "
                "For angles t, pass the columns cos(t) and sin(t)."
            )
        return steinman.Sphere(d - 1)


def is_number(d: Any) -> bool:
    """Whether the dimension is fixed. `steinman.derive` may pass a sympy symbol for every d."""
    return isinstance(d, numbers.Real)


def symbolic_vector(name: str, d: int) -> Any:
    """A sympy column of d real symbols, or a MatrixSymbol if d is a symbol."""
    import sympy as sp

    if not is_number(d):
        return sp.MatrixSymbol(name, d, 1)
    return sp.ImmutableMatrix(sp.symbols(f"{name}:{d}", real=True))


def symbolic_symmetric(name: str, d: int) -> tuple[Any, list[Any]]:
    """A symmetric sympy matrix (d, d) whose last entry is 0, and any constraints that say so."""
    import sympy as sp

    if not is_number(d):
        A = sp.MatrixSymbol(name, d, d)
        return A, [sp.Eq(A, A.T), A[d - 1, d - 1]]

    def entry(i: int, j: int) -> Any:
        return 0 if i == j == d - 1 else sp.Symbol(f"{name}{min(i, j)}_{max(i, j)}", real=True)

    return sp.ImmutableMatrix(d, d, entry), []


def entries(x: Any) -> list[Any]:
    """The coordinates, as test functions."""
    return list(x) if is_number(x.rows) else [x]


def products(x: Any) -> list[Any]:
    """The entries of xxᵀ on and below the diagonal, without the last, which the others imply."""
    if is_number(x.rows):
        return [x[i] * x[j] for j in range(len(x)) for i in range(j, len(x))][:-1]
    import sympy as sp

    i, j = sp.symbols("i j", integer=True)
    counts = sp.Piecewise((1, (i >= j) & (j < x.rows - 1)), (0, True))
    return [
        sp.HadamardProduct(sp.FunctionMatrix(x.rows, x.rows, sp.Lambda((i, j), counts)), x * x.T)
    ]

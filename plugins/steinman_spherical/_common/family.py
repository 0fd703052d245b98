"""What all five families have in common."""

from __future__ import annotations

from typing import Any

import steinman


class SphericalFamily(steinman.Family):
    """A family on the unit sphere of the data's dimension."""

    reserves_name = True  # no other package could ever take these five names

    def manifold(self, d: int) -> steinman.Sphere:
        if d < 2:
            raise steinman.InputError(
                f"{self.name} needs unit vectors of 2 or more columns, not {d}. "
                "For angles t, pass the columns cos(t) and sin(t)."
            )
        return steinman.Sphere(d - 1)


def symbolic_vector(name: str, d: int) -> Any:
    """A sympy column of d real symbols."""
    import sympy as sp

    return sp.ImmutableMatrix(sp.symbols(f"{name}:{d}", real=True))


def symbolic_symmetric(name: str, d: int) -> Any:
    """A symmetric sympy Matrix (d, d) of real symbols, whose last entry is 0."""
    import sympy as sp

    def entry(i: int, j: int) -> Any:
        return 0 if i == j == d - 1 else sp.Symbol(f"{name}{min(i, j)}_{max(i, j)}", real=True)

    return sp.ImmutableMatrix(d, d, entry)


def products(x: Any) -> list[Any]:
    """The entries of xxᵀ on and below the diagonal, without the last, which the others imply."""
    return [x[i] * x[j] for j in range(len(x)) for i in range(j, len(x))][:-1]

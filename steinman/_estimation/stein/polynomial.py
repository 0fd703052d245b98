"""The fast path for polynomial functions, whose sums over the data are a few moments."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement, permutations

import numpy as np
import sympy as sp

from steinman._base.blocks import LARGE_CACHE, block_rows
from steinman._base.types import Array, Expr, Symbol
from steinman._operator.frames import BlockGeometry

# Beyond this many coordinates times monomials, moments cost more than the gradients they replace.
_MOST_TERMS = 600

_Monomial = tuple[int, ...]  # the indices of its factors, in order: x0·x2² is (0, 2, 2)


class PolynomialSums:
    """Writes each derivative in monomials φ, as ∂f_j/∂x_a = Σ_u C_jau φ_u. Then

        Σ ∇f_jᵀ P ∇f_k = Σ C_jau C_kbv · Σ P_ab φ_u φ_v,

    and the inner sums do not grow with the number of functions.
    """

    def __init__(self, count: int, size: int, terms: dict[tuple[int, ...], dict[_Monomial, float]]):
        basis = sorted({(), *(monomial for entry in terms.values() for monomial in entry)})
        products = {
            (u, v): tuple(sorted(basis[u] + basis[v]))
            for u, v in combinations_with_replacement(range(len(basis)), 2)
        }
        # With every prefix present, each monomial is an earlier one times a coordinate.
        needed = {m[:length] for m in products.values() for length in range(len(m) + 1)}
        self._monomials = sorted(needed, key=lambda m: (len(m), m))
        row = {monomial: i for i, monomial in enumerate(self._monomials)}
        self._factors = [(row[m], row[m[:-1]], m[-1]) for m in self._monomials[1:]]
        self._products = np.zeros((len(basis), len(basis)), dtype=np.intp)
        for (u, v), monomial in products.items():
            self._products[u, v] = self._products[v, u] = row[monomial]
        self._first = np.zeros((count, size, len(basis)))
        self._second = np.zeros((count, size, size, len(basis)))
        for index, entry in terms.items():
            coefficients = self._first if len(index) == 2 else self._second
            for monomial, coefficient in entry.items():
                coefficients[(*index, basis.index(monomial))] = coefficient
        self.block_rows = block_rows(size * size + len(row), LARGE_CACHE)

    @classmethod
    def of(cls, functions: Sequence[Expr], coords: Sequence[Symbol]) -> PolynomialSums | None:
        """None unless the functions are polynomials with numbers as coefficients, and are small."""
        if len(coords) ** 2 > _MOST_TERMS or not all(
            f.free_symbols.issubset(coords) and f.is_polynomial(*coords) for f in functions
        ):
            return None
        terms: dict[tuple[int, ...], dict[_Monomial, float]] = defaultdict(
            lambda: defaultdict(float)
        )
        for j, function in enumerate(functions):
            for powers, coefficient in sp.Poly(function, *coords).terms():
                factors = tuple(a for a, power in enumerate(powers) for _ in range(power))
                for order in (1, 2):
                    for places in permutations(range(len(factors)), order):
                        rest = tuple(a for i, a in enumerate(factors) if i not in places)
                        terms[(j, *(factors[i] for i in places))][rest] += float(coefficient)
        count = len({monomial for entry in terms.values() for monomial in entry})
        return (
            cls(len(functions), len(coords), terms) if count * len(coords) <= _MOST_TERMS else None
        )

    def __call__(
        self, blocks: Iterable[tuple[BlockGeometry, Array]]
    ) -> tuple[Array, Array, Array, int, Array, Array]:
        """The Gram matrix, Laplacians, magnitudes, row count and bounds of `LinearStatistics`."""
        size = self._first.shape[1]
        metric = np.zeros((size * size, len(self._monomials)))
        drift = np.zeros((size, len(self._monomials)))
        rows, low, high = 0, np.full(size, np.inf), np.full(size, -np.inf)
        for block, weights in blocks:
            x = block.columns
            phi = np.empty((len(self._monomials), len(weights)))
            phi[0] = weights
            for target, parent, coordinate in self._factors:
                np.multiply(phi[parent], x[coordinate], out=phi[target])
            metric += block.projector.reshape(size * size, -1) @ phi.T
            drift += block.drift @ phi.T
            rows += len(weights)
            low, high = np.minimum(low, x.min(axis=1)), np.maximum(high, x.max(axis=1))
        moments = metric.reshape(size, size, -1)[:, :, self._products]  # Σ P_ab φ_u φ_v
        first = self._first.reshape(len(self._first), -1)
        gram = first @ moments.transpose(0, 2, 1, 3).reshape(first.shape[1], -1) @ first.T
        laplacians = np.einsum("jabu,abu->j", self._second, moments[..., 0])
        laplacians += first @ drift[:, self._products[0]].ravel()
        # Absolute coefficients, so that cancellation between monomials counts as lost digits.
        sizes = np.sqrt(np.abs(np.einsum("aauu->au", moments)).max(axis=0))
        magnitudes = ((np.abs(self._first) @ sizes) ** 2).sum(axis=1)
        return gram, laplacians, magnitudes, rows, low, high

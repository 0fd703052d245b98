"""Estimating equations that are linear in the parameters: W θ = b.

With log p = θᵀT + h and test functions f,

    W = E[∇fᵀ P ∇T]        b = −E[Δf] − E[∇fᵀ P ∇h].

All the inner products are entries of one Gram matrix G, over the distinct functions among f, T and
h. It is kept as a square root R, with G = RᵀR, because forming G would square the condition number
and lose the digits of concentrated data. Where it would not, G is summed directly, which is
quicker: from moments for small polynomials, and from sparse gradients for many functions.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, permutations

import numpy as np
import sympy as sp

from steinman._base.blocks import LARGE_CACHE, PROGRAM, WORKSPACE, block_rows
from steinman._base.errors import EstimationError, warn
from steinman._base.linalg import RANK_TOLERANCE, gram_root, left_inverse, null_directions
from steinman._base.types import Array, Expr, Symbol, cached_on_first
from steinman._data.sample import Rows
from steinman._estimation.stein.equations import Equations
from steinman._operator.block_geometry import BlockGeometry

# Above this smallest eigenvalue, a scaled Gram matrix gives the estimate to ten digits.
_WELL_CONDITIONED = 1e-6
# Beyond this many coordinates times monomials, moments cost more than the gradients they replace.
_MOST_TERMS = 600
# Beyond this degree, expanding takes long, and the moments lose too many digits to be used.
_HIGHEST_DEGREE = 8
# With more functions than this, factoring their gradients takes most of a fit's time.
_FEW_FUNCTIONS = 40
# A block of gradients has at least this many rows a column, or merging its factor would cost most.
_TALL = 4
_Monomial = tuple[int, ...]  # the indices of its factors, in order: x0·x2² is (0, 2, 2)


@dataclass(frozen=True, eq=False)
class LinearStatistics:
    """Weighted sums over rows, for F functions. They add over chunks."""

    root: Array  # (at most F, F): R
    laplacians: Array  # (F,): Σ Δf
    magnitudes: Array  # (F,): what the diagonal of G would be if no gradient were normal
    rows: int
    low: Array  # (D,): the least and the greatest of each coordinate
    high: Array

    @property
    def scales(self) -> Array:
        """The sizes (F,) against which the columns of R are judged."""
        return np.asarray(np.sqrt(np.where(self.magnitudes > 0, self.magnitudes, 1.0)))

    def __add__(self, other: LinearStatistics) -> LinearStatistics:
        return LinearStatistics(
            gram_root(np.vstack([self.root, other.root])),
            self.laplacians + other.laplacians,
            self.magnitudes + other.magnitudes,
            self.rows + other.rows,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )


# G, followed by the other fields of `LinearStatistics`.
_GramSums = tuple[Array, Array, Array, int, Array, Array]


@cached_on_first
def linear_system(equations: Equations) -> LinearSystem:
    """The system of linear equations, kept with them."""
    split = equations.model.sufficient_statistics(equations.space)
    assert split is not None
    return LinearSystem(equations, *split)


class LinearSystem:
    """Builds and solves W θ = b. `theta` always supplies the values of fixed parameters."""

    def __init__(self, equations: Equations, statistics: Sequence[Expr], base: Expr) -> None:
        self._equations = equations
        tests = equations.tests.expressions
        bases = [] if base == 0 else [base]
        column = {f: i for i, f in enumerate(dict.fromkeys([*tests, *statistics, *bases]))}
        self._tests, self._statistics, self._base = (
            [column[f] for f in group] for group in (tests, statistics, bases)
        )
        same = list(column) == tests
        self._functions = equations.tests if same else equations.model.functions(column)
        self._polynomial = PolynomialSums.of(list(column), equations.model.manifold._symbols)
        # The standard errors ask again for what the estimate needed.
        self._last_sums: tuple[bytes, LinearStatistics] | None = None
        self._last_inverse: tuple[LinearStatistics, tuple[Array, Array]] | None = None

    def reduce(self, data: Rows, theta: Array) -> LinearStatistics:
        theta = np.where(self._equations.space.mask, 0.0, theta)
        if self._polynomial is not None:
            blocks = self._equations.model.blocks(data, self._polynomial.block_rows)
            if (sums := self._from_gram(*self._polynomial(blocks))) is not None:
                return sums
        if len(self._functions) <= _FEW_FUNCTIONS:
            return self._from_gradients(data, theta)
        key, last = _digest(data, theta), self._last_sums
        if last is None or last[0] != key:
            sums = None if self._polynomial else self._from_gram(*self._sparse_sums(data, theta))
            last = self._last_sums = key, sums or self._from_gradients(data, theta)
        return last[1]

    def solve(self, sums: LinearStatistics, theta: Array, whitener: Array | None = None) -> Array:
        """θ, minimising ‖whitener (Wθ − b)‖ where there are more equations than parameters."""
        equations, diagnostics = self._equations, self._equations.diagnostics
        diagnostics.require_rows(sums.rows, sums.low, sums.high)
        theta = np.nan_to_num(theta)
        root, scales = sums.root[:, self._statistics], sums.scales[self._statistics]
        if _is_weak(root / scales):
            if len(unidentified := null_directions(root, scales)):
                raise diagnostics.undetermined(unidentified @ equations.space.axes.T, theta)
            warn(
                "The model is weakly identified by these data: very different parameters give "
                "nearly the same density where the data lie. Compare fits as densities, or "
                "simplify the model."
            )
        offset = sums.root[:, self._tests].T @ sums.root[:, self._base].sum(axis=1)
        left, right = self.inverse(sums, whitener)
        theta[equations.space.indices] = left @ (right @ (-sums.laplacians[self._tests] - offset))
        for inequality in equations.space.domain.violated(theta):
            if inequality.is_assumption:
                symbol = equations.model.parameters.symbols[inequality.index]
                raise EstimationError(
                    f"The estimate does not exist: {inequality.rule}, but the equations give "
                    f"{theta[inequality.index]:.4g}. Drop the assumption, or hold it at a value "
                    f"with fixed={{{str(symbol)!r}: ...}}."
                )
        return theta

    def inverse(self, sums: LinearStatistics, whitener: Array | None = None) -> tuple[Array, Array]:
        """Two factors whose product is the least-squares inverse of the summed W."""
        if whitener is not None:
            return self._factorise(sums, whitener)
        last = self._last_inverse
        if last is None or last[0] is not sums:
            last = self._last_inverse = sums, self._factorise(sums, None)
        return last[1]

    def _factorise(self, sums: LinearStatistics, whitener: Array | None) -> tuple[Array, Array]:
        """W = R_fᵀ R_T. With R_f = U S Vᵀ, a square system is UᵀR_T θ = S⁻¹Vᵀ b.

        So no small singular value is ever squared.
        """
        tests, statistics = sums.root[:, self._tests], sums.root[:, self._statistics]
        test_scales = sums.scales[self._tests]
        if self._tests == self._statistics and not _is_weak(tests / test_scales):
            # The inverse of a triangle keeps more digits than an SVD does.
            left: Array = np.asarray(np.linalg.inv(gram_root(tests)))
            return left, left.T
        if len(self._tests) == len(self._statistics):
            u, sizes, vt = np.linalg.svd(tests / test_scales, full_matrices=False)
            kept = sizes > RANK_TOLERANCE
            right = vt[kept] / sizes[kept, None] / test_scales
            if self._tests == self._statistics and len(right) == len(self._tests):
                return right.T, right
            system, size = u[:, kept].T @ statistics, 1.0
        else:
            right = np.eye(len(self._tests)) if whitener is None else whitener
            system = right @ tests.T @ statistics
            size = float(np.linalg.norm(right * test_scales)) or 1.0
        norms = np.linalg.norm(statistics, axis=0)
        if len(unseen := null_directions(system / size, norms)):
            raise self._equations.diagnostics.rank_deficient(unseen @ self._equations.space.axes.T)
        return left_inverse(system, norms), right

    def _derivatives(self, block: BlockGeometry, theta: Array) -> tuple[Array, Array]:
        """The entries (E, n) of the sparse gradients, and the Laplacians (F, n)."""
        # log(x) has a finite derivative where it has no value.
        block.require_finite(self._functions.plain.values(block, theta))
        entries = self._functions.sparse_gradients.entries.values(block, theta)
        block.require_finite(entries)
        laplacians = self._functions.laplacians.values(block, theta)
        block.require_finite(laplacians)
        return entries, laplacians

    def _from_gradients(self, data: Rows, theta: Array) -> LinearStatistics:
        """The definition: the QR factor of all the gradients, in orthonormal tangent frames."""
        count, (_, functions, coordinates) = len(self._functions), self._functions.sparse_gradients

        def of_block(block: BlockGeometry, weights: Array) -> LinearStatistics:
            entries, laplacians = self._derivatives(block, theta)
            gradients = np.zeros((count, data.d, len(weights)))
            gradients[functions, coordinates] = entries
            rotated = block.orthonormal(gradients) * np.sqrt(weights)
            return LinearStatistics(
                gram_root(rotated.reshape(count, -1).T),
                laplacians @ weights,
                block.magnitudes(gradients) @ weights,
                len(weights),
                block.points.min(axis=0),
                block.points.max(axis=0),
            )

        size = max(block_rows(data.d * max(2 * count, data.d), WORKSPACE), _TALL * count // data.d)
        parts = (of_block(*block) for block in self._equations.blocks(data, size))
        return sum(parts, start=next(parts))

    def _sparse_sums(self, data: Rows, theta: Array) -> _GramSums:
        """G = Σ_a ∂_a f (P∇f)_aᵀ, over those derivatives alone that are not zero everywhere."""
        from scipy.sparse import csr_array

        count, (_, functions, coordinates) = len(self._functions), self._functions.sparse_gradients
        # This adds up the entries of each function.
        totals = csr_array(np.arange(count)[:, None] == functions, dtype=float)
        gram, laplacians, magnitudes = np.zeros((count, count)), np.zeros(count), np.zeros(count)
        rows, low, high = 0, np.full(data.d, np.inf), np.full(data.d, -np.inf)
        size = block_rows(max(len(functions), data.d**2), PROGRAM)
        for block, weights in self._equations.blocks(data, size):
            entries, own_laplacians = self._derivatives(block, theta)
            for a, P_a in enumerate(block.projector):
                along_a, coupled = coordinates == a, P_a.any(axis=1)[coordinates]
                projected = totals[:, coupled] @ (entries[coupled] * P_a[coordinates[coupled]])
                gram[functions[along_a]] += (entries[along_a] * weights) @ projected.T
            of_axes = block.magnitudes(np.eye(data.d)[:, :, None])
            magnitudes += totals @ ((entries**2 * of_axes[coordinates]) @ weights)
            laplacians += own_laplacians @ weights
            rows += len(weights)
            low = np.minimum(low, block.points.min(axis=0))
            high = np.maximum(high, block.points.max(axis=0))
        return gram, laplacians, magnitudes, rows, low, high

    def _from_gram(
        self, gram: Array, laplacians: Array, magnitudes: Array, rows: int, low: Array, high: Array
    ) -> LinearStatistics | None:
        """The fast path, through G itself; None where that would lose digits."""
        scales = np.sqrt(magnitudes)
        if not (np.isfinite(gram).all() and scales.all()):
            return None
        scaled = gram / np.outer(scales, scales)
        sizes, directions = np.linalg.eigh(scaled)
        # f and T may depend on each other, and h on both, at no cost in digits.
        own = (scaled[np.ix_(group, group)] for group in (self._tests, self._statistics))
        if sizes[0] < _WELL_CONDITIONED and any(
            np.linalg.eigvalsh(part)[0] < _WELL_CONDITIONED for part in own
        ):
            return None
        root = np.sqrt(sizes.clip(min=0))[:, None] * directions.T * scales
        return LinearStatistics(root, laplacians, magnitudes, rows, low, high)


def _is_weak(scaled: Array) -> bool:
    """Whether some combination of these columns, of about unit length, is next to nothing."""
    sizes = np.linalg.svd(scaled, compute_uv=False)
    return bool(len(sizes) < scaled.shape[1] or sizes[-1] < 100 * RANK_TOLERANCE)


def _digest(data: Rows, theta: Array) -> bytes:
    """A hash of all that the sums depend on."""
    digest = hashlib.sha256(theta.tobytes())
    for rows, weights in data.blocks_with_covariates():
        digest.update(rows.tobytes())
        digest.update(b"unweighted" if weights is None else weights.tobytes())
    return digest.digest()


def _degree(f: Expr) -> float:
    """A bound on the degree, found without expanding; infinite if it is no polynomial."""
    if f.is_number or f.is_Symbol:
        return float(f.is_Symbol)
    if f.is_Add or f.is_Mul:
        degrees = list(map(_degree, f.args))
        return max(degrees) if f.is_Add else sum(degrees)
    is_power = f.is_Pow and f.exp.is_Integer and f.exp > 0
    return int(f.exp) * _degree(f.base) if is_power else np.inf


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
            f.free_symbols.issubset(coords) and _degree(f) <= _HIGHEST_DEGREE for f in functions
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

    def __call__(self, blocks: Iterable[tuple[BlockGeometry, Array]]) -> _GramSums:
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

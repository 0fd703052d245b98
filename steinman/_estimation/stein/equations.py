"""Stein's estimating equations, and the objectives whose minima solve them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
import sympy as sp

from steinman._base.blocks import MEMORY, PROGRAM, WORKSPACE, block_rows
from steinman._base.errors import InputError
from steinman._base.linalg import RANK_TOLERANCE, SINGULAR, gram_root, whitener
from steinman._base.types import Array, Expr, Index, Mask, Symbol, cached_on_first
from steinman._data.sample import Rows, RowSource, in_memory
from steinman._estimation.diagnostics import diagnostics_of
from steinman._estimation.stein.boundary_rows import with_limits
from steinman._estimation.stein.slopes import expected_slopes, score_products
from steinman._models.compiled import CompiledModel
from steinman._models.domain import FreeParameters
from steinman._models.kinks import Kinks
from steinman._models.singularities import Singularity, singularities_of
from steinman._operator.block_geometry import BlockGeometry
from steinman._operator.calculus import Functions
from steinman._optimize.newton import OptimizeResult
from steinman._symbolic.compile import gradient
from steinman._symbolic.differentiation import GUARD
from steinman._symbolic.graph import Node
from steinman._symbolic.rows import RowFunctions, Weighted, weighted_sums

# On a sphere with more coordinates, Newton's method on the invariants beats a direct solve.
_MOST_COORDINATES = 24
# More polynomials than this cost more in bias and in time than they add in precision.
_MOST_POLYNOMIALS, _MOST_DEGREE = 70, 6
# At a kink those of degree 2 are always needed, which number 560 in so many coordinates.
_MOST_KINKED = 32
# Their optimal weighting can be estimated from this many rows for each.
_ROWS_A_FUNCTION = 10

Blocks = Callable[[], Iterable[tuple[BlockGeometry, Array]]]
# A lower loss is a spike on a few rows if it rests on this many times fewer rows than another's,
# and its gain is less than this many standard errors.
_SPIKE = 3.0
# The equations' own curvature only sets the pace of a run, so a difference over this share of θ
# will do. It is left out where there are more directions than the second number.
_DIFFERENCE, _MOST_DIFFERENCES = 1e-7, 30


def equations_of(
    model: CompiledModel, test_functions: Sequence[Expr] | None, fixed: Iterable[Any] = ()
) -> Equations:
    """The equations, kept on the model so that a second fit repeats no symbolic work."""
    key = None
    if test_functions is not None:
        key = tuple(f if isinstance(f, sp.Basic) else repr(f) for f in test_functions)
    known, space = _known_equations(model), model.parameters.free(fixed)
    if (key, space) not in known:
        tests = model.expressions(test_functions or (), "A test function")
        known[key, space] = Equations(model, None if key is None else tests, space)
        known[key, space].recipe = (equations_of, (model, test_functions, list(fixed)))
    return known[key, space]


@cached_on_first
def _known_equations(model: CompiledModel) -> dict[tuple[Any, FreeParameters], Equations]:
    return {}


class Equations:
    """ψ_j(x; θ) = A f_j(x), for `count` test functions and the free entries of θ in `space`.

    Without test functions, f = ∂log p/∂θ. Then E[ψ] is the gradient of the score matching loss,
    and `rows` is that loss; otherwise `rows` is ψ. A `weight_function` h, which may hold
    parameters, turns A f into h A f + <∇h, ∇f>, as the weight of a boundary does.

    Compiled code is not pickled: a worker makes the equations again, by the call in `recipe`.
    """

    recipe: tuple[Callable[..., Equations], tuple[Any, ...]]

    def __init__(
        self,
        model: CompiledModel,
        tests: Sequence[Expr] | None,
        space: FreeParameters,
        weight_function: Node | None = None,
        is_reweighted: bool = False,
    ) -> None:
        space.require_memory()
        self.model, self.space, self.diagnostics = model, space, diagnostics_of(model, space)
        self.is_score_matching = tests is None
        self.given_tests, self._weight_function = tests, weight_function
        self.count = len(space if tests is None else tests)
        self.kinks = Kinks(model, space, tests)
        # Whether a kink moves with θ, so that the sample means jump as it passes the rows.
        self.has_steps = tests is not None and bool(self.kinks.movers)
        self.is_reweighted = is_reweighted  # by `best_whitener`, at the estimate itself
        # Powers of free coordinates may differ in size by any factor, and none of them is zero.
        is_flat = model.manifold.dim == model.manifold._size
        self._zero = 0.0 if is_reweighted and is_flat else SINGULAR
        if tests is not None and self.count < self.degrees_of_freedom:
            raise InputError(
                f"{self.degrees_of_freedom} parameters need at least as many test functions, "
                f"but there are {self.count}."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return self.recipe

    @property
    def degrees_of_freedom(self) -> int:
        return self.model.parameters.degrees_of_freedom(self.space)

    @property
    def has_spare(self) -> bool:
        """Whether they outnumber the parameters, so that their weighting matters."""
        return not self.is_score_matching and self.count > self.degrees_of_freedom

    @cached_property
    def is_linear(self) -> bool:
        if self._weight_function or not self.model.is_exponential_family(self.space):
            return False
        if self.is_score_matching and self.kinks.in_default_tests():
            return False  # the data must show whether polynomials are needed
        return all(f.free_symbols.isdisjoint(self.unknowns) for f in self.tests.expressions)

    @property
    def is_solved_directly(self) -> bool:
        """Whether they are linear, and their gradients few enough to factor."""
        is_wide = self.model.calculus.is_wide and self.model.manifold._size > _MOST_COORDINATES
        return not (is_wide and self.is_score_matching) and self.is_linear

    @cached_property
    def score_matching(self) -> Equations:
        """The default equations for the same unknowns."""
        return self if self.is_score_matching else Equations(self.model, None, self.space)

    @cached_on_first
    def with_polynomials(self, singularity: Singularity) -> Equations:
        """The equations for a density whose own derivatives are not valid test functions.

        The operator is weighted to vanish at the singularity, so ψ and its derivatives are bounded.
        """
        if singularity.is_edge:  # there the weight alone makes them valid
            tests = self.tests.expressions
        else:
            needed = self.degrees_of_freedom
            tests = polynomial_test_functions(self.model, needed, singularity.has_kink)
        weight = singularities_of(self.model).weight_function(singularity)
        equations = Equations(self.model, tests, self.space, weight, is_reweighted=True)
        equations.recipe = (Equations.with_polynomials, (self, singularity))
        return equations

    # On arrays

    @cached_property
    def rows(self) -> RowFunctions:
        calculus = self.model.calculus
        log_p, h = calculus.log_density, self._weight_function or calculus.graph.one
        if self.given_tests is None:
            outputs = [calculus.stein(log_p, 0.5)]
        else:
            tests = map(calculus.node, self.given_tests)
            outputs = [h * calculus.stein(f) + calculus.weighted_gamma(h, f) for f in tests]
        # Derivatives stay finite where a density has turned negative. Weighted equations may pass
        # through there, since their solution is made feasible afterwards.
        guard = calculus.graph.zero if self._weight_function else calculus.graph.apply(GUARD, log_p)
        return calculus.compile([output + guard for output in outputs])

    def values(self, block: BlockGeometry, theta: Array) -> Array:
        """ψ, of shape (m, n)."""
        if self.is_score_matching:
            return np.asarray(self.rows.jacobian(block, theta, self.space.axes)[0])
        return self.rows.values(block, theta)

    def blocks(self, data: Rows, size: int | None = None) -> Iterator[tuple[BlockGeometry, Array]]:
        """The rows with their weights, by default few enough at once to hold all gradients."""
        size = size or block_rows(data.d * max(self.count + len(self.space), data.d), WORKSPACE)
        for block, weights in self.model.blocks(data, size):
            if block.on_boundary.any():
                block = with_limits(self.model, self.rows, block)
            yield block, weights

    def passes(self, data: Rows) -> Blocks:
        """A function that gives the blocks for one more pass. Their geometry is kept if it fits."""
        numbers = data.d if self.model.calculus.is_wide else 2 * data.d**2
        read = partial(self.blocks, data, block_rows(max(numbers, self.count), PROGRAM))
        if data.rows > block_rows(numbers, MEMORY):
            return read
        blocks = list(read())
        return lambda: blocks

    # Weightings V, for which the estimate minimises ‖V E[ψ]‖

    def optimal_whitener(self, theta: Array, data: RowSource) -> Array:
        """V with V Cov(ψ) Vᵀ ∝ I."""
        if max(data.rows, data.n) <= self.count:
            raise InputError(
                f"Too few rows: weighting {self.count} test functions needs at least "
                f"{self.count + 1}, but there are {data.rows}."
            )
        root = gram_root(np.vstack(data.map_reduce(partial(self._root_of_values, theta))))
        return whitener(root[1:, 1:], self._zero)

    def gradient_whitener(self, data: RowSource) -> Array:
        """V that makes the test functions' gradients orthonormal over the data.

        The estimate then depends on their span alone, and not on which basis of it they are.
        """
        root = gram_root(np.vstack(data.map_reduce(self._root_of_gradients)))
        return np.asarray(whitener(root, self._zero) * np.sqrt(data.n))

    def best_whitener(self, theta: Array, data: RowSource) -> Array:
        """The optimal weighting, if there are rows enough to estimate it."""
        if data.n < _ROWS_A_FUNCTION * self.count and not self.model.support.edges:
            return self.gradient_whitener(data)
        return self.optimal_whitener(theta, data)

    def _root_of_values(self, theta: Array, data: Rows) -> list[Array]:
        """Factoring (1, ψ) centres ψ, and leaves the root of its covariance in the lower corner."""
        root = np.empty((0, self.count + 1))
        for block, weights in self.blocks(data):
            columns = np.vstack([np.ones(len(weights)), self.values(block, theta)])
            root = gram_root(np.vstack([root, (columns * np.sqrt(weights)).T]))
        return [root]

    def _root_of_gradients(self, data: Rows) -> list[Array]:
        root, theta = np.empty((0, self.count)), np.zeros(self.model.parameters.size)
        for block, weights in self.blocks(data):
            rotated = block.orthonormal(self.tests.gradients(block, theta)) * np.sqrt(weights)
            root = gram_root(np.vstack([root, rotated.reshape(self.count, -1).T]))
        return [root]

    # As formulas, in scalar symbols

    @cached_property
    def unknowns(self) -> list[Symbol]:
        return [self.model.parameters.symbols[i] for i in self.space.indices]

    @cached_property
    def constraints(self) -> list[Expr]:
        """The equations of the domain that hold an unknown."""
        zeros = map(self.model.written_out, self.space.domain.equations)
        return [zero for zero in zeros if zero.has(*self.unknowns)]

    @cached_property
    def tests(self) -> Functions:
        model = self.model
        if self.given_tests is not None:
            return model.functions(map(model.written_out, self.given_tests))
        if (split := model.sufficient_statistics(self.space)) is not None:
            return model.functions(split[0])
        return model.functions(gradient(model.written_out(model.riemannian), self.unknowns))


def polynomial_test_functions(model: CompiledModel, needed: int, fewest: bool) -> list[Expr]:
    """The polynomials of degree 2, or of whichever degree gives enough for so many parameters.

    The `fewest` end at an even degree, since odd ones say nothing of a symmetric density's shape.
    """
    coordinates = model.manifold._embed_symbols()
    tests = list(coordinates)
    if fewest and len(tests) > _MOST_KINKED:
        raise InputError(
            "A density with a kink needs polynomials as test functions, which are too many in "
            f'more than {_MOST_KINKED} coordinates. Pass smooth test_functions, or method="mle".'
        )
    for degree in range(2, _MOST_DEGREE + 1):
        more = [sp.Mul(*factors) for factors in combinations_with_replacement(coordinates, degree)]
        independent = _rank(model, tests)
        if fewest:
            is_ample = degree % 2 == 1 and independent > needed
        else:
            is_ample = degree > 2 and independent >= 2 * needed
            is_ample |= independent >= needed and len(tests + more) > _MOST_POLYNOMIALS
        if is_ample:
            break
        tests += more
    # The effects of covariates show only in how the equations change with them.
    covariates = model.covariates.symbols
    return tests + [z**power * f for z in covariates for power in (1, 2) for f in coordinates]


def _rank(model: CompiledModel, functions: list[Expr]) -> int:
    """How many of some functions differ on the manifold, by more than a constant."""
    points = model.manifold._random_points(2 * len(functions) + 2, np.random.default_rng(0))
    theta = np.zeros(model.parameters.size)
    values = model.functions(functions).plain.values(model.block(points), theta)
    centred = values - values.mean(axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(centred, rtol=RANK_TOLERANCE))


def objective_of(
    equations: Equations,
    data: RowSource,
    whitener: Array | None = None,
    probes: Array | None = None,
) -> SteinObjective:
    if equations.is_score_matching:
        return ScoreMatchingLoss(equations, data, None, probes)
    return SquaredEquations(equations, data, whitener, probes)


class SteinObjective(ABC):
    """An `Objective` of the means of the equations' `rows`, after any `whitener`.

    Where there are `probes` (m, D + k), a θ at which the density is NaN at one is not allowed.

    For rows that lie elsewhere, each value with its gradient takes a pass. The `blocks` are then
    those of a subsample, which serves for curvatures, since they only set the pace of a run.
    """

    def __init__(
        self, equations: Equations, data: RowSource, whitener: Array | None, probes: Array | None
    ) -> None:
        at_hand = in_memory(data)
        self.equations, self.data, self.blocks = equations, data, equations.passes(at_hand)
        self._elsewhere = None if at_hand is data else data
        self._n, self._whitener, self._probes = data.n, whitener, probes
        self._batch = max(1, PROGRAM.most // (at_hand.rows * len(equations.rows)))
        self._last: tuple[bytes, Array, Array] | None = None

    def on(self, block: Any, shares: Array, whiteners: Array | None = None) -> Self:
        """The same where each θ of a batch has its own rows, their shares (B, n) and whitener."""
        other = copy(self)
        vars(other).update(blocks=lambda: [(block, shares)], _n=1.0, _whitener=whiteners)
        return other

    def value(self, theta: Array) -> Array:
        """The objective (B,) alone at θ (B, p); infinite where it has no value."""
        values, rows = [], self.equations.rows
        with np.errstate(all="ignore"):
            for part in np.split(theta, range(self._batch, len(theta), self._batch)):
                sums = sum(weighted_sums(rows.values(block, part), w) for block, w in self.blocks())
                means = self.whitened(np.asarray(sums)[..., None])[..., 0]
                values.append(self._of_means(means))
            found = np.concatenate(values)
            return np.where(np.isfinite(found) & self._is_allowed(theta), found, np.inf)

    def means(self, theta: Array) -> tuple[Array, Array]:
        """The means (..., k) and their gradients (..., k, p)."""
        return self._split(self.sums(theta))

    def sums(self, theta: Array) -> Array:
        """The sums over all the rows, each followed by its gradient: (..., k, 1 + p)."""
        if self._elsewhere is None:
            sums = _sums(self.equations, theta, self.blocks())
        else:
            sums = self._elsewhere.map_reduce(partial(_sums_of_chunk, self.equations, theta))
        if self.equations.has_steps:  # θ is then a batch of one, if any
            return expected_slopes(sums).reshape(*theta.shape[:-1], self.equations.count, -1)
        return sums

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        if not (is_allowed := self._is_allowed(theta)).any():
            return np.full(len(theta), np.inf), theta
        means, gradients = self.means(theta)
        self._last = theta.tobytes(), means, gradients
        value = np.where(is_allowed, self._of_means(means), np.inf)
        return value, self._gradient(means, gradients)

    @abstractmethod
    def hessian(self, theta: Array, basis: Array, members: Index) -> Array: ...

    def is_degenerate(self, theta: Array, value: float, minimum: OptimizeResult) -> bool:
        """Whether θ owes a value below the minimum's to a few rows."""
        return False

    @abstractmethod
    def _of_means(self, means: Array) -> Array: ...

    @abstractmethod
    def _gradient(self, means: Array, gradients: Array) -> Array: ...

    def _split(self, sums: Array) -> tuple[Array, Array]:
        means = self.whitened(sums)
        return means[..., 0], means[..., 1:]

    def whitened(self, sums: Array) -> Array:
        return sums / self._n if self._whitener is None else self._whitener @ (sums / self._n)

    def _is_allowed(self, theta: Array) -> Mask:
        if self._probes is None:
            return np.ones(len(theta), dtype=bool)
        log_density = self.equations.model.log_density(theta, self._probes)
        return np.asarray(~np.isnan(log_density).any(axis=1))


def _sums(equations: Equations, theta: Array, blocks: Weighted) -> Array:
    if equations.has_steps:
        density, basis = equations.model.density.plain, equations.space.tangent_basis(theta.ravel())
        return score_products(equations.rows, density, blocks, theta.ravel(), basis)
    sums, gradients = equations.rows.sums(blocks, theta)
    return np.concatenate([sums[..., None], gradients], axis=-1)


def _sums_of_chunk(equations: Equations, theta: Array, data: Rows) -> Array:
    with np.errstate(all="ignore"):
        return _sums(equations, theta, equations.passes(data)())


class ScoreMatchingLoss(SteinObjective):
    """Hyvärinen's loss, E[Δ log p + ½‖∇log p‖²]."""

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        return self.equations.rows.hessian(self.blocks(), theta, basis) / self._n

    def is_degenerate(self, theta: Array, value: float, minimum: OptimizeResult) -> bool:
        both, blocks = np.array([theta, minimum.theta]), list(self.blocks())
        weights = np.concatenate([weights for _, weights in blocks])
        low, high = np.hstack([self.equations.rows.values(b, both)[:, 0] for b, _ in blocks])

        def effective_rows(losses: Array) -> float:
            return float((weights @ np.abs(losses)) ** 2 / (weights @ losses**2))

        with np.errstate(all="ignore"):
            is_sure = weights @ (high - low) > _SPIKE * np.sqrt(weights @ (high - low) ** 2)
            return not (is_sure or _SPIKE * effective_rows(low) > effective_rows(high))

    def _of_means(self, means: Array) -> Array:
        return means[:, 0]

    def _gradient(self, means: Array, gradients: Array) -> Array:
        return gradients[:, 0]


class SquaredEquations(SteinObjective):
    """½‖V E[ψ]‖²."""

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        """Gauss-Newton's, and where the equations cannot all hold, what their curvature adds."""
        is_known = self._last is not None and self._last[0] == theta.tobytes()
        means, gradients = self._last[1:] if self._last and is_known else self.means(theta)
        jacobian, count = gradients @ basis, basis.shape[-1]
        hessian: Array = jacobian.mT @ jacobian
        if count < means.shape[1] and count <= _MOST_DIFFERENCES and not self.equations.has_steps:
            steps = _DIFFERENCE * (np.abs(theta)[:, None] @ np.abs(basis) + _DIFFERENCE**0.5)
            moves = np.moveaxis(basis * steps, -1, 0)
            here = gradients if self._elsewhere is None else self._gradients_at_hand(theta)
            changes = [means[:, None] @ (self._gradients_at_hand(theta + m) - here) for m in moves]
            extra = np.concatenate(changes, axis=1) @ basis / steps.mT
            hessian += np.nan_to_num(extra + extra.mT, posinf=0, neginf=0) / 2
        return hessian

    def _gradients_at_hand(self, theta: Array) -> Array:
        return self._split(_sums(self.equations, theta, self.blocks()))[1]

    def _of_means(self, means: Array) -> Array:
        return np.asarray(np.vecdot(means, means) / 2)

    def _gradient(self, means: Array, gradients: Array) -> Array:
        return np.asarray((means[:, None] @ gradients)[:, 0])

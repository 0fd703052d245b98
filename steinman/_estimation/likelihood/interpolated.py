"""The normalisers of a zonal regression from one interpolant, at a cost of O(1) a row.

log Z = offset + F(u), where u is the asinh of each of the density's numbers. F is an integral over
the angle φ between the point and the vector v, and is interpolated on a box around the rows' u.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import sympy as sp
from scipy.special import expit

from steinman._base.blocks import CACHE
from steinman._base.types import Array, Index, cached_on_first
from steinman._estimation.likelihood.normaliser import Normaliser, PointRule
from steinman._estimation.likelihood.zonal import PROJECTION, ZonalForm, zonal_form
from steinman._integration.chebyshev import Chebyshev, interpolate
from steinman._integration.integrals import WeightedPoints
from steinman._models.compiled import CompiledModel
from steinman._operator.block_geometry import BlockGeometry
from steinman._symbolic.coefficients import Coefficients, ParameterFunctions

# A box has its faces at multiples of the first of these that keeps it clear of any singularity.
_SPACINGS = (1.0, 2.0**-3, 2.0**-6, 2.0**-9)
# It reaches at least this share of a spacing beyond the rows. A model keeps so many boxes.
_MARGIN, _KEPT_BOXES = 0.25, 256
# A step that takes u this much further out than ever is refused, as its box would mostly be wasted.
_FURTHEST = 4.0
# The tanh-sinh rule ends within 1e-18 of the poles. Its nodes are doubled until two rules agree.
_REACH, _ORDERS, _AGREEMENT = 3.3, (256, 512, 1024, 2048, 4096), 1e-11
# The information takes the coarser of the rules that agree at so many of the rows.
_TRIED = 32
# The zonal form must give the log-density of every row this well.
_SAME = 1e-9

Blocks = Callable[[], Iterable[tuple[BlockGeometry, Array]]]
_Numbered = tuple[BlockGeometry, Array, Array]


class Zonal:
    """What a zonal density keeps between fits."""

    def __init__(self, model: CompiledModel, form: ZonalForm) -> None:
        self._model, self._form, self.density = model, form, model.density.plain
        numbers = model.functions(map(sp.asinh, form.numbers.values()))
        self.numbers, self.offset = numbers.plain, model.functions([form.offset]).plain
        self._on_box = lru_cache(_KEPT_BOXES)(self._interpolate)
        self._floors = [0.0 if symbol.is_positive else -np.inf for symbol in form.numbers]

        rebuilt = form.profile.xreplace({PROJECTION: form.projection, **form.numbers})
        self._both = model.functions([model.riemannian, rebuilt + form.offset]).plain

        *u, angle = arguments = sp.symbols(f"u:{len(numbers) + 1}", cls=sp.Dummy, real=True)
        profile = form.profile.xreplace({PROJECTION: sp.sqrt(form.squared_length) * sp.cos(angle)})
        profile = profile.xreplace(dict(zip(form.numbers, map(sp.sinh, u), strict=True)))
        graph = Coefficients(len(arguments), arguments.index)
        self._profile = ParameterFunctions(graph.theta, [graph(profile)])

        # This has the derivatives of log Z in θ, given those of F as columns of the block.
        column, terms = model.calculus.node.graph.input, list(self.offset.outputs)
        steps = [node - column(("F", 0, a)) for a, node in enumerate(self.numbers.outputs)]
        for a, step in enumerate(steps):
            terms.append(column(("F", 1, a)) * step)
            terms += [0.5 * column(("F", 2, (a, b))) * step * to for b, to in enumerate(steps)]
        self.expansion = model.calculus.compile([model.calculus.node.graph.sum(terms)])

    def interpolant(self, u: Array) -> Chebyshev | None:
        """That on a box around the points u (k, N); None if none converges."""
        least, most = u.min(axis=1), u.max(axis=1)
        for spacing in _SPACINGS:
            low = np.maximum(spacing * np.floor(least / spacing - _MARGIN), self._floors)
            high = spacing * np.ceil(most / spacing + _MARGIN)
            if found := self._on_box(tuple(low), tuple(high)):
                return found
        return None

    def numbers_at(self, block: BlockGeometry, theta: Array) -> Array:
        """u, as an array (k, ..., n)."""
        return self.numbers.values(block, theta).swapaxes(0, -2)

    def holds(self, theta: Array, blocks: Blocks) -> bool:
        pairs = (self._both.values(block, theta).swapaxes(0, -2) for block, _ in blocks())
        return all((np.abs(a - b) <= _SAME * (1 + np.abs(a))).all() for a, b in pairs)

    def information(
        self, block: BlockGeometry, weights: Array, theta: Array, basis: Array
    ) -> Array:
        """The weighted sum (q, q) of Fisher's information at the rows.

        The score has a part through u, and one through the direction of v. They are uncorrelated.
        """
        u, which = np.unique(self.numbers.values(block, theta).T, axis=0, return_inverse=True)
        moments, order = (
            [],
            self._log_integrals(u[np.linspace(0, len(u) - 1, _TRIED, dtype=int)])[2],
        )
        for arguments, _, probabilities in self._integrands(u, order // 2):
            slopes = self._profile.jacobian(arguments).reshape(*probabilities.shape, -1)
            slopes = np.where(probabilities[..., None] > 0, slopes, 0.0)
            slopes[..., :-1] -= probabilities[:, None] @ slopes[..., :-1]
            moments.append(slopes.mT * probabilities[:, None] @ slopes)
        G = np.concatenate(moments)[which.ravel()] * weights[:, None, None]
        along = self.numbers.jacobian(block, theta, basis).transpose(2, 0, 1)
        across = self._direction.jacobian(block, theta, basis)
        # A row whose v is zero whatever θ is has no direction.
        G, across = np.nan_to_num(G, posinf=0, neginf=0), np.nan_to_num(across, posinf=0, neginf=0)
        turning = (across * G[:, -1, -1] @ across.mT).sum(axis=0) / self._model.manifold.dim
        return np.asarray((along.mT @ G[:, :-1, :-1] @ along).sum(axis=0) + turning)

    @cached_property
    def _direction(self) -> Any:
        length = sp.sqrt(self._form.squared_length.xreplace(self._form.numbers))
        return self._model.functions(v / length for v in self._form.vector.as_explicit()).plain

    def _interpolate(self, low: Sequence[float], high: Sequence[float]) -> Chebyshev | None:
        return interpolate(lambda u: self._log_integrals(u)[:2], np.array(low), np.array(high))

    def _log_integrals(self, u: Array) -> tuple[Array, float, int]:
        """F at points (N, k), its error and the order of the rule. NaN if no two rules agree."""
        before = np.full(len(u), np.inf)
        for order in _ORDERS:
            values = np.concatenate([logs for _, logs, _ in self._integrands(u, order)])
            error = float(np.abs(values - before).max())
            if not error > _AGREEMENT * (1 + np.abs(values).max()):
                return values, error, order
            before = values
        return np.full(len(u), np.nan), np.inf, order

    def _integrands(self, u: Array, order: int) -> Iterable[tuple[Array, Array, Array]]:
        """For blocks of the points u: all pairs (u, φ), F, and the probabilities of the angles."""
        manifold, s = self._model.manifold, np.linspace(-_REACH, _REACH, order)
        shares = expit(math.pi * np.sinh(s))
        sines = np.sin(math.pi * np.minimum(shares, shares[::-1]))
        log_weights = np.log(np.cosh(s) * shares * shares[::-1]) + (manifold.dim - 1) * np.log(
            sines
        )
        log_weights += manifold._log_total_volume() - np.logaddexp.reduce(log_weights)
        rule, step = (
            WeightedPoints("grid", math.pi * shares, log_weights, 0.0),
            CACHE.numbers // order,
        )
        for part in np.split(u, range(step, len(u), step)):
            pairs = np.column_stack([part.repeat(order, axis=0), np.tile(rule.points, len(part))])
            yield pairs, *rule.reweight(self._profile(pairs)[0].reshape(-1, order))


@cached_on_first
def zonal_of(model: CompiledModel) -> Zonal | None:
    """None unless the model is a zonal regression. One normaliser alone is quick without."""
    form = zonal_form(model) if model.has_covariates else None
    return Zonal(model, form) if form else None


@dataclass
class _Expanded:
    """Some rows with the values of F, and with u (k, ..., n) and the derivatives of F in it."""

    block: BlockGeometry
    points: Array
    values: Array
    derivatives: tuple[Array, Array, Array]

    def column(self, key: Any) -> Array:
        if key[0] != "F":
            return self.block.column(key)
        return np.asarray(self.derivatives[key[1]][key[2]])


class InterpolatedSums:
    """The `Expectations` at θ, for rows that have the numbers u and these shares of the data.

    The normaliser and its derivatives may also be had for a batch (B, p).
    """

    def __init__(
        self, zonal: Zonal, interpolant: Chebyshev, theta: Array, rows: Iterable[_Numbered]
    ) -> None:
        self.theta, self._zonal, self.interpolant = theta, zonal, interpolant
        self._blocks = [(self._expanded(block, u), shares) for block, shares, u in rows]
        offsets, gradients = zonal.expansion.sums(self._blocks, theta)
        self.mean_score: Array = gradients[..., 0, :]
        self.log_normalizer: Any = offsets[..., 0] + sum(b.values @ w for b, w in self._blocks)

    def hessian(self, basis: Array) -> Array:
        return self._zonal.expansion.hessian(self._blocks, self.theta, basis)

    def information(self, basis: Array) -> Array:
        parts = (self._zonal.information(b.block, w, self.theta, basis) for b, w in self._blocks)
        return np.asarray(sum(parts))

    def mean_scores_at(self, block: BlockGeometry, basis: Array) -> Array:
        """E[s] (q, b) at a block's covariates."""
        expanded = self._expanded(block, self._zonal.numbers_at(block, self.theta))
        return np.asarray(self._zonal.expansion.jacobian(expanded, self.theta, basis)[0])

    def _expanded(self, block: BlockGeometry, u: Array) -> _Expanded:
        values, gradients, hessians = self.interpolant(u)
        return _Expanded(block, block.points, values, (u, gradients, hessians))


class InterpolatedNormaliser(Normaliser[InterpolatedSums]):
    """Its box follows θ. With the density, it is also an `Objective` for a batch, in nats."""

    size, is_random = 0, False
    rules: Sequence[PointRule] = ()

    def __init__(self, zonal: Zonal, centre: Array, blocks: Blocks, n: float) -> None:
        self.centre, self._zonal, self._blocks, self._n = centre, zonal, blocks, n
        self._reach: float | None = None
        self._last: InterpolatedSums | None = None

    @classmethod
    def at_rows(cls, zonal: Zonal, centre: Array, blocks: Blocks, n: float) -> Self | None:
        """None if the form does not hold at these rows, or no interpolant converges around them."""
        own = cls(zonal, centre, blocks, n)
        if not zonal.holds(centre, blocks) or (here := own.expectations(centre)) is None:
            return None
        own.origin, own.error = here, here.interpolant.error
        return own

    def expectations(self, theta: Array) -> InterpolatedSums | None:
        """They are NaN for a θ that gives no numbers, or has gone too far."""
        if self._last and np.array_equal(theta, self._last.theta):
            return self._last
        rows = [(b, w / self._n, self._zonal.numbers_at(b, theta)) for b, w in self._blocks()]
        u = np.concatenate([u for *_, u in rows], axis=-1)
        sizes = np.abs(u).max(axis=(0, -1))
        is_near = sizes < (np.inf if self._reach is None else self._reach + _FURTHEST)
        if is_near.any():
            self._reach = max(self._reach or 0.0, sizes[is_near].max())
            interpolant = self._zonal.interpolant(u[:, is_near].reshape(len(u), -1))
        else:
            interpolant = self._last.interpolant if self._last else None
        if interpolant is None:
            return None
        self._last = InterpolatedSums(self._zonal, interpolant, theta, rows)
        self._last.log_normalizer += np.where(is_near, 0, np.nan)
        return self._last

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        if (here := self.expectations(theta)) is None:
            return np.full(len(theta), np.inf), theta
        totals, gradients = self._zonal.density.sums(self._blocks(), theta)
        n = self._n
        return n * here.log_normalizer - totals[:, 0], n * here.mean_score - gradients[:, 0]

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        here = self.expectations(theta)
        expected = self._n * here.hessian(basis) if here else np.nan
        return expected - self._zonal.density.hessian(self._blocks(), theta, basis)

    def relative_ess(self, here: InterpolatedSums) -> float:
        return 1.0

    def is_exact(self, here: InterpolatedSums) -> bool:
        return self._zonal.holds(here.theta, self._blocks)

    def noise(self, here: InterpolatedSums, basis: Array) -> Array:
        return np.empty((basis.shape[1], 0))

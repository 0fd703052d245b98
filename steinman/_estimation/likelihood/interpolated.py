"""The normalisers of a zonal regression from one interpolant, at a cost of O(1) a row.

log Z = offset + F(u), where u is the asinh of each of the density's numbers. F is an integral over
the angle φ between the point and the vector v, and is interpolated on a box around the rows' u.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import expit

from steinman._base.blocks import CACHE
from steinman._base.types import Array, cached_on_first
from steinman._estimation.likelihood.normaliser import Normaliser, PointRule
from steinman._estimation.likelihood.zonal import PROJECTION, ZonalForm, zonal_form
from steinman._integration.chebyshev import Chebyshev, interpolate
from steinman._integration.integrals import WeightedPoints
from steinman._models.compiled import CompiledModel
from steinman._operator.block_geometry import BlockGeometry
from steinman._symbolic.coefficients import Coefficients, ParameterFunctions

# A box has its faces at multiples of the first of these that keeps it clear of any singularity.
_SPACINGS = (1.0, 2.0**-3, 2.0**-6, 2.0**-9)
_KEPT_BOXES = 256
# A step that goes further than this beyond the box is refused, as a new box would mostly be wasted.
_FURTHEST = 4.0
# The tanh-sinh rule ends within 1e-18 of the poles. Its nodes are doubled until two rules agree.
_REACH, _ORDERS, _AGREEMENT = 3.3, (256, 512, 1024, 2048, 4096), 1e-11
# The information takes the coarser of the rules that agree at so many of the rows.
_TRIED = 32
# The zonal form must give the log-density of every row this well.
_SAME = 1e-9
# An interpolant with a larger error is replaced at the end of a run, by one on a box that fits.
_EXACT = 1e-9

Blocks = Callable[[], Iterable[tuple[BlockGeometry, Array]]]


class Zonal:
    """What a zonal density keeps between fits."""

    def __init__(self, model: CompiledModel, form: ZonalForm) -> None:
        self._model, self._form = model, form
        numbers = model.functions(map(sp.asinh, form.numbers.values()))
        self.numbers, self.offset = numbers.plain, model.functions([form.offset]).plain
        self.interpolant = lru_cache(_KEPT_BOXES)(self._interpolant)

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

    def normaliser(self, theta: Array, blocks: Blocks, n: float) -> InterpolatedNormaliser | None:
        """None if the form does not hold at these rows, or no interpolant converges around them."""
        if not self.holds(theta, blocks):
            return None
        u = np.hstack([self.numbers.values(block, theta) for block, _ in blocks()])
        floors = [0.0 if symbol.is_positive else -np.inf for symbol in self._form.numbers]
        for spacing in _SPACINGS:
            low = np.maximum(spacing * np.floor(u.min(axis=1) / spacing - 0.25), floors)
            high = spacing * np.ceil(u.max(axis=1) / spacing + 0.25)
            if found := self.interpolant(tuple(low), tuple(high)):
                return InterpolatedNormaliser(self, found, theta, blocks, n)
        return None

    def holds(self, theta: Array, blocks: Blocks) -> bool:
        pairs = (self._both.values(block, theta) for block, _ in blocks())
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

    def _interpolant(self, low: Sequence[float], high: Sequence[float]) -> Chebyshev | None:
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
    form = zonal_form(model)
    return Zonal(model, form) if form else None


@dataclass(frozen=True)
class _Expanded:
    """Some rows, with u (k, n) and the first and second derivatives of F there."""

    block: BlockGeometry
    derivatives: tuple[Array, Array, Array]
    points: Array

    def column(self, key: Any) -> Array:
        if key[0] != "F":
            return self.block.column(key)
        return np.asarray(self.derivatives[key[1]][key[2]])


class InterpolatedSums:
    """The `Expectations` at one θ. The rows lie as far as `beyond` outside the box."""

    def __init__(self, owner: InterpolatedNormaliser, theta: Array) -> None:
        self.theta, self._owner, self._zonal = theta, owner, owner.zonal
        self._blocks, total, self.beyond = [], 0.0, 0.0
        low, high = owner.interpolant.low[:, None], owner.interpolant.high[:, None]
        for block, weights in owner.blocks():
            values, expanded = self._expanded(block)
            u = expanded.derivatives[0]
            self.beyond = np.maximum(self.beyond, np.maximum(low - u, u - high).max())
            self._blocks.append((expanded, weights / owner.n))
            total += values @ weights / owner.n
        offsets, gradients = self._zonal.expansion.sums(self._blocks, theta)
        self.mean_score: Array = gradients[0]
        self.log_normalizer = np.nan if self.beyond else float(total + offsets[0])

    def hessian(self, basis: Array) -> Array:
        return self._zonal.expansion.hessian(self._blocks, self.theta, basis)

    def information(self, basis: Array) -> Array:
        parts = (self._zonal.information(b.block, w, self.theta, basis) for b, w in self._blocks)
        return np.asarray(sum(parts))

    def mean_scores_at(self, block: BlockGeometry, basis: Array) -> Array:
        """E[s] (q, b) at a block's covariates."""
        return np.asarray(
            self._zonal.expansion.jacobian(self._expanded(block)[1], self.theta, basis)[0]
        )

    def _expanded(self, block: BlockGeometry) -> tuple[Array, _Expanded]:
        u = self._zonal.numbers.values(block, self.theta)
        values, gradients, hessians = self._owner.interpolant(u)
        return values, _Expanded(block, (u, gradients, hessians), block.points)


class InterpolatedNormaliser(Normaliser[InterpolatedSums]):
    """It serves every θ that keeps the rows inside the box of the interpolant."""

    size, is_random = 0, False
    rules: Sequence[PointRule] = ()

    def __init__(
        self, zonal: Zonal, interpolant: Chebyshev, centre: Array, blocks: Blocks, n: float
    ) -> None:
        self.zonal, self.interpolant, self.centre = zonal, interpolant, centre
        self.blocks, self.n, self.error = blocks, n, interpolant.error

    def expectations(self, theta: Array) -> InterpolatedSums | None:
        sums = InterpolatedSums(self, theta)
        return None if 0 < sums.beyond < _FURTHEST else sums

    def relative_ess(self, here: InterpolatedSums) -> float:
        return 1.0

    def is_exact(self, here: InterpolatedSums) -> bool:
        return self.error < _EXACT and self.zonal.holds(here.theta, self.blocks)

    def noise(self, here: InterpolatedSums, basis: Array) -> Array:
        return np.empty((basis.shape[1], 0))

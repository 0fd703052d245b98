"""Many small samples fitted at once, each by one run of Newton's method from its own start.

A batch decides nothing. A member that is not plainly regular comes back as NaN, and the caller
gives it to the single fit, which has the remedies and the messages.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from steinman._base.blocks import PROGRAM, block_rows
from steinman._base.errors import SteinmanError
from steinman._base.linalg import DEPENDENT, left_inverse
from steinman._base.types import Array, Index, Mask
from steinman._data.sample import Rows
from steinman._estimation.diagnostics import diagnostics_of, require_density
from steinman._geometry.manifold import Manifold
from steinman._models.compiled import CompiledModel
from steinman._models.domain import FreeParameters
from steinman._models.kinks import has_moving_kink
from steinman._models.singularities import singularities_of
from steinman._operator.block_geometry import BlockGeometry
from steinman._optimize.newton import OptimizeResult, Status, minimize
from steinman._optimize.settings import QUADRATIC_XTOL, NewtonSettings
from steinman._symbolic.rows import RowFunctions

# Where a single fit will try in its own way, a slow run is not awaited.
_BRIEF, _ONE_STEP = NewtonSettings(max_iter=15), NewtonSettings(max_iter=1)
# A scale may have diverged if doubling it changes the log-density by less than so many nats.
_LITTLE_EFFECT = 1e-4
# At a regular minimum the variance of the gradient is of the order of the curvature.
_IRREGULAR = 1e-6


@dataclass(frozen=True, eq=False)
class SampleBatch:
    """Some `members` of a batch of samples, as one block whose columns are (b, n).

    `geometry` is that of all the rows end to end, and `all_weights` (B, n) are theirs.
    """

    manifold: Manifold
    geometry: BlockGeometry
    all_weights: Array
    members: Index

    @classmethod
    def of(cls, model: CompiledModel, rows: Array, weights: Array) -> SampleBatch:
        geometry = model.block(rows.reshape(-1, rows.shape[-1]))
        return cls(model.manifold, geometry, weights, np.arange(len(rows)))

    def __getitem__(self, members: Index) -> SampleBatch:
        return replace(self, members=self.members[members])

    @property
    def points(self) -> Array:
        return self._by_member(self.geometry.points)

    @property
    def rows(self) -> Array:
        return self._by_member(self.geometry.rows_with_covariates)

    @property
    def on_boundary(self) -> Mask:
        return np.asarray(self._by_member(self.geometry.on_boundary).any(axis=1))

    @property
    def weights(self) -> Array:
        return self.all_weights[self.members]

    @property
    def shares(self) -> Array:
        return np.asarray(self.weights / self.weights.sum(axis=1, keepdims=True))

    def single(self, member: int) -> Rows:
        one = self[np.array([member])]
        return Rows.of(self.manifold, one.rows[0], one.weights[0])

    def column(self, key: Any) -> Array:
        return self._by_member(self.geometry.column(key))

    def _by_member(self, values: Any) -> Array:
        return np.asarray(values.reshape(*self.all_weights.shape, *values.shape[1:])[self.members])


class BatchObjective(ABC):
    """An `Objective` in which each member has a sample of its own."""

    @abstractmethod
    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]: ...

    @abstractmethod
    def hessian(self, theta: Array, basis: Array, members: Index) -> Array: ...

    @abstractmethod
    def influences(self, theta: Array, basis: Array, members: Index) -> Array:
        """W⁻¹ψ (b, q, n) at the minima, with W = E[∂ψ/∂θ]; NaN where a minimum is in doubt."""

    def is_hopeless(self, member: int, theta: Array, value: float) -> bool:
        """A `Callback`, which ends a run that can find no minimum."""
        return False


class MeanLoss(BatchObjective):
    """The mean over each sample of one function, times a `sign`."""

    def __init__(
        self, function: RowFunctions, sign: int, space: FreeParameters, samples: SampleBatch
    ) -> None:
        self._function, self._sign, self._space, self._samples = function, sign, space, samples

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        block = self._samples[members]
        means, gradients = self._function.sums([(block, self._sign * block.shares)], theta)
        return means[:, 0], gradients[:, 0]

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        block = self._samples[members]
        return self._function.hessian([(block, self._sign * block.shares)], theta, basis)

    def influences(self, theta: Array, basis: Array, members: Index) -> Array:
        block, gradient = self._samples[members], self.value_and_gradient(theta, members)[1]
        curvature = self._space.constraint_curvature(theta, gradient, basis)
        inverse = left_inverse(self.hessian(theta, basis, members) + curvature)
        psi = self._function.jacobian(block, theta, basis)[:, 0]
        ratios = np.linalg.eigvals(inverse @ _covariance(psi, block.shares)).real
        return np.where(ratios.min(axis=1)[:, None, None] > _IRREGULAR, inverse @ psi, np.nan)


class BatchFit(NamedTuple):
    """θ (B, p) and the sandwich covariances of the flattened parameters, or else NaN.

    A member `has_failed` if `Method.refine` is sure to find no estimate for it either.
    """

    theta: Array
    covariances: Array
    has_failed: Mask


@dataclass(frozen=True)
class BatchSolver:
    """`objective` takes the samples and their start, and gives None if it cannot serve them.

    Where `Method.refine` is nothing but this same run, `as_refine` holds its settings.
    """

    model: CompiledModel
    space: FreeParameters
    objective: Callable[[SampleBatch, Array], BatchObjective | None]
    as_refine: NewtonSettings | None = None
    is_likelihood: bool = False

    @staticmethod
    def suits(model: CompiledModel, space: FreeParameters) -> bool:
        """Whether one plain run of Newton's method may be enough for a fit from a good start."""
        return not (space.is_large or model.support.edges)

    def solve(self, rows: Array, weights: Array, start: Array) -> BatchFit:
        """Fit `rows` (B, n, D + k) with `weights` (B, n), from one `start` (p,) or one each (B, p).

        A short sample is padded with copies of its rows at weight zero.
        """
        count, layout = len(rows), self.model.parameters
        size = sum(math.prod(layout.shape(name)) for name in layout.declared)
        fit = BatchFit(
            np.full((count, layout.size), np.nan),
            np.full((count, size, size), np.nan),
            np.zeros(count, dtype=bool),
        )
        step = block_rows(rows[0].size * len(self.space), PROGRAM._replace(least=1))
        for first in range(0, count, step):
            part = slice(first, first + step)
            samples = SampleBatch.of(self.model, rows[part], weights[part])
            into = BatchFit(fit.theta[part], fit.covariances[part], fit.has_failed[part])
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                self._solve(samples, start if start.ndim == 1 else start[part], into)
        fit.theta[~np.isfinite(fit.covariances).all(axis=(1, 2))] = np.nan
        return fit

    def improve(self, rows: Array, weights: Array, starts: Array) -> Array:
        """θ (B, p) after one step downhill from each start; NaN where that is not plain."""
        samples = SampleBatch.of(self.model, rows, weights)
        if (objective := self.objective(samples, starts)) is None:
            return np.full(starts.shape, np.nan)
        runs = minimize(objective, starts, self.space, _ONE_STEP)
        theta = np.array([run.theta for run in runs])
        is_plain = [
            (run.status is Status.MAX_ITER or _is_regular(run)) and self._is_density(run.theta, own)
            for run, own in zip(runs, rows, strict=True)
        ]
        theta[self._may_have_diverged(theta, samples) | np.logical_not(is_plain)] = np.nan
        return theta

    def _solve(self, samples: SampleBatch, start: Array, into: BatchFit) -> None:
        if (objective := self.objective(samples, start)) is None:
            return
        is_inside = ~samples.on_boundary  # a single fit takes limits there
        starts = np.where(is_inside[:, None], start, np.nan)
        settings = replace(self.as_refine or _BRIEF, xtol=QUADRATIC_XTOL)
        runs = minimize(objective, starts, self.space, settings, objective.is_hopeless)
        if self.as_refine:
            into.has_failed[:] = is_inside & [not run.converged for run in runs]
        theta = np.array([run.theta for run in runs])
        is_plain = ~self._may_have_diverged(theta, samples) & list(map(_is_regular, runs))
        members, rows = np.flatnonzero(is_plain), samples.rows
        # Samples with one start are alike, so the extreme estimates vouch for the others.
        is_vouched = start.ndim == 1 and all(
            self._is_density(theta[i], rows[i]) for i in members[_extremes(theta[members])]
        )
        if not is_vouched:
            members = members[[self._is_density(theta[i], rows[i]) for i in members]]
        if not len(members):
            return
        theta, samples = theta[members], samples[members]
        basis = self.space.tangent_basis(theta)
        inner = _covariance(objective.influences(theta, basis, members), samples.shares)
        jacobian = self.model.parameters.unpack_jacobian(theta, basis)
        counts = samples.weights.sum(axis=1)[:, None, None]
        into.theta[members] = theta
        into.covariances[members] = jacobian @ inner @ jacobian.mT / counts

    def _is_density(self, theta: Array, rows: Array) -> bool:
        """Whether θ gives a smooth, integrable and periodic one; positive too, for a likelihood."""
        model, is_likelihood = self.model, self.is_likelihood
        data = Rows.of(model.manifold, rows)
        if has_moving_kink(model, self.space, theta, data):
            return False
        try:
            require_density(model, theta, data)
            if is_likelihood and model.log_normalizer:  # it refuses a formula that is wrong there
                model.log_normalizer.at(theta, np.empty(0))
        except SteinmanError:
            return False
        if is_likelihood and not singularities_of(model).is_nowhere_negative(theta, rows):
            return False
        return diagnostics_of(model, self.space).is_periodic(theta, rows)

    def _may_have_diverged(self, theta: Array, samples: SampleBatch) -> Mask:
        """`Diagnostics.has_diverged` for each member, with a wide margin."""
        space = self.space
        is_scale = (self.model.parameters.signs != 0) | (np.abs(theta) > 1)
        scores = self.model.density.plain.jacobian(samples, theta, space.axes)[:, 0]
        effects = np.ptp(scores, axis=-1) * np.abs(theta[:, space.indices])
        is_suspect = (is_scale & ~space.domain.tied(theta))[:, space.indices]
        return np.asarray((is_suspect & (effects < _LITTLE_EFFECT)).any(axis=1))


def _is_regular(run: OptimizeResult) -> bool:
    """Whether a run ended at a minimum inside the domain, and has digits to spare."""
    if run.curvature is None or not run.converged or run.active_constraints:
        return False
    return bool(run.curvature.eigenvalues.min() > DEPENDENT)


def _extremes(theta: Array) -> list[int]:
    """The members at which some entry is least or greatest."""
    return list({*theta.argmin(axis=0), *theta.argmax(axis=0)}) if len(theta) else []


def _covariance(values: Array, shares: Array) -> Array:
    """Of values (b, q, n) over each sample, whose rows have these shares (b, n)."""
    centred = values - values @ shares[..., None]
    return np.asarray(centred * shares[:, None] @ centred.mT)

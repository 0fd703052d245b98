"""A mixture with its parameters set."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._data.alignment import is_lazy, is_sparse
from steinman._data.angles import where_evaluated
from steinman._data.observations import Observations
from steinman._data.sample import Sample, as_numbers
from steinman._data.source import row_source
from steinman._inference.distribution import Distribution
from steinman._integration.target import Target
from steinman._mixtures.bound import BoundMixture
from steinman._mixtures.m_steps import sparse_form

if TYPE_CHECKING:
    from steinman._operator.block_geometry import BlockGeometry

BACKGROUND = -1


class MixtureDistribution(Distribution):
    """The `Distribution` of a mixture.

    Attributes
    ----------
    components : tuple of Distribution
        Those of the family, without the background.
    """

    _bound: BoundMixture

    def __init__(self, bound: BoundMixture, params: Params) -> None:
        super().__init__(bound, params)
        self._shares, each = bound.split(params)
        self.components = tuple(Distribution(bound.part, values) for values in each)

    def logpdf(self, X: Any) -> Any:
        return self._scores(X, normalize=False) if is_sparse(X) else super().logpdf(X)

    def _scores(self, X: Any, normalize: bool) -> Array:
        return np.concatenate([_log_sum(joint) for joint in self._joints(X, normalize)])

    def _logpdf(self, points: Array) -> Array:
        return _log_sum(self._joint(points))

    def _joint(self, points: Any) -> Array:
        """The logarithm of each part's share times its density, (parts, n)."""
        if is_sparse(points):
            features = sparse_form(self._bound.part).statistics(points)
            values = [features @ slope + offset for slope, offset in self._coefficients]
        else:
            values = [component._logpdf(points) for component in self.components]
        if self._bound.background is not None:
            level = np.broadcast_to(self._bound.background.logpdf(points), points.shape[:1])
            inside = is_sparse(points) or self.manifold._contains(points)
            values.append(np.where(inside, level, -np.inf))
        with np.errstate(divide="ignore"):
            return np.asarray(values + np.log(self._shares)[:, None])

    def _joints(self, X: Any, normalize: bool) -> Iterator[Array]:
        """`_joint` for one block of a user's rows after another."""
        data: Any = X if isinstance(X, Sample) else row_source(self.manifold, X, None, normalize)
        return (self._joint(points) for points, _ in data.blocks())

    def _labels(self, X: Any, normalize: bool = False) -> Any:
        return self._by_row(self._most_probable, X, normalize)

    def _most_probable(self, probabilities: Array) -> Any:
        best = probabilities.argmax(axis=1)
        return np.where(best < len(self.components), best, BACKGROUND)

    def _probabilities(self, X: Any, normalize: bool = False) -> Any:
        return self._by_row(np.asarray, X, normalize)

    def _by_row(self, result_of: Callable[[Array], Any], X: Any, normalize: bool) -> Any:
        """A function of the responsibilities (n, parts), for rows, a point or a Dask collection."""
        nothing = result_of(np.empty((0, len(self._shares))))
        if is_lazy(X):
            X = X.to_dask_array(lengths=True) if hasattr(X, "to_dask_array") else X
            X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
            flat = X.reshape(X.shape[0], -1) if X.ndim != 2 else X
            return flat.map_blocks(
                lambda rows: self._by_row(result_of, rows, normalize),
                chunks=(flat.chunks[0], *nothing.shape[1:]),
                drop_axis=[] if nothing.ndim == 2 else [1],
                meta=nothing,
            )
        if not (is_sparse(X) or isinstance(X, Sample | Observations)):
            X = where_evaluated(self.manifold, as_numbers(X))
            if X.shape == self.manifold.shape != (1,):
                return self._by_row(result_of, X[None], normalize)[0]
        if getattr(X, "shape", ())[:1] == (0,):
            return nothing
        results, first = [], 0
        for joint in self._joints(X, normalize):
            log_density = _log_sum(joint)
            if not np.isfinite(log_density).all():
                raise InputError(
                    f"Row {first + int(np.isfinite(log_density).argmin())} belongs to no "
                    "component: the density is zero, infinite or undefined there."
                )
            results.append(result_of(np.exp(joint - log_density).T))
            first += len(log_density)
        return np.concatenate(results)

    @cached_property
    def _coefficients(self) -> list[tuple[Array, float]]:
        form = sparse_form(self._bound.part)
        return [form.coefficients(component.params) for component in self.components]

    @property
    def _target(self) -> Target:
        def gradient(points: Array) -> Array:
            pairs = zip(self._probabilities(points).T, self.components, strict=False)
            return np.asarray(sum(r[:, None] * part._target.gradient(points) for r, part in pairs))

        return Target(self.manifold, self._logpdf, gradient)

    def _parts(self) -> list[tuple[float, Target]]:
        targets = [component._target for component in self.components]
        if self._bound.background is not None:
            targets.append(Target(self.manifold, lambda x: np.zeros(len(x)), np.zeros_like))
        return list(zip(self._shares, targets, strict=True))

    def _parameter_scores(self, points: Array, fixed: Iterable[Any]) -> Array:
        joint = self._joint(points)
        shares = np.exp(joint - _log_sum(joint))
        pairs = zip(shares, self.components, strict=False)
        return np.vstack(
            [shares, *(r * part._parameter_scores(points, fixed) for r, part in pairs)]
        )

    @property
    def log_normalizer(self) -> float:
        """Zero, since the density of a mixture is written in normalised components."""
        return 0.0

    @cached_property
    def log_normalizer_error(self) -> float:
        """The error of `logpdf`: the weighted mean of the errors of the components' normalisers."""
        pairs = zip(self._shares, self.components, strict=False)
        return math.fsum(share * part.log_normalizer_error for share, part in pairs)


def mixture_scores(
    distribution: Any, block: BlockGeometry, fixed: Iterable[Any]
) -> tuple[Array, Array]:
    """For the test of fit: ∇log p (D, n), and its derivatives (q, D, n) in the free parameters.

    With responsibilities r, the gradient is s = Σ r_k s_k. A change in component k's parameters
    changes it by r_k (∂s_k + (s_k − s) ∂log p_k), and one in the logarithm of its share by
    r_k (s_k − s). The test needs only the span of these, so p_k need not be normalised.
    """
    model = distribution._bound.compiled
    shares = distribution._probabilities(Sample(distribution.manifold, block.points)).T
    thetas = [component._theta for component in distribution.components]
    own = [model.density.gradients(block, theta)[0] for theta in thetas]
    gradient = np.sum([share * each for share, each in zip(shares, own, strict=False)], axis=0)
    derivatives = []
    for share, each, theta in zip(shares, own, thetas, strict=False):
        basis = model.parameters.free(fixed).tangent_basis(theta)
        scores = model.density.plain.jacobian(block, theta, basis)[0]
        scores -= (scores @ share / (share.sum() or 1.0))[:, None]
        excess = each - gradient
        moved = model.density.gradient_jacobian(block, theta, basis) + scores[:, None] * excess
        derivatives += [share * moved, share * excess[None]]
    if len(shares) == len(thetas):  # the shares sum to 1, so the last adds nothing but rounding
        derivatives.pop()
    return gradient, np.concatenate(derivatives)


def _log_sum(joint: Array) -> Array:
    top = joint.max(axis=0)
    shift = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(shift + np.log(np.exp(joint - shift).sum(axis=0)))

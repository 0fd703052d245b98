"""The functions along which a family leaves the uniform distribution.

They are ∂log p/∂θ at the values of θ that make p uniform. There are many such values, since a
direction means nothing once its concentration is zero, and the scores at all of them are taken.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Index, cached_on_first
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere
from steinman._hypotheses.harmonics import HarmonicScores
from steinman._integration import integrals
from steinman._integration.integrability import require_integrable
from steinman._integration.target import Target
from steinman._optimize.newton import minimize
from steinman._optimize.settings import NewtonSettings

if TYPE_CHECKING:
    from steinman._models.compiled import CompiledModel

# Points at which a density is seen to be constant, and scores to be new: so many, and so many more
# for each parameter.
_PROBES, _PROBES_EACH = 400, 3
# Values of θ are sought until so many in a row add nothing, or so many were tried.
_MOST_REDUNDANT, _MOST_STARTS = 4, 150
# If none of the first few starts leads to a uniform density, there is none.
_FIRST_STARTS = 12
# Steps may go right up to a boundary, and only a constant density ends them.
_NEWTON = NewtonSettings(max_iter=60, xtol=0, fraction_to_boundary=0, active_tolerance=0)
# A log-density that varies by less than this many nats is constant.
_FLAT = 1e-12
# A search that ends this far out has found the uniform density only as a limit.
_FAR = 1e3
# A score this small beside the others, or this close to their span, is rounding or a higher order.
_NEGLIGIBLE = 1e-5
# Scores whose new part has fallen below this share, as more were added, span no finite space.
_LEAST_NEW_SHARE = 1e-3
# Uniform draws, from which small samples are simulated, and moments taken where no quadrature is.
_POOL = 40_000
_MOST_QUADRATURE_DIMENSION = 3


@dataclass(frozen=True)
class UniformityScores:
    """Functions with mean zero under uniformity. Their mean's squared length is the statistic.

    They are orthonormal if `freedom` is their number. It is None if they stand for infinitely many,
    and `variances` are then those of their principal components. `pool` holds their values at
    uniform draws. `reference` is the number of draws behind their mean and covariance.
    """

    values: Callable[[Array], Array]
    pool: Array
    freedom: int | None
    variances: Array
    reference: float
    name: str | None = None

    def sums(self, points: Array, weights: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.values(points) @ weights

    def statistic(self, sums: Array, n: float) -> Array:
        return np.asarray(np.vecdot(sums, sums) / n / (1 + n / self.reference))

    def simulate(self, count: int, n: int, rng: np.random.Generator) -> Array:
        totals = sum(self.pool[rng.integers(len(self.pool), size=count)] for _ in range(n))
        return np.asarray(np.square(totals).sum(axis=1) / n)


@cached_on_first
@np.errstate(all="ignore")
def scores_of(model: CompiledModel, what: str) -> UniformityScores | HarmonicScores:
    """The scores of a model, which a refusal calls `what`."""
    manifold, rng = model.manifold, np.random.default_rng(0)
    probes = manifold._random_points(_PROBES + _PROBES_EACH * model.parameters.size, rng)
    chosen, span, is_finite = _span(model, probes, rng)
    if not chosen:
        raise InputError(
            f"No values of the parameters of {what} were found that make it uniform on "
            f"{manifold!r}, so it gives no test of uniformity."
        )
    harmonics = _as_harmonics(span, probes) if isinstance(manifold, Sphere) and is_finite else None
    if harmonics is not None:
        return harmonics
    target = model.target(chosen[0][0], with_span=False)
    _require_finite_volume(target, probes)

    def raw(points: Array) -> Array:
        return np.vstack([model.score(theta, points, basis) for theta, basis in chosen])

    # On a simplex the scores are mostly logarithms, whose poles take quadrature seconds.
    has_poles = manifold._has_unweighted_boundary
    is_plain = has_poles or manifold._log_total_volume() is not None
    sampler = manifold._random_points if is_plain and not model.log_volume.free_symbols else None
    pool = values = raw(integrals.seeded_draws(target, _POOL, sampler).points)
    shares, reference = np.full(_POOL, 1 / _POOL), float(_POOL)
    if is_finite and not has_poles and manifold.dim <= _MOST_QUADRATURE_DIMENSION:
        nodes = integrals.nodes(target, lambda x: np.vstack([raw(x), raw(x) ** 2]))
        at_nodes = np.empty(0) if nodes is None else raw(nodes.points)
        if nodes is not None and np.isfinite(at_nodes).all():
            values, reference = at_nodes, np.inf
            shares = nodes.reweight(target.log_density(nodes.points))[1]
    mean = (values @ shares)[:, None]
    covariance = ((values - mean) * shares) @ (values - mean).T
    spreads = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    kept = variances > _NEGLIGIBLE**2 * variances[-1]
    variances, axes = variances[kept], axes[:, kept]
    scales = variances if is_finite else np.full(len(variances), variances.sum())
    whitener = (axes / np.sqrt(scales)).T / spreads
    pool = (whitener @ pool).T
    return UniformityScores(
        lambda points: whitener @ (raw(points) - mean),
        pool - pool.mean(axis=0),
        len(variances) if is_finite else None,
        variances / scales,
        reference,
    )


def uniform_draws(manifold: Manifold, count: int, rng: np.random.Generator) -> Array:
    if manifold._log_total_volume() is not None:
        return manifold._random_points(count, rng)
    target = Target(manifold, lambda points: np.zeros(len(points)), np.zeros_like)
    _require_finite_volume(target, manifold._random_points(_PROBES, rng))
    return integrals.sample(target, count, rng)


def _require_finite_volume(uniform: Target, probes: Array) -> None:
    try:
        require_integrable(uniform, probes)
    except InputError:
        raise InputError(
            f"{uniform.manifold!r} has infinite volume, so no distribution on it is uniform."
        ) from None


def _span(
    model: CompiledModel, probes: Array, rng: np.random.Generator
) -> tuple[list[tuple[Array, Array]], Array, bool]:
    """Values of θ with directions in each, their span (M, r) at the probes, and if that is all."""
    parameters = model.parameters
    chosen: list[tuple[Array, Array]] = []
    span, redundant, least = np.empty((len(probes), 0)), 0, 1.0
    for start in range(_MOST_STARTS):
        if redundant == _MOST_REDUNDANT or (start == _FIRST_STARTS and not chosen):
            break
        theta = _uniform_near(model, parameters.draw(rng, 0.5), probes)
        if theta is None:
            continue
        basis = parameters.free().tangent_basis(theta)
        scores = _centred(model.score(theta, probes, basis))
        if not (np.isfinite(scores).all() and scores.any()):
            continue
        scores /= np.linalg.norm(scores, 2)
        for _ in range(2):  # once leaves rounding errors of the size of what was removed
            scores -= scores @ span @ span.T
        directions, sizes, functions = np.linalg.svd(scores, full_matrices=False)
        is_new = sizes > _NEGLIGIBLE
        redundant = 0 if is_new.any() else redundant + 1
        if is_new.any():
            least = sizes[0]
            chosen.append((theta, basis @ directions[:, is_new]))
            span = np.hstack([span, functions[is_new].T])
    return chosen, span, redundant == _MOST_REDUNDANT and least > _LEAST_NEW_SHARE


class _LogDensityVariance:
    """An `Objective`: half the sum of squares of the log-density about its mean at some points."""

    def __init__(self, model: CompiledModel, probes: Array) -> None:
        self._density, self._block = model.density_as_written.plain, model.block(probes)

    def residuals(self, theta: Array) -> Array:
        return _centred(self._density.values(self._block, theta)[..., 0, :])

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        residuals = self.residuals(theta)
        gradients = self._density.sums([(self._block, residuals)], theta)[1][:, 0]
        return np.vecdot(residuals, residuals) / 2, gradients

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        """Gauss-Newton's."""
        jacobian = _centred(self._density.jacobian(self._block, theta, basis)[:, 0])
        return np.asarray(jacobian @ jacobian.mT)


def _uniform_near(model: CompiledModel, theta: Array, probes: Array) -> Array | None:
    """A θ with a constant density, perhaps on a boundary of the domain; None if none is found."""
    variation = _LogDensityVariance(model, probes)

    def is_flat(member: int, theta: Array, value: float) -> bool:
        return bool(np.abs(variation.residuals(theta)).max() < _FLAT)

    (found,) = minimize(variation, theta[None], model.parameters.free(), _NEWTON, is_flat)
    is_found = is_flat(0, found.theta, found.value) and np.abs(found.theta).max() < _FAR
    return found.theta if is_found else None


def _as_harmonics(span: Array, probes: Array) -> HarmonicScores | None:
    """The harmonics that the functions are, if they are: those need no integrals."""
    d = probes.shape[1]
    for degrees in ((1,), (2,), (1, 2)):
        harmonics = HarmonicScores(d, degrees)
        if harmonics.freedom == span.shape[1]:
            functions = _centred(harmonics.monomials(probes))
            if np.abs(functions - functions @ span @ span.T).max() < _NEGLIGIBLE:
                return harmonics
    return None


def _centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))

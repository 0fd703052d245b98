"""The test of fit, on any manifold.

Where the fitted law is quickly sampled, the rows are compared with its draws by the energy
distance. Each feature loses its regression on the scores ∂log p/∂θ, so that its mean does not
depend, to first order, on the error in θ.

Elsewhere, and with covariates, a kernel Stein discrepancy needs no draws.
With u = P∇log p + H, the feature ξ(x) = u(x) k(x, ·) + P(x) ∇k(x, ·) has mean zero under p, and
the squared norm of its sample mean is the squared discrepancy. A change in θ moves that mean along

    D = E[P ∇(∂log p/∂θ) k(X, ·)],

so the test drops the part of the mean that lies in the span of D. What is left does not depend, to
first order, on the error in θ, however θ was estimated; a wild bootstrap then gives its null
distribution without a single refit. Rows that depend on each other share their random signs in it.
A rounded angle has for its feature the mean of ξ over its sector, which still has mean zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from steinman._base.blocks import LARGE_CACHE
from steinman._base.errors import InputError, SteinmanError
from steinman._base.linalg import RANK_TOLERANCE
from steinman._base.types import Array, Index, RandomState
from steinman._data.dependence import Dependence
from steinman._data.sample import Rows, with_covariates
from steinman._data.sectors import Sectors
from steinman._inference import energy
from steinman._inference.axial import is_axial, is_folded, sign_sums, unfolded
from steinman._inference.distribution import Distribution, as_generator
from steinman._models.modes import empty_mode
from steinman._operator.block_geometry import BlockGeometry

Scores = Callable[[Any, BlockGeometry, Iterable[Any]], tuple[Array, Array]]

_DRAWS = 999
# Pairs are formed within groups of rows, which keeps time linear and memory flat in n. More rows
# than this already expose any flaw of practical size, so a random subset stands in for them.
_MOST_ROWS = 20_000
_MOST_GROUP_ROWS = 2000
_LEAST_GROUP_ROWS = 200
# Multiplications for one group, a second or so; and the numbers that its arrays may hold, 1 GB.
_GROUP_WORK = 4e9
_GROUP_NUMBERS = 1 << 27
# For two clusters the median distance spans the gap, and the test then rejects too seldom.
_BANDWIDTH_QUANTILE = 0.25
_BANDWIDTH_ROWS = 300
# Below this, the bootstrap has too few patterns of signs for a p-value to mean anything.
_LEAST_ROWS = 8
# This share of the way inside, a function has its limit at the boundary to ten digits.
_INSIDE = 1e-10
# Sectors share so many nodes, which resolve the kernel, within limits for each.
_NODES, _LEAST_ORDER, _MOST_ORDER = 256, 2, 32
# A draw that rounding alone puts below the data ties with them, as when all its signs agree.
_TIE = 1e-9
_IDENTICAL = "A test of fit needs rows that are not all identical."
# The rows are compared with so many draws each, within limits on their number.
_POOL_EACH, _LEAST_POOL, _MOST_POOL = 50, 4000, 40_000
# The scores of more parameters would absorb most of the energy distance's features.
_MOST_PARAMETERS = energy.LANDMARKS // 2


@dataclass(frozen=True)
class GoodnessOfFit:
    """The result of `Fit.gof`.

    Attributes
    ----------
    statistic : float
        The squared discrepancy that no change of the parameters could absorb.
    pvalue : float
        A small one is evidence against the fit. It is simulated, and is never below 0.001.
    rows : int
        The number of rows that were used. Of more than 20,000, a random 20,000 are.
    """

    statistic: float
    pvalue: float
    rows: int


class _TestedRows(NamedTuple):
    """Points with any covariates. `clusters` is None if they are independent."""

    points: Array
    weights: Array
    clusters: Index | None


def goodness_of_fit(
    distribution: Distribution,
    data: Rows,
    fixed: Iterable[Any],
    random_state: RandomState,
    scores: Scores | None = None,
    dependence: Dependence | None = None,
    sectors: Sectors | None = None,
) -> GoodnessOfFit:
    rng, bound = as_generator(random_state), distribution._bound
    size, count = data.d + len(bound.covariates), bound.degrees_of_freedom
    numbers_a_row = size * (size + count)
    if _LEAST_GROUP_ROWS * numbers_a_row > _GROUP_NUMBERS:
        raise InputError(
            f"A test of fit with {count} parameters in {size} coordinates would need "
            f"{8e-9 * _LEAST_GROUP_ROWS * numbers_a_row:.3g} GB or more. Compare held-out "
            "log-likelihoods instead, with fit.distribution.logpdf."
        )
    data.check()  # the rows that the subset leaves out, too
    points, weights, clusters = _gathered(data, dependence)
    if bound.covariates:
        distribution = Distribution(bound, distribution.params, points[0, data.d :])
    if data.n < _LEAST_ROWS:
        raise InputError(
            f"A test of fit needs at least {_LEAST_ROWS} rows, or weights that sum to as much, "
            f"not {data.n:.4g}."
        )
    used, family, params = len(points), bound.family, distribution.params
    points, covariates = np.hsplit(points, [data.d])
    if (points == points[0]).all():
        raise InputError(_IDENTICAL)
    has_axes = family.axes(params) and not family.directions(params)
    if (has_axes or is_folded(points)) and is_axial(distribution, points):
        points, weights, sources = unfolded(points, weights, rng)
        clusters, covariates = clusters[sources], covariates[sources]
    rows = _TestedRows(
        with_covariates(points, covariates), weights, clusters if dependence else None
    )
    # Other parameters might empty that mode, but the estimate is then too far off to allow for.
    has_empty_mode = scores is None and _has_empty_mode(distribution, data, fixed)
    found = None
    with suppress(SteinmanError):  # a density with no finite integral has no draws
        if has_empty_mode:
            found = _energy_distances(distribution, rows, None, sectors, rng)
        elif _suits_draws(distribution):
            found = _energy_distances(distribution, rows, fixed, sectors, rng)
    if found is None:
        group_rows = np.clip(
            math.sqrt(_GROUP_WORK / numbers_a_row), _LEAST_GROUP_ROWS, _MOST_GROUP_ROWS
        )
        found = _stein_discrepancies(distribution, rows, fixed, scores, sectors, group_rows, rng)
    observed, null = found[0], found[1:]
    pvalue = (1 + np.count_nonzero(null >= observed * (1 - _TIE))) / (1 + _DRAWS)
    return GoodnessOfFit(float(observed), float(pvalue), used)


def _has_empty_mode(distribution: Distribution, data: Rows, fixed: Iterable[Any]) -> bool:
    model = distribution._bound.compiled
    return empty_mode(model, model.parameters.free(fixed), distribution._theta, data) is not None


def _suits_draws(distribution: Distribution) -> bool:
    """Whether it is quickly sampled, and its scores can stand for its parameters."""
    bound, manifold = distribution._bound, distribution.manifold
    if bound.covariates or bound.degrees_of_freedom > _MOST_PARAMETERS:
        return False
    if bound.compiled.support.edges:
        return False
    if manifold.dim <= 2 and manifold._parametrisation():
        return True
    part = getattr(distribution, "components", [distribution])[0]
    return part._bound.family.sample(part.params, 1, np.random.default_rng(0)) is not None


def _energy_distances(
    distribution: Distribution,
    rows: _TestedRows,
    fixed: Iterable[Any] | None,
    sectors: Sectors | None,
    rng: np.random.Generator,
) -> Array | None:
    """That of the rows, and then those under the hypothesis; None if a score is infinite.

    With `fixed` None, no parameter is allowed for.
    """
    (points, weights, clusters), n = rows, rows.weights.sum()
    count = int(np.clip(_POOL_EACH * n, _LEAST_POOL, _MOST_POOL))
    draws = distribution.rvs(count, rng).reshape(count, -1)
    seen = np.vstack([draws, points])
    if sectors:  # the draws are rounded as the rows were
        angles = sectors.angles(seen)
        steps = np.round((angles - angles[-1]) / sectors.width) % sectors.count
        seen = sectors.points(angles[-1] + steps * sectors.width)
    embedded = distribution.manifold._embed(seen)
    # A row among the landmarks would stand out, so those are draws that serve for nothing else.
    features = energy.energy_features(embedded[: energy.LANDMARKS])(embedded)
    pool = slice(energy.LANDMARKS, count)
    features -= features[:, pool].mean(axis=1, keepdims=True)
    noise = _TIE * features[:, pool].var(axis=1).sum() / n
    if fixed is not None:
        with np.errstate(all="ignore"):
            scores = distribution._parameter_scores(seen, fixed)
            exact = distribution._parameter_scores(draws, fixed) if sectors else scores
        if not np.isfinite(scores).all():
            return None
        scores = scores - scores[:, pool].mean(axis=1, keepdims=True)
        # A change in θ moves the mean of any function by its covariance with the exact scores.
        changes = _orthonormal((exact[:, pool] - exact[:, pool].mean(axis=1)[:, None])[..., None])
        spreads = scores[:, pool].std(axis=1, keepdims=True)
        scores /= np.where(spreads > 0, spreads, 1)
        own, moved = (changes[..., 0] @ each[:, pool].T for each in (scores, features))
        features -= np.linalg.lstsq(own, moved, rcond=RANK_TOLERANCE)[0].T @ scores
    terms, variances = (
        features[:, count:] * weights / n,
        energy.principal_variances(features[:, pool]),
    )
    drawn = 1 / (count - energy.LANDMARKS)  # the pool's own mean has an error too
    if clusters is None:
        null = energy.normal_squares(variances * (1 / n + drawn), _DRAWS, rng)
    else:
        null = np.square(energy.flipped_sums(terms, clusters, _DRAWS, rng)).sum(axis=1)
        null += energy.normal_squares(variances * drawn, _DRAWS, rng)
    # With as many parameters as sectors, nothing but rounding is left, and all must tie.
    return np.append(np.square(terms.sum(axis=1)).sum(), null).clip(min=float(noise))


def _stein_discrepancies(
    distribution: Distribution,
    rows: _TestedRows,
    fixed: Iterable[Any],
    scores: Scores | None,
    sectors: Sectors | None,
    group_rows: float,
    rng: np.random.Generator,
) -> Array:
    """That of the rows, and then those of the wild bootstrap."""
    points, weights, clusters = rows
    if sectors:  # many rows share a sector, whose nodes are needed once
        points, which = np.unique(points, axis=0, return_inverse=True)
    else:
        which = np.arange(len(points))
    groups = np.array_split(rng.permutation(len(points)), math.ceil(len(points) / group_rows))
    discrepancies = np.zeros(1 + _DRAWS)
    totals = np.bincount(which, weights).astype(np.float64)
    if clusters is not None:
        from scipy.sparse import csr_array

        by_cluster = csr_array((weights, (which, clusters)))
        signs = rng.choice([-1.0, 1.0], (by_cluster.shape[1], _DRAWS))
    for group in groups:
        if clusters is None:
            drawn = sign_sums(totals[group], _DRAWS, rng)
        else:
            drawn = by_cluster[group] @ signs
        nodes, multipliers = points[group], np.column_stack([totals[group], drawn])
        if sectors:
            nodes, multipliers = _within_sectors(distribution, sectors, nodes, multipliers)
        features = _features(distribution, nodes, fixed, scores or _scores)
        discrepancies += _discrepancies(*features, multipliers[:, 0], multipliers)
    return np.asarray(discrepancies / sum(totals[group].sum() ** 2 for group in groups))


def _gathered(data: Rows, dependence: Dependence | None) -> tuple[Array, Array, Index]:
    """The points or a subset, their weights, and the independent group that each belongs to."""
    if dependence is None:
        points, weights = data.gather(_MOST_ROWS)
        return points, weights, np.arange(len(points))
    (points, weights), groups = data.gather(), energy.independent_groups(data, dependence)
    kept = np.random.default_rng(0).permutation(len(points))[:_MOST_ROWS]
    return points[kept], weights[kept], groups[kept]


def _within_sectors(
    distribution: Distribution, sectors: Sectors, points: Array, multipliers: Array
) -> tuple[Array, Array]:
    """Nodes in each point's sector, which share its multipliers as the density does."""
    order = min(max(_NODES // len(points), _LEAST_ORDER), _MOST_ORDER)
    nodes, weights = sectors.nodes(sectors.angles(points), order)
    logs = distribution._logpdf(nodes).reshape(-1, order)
    shares = weights * np.exp(logs - logs.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    return nodes, shares.reshape(-1, 1) * np.repeat(multipliers, order, axis=0)


def _scores(
    distribution: Distribution, block: BlockGeometry, fixed: Iterable[Any]
) -> tuple[Array, Array]:
    """∇log p (D, n), and its derivatives (q, D, n) in the free parameters."""
    model, theta = distribution._bound.compiled, distribution._theta
    basis = model.parameters.free(fixed).tangent_basis(theta)
    density = model.density
    return density.gradients(block, theta)[0], density.gradient_jacobian(block, theta, basis)


def _features(
    distribution: Distribution, rows: Array, fixed: Iterable[Any], scores: Scores
) -> tuple[Array, Array, Array, Array]:
    """Positions (n, E), u (n, E), P (n, E, E) and P∇(∂log p/∂θ) (q, n, E), in an embedding."""
    model = distribution._bound.compiled
    block, (points, covariates) = model.block(rows), np.hsplit(rows, [model.manifold._size])
    if block.on_boundary.any():  # 0·∞ there has a finite limit
        block = block.moved_inside(_INSIDE)
    with np.errstate(all="ignore"):
        gradient, derivatives = scores(distribution, block, fixed)
        u = block.drift + block.project(gradient[None])[0]
    block.require_finite(u)
    block.require_finite(derivatives)
    # A kernel on angles must be periodic, so each angle becomes a point of a circle: by the chain
    # rule, with these first and second derivatives.
    source, first, second = model.manifold._embed_derivatives(points)
    chain, projector = first.T, block.projector[np.ix_(source, source)]
    u = chain * u[source] + second.T * np.einsum("aan->an", projector)
    projector = projector * chain * chain[:, None]
    fields = block.project(derivatives)[:, source] * chain
    # The kernel sees covariates as further coordinates, along which nothing is differentiated.
    x, spreads = model.manifold._embed(points), covariates.std(axis=0)
    scales = np.sqrt(x.var(axis=0).mean()) / np.where(spreads > 0, spreads, np.inf)
    same, wider = (0, 0), (0, len(scales))
    return (
        np.hstack([x, covariates * scales]),
        np.pad(u.T, (same, wider)),
        np.pad(projector.transpose(2, 0, 1), (same, wider, wider)),
        np.pad(fields.transpose(0, 2, 1), (same, same, wider)),
    )


def _discrepancies(
    x: Array, u: Array, projector: Array, fields: Array, weights: Array, multipliers: Array
) -> Array:
    """‖Σ ε_i ξ(x_i)‖², less its part along D, for each column ε of the multipliers (n, B).

    The kernel is the inverse multiquadric k = (1 + ‖x − y‖²/ℓ²)^(−1/2), with ℓ a typical distance.
    """
    count, size = x.shape
    few = x[:_BANDWIDTH_ROWS]
    distances = np.concatenate([((few[:i] - few[i]) ** 2).sum(axis=1) for i in range(len(few))])
    if not distances.any():
        raise InputError(_IDENTICAL)
    width = np.quantile(distances[distances > 0], _BANDWIDTH_QUANTILE)
    fields = _orthonormal(fields) * weights[:, None]
    projector = np.ascontiguousarray(projector)
    flat_projector = projector.reshape(count, -1)
    by_row = fields.transpose(1, 0, 2).reshape(count, -1)
    total = np.zeros(multipliers.shape[1])
    overlaps, gram = np.empty((count, len(fields))), np.zeros((len(fields), len(fields)))
    step = max(1, 2 * LARGE_CACHE.numbers // (count * size))
    for start in range(0, count, step):
        i = slice(start, start + step)
        r = x[i, None] - x  # (b, n, E)
        k = 1 / np.sqrt(1 + np.einsum("ije,ije->ij", r, r) / width)
        k1 = -k * k * k / width  # ∇_x k = k1·r
        k2 = -3 * k1 * k * k / width  # ∇_x k1 = k2·r
        here = r @ projector[i]  # P(x) r
        there = (r.transpose(1, 0, 2) @ projector).transpose(1, 0, 2)  # P(y) r
        cross = np.einsum("ije,je->ij", here, u) - np.einsum("ije,ie->ij", there, u[i])
        h = k * (u[i] @ u.T) + k1 * (cross - flat_projector[i] @ flat_projector.T)
        h -= k2 * np.einsum("ije,ije->ij", here, there)
        total += np.einsum("ib,ib->b", multipliers[i], h @ multipliers)
        smoothed = (k @ by_row).reshape(len(k), len(fields), size)  # D at the block's points
        overlaps[i] = np.einsum("iqe,ie->iq", smoothed, u[i])
        overlaps[i] += (k1[:, :, None] * here).reshape(len(k), -1) @ fields.reshape(
            len(fields), -1
        ).T
        gram += np.tensordot(fields[:, i], smoothed, axes=([1, 2], [0, 2]))
    along = overlaps.T @ multipliers
    absorbed = np.linalg.lstsq(gram, along, rcond=RANK_TOLERANCE)[0]
    result: Array = total - np.einsum("qb,qb->b", along, absorbed)
    return result


def _orthonormal(fields: Array) -> Array:
    """Vector fields (q, n, E) with the same span, but none nearly parallel to another."""
    flat = fields.reshape(len(fields), -1)
    norms = np.linalg.norm(flat, axis=1, keepdims=True)
    basis, sizes, _ = np.linalg.svd((flat / np.where(norms > 0, norms, 1)).T, full_matrices=False)
    result: Array = basis.T[sizes > RANK_TOLERANCE].reshape(-1, *fields.shape[1:])
    return result

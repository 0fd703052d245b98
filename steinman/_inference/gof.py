"""A kernel Stein discrepancy test of fit, on any manifold.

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
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.blocks import LARGE_CACHE
from steinman._base.errors import InputError
from steinman._base.linalg import RANK_TOLERANCE
from steinman._base.types import Array, Index, RandomState
from steinman._data.dependence import Dependence
from steinman._data.sample import Rows
from steinman._data.sectors import Sectors
from steinman._inference.axial import is_axial, is_folded, sign_sums, unfolded
from steinman._inference.distribution import Distribution, as_generator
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


@dataclass(frozen=True)
class GoodnessOfFit:
    """The squared discrepancy that the parameters cannot absorb, its p-value, and the rows used."""

    statistic: float
    pvalue: float
    rows: int


def kernel_stein_test(
    distribution: Distribution,
    data: Rows,
    fixed: Iterable[Any],
    random_state: RandomState,
    scores: Scores | None = None,
    dependence: Dependence | None = None,
    sectors: Sectors | None = None,
) -> GoodnessOfFit:
    rng = as_generator(random_state)
    size, count = data.d, distribution._bound.degrees_of_freedom
    numbers_a_row = size * (size + count)
    if _LEAST_GROUP_ROWS * numbers_a_row > _GROUP_NUMBERS:
        raise InputError(
            f"A test of fit with {count} parameters in {size} coordinates would need "
            f"{8e-9 * _LEAST_GROUP_ROWS * numbers_a_row:.3g} GB or more. Compare held-out "
            "log-likelihoods instead, with fit.distribution.logpdf."
        )
    data.check()  # the rows that the subset leaves out, too
    points, weights, clusters = _gathered(data, dependence)
    if data.n < _LEAST_ROWS:
        raise InputError(
            f"A test of fit needs at least {_LEAST_ROWS} rows, or weights that sum to as much, "
            f"not {data.n:.4g}."
        )
    used, family, params = len(points), distribution._bound.family, distribution.params
    has_axes = family.axes(params) and not family.directions(params)
    if (has_axes or is_folded(points)) and is_axial(distribution, points):
        points, weights, sources = unfolded(points, weights, rng)
        clusters = clusters[sources]
    if sectors:  # many rows share a sector, whose nodes are needed once
        points, which = np.unique(points, axis=0, return_inverse=True)
    else:
        which = np.arange(len(points))
    group_rows = np.clip(
        math.sqrt(_GROUP_WORK / numbers_a_row), _LEAST_GROUP_ROWS, _MOST_GROUP_ROWS
    )
    groups = np.array_split(rng.permutation(len(points)), math.ceil(len(points) / group_rows))
    discrepancies = np.zeros(1 + _DRAWS)
    totals = np.bincount(which, weights).astype(np.float64)
    if dependence:
        from scipy.sparse import csr_array

        by_cluster = csr_array((weights, (which, clusters)))
        signs = rng.choice([-1.0, 1.0], (by_cluster.shape[1], _DRAWS))
    for group in groups:
        drawn = by_cluster[group] @ signs if dependence else sign_sums(totals[group], _DRAWS, rng)
        nodes, multipliers = points[group], np.column_stack([totals[group], drawn])
        if sectors:
            nodes, multipliers = _within_sectors(distribution, sectors, nodes, multipliers)
        features = _features(distribution, nodes, fixed, scores or _scores)
        discrepancies += _discrepancies(*features, multipliers[:, 0], multipliers)
    observed, null = discrepancies[0], discrepancies[1:]
    pairs = sum(totals[group].sum() ** 2 for group in groups)
    pvalue = (1 + np.count_nonzero(null >= observed * (1 - _TIE))) / (1 + _DRAWS)
    return GoodnessOfFit(float(observed / pairs), float(pvalue), used)


def _gathered(data: Rows, dependence: Dependence | None) -> tuple[Array, Array, Index]:
    """The points or a subset, their weights, and the independent group that each belongs to."""
    if dependence is None:
        points, weights = data.gather(_MOST_ROWS)
        return points, weights, np.arange(len(points))
    (points, weights), groups = data.gather(), dependence.groups(data)
    if (count := groups.max() + 1) < _LEAST_ROWS:
        raise InputError(
            f"A test of fit needs at least {_LEAST_ROWS} clusters, or stretches of a series that "
            f"are nearly independent, and these rows have {count}."
        )
    kept = np.random.default_rng(0).permutation(len(points))[:_MOST_ROWS]
    return points[kept], weights[kept], groups[kept] % _MOST_GROUP_ROWS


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
    distribution: Distribution, points: Array, fixed: Iterable[Any], scores: Scores
) -> tuple[Array, Array, Array, Array]:
    """Positions (n, E), u (n, E), P (n, E, E) and P∇(∂log p/∂θ) (q, n, E), in an embedding."""
    model = distribution._bound.compiled
    block = model.block(points)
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
    return (
        model.manifold._embed(points),
        u.T,
        projector.transpose(2, 0, 1),
        fields.transpose(0, 2, 1),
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
        raise InputError("A test of fit needs rows that are not all identical.")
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

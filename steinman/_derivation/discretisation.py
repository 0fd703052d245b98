"""Weighted points that stand for a distribution, so that sample means become expectations."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from steinman._base.errors import warn
from steinman._base.types import Array
from steinman._inference.distribution import Distribution
from steinman._integration.integrals import WeightedPoints, discretise

# Two orientations of a rule that agree this well show that it is exact for a function.
_EXACT = 1e-9
# Nodes with less probability than this change no variance in its first ten digits.
_NEGLIGIBLE = 1e-16
# The most coordinates of all the points together: 400 MB.
_MOST_ENTRIES = 50_000_000
# Beyond this many, the nodes of one projection are replaced by a Gauss rule with so many points.
_MANY_ENTRIES, _GAUSS_POINTS = 2_000_000, 12
# The rule of degree 5 across a span has about k² to 4k² points in k directions.
_MOST_FOR_DEGREE_FIVE = 64
# Draws from a family's own sampler, and from the engine's, which is far slower.
_DRAWS, _CHAIN_DRAWS = 100_000, 8192
# The relative error of a sandwich variance from n draws is about this over √n.
_SPREAD = 3.0
# In more dimensions than this, resolving the function as well as the density takes minutes.
_MOST_FOR_CELLS = 2


def discretised(
    distribution: Distribution, function: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Points (N, D) and probabilities that give the means of a function's values (k, N).

    They are nodes of a quadrature. Where there is none they are seeded draws, with a warning.
    """
    bound, theta = distribution._bound, distribution._theta
    model = bound.compiled
    also = function if model.manifold.dim <= _MOST_FOR_CELLS else None
    count = min(_DRAWS, _MOST_ENTRIES // model.manifold._size)

    def sampler(fewer: int, rng: np.random.Generator) -> Array | None:
        return bound.family.sample(distribution.params, count, rng)

    found = discretise(model.target(theta), min(count, _CHAIN_DRAWS), also, sampler)
    if found.basis is not None:
        if lifted := _on_whole_sphere(found, model.log_density(theta, found.points), function):
            return lifted
        whole = model.target(theta, with_span=False)
        found = discretise(whole, min(count, _CHAIN_DRAWS), also, sampler)
    if found.is_random:
        warn(
            f"There is no quadrature for these integrals on {model.manifold!r}, so they come from "
            f"{len(found):,} seeded draws. Expect variances to be off by "
            f"{_SPREAD * found.error:.0%} or more."
        )
    probabilities = found.reweight(model.log_density(theta, found.points))[1]
    kept = probabilities > _NEGLIGIBLE
    return found.points[kept], probabilities[kept]


def _on_whole_sphere(
    reduced: WeightedPoints, log_density: Array, function: Callable[[Array], Array]
) -> tuple[Array, Array] | None:
    """Each node as points on its sphere across the span; None if no rule is exact."""
    assert reduced.basis is not None
    size, rank = reduced.basis.shape
    masses = reduced.reweight(log_density)[1]
    kept = masses > _NEGLIGIBLE
    y, radii = reduced.coordinates[kept, :-1], reduced.radii[kept]
    probabilities: Array = masses[kept]
    across = np.linalg.qr(reduced.basis, mode="complete").Q.T[rank:]
    rotated = np.linalg.qr(np.random.default_rng(0).normal(size=(len(across),) * 2)).Q @ across
    typical = probabilities.argmax()
    rules = [_degree_three]
    if len(across) <= _MOST_FOR_DEGREE_FIVE:
        rules.append(_degree_five)
    for rule in rules:
        directions, shares = rule(len(across))
        one, other = (
            function(reduced.basis @ y[typical] + radii[typical] * directions @ frame)
            for frame in (across, rotated)
        )
        if (np.abs((one - other) @ shares) > _EXACT * (np.abs(one) @ shares)).any():
            continue
        if rank == 1 and len(y) > _GAUSS_POINTS and len(y) * len(shares) * size > _MANY_ENTRIES:
            angles, probabilities = _gauss(np.arctan2(radii, y[:, 0]), probabilities)
            y, radii = np.cos(angles)[:, None], np.sin(angles)
        if len(y) * len(shares) * size > _MOST_ENTRIES:
            return None
        points = radii[:, None, None] * (directions @ across)
        points += (y @ reduced.basis.T)[:, None]
        return points.reshape(-1, size), (probabilities[:, None] * shares).ravel()
    return None


def _degree_three(k: int) -> tuple[Array, Array]:
    """Points and weights on the unit sphere of k coordinates, exact for cubics."""
    return np.vstack([np.eye(k), -np.eye(k)]), np.full(2 * k, 0.5 / k)


def _degree_five(k: int) -> tuple[Array, Array]:
    """The axes, and corners of the cube of which any five signs are independent."""
    labels: list[int] = []
    sums = {0}
    while len(labels) < k:  # no label is the exclusive or of three others or fewer
        label = next(c for c in range(len(sums) + 1) if c not in sums)
        sums |= {
            label ^ rest for rest in (0, *labels, *(a ^ b for a, b in combinations(labels, 2)))
        }
        labels.append(label)
    rows = np.arange(2 ** max(labels).bit_length())
    corners = (1.0 - 2 * (np.bitwise_count(rows[:, None] & np.array(labels)) % 2)) / np.sqrt(k)
    axes, shares = _degree_three(k)
    weights = np.r_[shares * 2, np.full(2 * len(rows), k / (2 * len(rows)))] / (k + 2)
    return np.vstack([axes, corners, -corners]), weights


def _gauss(values: Array, probabilities: Array) -> tuple[Array, Array]:
    """The Gauss rule of a discrete distribution (Golub and Welsch)."""
    centre = probabilities @ values
    z = (values - centre) / np.sqrt(probabilities @ (values - centre) ** 2)
    polynomials = np.polynomial.hermite_e.hermevander(z, _GAUSS_POINTS - 1)
    basis = np.linalg.qr(np.sqrt(probabilities)[:, None] * polynomials).Q
    points, vectors = np.linalg.eigh((basis.T * values) @ basis)
    return points, vectors[0] ** 2

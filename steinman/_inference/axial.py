"""Axes, of which data often record one end only: the one that points down, say."""

from __future__ import annotations

import numpy as np

from steinman._base.angles import CIRCULAR
from steinman._base.errors import warn
from steinman._base.types import Array, Index
from steinman._data.observations import Observations
from steinman._geometry.sphere import Sphere
from steinman._inference.distribution import Distribution
from steinman._models.symmetry import PROBES, is_even

# An angle of exactly 0° or 180° leaves a coordinate this far from zero, at most.
_ROUNDING = 1e-12


def is_axial(distribution: Distribution, points: Array) -> bool:
    """Whether the density is on a sphere, and the same at the points (n, d) and their opposites."""
    manifold = distribution.manifold
    if not (
        isinstance(manifold._unrestricted, Sphere) and manifold._contains(-points[:PROBES]).all()
    ):
        return False
    return is_even(distribution._target.log_density, points)


def warn_of_ends(distribution: Distribution, axes: Observations) -> None:
    """Axes need a density that is even, unless their angles were doubled."""
    is_doubled = axes.coords in CIRCULAR
    if is_doubled and tuple(distribution._bound.family.uniformity_degrees) == (2,):
        warn(
            "The angles were doubled, so an axial family describes two axes at right angles. For "
            "one axis, leave out axial=True or fit a family of directions."
        )
    elif not is_doubled and not is_axial(distribution, np.asarray(axes.points[:PROBES])):
        warn(
            "The rows are axes, but this density differs between their two ends, so the fit "
            "depends on which was recorded. Fit a family that is the same at x and −x."
        )


def is_folded(points: Array) -> bool:
    """Whether some coordinate is never negative."""
    return bool(points.min(axis=0).max() > -_ROUNDING)


def sign_sums(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Sums (n, count) of one random sign for each copy of a row.

    Where the weights are not whole numbers, the sums have the variance that this would give.
    """
    shape = (len(weights), count)
    if _are_counts(weights):
        return 2.0 * rng.binomial(weights.astype(np.int64)[:, None], 0.5, shape) - weights[:, None]
    return np.asarray(np.sqrt(weights)[:, None] * rng.choice([-1.0, 1.0], shape))


def unfolded(points: Array, weights: Array, rng: np.random.Generator) -> tuple[Array, Array, Index]:
    """Each copy of each axis at a random one of its ends, with its weight and its row."""
    excess = np.clip(sign_sums(weights, 1, rng)[:, 0], -weights, weights)
    shares = np.concatenate([weights + excess, weights - excess]) / 2
    kept = np.flatnonzero(shares > 0)
    return np.vstack([points, -points])[kept], shares[kept], kept % len(points)


def _are_counts(weights: Array) -> bool:
    return bool((weights == np.round(weights)).all() and weights.max() < 2**62)

"""Expectations for the checks, by the quickest rule that gives them to many digits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from steinman._base.types import Array
from steinman._geometry.manifold import kind_of
from steinman._integration.integrals import _whole_grid, expectation
from steinman._integration.target import Expectation, Target

_BLOCK_ROWS = 1 << 15
# Cells do no better than this where they are slow. The checks allow for the stated error.
_PRECISE = 1e-5
# A function with a limit at a face has reached it here, and its terms do not yet overflow.
_LEAST_PART = 1e-100


def expected(target: Target, function: Callable[[Array], Array]) -> Expectation | None:
    """Like `expectation`, whose cells take seconds in three dimensions and at a simplex's poles."""
    manifold = target.manifold
    if kind_of(manifold) == "simplex":
        function = partial(_off_the_faces, function)
    is_hard = manifold.dim == 3 or (manifold.dim < 3 and kind_of(manifold) == "simplex")
    with np.errstate(all="ignore"):
        rule = _whole_grid(target, function) if is_hard and kind_of(manifold) else None
    if rule is None or not rule.error < _PRECISE:
        return expectation(target, function)
    points, log_weights = rule.nodes()
    blocks = np.split(points, range(_BLOCK_ROWS, len(points), _BLOCK_ROWS))
    with np.errstate(all="ignore"):
        log_masses = log_weights + np.concatenate(list(map(target.log_density, blocks)))
        values = np.hstack(list(map(function, blocks)))
    shares = np.exp(log_masses - log_masses.max())
    shares /= shares.sum()
    magnitude = np.abs(values) @ shares
    return Expectation(values @ shares, rule.error * magnitude, magnitude)


def _off_the_faces(function: Callable[[Array], Array], points: Array) -> Array:
    return function(np.maximum(points, _LEAST_PART))

"""The efficiency of estimating equations, which needs no normaliser.

Their information is the part of the score's variance that they explain (Godambe, Ann. Math.
Statist. 31, 1960). Estimated so, it never exceeds Fisher's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.linalg import gram_root, whitener
from steinman._base.types import Array

if TYPE_CHECKING:
    from steinman._models.compiled import CompiledModel
    from steinman._operator.block_geometry import BlockGeometry


def joint_roots(
    model: CompiledModel,
    theta: Array,
    basis: Array,
    blocks: Iterable[tuple[BlockGeometry, Array]],
    values: Callable[[BlockGeometry], Array],
) -> Array:
    """For each of k sets of equations, a root of the Gram matrix of 1, the score and the set.

    The score is taken along a basis (p, q), and `values` gives the equations (k, m, b) at a block.
    """
    roots: list[Array] = []
    for block, weights in blocks:
        scores = model.density.plain.jacobian(block, theta, basis)[0]
        columns = np.array([np.vstack([np.ones(len(weights)), scores, v]) for v in values(block)])
        roots = [gram_root(np.concatenate([*roots, (columns * np.sqrt(weights)).mT], axis=1))]
    return roots[0]


def godambe_information(root: Array, count: int) -> Array:
    """The inverse covariance of the equations' root, for so many parameters, from a joint root.

    Spare equations count as weighted optimally. It is zero where the root is not finite.
    """
    if not np.isfinite(root).all():
        return np.zeros((count, count))
    scores, values = np.hsplit(gram_root(root)[1:, 1:], [count])
    explained = whitener(values) @ values.T @ scores
    return np.asarray(explained.T @ explained)


def fisher_information(root: Array, count: int) -> Array:
    """The same for the maximum likelihood estimate."""
    scores = gram_root(root)[1:, 1 : 1 + count]
    return np.asarray(scores.T @ scores)

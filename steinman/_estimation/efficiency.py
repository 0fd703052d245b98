"""The efficiency of estimating equations, which needs no normaliser.

It is their squared correlation with the score (Godambe, Ann. Math. Statist. 31, 1960): the variance
of the maximum likelihood estimate, as a share of that of their root.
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


def efficiency(root: Array, count: int) -> float:
    """The geometric mean over so many parameters, from a joint root; zero if it is not known.

    Spare equations count as weighted optimally.
    """
    if not np.isfinite(root).all():
        return 0.0
    centred = gram_root(root)[1:, 1:]
    scores, values = (part @ whitener(part).T for part in np.hsplit(centred, [count]))
    if values.shape[1] < scores.shape[1]:
        return 0.0
    correlations = np.linalg.svd(scores.T @ values, compute_uv=False)
    return float(np.exp(2 * np.log(correlations).mean()))

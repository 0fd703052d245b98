"""The slopes of Stein's equations under the model: E[∂ψ/∂θ] = −Cov(ψ, ∂log p/∂θ).

Unlike derivatives taken row by row, they count the rows that a moving kink passes over.
"""

from __future__ import annotations

import numpy as np

from steinman._base.types import Array
from steinman._symbolic.rows import RowFunctions, Weighted


def score_products(
    psi: RowFunctions, density: RowFunctions, blocks: Weighted, theta: Array, basis: Array
) -> Array:
    """The sums (k + 1, 1 + p) of (ψ, 1) times (1, score along the basis), which add over chunks."""
    total = np.zeros((len(psi) + 1, 1 + len(theta)))
    for block, weights in blocks:
        ones, scores = np.ones(len(weights)), basis @ density.jacobian(block, theta, basis)[0]
        total += np.vstack([psi.values(block, theta), ones]) * weights @ np.vstack([ones, scores]).T
    return total


def expected_slopes(products: Array) -> Array:
    """From those, the sum of each ψ followed by its slope: (k, 1 + p)."""
    sums, mean_score = products[:-1, :1], products[-1, 1:] / products[-1, 0]
    return np.hstack([sums, sums * mean_score - products[:-1, 1:]])

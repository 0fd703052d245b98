"""What the test of fit needs of a mixture.

With responsibilities r, the score is s = Σ r_k s_k. A change in component k's parameters changes
it by r_k (∂s_k + (s_k − s) ∂log p_k), and one in the logarithm of its share by r_k (s_k − s). The
test needs only the span of these, so p_k need not be normalised.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._operator.frames import Frame


def mixture_scores(distribution: Any, frame: Frame, fixed: Iterable[Any]) -> tuple[Array, Array]:
    """The gradient (D, n) of log p, and its derivatives (q, D, n) in the free parameters."""
    model = distribution._bound.model
    parameters = model._parameters
    free = sorted(set(range(parameters.size)).difference(parameters.indices_of(fixed)))
    shares = distribution._probabilities(Sample(distribution.manifold, frame.points)).T
    thetas = [component._theta for component in distribution.components]
    own = [model._density.gradients(frame, theta)[0] for theta in thetas]
    gradient = np.sum([share * each for share, each in zip(shares, own, strict=False)], axis=0)
    slopes = []
    for share, each, theta in zip(shares, own, thetas, strict=False):
        basis = parameters.domain.tangent_basis(theta, free)
        sensitivities = model._density.plain.slopes(frame, theta, basis)[0]
        sensitivities -= (sensitivities @ share / (share.sum() or 1.0))[:, None]
        pull = each - gradient
        moved = model._density.gradient_slopes(frame, theta, basis) + sensitivities[:, None] * pull
        slopes += [share * moved, share * pull[None]]
    if len(shares) == len(thetas):  # the shares sum to 1, so the last adds nothing but rounding
        slopes.pop()
    return gradient, np.concatenate(slopes)

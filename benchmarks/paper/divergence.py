"""The Kullback-Leibler divergence between Fisher-Bingham distributions, without sampling."""

from __future__ import annotations

import numpy as np

import steinman

# Central differences with this step give the moments to about 1e-9.
_STEP = 1e-4


class Divergence:
    """KL(truth ‖ other) = (μ − μ̂)ᵀE[x] + ⟨A − Â, E[xxᵀ]⟩ − log C + log Ĉ.

    The moments of the truth are the derivatives of its log C in μ and in A.
    """

    def __init__(self, truth: steinman.Distribution) -> None:
        self._truth = truth
        axes = np.eye(len(truth.params["mu"]))
        self._mean = np.array([self._slope(mu=e) for e in axes])
        self._scatter = np.array(
            [[self._slope(A=(np.outer(e, f) + np.outer(f, e)) / 2) for f in axes] for e in axes]
        )
        # Parameters are stored with A's last entry 0, which moves log C by a multiple of ‖x‖².
        self._scatter[-1, -1] += 1 - self._scatter.trace()

    def __call__(self, other: steinman.Distribution) -> float:
        mu, A = (self._truth.params[name] - other.params[name] for name in ("mu", "A"))
        exponent = mu @ self._mean + np.vdot(A, self._scatter)
        return float(exponent - self._truth.log_normalizer + other.log_normalizer)

    def _slope(self, **direction: np.ndarray) -> float:
        def log_normalizer(step: float) -> float:
            moved = {k: v + step * direction.get(k, 0) for k, v in self._truth.params.items()}
            return steinman.distribution("fisher-bingham", moved).log_normalizer

        return (log_normalizer(_STEP) - log_normalizer(-_STEP)) / (2 * _STEP)

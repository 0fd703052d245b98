"""A few directions in which to seek a step, where θ is too long for its whole Hessian."""

from __future__ import annotations

from collections import deque

import numpy as np

from steinman._base.linalg import DEPENDENT
from steinman._base.types import Array
from steinman._models.domain import FreeParameters

# With the last few gradients and the last step, the search does as well as conjugate gradients.
_MEMORY = 4


class Subspace:
    """Each large parameter moves along itself, its recent gradients and its last step.

    Each entry of a small parameter keeps a direction of its own.
    """

    def __init__(self, space: FreeParameters) -> None:
        self._space, self._small, layout = space, space.in_small_parameters, space.domain.layout
        large = set(np.flatnonzero(space.mask & ~self._small.mask).tolist())
        groups = (large.intersection(layout.indices_of([name])) for name in layout.declared)
        self._groups = [sorted(group) for group in groups if group]
        self._gradients: deque[Array] = deque(maxlen=_MEMORY)
        self._last: Array | None = None

    def __call__(self, theta: Array, gradient: Array) -> Array:
        """An orthonormal basis (p, q) of directions in which θ can move."""
        normals = self._space.normals(theta)
        self._gradients.appendleft(gradient - normals @ gradient @ normals)
        sources = [*self._gradients, theta]
        if self._last is not None:
            sources.append(theta - self._last)
        self._last = theta.copy()
        bases = []
        for group in self._groups:
            vectors = np.zeros((len(sources), len(theta)))
            vectors[:, group] = np.array(sources)[:, group]
            bases.append(vectors)
        bases.append(np.arange(len(theta)) == self._small.indices[:, None])
        basis = np.empty((0, len(theta)))
        # One by one, so that parameters of very different scales are not mixed.
        for vector in np.vstack(bases):
            length, known = np.linalg.norm(vector), np.vstack([normals, basis])
            for _ in range(2):
                vector = vector - known @ vector @ known
            if np.linalg.norm(vector) > DEPENDENT * length:
                basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        return basis.T

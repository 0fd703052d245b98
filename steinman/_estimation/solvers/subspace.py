"""A few directions in which to seek a step, where θ is too long for its whole Hessian."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from steinman._base.types import Array
from steinman._models.parameters import Parameters

# Each entry of a parameter up to this size keeps a direction of its own.
_SMALL = 8
# With the last few gradients and the last step, the search does as well as conjugate gradients.
_MEMORY = 4
# A direction that the others span this closely adds only rounding error.
_DEPENDENT = 1e-8


def small_entries(parameters: Parameters, free: Sequence[int]) -> list[int]:
    """The free entries of θ that belong to no long vector or large matrix."""
    small = [n for n in parameters.declared if np.prod(parameters.shape(n)) <= _SMALL]
    return sorted(set(parameters.indices_of(small)).intersection(free))


class Subspace:
    """Each large parameter moves along itself, its recent gradients and its last step."""

    def __init__(self, parameters: Parameters, free: Sequence[int]) -> None:
        self._domain, self._free = parameters.domain, free
        self._small = small_entries(parameters, free)
        large = set(free).difference(self._small)
        groups = (large.intersection(parameters.indices_of([n])) for n in parameters.declared)
        self._groups = [sorted(group) for group in groups if group]
        self._slopes: deque[Array] = deque(maxlen=_MEMORY)
        self._last: Array | None = None

    def at(self, theta: Array, slope: Array) -> Array:
        """An orthonormal basis (p, q) of directions in which θ can move."""
        normals = self._domain.normals(theta, self._free)
        self._slopes.appendleft(slope - normals @ slope @ normals)
        sources = [*self._slopes, theta, *([] if self._last is None else [theta - self._last])]
        self._last = theta
        bases = []
        for group in self._groups:
            vectors = np.zeros((len(sources), len(theta)))
            vectors[:, group] = np.array(sources)[:, group]
            bases.append(vectors)
        bases.append(np.arange(len(theta)) == np.array(self._small, dtype=int)[:, None])
        basis = np.empty((0, len(theta)))
        # One by one, so that parameters of very different scales are not mixed.
        for vector in np.vstack(bases):
            length, known = np.linalg.norm(vector), np.vstack([normals, basis])
            for _ in range(2):
                vector = vector - known @ vector @ known
            if np.linalg.norm(vector) > _DEPENDENT * length:
                basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        return basis.T

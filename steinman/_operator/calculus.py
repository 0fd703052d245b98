"""The Laplace-Beltrami operator and the metric of any manifold, on blocks of points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr
from steinman._geometry.manifold import Manifold
from steinman._geometry.sample import Sample
from steinman._operator.smoothness import may_have_pole
from steinman._symbolic.compile import Compiled
from steinman._symbolic.derivatives import Functions, gradient

# The largest array of a block holds about this many numbers: a few megabytes.
_BLOCK_NUMBERS = 1 << 19
# With more rows than this, even the narrowest blocks fall out of the cache.
_MAX_BLOCK_ROWS = 8192
# Rounding moves the traces of a projector by less than this.
_PROJECTOR_TOLERANCE = 1e-12


def boundary_weight(manifold: Manifold, log_density: Expr) -> Expr:
    """The weight w of the operator: the manifold's own, or its square.

    The identity needs w p ∇f to vanish on the boundary. Where log p has a term such as a·log x, so
    does the default f, and w = x would leave p itself there, which need not be zero.
    """
    weight = manifold._boundary_weight()
    return weight**2 if may_have_pole(log_density, manifold._symbols) else weight


class Calculus:
    """What the Stein operator needs from a manifold, compiled once."""

    def __init__(self, manifold: Manifold, log_density: Expr) -> None:
        self.manifold = manifold
        weight, coords = boundary_weight(manifold, log_density), manifold._symbols
        self.weight = None if weight == 1 else Compiled([weight, *gradient(weight, coords)], coords)

    def block_rows(self, functions: int) -> int:
        """How many points to take at once when differentiating this many functions."""
        size = self.manifold._size
        return max(1, min(_MAX_BLOCK_ROWS, _BLOCK_NUMBERS // (size * max(functions, size))))

    def at(self, points: Array) -> Frame:
        return Frame(self, points)

    def frames(self, data: Sample, rows: int) -> Iterator[tuple[Frame, Array]]:
        """The data in blocks, as frames with their weights. Rows of weight zero are left out."""
        first = 0
        for points, weights in data.blocks(rows):
            numbers = range(first, first + len(points))
            first += len(points)
            if weights is None:
                yield Frame(self, points, numbers), np.ones(len(points))
            elif weights.any():
                kept = np.flatnonzero(weights)
                yield Frame(self, points[kept], (numbers.start + kept).tolist()), weights[kept]


class Frame:
    """The geometry at n points. The boundary weight w is folded in: P stands for w P throughout.

    Then A f = `laplacian`(f) + ∇fᵀ `project`(∇log p), with or without a boundary.
    """

    def __init__(self, calculus: Calculus, points: Array, rows: Sequence[int] = ()) -> None:
        self.points = points
        self._rows = rows or range(len(points))
        self._manifold = calculus.manifold
        self._weight = None if calculus.weight is None else calculus.weight(points)

    def require_finite(self, values: Array) -> None:
        """Raise for the first point at which values (..., n) are NaN or infinite."""
        finite = np.isfinite(values).reshape(-1, values.shape[-1]).all(axis=0)
        if finite.all():
            return
        index = int(finite.argmin())
        advice = "If the density lives on part of the manifold, say so with manifold.restrict(...)."
        if self._weight is not None and self._weight[0, index] <= 0:
            advice = (
                "The row lies on the boundary, where a logarithm or a power has a pole; leave such "
                "rows out, or use a density that is smooth up to the boundary."
            )
        raise InputError(
            "The density or a test function cannot be differentiated or evaluated at row "
            f"{self._rows[index]}: the result is NaN or infinite. {advice}"
        )

    def project(self, vectors: Array) -> Array:
        """P v for vectors (k, D, n)."""
        projected: Array = np.einsum("abn,kbn->kan", self._plain_projector, vectors)
        if self._is_projector:
            # The first pass leaves a normal part of 1e-16‖v‖, which on concentrated data is as
            # large as what is wanted.
            projected = np.einsum("abn,kbn->kan", self._plain_projector, projected)
        return projected if self._weight is None else np.asarray(projected * self._weight[0])

    @cached_property
    def columns(self) -> Array:
        """The points as a contiguous array (D, n)."""
        return np.ascontiguousarray(self.points.T)

    @cached_property
    def projector(self) -> Array:
        """P, as an array (D, D, n)."""
        if self._weight is None:
            return self._plain_projector
        return np.asarray(self._plain_projector * self._weight[0])

    @cached_property
    def _plain_projector(self) -> Array:
        # Given points in column order, NumPy lays out what it builds from them that way too.
        return np.ascontiguousarray(self._manifold.projector_at(self.columns.T).transpose(1, 2, 0))

    @cached_property
    def _is_projector(self) -> bool:
        """Whether P² = P, as under the metric of an embedding: tr P and tr P² are then both dim."""
        P, dim = self._plain_projector, self._manifold.dim
        traces = np.array([np.einsum("aan->n", P), np.einsum("abn,abn->n", P, P)])
        return bool(np.abs(traces - dim).max() < _PROJECTOR_TOLERANCE * dim)

    @cached_property
    def drift(self) -> Array:
        """The coefficient of ∇f in the Laplacian: H, or w H + P∇w with a boundary. Shape (D, n)."""
        curvature = self._manifold.mean_curvature_at(self.columns.T).T
        if self._weight is None:
            return curvature
        inward = np.einsum("abn,bn->an", self._plain_projector, self._weight[1:])
        result: Array = self._weight[0] * curvature + inward
        return result

    def laplacian(self, functions: Functions, gradients: Array, values: Array) -> Array:
        """tr(P ∇²f) + driftᵀ∇f for k functions with gradients (k, D, n). Shape (k, n)."""
        result: Array = np.einsum("kan,an->kn", gradients, self.drift)
        j, a, b = functions.hessian_indices
        if len(j):
            terms = functions.hessians_at(self.points, values) * self.projector[a, b]
            owners, starts = np.unique(j, return_index=True)
            for owner, part in zip(owners, np.split(terms, starts[1:]), strict=True):
                result[owner] += part.sum(axis=0)
        return result

    def stein(self, functions: Functions, score: Array, values: Array) -> Array:
        """A f for k functions, given the projected score P∇log p (D, n). Shape (k, n)."""
        gradients = functions.gradients_at(self.points, values)
        pull: Array = np.einsum("kan,an->kn", gradients, score)
        return self.laplacian(functions, gradients, values) + pull

    def orthonormal(self, vectors: Array) -> Array:
        """Lᵀv with P = LLᵀ, for vectors (k, D, n): dot products of the results are those of P.

        Unlike uᵀPv, they keep their digits when u and v are almost normal to the manifold.
        """
        P = self._plain_projector
        if self._is_projector:
            rotated: Array = np.einsum("abn,kbn->kan", P, vectors)
        else:
            # Scaled to a unit diagonal, as coordinates may be in very different units.
            units = np.sqrt(np.maximum(np.einsum("aan->an", P), np.finfo(float).tiny))
            eigenvalues, bases = np.linalg.eigh((P / units / units[:, None]).transpose(2, 0, 1))
            dim = self._manifold.dim
            roots = bases[:, :, -dim:] * np.sqrt(np.abs(eigenvalues[:, None, -dim:]))
            rotated = np.einsum("nab,kan->kbn", roots, vectors * units)
        if self._weight is None:
            return rotated
        result: Array = rotated * np.sqrt(np.maximum(self._weight[0], 0))
        return result

    def magnitudes(self, vectors: Array) -> Array:
        """What vᵀPv would be for vectors (k, D, n) if they were tangent, roughly. Shape (k, n)."""
        diagonal = np.einsum("aan->an", self.projector)
        if self._is_projector:  # an entry may be small just because its coordinate is normal
            diagonal = diagonal.max(axis=0)
        return np.asarray((vectors**2 * diagonal).sum(axis=1))

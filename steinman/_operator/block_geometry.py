"""The metric and the curvature of any manifold, on blocks of points."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from steinman._base.blocks import WORKSPACE, block_rows
from steinman._base.errors import InputError
from steinman._base.types import Array, Mask
from steinman._data.sample import Rows, with_covariates
from steinman._geometry.sphere import Sphere
from steinman._operator.diffusion import Diffusion
from steinman._symbolic.compile import Compiled

# Points with more coordinates than this are not worth transposing for the few that are read.
_NARROW = 32
# Of this many points inside a region, one lies in a direction that leads inside.
_TARGETS = 32
# Rounding moves the traces of a projector by less than this.
_PROJECTOR_TOLERANCE = 1e-12


class BlockGeometries:
    """Makes the geometry of each block of points, for an operator with this diffusion.

    `weights` gives its weights and then their gradients on a block; it is None if they are all 1.
    """

    def __init__(
        self, diffusion: Diffusion, weights: Callable[[BlockGeometry], Array] | None = None
    ) -> None:
        self.manifold, self.geometry = diffusion.manifold, diffusion.geometry
        self.is_default, self.weights = diffusion.is_default, weights

    @cached_property
    def faces(self) -> Compiled | None:
        faces = self.manifold._faces()
        return Compiled(faces, self.manifold._symbols) if faces else None

    def block_rows(self, functions: int) -> int:
        """How many points to take at once when differentiating this many functions."""
        size = self.manifold._size
        return block_rows(size * max(functions, size), WORKSPACE)

    def at(self, rows_with_covariates: Array) -> BlockGeometry:
        return BlockGeometry(self, rows_with_covariates)

    def of(self, data: Rows, rows: int) -> Iterator[tuple[BlockGeometry, Array]]:
        """The data in blocks, with their weights. Rows of weight zero are left out."""
        first = 0
        for points, weights in data.blocks_with_covariates(rows):
            numbers = range(first, first + len(points))
            first += len(points)
            if weights is None:
                block, weights = BlockGeometry(self, points, numbers), np.ones(len(points))
            elif weights.any():
                kept = np.flatnonzero(weights)
                block = BlockGeometry(self, points[kept], (numbers.start + kept).tolist())
                weights = weights[kept]
            else:
                continue
            if not self.is_default:
                block.require_valid_weight()
            yield block, weights


class BlockGeometry:
    """The geometry at n points. The weights are folded in: P stands for D throughout.

    Then A f = tr(P ∇²f) + ∇fᵀ(`drift` + P ∇log p), with or without a boundary. The
    `rows_with_covariates` (n, D + k) hold the `points` (n, D) and then any `covariates` (n, k).
    """

    def __init__(
        self, geometries: BlockGeometries, rows_with_covariates: Array, numbers: Sequence[int] = ()
    ) -> None:
        size = geometries.manifold._size
        self.rows_with_covariates = self.points = rows_with_covariates
        self.covariates = rows_with_covariates[:, size:]
        if self.covariates.shape[1]:
            self.points = np.ascontiguousarray(rows_with_covariates[:, :size])
        self.row_numbers = numbers or range(len(rows_with_covariates))
        self._geometries, self._manifold = geometries, geometries.manifold
        self._geometry = geometries.geometry
        self._columns: dict[Any, Array] = {}

    def column(self, key: Any) -> Array:
        """The values (n,) of an input: a coordinate, a covariate, or an entry of L or of H."""
        if key[0] == "z":
            if not self.covariates.shape[1]:
                raise InputError(
                    "The density depends on covariates, which are not taken here. Use "
                    "steinman.fit(model, X, covariates=...), and then fit.distribution_at(...)."
                )
            return self.covariates[:, key[1]]
        if key[0] == "x":
            return (
                self.columns[key[1]] if self.points.shape[1] <= _NARROW else self.points[:, key[1]]
            )
        kind, part, first, *entry = key
        if (kind, first) not in self._columns:
            points = self.columns[first : first + part._size].T
            if kind == "root" and part._size == len(self.columns):
                self._columns[kind, first] = self._root
            elif kind == "root":
                self._columns[kind, first] = _root(part.projector_at(points), part.dim)
            else:
                self._columns[kind, first] = np.ascontiguousarray(part.mean_curvature_at(points).T)
        values: Array = self._columns[kind, first][tuple(entry)]
        return values

    @cached_property
    def on_boundary(self) -> Mask:
        if (faces := self._geometries.faces) is None:
            return self._manifold._on_unweighted_boundary(self.points)
        return np.asarray((faces(self.points) <= 0).any(axis=0))

    def moved_inside(self, share: float) -> BlockGeometry:
        """The block with its boundary points moved this share of the way to a point inside."""
        manifold, points, stuck = self._manifold, self.points.copy(), self.on_boundary.copy()
        if (faces := self._geometries.faces) is None:
            points[stuck] = manifold._off_unweighted_boundary(points[stuck], share)
        else:
            for target in manifold._random_points(_TARGETS, np.random.default_rng(0)):
                rows = np.flatnonzero(stuck)
                moved = manifold._nearest(points[rows] + share * (target - points[rows]))
                inside = manifold._contains(moved) & (faces(moved) > 0).all(axis=0)
                points[rows[inside]], stuck[rows[inside]] = moved[inside], False
                if not stuck.any():
                    break
        return BlockGeometry(
            self._geometries, with_covariates(points, self.covariates), self.row_numbers
        )

    @cached_property
    def _weight(self) -> tuple[Array, Array] | None:
        """The m weights (m, n), where m is 1 or D, and their gradients (m, D, n)."""
        if self._geometries.weights is None:
            return None
        rows, size = self.points.shape
        values = self._geometries.weights(self)
        count = len(values) // (1 + size)
        return values[:count], values[count:].reshape(count, size, rows)

    def require_valid_weight(self) -> None:
        """Raise if a user's weight is negative or undefined at a point off the boundary."""
        if self._weight is None:
            return
        weight = self._weight[0][0]
        # On the boundary, rounding may leave it just below zero.
        is_bad = ~(weight >= 0) & ~self.on_boundary
        if is_bad.any():
            raise InputError(
                "operator_weight must not be negative or undefined, but it is "
                f"{weight[is_bad][0]:.3g} at the point {self.points[is_bad][0].round(4).tolist()}."
            )

    def require_finite(self, values: Array) -> None:
        """Raise for the first point at which values (..., n) are NaN or infinite."""
        finite = np.isfinite(values).reshape(-1, values.shape[-1]).all(axis=0)
        if finite.all():
            return
        index = int(finite.argmin())
        advice = "If the density lives on part of the manifold, say so with manifold.restrict(...)."
        if self.covariates.shape[1]:
            advice = f"Its covariates are {self.covariates[index].tolist()}. {advice}"
        if self.on_boundary[index]:
            advice = (
                "The row lies on the boundary, at a pole that the operator's weight cannot cancel; "
                "leave such rows out, or use a density that is smooth up to the boundary."
            )
        raise InputError(
            "The density or a test function cannot be differentiated or evaluated at row "
            f"{self.row_numbers[index]}: the result is NaN or infinite. {advice}"
        )

    def project(self, vectors: Array) -> Array:
        """P v for vectors (k, D, n)."""
        projected = self._times_projector(vectors)
        if self._is_projector:
            # The first pass leaves a normal part of 1e-16‖v‖, which on concentrated data is as
            # large as what is wanted.
            projected = self._times_projector(projected)
        return projected if self._weight is None else np.asarray(projected * self._weight[0])

    def _times_projector(self, vectors: Array) -> Array:
        if self._is_sphere:  # with no need of the D² entries of P
            return self._manifold._project(self.columns.T, vectors)
        return np.asarray(np.einsum("abn,kbn->kan", self._plain_projector, vectors))

    @cached_property
    def _root(self) -> Array:
        return _root(self._plain_projector.transpose(2, 0, 1), self._manifold.dim)

    @cached_property
    def _is_sphere(self) -> bool:
        return type(self._manifold._unrestricted) is Sphere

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
        return np.ascontiguousarray(self._geometry.projector_at(self.columns.T).transpose(1, 2, 0))

    @cached_property
    def _is_projector(self) -> bool:
        """Whether P² = P, as under the metric of an embedding: tr P and tr P² are then both dim."""
        if self._is_sphere:
            return True
        P, dim = self._plain_projector, self._manifold.dim
        traces = np.array([np.einsum("aan->n", P), np.einsum("abn,abn->n", P, P)])
        return bool(np.abs(traces - dim).max() < _PROJECTOR_TOLERANCE * dim)

    @cached_property
    def drift(self) -> Array:
        """The coefficient of ∇f in the Laplacian: H, or w H + P∇w with a boundary. Shape (D, n)."""
        curvature = self._geometry.mean_curvature_at(self.columns.T).T
        if self._weight is None:
            return curvature
        inward = np.einsum("abn,abn->an", self._plain_projector, self._weight[1])
        result: Array = self._weight[0] * curvature + inward
        return result

    def orthonormal(self, vectors: Array) -> Array:
        """Lᵀv with P = LLᵀ, for vectors (k, D, n): dot products of the results are those of P.

        Unlike uᵀPv, they keep their digits when u and v are almost normal to the manifold.
        """
        if self._weight is not None:
            vectors = vectors * np.sqrt(np.maximum(self._weight[0], 0))
        rotated = self._geometry._times_root(self.columns.T, vectors)
        if rotated is not None:  # the D² entries of P are not needed
            return rotated
        if self._is_projector:
            return self._times_projector(vectors)
        return np.asarray(np.einsum("abn,kan->kbn", self._root, vectors))

    def magnitudes(self, vectors: Array) -> Array:
        """What vᵀPv would be for vectors (k, D, n) if they were tangent, roughly. Shape (k, n)."""
        diagonal = (
            1 - self.columns**2 if self._is_sphere else np.einsum("aan->an", self._plain_projector)
        )
        if self._is_projector:  # an entry may be small just because its coordinate is normal
            diagonal = diagonal.max(axis=0)
        diagonal = diagonal if self._weight is None else diagonal * self._weight[0]
        return np.asarray((vectors**2 * diagonal).sum(axis=1))


def _root(P: Array, dim: int) -> Array:
    """L (D, dim, n) with P = LLᵀ, for P (n, D, D) of rank `dim`, by pivoted Cholesky."""
    # Scaled to a unit diagonal, as coordinates may be in very different units. An entry that is
    # only the rounding error of a projector must not be scaled up.
    diagonal = np.einsum("naa->na", P)
    is_projector = np.abs(diagonal.sum(axis=1, keepdims=True) - dim) < _PROJECTOR_TOLERANCE * dim
    units = np.where(is_projector, 1.0, np.sqrt(np.maximum(diagonal, np.finfo(float).tiny)))
    scaled = np.nan_to_num(P / units[:, :, None] / units[:, None, :], posinf=0, neginf=0)
    rows, left = np.arange(len(P)), np.einsum("naa->na", scaled).copy()
    L = np.zeros((dim, *left.shape))
    for k in range(dim):
        pivot = left.argmax(axis=1)
        size = left[rows, pivot, None]
        column = scaled[rows, pivot] - np.einsum("kna,kn->na", L[:k], L[:k, rows, pivot])
        # On a boundary the rank may be lower, and what is left is then rounding error.
        L[k] = column / np.sqrt(np.where(size > np.finfo(float).eps, size, np.inf))
        left -= L[k] ** 2
    return np.ascontiguousarray((units * L).transpose(2, 0, 1))

"""How far apart the groups' estimates lie, in units of their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steinman._base.types import Array, Mask
from steinman._inference.intervals import Estimates
from steinman._inference.refits import model_share, variance_shrinkage
from steinman._models.symmetry import Symmetry

# Of more entries than this only the mean variance is used: the whole covariance would be mostly
# noise, and too large to keep for every simulated sample.
_MOST_ENTRIES = 30
# A principal variance below this share of the mean lies across a constraint.
_NO_VARIANCE = 1e-9


@dataclass(frozen=True)
class SharedQuantity:
    """Something that the groups may share: a parameter, or a direction that the family names."""

    name: str
    size: int
    is_unit: bool
    symmetry: Symmetry

    @property
    def dimension(self) -> int:
        return self.size - 1 if self.is_unit else self.size

    @property
    def is_stabilised(self) -> bool:
        """Whether it is compared on the scale of arcsinh, where a concentration's error is even."""
        return self.size == 1 and self.symmetry.periods is None


@dataclass(frozen=True)
class GroupEstimates:
    """One group's values (B, k), the mean variance (B, quantities) of the entries of each quantity,
    and the shape matrices (B, k, k), or covariances in those units, unless the entries are many."""

    values: Array
    mean_variances: Array
    shapes: Array | None

    @staticmethod
    def joined(parts: Sequence[GroupEstimates]) -> GroupEstimates:
        shapes = [part.shapes for part in parts if part.shapes is not None]
        return GroupEstimates(
            np.vstack([part.values for part in parts]),
            np.vstack([part.mean_variances for part in parts]),
            np.vstack(shapes) if shapes else None,
        )

    def shrunk(self, centre: Array, share: float) -> GroupEstimates:
        """As from a larger sample, of which this had that share of the rows."""
        values = centre + (self.values - centre) * share**0.5
        return GroupEstimates(values, self.mean_variances * share, self.shapes)

    def of_rank(self, rank: int) -> GroupEstimates:
        """Without the small variances that refits have across a curved constraint."""
        assert self.shapes is not None
        variances, axes = np.linalg.eigh(self.shapes)
        variances[:, :-rank] = 0
        return GroupEstimates(self.values, self.mean_variances, axes * variances[:, None] @ axes.mT)

    def rows(self, chosen: Mask) -> GroupEstimates:
        shapes = None if self.shapes is None else self.shapes[chosen]
        return GroupEstimates(self.values[chosen], self.mean_variances[chosen], shapes)


class WaldComparison:
    """The statistic is the least Σ (c − cᵍ)ᵀ Σᵍ⁻¹ (c − cᵍ) over all common values c."""

    def __init__(self, quantities: Sequence[SharedQuantity]) -> None:
        self.quantities = quantities
        self._counts = [quantity.size for quantity in quantities]
        ends = np.cumsum(self._counts)
        self._spans = [slice(end - k, end) for end, k in zip(ends, self._counts, strict=True)]
        self._is_stabilised = np.repeat([q.is_stabilised for q in quantities], self._counts)

    def measure(self, found: Estimates, references: Sequence[Array]) -> GroupEstimates:
        """Each value is the equivalent one that lies nearest to its reference."""
        values, covariances = found.joint([quantity.name for quantity in self.quantities])
        values, gains = values.copy(), np.ones_like(values)
        for quantity, span, near in zip(self.quantities, self._spans, references, strict=True):
            gains[:, span] = quantity.symmetry.signs(values[:, span], near)
            values[:, span] = quantity.symmetry.align(values[:, span], near)
        gains = np.where(self._is_stabilised, gains / np.hypot(1, values), gains)
        values = self.stabilised(values)
        variances = np.einsum("bii->bi", covariances) * gains**2
        mean_variances = np.column_stack(
            [
                variances[:, span].sum(axis=1) / quantity.dimension
                for quantity, span in zip(self.quantities, self._spans, strict=True)
            ]
        )
        if values.shape[1] > _MOST_ENTRIES:
            return GroupEstimates(values, mean_variances, None)
        with np.errstate(all="ignore"):
            gains = gains / np.sqrt(np.repeat(mean_variances, self._counts, axis=1))
            return GroupEstimates(
                values, mean_variances, covariances * gains[:, :, None] * gains[:, None, :]
            )

    def with_shrinkage(self, group: GroupEstimates, terms: Array, n: float) -> GroupEstimates:
        """The variance of a direction is itself the measure of spread, and stays."""
        plain = [not quantity.is_unit for quantity in self.quantities]
        mean_variances = group.mean_variances.copy()
        mean_variances[:, plain] = variance_shrinkage(mean_variances[:, plain], terms, n)
        return GroupEstimates(group.values, mean_variances, group.shapes)

    def statistics(
        self,
        groups: Sequence[GroupEstimates],
        counts: Sequence[float] | None,
        given: Array | None = None,
    ) -> tuple[Array, Array]:
        """The statistics (B,) and common values (B, k).

        Given the groups' numbers of rows, each covariance is drawn towards a round one. Any
        `given` value (k,) takes the place of the best common one.
        """
        scales = [np.repeat(group.mean_variances, self._counts, axis=1) ** -0.5 for group in groups]
        values = np.array([group.values for group in groups])
        if groups[0].shapes is None:
            weights = np.square(scales)
            common = (weights * values).sum(axis=0) / weights.sum(axis=0)
            common = common if given is None else given[None]
            return (weights * (values - common) ** 2).sum(axis=(0, 2)), common
        precisions = np.array(
            [
                _precision(group.shapes, model_share(counts[g]) if counts else 0.0)
                * (scales[g][:, :, None] * scales[g][:, None, :])
                for g, group in enumerate(groups)
                if group.shapes is not None
            ]
        )
        offsets = (values - values[0])[..., None]
        shift = np.linalg.solve(precisions.sum(axis=0), (precisions @ offsets).sum(axis=0))
        shift = shift if given is None else (given - values[0])[..., None]
        misses = offsets - shift
        return (misses.mT @ precisions @ misses).sum(axis=(0, 2, 3)), values[0] + shift[..., 0]

    def normal_draws(
        self, group: GroupEstimates, freedom: int, count: int, rng: np.random.Generator
    ) -> GroupEstimates:
        """Normal errors with a group's covariance, and Wishart estimates of that covariance."""
        assert group.shapes is not None
        variances, axes = np.linalg.eigh(group.shapes[0])
        root = (axes * np.sqrt(variances.clip(min=0)))[:, variances > _NO_VARIANCE]
        rank, scales = root.shape[1], np.repeat(group.mean_variances, self._counts, axis=1) ** 0.5
        factors = np.tril(rng.standard_normal((count, rank, rank)))  # Bartlett's decomposition
        squares = rng.chisquare(freedom - np.arange(rank), (count, rank))
        factors[:, range(rank), range(rank)] = np.sqrt(squares)
        factors = root @ factors
        return GroupEstimates(
            rng.standard_normal((count, rank)) @ root.T * scales,
            np.repeat(group.mean_variances, count, axis=0),
            factors @ factors.mT / freedom,
        )

    def rank(self, groups: Sequence[GroupEstimates], most: int) -> int:
        """In how many directions the groups' first estimates vary; at most `most` if unknown."""
        dimension = sum(quantity.dimension for quantity in self.quantities)
        spectra = [np.linalg.eigvalsh(g.shapes[0]) for g in groups if g.shapes is not None]
        spanned = max((int((values > _NO_VARIANCE).sum()) for values in spectra), default=0)
        return min(dimension, spanned or most)

    def stabilised(self, values: Array) -> Array:
        return np.where(self._is_stabilised, np.arcsinh(values), values)

    def split(self, common: Array) -> list[Array]:
        """The value of each quantity, from a common value (k,)."""
        values = np.sinh(common, out=common.copy(), where=self._is_stabilised)
        parts = zip(self.quantities, (values[span] for span in self._spans), strict=True)
        return [v / np.linalg.norm(v) if q.is_unit and v.any() else v for q, v in parts]


def _precision(shapes: Array, roundness: float) -> Array:
    """A step across a constraint counts as a typical one, so that opposite directions differ."""
    variances, axes = np.linalg.eigh(shapes)
    blended = np.where(variances > _NO_VARIANCE, variances + roundness * (1 - variances), 1.0)
    return np.asarray((axes / blended[:, None, :]) @ axes.mT)

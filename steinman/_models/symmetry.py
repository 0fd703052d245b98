"""Changes that leave a density as it is: of sign, as (κ, μ) to (−κ, −μ); by a period; or ρ to 1/ρ.

They are found by evaluating the density at some rows, so this needs no sympy.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.types import Array, Params

if TYPE_CHECKING:
    from steinman._models.domain import FreeParameters

# Log-densities whose difference varies by less than this share of their range are one density.
_SAME = 1e-8
# So many rows show whether two densities differ.
PROBES = 40


def is_same_density(one: Array, other: Array) -> bool:
    """Whether two log-densities, at the same rows (n,), differ by a constant alone."""
    with np.errstate(all="ignore"):
        return bool(np.ptp(one - other) < _SAME * (1 + np.ptp(other)))


def is_even(log_density: Callable[[Array], Array], points: Array) -> bool:
    """Whether a density is the same at the points (n, d) and at their opposites."""
    points = points[:PROBES]
    with np.errstate(all="ignore"):
        values = log_density(np.vstack([points, -points]))
    values = np.maximum(values, -1 / _SAME)  # so that a density of zero equals itself
    return is_same_density(values, np.roll(values, len(points)))


@dataclass(frozen=True)
class Symmetry:
    """Whether a value means the same as its negative, and each entry's period or else 0."""

    is_signless: bool = False
    periods: Array | None = None

    def signs(self, values: Array, reference: Array) -> Array:
        """For values (…, k), the sign (…, 1) that brings each nearest to a reference (…, k)."""
        is_opposed = np.vecdot(values, reference)[..., None] < 0
        return np.where(self.is_signless & is_opposed, -1.0, 1.0)

    def align(self, values: Array, reference: Array) -> Array:
        """The equivalents of values (…, k) that lie nearest to a reference (…, k)."""
        if self.periods is None:
            return values * self.signs(values, reference)
        turns = np.round((values - reference) / np.where(self.periods, self.periods, np.inf))
        return np.asarray(values - turns * self.periods)


def align_refit(found: Params, params: Params) -> Array:
    """The flattened entries of a refit with slightly changed weights, with the signs of `params`.

    Such a refit is near the fit, so a vector that came back reversed is an axis whatever the
    density is. That also finds the vectors that can be reversed only together.
    """
    parts: list[Any] = [np.empty(0)]
    for name, reference in params.items():
        value = found[name]
        is_reversed = np.ndim(value) == 1 and value @ reference < -0.9 * value @ value
        parts.append(np.ravel(-value if is_reversed else value))
    return np.concatenate(parts)


class Symmetries:
    """Those of a density about one θ (p,). `log_density` gives its values at some rows."""

    def __init__(self, log_density: Callable[[Array], Array], theta: Array) -> None:
        self._log_density, self._theta, self._here = log_density, theta, log_density(theta)

    def is_same(self, other: Array) -> bool:
        return is_same_density(self._log_density(other), self._here)

    def period(self, index: int, candidates: Sequence[float] = (math.tau,)) -> float:
        """The first of the candidates that is a period of an entry, or 0."""

        def is_period(shift: float) -> bool:
            return self.is_same(_changed(self._theta, [index], self._theta[index] + shift))

        found = next(filter(is_period, candidates), 0.0)
        # An entry that does nothing at all has every period.
        return 0.0 if found and is_period(found / math.e) else found

    def angles(self, indices: Sequence[int]) -> list[int]:
        """Those of some entries that have the period 2π. `log_density` must take a batch."""
        is_turned = np.array(indices)[:, None] == np.arange(len(self._theta))
        values = self._log_density(self._theta + math.tau * is_turned) if indices else ()
        pairs = zip(indices, values, strict=True)
        return [i for i, row in pairs if is_same_density(row, self._here) and self.period(i)]

    def is_signless(self) -> bool:
        return bool(self._theta.any()) and self.is_same(-self._theta)


class Canonical:
    """Chooses the plainest among values of θ that give one density.

    People expect positive scalars, locations where the data are, and small numbers. `entries` are
    those that may be angles, and `centres` says where the data would put some of them.
    """

    def __init__(
        self,
        symmetries: Symmetries,
        free: FreeParameters,
        entries: Sequence[int],
        centres: Mapping[int, float],
    ) -> None:
        self._symmetries, self._domain, layout = symmetries, free.domain, free.domain.layout
        self._angles = symmetries.angles(entries)
        self._others = sorted(set(free.indices.tolist()).difference(self._angles))
        groups = [layout.indices_of([name]) for name in layout.declared]
        self._groups = [list(g) for g in groups if g and set(g) <= set(self._others)]
        self._scalars = [group[0] for group in self._groups if len(group) == 1]
        self._centres = {i: centre for i, centre in centres.items() if i in self._angles}

    def rank(self, theta: Array) -> tuple[object, ...]:
        """A key by which the plainest θ sorts first."""
        away = sum(math.cos(theta[i] - centre) < 0 for i, centre in self._centres.items())
        size = float(f"{np.linalg.norm(theta[self._others]):.4g}")  # so that rounding breaks no tie
        return tuple(theta[self._scalars] < 0), away, size

    def __call__(self, theta: Array, start: Array) -> Array:
        """The plainest equivalent of θ, with each angle within half a turn of its start or zero.

        Entries of the start that are not NaN were chosen by the user, and keep their signs.
        """
        domain, is_chosen = self._domain, ~np.isnan(start)
        for _ in self._groups:
            rank = self.rank(theta)
            better = (
                image
                for image in self._images(theta)
                if (image == theta)[is_chosen].all()
                and self.rank(image) < rank
                and domain.contains(image)
                and np.allclose(domain.zeros.as_vector(image), domain.zeros.as_vector(theta))
                and self._symmetries.is_same(image)
            )
            if (image := next(better, None)) is None:
                break
            theta = image
        for i in self._angles:
            centre = np.clip(
                np.nan_to_num(start[i]), domain.low[i] + math.pi, domain.high[i] - math.pi
            )
            wrapped = _changed(theta, [i], centre + math.remainder(theta[i] - centre, math.tau))
            theta = wrapped if domain.contains(wrapped) else theta
        return theta

    def _images(self, theta: Array) -> Iterator[Array]:
        for group in self._groups:
            if (square := theta[group] @ theta[group]) > 1:
                yield _changed(theta, group, theta[group] / square)
        for i in (i for i in self._scalars if theta[i] < 0):
            flipped = _changed(theta, [i], -theta[i])
            yield flipped
            yield from (_changed(flipped, g, -theta[g]) for g in self._groups if g != [i])
            yield from (_changed(flipped, [a], theta[a] + math.pi) for a in self._angles)


def _changed(theta: Array, indices: list[int], values: Array | float) -> Array:
    result = theta.copy()
    result[indices] = values
    return result

"""Chooses among values of θ that give one density, such as (κ, μ) and (−κ, −μ), or ρ and 1/ρ."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.solvers.landmarks import Landmarks
from steinman._estimation.solvers.newton import is_large
from steinman._estimation.solvers.starts import locations
from steinman._estimation.solvers.subspace import small_entries

# Log-densities whose differences vary by less than this share of their range are one density.
_SAME = 1e-8
_ROWS = 20


class Mirrors:
    """About one θ. Entries of the guess that are not NaN were chosen by the user, and stay."""

    def __init__(self, equations: Equations, theta: Array, guess: Array, data: Landmarks) -> None:
        self._model, self._parameters = equations.model, equations.parameters
        self._guess, self._points = guess, data.records[: None if data.covariates.size else _ROWS]
        free = equations.free
        few = small_entries(self._parameters, free) if is_large(free) else free
        tied = equations.domain.tied(theta)
        self._angles = [i for i in few if not tied[i] and self._is_angle(theta, i)]
        self._others = [i for i in free if i not in self._angles]
        groups = [self._parameters.indices_of([name]) for name in self._parameters.declared]
        self._groups = [list(g) for g in groups if g and set(g) <= set(self._others)]
        self._scalars = [group[0] for group in self._groups if len(group) == 1]
        self._centres = {
            index: factor * data.mean[k]
            for k, pairs in locations(self._model).items()
            for index, factor in pairs
            if index in self._angles
        }

    def rank(self, theta: Array) -> tuple[object, ...]:
        """People expect positive scalars, locations where the data are, and small numbers."""
        away = sum(math.cos(theta[i] - centre) < 0 for i, centre in self._centres.items())
        size = float(f"{np.linalg.norm(theta[self._others]):.4g}")  # so that rounding breaks no tie
        return tuple(theta[self._scalars] < 0), away, size

    def plainest(self, theta: Array) -> Array:
        """θ's best mirror image, with each angle within half a turn of its start or zero."""
        domain, is_chosen = self._parameters.domain, ~np.isnan(self._guess)
        for _ in self._groups:
            better = (
                image
                for image in self._images(theta)
                if (image == theta)[is_chosen].all()
                and self.rank(image) < self.rank(theta)
                and domain.contains(image)
                and np.allclose(domain.residuals(image), domain.residuals(theta))
                and self._is_same(image, theta)
            )
            if (image := next(better, None)) is None:
                break
            theta = image
        for i in self._angles:
            centre = np.clip(
                np.nan_to_num(self._guess[i]), domain.low[i] + math.pi, domain.high[i] - math.pi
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

    def _is_same(self, one: Array, other: Array) -> bool:
        first, second = (self._model._log_density_at(t, self._points) for t in (one, other))
        with np.errstate(all="ignore"):
            return bool(np.ptp(first - second) < _SAME * np.ptp(second))

    def _is_angle(self, theta: Array, i: int) -> bool:
        """Whether a full turn of this entry leaves the density as it is, unlike a part turn."""
        full, part = (_changed(theta, [i], theta[i] + turn) for turn in (math.tau, 1.0))
        return self._is_same(full, theta) and not self._is_same(part, theta)


def _changed(theta: Array, indices: list[int], values: Array | float) -> Array:
    result = theta.copy()
    result[indices] = values
    return result

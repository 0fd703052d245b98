"""The sizes that the covariates' units give to parameters, as 1/z does to β in βz.

If the density stays the same when z becomes λz and each θ_i becomes λ^e_i θ_i, then
z ∂ℓ/∂z + Σ e_i θ_i ∂ℓ/∂θ_i = 0 at every point. That is a linear equation for the exponents e.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steinman._base.types import Array, Mask, cached_on_first

if TYPE_CHECKING:
    from steinman._models.compiled import CompiledModel

# Central differences over this share of z are right to about its square. The equation holds if it
# leaves less than this share unexplained.
_STEP = 1e-5
# A coefficient of this share of its natural size has next to no effect, yet is identified.
_FAINT = 0.01
# A rate may be this many times its natural size, as that of an angle that makes several turns is.
_STRONG = 30.0


class _Exponents(NamedTuple):
    exponents: Array  # (p, k): e
    is_location: Mask  # (p, k): whether θ_i moves along with z, as c does in z − c
    is_known: Mask  # (k,): whether any exponents make up for a change of this covariate's unit


class CovariateScales:
    """The natural sizes of a model's parameters, for covariates (n, k)."""

    def __init__(self, model: CompiledModel, covariates: Array) -> None:
        with np.errstate(all="ignore"):
            self._units = _find_units(model)
        self._covariates, self._domain = covariates, model.parameters.domain
        sizes, spreads = np.sqrt((covariates**2).mean(axis=0)), covariates.std(axis=0)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self._spreads = np.where(spreads > 0, spreads, self._sizes)

    def natural(self, theta: Array) -> Array:
        """A θ that suits covariates near 1, in the units of these."""
        return self._scaled(theta, np.prod(self._sizes**self._units.exponents, axis=1))

    def start(self, theta: Array, attempt: int, rng: np.random.Generator) -> Array:
        """The same, with effects that by turns are faint, strong or ordinary, of either sign."""
        exponents, is_location, is_known = self._units
        strength = (_FAINT, _STRONG ** rng.random(len(theta)), 1.0)[attempt % 3]
        if not is_known.all() and attempt % 2 == 0:
            guesses = -1 if attempt % 4 == 0 else rng.choice([0, 0, -1, -2, 1], exponents.shape)
            exponents = np.where(is_known, exponents, guesses)
        units = self._spreads if attempt % 3 == 1 else self._sizes
        factors = np.prod(np.where(exponents > 0, self._spreads, units) ** exponents, axis=1)
        is_rate = (exponents < 0).any(axis=1)
        signs = np.where(self._domain.low == -self._domain.high, rng.choice([-1, 1], len(theta)), 1)
        theta = self._scaled(theta, factors * np.where(is_rate, signs * strength, 1))
        for i, j in np.argwhere(is_location):
            theta[i] = np.quantile(self._covariates[:, j], rng.uniform(0.1, 0.9))
        return theta

    def _scaled(self, theta: Array, factors: Array) -> Array:
        is_loose = ~np.isfinite(self._domain.high - self._domain.low) & ~self._domain.tied(theta)
        return np.where(is_loose, theta * factors, theta)


@cached_on_first
def _find_units(model: CompiledModel) -> _Exponents:
    parameters, rng = model.parameters, np.random.default_rng(0)
    theta, groups = parameters.draw(rng, 0.5), np.eye(parameters.size)
    if parameters.free().is_large:  # the entries of one parameter then share a unit
        groups = np.array(
            [groups[list(parameters.indices_of([n]))].sum(axis=0) for n in parameters.declared]
        ).T
    size, count = model.manifold._size, len(model.covariates)
    rows = model.probes(3 * groups.shape[1] + 20, rng)
    stretches, shifts = (
        model.score(theta, rows, basis).T for basis in (groups * theta[:, None], groups)
    )
    units = _Exponents(
        np.zeros((len(theta), count)), np.zeros((len(theta), count), bool), np.zeros(count, bool)
    )
    for j in range(count):
        step = _STEP * (np.arange(size + count) == size + j)
        up, down = (model.log_density(theta, rows + move) for move in (step, -step))
        derivative = (up - down) / (2 * _STEP)
        if (exponents := _cancelling(stretches, derivative * rows[:, size + j])) is not None:
            units.exponents[:, j], units.is_known[j] = np.round(groups @ exponents, 2), True
        if (moves := _cancelling(shifts, derivative)) is not None:
            units.is_location[:, j] = np.isclose(groups @ moves, 1, atol=_STEP**0.5)
    return units


@cached_on_first
def point_exponents(model: CompiledModel) -> tuple[Array, Array] | None:
    """The e and c (p,) such that θ becomes λ^e θ + c log λ when the points become λx, or None."""
    rng, size = np.random.default_rng(0), model.manifold._size
    rows = model.probes(30 * model.parameters.size, rng)
    thetas = np.array([model.parameters.draw(rng) for _ in range(20)])
    is_inside = np.isfinite(model.log_density(thetas, rows))
    best = is_inside.sum(axis=1).argmax()
    theta, rows = thetas[best], rows[is_inside[best]]
    # The last column is for the normaliser, which may change.
    columns = np.vstack([model.score(theta, rows, np.diag(theta)), np.ones(len(rows))]).T
    found = _cancelling(columns, np.vecdot(model.gradient(theta, rows), rows[:, :size]))
    if found is None:
        return None
    whole = np.round(found[:-1])
    is_power = np.isclose(found[:-1], whole, atol=_STEP**0.5)
    return np.where(is_power, whole, 0), np.where(is_power, 0, found[:-1] * theta)


def _cancelling(columns: Array, change: Array) -> Array | None:
    """The combination of the columns that cancels a change, if one does."""
    usable = np.isfinite(columns).all(axis=1) & np.isfinite(change)
    if usable.sum() <= columns.shape[1]:
        return None
    found: Array = np.linalg.lstsq(columns[usable], -change[usable])[0]
    left = np.linalg.norm(columns[usable] @ found + change[usable])
    return found if left < _STEP * np.linalg.norm(change[usable]) else None

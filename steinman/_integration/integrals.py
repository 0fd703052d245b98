"""Integrals and draws for a density that is known only through its logarithm.

Product rules serve where they converge, adaptive cells wherever else the manifold has a
parametrisation, and Markov chains elsewhere. On a sphere, a density of a few projections is
integrated over those alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Mask
from steinman._geometry.parametrisation import MAX_DIM
from steinman._geometry.sphere import Sphere
from steinman._integration.atlas import atlas
from steinman._integration.cells import Integrand
from steinman._integration.grid import Grid, converge
from steinman._integration.monte_carlo import SMCSampler, estimate_log_normalizer
from steinman._integration.projections import SphereProjections, completed, orthonormal
from steinman._integration.quadrature import Quadrature, draw_by_rejection
from steinman._integration.target import Expectation, Target

# A quadrature that ran out of nodes with a larger relative error does worse than Monte Carlo.
_USABLE = 5e-3
# Nodes of one product rule, by dimension, beyond which cells or chains are the quicker way.
_GRID_BUDGET = {1: 2000, 2: 40_000, 3: 400_000, 4: 2_000_000, 5: 2_000_000, 6: 3_000_000}
# A rule for which another can stand in gets the budget over this.
_FALLBACK_DIVISOR = 6
# Rejection is exact under any envelope, so its cells need resolve the density only this well.
_ENVELOPE = 1e-6
# Points with more coordinates cost enough to cut the budget of nodes, by up to the second factor.
_CHEAP_SIZE, _MAX_DIVISOR = 200, 4.0
_ROUNDED_NODES = 64
# Nodes come no nearer a boundary than float64 allows, which is some decades below this.
_LAST_DECADES = 1e-230

Sampler = Callable[[int, np.random.Generator], Array | None]


def expectation(target: Target, function: Callable[[Array], Array]) -> Expectation | None:
    """E[function] by quadrature, for a function from points (n, D) to values (k, n).

    None if there is no quadrature on the manifold, or none that resolves the density.
    """
    with np.errstate(all="ignore"):
        quadrature = _quadrature(target, function)
    return None if quadrature is None else quadrature.expectation


def log_normalizer(target: Target) -> tuple[float, float]:
    """The logarithm of the density's integral, and its error.

    That is an estimated bound from quadrature, or a standard error from seeded Monte Carlo.
    """
    with np.errstate(all="ignore"):
        projections = _projections(target)
        # On curves and surfaces cells are quick, and look more closely for narrow modes.
        manifold = target.manifold
        by_cells = not projections and manifold.dim <= 2 and not manifold._inequalities()
        rule = _quadrature(target) if by_cells else _best_rule(target, projections)
        if rule is None:
            return estimate_log_normalizer(target, np.random.default_rng(0))
        return rule.log_total, rule.error + _share_at_boundary(target, rule)


def _share_at_boundary(target: Target, rule: Grid | Quadrature) -> float:
    """The share of the mass in the last decades before a boundary, which bounds what is nearer."""
    if not target.manifold._inequalities():
        return 0.0
    points, log_volumes = rule.nodes()
    margins = target.manifold._margins(points).min(axis=0)
    is_near = (margins > 0) & (margins < _LAST_DECADES)
    if not is_near.any():
        return 0.0
    log_masses = log_volumes[is_near] + target.log_density(points[is_near])
    share = float(np.nansum(np.exp(log_masses - rule.log_total)))
    if share > _USABLE:
        raise InputError(
            "The density has so strong a pole at the boundary that much of its mass lies nearer "
            "to it than float64 can tell. Give its integral as log_normalizer."
        )
    return share


def mean_rounding(target: Target, rounding: Callable[[Array], Array]) -> float:
    """The error that the log-density's own `rounding`, (n,) at points (n, D), leaves in log Z.

    It is the mean over a systematic sample of the nodes. Without a quadrature it is taken as 0,
    since the error of Monte Carlo is far larger.
    """
    found = nodes(target)
    if found is None:
        return 0.0
    with np.errstate(all="ignore"):
        cumulative = np.cumsum(found.reweight(target.log_density(found.points))[1])
        chosen = np.searchsorted(cumulative, (np.arange(_ROUNDED_NODES) + 0.5) / _ROUNDED_NODES)
        errors = rounding(found.points[chosen])
    return float(np.mean(np.where(np.isnan(errors), np.inf, errors)))


def nodes(
    target: Target, function: Callable[[Array], Array] | None = None
) -> WeightedPoints | None:
    """Weighted points for the integrals of this density and of those near it.

    They also resolve `function`, from points (n, D) to values (k, n), unless they are of the kind
    "projections". To rule that kind out, give a target without a span. None if there is no
    quadrature on the manifold, or none that resolves the density.
    """
    with np.errstate(all="ignore"):
        projections = _projections(target)
        if projections and target.manifold.dim <= 2:  # whole points are few, and serve any span
            grid = product_rule(target, function, _FALLBACK_DIVISOR)
            if grid and grid.is_precise:
                points, log_weights = grid.nodes()
                if projections.are_seen_by(points @ projections.basis):
                    return WeightedPoints("grid", points, log_weights, grid.error)
        rule = _best_rule(target, projections, function)
        if rule is None:
            return None
        if projections:
            return WeightedPoints("projections", *rule.nodes(), rule.error, projections.basis)
        kind: Literal["grid", "cells"] = "grid" if isinstance(rule, Grid) else "cells"
        return WeightedPoints(kind, *rule.nodes(), rule.error)


def discretise(
    target: Target,
    count: int,
    also: Callable[[Array], Array] | None = None,
    sampler: Sampler | None = None,
) -> WeightedPoints:
    """The `nodes` that resolve the density and a function `also`; failing those, so many draws."""
    return nodes(target, also) or seeded_draws(target, count, sampler)


def seeded_draws(
    target: Target, count: int, sampler: Sampler | None = None, for_means: bool = False
) -> WeightedPoints:
    """Draws as weighted points, from a family's own `sampler` if that gives any."""
    rng = np.random.default_rng(0)
    own = sampler(count, rng) if sampler else None
    points = (
        sample(target, count, rng, for_means) if own is None else np.reshape(own, (len(own), -1))
    )
    return WeightedPoints("draws", points, -target.log_density(points), len(points) ** -0.5)


def sample(target: Target, size: int, rng: np.random.Generator, for_means: bool = False) -> Array:
    """Draws (size, D). They are independent, or else adjacent draws share a Markov chain.

    Chains are thinned less if the draws are only `for_means`.
    """
    if size == 0:
        return np.empty((0, target.manifold._size))
    with np.errstate(all="ignore"):
        projections = _projections(target)
        if projections:
            reduced = draw_by_rejection(_reduced_cells(projections, _ENVELOPE), size, rng)
            if reduced is not None:
                return projections.scatter(reduced, rng)
        quadrature = _quadrature(target)
        points = None if quadrature is None else draw_by_rejection(quadrature, size, rng)
        if points is None:
            sampler = SMCSampler(target, rng)
            sampler.warn_unless_mixed("the draws are dependent and may misweigh its parts")
            points = sampler.draw(size, for_means)
    return points


def _projections(target: Target) -> SphereProjections | None:
    """The few projections that a density on a sphere depends on; None if there are none such."""
    if target.span is None or not isinstance(target.manifold, Sphere):
        return None
    size = target.manifold._size
    basis = orthonormal(np.reshape(target.span, (size, -1)), most=min(MAX_DIM, size - 1))
    return None if basis is None else SphereProjections(target, basis)


def _best_rule(
    target: Target,
    projections: SphereProjections | None,
    function: Callable[[Array], Array] | None = None,
) -> Grid | Quadrature | None:
    """A product rule if it converges, or else the better of it and the adaptive cells."""
    grid = _reduced_grid(projections) if projections else product_rule(target, function)
    if grid and grid.is_precise:
        return grid
    # A density that touches zero along a surface would take all the cells that it could get.
    divisor = (
        _FALLBACK_DIVISOR if grid and grid.error <= _USABLE and target.manifold.dim == 3 else 1
    )
    cells = _reduced_cells(projections) if projections else _quadrature(target, function, divisor)
    usable = [rule for rule in (grid, cells) if rule and rule.error <= _USABLE]
    return min(usable, key=lambda rule: rule.error, default=None)


def product_rule(
    target: Target, function: Callable[[Array], Array] | None, budget_divisor: int = 1
) -> Grid | None:
    """The product rule that comes nearest to converging; None if the manifold has none."""
    whole, periods = target.manifold._parametrisation(smooth=True), target.manifold._periods
    if whole is None:
        return None

    def check_functions(points: Array) -> Array:
        # One shifted cosine checks an angle as well as the two columns of `_embed`, for less.
        pairs = zip(points.T, periods, strict=True)
        columns = [np.cos(2 * math.pi / period * x + 1) if period else x for x, period in pairs]
        return np.vstack(columns if function is None else [*columns, function(points)])

    return converge(
        target, whole, check_functions, _GRID_BUDGET[target.manifold.dim] // budget_divisor
    )


def _reduced_grid(projections: SphereProjections) -> Grid | None:
    if projections.rank == 1:  # cells along one angle are as quick, and also resolve cusps
        return None
    budget = _GRID_BUDGET[projections.rank]
    grid = converge(
        projections.target, projections.parametrisation, projections.check_functions, budget
    )
    return grid if grid and projections.are_seen_by(grid.nodes()[0][:, :-1]) else None


def _reduced_cells(projections: SphereProjections, tolerance: float = 0.0) -> Quadrature:
    cost = max(1.0, len(projections.basis) / _CHEAP_SIZE)
    integrand = Integrand(projections.target, projections.parametrisation)
    return Quadrature(integrand, tolerance, min(cost, _MAX_DIVISOR))


def _quadrature(
    target: Target, function: Callable[[Array], Array] | None = None, budget_divisor: int = 1
) -> Quadrature | None:
    parametrisation = target.manifold._parametrisation() or atlas(target)
    if parametrisation is None:
        return None
    if parametrisation.is_inside:
        target = replace(target, manifold=target.manifold._unrestricted)
    integrand = Integrand(target, parametrisation, function)
    quadrature = Quadrature(integrand, target.tolerance, budget_divisor)
    return quadrature if quadrature.error <= _USABLE else None


@dataclass(frozen=True)
class WeightedPoints:
    """Points with ∫ f dvol ≈ Σ exp(log_weights) f(points), for f shaped like a given density.

    `kind` is "grid" or "cells" if f may be that density times any smooth function. It is
    "projections" if the density is one of y = basisᵀx alone. A node then stands for the whole
    sphere of points with its y, whose radius is `radii`, and `points` holds one of them. Sums
    are then right only for functions of y. For Monte Carlo "draws" the equation holds up to a
    factor, which is the same for every f.

    `error` is the estimated relative error of the normaliser of the given density.
    """

    kind: Literal["grid", "cells", "projections", "draws"]
    coordinates: Array  # (N, D), or for projections y and the radius, (N, m + 1)
    log_weights: Array  # (N,)
    error: float
    basis: Array | None = None  # (D, m), orthonormal

    def __len__(self) -> int:
        return len(self.log_weights)

    @cached_property
    def points(self) -> Array:
        """(N, D). For projections they are formed only when they are asked for."""
        return self.coordinates if self.basis is None else self.coordinates @ completed(self.basis)

    @property
    def radii(self) -> Array:
        """The distance (N,) of each node from the span; zero if there is none."""
        return np.zeros(len(self)) if self.basis is None else self.coordinates[:, -1]

    @property
    def is_random(self) -> bool:
        return self.kind == "draws"

    def reweight(self, log_density: Array) -> tuple[Array, Array]:
        """The log-normalisers (...) and probabilities (..., N) of log-densities at the points."""
        log_masses = self.log_weights + log_density
        top = log_masses.max(axis=-1, keepdims=True)
        masses = np.exp(log_masses - top)
        total = masses.sum(axis=-1, keepdims=True)
        return (top + np.log(total))[..., 0], masses / total

    def select(self, kept: Mask) -> WeightedPoints:
        return replace(self, coordinates=self.coordinates[kept], log_weights=self.log_weights[kept])

    def turned(self, span: Array | None) -> WeightedPoints | None:
        """The nodes for a nearby density with this span; None if its rank is another.

        Nodes of projections must follow the span before they are reweighted. Others stay.
        """
        if self.basis is None:
            return self
        size, rank = self.basis.shape
        basis = None if span is None else orthonormal(np.reshape(span, (size, -1)), most=rank)
        return None if basis is None or basis.shape[1] < rank else replace(self, basis=basis)


def relative_ess(probabilities: Array, original: Array) -> Array:
    """The share (...) of their effective sample size that points keep when they are reweighted.

    They were placed for the probabilities `original` (N,), and now have `probabilities` (..., N).
    """
    return np.asarray(1 / (probabilities**2 @ (1 / original)))

"""Integrals and draws for a density that is known only through its logarithm.

Quadrature serves wherever the manifold has a parametrisation, and Markov chains elsewhere.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from steinman._base.errors import EstimationError
from steinman._base.types import Array
from steinman._integration import rejection
from steinman._integration.atlas import atlas
from steinman._integration.bridge import bridge
from steinman._integration.integrand import Integrand
from steinman._integration.population import GROUP_SIZE, GROUPS, Population
from steinman._integration.quadrature import Quadrature
from steinman._integration.standard import parametrise
from steinman._integration.target import Expectation, Target

# A quadrature that ran out of nodes with a larger relative error does worse than Monte Carlo.
_USABLE = 5e-3
# Draws from each chain for bridge sampling, which bring its error to about 0.01 or less.
_BRIDGE_DRAWS = 4


def expectation(target: Target, function: Callable[[Array], Array]) -> Expectation | None:
    """E[function] by quadrature, for a function from points (n, D) to values (k, n).

    None if there is no quadrature on the manifold, or none that resolves the density.
    """
    with np.errstate(all="ignore"):
        quadrature = _quadrature(target, function)
        if quadrature is None:
            return None
        integrals = quadrature.integrals
    mass, relative_error = integrals.total[0], integrals.error[0] / integrals.total[0]
    value = integrals.total[1:] / mass
    error = integrals.error[1:] / mass + np.abs(value) * relative_error
    return Expectation(value, error, integrals.absolute[1:] / mass)


def log_normalizer(target: Target) -> tuple[float, float]:
    """The logarithm of the density's integral, and its error.

    That is an estimated bound from quadrature, or a standard error from seeded Monte Carlo.
    """
    with np.errstate(all="ignore"):
        quadrature = _quadrature(target)
        if quadrature is None:
            return _monte_carlo(target, np.random.default_rng(0))
        integrals = quadrature.integrals
    mass = float(integrals.total[0])
    return integrals.shift + math.log(mass), float(integrals.error[0]) / mass


def sample(target: Target, size: int, rng: np.random.Generator) -> Array:
    """Draws (size, D). They are independent, or else adjacent draws share a Markov chain."""
    if size == 0:
        return np.empty((0, target.manifold._size))
    with np.errstate(all="ignore"):
        quadrature = _quadrature(target)
        points = None if quadrature is None else rejection.draw(quadrature, size, rng)
        if points is None:
            population = Population(target, rng)
            population.warn_unless_mixed("the draws are dependent and may misweigh its parts")
            points = population.draw(size)
    return points


def _quadrature(
    target: Target, function: Callable[[Array], Array] | None = None
) -> Quadrature | None:
    parametrisation = parametrise(target.manifold) or atlas(target)
    if parametrisation is None:
        return None
    quadrature = Quadrature(Integrand(target, parametrisation, function))
    integrals = quadrature.integrals
    return quadrature if integrals.error[0] <= _USABLE * integrals.total[0] else None


def _monte_carlo(target: Target, rng: np.random.Generator) -> tuple[float, float]:
    population = Population(target, rng)
    draws = population.draw(GROUPS * GROUP_SIZE * _BRIDGE_DRAWS)
    estimates = [bridge(target, draws.reshape(GROUPS, -1, draws.shape[1]), rng)]
    if population.log_estimates is None:
        population.warn_unless_mixed("the normaliser may be off by more than its stated error")
    else:
        log_mean = float(logsumexp(population.log_estimates)) - math.log(GROUPS)
        spread = float(np.exp(population.log_estimates - log_mean).std(ddof=1))
        # Only tempering weighs modes that the chains do not pass between.
        estimates = [(log_mean, spread / math.sqrt(GROUPS)), *estimates[: population.mixed]]
    found = [estimate for estimate in estimates if estimate is not None]
    if not found:
        raise EstimationError(
            f"The normaliser on {target.manifold!r} could not be estimated: the density is too far "
            "from a Gaussian on any tangent plane. Fitting and sampling do not need it."
        )
    return min(found, key=lambda estimate: estimate[1])

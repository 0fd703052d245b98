"""The covariance of a maximum likelihood estimate, with what Monte Carlo adds to it."""

from __future__ import annotations

from typing import Any

import numpy as np

from steinman._base.errors import EstimationError
from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Normaliser
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.solvers.newton import is_large

# With a unit diagonal, an information matrix whose least eigenvalue is below this is singular.
_SINGULAR = 1e-13


def covariances(
    likelihood: Likelihood, normaliser: Normaliser[Any], theta: Array
) -> tuple[Array, Array]:
    """Of the flattened parameters: the part from the data, and the part from any draws.

    The first is the sandwich; with covariates, the inverse information, as is usual in regression.
    """
    unknowns, basis, here = likelihood.unknowns, likelihood.basis(theta), normaliser.at(theta)
    assert here is not None
    if likelihood.data._covariates is None:
        local = likelihood.local(here)
        bending = unknowns.domain.bending(theta, unknowns.free, local.slope, basis)
        curvature, scatter = local.hessian(basis) + bending, likelihood.scatter(here, basis)
    else:
        curvature = here.information(basis)
        scatter = likelihood.n * curvature
    gain = unknowns.parameters.unpack_jacobian(theta, basis) @ inverse(curvature)
    noise = gain @ normaliser.noise(here, basis)
    return gain @ scatter @ gain.T / likelihood.n**2, noise @ noise.T


def require_regular(likelihood: Likelihood, normaliser: Normaliser[Any], theta: Array) -> None:
    """Refuse a maximum at which the score vanishes in some direction, as would the sandwich."""
    if is_large(likelihood.unknowns.free) or (here := normaliser.at(theta)) is None:
        return
    information = here.information(likelihood.basis(theta))
    scales = np.sqrt(information.diagonal())
    if (
        not scales.all()
        or np.linalg.eigvalsh(information / np.outer(scales, scales))[0] < _SINGULAR
    ):
        raise EstimationError(
            "At the estimate some changes of the parameters cancel each other, so the Fisher "
            "information is singular. The density is well determined, but its parameters are not."
        )


def monte_carlo_note(likelihood: Likelihood, draws: Normaliser[Any], theta: Array) -> str:
    from_data, from_draws = map(np.diag, covariances(likelihood, draws, theta))
    moving = from_data > 0
    share = np.sqrt(np.max(from_draws[moving] / (from_data + from_draws)[moving], initial=0))
    return (
        f"The likelihood was maximised by Monte Carlo, with {draws.size // draws.densities:,} "
        f"seeded draws. Its error is up to {share:.2f} of the standard errors, which include it."
    )


def inverse(matrix: Array) -> Array:
    """Of a symmetric matrix whose rows have different units."""
    scales = np.sqrt(np.abs(matrix.diagonal()))
    if not (np.isfinite(matrix).all() and scales.all()):
        raise EstimationError("These data do not determine the standard errors.")
    units = np.outer(scales, scales)
    return np.asarray(np.linalg.pinv(matrix / units, rcond=0, hermitian=True) / units)

"""The covariance of a maximum likelihood estimate, with what Monte Carlo adds to it."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError
from steinman._base.types import Array
from steinman._estimation.likelihood.draws import Draws
from steinman._estimation.likelihood.normaliser import Normaliser
from steinman._estimation.likelihood.objective import Likelihood


def covariances(
    likelihood: Likelihood, normaliser: Normaliser, theta: Array
) -> tuple[Array, Array]:
    """Of the flattened parameters: the sandwich from the data, and the part from the draws."""
    unknowns, basis, here = likelihood.unknowns, likelihood.basis(theta), normaliser.at(theta)
    assert here is not None
    local = likelihood.local(here)
    hessian = local.hessian(basis) + unknowns.domain.bending(
        theta, unknowns.free, local.slope, basis
    )
    gain = unknowns.parameters.unpack_jacobian(theta, basis) @ inverse(hessian)
    from_data = gain @ likelihood.scatter(here, basis) @ gain.T / likelihood.n**2
    if not isinstance(normaliser, Draws):
        return from_data, np.zeros_like(from_data)
    noise = gain @ normaliser.noise(theta, basis)
    return from_data, noise @ noise.T


def monte_carlo_note(likelihood: Likelihood, draws: Normaliser, theta: Array) -> str:
    from_data, from_draws = map(np.diag, covariances(likelihood, draws, theta))
    share = np.sqrt(
        np.max(from_draws[from_data > 0] / (from_data + from_draws)[from_data > 0], initial=0)
    )
    return (
        f"The likelihood was maximised by Monte Carlo, with {draws.size:,} seeded draws. Its error "
        f"is at most {share:.2f} of a standard error, and is included in the standard errors."
    )


def inverse(matrix: Array) -> Array:
    """Of a symmetric matrix whose rows have different units."""
    scales = np.sqrt(np.abs(matrix.diagonal()))
    if not (np.isfinite(matrix).all() and scales.all()):
        raise EstimationError("These data do not determine the standard errors.")
    units = np.outer(scales, scales)
    return np.asarray(np.linalg.pinv(matrix / units, rcond=0, hermitian=True) / units)

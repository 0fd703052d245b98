"""Maximum likelihood for Fisher-Bingham and Bingham. The log-likelihood is concave."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from steinman import EstimationError

from .._common.arrays import Array, inverse
from .._common.checks import MAX_DENSE
from .._common.contour import ContourIntegral
from .._common.estimation import NewtonResult, TaylorExpansion, maximize
from .._common.moments import as_coefficients
from .density import FisherBinghamDensity, PrincipalFrame

# Beyond this condition number, after equilibration, a standard error would have no right digit.
_CONDITION = 1e15
# L-BFGS has converged if the gradient, in standard deviations of one row, is shorter than this.
_SHORT_GRADIENT = 1e-3
_MAX_ITERATIONS = 1000


def expand(frame: PrincipalFrame, theta: Array) -> TaylorExpansion:
    """The mean log-likelihood, its gradient and the Fisher information."""
    density = frame.density(theta)
    gram = density.gram(frame.origin)
    gradient = (frame.moments.gram[0] - gram[0])[frame.free]
    value = density.mean_logpdf(frame.origin, frame.moments.second)
    return value, gradient, feature_covariance(frame, gram)


def feature_covariance(frame: PrincipalFrame, gram: Array) -> Array:
    """Cov(φ) of the free features (k, k), from E[φφᵀ] of all."""
    return frame.select(gram - np.outer(gram[0], gram[0]))


def maximum(frame: PrincipalFrame, stein: Array | None = None) -> NewtonResult[Array]:
    """The most likely θ, by the algorithm that suits the family and the dimension."""
    if not frame.moments.centred:
        return _bingham(frame)
    return _newton(frame, stein) if frame.d <= MAX_DENSE else _quasi_newton(frame)


def _newton(frame: PrincipalFrame, stein: Array | None) -> NewtonResult[Array]:
    """Newton's method from the likelier of the Stein estimate and the normal approximation."""
    starts = [_normal_approximation(frame)]
    if stein is not None:
        starts.append(stein)
    second = frame.moments.second
    start = max(starts, key=lambda theta: frame.density(theta).mean_logpdf(frame.origin, second))
    return maximize(partial(expand, frame), start)


def _quasi_newton(frame: PrincipalFrame) -> NewtonResult[Array]:
    """L-BFGS, which needs no Hessian, for large d.

    In high dimensions the distribution is nearly normal, and the features of a normal variable
    along its axes are uncorrelated. So once they are standardised the Hessian is nearly I.
    """
    from scipy.optimize import minimize

    second = frame.moments.second
    a, b = frame.free_pairs
    scales = np.sqrt((1 + (a == b)) * second[a, a] * second[b, b])

    def loss(standardised: Array) -> tuple[float, Array]:
        density = frame.density(standardised / scales)
        gradient = (density.second(frame.origin) - second)[a, b] / scales
        return -density.mean_logpdf(frame.origin, second), gradient

    options = {"maxiter": _MAX_ITERATIONS, "ftol": np.finfo(float).eps, "gtol": 0}
    start = _normal_approximation(frame) * scales
    result = minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    converged = bool(np.linalg.norm(result.jac) < _SHORT_GRADIENT)
    return NewtonResult(result.x / scales, -float(result.fun), converged)


def _bingham(frame: PrincipalFrame) -> NewtonResult[Array]:
    """A has the eigenvectors of S, so only its eigenvalues are sought: all but the first, 0."""
    squares = frame.moments.squares

    def expand_eigenvalues(a: Array) -> TaylorExpansion:
        contour = ContourIntegral(np.concatenate([[0], a]))
        mean, covariance = contour.squares()
        value = float(a @ squares[1:]) - contour.log_normalizer
        return value, (squares - mean)[1:], covariance[1:, 1:]

    best = maximize(expand_eigenvalues, 0.5 / squares[0] - 0.5 / squares[1:])
    return replace(best, point=as_coefficients(np.diag([0, 0, *best.point]))[frame.free])


def covariance(frame: PrincipalFrame, mu: Array, A: Array) -> Array:
    """The sandwich I⁻¹ Cov(φ) I⁻¹ / n (k, k), with I the Fisher information at (μ, A)."""
    axes = frame.moments.axes
    fitted = FisherBinghamDensity.of(mu @ axes, axes.T @ A @ axes)
    bread = inverse(feature_covariance(frame, fitted.gram(frame.origin)), _CONDITION)
    if bread is None:
        raise EstimationError(
            "The parameters are so weakly identified that they have no standard errors. "
            "Fit a family with fewer, such as vmf, watson or kent."
        )
    return bread @ feature_covariance(frame, frame.moments.gram) @ bread / frame.moments.n


def _normal_approximation(frame: PrincipalFrame) -> Array:
    """θ of the normal distribution with the data's variances, restricted to the sphere."""
    a = -0.5 / frame.moments.squares
    # Subtracting a₀‖z‖², a constant, clears the coefficient of u₀².
    matrix = np.diag([0, *(a - a[0])])
    matrix[0, 1:] = matrix[1:, 0] = -a[0] * frame.origin
    return as_coefficients(matrix)[frame.free]

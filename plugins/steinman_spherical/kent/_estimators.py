"""The estimators of Kent, and their covariances.

In the coordinates z along (μ, major, minor) the log-density is κy + βq, with y = z₀ and
q = z₁² − z₂². "stein" takes the moment axes of Kent (J. R. Statist. Soc. B 44, 1982): the mean
direction, and the principal axes across it. Then E[𝒜y] = E[𝒜q] = 0 reads

    ⎡ E[1 − y²]    −2E[yq]           ⎤ ⎡κ⎤   ⎡ 2E[y] ⎤
    ⎣ −2E[yq]      4E[1 − y² − q²]   ⎦ ⎣β⎦ = ⎣ 6E[q] ⎦

"mle" goes on from there by Newton's method, in κ, β and three small rotations ω.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from steinman import EstimationError, ExponentialForm, Sample
from steinman.diagnostics import is_silenced, warn_of_gap

from .._common.arrays import Array, Params, inverse, oriented
from .._common.axial import warn_if_axial
from .._common.checks import RESOLUTION, may_be_serious, require_rows, require_spread
from .._common.estimation import (
    NewtonResult,
    TaylorExpansion,
    average,
    covariance_of_mean,
    maximize,
    newton_step,
)
from .._common.moments import SphericalMoments, as_coefficients, pairs
from .._quadratic.density import FisherBinghamDensity

AXES = ("mu", "major", "minor")
# Rotating the axes by ω changes z by Σ ωₖ GENERATORS[k] z, which is z × ω.
_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).astype(float)
_GENERATOR_PAIRS = (_GENERATORS[:, None] @ _GENERATORS + _GENERATORS @ _GENERATORS[:, None]) / 2
_POLE = np.array([1.0, 0.0, 0.0])
_OVAL = np.array([0.0, 1.0, -1.0])
# On the sphere y = 1 − ½‖z − pole‖², so (y − 1, q) is this matrix times the squares of z − pole.
_FROM_SQUARES = np.array([[-0.5, -0.5, -0.5], _OVAL])
# Rival maxima arise from a second cluster, which inflates the variance of y by more than this
# factor, or from data so diffuse that κ is below this.
_EXCESS_VARIANCE = 2.0
_CLEAR_MODE = 2.0
# Beyond this condition number, after equilibration, a solve would keep fewer than four digits.
_CONDITION = 1e12
# A complex step differentiates a polynomial with an error of the step's square.
_COMPLEX_STEP = 1e-100
# Moments about the origin have errors of 1e-16. The least variance of a cluster that is σ wide
# is σ², and about σ⁴ along μ, where three digits are enough to find the maximum.
_LEAST_VARIANCE = 1e-13
# With a shorter mean there may be several modes, and so several maxima.
_ONE_CLUSTER = 0.7
# The likelihood is nearly quadratic over a step whose square is this, in standard deviations of a
# single row, and which rotates the axes by less than so many radians.
_SHORT_STEP, _SMALL_ANGLE = 0.05, 0.2


@dataclass(frozen=True, eq=False)
class KentParameters:
    """A Kent distribution, with μ, major and minor as the columns of `axes`."""

    axes: Array
    kappa: float
    beta: float

    @classmethod
    def of(cls, params: Params) -> KentParameters:
        axes = np.column_stack([params[name] for name in AXES])
        return cls(axes, params["kappa"], params["beta"])

    def as_params(self) -> Params:
        axes = dict(zip(AXES, self.axes.T.copy(), strict=True))
        return {**axes, "kappa": self.kappa, "beta": self.beta}

    @cached_property
    def density(self) -> FisherBinghamDensity:
        return FisherBinghamDensity(self.beta * _OVAL, self.kappa * _POLE, self.axes)

    def moved(self, step: Array) -> KentParameters:
        """After a step (5,) in (κ, β, ω). The Cayley transform keeps the axes orthonormal."""
        half = _GENERATORS @ step[2:] / 2
        axes = self.axes @ np.linalg.solve(np.eye(3) + half, np.eye(3) - half)
        return KentParameters(axes, self.kappa + float(step[0]), self.beta + float(step[1]))

    def canonical(self) -> KentParameters:
        """The same distribution with κ, β ≥ 0 and right-handed axes."""
        mu = math.copysign(1, self.kappa) * self.axes[:, 0]
        major = oriented(self.axes[:, 1 if self.beta >= 0 else 2])
        return KentParameters(right_handed(mu, major), abs(self.kappa), abs(self.beta))


def right_handed(mu: Array, major: Array) -> Array:
    """The columns μ, major and μ × major."""
    return np.column_stack([mu, major, _GENERATORS @ major @ mu])


def estimate(moments: SphericalMoments, method: str, data: Sample | None = None) -> KentParameters:
    """The estimate, from centred moments up to order four. The data only sharpen a warning."""
    require_rows("kent", 3, moments.rows, 5)
    require_spread(math.sqrt(moments.squares.sum()))
    second, stein = moments.second_order(), _stein(moments)
    if method == "mle":
        remedy = "The rows take only two values, or nearly so; fit vmf, or bingham for axes."
        best = _most_likely(second, stein).require("kent", remedy)
        _warn_if_axial(moments, data)
        return best.canonical()
    if stein is None:
        raise EstimationError(
            "The Stein estimate of kent does not exist: the rows take only two values, or they "
            'cancel and have no mean direction. Pass method="mle", or fit bingham if they are axes.'
        )
    if not is_silenced() and not _warn_if_axial(moments, data):
        _compare_with_likelihood(stein, second)
    return stein.canonical()


def _compare_with_likelihood(stein: KentParameters, moments: SphericalMoments) -> None:
    """Warn if the Stein estimate lies far below the maximum likelihood."""
    n = moments.n
    value, gradient, curvature = _expand(moments, stein)
    predicted = n * float(gradient @ newton_step(gradient, curvature)) / 2
    if not may_be_serious(predicted, n, 5):
        return
    maximum = _most_likely(moments, stein)
    # Outliers flatten the likelihood's fit most, so a Stein fit that is sharper points to them.
    is_sharper = abs(stein.kappa) > abs(maximum.point.kappa)
    warn_of_gap(n * (maximum.value - value), n, 5, outliers=True if is_sharper else None)


def _warn_if_axial(moments: SphericalMoments, data: Sample | None) -> bool:
    n, mean, scatter = moments.n, moments.mean, moments.scatter
    variance = float(scatter.trace())
    return warn_if_axial("kent", "bingham", n, mean, variance, scatter, data, allows_two_modes=True)


def _axes_about(mu: Array, moments: SphericalMoments) -> Array:
    """μ and the principal axes across it."""
    basis = np.linalg.svd(mu[:, None])[0]
    across = moments.second_order().in_frame(np.zeros(3), basis).second[2:, 2:]
    major = basis[:, 1:] @ np.linalg.eigh(across)[1][:, 1]
    return right_handed(mu, major)


def _stein(moments: SphericalMoments) -> KentParameters | None:
    length = float(np.linalg.norm(moments.mean))
    if length < RESOLUTION:
        return None
    axes = _axes_about(moments.mean / length, moments)
    gram = moments.in_frame(np.zeros(3), axes).gram
    _, _, major, minor = pairs(4)[2].diagonal()
    q, sine_squared = gram[major] - gram[minor], gram[0, major] + gram[0, minor]
    W = np.array([[sine_squared, -2 * q[1]], [-2 * q[1], 4 * (sine_squared - q[major] + q[minor])]])
    solver = inverse(W, _CONDITION)
    if solver is None:
        return None
    kappa, beta = solver @ [2 * length, 6 * q[0]]
    return KentParameters(axes, float(kappa), float(beta))


def _most_likely(
    moments: SphericalMoments, stein: KentParameters | None
) -> NewtonResult[KentParameters]:
    """The best of the maximum near the Stein estimate and those near each principal axis."""
    newton = partial(maximize, partial(_expand, moments), move=KentParameters.moved)
    maxima = [] if stein is None else [newton(stein)]
    if stein is None or not (maxima[0].converged and _is_one_cluster(moments, stein)):
        S = moments.in_frame(np.zeros(3), np.eye(3)).second[1:, 1:]
        for mu in np.linalg.eigh(S)[1].T:
            start = KentParameters(_axes_about(mu, moments), 3 * float(mu @ moments.mean), 1.0)
            maxima.append(newton(start))
    return max(maxima, key=lambda maximum: maximum.value)


def _is_one_cluster(moments: SphericalMoments, point: KentParameters) -> bool:
    """Whether a fit has one clear mode and the data agree, which leaves no rival maximum."""
    second = moments.in_frame(point.axes[:, 0], point.axes).second
    expected = _FROM_SQUARES[0] @ point.density.contour.squares(_POLE)[1] @ _FROM_SQUARES[0]
    agree = second[1, 1] - second[0, 1] ** 2 < _EXCESS_VARIANCE * expected
    return bool(agree and point.kappa > max(2 * abs(point.beta), _CLEAR_MODE))


def _expand(moments: SphericalMoments, point: KentParameters) -> TaylorExpansion:
    """The mean log-likelihood, its gradient and minus its Hessian, in (κ, β, ω)."""
    second = moments.in_frame(point.axes[:, 0], point.axes).second  # of v = (1, z − pole)
    contour = point.density.contour
    squares, covariance = contour.squares(_POLE)
    offsets = np.column_stack([_POLE - contour.centre, np.eye(3)])
    value = contour.log_peak - float(contour.precision @ np.vecdot(offsets @ second, offsets))

    to_z = np.column_stack([_POLE, np.eye(3)])
    mean, S = to_z @ second[0], to_z @ second @ to_z.T
    # The gradients (3,) and Hessians (3, 3) of E[y] and E[q] in ω.
    gradient_y = _GENERATORS[:, 0] @ mean
    gradient_q = 2 * np.einsum("i,kij,ji->k", _OVAL, _GENERATORS, S)
    hessian_y = _GENERATOR_PAIRS[:, :, 0] @ mean
    hessian_q = 2 * np.einsum("i,klij,ji->kl", _OVAL, _GENERATOR_PAIRS, S)
    hessian_q += 2 * np.einsum("i,kij,lij->kl", _OVAL, _GENERATORS @ S, _GENERATORS)

    gradient, curvature = np.empty(5), np.empty((5, 5))
    gradient[:2] = _FROM_SQUARES @ (second.diagonal()[1:] - squares)
    gradient[2:] = point.kappa * gradient_y + point.beta * gradient_q
    curvature[:2, :2] = _FROM_SQUARES @ covariance @ _FROM_SQUARES.T
    curvature[0, 2:] = curvature[2:, 0] = -gradient_y
    curvature[1, 2:] = curvature[2:, 1] = -gradient_q
    curvature[2:, 2:] = -point.kappa * hessian_y - point.beta * hessian_q
    return value, gradient, curvature


def covariance(point: KentParameters, data: Sample, method: str) -> Array:
    """The sandwich covariance (11, 11) of (μ, major, minor, κ, β)."""
    if method == "mle":
        equations = partial(_scores, point)
        jacobian = _expand(SphericalMoments.of(data, 2, centred=True), point)[2]
    else:
        equations = partial(_stein_equations, point, np.zeros(5))
        steps = (partial(_stein_equations, point, 1j * _COMPLEX_STEP * e) for e in np.eye(5))
        jacobian = np.column_stack([average(data, step).imag / _COMPLEX_STEP for step in steps])

    # Measure each equation by its own size, and each parameter by what one row can tell of it.
    sizes = np.sqrt(average(data, lambda points: equations(points) ** 2)).clip(min=RESOLUTION**2)
    units = (1 + point.kappa + point.beta) ** np.array([1, 1, 0, -0.5, -0.5])
    unit = jacobian * units / sizes[:, None]
    if np.linalg.cond(unit) > _CONDITION:
        raise EstimationError(
            "The data do not determine the axes, as when the contours are circles, "
            "so there are no standard errors."
        )
    bread = units[:, None] * np.linalg.inv(unit) / sizes
    to_params = np.zeros((11, 5))
    to_params[:9, 2:] = (_GENERATORS @ point.axes.T).reshape(3, 9).T
    to_params[9:, :2] = np.eye(2)
    return covariance_of_mean(data, lambda points: equations(points) @ (to_params @ bread).T)


def _scores(point: KentParameters, points: Array) -> Array:
    """The derivatives (b, 5) of the log-density in (κ, β, ω), up to constants."""
    u = (points - point.axes[:, 0]) @ point.axes
    z = u + _POLE
    gradient = point.kappa * _POLE + 2 * point.beta * _OVAL * z
    return np.column_stack([u**2 @ _FROM_SQUARES.T, np.cross(gradient, z)])


def _stein_equations(point: KentParameters, step: Array, points: Array) -> Array:
    """The five functions (b, 5) whose means "stein" makes zero, an infinitesimal step away."""
    z = points @ point.axes
    y, major, minor = (z + np.cross(z, step[2:])).T
    kappa, beta = point.kappa + step[0], point.beta + step[1]
    q, sine_squared = major**2 - minor**2, major**2 + minor**2
    on_y = kappa * sine_squared - 2 * beta * y * q - 2 * y
    on_q = 4 * beta * (sine_squared - q**2) - 2 * kappa * y * q - 6 * q
    return np.column_stack([on_y, on_q, major * minor, minor, major])


class KentForm(ExponentialForm):
    """Kent as a curved exponential family: T(x) holds x and the upper triangle of xxᵀ."""

    def statistics(self, points: Any) -> Any:
        a, b, _ = pairs(3)
        return np.hstack([points, points[:, a] * points[:, b]])

    def coefficients(self, params: Params) -> tuple[Array, float]:
        point, major, minor = KentParameters.of(params), params["major"], params["minor"]
        A = point.beta * (np.outer(major, major) - np.outer(minor, minor))
        eta = np.concatenate([point.kappa * params["mu"], as_coefficients(A)])
        return eta, -point.density.contour.log_normalizer

    def most_likely(self, mean: Array, near: Params | None) -> Params | None:
        gram = np.concatenate([[1.0], mean])[pairs(4)[2]]
        moments = SphericalMoments(1.0, 1, True, np.zeros(3), np.eye(3), gram)
        variances, length = np.linalg.eigvalsh(moments.scatter), np.linalg.norm(mean[:3])
        if not variances[0] > _LEAST_VARIANCE:
            return None
        point = None if near is None else _stepped(moments, KentParameters.of(near))
        if point is None and length > _ONE_CLUSTER:
            start = _gaussian(moments)
            point = None if near is None else _stepped(moments, start)
            if point is None:
                point = _converged(maximize(partial(_expand, moments), start, KentParameters.moved))
        if point is None:
            point = _converged(_most_likely(moments, None))
        return point.canonical().as_params()


def _stepped(moments: SphericalMoments, point: KentParameters) -> KentParameters | None:
    """After one Newton step, if that is short enough to be trusted."""
    _, gradient, curvature = _expand(moments, point)
    step = newton_step(gradient, curvature)
    is_short = gradient @ step < _SHORT_STEP and np.abs(step[2:]).max() < _SMALL_ANGLE
    return point.moved(step) if is_short else None


def _converged(best: NewtonResult[KentParameters]) -> KentParameters:
    return best.require("kent", "The rows take only two values, or nearly so.")


def _gaussian(moments: SphericalMoments) -> KentParameters:
    """A tight Kent distribution is normal, with precisions κ ∓ 2β along its axes."""
    axes = _axes_about(moments.mean / np.linalg.norm(moments.mean), moments)
    _, along, across = (axes.T @ moments.scatter @ axes).diagonal()
    return KentParameters(axes, (1 / across + 1 / along) / 2, (1 / across - 1 / along) / 4)

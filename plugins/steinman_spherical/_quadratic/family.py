"""What Fisher-Bingham and Bingham share: the choice of algorithm, the refusals and the warnings."""

from __future__ import annotations

import math
import numbers
from abc import abstractmethod
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from steinman import EstimationError, InputError, Sample
from steinman.diagnostics import is_silenced, serious_gap, warn, warn_of_gap

from .._common.arrays import Array, Params, inverse
from .._common.checks import (
    MAX_DENSE,
    may_be_serious,
    require_rows,
    require_size,
    require_spread,
    require_thickness,
)
from .._common.estimation import newton_step
from .._common.family import SphericalFamily
from .._common.moments import SphericalMoments
from . import mle as quadratic_mle
from . import stein as quadratic_stein
from .density import FisherBinghamDensity, PrincipalFrame

# Up to this many columns, the checks that lead to warnings take milliseconds.
_MAX_CHECKED = 24
# A Fisher-Bingham fit has parameters near 1/thickness², whose rounding must stay far below 1.
_MIN_THICKNESS = 1e-7
# A fit is weakly identified if a standard error of μ is this large beside the concentration.
_WEAK = 0.7
# Features whose correlations have this condition number are linearly dependent.
_SINGULAR = 1e12
_RIDGE_REMEDY = ' A ridge penalty, such as ridge=0.01 with method="stein", lifts this limit.'

# Points arrive a block at a time, and diagonalising a large A costs far more than one block does.
_recent: deque[tuple[Array, Array, FisherBinghamDensity]] = deque(maxlen=2)


class QuadraticFamily(SphericalFamily):
    """The density exp(μᵀx + xᵀAx), where μ is zero unless the family is `linear`."""

    methods = ("stein", "mle")
    options = ("ridge",)
    linear: bool

    @abstractmethod
    def _pack(self, mu: Array, A: Array) -> Params:
        """The family's parameters."""

    def degrees_of_freedom(self, d: int) -> int:
        of_A = d * (d + 1) // 2 - 1
        return d + of_A if self.linear else of_A

    def estimate(self, data: Sample, method: str, **options: Any) -> Params:
        ridge = _ridge(method, **options)
        if data.d <= MAX_DENSE:
            return self.solve(self.reduce(data), method, **options)
        self._require_rows(data.d, data.rows, ridge)
        return self._estimate(SphericalMoments.of(data, 2, self.linear), method, ridge, data)

    def reduce(self, data: Sample) -> SphericalMoments:
        return SphericalMoments.of(data, 4, self.linear)

    def solve(self, statistics: SphericalMoments, method: str, **options: Any) -> Params:
        return self._estimate(statistics, method, _ridge(method, **options))

    def covariance(self, params: Params, data: Sample, method: str, **options: Any) -> Array:
        remedy = "Compare fits by their log-likelihood on held-out rows, or refit resampled rows."
        what = f"The covariance of the {self.name} parameters"
        entries = data.d**2 + data.d if self.linear else data.d**2
        require_size(what, data.d, MAX_DENSE, entries**2, remedy)
        frame = PrincipalFrame(self.reduce(data))
        if method == "stein":
            inner = quadratic_stein.covariance(frame, data, _ridge(method, **options))
        else:
            inner = quadratic_mle.covariance(frame, *_unpack(params))
        return frame.to_parameters(inner)

    def log_normalizer(self, params: Params) -> float:
        return _density(params).contour.log_normalizer

    def logpdf(self, params: Params, points: Array) -> Array:
        return _density(params).logpdf(points)

    def sample(self, params: Params, size: int, rng: np.random.Generator) -> Array:
        return _density(params).sample(size, rng)

    def _estimate(
        self, moments: SphericalMoments, method: str, ridge: float, data: Sample | None = None
    ) -> Params:
        """The estimate. The data are needed only where the moments stop at order two."""
        self._require_identified(moments, ridge)
        frame = PrincipalFrame(moments)
        if method != "stein":
            theta = self._most_likely(frame)
        elif data is None:
            theta = quadratic_stein.estimate(frame, ridge)
        else:
            theta = quadratic_stein.estimate_matrix_free(frame, data, ridge)
        if frame.d <= _MAX_CHECKED and not ridge and not is_silenced():
            self._warn_of_poor_fit(frame, theta, method)
        return self._pack(*frame.parameters(theta))

    def _most_likely(self, frame: PrincipalFrame) -> Array:
        stein = None
        if self.linear and frame.d <= MAX_DENSE:
            with suppress(EstimationError):  # the likelihood may have a maximum all the same
                stein = quadratic_stein.estimate(frame, 0)
        remedy = "The data hardly determine so many parameters; fit vmf, watson or kent."
        return quadratic_mle.maximum(frame, stein).require(self.name, remedy)

    def _require_rows(self, d: int, rows: int, ridge: float) -> None:
        # A row for each parameter; but a row gives d − 1 equations, so in high dimensions it is
        # enough to have twice the rows that can lie in one plane.
        needed = 2 if ridge else min(self.degrees_of_freedom(d), 2 * (d + 1))
        require_rows(self.name, d, rows, needed, "" if ridge else _RIDGE_REMEDY)

    def _require_identified(self, moments: SphericalMoments, ridge: float) -> None:
        self._require_rows(moments.d, moments.rows, ridge)
        if self.linear or not ridge:
            require_spread(moments.spread[0 if self.linear else 1], axial=not self.linear)
        if ridge:
            return
        thickness = moments.spread[-1]
        # A tight cluster is flat to rounding error too, but is not to be called a plane.
        if not self.linear or moments.spread[0] ** 2 > _MIN_THICKNESS:
            require_thickness(thickness, _RIDGE_REMEDY)
        if self.linear and thickness < _MIN_THICKNESS:
            raise EstimationError(
                f"The rows lie within {thickness:.1g} of one plane: they are too concentrated, or "
                "too flat, for float64 to identify a Fisher-Bingham distribution. Fit vmf or kent "
                f"to one cluster, and watson or bingham to axes or a girdle.{_RIDGE_REMEDY}"
            )

    def _warn_of_poor_fit(self, frame: PrincipalFrame, theta: Array, method: str) -> None:
        n, count = frame.moments.n, len(theta)
        gap = _log_likelihood_gap(frame, theta) if method == "stein" else 0.0
        warn_of_gap(gap, n, count)
        if self.linear and _is_weak(frame, theta):
            message = (
                f"The {self.name} parameters are weakly identified: very different values fit "
                "these data about as well, so read the density and not μ and A, or fit a family "
                "with fewer parameters, such as vmf or kent."
            )
            if method == "stein" and gap < serious_gap(n, count):  # a serious gap has said so
                message += ' For the closest density, pass method="mle".'
            warn(message)


def _log_likelihood_gap(frame: PrincipalFrame, theta: Array) -> float:
    """How far the log-likelihood at θ lies below its maximum; approximate where that is little."""
    n = frame.moments.n
    value, gradient, information = quadratic_mle.expand(frame, theta)
    predicted = n * float(gradient @ newton_step(gradient, information)) / 2
    if not may_be_serious(predicted, n, len(theta)):
        return predicted
    return n * (quadratic_mle.maximum(frame, theta).value - value)


def _is_weak(frame: PrincipalFrame, theta: Array) -> bool:
    """Whether even maximum likelihood leaves μ uncertain, beside the data's concentration."""
    d = frame.d
    covariance = inverse(quadratic_mle.feature_covariance(frame, frame.moments.gram), _SINGULAR)
    if covariance is None:
        return True
    to_mu = frame.mu_jacobian()
    variance = np.linalg.eigvalsh(to_mu @ covariance @ to_mu.T)[-1] / frame.moments.n
    # bᵀθ is the mean of ‖∇ log p‖², which is about (d − 1)κ for von Mises-Fisher.
    concentration = abs(quadratic_stein.minus_laplacians(frame) @ theta) / (d - 1) + d
    return bool(variance > (_WEAK * concentration) ** 2)


def _unpack(params: Params) -> tuple[Array, Array]:
    A = np.asarray(params["A"], dtype=np.float64)
    return np.asarray(params.get("mu", np.zeros(len(A))), dtype=np.float64), A


def _density(params: Params) -> FisherBinghamDensity:
    mu, A = _unpack(params)
    for known_mu, known_A, density in tuple(_recent):
        if np.array_equal(mu, known_mu) and np.array_equal(A, known_A):
            return density
    density = FisherBinghamDensity.of(mu, A)
    _recent.append((mu.copy(), A.copy(), density))
    return density


def _ridge(method: str, ridge: Any = 0.0) -> float:
    is_number = isinstance(ridge, numbers.Real) and not isinstance(ridge, bool)
    if not (is_number and 0 <= ridge < math.inf):
        raise InputError(f"ridge must be a finite number, 0 or more, not {ridge!r}.")
    if ridge and method != "stein":
        raise InputError(f'ridge applies to method="stein" only, not to "{method}".')
    return float(ridge)

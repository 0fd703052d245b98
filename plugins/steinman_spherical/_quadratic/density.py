"""The Fisher-Bingham distribution, and its parameters in the frame of the data's moments.

Bingham and Kent are special cases. In that frame the log-density is vᵀΘv, with v = (1, u) and
u = Qᵀ(x − c) as in `SphericalMoments`. The frame makes the equations well conditioned; both
estimators give the same distribution in any frame.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._common import sampling
from .._common.arrays import Array, Indices, squared_lengths
from .._common.contour import ContourIntegral
from .._common.moments import SphericalMoments, as_matrix, crossed, pairs


class FisherBinghamDensity:
    """The distribution ∝ exp(Σ bᵢzᵢ + aᵢzᵢ²), where z = axesᵀx."""

    def __init__(self, a: Array, b: Array, axes: Array) -> None:
        self.a, self.b, self.axes = a, b, axes

    @classmethod
    def of(cls, mu: Array, A: Array) -> FisherBinghamDensity:
        """The distribution ∝ exp(μᵀx + xᵀAx)."""
        a, axes = np.linalg.eigh(A)
        return cls(a, mu @ axes, axes)

    @cached_property
    def contour(self) -> ContourIntegral:
        return ContourIntegral(self.a, self.b)

    def logpdf(self, points: Array) -> Array:
        """The log-density (n,) at points (n, d)."""
        standardised = points @ self.axes
        standardised -= self.contour.centre
        standardised *= np.sqrt(self.contour.precision)
        return self.contour.log_peak - squared_lengths(standardised)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return sampling.fisher_bingham(self.a, self.b, self.axes, size, rng)

    def mean_logpdf(self, origin: Array, second: Array) -> float:
        """The mean log-density of data with E[vvᵀ] = second, where v = (1, x − origin)."""
        rows = np.column_stack([origin @ self.axes - self.contour.centre, self.axes.T])
        squares = np.vecdot(rows @ second, rows)
        return self.contour.log_peak - float(self.contour.precision @ squares)

    def second(self, origin: Array) -> Array:
        """E[vvᵀ] of shape (d + 1, d + 1), where v = (1, x − origin)."""
        weights, means = self.contour.weights, self._means(origin)
        second: Array = ((means.T * weights) @ means).real
        second[1:, 1:] += (self.axes * (weights @ self.contour.variances).real) @ self.axes.T
        return second

    def gram(self, origin: Array) -> Array:
        """E[φφᵀ] (p, p) for the features φ of v = (1, x − origin), by Isserlis' theorem."""
        size, weights, means = len(origin) + 1, self.contour.weights, self._means(origin)
        a, b, _ = pairs(size)
        axes = np.vstack([np.zeros(size - 1), self.axes])
        outer = means[:, a] * means[:, b]
        second = outer + self.contour.variances @ (axes[a] * axes[b]).T
        paired = ((second.T * weights) @ second).real
        gram: Array = paired + crossed(paired, size) - 2 * ((outer.T * weights) @ outer).real
        return gram

    def _means(self, origin: Array) -> Array:
        """The mean of v at each node of the contour: complex (nodes, d + 1)."""
        means = self.contour.means @ self.axes.T - origin
        return np.column_stack([np.ones(len(means)), means])


class PrincipalFrame:
    """The parameters θ of a fit to given moments: the coefficients of the features in `free`.

    Attributes
    ----------
    moments : SphericalMoments
        Along their principal axes.
    origin : (d,)
        Qᵀc, so that z = u + origin is the point on the sphere.
    free : (k,)
        The features that have a coefficient. The constant has none, nor has u where the moments
        are not centred (Bingham), nor has u₀², which ‖z‖² = 1 determines from the rest.
    """

    def __init__(self, moments: SphericalMoments) -> None:
        self.moments = moments = moments.principal()
        self.d = d = moments.d
        self.origin = moments.centre @ moments.axes
        features = np.arange(1 if moments.centred else d + 1, (d + 1) * (d + 2) // 2)
        self.free: Indices = features[features != d + 1]

    @property
    def free_pairs(self) -> tuple[Indices, Indices]:
        """a and b (k,) of each free feature vₐv_b."""
        a, b, _ = pairs(self.d + 1)
        return a[self.free], b[self.free]

    def select(self, table: Array) -> Array:
        """The rows and columns (k, k) of the free features in a table over all of them."""
        return table[self.free][:, self.free]

    def matrix(self, theta: Array) -> Array:
        """Θ, of shape (d + 1, d + 1)."""
        coefficients = np.zeros((self.d + 1) * (self.d + 2) // 2)
        coefficients[self.free] = theta
        return as_matrix(coefficients, self.d + 1)

    def density(self, theta: Array) -> FisherBinghamDensity:
        """The distribution of z."""
        return FisherBinghamDensity.of(*self._of_z(theta))

    def parameters(self, theta: Array) -> tuple[Array, Array]:
        """μ and A of the distribution of x, with the last entry of A zero."""
        (mu, A), axes = self._of_z(theta), self.moments.axes
        return axes @ mu, standard_form(axes @ A @ axes.T)

    def mu_jacobian(self) -> Array:
        """The derivative (d, k) of Qᵀμ in θ."""
        a, b = self.free_pairs
        # μ is the gradient at z = 0, where v = (1, −origin).
        v, unit = np.concatenate([[1], -self.origin]), np.eye(self.d + 1)[1:]
        jacobian: Array = unit[:, a] * v[b] + unit[:, b] * v[a]
        return jacobian

    def to_parameters(self, covariance: Array) -> Array:
        """From the covariance (k, k) of θ, that of (μ, A) flattened; for Bingham, of A."""
        units = map(self.parameters, np.eye(len(self.free)))  # the parameters are linear in θ
        jacobian = np.array([np.concatenate([mu, A.ravel()]) for mu, A in units])
        jacobian = jacobian if self.moments.centred else jacobian[:, self.d :]
        result: Array = jacobian.T @ covariance @ jacobian
        return (result + result.T) / 2

    def _of_z(self, theta: Array) -> tuple[Array, Array]:
        matrix = self.matrix(theta)
        return 2 * (matrix[0, 1:] - matrix[1:, 1:] @ self.origin), matrix[1:, 1:]


def standard_form(A: Array) -> Array:
    """The symmetric matrix with last entry zero that gives the same distribution as A."""
    result: Array = (A + A.T) / 2 - A[-1, -1] * np.eye(len(A))
    return result

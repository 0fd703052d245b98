"""Fisher-Bingham and Bingham log-densities as vᵀΘv, in the frame of the data's moments.

Here v = (1, u) and u = Qᵀ(x − c), as in `Moments`. The frame makes the equations well conditioned;
both estimators give the same distribution in any frame.
"""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array, Indices
from .._common.features import as_matrix, pairs
from .._common.moments import Moments
from .density import Density


class Frame:
    """The parameters θ of a fit to given moments: the coefficients of the features in `free`.

    Attributes
    ----------
    moments : Moments
        Along their principal axes.
    origin : (d,)
        Qᵀc, so that z = u + origin is the point on the sphere.
    free : (k,)
        The features that have a coefficient. The constant has none, nor has u where the moments
        are not centred (Bingham), nor has u₀², which ‖z‖² = 1 determines from the rest.
    """

    def __init__(self, moments: Moments) -> None:
        self.moments = moments = moments.principal()
        self.d = d = moments.d
        self.origin = moments.centre @ moments.axes
        features = np.arange(1 if moments.centred else d + 1, (d + 1) * (d + 2) // 2)
        self.free: Indices = features[features != d + 1]

    def select(self, table: Array) -> Array:
        """The rows and columns (k, k) of the free features in a table over all of them."""
        return table[self.free][:, self.free]

    def matrix(self, theta: Array) -> Array:
        """Θ, of shape (d + 1, d + 1)."""
        coefficients = np.zeros((self.d + 1) * (self.d + 2) // 2)
        coefficients[self.free] = theta
        return as_matrix(coefficients, self.d + 1)

    def density(self, theta: Array) -> Density:
        """The distribution of z."""
        return Density.of(*self._of_z(theta))

    def parameters(self, theta: Array) -> tuple[Array, Array]:
        """μ and A of the distribution of x, with the last entry of A zero."""
        (mu, A), axes = self._of_z(theta), self.moments.axes
        return axes @ mu, standard_form(axes @ A @ axes.T)

    def mu_jacobian(self) -> Array:
        """The derivative (d, k) of Qᵀμ in θ."""
        a, b = (index[self.free] for index in pairs(self.d + 1)[:2])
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

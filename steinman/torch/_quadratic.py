"""The normaliser of exp(c + bᵀx + xᵀAx) on a sphere, and so of exp(tr FᵀR) on the rotations.

With l = λ_max − λ for the eigenvalues λ of A, and b in its eigenvectors, the constant is the
inverse Laplace transform of exp K(s) (Kume and Wood, Biometrika 92, 2005), where

    K(s) = s + Σᵢ [ −½ log(s + lᵢ) + bᵢ² / (4(s + lᵢ)) ].

It is integrated along a hyperbola through the saddle point of K. The gradient is E[x] and E[xxᵀ],
which exist at equal eigenvalues, where eigenvectors have no derivative.
"""

from __future__ import annotations

import functools
import math

import numpy as np
import torch
from torch import Tensor

from steinman._base.rotations import to_matrices
from steinman._base.types import Array
from steinman._geometry.sphere import Sphere, log_sphere_area
from steinman._geometry.stiefel import SpecialOrthogonal
from steinman._symbolic.graph import Node
from steinman.torch._autograd import GraphFunction, with_gradient
from steinman.torch._graphs import ModelGraph
from steinman.torch._operations import may_hold

# The trapezoid rule errs by under 1e-12 at this step. The slowest integrand decays like exp(−eᵘ/8),
# which is 1e-17 at the last node.
_STEP, _NODES = 0.1, 59
# Newton's method needs about six steps; the rest are for a start that is far too low. The
# integral is the same through any point, so the saddle is needed only roughly.
_MAX_STEPS, _SADDLE_TOLERANCE = 60, 1e-9


class Quadratic:
    """A log-density that is quadratic on a sphere, or linear on SO(3)."""

    def __init__(self, rows: ModelGraph, f: Node) -> None:
        self._manifold = rows.model.manifold
        gradient, direction = rows.gradient(f), rows.graph.input("direction", rows.x.shape)
        curvature = rows.derivative(gradient, direction)
        self._at_origin = GraphFunction([f, gradient], [rows.theta, rows.x])
        self._curvature = GraphFunction([curvature], [rows.theta, direction])

    @classmethod
    def of(cls, rows: ModelGraph, f: Node) -> Quadratic | None:
        """None if the log-density f has another form."""
        manifold, degree = rows.model.manifold, rows.degrees(f)[f]
        is_on_sphere = type(manifold) is Sphere and degree <= 2
        is_on_rotations = type(manifold) is SpecialOrthogonal and manifold.dim == 3 and degree <= 1
        return cls(rows, f) if is_on_sphere or is_on_rotations else None

    def log_normalizer(self, theta: Tensor) -> Tensor:
        size = self._manifold._size
        c, b = self._at_origin(theta, theta.new_zeros(size, 1))
        if type(self._manifold) is Sphere:
            axes = torch.eye(size, dtype=theta.dtype, device=theta.device)[..., None]
            (hessian,) = self._curvature(theta[..., None, :, :], axes)
            A = hessian[..., 0].expand(*theta.shape[:-2], size, size) / 2
            return c + log_integral(A, b[..., 0])
        # tr FᵀR is a quadratic form in the quaternion of R.
        A = (b[..., 0] @ theta.new_tensor(_quaternion_forms())).unflatten(-1, (4, 4))
        log_volume = self._manifold._log_total_volume()
        assert log_volume is not None
        return c + log_integral(A, None) + (log_volume - log_sphere_area(4))


@functools.cache
def _quaternion_forms() -> Array:
    """The symmetric matrices B (9, 16) for which each entry of a rotation is qᵀBq."""
    pairs = (np.eye(4)[:, None] + np.eye(4)).reshape(16, 4)
    values = to_matrices(pairs, "quaternion-xyzw").reshape(4, 4, 9)
    own = np.einsum("iik->ik", values)
    forms = values - (own[:, None] + own) / 2 + np.eye(4)[..., None] * own
    return np.asarray(forms.reshape(16, 9).T.round())


def log_integral(A: Tensor, b: Tensor | None) -> Tensor:
    """log ∫ exp(bᵀx + xᵀAx) over the sphere, for A (..., d, d) and b (..., d)."""
    with torch.no_grad():
        eigenvalues, Q = torch.linalg.eigh(A)
        gaps = eigenvalues[..., -1:] - eigenvalues
        linear = torch.zeros_like(gaps) if b is None else (b[..., None] * Q).sum(-2)
        value, mean, second = _contour_integral(gaps, linear)
        value = value + eigenvalues[..., -1]
        mean, second = (Q * mean[..., None, :]).sum(-1), Q @ second @ Q.mT
    surrogate = (A * second).sum((-2, -1)) + (0.0 if b is None else (b * mean).sum(-1))
    return with_gradient(value, surrogate, "The normaliser of a quadratic density")


def _contour_integral(gaps: Tensor, b: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The log-integral of exp Σ(bᵢzᵢ − lᵢzᵢ²), with E[z] and E[zzᵀ].

    At each s the zᵢ are independent normal variables, and a moment is the average of theirs.
    """
    saddle, curvature = _saddle_point(gaps, b)
    precision = saddle + gaps
    centre = b / (2 * precision)
    width = torch.minimum(saddle, 3 / curvature.sqrt())
    u = _STEP * torch.arange(_NODES, dtype=gaps.dtype, device=gaps.device)
    rule = torch.complex(u.cosh(), u.sinh() / 2) * torch.where(u > 0, 1.0, 0.5)  # ds / (i du)
    path = torch.complex((1 - u.cosh()) / 2, u.sinh())

    # z = (s + l) / (saddle + l), as arrays (..., d, nodes). These are large, so they are real and
    # are changed in place.
    ratio = (width / precision)[..., None]
    real, imaginary = (ratio * path.real).add_(1), ratio * path.imag
    squares = real.square().addcmul_(imaginary, imaginary)
    logs = torch.complex(squares.log().sum(-2) / 2, torch.atan2(imaginary, real).sum(-2))
    real, imaginary = real.div_(squares), imaginary.div_(squares).neg_()  # now those of 1 / z
    exponent = width * path - logs / 2  # K(s) − K(saddle)
    shrink = torch.complex(real, imaginary) if may_hold(b != 0) else None
    if shrink is not None:
        exponent = exponent - width * path * (centre[..., None] ** 2 * shrink).sum(-2)
    terms = exponent.exp_().mul_(rule)
    total = terms.real.sum(-1, keepdim=True)

    weights = (terms * (1 / total))[..., None, :]
    shrinkage = real.mul_(weights.real).addcmul_(imaginary, weights.imag, value=-1).sum(-1)
    second = torch.diag_embed(shrinkage / (2 * precision))
    if shrink is not None:
        products = ((shrink * weights) @ shrink.mT).real
        second = second + products * centre[..., None] * centre[..., None, :]
    height = saddle + (precision * centre**2 - (precision / math.pi).log() / 2).sum(
        -1, keepdim=True
    )
    value = height + torch.log(2 * _STEP / math.pi * width * total)
    return value[..., 0], shrinkage * centre, second


def _saddle_point(gaps: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """The root (..., 1) of K' = 1 − h, and K'' there. Newton's method on h^(−1/2) rises to it."""
    s = (b.abs().clamp(min=1) / 2 - gaps).amax(-1, keepdim=True)
    for _ in range(_MAX_STEPS):
        variance = 0.5 / (s + gaps)
        offset = (b * variance) ** 2
        h = (variance + offset).sum(-1, keepdim=True)
        curvature = (2 * variance * (variance + 2 * offset)).sum(-1, keepdim=True)
        step = 2 * h * (h.sqrt() - 1) / curvature
        if not may_hold(step > _SADDLE_TOLERANCE * s):
            break
        s = s + step
    return s, curvature

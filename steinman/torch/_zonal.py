"""Densities on a sphere that depend on one projection vᵀx, as integrals over the angle from v.

The angle's range is cut into cells, each with a Clenshaw-Curtis rule, and the cells with the
largest errors are halved. Each member of a batch has cells of its own.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.polynomial import chebyshev
from torch import Tensor

from steinman._geometry.sphere import Sphere, log_sphere_area
from steinman._symbolic.graph import Node, ancestry
from steinman.torch._autograd import GraphFunction, with_gradient
from steinman.torch._checks import require
from steinman.torch._graphs import ModelGraph
from steinman.torch._operations import may_hold

# The rule holds both ends of its cell, so a narrow peak at an edge is seen from both sides.
_NODES = chebyshev.chebpts2(25)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WEIGHTS = chebyshev.chebint(_TO_SERIES, lbnd=-1).sum(axis=0)
# The first cells shrink towards both poles, where a spike could hide on a broad density.
_NEAR_POLE = np.r_[0, math.pi / 2 * 4.0 ** np.arange(-6, 0)]
_EDGES = np.r_[_NEAR_POLE, math.pi / 2, math.pi - _NEAR_POLE[::-1]]
# So many cells are halved in each of at most so many rounds.
_SPLITS, _ROUNDS = 4, 20
# The error that is sought, and the most that is accepted where rounding stands in the way.
_TOLERANCE, _ACCEPTED = 1e-11, 1e-6
# Draws solve F(angle) = u in at most so many steps, to this share of 100 + |log Z|, since the
# rounding of F grows with log Z.
_DRAW_STEPS, _DRAW_TOLERANCE = 50, 1e-14
# Vectors are compared at so many random θ: their directions to this angle, their lengths to so
# many decimals.
_PROBES, _PARALLEL, _LENGTH_DIGITS = 3, 1e-12, 11
# The largest cosine, since a density may have no derivative at a pole.
_INSIDE = 1 - 2.0**-53


class Zonal:
    """A log-density that depends on x only through numbers aⱼ + vⱼᵀx, whose vⱼ are parallel.

    There may be several, since sympy multiplies out 2 μᵀx and 1 − μᵀx.
    """

    def __init__(
        self, rows: ModelGraph, f: Node, projections: list[Node], others: list[Node]
    ) -> None:
        self.size, self._count = rows.x.shape[0], len(projections)
        outputs = [*projections, *map(rows.gradient, projections), *others]
        self._coefficients = GraphFunction(outputs, [rows.theta, rows.x])
        self.profile = GraphFunction([f], [*projections, *others])
        model, rng = rows.model, np.random.default_rng(0)
        typical = [np.r_[model.parameters.draw(rng), z] for z in model.covariates.probes(_PROBES)]
        vectors = self.coefficients(torch.tensor(np.array(typical), device="cpu")[..., None])[1]
        self.is_of_one_axis = bool((torch.linalg.matrix_rank(vectors, rtol=_PARALLEL) <= 1).all())
        # A length that the constraints fix must be exact, or 1 + μᵀx could be negative at a pole.
        lengths = np.round(torch.linalg.vector_norm(vectors, dim=-1).numpy(), _LENGTH_DIGITS)
        self.fixed_lengths = np.where(np.ptp(lengths, axis=0) == 0, lengths[0], 0.0)

    @classmethod
    def of(cls, rows: ModelGraph, f: Node) -> Zonal | None:
        """None if the log-density f has another form."""
        if type(rows.model.manifold) is not Sphere or not rows.moves(f):
            return None
        degrees, needed, projections, others = rows.degrees(f), {f}, [], []
        for node in filter(needed.__contains__, reversed(ancestry([f]))):
            if node.is_constant:
                continue
            if not rows.moves(node):
                others.append(node)
            elif node.shape:  # a quadratic form
                return None
            elif degrees[node] == 1 and _first_dominator(rows, node) is node:
                projections.append(node)
            else:
                needed.update(node.args)
        found = cls(rows, f, projections, others)
        return found if found.is_of_one_axis else None

    def coefficients(self, theta: Tensor) -> tuple[Sequence[Tensor], Tensor, Sequence[Tensor]]:
        """Each aⱼ, the vⱼ as rows (..., k, D), and the other numbers that `profile` takes."""
        values, k = self._coefficients(theta, theta.new_zeros(self.size, 1)), self._count
        vectors = [v[..., 0].expand(*theta.shape[:-2], self.size) for v in values[k : 2 * k]]
        return values[:k], torch.stack(vectors, -2), values[2 * k :]

    def log_normalizer(self, theta: Tensor) -> Tensor:
        return PolarAngle(self, theta).integrate().log_normalizer


def _first_dominator(rows: ModelGraph, f: Node) -> Node:
    """The first number on every path from x to f. For κ μᵀx, it has a direction even at κ = 0."""
    found, pending, seen = f, [(-f.index, f)], {f}
    while (node := heapq.heappop(pending)[1]) is not rows.x:
        if not pending and not node.shape:
            found = node
        for arg in set(filter(rows.moves, node.args)) - seen:
            heapq.heappush(pending, (-arg.index, arg))
            seen.add(arg)
    return found


class Integral(NamedTuple):
    """The cells (..., m), and at their nodes (..., m, n) the angles, log p and probabilities."""

    low: Tensor
    high: Tensor
    angles: Tensor
    log_density: Tensor
    probabilities: Tensor
    log_normalizer: Tensor

    def mean(self, values: Tensor) -> Tensor:
        return (self.probabilities * torch.where(self.probabilities > 0, values, 0.0)).sum((-2, -1))


class PolarAngle:
    """The distribution of the angle between x and v, for a batch of θ."""

    def __init__(self, zonal: Zonal, theta: Tensor) -> None:
        self._zonal, self._batch = zonal, theta.shape[:-2]
        offsets, vectors, others = zonal.coefficients(theta)
        length, longest = torch.linalg.vector_norm(vectors.detach(), dim=-1).max(-1, keepdim=True)
        self._has_axis = length[..., 0] > 0  # if not, the density is uniform, and any axis serves
        v = vectors.take_along_dim(longest[..., None], -2)[..., 0, :] + (length == 0)
        self.axis: Tensor = v / torch.linalg.vector_norm(v, dim=-1, keepdim=True)
        slopes = (vectors * self.axis[..., None, :]).sum(-1)
        fixed = v.new_tensor(zonal.fixed_lengths)
        slopes = torch.where(fixed > 0, fixed * slopes.sign(), slopes)
        self._offsets, self._slopes, self._others = (
            [number[..., None, None] for number in each]
            for each in (offsets, slopes.unbind(-1), others)
        )

    def require_axis(self) -> None:
        """Refuse to differentiate the direction of a zero vector."""
        if self.axis.requires_grad and self.axis.is_cpu:
            require(self._has_axis, "There is no gradient where the projection's vector is zero")

    def integrate(self) -> Integral:
        with torch.no_grad():
            low, high = self._cells()
        angles, f, log_masses = self._on_cells(low, high)
        top = log_masses.detach().amax((-2, -1), keepdim=True)
        masses = (log_masses - top).exp()
        total = masses.sum((-2, -1), keepdim=True)
        log_normalizer = (top + total.log())[..., 0, 0]
        return Integral(low, high, angles, f - top - total.log(), masses / total, log_normalizer)

    def draw(self, shape: torch.Size) -> Tensor:
        """Points (*shape, D), with the implicit gradients of Figurnov, Mohamed and Mnih (2018)."""
        self.require_axis()
        angle, axis = self._draw_angles(shape)[..., None], self.axis
        across = torch.randn((*shape, self._zonal.size - 1), dtype=axis.dtype, device=axis.device)
        across = torch.nn.functional.pad(torch.nn.functional.normalize(across, dim=-1), (1, 0))
        # A reflection takes the first coordinate's axis to ±v, by the sign that keeps it smooth.
        first = axis[..., :1] + torch.ones_like(axis[..., :1]).copysign(axis[..., :1].detach())
        normal = torch.cat([first, axis[..., 1:]], -1)
        across = across - normal * (normal * across).sum(-1, keepdim=True) / first.abs()
        return angle.cos() * axis + angle.sin() * across

    def _draw_angles(self, shape: torch.Size) -> Tensor:
        """By inverting the distribution function F. Then ∂angle/∂θ = −(∂F/∂θ) / density."""
        integral = self.integrate()
        masses = integral.probabilities.sum(-1)
        ends = masses.cumsum(-1)
        u = torch.rand((*shape, 1), dtype=ends.dtype, device=ends.device) * ends.detach()[..., -1:]
        cell = (ends <= u).sum(-1, keepdim=True)
        start, high, before = (
            each.expand(*shape, each.shape[-1]).gather(-1, cell)
            for each in (integral.low, integral.high, ends - masses)
        )

        def excess_and_density(angle: Tensor) -> tuple[Tensor, Tensor]:
            log_masses = self._on_cells(start, angle)[2]
            shares = (log_masses - integral.log_normalizer[..., None, None]).exp()
            density = shares[..., -1] / (_WEIGHTS[-1] * (angle - start) / 2)
            return before + shares.sum(-1) - u, density

        with torch.no_grad():  # Newton's method, or bisection where that leaves the bracket
            low, angle = start, (start + high) / 2
            tolerance = _DRAW_TOLERANCE * (100 + integral.log_normalizer.abs()[..., None])
            for _ in range(_DRAW_STEPS):
                excess, density = excess_and_density(angle)
                is_open = excess.abs() > tolerance
                if not may_hold(is_open):
                    break
                low = torch.where(excess < 0, angle, low)
                high = torch.where(excess < 0, high, angle)
                step = angle - excess / density
                step = torch.where((step > low) & (step < high), step, (low + high) / 2)
                angle = torch.where(is_open, step, angle)
        if integral.log_normalizer.requires_grad:
            excess, density = excess_and_density(angle)
            angle = with_gradient(angle, -excess / density.detach(), "rsample")
        return angle[..., 0]

    def _on_cells(self, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """At the nodes (..., m, n) of cells (..., m): the angle, f, and the log of its mass."""
        size, half = self._zonal.size, (high - low)[..., None] / 2
        angles = (low[..., None] + half * low.new_tensor(1 + _NODES)).clamp(max=math.pi)
        t = angles.cos().clamp(-_INSIDE, _INSIDE)
        projections = (a + slope * t for a, slope in zip(self._offsets, self._slopes, strict=True))
        (f,) = self._zonal.profile(*projections, *self._others)
        log_weights = (half * low.new_tensor(_WEIGHTS)).log() + log_sphere_area(size - 1)
        return angles, f, f + (log_weights + torch.xlogy(size - 2, angles.sin()))

    def _cells(self) -> tuple[Tensor, Tensor]:
        edges = self.axis.new_tensor(_EDGES).expand(*self._batch, len(_EDGES))
        cells = self._measured(edges[..., :-1], edges[..., 1:])
        for _ in range(_ROUNDS):
            if not may_hold(_relative_error(cells) > _TOLERANCE):
                break
            cells = cells.take_along_dim(cells[3].argsort(-1, descending=True)[None], -1)
            low, high = cells[:2, ..., :_SPLITS]
            middle = (low + high) / 2
            halves = self._measured(torch.cat([low, middle], -1), torch.cat([middle, high], -1))
            cells = torch.cat([halves, cells[..., _SPLITS:]], -1)
        if cells.is_cpu:
            require(
                _relative_error(cells) < _ACCEPTED,
                "The density cannot be integrated: it is NaN, has a pole, or is too concentrated",
            )
        cells = cells.take_along_dim(cells[0].argsort(-1)[None], -1)
        return cells[0], cells[1]

    def _measured(self, low: Tensor, high: Tensor) -> Tensor:
        """The cells' ends, log-masses and log-errors (4, ..., m).

        The error is the size of the last terms of the integrand's Chebyshev series.
        """
        log_masses = self._on_cells(low, high)[2]
        top = log_masses.amax(-1).clamp(min=torch.finfo(low.dtype).min)
        masses = (log_masses - top[..., None]).exp()
        error = (masses @ low.new_tensor((_TO_SERIES[-2:] / _WEIGHTS).T)).abs().sum(-1)
        return torch.stack([low, high, top + masses.sum(-1).log(), top + error.log()])


def _relative_error(cells: Tensor) -> Tensor:
    return (cells[3].logsumexp(-1) - cells[2].logsumexp(-1)).exp()

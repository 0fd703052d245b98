"""Hamiltonian Monte Carlo on a level set, for many chains at once.

Steps are those of the RATTLE integrator. A step is kept only if the reverse step leads back, which
makes the chain exact although the projection may have several solutions or none.
"""

from __future__ import annotations

import math

import numpy as np

from steinman._base.types import Array
from steinman._geometry.manifold import Manifold
from steinman._geometry.points import finite_rows
from steinman._integration.target import Target, not_integrable

# Near the share of accepted trajectories at which the method is most efficient.
_ACCEPTANCE = 0.8
# Trajectories are shortened while more than this share leave a region.
_EXITS = 0.4
# A quarter of the period of a Gaussian of unit variance, after which it has forgotten its start.
_DURATION = math.pi / 2
_MAX_STEPS = 32
# A projection that needs more iterations was too long a step.
_PROJECTIONS = 25
# In standard deviations: when a projection has converged, and when a reverse step is back.
_CONVERGED, _RETURNED = 1e-8, 1e-5
# It stands for the square of a singular value that is zero, where constraints repeat each other.
_RIDGE = 1e-11
# Near a boundary, a step changes the velocity by at most this multiple of its usual size.
_MAX_FORCE = 1.0
# Chains that run this many times further out than they began have found no mass to stay near.
_DIVERGED = 1e15


class Chains:
    """Markov chains at `points` (n, D) for the density raised to `power`.

    They move in coordinates y, with x = A y, in which the chains' spread is about 1.
    """

    def __init__(self, target: Target, points: Array, rng: np.random.Generator) -> None:
        self.target, self.points, self.rng = target, points, rng
        self.power = 1.0
        self.manifold = manifold = target.manifold
        self._whole = manifold._unrestricted
        self._zero_set = self._whole._zero_set if manifold.dim < manifold._size else None
        self._flat_volume = bool(np.ptp(manifold._log_volume(points)) == 0)
        self._horizon = _DIVERGED * np.abs(points).max()
        self._bounded = bool(manifold._faces() or manifold._inequalities())
        self._step, self._duration = 0.5 / manifold.dim**0.25, _DURATION
        self._curved = np.zeros(manifold._size, bool)
        if self._zero_set is not None:
            J = self._zero_set.jacobian(points[:16])
            self._curved = (J != 0).any(axis=(0, 1)) & (J[0] != J).any()
        self.rescale()

    @property
    def steps(self) -> int:
        """The number of steps in a trajectory."""
        return min(_MAX_STEPS, math.ceil(self._duration / self._step))

    def rescale(self) -> None:
        """Fit A to the chains' spread.

        Coordinates in a curved constraint share one scale, as any other change would alter the
        volume of the manifold by a factor that varies along it.
        """
        x = unwrapped(self.manifold, self.points)
        if not np.abs(x).max() < self._horizon:
            raise not_integrable(self.manifold, "it does not decay, and its draws run to infinity")
        covariance = np.atleast_2d(np.cov(x.T))
        curved, loose = self._curved, ~self._curved
        self._A = np.zeros(covariance.shape)
        if curved.any():
            widest = np.linalg.eigvalsh(covariance[np.ix_(curved, curved)])[-1]
            self._A[curved, curved] = math.sqrt(widest)
        block = covariance[np.ix_(loose, loose)]
        ridge = np.diag(np.where(block.diagonal() > 0, 1e-6 * block.diagonal(), 1.0))
        self._A[np.ix_(loose, loose)] = np.linalg.cholesky(block + ridge)

    def move(self, adapt: bool = False) -> None:
        """Run one trajectory of each chain, and accept or reject it."""
        x, count = self.points, len(self.points)
        # Varied steps keep trajectories from being periodic, and free chains in narrow places.
        h = min(self._step, self._duration) * 1.4 * self.rng.random((count, 1)) ** 0.5
        linear, force = self._linearise(x), self._force(x)
        v = _tangential(linear, self.rng.standard_normal(x.shape))
        energy = self._energy(x, v)
        alive, stayed = np.ones(count, bool), np.ones(count, bool)
        for _ in range(self.steps):
            v = _tangential(linear, v + h / 2 * force)
            y, shift = self._drift(x, linear, h * v)
            sound = finite_rows(y)
            y[~sound] = x[~sound]
            stayed &= (self._whole._contains(y) & self.manifold._is_interior(y)) | ~alive
            linear, force = self._linearise(y), self._force(y)
            v = _tangential(linear, shift / h)
            if self._curved.any():
                back = self._drift(y, linear, -h * v)[1]
                sound &= np.abs(back + shift).max(axis=1) < _RETURNED
            alive &= sound & stayed
            x, v = y, np.where(alive[:, None], _tangential(linear, v + h / 2 * force), 0.0)
            force[~alive] = 0
        chance = np.nan_to_num(np.exp(np.minimum(energy - self._energy(x, v), 0))) * alive
        self.points = np.where((self.rng.random(count) < chance)[:, None], x, self.points)
        if adapt:
            accuracy = chance[stayed].mean() if stayed.any() else 0.0
            self._step = min(self._step * math.exp(1.5 * (accuracy - _ACCEPTANCE)), _DURATION)
            self._duration = min(self._duration * math.exp(stayed.mean() - 1 + _EXITS), _DURATION)

    def log_density(self, points: Array) -> Array:
        """That of the chains, with respect to the volume of the coordinates."""
        values = self.power * self.target.log_density(points) + self.manifold._log_volume(points)
        return np.where(values < np.inf, values, -np.inf)

    def _energy(self, x: Array, v: Array) -> Array:
        result: Array = np.einsum("na,na->n", v, v) / 2 - self.log_density(x)
        return result

    def _force(self, x: Array) -> Array:
        force: Array = self.power * self.target.gradient(x) @ self._A
        if not self._flat_volume:
            # A rough force costs only efficiency: the acceptance step uses the exact density.
            here, h = self.manifold._log_volume(x), 1e-6
            force += (
                np.array([self.manifold._log_volume(x + h * a) - here for a in self._A.T]).T / h
            )
        if self._bounded:
            # Where a density vanishes at a boundary, its full force would fling every proposal out.
            limit = _MAX_FORCE * math.sqrt(self.manifold.dim) / min(self._step, self._duration)
            force *= np.minimum(1, limit / np.linalg.norm(force, axis=1, keepdims=True))
        return force

    def _linearise(self, x: Array) -> tuple[Array, Array] | None:
        """The Jacobian (m, D, n) of the constraints in y, and the transpose of its pseudo-inverse.

        The chains come last, since NumPy is several times slower on many small matrices.
        """
        if self._zero_set is None:
            return None
        J = self._zero_set.jacobian(x if self._curved.any() else x[:1])
        J = self._A.T @ J.transpose(1, 2, 0)
        return J, _dual_rows(J)

    def _drift(
        self, x: Array, linear: tuple[Array, Array] | None, shift: Array
    ) -> tuple[Array, Array]:
        """Move by `shift` in y, and return to the manifold along the normals at x.

        Gives the new points, NaN where the return failed, and the whole shift.
        """
        if linear is None or self._zero_set is None or not self._curved.any():
            return x + shift @ self._A.T, shift
        J, duals = linear
        scales, normals = _inverse_lengths(J), self._A @ duals
        rows, start = np.arange(len(x)), x.T + self._A @ shift.T
        found = np.full(scales.shape, np.nan)
        # The multipliers λ are the fixed point of λ + g, by Anderson's acceleration of depth 1.
        multipliers = last_image = last_miss = np.zeros(scales.shape)
        for iteration in range(_PROJECTIONS):
            g = self._zero_set.values((start - np.einsum("man,mn->an", normals, multipliers)).T).T
            image, miss = multipliers + g, g * scales
            is_on = np.einsum("mn,mn->n", miss, miss) < _CONVERGED**2
            change = miss - last_miss
            share = np.einsum("mn,mn->n", miss, change) / np.einsum("mn,mn->n", change, change)
            multipliers = image - np.where(is_on | (iteration == 0), 0, share) * (
                image - last_image
            )
            last_image, last_miss = image, miss
            found[:, rows[is_on]] = image[:, is_on]
            # Dropping finished rows costs a copy, which pays only once they are many.
            if is_on.sum() >= len(rows) / 2:
                parts = rows, start, normals, scales, multipliers, last_image, last_miss
                rows, start, normals, scales, multipliers, last_image, last_miss = (
                    part.compress(~is_on, axis=-1) for part in parts
                )
                if not len(rows):
                    break
        shift = shift - np.einsum("man,mn->an", duals, found).T
        return x + shift @ self._A.T, shift


def _inverse_lengths(J: Array) -> Array:
    """Those (m, n) of the rows of matrices (m, D, n), and 0 for a row of zeros."""
    lengths = np.sqrt(np.einsum("man,man->mn", J, J))
    return np.asarray(1 / np.where(lengths > 0, lengths, np.inf))


def _dual_rows(J: Array) -> Array:
    """The transposed pseudo-inverses of matrices (m, D, n), whose rows may be dependent.

    For rows of unit length this is (JJᵀ + ε)⁻¹J, by Cholesky's factor L.
    """
    scales = _inverse_lengths(J)[:, None]
    unit = J * scales
    duals, L = unit.copy(), np.zeros((len(J), len(J), J.shape[-1]))
    for i in range(len(J)):
        column = np.einsum("man,an->mn", unit[i:], unit[i])
        column -= np.einsum("mkn,kn->mn", L[i:, :i], L[i, :i])
        column[0] += _RIDGE
        L[i:, i] = column / np.sqrt(column[0])
        duals[i] = (duals[i] - np.einsum("kan,kn->an", duals[:i], L[i, :i])) / L[i, i]
    for i in reversed(range(len(J))):
        duals[i] = (duals[i] - np.einsum("kan,kn->an", duals[i + 1 :], L[i + 1 :, i])) / L[i, i]
    return np.asarray(duals * scales)


def _tangential(linear: tuple[Array, Array] | None, v: Array) -> Array:
    if linear is None:
        return v
    J, duals = linear
    across = np.einsum("ma...,a...->m...", J, v.T.copy())
    result: Array = v - np.einsum("ma...,m...->a...", duals, across).T
    return result


def wrapped(manifold: Manifold, points: Array, centre: Array | float = 0.0) -> Array:
    """The points, with each angle within half a period of the centre's."""
    periods = np.array([period or 0.0 for period in manifold._periods])
    turns = np.round((points - centre) / np.where(periods > 0, periods, np.inf))
    result: Array = points - periods * turns
    return result


def unwrapped(manifold: Manifold, points: Array) -> Array:
    """The points, with each angle within half a period of its circular mean."""
    if not any(manifold._periods):
        return points
    mean = manifold._unembed(manifold._embed(points).mean(axis=0))
    return wrapped(manifold, points, mean)

"""Maxima on the rim of the θ that give a density at all, as ρ = ½ is for 1 + 2ρ cos θ.

No domain says where that rim is, so a logarithmic barrier on the density's lowest point holds the
climb inside it, and is then taken away by stages.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._estimation.likelihood.climb import Summit, climb
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.likelihood.weighed import Moments
from steinman._estimation.solvers.newton import Local, Watch
from steinman._estimation.solvers.singularities import Singularities

# The barrier's weight at each stage. It costs as many nats.
_STAGES = (1e-1, 1e-3, 1e-5, 3e-7)
# Depths are shares of the density's usual height. Below the first it is negative by more than
# rounding. A climb that stalls below the second has met the rim, and starts again above it.
_NEGATIVE, _NEAR = -1e-9, 0.02
_LIFTS = 8
# The last stage must end within this many nats of its top.
_GAP = 1e-4
# The lowest point is sought by a random search, which finds it only in a few dimensions.
_MOST_DIMENSIONS = 3
_ROWS = 100


class _Walled(Likelihood):
    barrier: float
    records: Array

    def dip(self, theta: Array) -> tuple[float, Array]:
        return Singularities.of(self.model).deepest_dip(theta, self.records)

    def local(self, here: Moments) -> Local:
        plain, (depth, slope) = super().local(here), self.dip(here.theta)
        weight, push = self.barrier / self.n, slope / depth

        def hessian(basis: Array) -> Array:
            return plain.hessian(basis) + weight * np.outer(push @ basis, push @ basis)

        return Local(plain.value - weight * np.log(depth), plain.slope - weight * push, hessian)


def within_walls(likelihood: Likelihood, end: Summit, watch: Watch) -> Summit:
    """The maximum along the rim, if the climb crossed it or stalled at it; else the same end."""
    model = likelihood.model
    if model.manifold.dim > _MOST_DIMENSIONS or end.normaliser.is_random:
        return end
    if not Singularities.of(model).can_be_undefined:
        return end
    walled = _Walled.__new__(_Walled)
    vars(walled).update(copy.copy(vars(likelihood)), records=likelihood.data._gather(_ROWS)[0])
    if not walled.dip(end.theta)[0] < (_NEGATIVE if end.converged else _NEAR):
        return end
    theta, failed = _lifted(walled, end.theta), replace(end, converged=False)
    for walled.barrier in _STAGES:
        try:
            normaliser = None if theta is None else walled.quadrature(theta)
        except InputError:
            return failed
        if normaliser is None:
            return failed
        found = climb(walled, normaliser, watch)
        theta = found.theta
    return replace(found, converged=found.converged or found.gap < _GAP, is_walled=True)


def _lifted(walled: _Walled, theta: Array) -> Array | None:
    unknowns = walled.unknowns
    for _ in range(_LIFTS):
        depth, slope = walled.dip(theta)
        if depth > _NEAR / 2:
            return theta
        basis = walled.basis(theta)
        pull = slope @ basis
        step = basis @ pull * (_NEAR - depth) / (pull @ pull)
        if (admitted := unknowns.parameters.admit(theta + step, unknowns.free)) is None:
            return None
        theta = admitted
    return None

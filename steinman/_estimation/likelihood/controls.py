"""Stein's equations as control variates, which take most of the noise out of Monte Carlo.

Their functions ψ have mean zero under the density that was drawn from, and follow its score as
closely as the Stein estimate is efficient. So the draws are reweighted until ψ averages zero.
"""

from __future__ import annotations

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.likelihood.normaliser import WholePoints
from steinman._estimation.likelihood.weighed import Weighed
from steinman._estimation.solvers.newton import is_large
from steinman._estimation.solvers.singularities import Singularities
from steinman._integration.monte_carlo import GROUPS

# Combinations of ψ with less than this share of the largest variance are rounding.
_DEPENDENT = 1e-10
# If a draw's weight must change by more nats than this, ψ has too heavy a tail to be trusted.
_MOST_CHANGE = 2.0
# Each step squares the mean that is left, which begins near 0.01.
_STEPS = 3
_ROWS = 1000


class _Controlled(WholePoints):
    def __init__(self, draws: WholePoints, controls: Array, changes: Array) -> None:
        given = draws._model, draws.centre, draws.covariates, draws._points
        super().__init__(*given, draws._log_weights + changes, "draws", draws.error)
        self._controls = controls

    def noise(self, here: Weighed, basis: Array) -> Array:
        plain, controls = super().noise(here, basis), self._controls
        gains = here.products(basis, controls)
        batches = (controls * self.origin.shares).reshape(len(controls), GROUPS, -1).sum(axis=2)
        return np.asarray(plain - gains @ batches * np.sqrt(GROUPS / (GROUPS - 1)))


def controlled(draws: WholePoints, unknowns: Equations) -> WholePoints:
    """The same draws, unless the equations are too many, or are not valid for this density."""
    theta, singularities = draws.centre, Singularities.of(unknowns.model)
    if is_large(unknowns.free):
        return draws
    basis = unknowns.domain.tangent_basis(theta, unknowns.free)
    try:
        if singularities.near(theta, draws._points[:: draws.size // _ROWS]):
            return draws
        psi = np.hstack([unknowns.rows.slopes(f, theta, basis)[0] for f in draws._plain_frames])
    except InputError:  # the operator cannot be applied
        return draws
    psi /= psi.std(axis=1, keepdims=True)
    if not np.isfinite(psi).all():
        return draws
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(psi)))
    kept = variances > _DEPENDENT * variances.max()
    controls = (axes[:, kept] / np.sqrt(variances[kept])).T @ psi
    changes = np.zeros(draws.size)
    for _ in range(_STEPS):
        weighted = controls * np.exp(changes)
        changes -= np.linalg.solve(weighted @ controls.T, weighted.sum(axis=1)) @ controls
        if not np.abs(changes).max() < _MOST_CHANGE:
            return draws
    return _Controlled(draws, controls, changes)

"""How each row moves a maximum likelihood estimate: H⁻¹(s − E[s])."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from steinman._base.types import Array, Params
from steinman._estimation.likelihood.conditional import Conditional, Table
from steinman._estimation.likelihood.errors import inverse
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.likelihood.weighed import block_rows
from steinman._estimation.method import Influence
from steinman._operator.frames import Frame


def influence(likelihood: Likelihood, params: Params) -> Influence:
    model, unknowns = likelihood.model, likelihood.unknowns
    theta = unknowns.parameters.pack(params)
    with np.errstate(all="ignore"):
        normaliser = likelihood.quadrature(theta) or likelihood.draws(theta)
        basis, here = likelihood.basis(theta), normaliser.at(theta)
        assert here is not None
        local = likelihood.local(here)
        bending = unknowns.domain.bending(theta, unknowns.free, local.slope, basis)
        gain = inverse(local.hessian(basis) + bending)
        noise = gain @ normaliser.noise(here, basis)
        given = _expected(normaliser, here, basis) if isinstance(normaliser, Conditional) else None

    def of(frame: Frame) -> Array:
        expected = given(frame) if given else (here.slope @ basis)[:, None]
        scores = model._density.plain.slopes(frame, theta, basis)[0] - expected
        return np.asarray(gain @ scores / likelihood.n)

    rows = block_rows(max(likelihood.data.d, len(theta)))
    return Influence(basis, partial(model._calculus.frames.of, rows=rows), of, noise)


def _expected(normaliser: Conditional, table: Table, basis: Array) -> Callable[[Frame], Array]:
    """E[s | z] (q, n) at a frame's covariates, and 0 for those of no row that has any weight."""
    means = np.zeros((basis.shape[1], len(normaliser.masses) + 1))
    for part, here in table.each():
        sums = np.zeros((basis.shape[1], len(part.members)))
        for first, scores, weights in here._scores(basis):
            here._add_by_density(sums, first, scores * weights)
        means[:, part.members] = sums / normaliser.masses[part.members] + here._centre(basis)
    places = {tuple(row): i for i, row in enumerate(normaliser.covariates.tolist())}
    return lambda frame: means[:, [places.get(tuple(z), -1) for z in frame.covariates.tolist()]]
